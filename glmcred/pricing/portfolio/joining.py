"""The claims of a fit, each with its policy row: from a claims file, or from the policy file's own totals.

Either way gives a ledger whose rows have `owner`, the place of their policy row; `cover`, its number in the spec;
`count` and `amount`; `net`, the amount of the whole claim; and `leads`, which is true for one row of each claim.
"""

from collections.abc import Sequence
from typing import NamedTuple

from glmcred.data.levels import level_key
from glmcred.errors import counted, warn
from glmcred.pricing.portfolio.cross_checks import warn_if_extracts_overlap
from glmcred.pricing.portfolio.database import literal
from glmcred.pricing.portfolio.keys import check_repeats, derive_keys, first_key, key_columns, key_forms
from glmcred.pricing.portfolio.ledger import Ledger
from glmcred.pricing.spec import Spec

_NO_POLICY, _NO_PERIOD = -1, -2
NO_COVER = "none of the spec's covers"
STRAYS = ("no policy", "a date outside every period of the policy", "a cover that the policy lacks")
"""The reasons for which sound claims are not in the rates, and get a warning."""


class Covered(NamedTuple):
    name: str
    spec: Spec
    """The cover's own."""
    policies: str
    """The rows that have the cover."""


def claims_from_file(
    spec: Spec, covers: Sequence[Covered], policies: Ledger, claims: Ledger, *, shared_keys: bool = False
) -> Ledger:
    """With `shared_keys` a key stands for a group of rows, and its claims go to one of them."""
    section, policy_id = spec.claims, spec.policies.id
    assert section is not None and policy_id is not None
    claim_id = section.id or policy_id
    by_date = bool((spec.policies.start or spec.policies.year) and section.date)
    for name in policy_id:
        policies.require(name)
    for name in filter(None, (section.amount, section.date, section.claim)):
        claims.require(name)
    derive_keys(policies, policy_id)
    derive_keys(claims, claim_id)
    day = f"CAST({claims.column(section.date) if section.date else 'NULL'} AS DATE)"
    claims.derive(amount=claims.number(section.amount), day=day, cover=_cover_of(spec, claims))
    claims.review()
    if section.amount:
        warn_if_extracts_overlap(claims)
    if section.claim:
        _sum_payments(claims, key_columns(claim_id), section.claim)
        _warn_of_parted_claims(claims, claim_id, section.claim)
    else:
        claims.derive(count="1.0::DOUBLE", net="amount", leads="TRUE")
    forms = key_forms(policies, policy_id, claims, claim_id)
    if not shared_keys:
        advice = "start and end, or year, in [policies] and date in [claims]"
        check_repeats(policies, spec.policies, by_date=by_date, advice=advice)
    if policies.errors:
        return claims
    claims.rows = claims.database.table(_with_owners(policies, claims, forms, by_date, shared_keys))
    if claims.database.row(f"SELECT bool_and(owner = {_NO_POLICY}) FROM {claims.rows}")[0]:
        examples = [first_key(ledger, key_columns(claim_id)) for ledger in (claims, policies)]
        claims.errors.append(
            f"No claim matches a policy. The claims have keys like '{examples[0]}', and the policies like "
            f"'{examples[1]}'. Check id in [policies] and [claims]."
        )
        return claims
    claims.set_aside("cover < 0", NO_COVER)
    claims.set_aside(f"owner = {_NO_POLICY}", STRAYS[0])
    claims.set_aside(f"owner = {_NO_PERIOD}", STRAYS[1])
    _set_aside_uncovered(covers, policies, claims)
    _check_exposure(spec, policies, claims)
    return claims


def not_positive(spec: Spec) -> tuple[str, str]:
    """The claims that their amount keeps out of the fit, and the reason."""
    if spec.claims and spec.claims.nil == "count":
        return "COALESCE(net < 0, FALSE)", "an amount below 0"
    return "COALESCE(net <= 0, FALSE)", "an amount of 0 or below"


