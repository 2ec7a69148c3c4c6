"""The claims of a fit, each with its policy row: from a claims file, or from the policy file's own totals.

Either way gives a ledger whose rows have `owner`, the place of their policy row; `cover`, its number in the spec;
`count` and `amount`; `net`, the amount of the whole claim; `leads`, which is true for one row of each claim;
`claim`, the place of that row; and `day`, `reported` and `booked`, which are missing without such columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

from glmcred.data.levels import level_key
from glmcred.errors import counted, warn
from glmcred.findings import Finding, setting
from glmcred.pricing.portfolio.cross_checks import warn_if_extracts_overlap
from glmcred.pricing.portfolio.database import literal
from glmcred.pricing.portfolio.derivation import MEETS_WHERE
from glmcred.pricing.portfolio.keys import check_repeats, derive_keys, first_key, key_columns, key_forms
from glmcred.pricing.portfolio.ledger import Ledger
from glmcred.pricing.portfolio.payments import sum_payments
from glmcred.pricing.spec import Spec

# The reasons for which sound claims are not in the rates.
NO_POLICY = "no policy"
NO_PERIOD = "a date outside every period of the policy"
COVER_LACKING = "a cover that the policy lacks"
NO_COVER = "none of the spec's covers"

# What `owner` holds for a claim without a policy row. No row has a place below 0.
_OWNER_UNKNOWN = -1
_OWNER_NOT_IN_FORCE = -2


class Covered(NamedTuple):
    """One of the spec's covers, and who has it."""

    name: str
    spec: Spec
    """The cover's own."""
    policies: str
    """The rows that have the cover."""

    @property
    def under(self) -> str:
        """The words that name the cover in a message, led by a space. A sole cover has none."""
        return f" under '{self.name}'" if self.name else ""


class Joined(NamedTuple):
    """The policies and their claims, after all checks."""

    spec: Spec
    covers: list[Covered]
    policies: Ledger
    claims: Ledger


def claims_from_file(
    spec: Spec, covers: Sequence[Covered], policies: Ledger, claims: Ledger, *, shared_keys: bool = False
) -> Ledger:
    """With `shared_keys` a key stands for a group of rows, and its claims go to one of them."""
    assert spec.claims is not None and spec.policies.id is not None
    policy_id = spec.policies.id
    claim_id = spec.claims.id or policy_id
    by_date = bool((spec.policies.start or spec.policies.year) and spec.claims.date)
    for name in policy_id:
        policies.require(name)
    derive_keys(policies, policy_id)
    _derive_claims(spec, claims, claim_id)
    forms = key_forms(policies, policy_id, claims, claim_id)
    if not shared_keys:
        advice = setting(
            spec="start and end, or year, in [policies] and date in [claims]",
            flags="--date with --period, or --start and --end",
        )
        check_repeats(policies, spec.policies, by_date=by_date, advice=advice)
    if policies.errors:
        return claims
    claims.rows = claims.database.table(_with_owners(policies, claims, forms, by_date, shared_keys))
    (none_matches,) = claims.database.row(f"SELECT bool_and(owner = {_OWNER_UNKNOWN}) FROM {claims.rows}")
    if none_matches:
        claims.errors.append(_no_match(policies, claims, claim_id))
        return claims
    claims.set_aside("cover < 0", NO_COVER)
    claims.set_aside(f"owner = {_OWNER_UNKNOWN}", NO_POLICY)
    claims.set_aside(f"owner = {_OWNER_NOT_IN_FORCE}", NO_PERIOD)
    _set_aside_unwanted(spec, policies, claims)
    _set_aside_uncovered(covers, policies, claims)
    _check_exposure(spec, policies, claims)
    if spec.policies.where and not spec.claims.where:
        _warn_of_shared_keys(policies, claims)
    return claims


def not_positive(spec: Spec) -> tuple[str, str]:
    """The claims that their amount keeps out of the fit, and the reason."""
    if spec.claims and spec.claims.nil == "count":
        return "COALESCE(net < 0, FALSE)", "an amount below 0"
    return "COALESCE(net <= 0, FALSE)", "an amount of 0 or below"


def _derive_claims(spec: Spec, claims: Ledger, claim_id: Sequence[str]) -> None:
    """All that a claim's row has before it finds its policy."""
    section = spec.claims
    assert section is not None
    for name in (section.amount, section.date, section.reported, section.booked, section.claim):
        if name:
            claims.require(name)
    for name in (section.reported, section.booked):
        if name:
            claims.check(
                f"{claims.day(name)} < {claims.day(section.date)}",
                f"a date in '{name}' before that of the accident in '{section.date}'",
                "No claim is known before it happens. Correct the dates, or check that the columns are not swapped.",
                kind="known before the accident",
                column=name,
            )
    derive_keys(claims, claim_id)
    claims.derive(amount=claims.number(section.amount), cover=_cover_of(spec, claims))
    claims.derive(
        day=claims.day(section.date), reported=claims.day(section.reported), booked=claims.day(section.booked)
    )
    claims.run_checks()
    if section.amount:
        warn_if_extracts_overlap(claims)
    if section.claim:
        indexing = [column for column in index_columns(spec).values() if claims.has(column)]
        sum_payments(claims, claim_id, section.claim, ["day", *indexing])
    else:
        claims.rows = f"(SELECT * REPLACE (COALESCE(reported, booked) AS reported) FROM {claims.rows})"
        claims.derive(count="1.0::DOUBLE", net="amount", leads="TRUE", claim="place")


