"""The data of a fit as parts, wherever they are. The solver only asks for a pass's sums over all of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.cells import Cells
from glmcred.glm.solver.rows.passes import Runs, Totals
from glmcred.threads import on_threads

LONGEST_PART = 2**19
"""A part's weights and two of its codes then stay in the processor's last cache."""
_WORTH_A_THREAD = 2**15
_MANY_LEVELS = 2**12

P = ParamSpec("P")
T = TypeVar("T")


@dataclass
class PassCounter:
    passes: int = 0


_counter: ContextVar[PassCounter | None] = ContextVar("counter", default=None)


@contextmanager
def counting_passes() -> Iterator[PassCounter]:
    """Counts the passes that this thread asks for, over any rows."""
    counter = PassCounter()
    earlier = _counter.set(counter)
    try:
        yield counter
    finally:
        _counter.reset(earlier)


class Rows(ABC):
    """All the data of a fit: in memory, or left with an engine."""

    outline: Cells
    """A part without any rows: the names and sizes of all codes."""

    def add_up(self, sums: Callable[Concatenate[Cells, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """A pass over all parts. The caller may overwrite the result."""
        counter = _counter.get()
        if counter is not None:
            counter.passes += 1
        return self._add_up(sums, *args, **kwargs)

    @abstractmethod
    def _add_up(self, sums: Callable[Concatenate[Cells, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...

    @abstractmethod
    def changed(self, change: Callable[Concatenate[Cells, P], Cells], /, *args: P.args, **kwargs: P.kwargs) -> "Rows":
        """The rows with each part changed on its own."""

    @cached_property
    def _totals(self) -> list[float]:
        return list(map(float, self.add_up(passes.totals)))

    @property
    def volume(self) -> float:
        return self._totals[0]

    @property
    def total(self) -> float:
        return self._totals[1]

    @property
    def absolute_total(self) -> float:
        return self._totals[2]

    @cached_property
    def _by_pack(self) -> list[Totals]:
        return self.add_up(passes.totals_by_pack)

    def table_sums(self, name: str) -> Totals:
        """The volume and the total at each level of a table."""
        pack, levels = self.outline.tables[name]
        return Totals(*(sum_by(levels, sums, 0) for sums in self._by_pack[pack]))

    def level_sums(self, effect: str) -> Totals:
        """The volume and the total at each level of a random effect."""
        return Totals(*joined([self.add_up(passes.totals_by_level, effect)]).T)

    def lies_within(self, effect: str, other: str | None) -> bool:
        """Whether each of an effect's levels occurs with one level of the other only, or else in one cluster."""
        return bool(np.diff(self.add_up(passes.cross_tabulation, effect, other).indptr).max() <= 1)


class InMemory(Rows):
    """Parts that threads share out. They do not depend on the number of threads, so neither does the result."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self._parts = _cut(cells)
        """The cells, in the order of the parts."""
        self.outline = cells.at(np.arange(0))

    def _add_up(self, sums: Callable[Concatenate[Cells, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        if len(self._parts) == 1:
            return sums(self._parts[0], *args, **kwargs)
        return added(on_threads(lambda part: sums(part, *args, **kwargs), self._parts))

    def changed(
        self, change: Callable[Concatenate[Cells, P], Cells], /, *args: P.args, **kwargs: P.kwargs
    ) -> "InMemory":
        return InMemory(change(self.cells, *args, **kwargs))


def _cut(cells: Cells) -> tuple[Cells, list[Cells]]:
    """An even number of equal parts. With many levels, each part gets a run of them, and so gives short sums."""
    length = len(cells.total)
    if length < 2 * _WORTH_A_THREAD:
        return cells, [cells]
    sizes = sorted((effect.size, name) for name, effect in cells.effects.items())
    # Each part gives sums for all levels of the smaller effects, so it must be much longer than those.
    longest = max([LONGEST_PART, *(64 * size for size, _ in sizes[:-1])])
    cuts = np.linspace(0, length, 2 * math.ceil(length / (2 * longest)) + 1).astype(np.intp)
    if not sizes or sizes[-1][0] < _MANY_LEVELS:
        return cells, [cells.at(slice(start, stop)) for start, stop in pairwise(cuts)]
    _, largest = sizes[-1]
    return _cut_between_levels(cells, largest, cuts)


def _cut_between_levels(cells: Cells, name: str, cuts: Ints) -> tuple[Cells, list[Cells]]:
    """The cells in the order of an effect's levels, cut near `cuts` so that no level lies in two parts."""
    codes = cells.effects[name].codes
    if (codes[1:] < codes[:-1]).any():
        cells = cells.at(np.argsort(codes, kind="stable"))
        codes = cells.effects[name].codes
    first_levels = np.unique([0, *codes[cuts[1:-1]], cells.effects[name].size]).tolist()
    parts = []
    for first, following in pairwise(first_levels):
        start, stop = np.searchsorted(codes, [first, following])
        parts.append(replace(cells.at(slice(start, stop)), runs={name: slice(first, following)}))
    return cells, parts


def added(sums: Iterable[T]) -> T:
    return reduce(add, sums)


def add(first: Any, second: Any) -> Any:
    """Two parts' sums, entry by entry. The first may be overwritten."""
    if isinstance(first, dict):
        return first | {key: add(first[key], value) if key in first else value for key, value in second.items()}
    if isinstance(first, list | tuple):
        entries = [add(*pair) for pair in zip(first, second, strict=True)]
        return type(first)(*entries) if hasattr(first, "_fields") else type(first)(entries)
    if isinstance(first, np.ndarray):
        return np.add(first, second, out=first)
    return None if first is None else first + second


def joined(effects: Iterable[Runs]) -> Floats:
    """The runs of the effects' levels, one after the other."""
    pieces = [runs[first] for runs in effects for first in sorted(runs)]
    if not pieces:
        return np.empty(0)
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
