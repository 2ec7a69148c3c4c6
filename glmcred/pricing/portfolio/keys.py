"""Policy keys: those that repeat, and how a claim's key is compared with a policy's."""

from collections.abc import Sequence
from dataclasses import replace

from glmcred.data.axes import look_alikes
from glmcred.errors import counted, warn
from glmcred.findings import Finding, setting
from glmcred.pricing.portfolio.ledger import Flagged, Ledger
from glmcred.pricing.spec.sections import Policies

_MOST_FETCHED = 1_000_000
_AS_TEXT = "CAST({} AS TEXT)"
_UNPADDED = r"regexp_replace({}, '^0+([0-9]+)$', '\1')"
_OUTLINE = "replace(replace(lower(key), '0', ''), ' ', '')"


def derive_keys(ledger: Ledger, names: Sequence[str]) -> None:
    """Adds the `key_columns`, one for each part of the key."""
    ledger.derive(**dict(zip(key_columns(names), map(ledger.key, names), strict=True)))


def key_columns(names: Sequence[str]) -> list[str]:
    return [f"key{number}" for number in range(len(names))]


def first_key(ledger: Ledger, keys: Sequence[str], rows: str = "TRUE") -> str:
    """The key of the first of these rows, in words."""
    found = ledger.database.row(f"SELECT {', '.join(keys)} FROM {ledger.rows} WHERE {rows} ORDER BY place LIMIT 1")
    return " / ".join("" if part is None else str(part) for part in found)


def check_repeats(policies: Ledger, section: Policies, *, by_date: bool, advice: str) -> None:
    """No two rows may share a key; or `by_date`, a key and a day of cover. `advice` says how to go by date."""
    assert section.id is not None
    names = list(section.id)
    keys = key_columns(section.id)
    if by_date and section.start:
        found = _overlaps(policies, keys)
        reason = "a period that overlaps another of the policy"
    else:
        if by_date and section.year and section.year not in names:
            names.append(section.year)
            keys.append("year")
        found = _repeats(policies, keys, " / ".join(names))
        reason = "a key that repeats"
    if found is None:
        return
    count, _ = policies.find(found.rows)
    fault = replace(found.finding, column=names[0], rows=count)
    if section.repeated == "stop":
        periods = "" if by_date else f" If they are periods of one policy, give {advice}."
        way_out = setting(
            spec='To fit without all these rows and their claims, set repeated = "set_aside" in [policies].',
            flags="To rate without all these rows and their claims, set --repeated set_aside.",
        )
        effect = f"The rates would then rest on the other {policies.find(policies.kept)[0] - count:,} rows."
        policies.errors.append(replace(fault, remedy=f"{fault.remedy}{periods} {way_out} {effect}"))
    else:
        lead = f"Set aside from '{policies.source.name}', with their claims: {counted(count, 'row')}."
        policies.warnings.append(Flagged(replace(fault, problem=f"{lead} {fault.problem}", remedy=""), found.rows))
        policies.set_aside(found.rows, reason)


def _keyed(ledger: Ledger, keys: Sequence[str]) -> str:
    """The rows that are kept and have every part of the key, as a subquery."""
    complete = " AND ".join(f"{key} IS NOT NULL" for key in keys)
    return f"(FROM {ledger.rows} WHERE {complete} AND {ledger.kept})"


def _repeats(policies: Ledger, keys: Sequence[str], name: str) -> Flagged | None:
    """All the rows of the keys that occur more than once."""
    database = policies.database
    key = ", ".join(keys)
    keyed = _keyed(policies, keys)
    shared = database.table(f"SELECT {key} FROM {keyed} GROUP BY ALL HAVING count(*) > 1")
    (count,) = database.row(f"SELECT count(*) FROM {shared}")
    if not count:
        return None
    firsts = database.table(
        f"SELECT place, min(place) OVER (PARTITION BY {key}) AS first FROM {keyed} JOIN {shared} USING ({key})"
    )
    example = f"place IN (SELECT place FROM {firsts} WHERE first = (SELECT min(first) FROM {firsts}))"
    problem = (
        f"{counted(count, 'key repeats', 'keys repeat')} in '{name}', such as '{first_key(policies, keys, example)}' "
        f"({policies.find(example)[1]}), so claims could count twice."
    )
    field = setting(spec="id", flags="--id")
    remedy = f"Remove the repeats, or add the column that tells the rows apart, such as the year, to {field}."
    return Flagged(Finding(problem, remedy, "repeated key"), f"place IN (SELECT place FROM {firsts})")


