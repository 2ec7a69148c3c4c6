"""The figures and tables of a fit, apart from what can be done with them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from glmcred.arrays import Floats
from glmcred.glm.blocks.block import Blocks
from glmcred.glm.design.description import Description
from glmcred.glm.distributions.families import FamilyChoice
from glmcred.glm.results.coefficients import Coefficients
from glmcred.glm.results.random_slopes import FittedSlopes
from glmcred.glm.results.random_tables import FittedEffect
from glmcred.glm.results.shrunk_tables import shrunk_table
from glmcred.glm.results.uncertainty import Uncertainty
from glmcred.glm.results.variance_table import VarianceRow
from glmcred.glm.solver.control import Convergence
from glmcred.glm.solver.working_model import Shrunk
from glmcred.glm.terms import Term
from glmcred.tariff.core.tables import PART_COLUMNS, GridTable, LinearTable, Table

NO_PAIRS = pd.DataFrame(columns=["first", "second", "gain", "chosen"])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates:
    """The fields of a `Fit`. The summary and the intervals are computed from these."""

    model: Any
    """The `GLM` that was fitted."""
    terms: tuple[Term, ...]
    """The model's terms, with the edges and bases that the data has settled."""
    family: FamilyChoice
    """The model's family, with its power or theta if that was estimated."""
    family_interval: tuple[float, float] | None
    rows: int
    """The number of rows with exposure."""
    df_residual: float
    deviance: float
    null_deviance: float
    dispersion: float
    log_likelihood: float
    aic: float
    bic: float
    convergence: Convergence
    _coefficients: Coefficients
    _variances: Mapping[str, VarianceRow]
    _pearson: float
    """Pearson's statistic."""
    _at_limits: int
    """How many parameters ran off to infinity, as that of a level without claims does."""
    _base: float
    """The linear predictor at every term's base."""
    _mix_effect: float
    """What the tariff adds to that, in place of the control terms that it holds at their mix."""
    _fitted: Mapping[str, GridTable | LinearTable | FittedEffect]
    """Each term's table, or its random effect, by name."""
    _shrunk_terms: Mapping[str, Shrunk]
    _ratios: Floats
    """The shapes' variances over the dispersion, as the solver takes them."""
    _kappas: Mapping[str, float]
    """Those of the random effects, or of their components, whose variance is above 0."""
    _blocks: Blocks
    _uncertainty: Uncertainty
    _pairs: pd.DataFrame = field(default_factory=lambda: NO_PAIRS)
    """The interactions that `Auto` has ranked."""
    _screened: bool = False
    """Whether the data was so wide that a number's bands depend on the other columns."""
    _notes: tuple[str, ...] = ()

    # The frames wait until they are asked for: they would be a tenth of a small fit's time.
    @cached_property
    def coefficients(self) -> pd.DataFrame:
        return self._coefficients.table()

    @cached_property
    def variance_table(self) -> pd.DataFrame:
        terms = pd.Index(list(self._variances), name="term")
        return pd.DataFrame(list(self._variances.values()), index=terms, columns=VarianceRow._fields)

    @cached_property
    def _shrunk(self) -> pd.DataFrame:
        return shrunk_table(self._shrunk_terms)

    @cached_property
    def _model(self) -> Description:
        """The model, with the terms that were fitted in place of those that were written."""
        model: Description = replace(self.model, terms=self.terms)
        return model

    @property
    def _coordinates(self) -> dict[str, Floats]:
        """For each map, the longitude and latitude of its rows."""
        coordinates = {name: block.coordinates for name, block in self._blocks.tables.items()}
        return {name: places for name, places in coordinates.items() if places is not None}

    @property
    def _slopes(self) -> dict[str, FittedSlopes]:
        """For the random effect that has slopes, if there is one."""
        effects = {name: each for name, each in self._fitted.items() if isinstance(each, FittedEffect)}
        return {name: effect.slopes for name, effect in effects.items() if effect.slopes is not None}

    @property
    def _tables(self) -> list[Table]:
        """A table for each term, with all that is known of its rows."""
        return [each.described if isinstance(each, FittedEffect) else each for each in self._fitted.values()]

    def relativities(self) -> pd.DataFrame:
        """A row for each level of each term, with its 95% interval and the experience behind it.

        Returns
        -------
        DataFrame
            `term`, `level`, `relativity`, its interval from `lower` to `upper`, a `status` such as "base" or
            "no data", and the level's `exposure` and `response`. Random effects and shrunk tables add the `observed`
            relativity, its `weight` and the `credibility`. An effect with slopes is shown at round values near their
            columns' means, and a term such as "fleet per year" has each level's relativity for one unit more.

        Notes
        -----
        Each of these statuses comes with a warning:

        - "aliased": earlier terms already say this, so it is held at 1. The rates are right, but single relativities
          are not comparable.
        - "no data": the level has no volume, like one without claims in a severity model. It gets the term's mean
          relativity, and an empty cell of an interaction what its row and column suggest.
        - "no claims": the level has exposure but no claims, so its relativity is 0 and `tariff()` refuses.
        - "all claims": every trial is an event, so the probability is 1.
        """
        frames = []
        for name, fitted in zip(self._fitted, self._tables, strict=True):
            columns = fitted.parts[0].columns
            frames.append(pd.DataFrame({"term": name, "level": fitted.labels, **columns}))
            per_unit = self._slopes[name].per_unit(self._model._link) if name in self._slopes else {}
            for column, slopes in per_unit.items():
                labels = {"term": f"{name} per {column}", "level": fitted.labels, "status": columns["status"]}
                frames.append(pd.DataFrame({**labels, **slopes}))
        table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
        return table.reindex(columns=["term", "level", *(c for c in PART_COLUMNS if c != "group" or c in table)])
