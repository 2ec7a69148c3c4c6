"""A claims history as cells: one for each group and period, or else one for each row."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.credibility.common.panel import model_frame, outer_path
from glmcred.credibility.experience.claims import SingleClaims, read_claims, require_within_totals, rows_as_claims
from glmcred.credibility.experience.rules import Rules, column_or_none, groups_of
from glmcred.data.columns import numbers, observations, refuse_rows, require_one_response, volumes
from glmcred.data.levels import Coded, CodedPath, encode_path
from glmcred.errors import DataError
from glmcred.tariff.core.record import TREND
from glmcred.tariff.prior import Prior, prior_rates, warn_if_prior_rates


@dataclass(frozen=True, kw_only=True)
class HistoryColumns:
    """What to read from a history."""

    groups: tuple[str, ...]
    period: str | None
    response: str | None
    ratio: str | None
    exposure: str | None
    prior: Prior | None
    power: float
    margins: frozenset[str] = frozenset()
    """Those of the prior's margins that count as expected cost."""
    capped: str | None = None
    """A column that holds the response after capping."""
    share_below_cap: str | None = None
    development: str | None = None
    limits: dict[str, str] = field(default_factory=dict)
    """The columns of "cap", "floor" and "ceiling", for those that are given by column."""

    @classmethod
    def of(cls, rules: Rules) -> "HistoryColumns":
        limits = {"cap": rules.cap, "floor": rules.floor, "ceiling": rules.ceiling}
        return cls(
            groups=groups_of(rules),
            period=rules.period,
            response=rules.response,
            ratio=rules.ratio,
            exposure=rules.exposure,
            prior=rules.prior,
            power=rules.power,
            # Inflation brings the claims to the prior's money, which is what the prior's trend did for its own rates.
            margins=frozenset([] if rules.inflation is None else [TREND]),
            share_below_cap=column_or_none(rules.share_below_cap),
            development=column_or_none(rules.development),
            limits={name: limit for name, limit in limits.items() if isinstance(limit, str)},
        )

    @property
    def keys(self) -> tuple[str, ...]:
        return self.groups if self.period is None else (*self.groups, self.period)

    @property
    def measured(self) -> str:
        return require_one_response(self.response, self.ratio)

    @property
    def of_rules(self) -> list[str]:
        """The columns that hold rules of the plan."""
        named = [self.share_below_cap, self.development, *self.limits.values()]
        return [column for column in named if column is not None]


class ClaimSums(NamedTuple):
    """Each cell's claims after the cap and the split, and their ratios to its expected claims."""

    gross: Floats
    excess: Floats
    capped: Floats
    primary: Floats
    precision: Floats
    """The inverse of the variance of `observed`, at a within variance of 1."""
    observed: Floats
    observed_primary: Floats
    scatter: Floats
    """If a cell pools several observations, the weighted squares of their ratios about its own."""
    degrees: Floats
    """The degrees of freedom of `scatter`."""


@dataclass(frozen=True, eq=False)
class HistoryCells:
    """Sums over the rows of each cell. Where there is no prior, the prior rate is 1."""

    groups: CodedPath
    """Its codes are those of the cells."""
    period: Coded | None
    exposure: Floats
    actual: Floats
    premium: Floats
    """Exposure times the prior rate."""
    reported_premium: Floats
    """The same, over the development factor where a column gives it."""
    expected: Floats
    """That, times the share below the cap where a column gives it."""
    variance: Floats
    """The variance of `actual` at a within variance of 1: reported exposure times the expected rate to the power."""
    limits: dict[str, Floats]
    """Each cell's "cap", "floor" and "ceiling", for those that a column gives."""
    claims: SingleClaims | None = None
    capped: Floats | None = None
    """`actual` after capping, where a column gives it."""
    pooled: ClaimSums | None = None
    """For a history without periods, whose rows were capped one by one and then pooled by group."""

    @property
    def precision(self) -> Floats:
        """The precision of actual over expected. For one row it is exposure * rate ** (2 - power)."""
        return self.expected * divide(self.expected, self.variance, 0.0)


