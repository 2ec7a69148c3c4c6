"""What the claims cost: their amounts indexed and capped, and the warnings on those that are not in the rates."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from glmcred.data.engine.source import double
from glmcred.data.levels import level_key, natural_order
from glmcred.errors import DataError, ModelError, quoted, warn
from glmcred.findings import setting
from glmcred.pricing.portfolio.joining import (
    COVER_LACKING,
    NO_COVER,
    NO_PERIOD,
    NO_POLICY,
    Covered,
    index_columns,
    not_positive,
)
from glmcred.pricing.portfolio.ledger import Ledger, Subtotal
from glmcred.pricing.portfolio.portfolio import Trends
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.sections import Index

_YEAR_OF_DATE = re.compile(r"([0-9]{4})[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.]([0-9]{4})")
_STRAYS = {
    NO_POLICY: ("with", "claims without a policy"),
    NO_PERIOD: ("with", "claims outside the cover"),
    COVER_LACKING: ("under", "claims under a cover not bought"),
    NO_COVER: ("under", "claims under no cover"),
}
"""For each reason for which sound claims are set aside, the word that leads it and the kind of its warning."""


class Cost(NamedTuple):
    """The totals of one cover's claims."""

    claims: float = 0.0
    paid: float = 0.0
    """The number of those with an amount above 0."""
    amount: float = 0.0
    indexed: float = 0.0
    capped: float = 0.0


class Costs(NamedTuple):
    """One cover's claims: those that are used, and those that their amount of 0 or below keeps out."""

    used: Cost
    not_positive: Cost | None


def derive_index_level(ledger: Ledger, name: str, derived: str) -> None:
    """Adds the column `derived`, by which an index finds a row's factor: the level in `name`; of a date, its year."""
    ledger.require(name)
    level = f"year({ledger.column(name)})" if ledger.kind(name) == "dates" else ledger.key(name)
    ledger.derive(**{derived: f"regexp_replace(CAST({level} AS TEXT), ' [0-9]+:[0-9][0-9].*', '')"})


def index_claims(spec: Spec, covers: Sequence[Covered], policies: Ledger, claims: Ledger, period: str) -> str:
    """Sets aside the claims of 0 or below. Returns a table with one row for each of those and of the claims used.

    Its columns are `place`, `owner`, `cover`, `count`, `used`, `amount`, the index's `factor`, and `period`. The SQL
    of that may use the claim's `day` and its policy's `year`.
    """
    sound = claims.used
    left_out, reason = not_positive(spec)
    claims.set_aside(left_out, reason)
    levels = index_columns(spec)
    of_claims = [column for column in levels.values() if claims.has(column)]
    of_policies = [column for column in levels.values() if not claims.has(column)]
    if period == "year":
        of_policies.append("year")
    columns = ", ".join(["place", "owner", "cover", "count", "day", *of_claims])
    rows = f"""(SELECT {columns}, COALESCE(net, 0) AS amount, NOT {left_out} AS used
        FROM {claims.rows} WHERE {sound} AND leads)"""
    if of_policies:
        owners = f"SELECT place AS owner, {', '.join(of_policies)} FROM {policies.rows}"
        rows = f"(FROM ({owners}) JOIN {rows} USING (owner))"
    factors = []
    for number, cover in enumerate(covers):
        index = cover.spec.index
        if index:
            table = _factor_table(cover.spec, claims, f"(FROM {rows} WHERE cover = {number})", levels[index.column])
            factors.append(
                f"WHEN {number} THEN (SELECT any_value(factor) FROM {table} WHERE level = {levels[index.column]})"
            )
    factor = f"COALESCE(CASE cover {' '.join(factors)} END, 1)" if factors else "1"
    return claims.database.table(
        f"SELECT place, owner, cover, count, used, amount, {factor} AS factor, {period} AS period FROM {rows}"
    )


