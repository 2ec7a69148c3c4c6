"""The data as the solver sees it: level codes, packed so that few passes over the rows are needed."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from scipy import sparse

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.data.levels import compact

PACK_SIZE = 256
_FEW_LEVELS = 12
_FEW_CELLS = 2**13

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Codes:
    """Each cell's level, from 0 to `size` - 1."""

    codes: Ints
    size: int

    def __reduce__(self) -> tuple[Any, ...]:
        """Stored in as few bytes as hold them."""
        return _widened, (self.codes.astype(np.min_scalar_type(self.size - 1)), self.size, self.codes.dtype)

    def sum(self, values: Floats | None) -> Floats:
        """The sum of the values for each level; without values, the number of its cells."""
        if values is None or self.size > _FEW_LEVELS or len(values) > _FEW_CELLS:
            return sum_by(self.codes, values, self.size)
        return self._indicators @ values

    @cached_property
    def _indicators(self) -> Floats:
        """Levels by cells. With few levels a product is four times as quick, as no addition waits for the last."""
        return np.equal.outer(np.arange(self.size, dtype=self.codes.dtype), self.codes).astype(np.float64)

    def at(self, cells: Ints | slice) -> "Codes":
        return Codes(_chosen(self.codes, cells), self.size)


def _widened(codes: Ints, size: int, dtype: Any) -> Codes:
    return Codes(codes.astype(dtype), size)


def _chosen(values: Any, cells: Ints | slice) -> Any:
    return values[cells] if isinstance(cells, slice) else values.take(cells, axis=0)


class TwoWay:
    """Sums of a weight by two codes. A sparse matrix does that in one compiled pass, with no combined code."""

    def __init__(self, rows: Codes, columns: Codes) -> None:
        # The codes are known to be in range, and SciPy's check of them takes as long as the sums.
        self._matrix = sparse.coo_array((rows.size, columns.size))
        self._matrix.coords = tuple(each.codes.astype(np.int32, copy=False) for each in (rows, columns))
        self._matrix.has_canonical_format = False
        self._dense = rows.size * columns.size <= max(min(16 * len(rows.codes), 2**23), 4 * len(rows.codes), 2**17)

    def sums(self, weight: Floats) -> Any:
        """A dense table, or a sparse one if that would be large."""
        self._matrix.data = weight
        table = self._matrix.toarray() if self._dense else self._matrix.tocsr()
        del self._matrix.data
        return table


class SortedTwoWay:
    """The same sums, for cells in the order of the first code. As they stand, those are a sparse table's entries."""

    def __init__(self, starts: Ints, columns: Codes) -> None:
        """`starts` has the first cell of each of the table's rows, and the end of the last."""
        self._cells = slice(starts[0], starts[-1])
        self._columns = columns.codes[self._cells]
        self._row_starts = starts - starts[0]
        self._shape = (len(starts) - 1, columns.size)

    def sums(self, weight: Floats) -> Any:
        return sparse.csr_array((weight[self._cells], self._columns, self._row_starts), shape=self._shape)


