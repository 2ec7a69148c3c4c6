"""From a long frame to checked ratios and weights, and from those to sums by group."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.data.columns import (
    as_frame,
    numbers,
    observations,
    refuse_missing,
    refuse_rows,
    require_columns,
    require_one_response,
)
from glmcred.data.levels import Coded, CodedPath, encode_path
from glmcred.errors import as_number
from glmcred.tariff.prior import (
    Prior,
    check_prior,
    prior_columns,
    prior_rates,
    warn_if_prior_rates,
    warn_of_cancelled_loadings,
)


@dataclass(frozen=True, eq=False)
class GroupSums:
    """All that a scalar model needs of the data. Groups without weight have an `observed` of 0."""

    groups: CodedPath
    weight: Floats
    observed: Floats
    exposure: Floats
    response: Floats
    within_squares: float
    """The weighted squares of the rows' ratios about their group's mean."""
    within_degrees: float
    """The rows with weight, less the groups with weight."""


@dataclass(frozen=True, eq=False)
class Panel:
    """Each row's ratio, whose variance is the within variance over `weight`. Without weight the ratio is 0."""

    frame: pd.DataFrame
    groups: CodedPath
    ratio: Floats
    weight: Floats
    response: Floats
    exposure: Floats
    prior_rate: Floats | None

    def sums(self) -> GroupSums:
        codes = self.groups.codes.astype(np.intp, copy=False)
        size = self.groups.size
        exposure = sum_by(codes, self.exposure, size)
        response = sum_by(codes, self.response, size)
        if self.prior_rate is None:
            weight = exposure
            observed = divide(response, exposure, 0.0)
        else:
            weight, observed = weighted_means(codes, self.ratio, self.weight, size)
        squares, degrees = squares_within(codes, self.ratio, self.weight, observed, weight)
        return GroupSums(self.groups.without_rows(), weight, observed, exposure, response, squares, degrees)


def read_panel(
    data: Any,
    groups: Sequence[str],
    *,
    response: str | None,
    ratio: str | None,
    exposure: str | None,
    prior: Prior | None = None,
    power: float = 1.0,
    also: Iterable[str | None] = (),
) -> Panel:
    """The checked panel. `also` names further columns that the caller will read from its frame.

    A prior rate a divides the ratio, and multiplies the weight by a ** (2 - power) (Bühlmann and Gisler 2005,
    section 4.13; Ohlsson 2008 for a power other than 1).
    """
    power = as_number("power", power, at_least=0)
    frame = model_frame(data, [*groups, require_one_response(response, ratio), exposure, *also], prior)
    total, volume = observations(frame, response, ratio, exposure)
    path = encode_path(frame, groups)
    if prior is None:
        return Panel(frame, path, divide(total, volume, 0.0), volume, total, volume, None)
    warn_if_prior_rates(prior, groups)
    warn_of_cancelled_loadings(prior)
    rates = prior_rates(prior, frame)
    expected = volume * rates
    weight = expected if power == 1 else volume * rates ** (2 - power)
    return Panel(frame, path, divide(total, expected, 0.0), weight, total, volume, rates)


def with_single_claims(sums: GroupSums, panel: Panel, column: str, power: float) -> GroupSums:
    """The sums that single claims would give, from each row's count, mean and standard deviation (eq. 4.34)."""
    frame = panel.frame
    claims = panel.exposure
    remedy = "With claim_sd=, the exposure is the number of claims."
    refuse_rows(frame, claims != np.round(claims), "an exposure that is no whole number", remedy)
    deviation = numbers(frame, column, allow_missing=True)
    refuse_missing(frame, np.isnan(deviation) & (claims > 1), column)
    refuse_rows(frame, deviation < 0, f"a negative standard deviation in '{column}'", "Correct them.")
    squares = np.where(claims > 1, (claims - 1) * deviation**2, 0.0)
    if panel.prior_rate is not None:
        squares /= panel.prior_rate**power
    return replace(
        sums,
        within_squares=sums.within_squares + float(squares.sum()),
        within_degrees=float(claims.sum() - np.count_nonzero(sums.weight)),
    )


def model_frame(data: Any, columns: Iterable[str | None], prior: Prior | None) -> pd.DataFrame:
    """A pandas frame that has `columns`, and those that the prior reads."""
    check_prior(prior)
    named = [column for column in columns if column is not None]
    of_prior = prior_columns(prior)
    frame = as_frame(data, None if of_prior is None else [*named, *of_prior])
    require_columns(frame, named)
    return frame


def outer_path(path: CodedPath, depth: int) -> CodedPath:
    """The groups of the first `depth` columns. Its codes give the one that each group of `path` lies in."""
    starts = np.zeros(path.size, dtype=bool)
    starts[0] = True
    for member in path.members[:depth]:
        starts[1:] |= member.codes[1:] != member.codes[:-1]
    members = tuple(Coded(member.codes[starts], member.labels) for member in path.members[:depth])
    return CodedPath(path.columns[:depth], np.cumsum(starts) - 1, members)


def weighted_means(codes: Ints, ratio: Floats, weight: Floats, size: int) -> tuple[Floats, Floats]:
    """Each group's weight, and its mean ratio: 0 if it has no weight."""
    total = sum_by(codes, weight, size)
    return total, divide(sum_by(codes, weight * ratio, size), total, 0.0)


def squares_within(
    codes: Ints, ratio: Floats, weight: Floats, group_mean: Floats, group_weight: Floats
) -> tuple[float, float]:
    """The squares within groups, and their degrees of freedom (Bühlmann and Gisler 2005, eq. 4.34)."""
    deviation = group_mean.take(codes)
    deviation -= ratio
    squares = float(np.square(deviation, out=deviation) @ weight)
    return squares, float(np.count_nonzero(weight) - np.count_nonzero(group_weight))


def weight_unit(column: str, exposure: str | None, prior: Prior | None, power: float) -> str:
    """What the weights, and so kappa, are measured in. `column` is the response or the ratio."""
    volume = "observations" if exposure is None else f"'{exposure}'"
    if prior is None or power == 2:
        return volume
    return f"expected total of '{column}'" if power == 1 else f"{volume} times prior rate^{2 - power:g}"
