"""A random effect with slopes (section 7), as the solver takes it.

A level adds t' v to the linear predictor, where t is 1 and the row's standardised slope columns, and v is normal with a
full covariance. Along that covariance's eigenvectors, v has independent components (7.2). Each is then a normal effect
with a kappa of its own, whose rows count times a multiplier, and sections 2 and 3 hold as they are.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmcred.arrays import Floats
from glmcred.glm.solver.rows.lookup import Component


@dataclass(frozen=True, eq=False)
class RandomSlopes:
    effect: str
    columns: tuple[str, ...]
    """The names of the slopes' values among the cells' `linear` columns."""
    rotation: Floats
    """U: the covariance's eigenvectors, a column for each component."""

    @cached_property
    def components(self) -> dict[str, Component]:
        """By a name that no term can have."""
        components = {}
        for number, (intercept, *slopes) in enumerate(self.rotation.T.tolist()):
            by_column = dict(zip(self.columns, slopes, strict=True))
            components[f"{self.effect}\n{number}"] = Component(self.effect, intercept, by_column)
        return components

    def vectors(self, effects: Mapping[str, Floats], levels: int) -> Floats:
        """Each level's v, as a row. A component that `effects` lacks is at 0."""
        by_component = [effects[name] if name in effects else np.zeros(levels) for name in self.components]
        return np.column_stack(by_component) @ self.rotation.T

    def ratios(self, kappas: Mapping[str, float]) -> Floats:
        """Lambda of (7.1): the covariance of v over the dispersion. A component that `kappas` lacks has no variance."""
        eigenvalues = np.array([1 / kappas.get(name, np.inf) for name in self.components])
        return np.asarray(self.rotation * eigenvalues @ self.rotation.T)
