"""Vectors and matrices that the user gives, checked. An entry left to be estimated, None, becomes NaN."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.credibility.linear.credibility_formula import correlations
from glmcred.data.keys import level_key, spelt_as
from glmcred.errors import ModelError, as_number, quoted


@dataclass(frozen=True, eq=False)
class Entries:
    """The names of a vector's entries: the components, the coefficients or the states."""

    names: pd.Index
    alike: bool = False
    """Whether one number may stand for all entries. Zero always may."""
    by_position: bool = True
    """Whether the order is plain enough for values to come without labels."""

    def vector(self, argument: str, value: Any, *, may_estimate: bool = True) -> Floats:
        values = self._array(argument, value, may_estimate)
        self._require_shape(argument, values, "a value for each", (len(self.names),))
        return values

    def matrix(self, argument: str, value: Any, *, may_estimate: bool = True) -> Floats:
        """A square matrix, or its diagonal."""
        values = self._array(argument, value, may_estimate)
        size = len(self.names)
        self._require_shape(argument, values, "a value, or a row and a column, for each", (size,), (size, size))
        return np.diag(values) if values.ndim == 1 else values

    def covariance(self, argument: str, value: Any, *, may_estimate: bool = True) -> Floats:
        values = self.matrix(argument, value, may_estimate=may_estimate)
        unknown = np.isnan(values)
        if unknown.any() and (values[~np.eye(len(values), dtype=bool)] != 0).any():
            raise ModelError(f"{argument} can hold None only as a list of variances. Give every entry of a matrix.")
        known = np.where(unknown, 0.0, values)
        scaled = correlations(known)
        if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-8):
            raise ModelError(f"{argument} is not symmetric, so it is no covariance matrix. Check its entries.")
        if np.linalg.eigvalsh(scaled)[0] < -1e-8 or known[np.diag(known) == 0].any():
            raise ModelError(
                f"{argument} is no covariance matrix: it gives an entry, or a combination of entries, a negative "
                "variance. Check the signs, and that the correlations are possible together."
            )
        return (values + values.T) / 2

    def series(self, values: Floats) -> "pd.Series[float]":
        return pd.Series(values, index=self.names)

    def frame(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, index=self.names, columns=self.names)

    def _array(self, argument: str, value: Any, may_estimate: bool) -> Floats:
        if isinstance(value, pd.DataFrame):
            value = value.iloc[self._order(argument, value.index), self._order(argument, value.columns)]
        elif isinstance(value, pd.Series | Mapping):
            labels, values = zip(*value.items(), strict=True) if len(value) else ((), ())
            value = [values[place] for place in self._order(argument, labels)]
        elif not self.by_position and np.asarray(value, dtype=object).ndim > 0:
            raise ModelError(
                f"{argument} has no labels, and the data does not list {quoted(self.names)} in that order. Give a "
                "dict, a Series or a DataFrame labelled with them, so that no value goes to the wrong one."
            )
        cells = np.asarray(value, dtype=object)
        entry = f"Each entry of {argument}"
        parsed = [np.nan if cell is None and may_estimate else as_number(entry, cell) for cell in cells.flat]
        if cells.ndim == 0 and (self.alike or len(self.names) == 1 or value is None or value == 0):
            return np.full(len(self.names), parsed[0])
        return np.reshape(parsed, cells.shape)

    def _order(self, argument: str, labels: Any) -> list[int]:
        wanted = [level_key(name) for name in self.names]
        given = spelt_as([level_key(label) for label in labels], wanted)
        if sorted(given) != sorted(wanted):
            raise ModelError(
                f"{argument} must be labelled {quoted(wanted, 12)}, but has {quoted(given, 12) or 'no labels'}."
            )
        return [given.index(key) for key in wanted]

    def _require_shape(self, argument: str, values: Floats, wanted: str, *shapes: tuple[int, ...]) -> None:
        if values.shape not in shapes:
            found = " by ".join(map(str, values.shape)) or "one"
            raise ModelError(f"{argument} needs {wanted} of {quoted(self.names, 12)}, but has {found}.")
