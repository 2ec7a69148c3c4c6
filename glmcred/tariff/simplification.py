"""A tariff with fewer rows, whose rates stay within a tolerance of the present ones.

In each cover the cheapest step for each row that it saves is taken again and again, for as long as the root mean square
change of a policy's log rate stays within the tolerance. The changes of different tables are not independent. With X
the indicators of the policies' rows and d the rows' changes, their mean square is d' (X' W X) d, so one pass over the
policies gives it for every step.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats, Ints
from glmcred.data.columns import as_frame, require_columns, volumes
from glmcred.data.engine import engine_of
from glmcred.errors import DataError, ModelError, as_number, counted, diverted_warnings, quoted, require_name
from glmcred.tariff.adjustments import Adjustment
from glmcred.tariff.core.coarsening import DROP, Coarsening, Reduction
from glmcred.tariff.core.cover import Cover, has_cover
from glmcred.tariff.core.record import (
    AnyTariff,
    TariffRecord,
    columns_to_fetch,
    covers_of,
    definitions_of,
    price_of,
    rated_columns,
    rated_policies,
    scaled,
    tables_of,
    with_covers,
    with_step,
)
from glmcred.tariff.core.tables import CredibilityTable, GridTable, Table
from glmcred.tariff.rating.rates import paid_by

LEEWAY = 10
"""No row moves by more than so many times the tolerance, however few policies it has."""
LEEWAY_WITHOUT_POLICIES = 2
"""The same for a level or band that no policy has, of which the policies therefore say nothing."""
_ROUNDING = 1e-12
_PIECE = 2**17

Policies = Callable[[], Iterable[tuple[pd.DataFrame, Floats]]]
"""Gives the policies in parts, each with its exposure. It is called for each pass."""


@dataclass(frozen=True)
class Simplify(Adjustment):
    policies: Policies
    tolerance: float
    kept: Mapping[str, Sequence[object]] = field(default_factory=dict)
    """Tables that must stay, by name, each with the levels that must keep their rows."""

    @property
    def title(self) -> str:
        return "Tables simplified"

    def apply(self, tariff: AnyTariff) -> AnyTariff:
        tolerance = as_number("The tolerance, a share such as 0.03 for 3%,", self.tolerance, at_least=0, at_most=1)
        covers = covers_of(tariff)
        simpler = [self._simplified(cover, tolerance) for cover in covers]
        change = _change(covers, simpler, self.policies)
        if change is None:
            raise DataError(
                "The data has no exposure under any cover, so it does not tell which rows matter.",
                "Check the rows.",
                kind="no exposure",
            )
        adjusted = with_covers(tariff, simpler)
        sentence = (
            f"Simplified the tables from {counted(row_count(tariff), 'row')} to {row_count(adjusted):,}, at a "
            f"tolerance of {100 * tolerance:g}%: the root mean square change is {change.by_premium:.1%}, and the "
            f"largest change of any policy {change.largest:+.1%}."
        )
        dropped = _dropped_tables(covers, simpler)
        if dropped:
            sentence += f" Dropped {quoted(dropped, len(dropped))}."
        return with_step(adjusted, sentence)

    def _simplified(self, cover: Cover, tolerance: float) -> Cover:
        """The cover with fewer rows and the same total. One that none of the policies has stays as it is."""
        moments = _Moments.of(cover, self.policies)
        if moments is None:
            return cover
        target = tolerance
        while True:
            simpler = _with_fewer_rows(cover, moments, tolerance, target, self.kept)
            with diverted_warnings():
                totals = _totals([cover, simpler], self.policies)
            simpler = replace(simpler, base_rate=simpler.base_rate * float(totals[0] / totals[1]))
            change = _change([cover], [simpler], self.policies)
            assert change is not None
            # The search knows the factor that keeps the total only to the second order.
            if max(change.by_premium, change.by_exposure) <= tolerance + 1e3 * _ROUNDING:
                return simpler
            target *= 0.98


def simplified(tariff: AnyTariff, data: Any, tolerance: float, exposure: str | None) -> AnyTariff:
    """`Tariff.simplify`. Each cover keeps its total, which a limit on change or a minimum could still move."""
    require_name("exposure", exposure)
    simpler = Simplify(_policies_of(data, tariff, exposure), tolerance).apply(tariff)
    rules = price_of(tariff)
    if replace(rules, fees=()):
        paid_before, _ = paid_by(tariff, data, exposure, "error")
        paid_after, _ = paid_by(simpler, data, exposure, "error")
        return scaled(simpler, rules.factor_for(paid_before(1.0), paid_after))
    return simpler


def _policies_of(data: Any, tariff: TariffRecord, exposure: str | None) -> Policies:
    """A frame in memory as it is, and one in an engine summed into cells that have one rate each."""
    if engine_of(data):
        frame, volume = _cells(data, tariff, exposure)
    else:
        frame = rated_policies(tariff, as_frame(data, columns_to_fetch(tariff, exposure)))
        volume = volumes(frame, exposure)
    return lambda: [(frame, volume)]


def row_count(tariff: TariffRecord) -> int:
    """As in `Tariff.relativities`."""
    return sum(map(_rows_of, tables_of(tariff)))


def _rows_of(table: Table) -> int:
    return len(table.relativity) + (table.groups is not None)


def _cells(data: Any, tariff: TariffRecord, exposure: str | None) -> tuple[pd.DataFrame, Floats]:
    from glmcred.data.engine.cells import sum_into_cells
    from glmcred.data.engine.checks import witnesses
    from glmcred.data.engine.source import Source
    from glmcred.tariff.rating.engine_derived import DerivedSource

    source = DerivedSource(Source(data), definitions_of(tariff))
    require_columns(source, rated_columns(tariff) if exposure is None else [*rated_columns(tariff), exposure])
    source.check()
    exact = {cover.when for cover in covers_of(tariff) if cover.when is not None}
    edges: dict[str, set[float]] = {}
    for table in tables_of(tariff):
        for column in table.columns:
            bands = table.bands_of(column)
            if bands is None:
                exact.add(column)
            else:
                edges[column] = edges.get(column, set()) | set(bands.edges)
    banded = {column: sorted(own) for column, own in edges.items() if column not in exact}
    volumes(witnesses(source, [exposure], banded), exposure)
    volume = "count(*)" if exposure is None else f"sum({source.number(exposure)})"
    frame, sums = sum_into_cells(source, sorted(exact), banded, {"volume": volume}, "Simplify on a sample of the rows.")
    return frame, sums["volume"]


def _covered(cover: Cover, policies: Policies) -> Iterator[tuple[pd.DataFrame, Floats]]:
    """The policies that have the cover and some exposure, in parts."""
    for frame, volume in policies():
        chosen = volume > 0
        if cover.when is not None:
            chosen &= has_cover(frame, cover.when)
        if chosen.all():
            yield frame, volume
        elif chosen.any():
            yield cover.policies(frame, chosen), volume[chosen]


class _Moments(NamedTuple):
    """X' W X over a cover's policies, for two kinds of weights that each add up to 1.

    X has a constant, an indicator for each row of a grid, and one column of log relativities for a table of groups.
    """

    by_premium: Any
    by_exposure: Any
    places: dict[str, Ints]
    """For each table that has rows, its columns in X."""

    @classmethod
    def of(cls, cover: Cover, policies: Policies) -> "_Moments | None":
        from scipy import sparse

        tables = {name: table for name, table in cover.named_tables.items() if not table.is_continuous}
        places: dict[str, Ints] = {}
        size = 1
        for name, table in tables.items():
            places[name] = size + np.arange(len(table.relativity) if table.axes else 1)
            size += len(places[name])
        by_premium = sparse.csr_array((size, size))
        by_exposure = sparse.csr_array((size, size))
        for frame, volume in _covered(cover, policies):
            premium = volume * replace(cover, when=None).rate(frame)
            with diverted_warnings():
                design = _design(frame, tables, places, size)
            for start in range(0, len(frame), _PIECE):
                piece = slice(start, start + _PIECE)
                rows = design[piece]
                columns = rows.T.tocsr()
                by_premium += columns @ (sparse.diags_array(premium[piece]) @ rows)
                by_exposure += columns @ (sparse.diags_array(volume[piece]) @ rows)
        if not by_premium[0, 0] > 0:
            return None
        return cls(by_premium / by_premium[0, 0], by_exposure / by_exposure[0, 0], places)


def _design(frame: pd.DataFrame, tables: Mapping[str, Table], places: Mapping[str, Ints], size: int) -> Any:
    from scipy import sparse

    width = 1 + len(tables)
    columns = np.zeros((len(frame), width), dtype=np.int32)
    values = np.ones((len(frame), width))
    for place, (name, table) in enumerate(tables.items(), 1):
        if isinstance(table, GridTable):
            columns[:, place] = places[name][table.locate(frame)]
        else:
            columns[:, place] = places[name][0]
            values[:, place] = np.log(table.rate(frame))
    starts = np.arange(0, columns.size + 1, width)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(frame), size))


class _Budget:
    """The mean square change of the policies' log rates so far, and whether a further step keeps it within a target."""

    def __init__(self, moments: _Moments, target: float) -> None:
        self._matrices = (moments.by_premium, moments.by_exposure)
        self._row_shares = np.array([matrix[[0]].toarray()[0] for matrix in self._matrices])
        self._most = (target + _ROUNDING) ** 2
        self._changes = np.zeros(moments.by_premium.shape[0])
        self._squares = np.zeros(2)

    def spend(self, places: Ints, changes: Floats) -> bool:
        """Give these columns of X those changes, if the budget allows."""
        is_new = changes != self._changes[places]
        moved = places[is_new]
        after = self._changes.copy()
        after[moved] = changes[is_new]
        step = after[moved] - self._changes[moved]
        squares = self._squares + [step @ (matrix[moved] @ (self._changes + after)) for matrix in self._matrices]
        means = self._row_shares @ after
        # The logarithm of the factor that keeps the total is about -(mean + variance / 2), by premium.
        shift = -(means[0] + (squares[0] - means[0] ** 2) / 2)
        if (squares + 2 * shift * means + shift**2).max() > self._most:
            return False
        self._changes = after
        self._squares = squares
        return True


