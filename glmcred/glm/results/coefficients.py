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
    """The solver's coefficients and their covariance, with the linear map that turns them into the reported ones.

    The solver fits b on (x - centre) / spread. The reported slope is b / spread, and the reported intercept is the
    solver's less b * centre / spread.
    """

    _labels: list[str]
    _estimate: Floats
    _covariance: Floats
    _to_intercept: Floats
    """Each coefficient's weight in the reported intercept."""
    _to_units: Floats
    """Each coefficient's factor: 1 / spread for a slope, and otherwise 1."""
    _shrunk: list[slice]
    """The coefficients that are shrunk, and so no p-value."""

    @classmethod
    def of(cls, statistics: FitStatistics, covariance: Floats, slopes: Mapping[str, SlopeBlock]) -> "Coefficients":
        problem = statistics.iterate.problem
        design = problem.design
        to_intercept = np.zeros(design.size)
        to_intercept[0] = 1
        to_units = np.ones(design.size)
        for name, place in design.lookup.linear.items():
            scale = slopes[name].scale
            to_intercept[place] = -scale.centre / scale.spread
            to_units[place] = 1 / scale.spread
        shrunk = list(problem.shrinkage.spans.values())
        return cls(design.labels, statistics.balanced.estimate.coefficients, covariance, to_intercept, to_units, shrunk)

    def table(self) -> pd.DataFrame:
        """Each coefficient's estimate, its standard error, and the p-value of Wald's test of 0."""
        estimate = self._as_reported(self._estimate)
        variance = self._covariance.diagonal() * self._to_units**2
        variance[0] = self._to_intercept @ self._covariance @ self._to_intercept
        error = np.sqrt(np.maximum(variance, 0))
        p_value = 2 * special.ndtr(-abs(divide(estimate, error)))
        for span in self._shrunk:
            p_value[span] = np.nan
        return pd.DataFrame({"estimate": estimate, "std_error": error, "p_value": p_value}, index=self._index())

    def covariance(self) -> pd.DataFrame:
        return pd.DataFrame(self._as_reported(self._as_reported(self._covariance).T), self._index(), self._index())

    def _as_reported(self, values: Floats) -> Floats:
        """The linear map, applied along the last axis."""
        converted = values * self._to_units
        converted[..., 0] = values @ self._to_intercept
        return converted

    def _index(self) -> "pd.Index[str]":
        return pd.Index(self._labels, name="coefficient")