@dataclass(frozen=True, eq=False)
class Cells:
    """A part of the data, in memory. A cell is a row, or rows with equal codes summed."""

    total: Floats
    volume: Floats
    packs: tuple[Codes, ...] = ()
    """Composite codes, each for a few tables."""
    tables: Mapping[str, tuple[int, Ints]] = field(default_factory=dict)
    """For each table, its pack and its level at each of the pack's codes."""
    linear: Mapping[str, Floats] = field(default_factory=dict)
    """Each linear term's standardised values."""
    effects: Mapping[str, Codes] = field(default_factory=dict)
    offset: Floats | None = None
    """The prior, on the scale of the link."""
    scatter: Floats | None = None
    """Within a cell of several rows, their sum of volume * (ratio - the cell's ratio) ** 2."""
    cluster: Codes | None = None
    times: Floats | None = None
    """In a tally of totals and volumes, how many rows each pair stands for."""
    squares: Floats | None = None
    """Within a cell of several rows, with volume ** 2 as their weights: the sum of the weights, the weighted mean of
    the ratios, and their weighted squares about it. These three columns give the sum of the rows' squared scores."""
    runs: Mapping[str, slice] = field(default_factory=dict)
    """For an effect by which the data was sorted and cut, the levels that this part has to itself."""
    _kept: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Cells, tuple(getattr(self, each.name) for each in fields(self) if each.init)

    def kept(self, key: Hashable, make: Callable[[], T]) -> T:
        """What several passes need is made once, for as long as this part stays in memory."""
        if key not in self._kept:
            self._kept[key] = make()
        return cast(T, self._kept[key])

    def table(self, name: str) -> Codes:
        pack, levels = self.tables[name]
        return Codes(levels.astype(np.int32).take(self.packs[pack].codes), int(levels.max()) + 1)

    def with_tables(self, tables: Mapping[str, Codes]) -> "Cells":
        """The cells with further tables in packs of their own, which cost a model that leaves them out nothing."""
        if not tables:
            return self
        packs, places = pack(tables, len(self.total))
        moved = {name: (len(self.packs) + number, levels) for name, (number, levels) in places.items()}
        return replace(self, packs=self.packs + packs, tables={**self.tables, **moved})

    def run_of(self, effect: str) -> tuple[int, Codes]:
        """The first level that this part can have, and the effect's codes counted from there."""
        run = self.runs.get(effect)
        if run is None:
            return 0, self.effects[effect]
        codes = self.effects[effect].codes
        return run.start, self.kept(("run", effect), lambda: Codes(codes - run.start, run.stop - run.start))

    def pair(self, first: int, second: int) -> TwoWay:
        """The two-way table of two packs."""
        return self.kept((first, second), lambda: TwoWay(self.packs[first], self.packs[second]))

    def at(self, cells: Ints | slice) -> "Cells":
        def chosen(values: Floats | None) -> Any:
            return None if values is None else _chosen(values, cells)

        return Cells(
            chosen(self.total),
            chosen(self.volume),
            tuple(pack.at(cells) for pack in self.packs),
            self.tables,
            {name: chosen(values) for name, values in self.linear.items()},
            {name: effect.at(cells) for name, effect in self.effects.items()},
            chosen(self.offset),
            chosen(self.scatter),
            None if self.cluster is None else self.cluster.at(cells),
            chosen(self.times),
            chosen(self.squares),
        )

    def pooled(self, with_squares: bool = False) -> "Cells":
        """Cells with equal codes summed into one, if that is likely to pay."""
        keys = [*sorted(self.effects.values(), key=lambda effect: -effect.size), *self.packs]
        possible = math.prod(key.size for key in keys)
        # Random effects take many passes, which repay a search for the combinations that occur.
        most = 2**62 if self.effects else len(self.total)
        differ_within_codes = bool(self.linear or self.cluster) or self.offset is not None
        if differ_within_codes or possible > most:
            return self
        combined = np.zeros(len(self.total), dtype=np.int64)
        for key in keys:
            combined *= key.size
            combined += key.codes
        cell, occurring = compact(combined)
        cells = Codes(cell, len(occurring))
        member = np.empty(cells.size, dtype=np.intp)
        member[cell] = np.arange(len(cell))
        total = cells.sum(self.total)
        volume = cells.sum(self.volume)
        scatter = (self.total - self.volume * (total / volume).take(cell)) ** 2 / self.volume
        if self.scatter is not None:
            scatter += self.scatter
        squares = self._squares_by(cells) if with_squares else None
        return replace(self.at(member), total=total, volume=volume, scatter=cells.sum(scatter), squares=squares)

    def _squares_by(self, cells: Codes) -> Floats:
        """The `squares` of these single rows, once they are summed into those cells."""
        weight = cells.sum(self.volume**2)
        mean = cells.sum(self.volume * self.total) / weight
        return np.column_stack([weight, mean, cells.sum((self.total - self.volume * mean.take(cells.codes)) ** 2)])


def pack(tables: Mapping[str, Codes], rows: int) -> tuple[tuple[Codes, ...], dict[str, tuple[int, Ints]]]:
    """Composite codes for the tables, largest first into the first pack with room; there is always one pack."""
    members: list[list[str]] = [[]]
    for name in sorted(tables, key=lambda name: -tables[name].size):
        for names in members:
            if not names or math.prod(tables[other].size for other in [*names, name]) <= PACK_SIZE:
                names.append(name)
                break
        else:
            members.append([name])
    packs = []
    places = {}
    for number, names in enumerate(members):
        shape = [tables[name].size for name in names]
        codes: Ints = np.zeros(rows, dtype=np.int16 if math.prod(shape) < 2**15 else np.int32)
        for name, levels in zip(names, np.indices(shape), strict=True):
            codes *= tables[name].size
            codes += tables[name].codes
            places[name] = (number, levels.ravel())
        packs.append(Codes(codes.astype(np.int32), math.prod(shape)))
    return tuple(packs), places
