"""A fit's sample in a DuckDB relation or a Spark DataFrame.

The engine checks the rows, and answers the terms' questions with tallies. It then sums the rows into cells if those are
few enough to fetch. Otherwise the rows stay where they are, and the solver's passes visit them.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from glmcred.data.axes import Intervals
from glmcred.data.columns import numbers, require_columns, row_counts
from glmcred.data.engine.cells import above_volume, quotient, scatter, sum_into_cells, with_observations
from glmcred.data.engine.checks import witnesses
from glmcred.data.engine.source import Source, TooManyCellsError, double, in_pandas
from glmcred.errors import DataError, quoted
from glmcred.glm.blocks.block import Standardised
from glmcred.glm.blocks.sample import Distribution, Moments, Path, Sample, checked_observations, checked_prior
from glmcred.glm.design.coding import Coding
from glmcred.glm.design.description import Description
from glmcred.glm.design.engine_rows import InEngine
from glmcred.glm.distributions.families import BINOMIAL
from glmcred.glm.solver.rows.cells import Cells
from glmcred.glm.solver.rows.parts import InMemory, Rows
from glmcred.glm.terms.combining import rating_columns
from glmcred.tariff.core.tables import linear_values
from glmcred.tariff.prior import prior_source
from glmcred.tariff.rating.engine import with_prior

MOST_VALUES = 1_000_000
"""Of a number. Beyond them its distribution is summed in fine buckets, so that its quantiles are approximate."""
_MOST_FETCHED = 50_000_000
"""Values, that is cells times columns. A fit on them takes about 1.5 GB."""
_BUCKETS = 2_000
"""For each factor of e in a value."""
_LEFT_IN_PLACE = "The rows are left in the engine."


class EngineSample(Sample):
    """Each question of a term goes to a tally in memory: the total and the volume by the columns that it is about."""

    def __init__(self, model: Description, data: Any) -> None:
        super().__init__(pd.DataFrame(), np.empty(0), np.empty(0), prior_tables=prior_source(model.prior).tables)
        self._model = model
        source = Source(data)
        require_columns(source, model._columns)
        self._rates: str | None = None
        """The column of the prior's rates."""
        prior = None
        if model.prior is not None:
            source, self._rates, prior = with_prior(source, model.prior)

        # The checks in memory run on a few representative rows, each of which stands for a class of like rows.
        measures = [model.response, model.ratio, model.exposure, self._rates]
        rows = witnesses(source, measures, relations=above_volume(source, model.response, model.exposure))
        total, volume = checked_observations(rows, model._family, model.response, model.ratio, model.exposure)
        if prior is not None:
            checked_prior(prior, rows, model._family, model._link)
        self._representatives = Sample(rows, total, volume)
        self._source = with_observations(source, model.response, model.ratio, model.exposure)
        self._tallies: dict[tuple[str, ...], Sample | None] = {}
        self._buckets: dict[str, Sample] = {}

    @property
    def length(self) -> int:
        return int(row_counts(self._representatives.frame).sum())

    @property
    def rows(self) -> int:
        return int(row_counts(self._representatives.frame)[self._representatives.volume > 0].sum())

    @cached_property
    def sums(self) -> tuple[float, float]:
        if self._joint_tally is not None:
            return self._joint_tally.sums
        total, volume = self._source.totals(["sum(total)", "sum(volume)"])
        return total, volume

    @cached_property
    def _joint_tally(self) -> Sample | None:
        """One tally that answers every question, if that is small."""
        model = self._model
        measures = {model.response, model.ratio, model.exposure} - {model.cluster, *rating_columns(model._terms)}
        return self._small_tally(*(column for column in model._columns if column not in measures))

    def _tally(self, columns: Sequence[str], bands: Sequence[Intervals] = (), most: int | None = None) -> Sample:
        edges: dict[str, Sequence[float]] = {axis.column: axis.edges for axis in bands}
        exact = [column for column in columns if column not in edges]
        sums = {"total": "sum(total)", "volume": "sum(volume)"}
        frame, found = sum_into_cells(self._source, exact, edges, sums, f"Use fewer levels of {quoted(columns)}.", most)
        return Sample(frame, found["total"], found["volume"])

    def _small_tally(self, *columns: str) -> Sample | None:
        """The tally by these columns, or None if it has too many cells to fetch."""
        if columns not in self._tallies:
            self._tallies[columns] = None
            with suppress(TooManyCellsError):
                self._tallies[columns] = self._tally(columns, most=MOST_VALUES)
        return self._tallies[columns]

    def _tally_of(self, *columns: str, bands: Sequence[Intervals] = ()) -> Sample:
        """A tally that has these columns: one that is already fetched, where that will do."""
        if self._joint_tally is not None:
            return self._joint_tally
        if bands:
            return self._tally(columns, bands)
        return self._small_tally(*columns) or self._tally(columns)

    def _is_continuous(self, column: str) -> bool:
        """Whether a column has too many values to fetch each of them for its distribution."""
        return not (self._joint_tally or self._small_tally(column))

    def _numbers(self, column: str) -> Sample:
        """A column's values; or if they are too many, the least of each bucket, with its rows' volume."""
        if not self._is_continuous(column):
            return self._tally_of(column)
        if column not in self._buckets:
            least = np.fmin.reduce(numbers(witnesses(self._source, [], [column]), column, allow_missing=True))
            source = self._source.derive(x=self._source.number(column))
            # Fine both near 0 and near the least value, whatever the unit and the origin of the column.
            keys = {"sign": "sign(x)"} | {
                name: f"floor({_BUCKETS} * ln(NULLIF(abs(x - {double(origin)}), 0)))"
                for name, origin in (("size", 0.0), ("above", least))
            }
            frame, found = source.tally(keys, {"x": "min(x)", "v": "sum(volume)"})
            values = pd.DataFrame({column: found["x"]}, index=frame.index)
            self._buckets[column] = Sample(values, found["v"], found["v"])
        return self._buckets[column]

    def levels_at_a_glance(self, column: str, rows: int) -> int:
        return rows if self._is_continuous(column) else self._tally_of(column).levels_at_a_glance(column, rows)

    def levels(self, column: str, missing: bool) -> list[str]:
        return self._tally_of(column).levels(column, missing)

    def count_levels(self, column: str) -> int:
        return MOST_VALUES if self._is_continuous(column) else self._tally_of(column).count_levels(column)

    def kind(self, column: str) -> tuple[bool, bool]:
        is_number = self._source.kind(column) in ("number", "decimal")
        return (self._numbers(column) if is_number else self._tally_of(column)).kind(column)

    def places(self, column: str, coordinates: Sequence[str]) -> pd.DataFrame:
        return self._tally_of(column, *coordinates).places(column, coordinates)

    def path(self, columns: tuple[str, ...], missing: bool, bands: tuple[Intervals, ...] = ()) -> Path:
        return self._tally_of(*columns, bands=bands).path(columns, missing, bands)

    def distribution(self, column: str) -> Distribution:
        return self._numbers(column).distribution(column)

    def moments(self, column: str, log: bool) -> Moments:
        if not self._is_continuous(column):
            return self._tally_of(column).moments(column, log)
        linear_values(witnesses(self._source, [column]), column, log)
        x = f"ln({self._source.number(column)})" if log else self._source.number(column)
        mean, fractional = self._source.totals([f"sum(volume * {x}) / sum(volume)", f"count_if({x} <> floor({x}))"])
        (variance,) = self._source.totals([f"sum(volume * pow({x} - {double(mean)}, 2)) / sum(volume)"])
        return Moments(mean, float(np.sqrt(variance)), not (log or fractional))

    def coded(self, coding: Any, by_row: bool, with_squares: bool) -> tuple[Rows, Rows]:
        """The rows summed into cells in memory if those are few enough, and otherwise left in the engine."""
        exact, edges, slopes = self._columns_read(coding)
        if not by_row:
            with suppress(TooManyCellsError):
                return self._in_cells(coding, [*exact, *slopes], edges, with_squares), self._outcomes
        rows = self._in_engine(coding, exact, [*edges, *slopes])
        return rows, rows

    def _in_cells(
        self, coding: Coding, exact: Sequence[str], edges: dict[str, Sequence[float]], with_squares: bool
    ) -> Rows:
        source = self._source.derive(ratio=quotient("total", "volume"))
        sums = {"total": "sum(total)", "volume": "sum(volume)", "scatter": scatter("ratio", "volume")}
        of_squares = {
            "square": "sum(volume * volume)",
            "mean": quotient("sum(volume * total)", "sum(volume * volume)"),
            "spread": scatter("ratio", "volume * volume"),
        }
        if with_squares:
            sums |= of_squares
        most = _MOST_FETCHED // (len(exact) + len(edges) + len(sums))
        frame, found = sum_into_cells(source, exact, edges, sums, _LEFT_IN_PLACE, most)
        prior = None if self._rates is None else numbers(frame, self._rates)
        squares = np.column_stack([found[name] for name in of_squares]) if with_squares else None
        return InMemory(coding(Sample(frame, found["total"], found["volume"], prior, found["scatter"], squares)))

    def _columns_read(self, coding: Coding) -> tuple[list[str], dict[str, Sequence[float]], list[str]]:
        """The columns that count by their level; those that count by their band, with the edges; and the slopes'."""
        exact: list[str] = []
        bands: list[Intervals] = []
        slopes = [self._rates] if self._rates else []
        for axis in coding.axes:
            if isinstance(axis, Path):
                bands += axis.bands
                exact += set(axis.coded.columns) - {each.column for each in axis.bands}
            elif isinstance(axis, Intervals):
                bands.append(axis)
            elif isinstance(axis, Standardised):
                slopes.append(axis.column)
            else:
                exact.append(axis.column)
        if bands:
            checked = witnesses(self._source, [], [axis.column for axis in bands])
            for axis in bands:
                axis.locate(checked)
        edges: dict[str, Sequence[float]] = {
            column: sorted({edge for axis in bands if axis.column == column for edge in axis.edges})
            for column in sorted({axis.column for axis in bands} - {*exact, *slopes})
        }
        return sorted(set(exact)), edges, sorted(set(slopes) - set(exact))

    def _in_engine(self, coding: Coding, levels: Sequence[str], values: Sequence[str]) -> Rows:
        source = self._source
        stored_as_text = [column for column in values if source.kind(column) not in ("number", "decimal")]
        if stored_as_text:
            witnesses(source, [], stored_as_text)
        columns = {**source.levels(levels), **{column: source.number(column) for column in values}}
        selected = [f"{sql} AS k{place}" for place, sql in enumerate(columns.values())]
        frame = source.backend.select(source.frame.filter("volume > 0"), [*selected, "total", "volume"])
        coder = partial(_coded_batch, coding, list(columns), self._rates if self._rates in columns else None)
        return InEngine.of(source.backend, frame, coder)

    @cached_property
    def _outcomes(self) -> Rows:
        """Pairs of a total and a volume that have the rows' saturated likelihood, and their deviance about one rate."""
        family = self._model._family
        # For counts a volume enters only by its logarithm, and by the sum of all; a normal total does not enter at all.
        pools_volumes = family.power in (0, 1) and family is not BINOMIAL
        keys = {"total": "total" if family.power else "CAST(1 AS DOUBLE)"}
        if pools_volumes:
            typical = "exp(avg(ln(volume)))"
        else:
            keys["volume"] = "CASE WHEN total <> 0 THEN volume END"
            typical = "CASE WHEN min(total) = 0 THEN avg(volume) ELSE min(volume) END"
        sums = {"typical": typical, "whole": "sum(volume)"}
        try:
            frame, found = self._source.tally(keys, sums, where="volume > 0", too_many=_LEFT_IN_PLACE)
        except TooManyCellsError:
            return self._in_engine(Coding(self._model._link.name), [], [])
        total = frame["total"].to_numpy()
        volume = found["typical"]
        times = row_counts(frame)
        if pools_volumes and family.power:
            # Geometric means add up to less than the volume. One more row without claims holds the rest.
            rest = max(float(found["whole"].sum() - volume @ times), 0.0)
            total = np.append(total, 0.0)
            volume = np.append(volume, rest)
            times = np.append(times, 1.0)
        return InMemory(Cells(total, volume, times=times))


def _coded_batch(coding: Coding, columns: list[str], rates: str | None, batch: pa.Table) -> Cells:
    """The cells of one batch of the engine's rows. `rates` is the column of the prior's rates."""
    frame = in_pandas(batch.drop_columns(["total", "volume"]), columns)
    prior = None if rates is None else numbers(frame, rates)
    cells = coding(Sample(frame, batch["total"].to_numpy(), batch["volume"].to_numpy(), prior))
    if any(codes.codes.min(initial=0) < 0 for codes in [*cells.effects.values(), cells.cluster] if codes):
        remedy = "Store a random sample or a stream as a table first."
        raise DataError("The data changed while it was read.", remedy, kind="changing data")
    # Sums by the levels of an effect then stay in the cache.
    largest = max(cells.effects.values(), key=lambda effect: effect.size, default=None)
    return cells if largest is None else cells.at(np.argsort(largest.codes, kind="stable"))
