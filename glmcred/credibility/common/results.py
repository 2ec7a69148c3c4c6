"""What the results of the credibility models share: rating known and new groups, and becoming a tariff."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import UNSEEN, Groups
from glmcred.data.levels import CodedPath
from glmcred.data.status import Treatment
from glmcred.display import readable
from glmcred.errors import ModelError, counted, quoted
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import covers_of, named_tables_of
from glmcred.tariff.core.tables import PART_COLUMNS, CredibilityTable, Part, Table
from glmcred.tariff.prior import Prior, prior_source, times_prior
from glmcred.tariff.rating.rates import FittedModel
from glmcred.tariff.tariff import Tariff

_RELATIVE_COLUMNS = ("observed", "lower", "upper")


@dataclass(frozen=True, eq=False)
class LevelEstimates:
    """The groups of one level, and the rate of each: a multiple of the prior rate, if there is a prior."""

    groups: CodedPath
    """The groups' labels alone, without the codes of the data's rows."""
    rate: Floats
    shown: Mapping[str, Floats]
    """The columns of the result's table."""
    exported: Mapping[str, Floats] = field(default_factory=dict)
    """Further columns for the tariff's table alone."""
    parent_rate: Floats | None = None
    """For an inner level, the rate of each group's parent."""

    @cached_property
    def axis(self) -> Groups:
        # Text keys are slow to build for a million groups, so a fit does without them.
        return Groups.of(self.groups)

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(dict(self.shown), index=self.groups.index, copy=True)

    def rate_table(self, base_rate: float, new_rate: float, part: str) -> CredibilityTable:
        """The rates as relativities to the parent's, or to `base_rate`. `new_rate` is that of a new top-level group."""
        unusable = np.flatnonzero(self.rate <= 0)
        if len(unusable):
            labels = self.axis.labels
            raise ModelError(
                f"{counted(len(unusable), 'group has', 'groups have')} an estimate of 0 or below "
                f"({quoted([labels[group] for group in unusable])}), which a tariff cannot hold. Use predict, or "
                "give structural parameters that leave less credibility."
            )
        above = base_rate if self.parent_rate is None else self.parent_rate
        relativity = self.rate / above
        known = {**self.shown, **self.exported, "relativity": relativity}
        for name in _RELATIVE_COLUMNS:
            if name in known:
                known[name] = known[name] / above
        columns = {name: known[name] for name in PART_COLUMNS if name in known}
        default = new_rate / base_rate if self.parent_rate is None else 1.0
        return CredibilityTable(self.axis, relativity, default, parts=(Part(part, columns),))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupEstimates(FittedModel):
    """An estimate for each group, and one for groups that are new."""

    _levels: tuple[LevelEstimates, ...]
    """Outermost first."""
    _new_rate: float
    _prior: Prior | None = None

    _title: ClassVar[str]

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each group."""
        return self._levels[-1].frame()

    @property
    def columns(self) -> tuple[str, ...] | None:
        """The columns that `predict` needs; None if the prior is a function, which may read any."""
        of_prior = prior_source(self._prior).columns
        return None if of_prior is None else tuple(dict.fromkeys((*of_prior, *self._levels[-1].groups.columns)))

    @property
    def _own_columns(self) -> tuple[str, ...]:
        return self._levels[-1].groups.columns

    @property
    def _own_tables(self) -> list[Table]:
        return [CredibilityTable(level.axis, level.rate) for level in self._levels]

    def _factors(self, frame: pd.DataFrame, treatment: Treatment) -> tuple[Floats, Prior | None]:
        rates = np.full(len(frame), self._new_rate)
        for level in self._levels:
            rows = level.axis.locate(frame, treatment)
            rates = np.where(rows == UNSEEN, rates, level.rate.take(rows))
        return rates, self._prior

    @property
    def _heading(self) -> str:
        groups = self._levels[-1].groups
        return f"{self._title} for {counted(groups.size, 'group')} of '{' / '.join(groups.columns)}'"

    def __repr__(self) -> str:
        return f"<{self._heading}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupRates(GroupEstimates):
    """Estimates that are rates, and so can be a tariff."""

    _part: ClassVar[str] = "credibility"

    def tariff(self, corrections_only: bool = False) -> Tariff:
        """The tariff that rates as `predict` does.

        Parameters
        ----------
        corrections_only : bool
            Whether to leave the prior out. That is the only choice if the prior is a function.

        Returns
        -------
        Tariff
            A table for each level of groups, on a new group's rate as the base rate. An experience rating's table holds
            the modifications themselves.
        """
        if self._new_rate <= 0:
            raise ModelError(
                f"The collective is {readable(self._new_rate)}, but a tariff needs a base rate above 0. Use predict."
            )
        tables = tuple(level.rate_table(self._base_rate, self._new_rate, self._part) for level in self._levels)
        where = " in the base rate" if self._base_rate == self._new_rate else ""
        step = f"{self._heading}, with {readable(self._new_rate, 6)} for a new group{where}."
        corrections = Tariff((Cover(self._base_rate, tables),), (step, *self._steps()))
        return times_prior(corrections, self._prior, corrections_only)

    def _shown_tables(self) -> dict[str, Table]:
        return named_tables_of(self.tariff())

    def _corrections(self) -> tuple[Cover, Prior | None]:
        return covers_of(self.tariff(corrections_only=True))[0], self._prior

    @property
    def _base_rate(self) -> float:
        """The rate that the relativities of the tariff are measured against."""
        return self._new_rate

    def _steps(self) -> tuple[str, ...]:
        """Further sentences for the tariff's record of how it came about."""
        return ()


def estimate_columns(
    weight: Floats, observed: Floats, credibility: Floats, estimate: Floats, mse: Floats
) -> dict[str, Floats]:
    """The usual columns of a result's table. A group without weight has observed nothing."""
    seen = observed if weight.all() else np.where(weight > 0, observed, np.nan)
    return {"weight": weight, "observed": seen, "credibility": credibility, "estimate": estimate, "mse": mse}


def kappa_note(unit: str) -> str:
    """The closing note of every summary that shows a kappa."""
    return f"Kappa is the weight that earns a credibility of one half. Its unit: {unit}."
