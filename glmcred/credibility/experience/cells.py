"""A claims history as cells: one for each group and period, or else one for each row."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide, sum_by
from glmcred.credibility.common.panel import model_frame, outer_path
from glmcred.credibility.experience.capping import Claims, read_claims, require_within_totals, rows_as_claims
from glmcred.data.columns import numbers, observations, refuse_rows, require_one_response, volumes
from glmcred.data.levels import Coded, CodedPath, encode_path
from glmcred.errors import DataError, ModelError, as_number, require_name
from glmcred.tariff.prior import Prior, prior_rates, warn_if_prior_rates


@dataclass(frozen=True, kw_only=True)
class Columns:
    """What to read from a history."""

    groups: tuple[str, ...]
    period: str | None
    response: str | None
    ratio: str | None
    exposure: str | None
    prior: Prior | None
    power: float
    share_below_cap: str | None = None
    capped: str | None = None
    margins: frozenset[str] = frozenset()
    """Those of the prior's margins that count as expected cost."""

    def __post_init__(self) -> None:
        as_number("power", self.power, at_least=0)
        require_one_response(self.response, self.ratio)
        for argument in ("period", "exposure", "capped"):
            name = getattr(self, argument)
            if not isinstance(name, Hashable):
                require_name(argument, name)
        if self.period in self.groups:
            raise ModelError(f"'{self.period}' cannot be both the group and the period.")

    @property
    def measured(self) -> str:
        return require_one_response(self.response, self.ratio)


@dataclass(frozen=True, eq=False)
class Cells:
    """Sums over the rows of each cell. Where there is no prior, the prior rate is 1."""

    groups: CodedPath
    """Its codes are those of the cells."""
    period: Coded | None
    exposure: Floats
    actual: Floats
    premium: Floats
    """Exposure times the prior rate."""
    expected: Floats
    """The same, times the share below the cap where a column gives it."""
    variance: Floats
    """That of `actual` at a within variance of 1: exposure times the expected rate to the power."""
    claims: Claims | None
    capped: Floats | None
    """`actual` after capping, where a column gives it."""

    @property
    def weight(self) -> Floats:
        """The precision of actual over expected. For one row it is exposure * rate ** (2 - power)."""
        return self.expected * divide(self.expected, self.variance, 0.0)


def read_cells(data: Any, columns: Columns, claims: Any, *, capping: bool) -> Cells:
    """The checked cells. Claims can be matched to groups and periods only, so with `claims` no cell is a row."""
    keys = columns.groups if columns.period is None else (*columns.groups, columns.period)
    has_totals = claims is None or columns.measured in getattr(data, "column_names", getattr(data, "columns", ()))
    wanted = [
        *keys,
        columns.exposure,
        columns.share_below_cap,
        columns.capped,
        columns.measured if has_totals else None,
    ]
    frame = model_frame(data, wanted, columns.prior)
    total, volume = _totals(frame, columns) if has_totals else (np.zeros(len(frame)), _volumes(frame, columns))
    rates = np.ones(len(frame)) if columns.prior is None else prior_rates(columns.prior, frame, margins=columns.margins)
    warn_if_prior_rates(columns.prior, columns.groups)
    expected_rates = rates if columns.share_below_cap is None else rates * _shares(frame, columns.share_below_cap)

    path = encode_path(frame, keys)
    by_row = columns.period is None and claims is None
    cell, size = (np.arange(len(frame)), len(frame)) if by_row else (path.codes.astype(np.intp), path.size)
    actual = sum_by(cell, total, size)
    exposure = sum_by(cell, volume, size)
    single = rows_as_claims(total, volume, cell, size) if capping and claims is None else None
    if claims is not None:
        single = read_claims(claims, columns.response, path, exposure)
        if has_totals:
            require_within_totals(single, actual, path, columns.measured)
    return Cells(
        groups=path if by_row else outer_path(path, len(columns.groups)),
        period=None if columns.period is None else path.members[-1],
        exposure=exposure,
        actual=actual if has_totals or single is None else single.total(),
        premium=sum_by(cell, volume * rates, size),
        expected=sum_by(cell, volume * expected_rates, size),
        variance=sum_by(cell, volume * expected_rates**columns.power, size),
        claims=single,
        capped=None if columns.capped is None else sum_by(cell, _capped_totals(frame, columns), size),
    )


def _totals(frame: pd.DataFrame, columns: Columns) -> tuple[Floats, Floats]:
    total, volume = observations(frame, columns.response, columns.ratio, columns.exposure)
    refuse_rows(
        frame, total < 0, f"a negative value in '{columns.measured}'", "Net them off their claims or remove them."
    )
    return total, volume


def _capped_totals(frame: pd.DataFrame, columns: Columns) -> Floats:
    response, ratio = (columns.capped, None) if columns.ratio is None else (None, columns.capped)
    return observations(frame, response, ratio, columns.exposure).total


def _volumes(frame: pd.DataFrame, columns: Columns) -> Floats:
    volume = volumes(frame, columns.exposure)
    if not volume.any():
        raise DataError("The history has no row with any exposure.")
    return volume


def _shares(frame: pd.DataFrame, column: str) -> Floats:
    shares = numbers(frame, column)
    refuse_rows(frame, (shares <= 0) | (shares > 1), f"a share outside (0, 1] in '{column}'", "Correct them.")
    return shares