class _GroupsOrNone:
    """A table of groups in the search, whose one step is to be dropped."""

    def __init__(self, table: CredibilityTable, mean: float, mean_square: float, leeway: float) -> None:
        self.table = table
        self.is_dropped = False
        self._cost = max(mean_square - mean**2, 0) / _rows_of(table)
        logs = np.log(np.append(table.relativity, table.default))
        self.sides = {DROP} if np.abs(logs - mean).max() <= leeway else set()

    def cheapest_step(self) -> Reduction | None:
        return Reduction(self._cost, DROP) if self.sides else None

    def changes_after(self, step: Reduction) -> Floats:
        """Its column of X holds its log relativities, all of which go."""
        return np.array([-1.0])

    def take(self, step: Reduction) -> None:
        self.is_dropped = True
        self.sides.clear()

    def result(self) -> CredibilityTable:
        return self.table


def _with_fewer_rows(
    cover: Cover, moments: _Moments, tolerance: float, target: float, kept: Mapping[str, Sequence[object]]
) -> Cover:
    """The greedy search. A step that the budget refuses ends the steps of its kind in its table."""
    searches = _searches(cover, moments, tolerance, kept)
    budget = _Budget(moments, target)
    steps = {name: search.cheapest_step() for name, search in searches.items()}
    while any(steps.values()):
        step, name = min((step, name) for name, step in steps.items() if step is not None)
        search = searches[name]
        if budget.spend(moments.places[name], search.changes_after(step)):
            search.take(step)
        else:
            search.sides.remove(step.side)
        steps[name] = search.cheapest_step()
    tables = []
    for name, table in cover.named_tables.items():
        if name not in searches:
            tables.append(table)
        elif not searches[name].is_dropped:
            tables.append(searches[name].result())
    return replace(cover, tables=tuple(tables))