def index_columns(spec: Spec) -> dict[str, str]:
    """For each column by which some cover's amounts are indexed, the name of its levels in a ledger."""
    names = dict.fromkeys(own.index.column for own in spec.by_cover.values() if own.index)
    return {name: f"index{number}" for number, name in enumerate(names)}


def _cover_of(spec: Spec, claims: Ledger) -> str:
    """The SQL of each claim's cover: its number in the spec, or -1 for none."""
    assert spec.claims is not None
    if not (spec.covers and spec.claims.cover):
        return "0"
    cases = [
        f"WHEN {literal(level_key(label))} THEN {number}"
        for number, cover in enumerate(spec.covers.values())
        for label in cover.claims or ()
    ]
    return f"CASE CAST({claims.key(spec.claims.cover)} AS TEXT) {' '.join(cases)} ELSE -1 END"


def _with_owners(policies: Ledger, claims: Ledger, forms: Sequence[str], by_date: bool, shared_keys: bool) -> str:
    """The query for the claims' rows, each with its `owner`."""
    keys = key_columns(forms)
    candidates = f"(SELECT *, {policies.kept} AS kept FROM {policies.rows})"
    if shared_keys:
        alike = [*keys, "start", "stop"] if by_date else keys
        soundest = f"PARTITION BY {', '.join(alike)} ORDER BY {policies.used} AND exposure > 0 DESC, place"
        ranked = f"SELECT *, row_number() OVER ({soundest}) AS rank FROM {candidates}"
        candidates = f"(SELECT * FROM ({ranked}) WHERE rank = 1)"
    equalities = [
        f"{form.format(f'p.{key}')} = {form.format(f'c.{key}')}" for form, key in zip(forms, keys, strict=True)
    ]
    in_force = "p.start <= c.day AND c.day < p.stop" if by_date else "TRUE"
    # A claim outside the sound periods may belong to a row whose dates are faulty, and then shares its fate.
    has_faulty_dates = "NOT COALESCE(p.stop >= p.start, FALSE)" if by_date else "FALSE"
    owner = f"""COALESCE(
        max(p.place) FILTER ({in_force} AND p.kept),
        max(p.place) FILTER ({in_force}),
        max(p.place) FILTER ({has_faulty_dates}),
        CASE WHEN count(p.place) > 0 THEN {_OWNER_NOT_IN_FORCE} ELSE {_OWNER_UNKNOWN} END)"""
    found = f"c.place, {owner} AS owner, bool_or({in_force} AND NOT p.kept) AS fits_row_left_out"
    pairs = f"{candidates} AS p RIGHT JOIN {claims.rows} AS c ON {' AND '.join(equalities)}"
    return f"FROM {claims.rows} JOIN (SELECT {found} FROM {pairs} GROUP BY c.place) USING (place)"


def _set_aside_unwanted(spec: Spec, policies: Ledger, claims: Ledger) -> None:
    if spec.policies.where:
        unwanted = f"SELECT place FROM {policies.rows} WHERE {policies.column(MEETS_WHERE)} IS DISTINCT FROM 1"
        claims.set_aside(
            f"owner IN (FROM {policies.database.table(unwanted)})", "a policy row that does not meet where"
        )


def _warn_of_shared_keys(policies: Ledger, claims: Ledger) -> None:
    """If one key has a row for the car and one for the house, the car's gets the claims of both."""
    doubtful = f"{claims.used} AND fits_row_left_out"
    count, places = claims.find(doubtful)
    if count:
        warn(
            f"In '{claims.source.name}', {counted(count, 'row fits', 'rows fit')} both a policy row that is used and "
            f"one that where leaves out ({places}). They count as claims of the row that is used.",
            "If some belong to the other, leave those out with where in [claims], or add the column that tells the "
            "rows apart to id.",
            kind="claims of rows left out",
            rows=count,
            money=claims.total("amount", doubtful),
        )


def _no_match(policies: Ledger, claims: Ledger, claim_id: Sequence[str]) -> Finding:
    keys = key_columns(claim_id)
    return Finding(
        f"No claim matches a policy. The claims have keys like '{first_key(claims, keys)}', and the policies like "
        f"'{first_key(policies, keys)}'.",
        setting(spec="Check id in [policies] and [claims].", flags="Check --id, or without it --group and --period."),
        "no claim matches",
        claim_id[0],
    )


