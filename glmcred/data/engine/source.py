"""An engine's frame: its columns as SQL, and its rows summed by keys."""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.columns import TALLY, require_columns
from glmcred.data.engine import engine_of
from glmcred.data.engine.backends import Backend, DuckDB, Kind, Spark
from glmcred.errors import DataError

MOST_CELLS = 10_000_000


class TooManyCellsError(DataError):
    """A tally would be too large to fetch."""


class Tally(NamedTuple):
    """Rows summed into cells."""

    frame: pd.DataFrame
    """The keys. Its index holds each cell's number of rows, so that the checks in memory count those."""
    sums: Mapping[str, Floats]


class Source:
    """A DuckDB relation or a Spark DataFrame, and the SQL that reads its columns.

    In `frame` the user's columns are called c0, c1 and so on, so that no name of theirs ever enters the SQL.
    """

    def __init__(self, data: Any) -> None:
        self.backend: Backend = DuckDB() if engine_of(data) == "duckdb" else Spark()
        self.columns: list[str] = list(data.columns)
        self.aliases = [f"c{place}" for place in range(len(self.columns))]
        self.frame = self.backend.renamed(data, self.aliases)
        self._kinds = self.backend.kinds(data)
        self._rows_seen: list[int] = []
        """The number of rows that each pass found. The sources derived from this one share the list."""

    def alias(self, column: str) -> str:
        require_columns(self, [column])
        return self.aliases[self.columns.index(column)]

    def kind(self, column: str) -> Kind:
        require_columns(self, [column])
        return self._kinds[self.columns.index(column)]

    def level(self, column: str) -> str:
        """SQL for a column's value, to group by. Values that are one level, as '1' and '1.0', are merged later."""
        forms = {"text": self.backend.exact_text, "instant": "CAST({} AS TIMESTAMP_NTZ)"}
        return forms.get(self.kind(column), "{}").format(self.alias(column))

    def levels(self, columns: Iterable[str]) -> dict[str, str]:
        return {column: self.level(column) for column in columns}

    def number(self, column: str) -> str:
        """SQL for a column as a double, which is NULL for NaN and for what is no number."""
        value = self.alias(column)
        kind = self.kind(column)
        text = f"CAST({value} AS STRING)"
        if kind == "text":
            # The engines would read '1_2' or '1d' as a number.
            return f"CASE WHEN translate({text}, '0123456789+-.eE ', '') = '' THEN TRY_CAST({text} AS DOUBLE) END"
        if kind in ("number", "decimal"):
            return f"NULLIF(CAST({value if kind == 'number' else text} AS DOUBLE), {double(np.nan)})"
        return "CAST(NULL AS DOUBLE)"

    def on(self, frame: Any) -> "Source":
        """This source on another frame, which has the same rows and columns, and maybe further columns."""
        other = copy(self)
        other.frame = frame
        return other

    def where(self, condition: str) -> "Source":
        """The source with only the rows that meet an SQL condition."""
        other = self.on(self.frame.filter(condition))
        other._rows_seen = []
        return other

    def derive(self, **expressions: str) -> "Source":
        """The source with further columns, for later SQL to name."""
        added = [f"{sql} AS {name}" for name, sql in expressions.items()]
        return self.on(self.backend.select(self.frame, ["*", *added]))

    def with_number(self, name: str, alias: str) -> tuple["Source", str]:
        """A derived column as if it were the user's: the source, and the name that it has there."""
        while name in self.columns:
            name += "_"
        other = copy(self)
        other.columns = [*self.columns, name]
        other.aliases = [*self.aliases, alias]
        other._kinds = [*self._kinds, "number"]
        return other, name

    def tally(
        self,
        keys: Mapping[str, str],
        sums: Mapping[str, str] | None = None,
        *,
        where: str | None = None,
        too_many: str | None = None,
        most: int | None = None,
    ) -> Tally:
        """The rows summed into cells. `keys` and `sums` are SQL, by the name that each gets.

        More than about `most`, or than MOST_CELLS, are refused with the remedy `too_many`. Without a remedy, only
        MOST_CELLS are fetched.
        """
        backend = self.backend
        sums = sums or {}
        names = [f"k{place}" for place in range(len(keys))]
        frame = self.derive(**dict(zip(names, keys.values(), strict=True))).frame
        frame = frame if where is None else frame.filter(where)
        most = min(most or MOST_CELLS, MOST_CELLS)
        if too_many and keys and max(self._rows_seen, default=math.inf) > most:
            self._refuse_many(frame, names, most, too_many)
        totals = [f"CAST({sql} AS DOUBLE) AS s{place}" for place, sql in enumerate(sums.values())]
        cells = backend.group(frame, names, ["count(*) AS n", *totals])
        table = backend.fetch(cells if too_many else cells.limit(MOST_CELLS))
        counts = table["n"].to_numpy()
        if where is None and len(counts) < MOST_CELLS:
            self._note_rows(int(counts.sum()))
        found = {name: table[f"s{place}"].to_numpy() for place, name in enumerate(sums)}
        labels = in_pandas(table.select(names), list(keys))
        labels.index = pd.Index(counts, name=TALLY)
        return Tally(labels, found)

    def totals(self, sums: Sequence[str]) -> list[float]:
        """Aggregates of all rows."""
        found = self.tally({}, {str(place): sql for place, sql in enumerate(sums)}).sums
        return [float(values[0]) for values in found.values()]

    def _refuse_many(self, frame: Any, keys: Sequence[str], most: int, remedy: str) -> None:
        """Refuse more than `most` cells, by an estimate: an exact count would take as much memory as the cells."""
        estimate = f"approx_count_distinct({self.backend.hash}({', '.join(keys)})) AS cells"
        count = self.backend.fetch(self.backend.group(frame, [], [estimate]))["cells"][0].as_py()
        if count > most:
            rounded = float(f"{count:.1g}")
            problem = f"The rows make about {rounded:,.0f} cells; at most {most:,} are fetched from an engine."
            raise TooManyCellsError(problem, remedy, kind="too many cells")

    def _note_rows(self, rows: int) -> None:
        self._rows_seen.append(rows)
        first = self._rows_seen[0]
        if rows != first:
            raise DataError(
                f"The data had {first:,} rows on one pass and {rows:,} on the next. It is read several times, so "
                "store a random sample or a stream as a table first."
            )


def in_pandas(table: Any, columns: Sequence[str]) -> pd.DataFrame:
    """Levels from an engine's Arrow table. Whole numbers with gaps do not become floats, which would lose digits."""
    frame: pd.DataFrame = table.to_pandas(integer_object_nulls=True, split_blocks=True, strings_to_categorical=True)
    frame.columns = pd.Index(columns)
    return frame


def double(value: float) -> str:
    """SQL for exactly this double. A plain literal would be read as a decimal."""
    names = {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}
    digits = repr(float(value))
    return f"CAST('{names.get(digits, digits)}' AS DOUBLE)"