def read_cells(data: Any, columns: HistoryColumns, claims: Any, *, capping: bool) -> HistoryCells:
    """The checked cells. Claims can be matched to groups and periods only, so with `claims` no cell is a row.

    With `capping` and without `claims`, each row is one claim.
    """
    has_totals = claims is None or columns.measured in getattr(data, "column_names", getattr(data, "columns", ()))
    wanted = [*columns.keys, columns.exposure, columns.capped, *columns.of_rules]
    frame = model_frame(data, [*wanted, columns.measured] if has_totals else wanted, columns.prior)
    total, volume = _totals(frame, columns) if has_totals else _volumes_alone(frame, columns)
    rates = np.ones(len(frame)) if columns.prior is None else prior_rates(columns.prior, frame, margins=columns.margins)
    warn_if_prior_rates(columns.prior, columns.groups)

    path = encode_path(frame, columns.keys)
    by_row = columns.period is None and claims is None
    cell = np.arange(len(frame)) if by_row else path.codes.astype(np.intp)
    size = len(frame) if by_row else path.size
    actual = sum_by(cell, total, size)
    exposure = sum_by(cell, volume, size)
    single = None
    if claims is not None:
        single = read_claims(claims, columns.response, path, exposure)
        if has_totals:
            require_within_totals(single, actual, path, columns.measured)
        else:
            actual = single.total()
    elif capping:
        single = rows_as_claims(total, volume, cell, size)
    return HistoryCells(
        groups=path if by_row else outer_path(path, len(columns.groups)),
        period=None if columns.period is None else path.members[-1],
        exposure=exposure,
        actual=actual,
        **_expected_sums(frame, columns, volume, rates, cell, size),
        limits=read_limits(frame, columns, cell, size),
        claims=single,
        capped=None if columns.capped is None else sum_by(cell, _capped_totals(frame, columns), size),
    )


def read_limits(frame: pd.DataFrame, columns: HistoryColumns, cell: Ints, size: int) -> dict[str, Floats]:
    """Each cell's cap, floor and ceiling, for those that a column gives. Its rows must agree."""
    limits: dict[str, Floats] = {}
    for name, column in columns.limits.items():
        values = numbers(frame, column)
        if name == "floor":
            refuse_rows(frame, values < 0, f"a negative floor in '{column}'", "Correct them.", column=column)
        else:
            refuse_rows(frame, values <= 0, f"a {name} of 0 or below in '{column}'", "Correct them.", column=column)
        limits[name] = np.empty(size)
        limits[name][cell] = values
        refuse_rows(
            frame,
            limits[name].take(cell) != values,
            f"another {name} in '{column}' than other rows of their '{' / '.join(columns.keys)}'",
            "Give those rows the same one.",
            column=column,
        )
    return limits


def _expected_sums(
    frame: pd.DataFrame, columns: HistoryColumns, volume: Floats, rates: Floats, cell: Ints, size: int
) -> dict[str, Any]:
    premium = sum_by(cell, volume * rates, size)
    reported_premium = premium
    if columns.development is not None:
        # A row that is partly reported is that much less exposure. Grossing its claims up would overstate its weight.
        volume = volume / _development(frame, columns.development)
        reported_premium = sum_by(cell, volume * rates, size)
    expected = reported_premium
    if columns.share_below_cap is not None:
        rates = rates * _shares(frame, columns.share_below_cap)
        expected = sum_by(cell, volume * rates, size)
    variance = expected if columns.power == 1 else sum_by(cell, volume * rates**columns.power, size)
    return {"premium": premium, "reported_premium": reported_premium, "expected": expected, "variance": variance}


def _totals(frame: pd.DataFrame, columns: HistoryColumns) -> tuple[Floats, Floats]:
    total, volume = observations(frame, columns.response, columns.ratio, columns.exposure)
    refuse_rows(
        frame, total < 0, f"a negative value in '{columns.measured}'", "Net them off their claims or remove them."
    )
    return total, volume


def _volumes_alone(frame: pd.DataFrame, columns: HistoryColumns) -> tuple[Floats, Floats]:
    """Totals of 0 and the volumes, for a history whose claims are all in a frame of their own."""
    volume = volumes(frame, columns.exposure)
    if not volume.any():
        raise DataError("The history has no row with any exposure.")
    return np.zeros(len(frame)), volume


def _capped_totals(frame: pd.DataFrame, columns: HistoryColumns) -> Floats:
    if columns.ratio is None:
        return observations(frame, columns.capped, None, columns.exposure).total
    return observations(frame, None, columns.capped, columns.exposure).total


def _shares(frame: pd.DataFrame, column: str) -> Floats:
    shares = numbers(frame, column)
    refuse_rows(frame, (shares <= 0) | (shares > 1), f"a share outside (0, 1] in '{column}'", "Correct them.")
    return shares


def _development(frame: pd.DataFrame, column: str) -> Floats:
    factors = numbers(frame, column)
    refuse_rows(frame, factors <= 0, f"a development factor of 0 or below in '{column}'", "Correct them.")
    return factors