def _cover_of(spec: Spec, claims: Ledger) -> str:
    assert spec.claims is not None
    if not (spec.covers and spec.claims.cover):
        return "0"
    cases = [
        f"WHEN {literal(level_key(label))} THEN {number}"
        for number, cover in enumerate(spec.covers.values())
        for label in cover.claims or ()
    ]
    return f"CASE CAST({claims.key(spec.claims.cover)} AS TEXT) {' '.join(cases)} ELSE -1 END"


def _sum_payments(claims: Ledger, keys: Sequence[str], name: str) -> None:
    """A policy's sound rows with one number, under one cover, are one claim. It is dated by the earliest of them."""
    claim = f"PARTITION BY {', '.join(keys)}, {claims.key(name)}, cover, CASE WHEN NOT ({claims.used}) THEN place END"
    dated = ["day", "period"] if claims.has("period") else ["day"]
    in_order = f"{claim} ORDER BY {', '.join(dated)}, place"
    earliest = ", ".join(f"first_value({column}) OVER ({in_order}) AS earliest_{column}" for column in dated)
    summed = f"""SELECT *, {earliest}, row_number() OVER ({in_order}) = 1 AS leads,
        fsum(amount) OVER ({claim}) AS total, fsum(abs(amount)) OVER ({claim}) AS moved FROM {claims.rows}"""
    redated = " OR ".join(f"{column} <> earliest_{column}" for column in dated)
    # Payments and their reversals cancel only to rounding.
    claims.rows = claims.database.table(
        f"""SELECT * REPLACE ({", ".join(f"earliest_{column} AS {column}" for column in dated)}), {redated} AS redated,
        leads::DOUBLE AS count, CASE WHEN abs(total) < 1e-12 * moved THEN 0 ELSE total END AS net FROM ({summed})"""
    )
    count, places = claims.find("redated")
    if count:
        warn(
            f"In '{claims.source.name}', {counted(count, 'row has', 'rows have')} a later date or period than another "
            f"row of the same claim in '{name}' ({places}). Each claim is dated by its earliest row. If these are "
            "dates of payment, name the date of the accident instead."
        )


def _warn_of_parted_claims(claims: Ledger, key: Sequence[str], name: str) -> None:
    """A year in the key may be that of the payment. Numbers that start again for each policy or year tell nothing."""
    if len(key) < 2:
        return
    whole, number = ", ".join(key_columns(key)), claims.key(name)
    numbered = f"(SELECT {whole}, {number} AS number, min(place) AS place FROM {claims.rows} GROUP BY ALL)"
    if claims.database.row(f"SELECT count(*) > 2 * count(DISTINCT number) FROM {numbered}")[0]:
        return
    for place, part in enumerate(key):
        others = ", ".join(each for each in key_columns(key) if each != f"key{place}")
        parted = f"""SELECT min(place) AS place FROM {numbered} GROUP BY {others}, number
            HAVING count(*) > 1 AND bool_and(regexp_matches(CAST(key{place} AS TEXT), '^(19|20)[0-9][0-9]($|-)'))"""
        count, first = claims.database.row(f"SELECT count(*), min(place, 5) FROM ({parted})")
        if count:
            warn(
                f"In '{claims.source.name}', {counted(count, 'claim')} in '{name}' cannot be summed, since the rows "
                f"differ in '{part}' ({claims.source.name_rows(first, count)}). Each part counts as a claim. "
                f"If '{part}' dates the payment, give each row that of its accident."
            )


