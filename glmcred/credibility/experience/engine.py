"""The sums of the one-level models from a DuckDB relation or a Spark DataFrame. Prior rates stay in the engine."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide, sum_by
from glmcred.credibility.common.panel import (
    GroupSums,
    outer_path,
    read_panel,
    squares_within,
    weighted_means,
    with_single_claims,
)
from glmcred.credibility.common.structural_parameters import Assumptions
from glmcred.credibility.experience.capping import Claims, read_claims, require_within_totals
from glmcred.credibility.experience.cells import Cells, Columns, read_cells
from glmcred.credibility.experience.history import Adjustments, Experience, experience_of
from glmcred.data.columns import TALLY, require_columns, row_counts
from glmcred.data.engine import engine_of
from glmcred.data.engine.cells import above_volume, quotient, scatter, with_observations
from glmcred.data.engine.checks import witnesses
from glmcred.data.engine.source import MOST_CELLS, Source, Tally, double
from glmcred.data.levels import CodedPath, encode_path
from glmcred.errors import DataError
from glmcred.tariff.prior import Prior, check_prior, warn_if_prior_rates, warn_of_cancelled_loadings
from glmcred.tariff.rating.engine import with_prior

_FEWER = "Rate a part of the groups at a time, with the structural parameters given."


class _History(NamedTuple):
    source: Source
    """With the columns `total`, `volume` and `prior_rate`."""
    witnesses: pd.DataFrame
    columns: Columns
    """For reading the witnesses, which are all of one group."""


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
    columns = Columns(
        groups=groups, period=None, response=response, ratio=ratio, exposure=exposure, prior=prior, power=power
    )
    source, rows, own = _history(Source(data), columns, claim_sd)
    panel = read_panel(rows, own.groups, response=own.response, ratio=own.ratio, exposure=own.exposure, prior=own.prior)
    given.check_panel(panel, columns.measured, columns.power)
    warn_of_cancelled_loadings(prior)
    extra = {}
    if claim_sd is not None:
        with_single_claims(panel.sums(), panel, claim_sd, columns.power)
        squares = f"(volume - 1) * power({source.number(claim_sd)}, 2) / power(prior_rate, {double(columns.power)})"
        extra["squares"] = f"sum(CASE WHEN volume > 1 THEN {squares} ELSE 0 END)"
    sums = {"exposure": "sum(volume)", "response": "sum(total)", **extra}
    cells = _ratios_by_group(source, columns, "total", "prior_rate", sums)
    result = _group_sums(encode_path(cells.frame, columns.groups), cells)
    if claim_sd is None:
        return result
    return replace(
        result,
        within_squares=result.within_squares + float(cells.sums["squares"].sum()),
        within_degrees=float(result.exposure.sum() - np.count_nonzero(result.weight)),
    )


def engine_experience(data: Any, columns: Columns, claims: Any, adjust: Adjustments) -> Experience:
    """What `experience_of` makes of `read_cells`, where the history, the claims or both are in an engine."""
    keys = columns.groups if columns.period is None else (*columns.groups, columns.period)
    capping = adjust.cap is not None
    if engine_of(claims) and columns.response is not None:
        try:
            claims = _single_claims(Source(claims), [*keys, columns.response])
        except DataError as error:
            raise DataError(f"In claims=: {error}") from None
    if not engine_of(data):
        return experience_of(read_cells(data, columns, claims, capping=capping), adjust, columns.power)

    source = Source(data)
    has_totals = claims is None or columns.measured in source.columns
    source, rows, own = _history(source, columns, has_totals=has_totals)
    read_cells(rows, own, None, capping=capping and claims is None)
    share = "1" if columns.share_below_cap is None else source.number(columns.share_below_cap)
    source = source.derive(expected_rate=f"prior_rate * {share}")
    sums = {
        "exposure": "sum(volume)",
        "actual": "sum(total)",
        "premium": "sum(volume * prior_rate)",
        "expected": "sum(volume * expected_rate)",
        "variance": f"sum(volume * power(expected_rate, {double(columns.power)}))",
    }
    if columns.period is None and claims is None:
        return _experience_of_rows(source, columns, adjust, sums)

    frame, found = source.tally(source.levels(keys), sums, too_many=_FEWER)
    path = encode_path(frame, keys)
    summed = {name: sum_by(path.codes.astype(np.intp), values, path.size) for name, values in found.items()}
    single = None
    if claims is not None:
        single = read_claims(claims, columns.response, path, summed["exposure"])
        if has_totals:
            require_within_totals(single, summed["actual"], path, columns.measured)
        else:
            summed["actual"] = single.total()
    elif capping:
        source, amount = source.with_number("amount", "total")
        single = read_claims(_single_claims(source, [*keys, amount], "total > 0"), amount, path, summed["exposure"])
    period = None if columns.period is None else path.members[-1]
    cells = Cells(groups=outer_path(path, len(columns.groups)), period=period, claims=single, capped=None, **summed)
    return experience_of(cells, adjust, columns.power)


def _history(source: Source, columns: Columns, claim_sd: str | None = None, *, has_totals: bool = True) -> _History:
    check_prior(columns.prior)
    response, ratio = (columns.response, columns.ratio) if has_totals else (None, None)
    measures = [response, ratio, columns.exposure, columns.share_below_cap, claim_sd]
    require_columns(source, [each for each in (*columns.groups, columns.period, *measures) if each is not None])
    source, rates, prior = (
        (source, None, None) if columns.prior is None else with_prior(source, columns.prior, margins=columns.margins)
    )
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
    return _History(source, rows, replace(columns, groups=(group,), period=None, prior=prior))


def _ratios_by_group(source: Source, columns: Columns, total: str, rate: str, sums: dict[str, str]) -> Tally:
    """`sums`, and those of each row's ratio of `total` to volume times `rate`."""
    weight = f"volume * power({rate}, {double(2 - columns.power)})"
    source = source.derive(ratio=quotient(total, f"volume * {rate}"), weight=weight)
    own = {"weight": "sum(weight)", "weighted": "COALESCE(sum(weight * ratio), 0)", "rows": "count(ratio)"}
    own["scatter"] = scatter("ratio", "weight")
    return source.tally(source.levels(columns.groups), sums | own, too_many=_FEWER)


