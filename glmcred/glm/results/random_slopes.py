"""The estimates of a random effect with slopes: each level's line, its uncertainty, and the lines' covariance."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints
from glmcred.data.axes import UNSEEN
from glmcred.data.status import Treatment
from glmcred.glm.blocks.block import EffectBlock, SlopeBlock
from glmcred.glm.distributions.effects import NORMAL_QUANTILE
from glmcred.glm.distributions.links import Link
from glmcred.glm.results.fixed_tables import as_relativity
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.new_levels import NewLevel
from glmcred.glm.solver.random_slopes import RandomSlopes
from glmcred.glm.solver.variances.slopes import conditional_covariances
from glmcred.tariff.core.tables import LinearTable


@dataclass(frozen=True, eq=False)
class FittedSlopes:
    """A level adds t' v to the linear predictor, where t is 1 and the standardised values of the slopes' columns."""

    blocks: tuple[SlopeBlock, ...]
    solved: RandomSlopes
    vectors: Floats
    """v, a row for each level."""
    conditional_covariances: Floats
    """For each level, that of v given the data."""
    covariance: Floats
    """That of v between the levels."""
    new_level: NewLevel | None
    """None if the covariance is 0."""

    @classmethod
    def of(cls, block: EffectBlock, statistics: FitStatistics, new_level: NewLevel | None) -> "FittedSlopes":
        iterate = statistics.iterate
        solved = iterate.problem.random_slopes
        assert solved is not None
        return cls(
            block.slopes,
            solved,
            solved.vectors(iterate.estimate.effects, block.size),
            conditional_covariances(statistics, solved),
            statistics.dispersion * solved.ratios(iterate.kappas),
            new_level,
        )

    @property
    def bases(self) -> dict[str, float]:
        """By column, a round value near its mean, at which the effect's relativities are shown."""
        return {block.scale.column: block.base for block in self.blocks}

    @property
    def readers(self) -> list[LinearTable]:
        """Flat tables on the columns, which read and check their numbers as those of any linear term are."""
        return [LinearTable(column, log=False, coefficient=0.0, base=base) for column, base in self.bases.items()]

    def t_at(self, values: Mapping[str, float]) -> Floats:
        scales = [block.scale for block in self.blocks]
        return np.array([1.0, *((values[scale.column] - scale.centre) / scale.spread for scale in scales)])

    def t_of(self, frame: pd.DataFrame, treatment: Treatment = "error") -> Floats:
        """A row for each policy."""
        moves: list[Floats] = [np.zeros(len(frame))]
        for block, reader in zip(self.blocks, self.readers, strict=True):
            moves.append(reader.distance(frame, treatment) / block.scale.spread)
        return self.t_at(self.bases) + np.column_stack(moves)

    def new_level_effect(self, t: Floats) -> float:
        return 0.0 if self.new_level is None else self.new_level.effect(self.vectors @ t)

    def effects(self, levels: Ints, t: Floats) -> Floats:
        """What the effect adds for policies of these levels, each with its row of t."""
        effects: Floats = np.einsum("ij,ij->i", self.vectors[levels], t)
        if self.new_level is not None:
            is_new = (levels == UNSEEN) | ~self.new_level.has_data[levels]
            distinct, which = np.unique(t[is_new], axis=0, return_inverse=True)
            effects[is_new] = np.array([self.new_level_effect(each) for each in distinct])[which.ravel()]
        return effects

    def covariance_in_units(self) -> pd.DataFrame:
        """The covariance of the intercept, where every column is 0, and of the slopes per unit."""
        spreads = [block.scale.spread for block in self.blocks]
        to_units = np.diag(1 / np.array([1.0, *spreads]))
        to_units[0] = self.t_at(dict.fromkeys(self.bases, 0.0))
        names = ["intercept", *self.bases]
        return pd.DataFrame(to_units @ self.covariance @ to_units.T, index=names, columns=names)

    def per_unit(self, link: Link) -> dict[str, dict[str, Floats]]:
        """By column, each level's relativity for one unit more, with its interval and its credibility."""
        tables = {}
        for place, block in enumerate(self.blocks, start=1):
            slope = self.vectors[:, place] / block.scale.spread
            variance = self.conditional_covariances[:, place, place]
            margin = NORMAL_QUANTILE * np.sqrt(variance) / block.scale.spread
            tables[block.scale.column] = {
                "relativity": as_relativity(slope, link),
                "lower": as_relativity(slope - margin, link),
                "upper": as_relativity(slope + margin, link),
                "credibility": credibility(variance, self.covariance[place, place]),
            }
        return tables


def credibility(conditional_variances: Floats, variance: float) -> Floats:
    """The share of the variance between levels that the data has removed."""
    if not variance > 0:
        return np.zeros(len(conditional_variances))
    return np.clip(1 - conditional_variances / variance, 0, 1)
