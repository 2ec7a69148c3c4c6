"""A DuckDB database that lasts for one command."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import pyarrow as pa

from glmcred.data.engine.backends import hide_progress_bar
from glmcred.errors import DataError

MEMORY_LIMIT = "1GB"
"""For data beyond memory. The pieces being read and the cells of a fit come on top."""
# Each thread needs memory of its own.
_MOST_THREADS = 4


class Database:
    """A connection, and names for the tables and views that are made on it."""

    def __init__(self, connection: Any, on_disk: bool) -> None:
        self.connection = connection
        self.on_disk = on_disk
        self._numbers = count()

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        return list(self.connection.execute(query).fetchall())

    def row(self, query: str) -> tuple[Any, ...]:
        return self.rows(query)[0]

    def arrays(self, query: str) -> dict[str, Any]:
        """The query's columns, each as a NumPy array."""
        return dict(self.connection.execute(query).fetchnumpy())

    def table(self, query: str) -> str:
        """The name of a new table with the query's rows."""
        name = f"t{next(self._numbers)}"
        self.connection.execute(f"CREATE TABLE {name} AS {query}")
        return name

    def view(self, rows: pa.Table) -> str:
        """The name under which DuckDB reads rows where they are, without a copy."""
        name = f"t{next(self._numbers)}"
        self.connection.register(name, _Stream(rows))
        return name

    def store(self, rows: pa.Table, table: str) -> str:
        """Copy the rows into `table`, or into a new table if that is ''. Returns the table's name."""
        arriving = self.view(rows)
        if table:
            self.connection.execute(f"INSERT INTO {table} BY NAME FROM {arriving}")
        else:
            table = self.table(f"FROM {arriving}")
        self.connection.unregister(arriving)
        return table


class _Stream:
    """An Arrow table as a plain stream. Given the table itself, DuckDB would load Arrow's query engine to scan it."""

    def __init__(self, rows: pa.Table) -> None:
        self._rows = rows

    def __arrow_c_schema__(self) -> Any:
        return self._rows.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        return self._rows.__arrow_c_stream__(requested_schema)


@contextmanager
def open_database(*, on_disk: bool) -> Iterator[Database]:
    """In memory one thread does all, so that sums are added in one order and every run gives the same digits."""
    import duckdb

    with tempfile.TemporaryDirectory(prefix="glmcred-") as folder:
        settings: dict[str, Any] = {
            "threads": min(os.cpu_count() or 1, _MOST_THREADS) if on_disk else 1,
            "temp_directory": str(Path(folder, "spill")),
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
        }
        if on_disk:
            settings |= {"memory_limit": MEMORY_LIMIT, "preserve_insertion_order": False}
        else:
            # DuckDB takes a view for one row, and would hash all policies. It is to hash the side written on the right.
            settings |= {"disabled_optimizers": "join_order,build_side_probe_side"}
        try:
            with duckdb.connect(str(Path(folder, "rows.duckdb")) if on_disk else ":memory:", config=settings) as opened:
                hide_progress_bar(opened)
                yield Database(opened, on_disk)
        except (duckdb.OutOfMemoryException, duckdb.IOException) as error:
            raise DataError(
                f"DuckDB has stopped: {str(error).splitlines()[0]}\nWhat does not fit in its memory goes to "
                f"'{Path(folder).parent}'. If that is full, name another folder in the environment variable TMPDIR."
            ) from None
        except (duckdb.Error, RuntimeError) as error:
            # DuckDB passes Ctrl-C on as an error of its own.
            if isinstance(error, duckdb.InterruptException) or str(error) == "Query interrupted":
                raise KeyboardInterrupt from None
            raise


def literal(text: str) -> str:
    """The text as a constant in DuckDB's SQL."""
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"
