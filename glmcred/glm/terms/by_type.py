"""The terms of a formula, whose kind depends on the data: a number is linear, and text is a factor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glmcred.data.axes import Intervals
from glmcred.data.levels import natural_order
from glmcred.errors import ModelError
from glmcred.glm.blocks.block import TIED, Block, Traits
from glmcred.glm.blocks.fixed import MOST_LEVELS, LineBlock
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.terms.factor import Factor
from glmcred.glm.terms.interaction import Interaction
from glmcred.glm.terms.linear import Linear
from glmcred.glm.terms.term import BlockBuilder, OnColumn, OneWay, Term

_FAR = 50
"""In standard deviations of a number: how far its mean may lie from 0 before its line is centred."""


@dataclass(frozen=True)
class Column(OnColumn):
    """A plain name in a formula. As a factor it has its first level as its base, as in R and statsmodels."""

    categorical: bool = False

    @property
    def _traits(self) -> Traits:
        return Traits("factor" if self.categorical else "column", by_level=True)

    def _expanded(self, terms: Sequence[Term], sample: Sample) -> tuple[Term]:
        is_number = sample.kind(self.column)[0]
        if is_number and not self.categorical:
            return (Linear(self.column),)
        keys = sample.levels(self.column, False)
        has_own_order = is_number or keys != sorted(keys, key=natural_order)
        return (Factor(self.column, base=keys[0] if has_own_order else min(keys)),)

    def _block(self, builder: BlockBuilder) -> Block:
        return self._expanded(builder.terms, builder.sample)[0]._block(builder)


@dataclass(frozen=True)
class Product(Term):
    """The formula's `a:b`. It becomes an interaction, which is shrunk if a side is."""

    a: OnColumn
    b: OnColumn

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.a.column, self.b.column

    @property
    def _traits(self) -> Traits:
        return Traits("interaction", crossed=True, shrunk=self.a._traits.shrunk or self.b._traits.shrunk)

    def _on_one_column(self, terms: Sequence[Term]) -> tuple[Term, ...]:
        return self.a, self.b

    def _rests_on(self, other: Term, terms: Sequence[Term]) -> str:
        return f"part of '{self.name}'" if other in (self.a, self.b) else ""

    def _expanded(self, terms: Sequence[Term], sample: Sample) -> tuple[Term]:
        a = self._side(self.a, self.b, terms, sample)
        b = self._side(self.b, self.a, terms, sample)
        return (Interaction(a, b, shrink=self._traits.shrunk),)

    def _block(self, builder: BlockBuilder) -> Block:
        return self._expanded(builder.terms, builder.sample)[0]._block(builder)

    def _side(self, side: OnColumn, other: OnColumn, terms: Sequence[Term], sample: Sample) -> OneWay:
        (term,) = side._expanded(terms, sample)
        if isinstance(term, OneWay):
            return term
        if other not in terms:
            raise ModelError(
                f"The table '{self.name}' gives '{other.column}' an effect of its own beside the slopes. Say so with "
                f"{self.a.column} * {self.b.column}."
            )
        return LinearSide(side.column, log=term._traits.kind == "log")


@dataclass(frozen=True)
class LinearSide(OneWay):
    """A number as the side of an interaction: a row for each of its values, on a straight line."""

    log: bool = False

    @property
    def _traits(self) -> Traits:
        return Traits("line")

    def _block(self, builder: BlockBuilder) -> LineBlock:
        values = builder.sample.distribution(self.column).values
        mean, deviation, _ = builder.sample.moments(self.column, self.log)
        if len(values) > MOST_LEVELS:
            raise ModelError(
                f"An interaction is a table, so it can cross a number of at most {MOST_LEVELS:,} distinct values, but "
                f"'{self.column}' has {len(values):,}. Write bands({self.column}, ...) or s({self.column}) there."
            )
        if np.ptp(values) < MOST_LEVELS / 4 and (values == np.rint(values)).all():
            # Whole numbers that the data happens to lack are then exact too.
            values = np.arange(values[0], values[-1] + 1)
        axis = Intervals(self.column, tuple(values[1:].tolist()))
        # From 0, as in R and statsmodels, unless that is so far off that the slope could not be told from the level.
        line = np.log(values) if self.log else values
        if abs(mean) > _FAR * deviation:
            line = line - mean
        return LineBlock(self, axis, np.full(axis.size, TIED), axis.labels, curves=line[:, None])