def _group_sums(path: CodedPath, cells: Tally) -> GroupSums:
    """A group has several cells if its key is written in several ways."""
    codes = path.codes.astype(np.intp)
    found = cells.sums
    ratio = divide(found["weighted"], found["weight"], 0.0)
    weight, observed = weighted_means(codes, ratio, found["weight"], path.size)
    between_cells, _ = squares_within(codes, ratio, found["weight"], observed, weight)
    exposure, response = (sum_by(codes, found[name], path.size) for name in ("exposure", "response"))
    squares = between_cells + found["scatter"].sum()
    degrees = found["rows"].sum() - np.count_nonzero(weight)
    return GroupSums(path.without_rows(), weight, observed, exposure, response, float(squares), float(degrees))


def _experience_of_rows(source: Source, columns: Columns, adjust: Adjustments, sums: dict[str, str]) -> Experience:
    """Without periods and claims each row is an observation, so the engine caps the rows and takes their scatter."""
    capped = "total" if adjust.cap is None else f"least(total, {double(adjust.cap)})"
    extra = {"response": f"sum({capped})", "excess": f"sum(total - {capped})"}
    tally = _ratios_by_group(source, columns, capped, "expected_rate", sums | extra)
    path = encode_path(tally.frame, columns.groups)
    found = tally.sums
    # One claim with a cell's whole excess gives the right totals, and from them the share below the cap.
    excess: Floats = found["excess"]
    large = None if adjust.cap is None else Claims(np.arange(len(excess)), adjust.cap + excess, len(excess))
    cells = Cells(groups=path, period=None, claims=large, capped=None, **{name: found[name] for name in sums})
    experience = experience_of(cells, adjust, columns.power)
    share = float(experience.expected.sum() / found["expected"].sum())
    rows = _group_sums(path, tally)
    plain = replace(
        rows,
        weight=rows.weight * share ** (2 - columns.power),
        observed=rows.observed / share,
        within_squares=rows.within_squares / share**columns.power,
    )
    return replace(experience, plain=plain, weight=plain.weight, observed=plain.observed, compound_variance=None)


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
