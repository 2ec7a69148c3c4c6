"""The sums of the one-level models from a DuckDB relation or a Spark DataFrame. Prior rates stay in the engine."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import divide, sum_by
from glmcred.credibility.common.panel import (
    GroupSums,
    outer_path,
    read_panel,
    squares_within,
    weighted_means,
    with_single_claims,
)
from glmcred.credibility.common.structural_parameters import Assumptions
from glmcred.credibility.experience.cells import ClaimSums, HistoryCells, HistoryColumns, read_cells, read_limits
from glmcred.credibility.experience.claims import in_claims, read_claims, require_within_totals
from glmcred.credibility.experience.rules import Rules
from glmcred.data.columns import TALLY, require_columns, row_counts
from glmcred.data.engine import engine_of
from glmcred.data.engine.cells import above_volume, quotient, scatter, with_observations
from glmcred.data.engine.checks import witnesses
from glmcred.data.engine.source import MOST_CELLS, Source, Tally, double
from glmcred.data.levels import CodedPath, encode_path
from glmcred.errors import DataError, as_number
from glmcred.tariff.prior import Prior, check_prior, warn_if_prior_rates, warn_of_cancelled_loadings
from glmcred.tariff.rating.engine import with_prior

_FEWER = "Rate a part of the groups at a time, with the structural parameters given."


class _CheckedSource(NamedTuple):
    source: Source
    """The history, with the columns `total`, `volume` and `prior_rate`."""
    representative_rows: pd.DataFrame
    """A few rows that fail a check in memory exactly if some row of the engine would."""
    columns: HistoryColumns
    """The columns by which to read those rows, which are all of one group."""


def group_sums(
    data: Any,
    groups: tuple[str, ...],
    response: str | None,
    ratio: str | None,
    exposure: str | None,
    prior: Prior | None,
    power: float,
    given: Assumptions,
    claim_sd: str | None = None,
) -> GroupSums:
    """What `Panel.sums` gives in memory, after the same checks."""
    columns = HistoryColumns(
        groups=groups,
        period=None,
        response=response,
        ratio=ratio,
        exposure=exposure,
        prior=prior,
        power=as_number("power", power, at_least=0),
    )
    source, rows, own = _checked_source(Source(data), columns, claim_sd)
    panel = read_panel(rows, own.groups, response=own.response, ratio=own.ratio, exposure=own.exposure, prior=own.prior)
    given.check_panel(panel, columns.measured, columns.power)
    warn_of_cancelled_loadings(prior)
    extra = {}
    if claim_sd is not None:
        with_single_claims(panel.sums(), panel, claim_sd, columns.power)
        squares = f"(volume - 1) * power({source.number(claim_sd)}, 2) / power(prior_rate, {double(columns.power)})"
        extra["squares"] = f"sum(CASE WHEN volume > 1 THEN {squares} ELSE 0 END)"
    sums = {"exposure": "sum(volume)", "response": "sum(total)", **extra}
    weight = f"volume * power(prior_rate, {double(2 - columns.power)})"
    source = source.derive(ratio=quotient("total", "volume * prior_rate"), weight=weight)
    cells = source.tally(source.levels(groups), sums | _ratio_sums(), too_many=_FEWER)
    result = _group_sums(encode_path(cells.frame, columns.groups), cells)
    if claim_sd is None:
        return result
    return replace(
        result,
        within_squares=result.within_squares + float(cells.sums["squares"].sum()),
        within_degrees=float(result.exposure.sum() - np.count_nonzero(result.weight)),
    )


def engine_cells(data: Any, columns: HistoryColumns, claims: Any, rules: Rules, *, capping: bool) -> HistoryCells:
    """What `read_cells` gives, where the history, the claims or both are in an engine.

    Without periods and claims, the engine caps the rows by the `rules` and pools them.
    """
    if engine_of(claims) and columns.response is not None:
        with in_claims():
            claims = _single_claims(Source(claims), [*columns.keys, columns.response])
    if not engine_of(data):
        return read_cells(data, columns, claims, capping=capping)

    source = Source(data)
    has_totals = claims is None or columns.measured in source.columns
    source, rows, own = _checked_source(source, columns, has_totals=has_totals)
    read_cells(rows, own, None, capping=capping and claims is None)
    share = "1" if columns.share_below_cap is None else source.number(columns.share_below_cap)
    development = "1" if columns.development is None else source.number(columns.development)
    source = source.derive(expected_rate=f"prior_rate * {share}", reported=f"volume / {development}")
    sums = {
        "exposure": "sum(volume)",
        "actual": "sum(total)",
        "premium": "sum(volume * prior_rate)",
        "reported_premium": "sum(reported * prior_rate)",
        "expected": "sum(reported * expected_rate)",
        "variance": f"sum(reported * power(expected_rate, {double(columns.power)}))",
    }
    if columns.period is None and claims is None:
        return _pooled_rows(source, columns, rules, sums, capping=capping)

    frame, found = source.tally(source.levels([*columns.keys, *columns.limits.values()]), sums, too_many=_FEWER)
    path = encode_path(frame, columns.keys)
    cell = path.codes.astype(np.intp)
    summed: dict[str, Any] = {name: sum_by(cell, values, path.size) for name, values in found.items()}
    single = None
    if claims is not None:
        single = read_claims(claims, columns.response, path, summed["exposure"])
        if has_totals:
            require_within_totals(single, summed["actual"], path, columns.measured)
        else:
            summed["actual"] = single.total()
    elif capping:
        source, amount = source.with_number("amount", "total")
        rows_with_claims = _single_claims(source, [*columns.keys, amount], "total > 0")
        single = read_claims(rows_with_claims, amount, path, summed["exposure"])
    return HistoryCells(
        groups=outer_path(path, len(columns.groups)),
        period=None if columns.period is None else path.members[-1],
        limits=read_limits(frame, columns, cell, path.size),
        claims=single,
        **summed,
    )


def _checked_source(
    source: Source, columns: HistoryColumns, claim_sd: str | None = None, *, has_totals: bool = True
) -> _CheckedSource:
    check_prior(columns.prior)
    response, ratio = (columns.response, columns.ratio) if has_totals else (None, None)
    measures = [response, ratio, columns.exposure, *columns.of_rules, claim_sd]
    require_columns(source, [each for each in (*columns.groups, columns.period, *measures) if each is not None])
    rates = None
    prior = None
    if columns.prior is not None:
        source, rates, prior = with_prior(source, columns.prior, margins=columns.margins)
    warn_if_prior_rates(columns.prior, columns.groups)
    relations = above_volume(source, response, columns.exposure)
    if claim_sd is not None and columns.exposure is not None:
        relations.append(f"{source.number(columns.exposure)} = round({source.number(columns.exposure)})")
    rows = witnesses(source, [*measures, rates], relations=relations or ["TRUE"])
    group = "".join([*rows.columns, columns.measured, "_"])
    rows[group] = 0
    if not has_totals:
        rows[columns.measured] = 0.0
    source = with_observations(source, response, ratio, columns.exposure)
    source = source.derive(prior_rate=double(1) if rates is None else source.number(rates))
    return _CheckedSource(source, rows, replace(columns, groups=(group,), period=None, prior=prior))


def _ratio_sums() -> dict[str, str]:
    """The aggregates of a source's columns `ratio` and `weight`."""
    return {
        "weight": "sum(weight)",
        "weighted": "COALESCE(sum(weight * ratio), 0)",
        "rows": "count(ratio)",
        "scatter": scatter("ratio", "weight"),
    }