def _overlaps(policies: Ledger, keys: Sequence[str]) -> Flagged | None:
    """All the rows that share a day of cover with another row of their policy."""
    database = policies.database
    key = ", ".join(keys)
    periods = f"(SELECT place, {key}, start, stop FROM {_keyed(policies, keys)} WHERE stop > start)"
    in_order = f"PARTITION BY {key} ORDER BY start, place"
    suspects = database.table(f"SELECT {key} FROM {periods} QUALIFY lag(stop) OVER ({in_order}) > start")
    if not database.row(f"SELECT count(*) FROM {suspects}")[0]:
        return None
    covered_until = f"max(stop) OVER ({in_order} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"
    involved = database.table(
        f"""SELECT place, {covered_until} - start AS days FROM {periods} SEMI JOIN {suspects} USING ({key})
        QUALIFY days > 0 OR lead(start) OVER ({in_order}) < stop"""
    )
    later = f"place IN (SELECT place FROM {involved} WHERE days > 0)"
    count, places = policies.find(later)
    problem = (
        f"{counted(count, 'row overlaps', 'rows overlap')} an earlier period of the same policy ({places}), such as "
        f"'{first_key(policies, keys, later)}'."
    )
    if database.row(f"SELECT max(days) FROM {involved}")[0] == 1:
        exclusive = setting(spec="end_inclusive = false", flags="--end-exclusive")
        problem += f" Each overlap is one day: if the end is the first day without cover, set {exclusive}."
    remedy = f"Correct their dates, or add the column that tells the rows apart to {setting(spec='id', flags='--id')}."
    return Flagged(Finding(problem, remedy, "overlapping periods"), f"place IN (SELECT place FROM {involved})")


def key_forms(policies: Ledger, policy_id: Sequence[str], claims: Ledger, claim_id: Sequence[str]) -> list[str]:
    """For each part of the key, the SQL in which the two files are compared, with {} for the column."""
    forms = []
    for of_policies, of_claims, key in zip(policy_id, claim_id, key_columns(claim_id), strict=True):
        if policies.kind(of_policies) == claims.kind(of_claims) == "whole":
            forms.append("{}")
        else:
            forms.append(_form_of_text(policies, claims, of_claims, key))
    return forms


def _form_of_text(policies: Ledger, claims: Ledger, name: str, key: str) -> str:
    """Leading zeros are ignored if only one file has them. Other near misses do not match, and get a warning."""
    database = policies.database
    known = f"(SELECT {_AS_TEXT.format(key)} AS key FROM {policies.rows} WHERE {key} IS NOT NULL)"
    claimed = f"(SELECT {_AS_TEXT.format(key)} AS key FROM {_keyed(claims, [key])})"
    unknown = database.table(f"SELECT DISTINCT key FROM {claimed} ANTI JOIN {known} USING (key)")
    unmatched = [each for (each,) in database.rows(f"FROM {unknown} ORDER BY key LIMIT {_MOST_FETCHED}")]
    if not unmatched:
        return _AS_TEXT
    # Only keys that are equal but for zeros, case and spaces are worth a closer look.
    similar = f"SELECT DISTINCT key FROM {known} WHERE {_OUTLINE} IN (SELECT {_OUTLINE} FROM {unknown})"
    near = [each for (each,) in database.rows(f"{similar} ORDER BY key LIMIT {_MOST_FETCHED}")]
    alike = look_alikes(unmatched, near, "the policy file")
    if not alike:
        return _AS_TEXT
    if _only_padded(policies, plain=claimed, padded=known) or _only_padded(policies, plain=known, padded=claimed):
        warn(
            f"'{name}' has leading zeros in only one of the two files, as when the other holds it as a number. "
            "The keys were matched without them.",
            kind="leading zeros in keys",
            column=name,
        )
        return _UNPADDED.format(_AS_TEXT)
    warn(
        f"Some values of '{name}' among the claims match no policy. {alike}",
        kind="keys spelt otherwise",
        column=name,
        money=claims.total("amount", f"{_AS_TEXT.format(key)} IN (FROM {unknown})"),
    )
    return _AS_TEXT


def _only_padded(policies: Ledger, plain: str, padded: str) -> bool:
    """Whether the keys `plain` are whole numbers, and some of `padded` are the same with zeros that tell none apart."""
    unpadded = _UNPADDED.format("key")
    tests = (
        f"SELECT bool_and(regexp_full_match(key, '0|[1-9][0-9]*')) FROM {plain}",
        f"SELECT count(*) > 0 FROM {padded} WHERE key <> {unpadded} AND {unpadded} IN (FROM {plain})",
        f"SELECT count(DISTINCT key) = count(DISTINCT {unpadded}) FROM {padded}",
    )
    return all(policies.database.row(test)[0] for test in tests)
