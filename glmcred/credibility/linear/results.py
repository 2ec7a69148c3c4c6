"""What the results with a vector for each group share: their tables, and rating a row from its group's vector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.credibility.common.arguments import group_columns
from glmcred.data.axes import Groups
from glmcred.data.columns import name_rows, numbers
from glmcred.data.levels import CodedPath
from glmcred.data.status import Treatment
from glmcred.display import Summary, summarise
from glmcred.errors import ModelError, counted, require_flag, warn
from glmcred.tariff.prior import Prior
from glmcred.tariff.rating.rates import FittedModel


class RowDesign(Protocol):
    """How a row's rate follows from its group's vector."""

    @property
    def columns(self) -> tuple[str, ...]: ...

    def matrix(self, frame: pd.DataFrame) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Regressors:
    """An intercept and numeric columns; `basis` turns them into the columns that the vector multiplies."""

    columns: tuple[str, ...]
    intercept: bool
    basis: Floats

    @classmethod
    def of(cls, regressors: str | Sequence[str], intercept: bool) -> "Regressors":
        require_flag("intercept", intercept)
        none = isinstance(regressors, list | tuple) and not regressors
        columns = () if none else group_columns("regressors", regressors)
        if not (columns or intercept):
            raise ModelError("With intercept=False, regressors= needs at least one column.")
        if intercept and "intercept" in columns:
            raise ModelError("A regressor is called 'intercept'. Rename it, or choose intercept=False.")
        return cls(columns, bool(intercept), np.eye(len(columns) + bool(intercept)))

    @property
    def names(self) -> list[str]:
        return ["intercept", *self.columns] if self.intercept else list(self.columns)

    def matrix(self, frame: pd.DataFrame) -> Floats:
        values = [numbers(frame, column) for column in self.columns]
        if self.intercept:
            values.insert(0, np.ones(len(frame)))
        return np.column_stack(values) @ self.basis


def crossed(groups: CodedPath, *inner: pd.Index) -> pd.MultiIndex:
    """Every group with every combination of the inner labels."""
    places = np.indices((groups.size, *map(len, inner))).reshape(len(inner) + 1, -1)
    levels: list[Any] = [*(member.labels for member in groups.members), *inner]
    codes: list[Any] = [*(member.codes[places[0]] for member in groups.members), *places[1:]]
    return pd.MultiIndex(levels, codes, names=[*groups.columns, *(each.name for each in inner)], verify_integrity=False)


def diagonals(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VectorEstimates(FittedModel):
    """A vector for each group, and one for groups that are new."""

    collective: "pd.Series[float]"
    between_variance: pd.DataFrame
    _groups: CodedPath
    _shown: Mapping[str, Floats]
    """The columns of the table, by group and entry."""
    _mse: Floats
    _new_vector: Floats
    _design: RowDesign
    _prior: Prior | None
    _never_negative: bool
    """Whether no response was negative, so that no rate should be."""

    _title: ClassVar[str]

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each entry of each group's vector."""
        columns = {name: values.ravel() for name, values in self._shown.items()}
        return pd.DataFrame(columns, index=crossed(self._groups, self.collective.index), copy=True)

    @cached_property
    def mse_matrix(self) -> pd.DataFrame:
        """The covariance matrix of each group's errors, one below the other."""
        return self._stacked(self._mse)

    @property
    def _own_columns(self) -> tuple[str, ...]:
        return (*self._groups.columns, *self._design.columns)

    def _factors(self, frame: pd.DataFrame, treatment: Treatment) -> tuple[Floats, Prior | None]:
        # A new group is at row -1.
        vectors = np.vstack([self._shown["estimate"], self._new_vector])[self._axis.locate(frame, treatment)]
        rates = np.einsum("ri,ri->r", self._design.matrix(frame), vectors)
        negative = rates < 0
        if self._never_negative and negative.any():
            count = counted(int(negative.sum()), "row has", "rows have")
            warn(
                f"{count} a negative rate ({name_rows(frame, negative)}), since a linear estimate knows no floor.",
                "Set one before charging them, or choose a simpler model.",
                kind="negative rate",
                rows=int(negative.sum()),
            )
        return rates, self._prior

    def summary(self) -> Summary:
        """The structural parameters and the groups' estimates, as text that a notebook shows as tables."""
        parameters = {"Collective": self.collective.to_frame("collective"), "Between variance": self.between_variance}
        tables = {**parameters, **self._further_tables(), "Groups": self.table}
        notes = [] if self._prior is None else ["All figures are those of the ratio to the prior rate."]
        return summarise(self._heading, self._facts(), tables, notes)

    def _facts(self) -> dict[str, object]:
        return {"Groups": self._groups.size}

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def _stacked(self, matrices: Floats) -> pd.DataFrame:
        rows = matrices.reshape(-1, matrices.shape[-1])
        return pd.DataFrame(rows, index=self.table.index, columns=self.collective.index, copy=True)

    @cached_property
    def _axis(self) -> Groups:
        return Groups.of(self._groups)

    @property
    def _heading(self) -> str:
        return f"{self._title} for {counted(self._groups.size, 'group')} of '{' / '.join(self._groups.columns)}'"

    def __repr__(self) -> str:
        return f"<{self._heading}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WeightedVectors(VectorEstimates):
    """Each vector is the collective's, plus a credibility matrix times the group's own difference from it."""

    raw_between_variance: pd.DataFrame
    """The estimate before it is made a covariance matrix."""
    _credibility: Floats

    @cached_property
    def credibility_matrix(self) -> pd.DataFrame:
        """What each estimate (row) takes from each observed entry (column). The table shows the diagonal."""
        return self._stacked(self._credibility)
