"""The few steps that DuckDB and Spark spell differently. All else is SQL that both read alike.

No step leaves a view or a table in the user's database.
"""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import pyarrow as pa

from glmcred.data.storage import plain_arrow

Kind: TypeAlias = Literal["number", "decimal", "text", "instant", "other"]
"""'decimal' numbers become doubles through their decimal form; an 'instant' has to be put in the local time."""

POLICY = "p"


class DuckDB:
    """The steps on a DuckDB relation. The class's attributes are SQL: templates and the names of functions."""

    name = "duckdb"
    exact_text = 'CAST({} AS STRING) COLLATE "binary"'
    failure = "error"
    hash = "hash"

    def kinds(self, frame: Any) -> list[Kind]:
        return [self._kind(each.id) for each in frame.types]

    def _kind(self, name: str) -> Kind:
        # The longest integers would reach Arrow as floats.
        if name in ("varchar", "enum", "uuid", "hugeint", "uhugeint", "bignum", "varint"):
            return "text"
        if name in ("float", "decimal"):
            return "decimal"
        return "number" if name in ("double", "boolean") or name.endswith(("int", "integer")) else "other"

    def renamed(self, frame: Any, names: Sequence[str]) -> Any:
        return self.select(frame, [f"#{place} AS {identifier(name)}" for place, name in enumerate(names, 1)])

    def select(self, frame: Any, columns: Sequence[str]) -> Any:
        return frame.project(", ".join(columns))

    def select_in_order(self, frame: Any, columns: Sequence[str]) -> Any:
        return self.select(frame.order("place ASC"), columns)

    def with_places(self, frame: Any) -> Any:
        """A join loses the order of the rows, unless they are numbered and `select_in_order` follows."""
        return frame.project("*, row_number() OVER () AS place")

    def group(self, frame: Any, keys: Sequence[str], sums: Sequence[str]) -> Any:
        return frame.aggregate(", ".join([*keys, *sums]), ", ".join(keys))

    def as_policies(self, frame: Any) -> Any:
        return frame.set_alias(POLICY)

    def join(self, policies: Any, origin: Any, table: pa.Table, alias: str, condition: str) -> Any:
        """A left join to a small table, which is put in the database that `origin` is in."""
        # A relation does not give its connection away, so the table travels in the query: one literal a column.
        columns = []
        for name, values in zip(table.column_names, table.columns, strict=True):
            if pa.types.is_string(values.type):
                cells = [text.encode().hex() for text in values.to_pylist()]
                decoded = "decode(unhex({}))"
            else:
                cells = list(map(repr, values.to_pylist()))
                decoded = "CAST({} AS DOUBLE)" if pa.types.is_floating(values.type) else "CAST({} AS INTEGER)"
            columns.append(decoded.format(f"unnest(string_split('{','.join(cells)}', ','))") + f" AS {name}")
        rows = self.select(origin.limit(0).aggregate("count(*)"), columns)
        return policies.join(rows.set_alias(alias), condition, how="left")

    def batches(self, frame: Any, size: int) -> pa.RecordBatchReader:
        # DuckDB has renamed the method.
        if hasattr(type(frame), "to_arrow_reader"):
            return frame.to_arrow_reader(size)
        return frame.fetch_arrow_reader(size)

    def fetch(self, frame: Any) -> pa.Table:
        reader = self.batches(frame, 1_000_000)
        return pa.concat_tables([_coded(reader.schema.empty_table()), *(_coded(pa.table(part)) for part in reader)])


class Spark:
    """The same steps on a Spark DataFrame."""

    name = "spark"
    exact_text = "CAST(CAST({} AS BINARY) AS STRING)"
    failure = "raise_error"
    hash = "xxhash64"

    def kinds(self, frame: Any) -> list[Kind]:
        kinds: dict[str, Kind] = {
            **dict.fromkeys(("boolean", "byte", "short", "integer", "long", "double"), "number"),
            **dict.fromkeys(("float", "decimal"), "decimal"),
            **dict.fromkeys(("string", "char", "varchar"), "text"),
            "timestamp": "instant",
        }
        return [kinds.get(field.dataType.typeName(), "other") for field in frame.schema.fields]

    def renamed(self, frame: Any, names: Sequence[str]) -> Any:
        return frame.toDF(*names)

    def select(self, frame: Any, columns: Sequence[str]) -> Any:
        return frame.selectExpr(*columns)

    def select_in_order(self, frame: Any, columns: Sequence[str]) -> Any:
        return self.select(frame, columns)

    def with_places(self, frame: Any) -> Any:
        """A broadcast join moves no row."""
        return frame

    def group(self, frame: Any, keys: Sequence[str], sums: Sequence[str]) -> Any:
        from pyspark.sql import functions

        return frame.groupBy(*keys).agg(*map(functions.expr, sums))

    def as_policies(self, frame: Any) -> Any:
        return frame.alias(POLICY)

    def join(self, policies: Any, origin: Any, table: pa.Table, alias: str, condition: str) -> Any:
        from pyspark.sql import functions

        rows = origin.sparkSession.createDataFrame(table).alias(alias)
        return policies.join(functions.broadcast(rows), functions.expr(condition), "left")

    def fetch(self, frame: Any) -> pa.Table:
        return _coded(frame.toArrow())


Backend: TypeAlias = DuckDB | Spark


def hide_progress_bar(connection: Any) -> None:
    """On a DuckDB connection of glmcred's own. In a notebook without ipywidgets the bar is off, and may not be set."""
    if connection.execute("SELECT current_setting('enable_progress_bar')").fetchall() == [(True,)]:
        connection.execute("SET enable_progress_bar = false")


def identifier(name: str) -> str:
    """A column's name in DuckDB's SQL."""
    return '"' + name.replace('"', '""') + '"'


def _coded(table: pa.Table) -> pa.Table:
    """The table in plain types, whatever the engine's settings, and with text as codes: many cells share a level."""
    for place, column in enumerate(table.columns):
        if not pa.types.is_dictionary(column.type):
            column = plain_arrow(column)
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            column = column.dictionary_encode()
        table = table.set_column(place, table.column_names[place], column)
    return table
