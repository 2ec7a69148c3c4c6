"""The coefficients as reported: in the units of the columns, with the intercept where every linear term is 0."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from glmcred.arrays import Floats, divide
from glmcred.glm.blocks.block import SlopeBlock
from glmcred.glm.solver.fit_statistics import FitStatistics


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The solver's own, whose linear terms are standardised."""

    _labels: list[str]
    _estimate: Floats
    _covariance: Floats
    _to_intercept: Floats
    _to_units: Floats
    _shrunk: list[slice]

    @classmethod
    def of(cls, final: FitStatistics, covariance: Floats, slopes: Mapping[str, SlopeBlock]) -> "Coefficients":
        problem, design = final.iterate.problem, final.iterate.problem.design
        to_intercept, to_units = np.eye(1, design.size)[0], np.ones(design.size)
        for name, place in design.lookup.linear.items():
            scale = slopes[name].scale
            to_intercept[place], to_units[place] = -scale.centre / scale.spread, 1 / scale.spread
        shrunk = list(problem.shrinkage.spans.values())
        return cls(design.labels, final.iterate.estimate.coefficients, covariance, to_intercept, to_units, shrunk)

    def _in_units(self, values: Floats) -> Floats:
        """Along the last axis."""
        converted = values * self._to_units
        converted[..., 0] = values @ self._to_intercept
        return converted

    def table(self) -> pd.DataFrame:
        estimate, variance = self._in_units(self._estimate), self._covariance.diagonal() * self._to_units**2
        variance[0] = self._to_intercept @ self._covariance @ self._to_intercept
        error = np.sqrt(np.maximum(variance, 0))
        p_value = 2 * special.ndtr(-abs(divide(estimate, error)))
        for span in self._shrunk:
            p_value[span] = np.nan
        return pd.DataFrame({"estimate": estimate, "std_error": error, "p_value": p_value}, index=self._index())

    def covariance(self) -> pd.DataFrame:
        return pd.DataFrame(self._in_units(self._in_units(self._covariance).T), self._index(), self._index())

    def _index(self) -> "pd.Index[str]":
        return pd.Index(self._labels, name="coefficient")
