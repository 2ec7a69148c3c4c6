"""The factors by which a tariff is monitored, and the exposure that its own record has for their levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.data.axes import Intervals
from glmcred.review.validation.segments import MOST_LEVELS, Segments, edges_for, segment
from glmcred.tariff.core.tables import Table

_BANDS_OF_A_CURVE = 10


@dataclass(frozen=True, eq=False)
class MonitoredFactor:
    """One column, cut in the same way in every part of the data."""

    column: str
    tables: Sequence[Table]
    edges: tuple[float, ...] | None
    """None if it is cut into its levels."""
    recorded: "pd.Series[float] | None"
    """By label, the exposure that the tariff was fitted on, if it has a record of that."""

    def segments(self, policies: pd.DataFrame, volume: Floats) -> Segments:
        return segment(policies, self.column, volume, self.tables, self.edges)


def monitored_factors(
    tables: Sequence[Table], sample: pd.DataFrame, volume: Floats, *, per_claim: bool = False
) -> list[MonitoredFactor]:
    """A factor for each column of the tables. Only a number without recorded bands takes its edges from `sample`."""
    factors = []
    for column in dict.fromkeys(column for table in tables for column in table.columns):
        reading = sorted((table for table in tables if column in table.columns), key=lambda table: len(table.columns))
        records = (_record(table, column, per_claim) for table in reading)
        edges, recorded = next(filter(None, records), (None, None))
        if recorded is None:
            edges = edges_for(sample, column, volume, tables)
        # A table of levels keeps a number from being cut into bands.
        own = reading if edges is not None else [table for table in reading if not table.reads_number(column)]
        factors.append(MonitoredFactor(column, own or reading, edges, recorded))
    return factors


def _record(table: Table, column: str, per_claim: bool) -> "tuple[tuple[float, ...] | None, pd.Series[float]] | None":
    """The edges by which to monitor the column, if it is banded, and the exposure that the table records for it."""
    # Severity's exposure is a number of claims. Of several parts, the last is the latest fit's.
    parts = [part for part in table.parts if "exposure" in part.columns and ("severity" in part.name) == per_claim]
    if not parts:
        return None
    exposure = parts[-1].columns["exposure"]
    if table.groups is not None:
        return (None, pd.Series(np.nan_to_num(exposure), table.labels)) if table.name == column else None
    if not table.axes or table.is_continuous:
        return None
    place = table.columns.index(column)
    axis = table.axes[place]
    by_row = np.moveaxis(exposure.reshape([each.size for each in table.axes]), place, 0).reshape(axis.size, -1)
    totals = np.nansum(by_row, axis=1)
    if not isinstance(axis, Intervals):
        return None, pd.Series(totals, axis.labels)
    # A band that another model has split has its exposure on its first row.
    return _in_few_bands(axis, totals, starts_band=~np.isnan(by_row).all(axis=1))


def _in_few_bands(axis: Intervals, totals: Floats, starts_band: Bools) -> "tuple[tuple[float, ...], pd.Series[float]]":
    """The recorded bands, or if those are many, about ten of equal exposure that are made of them."""
    count = len(axis.edges) + 1
    starts = 1 + np.flatnonzero(starts_band[1:count])
    if len(starts) >= MOST_LEVELS:
        share_below = np.cumsum(totals[:count])[starts - 1] / totals[:count].sum()
        wanted = np.arange(1, _BANDS_OF_A_CURVE) / _BANDS_OF_A_CURVE
        starts = np.unique(starts[abs(share_below - wanted[:, None]).argmin(axis=1)])
    bands = Intervals(axis.column, tuple(axis.edges[start - 1] for start in starts), missing=True)
    exposure = np.append(np.add.reduceat(totals[:count], [0, *starts]), totals[count:].sum())
    return bands.edges, pd.Series(exposure, bands.labels)


def mix_table(factor: MonitoredFactor, exposure: "pd.Series[float]") -> pd.DataFrame | None:
    """Each level's share of the exposure in the tariff's record, `then`, and in the later policies, `now`."""
    if factor.recorded is None or not factor.recorded.sum() > 0:
        return None
    shares = pd.concat({"then": factor.recorded / factor.recorded.sum(), "now": exposure / exposure.sum()}, axis=1)
    shares = shares.fillna(0.0).rename_axis("level")
    return shares[shares.sum(axis=1) > 0]