def _searches(
    cover: Cover, moments: _Moments, tolerance: float, kept: Mapping[str, Sequence[object]]
) -> dict[str, Coarsening | _GroupsOrNone]:
    """A search for each table that may change."""
    shares = moments.by_premium[[0]].toarray()[0]
    one_way: list[tuple[str, ...]] = [table.columns for table in cover.tables if len(table.columns) == 1]
    with_fixed_rows = {table.name for table in cover.tables if _rows_with_status(table, "fixed").any()}
    searches: dict[str, Coarsening | _GroupsOrNone] = {}
    for name, table in cover.named_tables.items():
        # Where two tables make up one column's relativity, an order may hold for their product alone.
        if table.is_continuous or one_way.count(table.columns) > 1 or not table.relativity.all():
            continue
        premium = shares[moments.places[name]]
        if isinstance(table, GridTable):
            # A merge in a two-way table could move a relativity that the column's own table holds fixed.
            is_bound = with_fixed_rows if len(table.axes) > 1 else set()
            sides = [side for side, axis in enumerate(table.axes) if axis.is_banded and axis.column not in is_bound]
            if name not in kept:
                sides.append(DROP)
            searches[name] = Coarsening(table, premium, _leeway(table, premium, tolerance, kept.get(name, ())), sides)
        elif isinstance(table, CredibilityTable) and name not in kept:
            (place,) = moments.places[name]
            mean_square = float(moments.by_premium[place, place])
            searches[name] = _GroupsOrNone(table, float(premium[0]), mean_square, LEEWAY * tolerance + _ROUNDING)
    return searches


