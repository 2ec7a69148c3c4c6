"""The block: the one form into which every term turns itself.

A term makes its block from a few summaries of the sample, such as a column's levels. The block holds none of the rows,
and can give the rows of any frame their codes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmcred.arrays import Bools, Floats, Ints, sum_by
from glmcred.data.axes import Axis
from glmcred.errors import ModelError, quoted
from glmcred.findings import setting
from glmcred.glm.solver.penalty import Penalty
from glmcred.tariff.core.tables import linear_values

MOST_PARAMETERS = 3_000
MOST_SHRUNK_ROWS = 6_000
TIED = -1
"""In `TableBlock.units`, a row without a parameter of its own."""
MIX = "mix"

Control: TypeAlias = bool | Literal["mix"]


class Traits(NamedTuple):
    """All that other code needs to know of a term, whatever its class."""

    kind: str
    """The word that tells it from another term on the same column."""
    control: Control = False
    """Whether the tariff leaves it out, and holds it at its base (True) or at the portfolio's mix."""
    fixed: bool = False
    """Whether some of its relativities are held."""
    monotone: str | None = None
    random: bool = False
    """Whether it is a random effect."""
    crossed: bool = False
    """Whether it is an interaction."""
    by_level: bool = False
    """Whether it reads its column as levels, and not as a number."""
    shrunk: bool = False
    """Whether its parameters are penalised, as normal variables whose variances are estimated."""
    chooses: bool = False
    """Whether it stands for other terms, which the data chooses."""
    own_variance: bool = False
    """Whether it estimates a variance between the single levels of its column, which only one term can."""
    slopes: tuple[str, ...] = ()
    """The columns on which each of its levels has a slope of its own."""


class Locating(Protocol):
    """Anything that gives each policy a position: an axis of a table, the groups of an effect, or a number."""

    def locate(self, frame: pd.DataFrame) -> NDArray[Any]: ...


