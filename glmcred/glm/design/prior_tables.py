"""What a prior's tables do on the columns whose terms are monotone or have fixed relativities.

The terms correct the prior, but what is charged is the *finished* table: the prior's times the correction. An order
binds that. So the correction gets a row wherever either changes, and the prior's relativity in each row is noted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats, Ints, divide, sum_by
from glmcred.data.axes import Axis, Intervals
from glmcred.data.status import unratable_rows
from glmcred.errors import ModelError, diverted_warnings
from glmcred.glm.blocks.block import TIED, Blocks, TableBlock
from glmcred.glm.blocks.fixed import OneWayBlock
from glmcred.glm.blocks.grids import SMOOTH_BANDS, fine_edges
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.blocks.shrunk import ShrunkBlock
from glmcred.glm.design.description import Description
from glmcred.glm.distributions.links import LOG
from glmcred.tariff.core.record import covers_of
from glmcred.tariff.core.tables import LinearTable, Table
from glmcred.tariff.prior import prior_source


@dataclass(frozen=True, eq=False)
class PriorOnColumn:
    """The prior's one-way tables on a term's column, at some of its values. Those rise, if the term has an order."""

    rows: Ints
    """For each value, its row in the term's table."""
    effects: Floats
    """Covers by values: the logarithm of the prior's relativity."""
    written_band: Ints
    """For each row of the term's table, which of the term's own bands it is a part of."""
    tables: Sequence[Table]
    """All of the prior's tables that read the column."""
    is_known: bool
    """Whether its tables are all there is to the prior. A column or a function of rates may follow any column."""

    def in_rows(self, block: TableBlock) -> tuple[Floats, Bools]:
        """The prior's effect in each ordered row, and whether it rates any value there.

        Of several covers, each step is that of the cover which leaves the correction least room.
        """
        counts = np.bincount(self.rows, minlength=block.size)[: block.ordered]
        is_rated = counts > 0
        sums = np.array([sum_by(self.rows, cover, block.size)[: block.ordered] for cover in self.effects])
        steps = np.zeros(block.ordered)
        rising = block.direction * np.diff(sums[:, is_rated] / counts[is_rated], axis=1)
        steps[np.flatnonzero(is_rated)[1:]] = block.direction * rising.min(axis=0)
        return np.cumsum(steps), is_rated

    def in_written_bands(self, block: TableBlock, volume: Floats) -> tuple[Ints, Floats]:
        """A row of each written band that the prior rates, and the prior's mean effect in that band."""
        effect, is_rated = self.in_rows(block)
        rows = np.flatnonzero(is_rated)
        _, first, band = np.unique(self.written_band[rows], return_index=True, return_inverse=True)
        mean = divide(sum_by(band, volume[rows] * effect[rows], 0), sum_by(band, volume[rows], 0))
        return rows[first], np.where(np.isnan(mean), effect[rows[first]], mean)


def with_prior_tables(model: Description, blocks: Blocks, sample: Sample) -> tuple[Blocks, dict[str, PriorOnColumn]]:
    """The blocks, each monotone one cut where the prior changes; and the prior on each constrained term's column."""
    constrained = {
        name: block
        for name, block in blocks.tables.items()
        if isinstance(block, OneWayBlock) and (block.direction or block.held)
    }
    if model.prior is None or not constrained:
        return blocks, {}
    covers, is_known = _tables_by_cover(model)
    priors = {}
    for name, block in constrained.items():
        column = block.axis.column
        one_way = [[table for table in cover if table.columns == (column,)] for cover in covers]
        tables = [table for cover in one_way for table in cover]
        values, effects = _effects_at(_values(block.axis, tables, sample), one_way)
        written_band: Ints = np.arange(block.size)
        if block.direction and isinstance(block.axis, Intervals):
            finer = _finer_axis(block.axis, values[column].to_numpy(), tables, sample)
            written_band = _rows_within(finer, block.axis)
            constrained[name] = _on_finer_axis(block, finer, written_band)
        if block.traits.shrunk:
            written_band = np.arange(constrained[name].size)
        on_column = [table for cover in covers for table in cover if column in table.columns]
        priors[name] = PriorOnColumn(constrained[name].axis.locate(values), effects, written_band, on_column, is_known)
    return Blocks({**blocks, **constrained}), priors


def tables_on_column(block: TableBlock, tables: Sequence[Table]) -> PriorOnColumn:
    """What some tables, multiplied, do on a fitted table's column. It needs no data, and cuts no band."""
    (axis,) = block.axes
    one_way = [table for table in tables if table.columns == (axis.column,)]
    values, effects = _effects_at(_values(axis, one_way, None), [one_way])
    return PriorOnColumn(axis.locate(values), effects, np.arange(block.size), one_way, is_known=True)