def _group_sums(path: CodedPath, cells: Tally) -> GroupSums:
    """The sums by group. A group has several cells if its key is written in several ways."""
    codes = path.codes.astype(np.intp)
    found = cells.sums
    ratio = divide(found["weighted"], found["weight"], 0.0)
    weight, observed = weighted_means(codes, ratio, found["weight"], path.size)
    between_cells, _ = squares_within(codes, ratio, found["weight"], observed, weight)
    exposure, response = (sum_by(codes, found[name], path.size) for name in ("exposure", "response"))
    squares = between_cells + found["scatter"].sum()
    degrees = found["rows"].sum() - np.count_nonzero(weight)
    return GroupSums(path.without_rows(), weight, observed, exposure, response, float(squares), float(degrees))


def _pooled_rows(
    source: Source, columns: HistoryColumns, rules: Rules, sums: dict[str, str], *, capping: bool
) -> HistoryCells:
    """Cells whose rows are observations, so that the engine caps them and takes their scatter."""
    capped = "total"
    if capping and rules.cap is not None:
        capped = f"least(total, {source.number(rules.cap) if isinstance(rules.cap, str) else double(rules.cap)})"
    primary = f"least({capped}, {double(rules.split)})" if capping and rules.split is not None else capped
    source = source.derive(capped=capped, first_part=primary)
    counted = "capped"
    if rules.excess_weight is not None:
        counted = f"first_part + {double(rules.excess_weight)} * (capped - first_part)"
    source = source.derive(
        ratio=quotient(counted, "reported * expected_rate"),
        weight=f"reported * power(expected_rate, {double(2 - columns.power)})",
    )
    of_claims = {"excess": "sum(total - capped)", **_ratio_sums()}
    for name in ("capped", "first_part"):
        of_claims[name] = f"sum({name})"
        of_claims[f"weighted {name}"] = f"sum({name} * power(expected_rate, {double(1 - columns.power)}))"
    keys = source.levels([*columns.groups, *columns.limits.values()])
    frame, found = source.tally(keys, sums | of_claims, too_many=_FEWER)
    pooled = ClaimSums(
        gross=found["actual"],
        excess=found["excess"],
        capped=found["capped"],
        primary=found["first_part"],
        precision=found["weight"],
        observed=divide(found["weighted capped"], found["weight"], 0.0),
        observed_primary=divide(found["weighted first_part"], found["weight"], 0.0),
        scatter=found["scatter"],
        degrees=np.maximum(found["rows"] - 1, 0),
    )
    summed: dict[str, Any] = {name: found[name] for name in sums}
    limits = read_limits(frame, columns, np.arange(len(frame)), len(frame))
    return HistoryCells(groups=encode_path(frame, columns.groups), period=None, limits=limits, pooled=pooled, **summed)


def _single_claims(source: Source, columns: Sequence[str], where: str = "TRUE") -> pd.DataFrame:
    """A row for each claim, since inflation and the cap apply to them one by one."""
    require_columns(source, columns)
    (count,) = source.totals([f"count(CASE WHEN {where} THEN 1 END)"])
    if count > MOST_CELLS:
        raise DataError(
            f"There are {count:,.0f} single claims; at most {MOST_CELLS:,} are fetched from an engine. Give the totals "
            "in the history, and only the large claims as claims=."
        )
    frame = source.tally(source.levels(columns), where=where).frame
    rows = frame.iloc[np.repeat(np.arange(len(frame)), row_counts(frame).astype(np.intp))]
    return rows.set_axis(pd.Index(np.ones(len(rows)), name=TALLY))