def _leeway(table: GridTable, premium: Floats, tolerance: float, kept_levels: Sequence[object]) -> Floats:
    """How far each row's log relativity may move. A fixed relativity is one against the base, so both stay."""
    leeway = np.full(len(premium), LEEWAY * tolerance + _ROUNDING)
    if len(table.axes) == 1:
        leeway[premium == 0] = LEEWAY_WITHOUT_POLICIES * tolerance + _ROUNDING
    is_fixed = _rows_with_status(table, "fixed")
    if is_fixed.any():
        is_fixed |= _rows_with_status(table, "base")
        is_fixed[table.base_row] = True
    leeway[is_fixed] = -1
    for level in kept_levels:
        # Another cover's table may have the level.
        with suppress(ModelError):
            leeway[table.row_of(level)] = -1
    return leeway


def _rows_with_status(table: Table, status: str) -> Bools:
    """The rows to which one of the models behind the table gave that status."""
    rows = np.zeros(len(table.relativity), dtype=bool)
    for part in table.parts:
        if "status" in part.columns:
            rows |= part.columns["status"] == status
    return rows


def _totals(covers: Sequence[Cover], policies: Policies) -> Floats:
    """The premium of each of these versions of one cover."""
    totals = np.zeros(len(covers))
    for frame, volume in _covered(covers[0], policies):
        totals += [volume @ replace(cover, when=None).rate(frame) for cover in covers]
    return totals


class _Change(NamedTuple):
    """From one sum of covers to another: root mean squares of the change in log rate, and the largest change."""

    by_premium: float
    by_exposure: float
    largest: float
    """As a share, with its sign."""


def _change(before: Sequence[Cover], after: Sequence[Cover], policies: Policies) -> _Change | None:
    """None if no policy has any of the covers."""
    weights = np.zeros(2)
    squares = np.zeros(2)
    largest = 0.0
    for frame, volume in policies():
        exposed = frame if volume.all() else frame[volume > 0]
        with diverted_warnings():
            old = np.sum([cover.rate(exposed) for cover in before], axis=0)
            new = np.sum([cover.rate(exposed) for cover in after], axis=0)
        is_covered = old > 0
        ratio = new[is_covered] / old[is_covered]
        exposure = volume[volume > 0][is_covered]
        both = np.array([exposure * old[is_covered], exposure])
        weights += both.sum(axis=1)
        squares += both @ np.log(ratio) ** 2
        largest = max(largest, ratio.min(initial=1) - 1, ratio.max(initial=1) - 1, key=abs)
    if not weights.all():
        return None
    return _Change(math.sqrt(squares[0] / weights[0]), math.sqrt(squares[1] / weights[1]), float(largest))


def _dropped_tables(before: Sequence[Cover], after: Sequence[Cover]) -> list[str]:
    names = []
    for old, new in zip(before, after, strict=True):
        prefix = f"{old.name}: " if len(before) > 1 else ""
        left = [table.columns for table in new.tables]
        names += [prefix + name for name, table in old.named_tables.items() if table.columns not in left]
    return names