def _tables_by_cover(model: Description) -> tuple[list[Sequence[Table]], bool]:
    """The prior's tables, and whether they are all there is to it."""
    if model._link is not LOG:
        # Relativities of the rate are no effects on the scale of this link.
        return [[]], False
    source = prior_source(model.prior)
    try:
        with diverted_warnings():
            covers: list[Sequence[Table]] = [cover.tables for cover in covers_of(source.as_tariff())]
    except ModelError:
        return [[]], False
    has_column_of_rates = any(
        isinstance(table, LinearTable) and table.is_column_of_rates for cover in covers for table in cover
    )
    return covers, not has_column_of_rates


def _values(axis: Axis, tables: Sequence[Table], sample: Sample | None) -> pd.DataFrame:
    """Values of the column that show every relativity of the finished table."""
    column = axis.column
    if not axis.is_banded:
        return pd.DataFrame({column: axis.keys}, dtype=object)
    listed = [key for table in tables for key in table.levels_of(column) or ()]
    if listed:
        values = pd.to_numeric(pd.Series(listed), errors="coerce").dropna().to_numpy(np.float64)
        values = np.union1d(values, [] if sample is None else sample.distribution(column).values)
    elif sample is not None and any(table.is_continuous for table in tables):
        values = sample.distribution(column).values
    else:
        values = _starts(sorted({*axis.edges, *_edges_of(tables, column)}))
    return pd.DataFrame({column: np.append(values, np.nan) if axis.missing else values})


def _effects_at(values: pd.DataFrame, covers: Sequence[Sequence[Table]]) -> tuple[pd.DataFrame, Floats]:
    """Those of the values that the prior can rate, and each cover's log relativity at them."""
    effects = np.zeros((len(covers), len(values)))
    is_ratable = np.ones(len(values), dtype=bool)
    for place, tables in enumerate(covers):
        for table in tables:
            is_ratable &= ~unratable_rows(table.flags(values), len(values))
            with diverted_warnings():
                effects[place] += np.log(table.rate(values, "leave out"))
    is_ratable &= np.isfinite(effects).all(axis=0)
    return values[is_ratable], effects[:, is_ratable]


def _finer_axis(axis: Intervals, values: Floats, tables: Sequence[Table], sample: Sample) -> Intervals:
    """The axis with the prior's edges too, and with one more wherever two of the values would share a band."""
    edges = {*axis.edges, *_edges_of(tables, axis.column)}
    values = values[~np.isnan(values)]
    bands = np.searchsorted(sorted(edges), values, side="right")
    further = values[1:][bands[1:] == bands[:-1]].tolist()
    if len(further) > SMOOTH_BANDS:
        further = fine_edges(sample.distribution(axis.column), SMOOTH_BANDS)
    return replace(axis, edges=tuple(sorted(edges.union(further))))


def _on_finer_axis(block: OneWayBlock, axis: Intervals, written_band: Ints) -> OneWayBlock:
    """A smooth table gets a parameter for each new row. The parts of a free band share that band's."""
    if axis == block.axis:
        return block
    first_row = np.searchsorted(written_band, np.arange(block.size))
    base = None if block.base is None else int(first_row[block.base])
    if isinstance(block, ShrunkBlock):
        if block.base is not None and not isinstance(block.term.base, str):
            base = int(axis.band(np.array([float(block.term.base)]))[0])
        unit = np.arange(axis.size)
        return replace(block, axis=axis, unit=unit, names=axis.labels, base=base, in_order=len(axis.edges) + 1)
    return replace(
        block,
        axis=axis,
        unit=np.where(block.unit[written_band] == TIED, TIED, first_row[written_band]),
        names=[block.names[band] for band in written_band],
        fixed={row: block.fixed[band] for row, band in enumerate(written_band.tolist()) if band in block.fixed},
        base=base,
        grouped=True,
    )


def _rows_within(finer: Intervals, coarser: Intervals) -> Ints:
    """For each row of the finer axis, the row of the coarser one that holds it."""
    starts = _starts(finer.edges)
    return coarser.band(np.append(starts, np.nan) if finer.missing else starts).astype(np.intp)


def _edges_of(tables: Sequence[Table], column: str) -> list[float]:
    axes = [table.bands_of(column) for table in tables]
    return [edge for axis in axes if axis is not None for edge in axis.edges]


def _starts(edges: Sequence[float]) -> Floats:
    """A value in each band between these edges."""
    return np.array([np.nextafter(edges[0], -np.inf), *edges] if edges else [1.0])