def claims_from_totals(spec: Spec, covers: Sequence[Covered], policies: Ledger) -> Ledger:
    """Each policy row that has claims is one row of claims. Without a count column, it counts as one claim."""
    if spec.policies.id:
        derive_keys(policies, spec.policies.id)
        by_date = bool(spec.policies.start or spec.policies.year)
        advice = setting(spec="start and end, or year, in [policies]", flags="--start and --end")
        check_repeats(policies, spec.policies, by_date=by_date, advice=advice)
    parts = []
    for number, cover in enumerate(covers):
        section = cover.spec.policies
        amount = policies.number(section.amount)
        has_amount = f"COALESCE({amount} <> 0, FALSE)"
        count = _checked_count(policies, cover)
        parts.append(
            f"""SELECT place, place AS owner, {number} AS cover, {count} AS count, {amount} AS amount, {amount} AS net,
            TRUE AS leads, place AS claim, NULL::DATE AS day, NULL::DATE AS reported, NULL::DATE AS booked
            FROM {policies.rows} WHERE {count} <> 0 OR {has_amount}"""
        )
    claims = policies.of_rows(policies.database.table(" UNION ALL ".join(parts)))
    _set_aside_unwanted(spec, policies, claims)
    _set_aside_uncovered(covers, policies, claims)
    _check_exposure(spec, policies, claims)
    return claims


def _checked_count(policies: Ledger, cover: Covered) -> str:
    """Checks a cover's totals, and returns the SQL of each row's number of claims."""
    section = cover.spec.policies
    amount = policies.number(section.amount)
    if not section.count:
        assert section.amount is not None
        _require_total(policies, section.amount, cover.policies)
        return f"COALESCE({amount} <> 0, FALSE)::DOUBLE"
    count = policies.number(section.count)
    if not _require_total(policies, section.count, cover.policies):
        count = f"COALESCE({count}, 0)"
    policies.check(
        f"{count} < 0", f"a negative count in '{section.count}'", kind="negative count", column=section.count
    )
    policies.check(
        f"{count} = 0 AND {amount} > 0",
        f"an amount in '{section.amount}' but 0 in '{section.count}'",
        kind="amount without a claim",
        column=section.count,
    )
    if section.amount:
        # Beside a count of 0, an empty amount can only mean 0.
        policies.require(section.amount, where=f"{count} IS DISTINCT FROM 0 AND {cover.policies}")
    return count


def empty_means_no_claim(rows: int, filled: int, zeros: int) -> bool:
    """It does if most of a column's cells are empty and none is 0, as after a join of policies with their claims."""
    return 0 < filled < rows / 2 and not zeros


def _require_total(policies: Ledger, name: str, rows: str) -> bool:
    """Make an empty cell a fault, unless that is how the column says 'no claim'. Returns whether it is a fault."""
    cell = policies.column(name)
    count, filled, zeros = policies.database.row(
        f"""SELECT count(*), count({cell}), count(*) FILTER ({policies.number(name)} = 0)
        FROM {policies.rows} WHERE {rows} AND {policies.kept}"""
    )
    if empty_means_no_claim(count, filled, zeros):
        policies.notes.append(f"'{name}' is never 0, so its {count - filled:,} empty cells are taken for no claim.")
        return False
    policies.require(name, "Fill them in, with 0 where there was no claim.", rows)
    return True


def _set_aside_uncovered(covers: Sequence[Covered], policies: Ledger, claims: Ledger) -> None:
    optional = {number: cover.policies for number, cover in enumerate(covers) if cover.policies != "TRUE"}
    if not optional:
        return
    has_cover = " ".join(f"WHEN {number} THEN {rows}" for number, rows in optional.items())
    lacking = claims.database.table(
        f"""SELECT claim_place, cover FROM (SELECT place AS claim_place, owner AS place, cover FROM {claims.rows})
        JOIN {policies.rows} USING (place) WHERE NOT CASE cover {has_cover} END"""
    )
    # A policy's totals give a row for each cover, all at one place. So it takes both to pick a row.
    stride = len(covers)
    claims.set_aside(
        f"place * {stride} + cover IN (SELECT claim_place * {stride} + cover FROM {lacking})", COVER_LACKING
    )


def _check_exposure(spec: Spec, policies: Ledger, claims: Ledger) -> None:
    claims.run_checks()
    owners = f"SELECT owner FROM {claims.rows} WHERE {claims.used} AND count > 0 AND NOT {not_positive(spec)[0]}"
    column = spec.policies.exposure
    policies.check(
        f"exposure = 0 AND place IN ({owners})",
        f"claims but no exposure in '{column}'" if column else "claims but no exposure",
        "Correct their exposure.",
        kind="claims without exposure",
        column=column,
    )