def _factor_table(spec: Spec, claims: Ledger, rows: str, column: str) -> str:
    """A table of `level` and `factor`, for the levels that these claims have in `column`."""
    assert spec.index is not None
    needed = "amount <> 0" if spec.claims and spec.claims.net_negative else "amount > 0"
    levels = [level for (level,) in claims.database.rows(f"SELECT DISTINCT {column} FROM {rows} WHERE {needed}")]
    factors = pa.table(
        {"level": pa.array(levels, pa.string()), "factor": pa.array(_factors(spec.index, levels), "double")}
    )
    return claims.database.table(f"FROM {claims.database.view(factors)}")


def _factors(index: Index, periods: Sequence[str]) -> list[float]:
    """Each period's factor. A date without a factor of its own takes its year's."""
    factors = {level_key(period): factor for period, factor in index.factors.items()}
    keys = []
    for period in periods:
        date = None if period in factors else _YEAR_OF_DATE.fullmatch(period)
        keys.append((date[1] or date[2]) if date else period)
    lacking = sorted({*keys} - {*factors}, key=natural_order)
    if lacking:
        raise ModelError(
            f"[index] has no factor for {quoted(lacking, 10)}, which '{index.column}' holds.",
            "Give one for every period with claims: 1 where amounts stay as they are.",
            kind="no index factor",
            column=index.column,
        )
    return [factors[key] for key in keys]


def price_claims(indexed: str, covers: Sequence[Covered], trends: Trends | None = None) -> str:
    """The table of `index_claims` as a subquery, with the amounts `indexed`, then `uncapped` and `capped`.

    `uncapped` has the trends too. A row of several claims has the cap of them all.
    """
    caps = []
    steps = []
    for number, cover in enumerate(covers):
        if cover.spec.cap:
            caps.append(f"WHEN {number} THEN least(uncapped, {double(cover.spec.cap)} * count)")
        for period, factor in (trends or {}).get(cover.name, {}).items():
            steps.append(f"WHEN cover = {number} AND period = {int(period)} THEN {double(factor)}")
    trend = f"CASE {' '.join(steps)} ELSE 1 END" if steps else "1"
    capped = f"CASE cover {' '.join(caps)} ELSE uncapped END" if caps else "uncapped"
    amounts = f"SELECT *, amount * factor AS indexed, amount * factor * {trend} AS uncapped FROM {indexed}"
    return f"(SELECT *, {capped} AS capped FROM ({amounts}))"


def costs_of(claims: Ledger, priced: str, covers: Sequence[Covered]) -> dict[str, Costs]:
    """By the cover's name."""
    sums = "fsum(count), fsum(count * (amount > 0)::INTEGER), fsum(amount), fsum(indexed), fsum(capped)"
    found = claims.database.rows(f"SELECT cover, used, {sums} FROM {priced} GROUP BY ALL")
    totals = {(number, used): Cost(*figures) for number, used, *figures in found}
    return {
        cover.name: Costs(totals.get((number, True), Cost()), totals.get((number, False)))
        for number, cover in enumerate(covers)
    }


def require_claims(covers: Sequence[Covered], costs: Mapping[str, Costs]) -> None:
    for cover in covers:
        used = costs[cover.name].used
        left = used.paid if cover.spec.prices_amounts else used.claims
        if not left > 0:
            causes = "covers, keys" if cover.name else "keys"
            raise DataError(
                f"No claim is left{cover.under}, so there is nothing to {setting(spec='fit', flags='rate')}.",
                f"Check the claims' {causes}, dates and amounts.",
                kind="no claims",
            )