def _with_owners(policies: Ledger, claims: Ledger, forms: Sequence[str], by_date: bool, shared_keys: bool) -> str:
    keys, candidates = key_columns(forms), policies.rows
    if shared_keys:
        alike = [*keys, "start", "stop"] if by_date else keys
        fittest = f"PARTITION BY {', '.join(alike)} ORDER BY {policies.used} AND exposure > 0 DESC, place"
        candidates = (
            f"(SELECT * FROM (SELECT *, row_number() OVER ({fittest}) AS rank FROM {candidates}) WHERE rank = 1)"
        )
    same = " AND ".join(f"{f.format(f'p.{key}')} = {f.format(f'c.{key}')}" for f, key in zip(forms, keys, strict=True))
    owner = f"COALESCE(max(p.place), {_NO_POLICY})"
    if by_date:
        # A claim outside the sound periods may belong to a row whose dates are faulty, and then shares its fate.
        owner = f"""COALESCE(
            max(p.place) FILTER (p.start <= c.day AND c.day < p.stop),
            max(p.place) FILTER (NOT COALESCE(p.stop >= p.start, FALSE)),
            CASE WHEN count(p.place) > 0 THEN {_NO_PERIOD} ELSE {_NO_POLICY} END)"""
    pairs = f"{candidates} AS p RIGHT JOIN {claims.rows} AS c ON {same}"
    return f"FROM {claims.rows} JOIN (SELECT c.place, {owner} AS owner FROM {pairs} GROUP BY c.place) USING (place)"


def claims_from_totals(spec: Spec, covers: Sequence[Covered], policies: Ledger) -> Ledger:
    """Each policy row that has claims is one row of claims. Without a count column, it counts as one claim."""
    if spec.policies.id:
        derive_keys(policies, spec.policies.id)
        by_date = bool(spec.policies.start or spec.policies.year)
        check_repeats(policies, spec.policies, by_date=by_date, advice="start and end, or year, in [policies]")
    parts = []
    for number, cover in enumerate(covers):
        section = cover.spec.policies
        amount = policies.number(section.amount)
        has_amount = f"COALESCE({amount} <> 0, FALSE)"
        count = policies.number(section.count) if section.count else f"{has_amount}::DOUBLE"
        if section.count:
            policies.require(section.count, where=cover.policies)
            policies.check(f"{count} < 0", f"a negative count in '{section.count}'")
            reason = f"an amount in '{section.amount}' but 0 in '{section.count}'"
            policies.check(f"{count} = 0 AND {amount} > 0", reason)
        if section.amount:
            # Beside a count of 0, an empty amount can only mean 0.
            claimed = f"{count} IS DISTINCT FROM 0" if section.count else "TRUE"
            policies.require(section.amount, where=f"{claimed} AND {cover.policies}")
        parts.append(
            f"""SELECT place, place AS owner, {number} AS cover, {count} AS count, {amount} AS amount, {amount} AS net,
            TRUE AS leads FROM {policies.rows} WHERE {count} <> 0 OR {has_amount}"""
        )
    claims = policies.of_rows(policies.database.table(" UNION ALL ".join(parts)))
    _set_aside_uncovered(covers, policies, claims)
    _check_exposure(spec, policies, claims)
    return claims


def _set_aside_uncovered(covers: Sequence[Covered], policies: Ledger, claims: Ledger) -> None:
    if optional := {number: cover.policies for number, cover in enumerate(covers) if cover.policies != "TRUE"}:
        has_cover = " ".join(f"WHEN {number} THEN {rows}" for number, rows in optional.items())
        lacking = claims.database.table(
            f"""SELECT claim, cover FROM (SELECT place AS claim, owner AS place, cover FROM {claims.rows})
            JOIN {policies.rows} USING (place) WHERE NOT CASE cover {has_cover} END"""
        )
        claims.set_aside(
            f"place * {len(covers)} + cover IN (SELECT claim * {len(covers)} + cover FROM {lacking})", STRAYS[2]
        )


def _check_exposure(spec: Spec, policies: Ledger, claims: Ledger) -> None:
    claims.review()
    owners = f"SELECT owner FROM {claims.rows} WHERE {claims.used} AND count > 0 AND NOT {not_positive(spec)[0]}"
    where = f" in '{spec.policies.exposure}'" if spec.policies.exposure else ""
    policies.check(f"exposure = 0 AND place IN ({owners})", f"claims but no exposure{where}", "Correct their exposure.")