@dataclass(frozen=True, eq=False)
class Contrast:
    """A table's contribution to the linear predictor is offset + basis @ parameters."""

    basis: Any
    """Levels by parameters: dense, or sparse for a two-way or shrunk table."""
    offset: Floats
    labels: list[str]
    """One for each parameter."""
    base: tuple[int, ...]
    """The position on each axis at which the relativity is 1."""
    empty: Bools
    """The levels whose relativity the data does not determine."""

    def keeping(self, parameters: Bools) -> "Contrast":
        """The contrast with only the marked parameters."""
        kept = np.flatnonzero(parameters)
        return replace(self, basis=self.basis[:, kept], labels=[self.labels[place] for place in kept])


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """A term as the solver takes it: a table of parameters, a slope or a random effect."""

    term: Any
    """The term, with the edges or the base that it has taken from the data."""

    @property
    def traits(self) -> Traits:
        traits: Traits = self.term._traits
        return traits

    @property
    @abstractmethod
    def axes(self) -> tuple[Locating, ...]: ...

    @property
    def shrunk_rows(self) -> int:
        """The most penalised parameters that the block can have."""
        return int(self.traits.shrunk)

    def codes(self, frame: pd.DataFrame) -> NDArray[Any]:
        """Each policy's row of the table; for a slope, its standardised value."""
        return self.combined([axis.locate(frame) for axis in self.axes])

    def combined(self, positions: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """The codes, from the policies' positions on each axis."""
        return positions[0]

    @abstractmethod
    def enter(self, name: str, blocks: "Blocks") -> None:
        """Enter the block among the model's tables, slopes or effects."""


@dataclass(frozen=True, eq=False)
class TableBlock(Block):
    """A table whose rows are a linear function of its parameters."""

    @property
    @abstractmethod
    def axes(self) -> tuple[Axis, ...]: ...

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def units(self) -> Ints:
        """For each row, a number that it shares with the rows of its group. A fixed row, or one on a curve, is TIED."""
        return np.full(self.size, TIED)

    @property
    def held(self) -> Mapping[int, float]:
        """The fixed relativities, by row."""
        return {}

    @property
    def groups(self) -> list[str] | None:
        """Each row's group, if the user has grouped levels."""
        return None

    @property
    def direction(self) -> int:
        """1 for increasing bands, -1 for decreasing ones, and 0 for any other table."""
        return {"increasing": 1, "decreasing": -1, None: 0}[self.traits.monotone]

    @property
    def ordered(self) -> int:
        """How many of the first rows have an order."""
        return 0

    @property
    def curved(self) -> bool:
        """Whether the rows lie on a spline."""
        return False

    @property
    def coordinates(self) -> Floats | None:
        """Each row's longitude and latitude, if the table is a map."""
        return None

    @property
    def zones(self) -> int | None:
        """The number of relativities to which the table is rounded."""
        return None

    def penalty(self, volume: Floats) -> Penalty | None:
        """The shapes whose weighted sum is the covariance of the table's parameters. Without any they are free."""
        return None

    @abstractmethod
    def contrast(self, volume: Floats) -> Contrast:
        """The parameters, given each row's volume."""

    @abstractmethod
    def guesses(self, shift: Floats, volume: Floats, multiplies: bool) -> Floats:
        """For each row, the value that it gets if it has no data.

        `shift` is what each row adds to the linear predictor, and `multiplies` is true under the log link.
        """

    def within_data(self, shift: Floats, volume: Floats, shift_of: Callable[[Any], Floats]) -> tuple[Floats, Bools]:
        """The rows' values with each curve held flat beyond the end of its data, and which rows lie beyond.

        `shift_of` gives the values of the model's own table on a side.
        """
        return shift, np.zeros(self.size, dtype=bool)

    def settled(self, base: tuple[int, ...]) -> Any:
        """The term with its edges and base written out, so that other data would give it the same rows."""
        return self.term

    def without_base(self) -> "TableBlock":
        """The block with a base of the data's choosing, for a part of the data that may lack the user's."""
        return self

    def enter(self, name: str, blocks: "Blocks") -> None:
        blocks.tables[name] = self


@dataclass(frozen=True, eq=False)
class Standardised:
    """A number as (value - centre) / spread, so that a slope is fitted alike whatever the unit of its column."""

    column: str
    log: bool
    centre: float
    spread: float

    def locate(self, frame: pd.DataFrame) -> Floats:
        values = linear_values(frame, self.column, self.log) - self.centre
        values /= self.spread
        return values


@dataclass(frozen=True, eq=False)
class SlopeBlock(Block):
    """One coefficient on a number."""

    scale: Standardised
    base: float

    @property
    def axes(self) -> tuple[Standardised]:
        return (self.scale,)

    @property
    def standardised_base(self) -> float:
        scale = self.scale
        return ((math.log(self.base) if scale.log else self.base) - scale.centre) / scale.spread

    def enter(self, name: str, blocks: "Blocks") -> None:
        blocks.slopes[name] = self


@dataclass(frozen=True, eq=False)
class EffectBlock(Block):
    """A random effect for each group, which the term's distribution draws towards the collective."""

    path: Any
    """The groups, as a `Path`; or the axis of the table that it lies within."""
    within: str | None = None
    """The table, on the same rows, that this effect is multiplied into."""
    slopes: tuple[SlopeBlock, ...] = ()
    """The numbers on which each group has a slope of its own."""

    @property
    def axes(self) -> tuple[Locating, ...]:
        return (self.path, *(slope.scale for slope in self.slopes))

    def slopes_by_name(self, name: str) -> dict[str, SlopeBlock]:
        """The slopes under names that no term can have, given the effect's own."""
        return {f"{name}\n{slope.scale.column}": slope for slope in self.slopes}

    @property
    def size(self) -> int:
        return int(self.path.size)

    def enter(self, name: str, blocks: "Blocks") -> None:
        blocks.effects[name] = self


class Blocks(dict[str, Block]):
    """A model's blocks by name, in the order of its terms, and sorted by their form."""

    def __init__(self, blocks: Mapping[str, Block]) -> None:
        super().__init__(blocks)
        self.tables: dict[str, TableBlock] = {}
        self.slopes: dict[str, SlopeBlock] = {}
        self.effects: dict[str, EffectBlock] = {}
        for name, block in blocks.items():
            block.enter(name, self)
        self._refuse_many_shrunk_rows()

    def _refuse_many_shrunk_rows(self) -> None:
        rows = sum(block.shrunk_rows for block in self.values())
        if rows <= MOST_SHRUNK_ROWS:
            return
        largest = sorted(self, key=lambda name: -self[name].shrunk_rows)[:3]
        raise ModelError(
            f"The shrunk tables would have {rows:,} rows in all; the limit is {MOST_SHRUNK_ROWS:,}. The largest "
            f"are {quoted(largest)}.",
            f"Use fewer columns, bands or interactions, or {a_random_effect()} for many levels.",
            kind="too many parameters",
        )

    def codes(self, frame: pd.DataFrame) -> dict[str, NDArray[Any]]:
        """The policies' codes in every block."""
        return {name: block.codes(frame) for name, block in {**self, **self.effects}.items()}

    def contrasts(self, volumes: Mapping[str, Floats]) -> dict[str, Contrast | None]:
        """For each table its contrast, given its rows' volumes, and None for each slope."""
        # Interactions come last, so that they are what is dropped where they repeat their sides.
        names = sorted(self, key=lambda name: self[name].traits.crossed)
        return {
            name: self.tables[name].contrast(volumes[name]) if name in self.tables else None
            for name in names
            if name in self.tables or name in self.slopes
        }

    def penalties(self, volumes: Mapping[str, Floats]) -> dict[str, Penalty]:
        """For each shrunk block, the penalty on the parameters of its contrast."""
        penalties = {}
        for name, block in self.items():
            penalty = None
            if name in self.tables:
                penalty = self.tables[name].penalty(volumes[name])
            elif block.traits.shrunk:
                penalty = Penalty((np.ones((1, 1)),), {"slope": np.ones(1)})
            if penalty is not None:
                penalties[name] = penalty
        return penalties


def unit_sums(units: Ints, values: Floats) -> Floats:
    """For each row, the sum of the values over the rows that share its parameter. A tied row stands alone."""
    units = np.where(units == TIED, len(units) + np.arange(len(units)), units)
    return sum_by(units, values, 0)[units]


def refuse_many_parameters(count: int, owner: str) -> None:
    if count > MOST_PARAMETERS:
        raise ModelError(
            f"{owner} would have {count:,} parameters; the limit is {MOST_PARAMETERS:,}.",
            f"Group levels, or use {a_random_effect()} for the largest factors.",
            kind="too many parameters",
        )


def a_random_effect() -> str:
    """A random effect, as a remedy names it in the user's notation."""
    return setting("a RandomEffect", spec='type = "random"')