def warn_of_strays(spec: Spec, claims: Ledger, subtotals: Sequence[Subtotal]) -> None:
    """Warn of the sound claims that no policy row takes. `subtotals` have the totals of rows, claims and amount."""
    amount_read = sum(subtotal.totals[2] for subtotal in subtotals)
    for reason, (preposition, kind) in _STRAYS.items():
        own = [subtotal for subtotal in subtotals if subtotal.reason == reason]
        if not own:
            continue
        rows, count, amount = np.sum([subtotal.totals for subtotal in own], axis=0).tolist()
        size = f", for {amount:,.2f}, or {amount / amount_read:.1%} of the amount read" if amount_read > 0 else ""
        places = claims.source.name_rows(
            sorted(place for subtotal in own for place in subtotal.first_places), int(rows)
        )
        problem = (
            f"Claims {preposition} {reason} are set aside, and so are not in the rates: "
            f"{count:,.0f}{size} ('{claims.source.name}', {places})."
        )
        remedy = ""
        column = None
        if reason == NO_COVER and spec.claims and spec.claims.cover:
            column = spec.claims.cover
            labels = claims.values(claims.column(column), f"cover < 0 AND {claims.kept}")
            problem += f" In '{column}' they have {labels}."
            remedy = "To price them, list these in a cover's claims."
        warn(problem, remedy, kind=kind, column=column, rows=int(rows), money=amount if amount_read else None)


def warn_of_not_positive(cover: Covered, used: Cost, left_out: Cost) -> None:
    spec = cover.spec
    total = left_out.amount
    problem = (
        f"Claims{cover.under} with {not_positive(spec)[1]} are set aside, from the counts too: "
        f"{left_out.claims:,.0f}, for {total:,.2f}."
    )
    remedies = []
    is_netted = bool(spec.claims and spec.claims.net_negative)
    if 0 < -total < used.amount and spec.prices_amounts:
        problem += f" That raises the rates by {-total / (used.amount + total):.1%}"
        problem += ", which the loading 'negative claims' takes off again." if is_netted else "."
        if spec.claims and not is_netted:
            remedies.append("To net them off as a loading, set net_negative = true in [claims].")
    if spec.claims and total < 0 and not spec.claims.claim:
        field = setting(spec="claim in [claims]", flags="--claim")
        remedies.append(f"If the rows are payments, name their claim's number with {field}.")
    if spec.claims and total == 0:
        remedies.append('To keep them in the frequency, set nil = "count" in [claims].')
    warn(
        problem,
        " ".join(remedies),
        kind="claims of 0 or below",
        column=(spec.claims or spec.policies).amount,
        rows=round(left_out.claims),
        money=0.0 if is_netted else abs(total),
    )


def warn_if_nil_claims_cluster(policies: Ledger, priced: str, cover: int, names: Sequence[str]) -> None:
    """Severity cannot be fitted on amounts of 0, so it takes their share to be the same for all policies."""
    from scipy.special import chdtrc

    claims = f"(SELECT owner AS place, count, amount FROM {priced} WHERE used AND cover = {cover})"
    for name in names:
        level = policies.column(name)
        if policies.kind(name) == "numbers":
            level = f"floor(4 * percent_rank() OVER (ORDER BY {level}))"
        rows = f"SELECT {level} AS level, count, amount FROM {policies.rows} JOIN {claims} USING (place)"
        query = f"SELECT sum(count), sum(count * (amount = 0)::INTEGER), sum(amount) FROM ({rows}) GROUP BY level"
        counts, nil, amounts = np.array(policies.database.rows(query)).T
        overall = nil.sum() / counts.sum()
        # Pearson's test, on the levels that are large enough for it.
        large = counts * min(overall, 1 - overall) >= 5
        shares = nil[large] / counts[large]
        statistic = counts[large] @ (shares - overall) ** 2 / (overall * (1 - overall))
        if len(shares) > 1 and np.ptp(shares) > 0.05 and chdtrc(len(shares) - 1, statistic) < 0.001:
            mean_paid = amounts.sum() / (counts - nil).sum()
            warn(
                f"The share of nil claims differs with '{name}', from {shares.min():.0%} to {shares.max():.0%}, but "
                "severity takes it to be the same for all. So the rates are too high where it is large, and too low "
                "elsewhere.",
                'Remove nil = "count" from [claims], or fit [pure_premium].',
                kind="uneven nil claims",
                column=name,
                # The cost that some levels are charged for the others.
                money=float(counts[large] @ np.maximum(shares - overall, 0) * mean_paid),
            )
