"""Frames that live in DuckDB or Spark, where the rows stay and only sums come back."""

from typing import Any


def engine_of(data: Any) -> str | None:
    """'duckdb' or 'spark'; None for a frame in memory. It goes by names, so that no engine is imported."""
    for kind in type(data).__mro__:
        if kind.__name__ == "DuckDBPyRelation":
            return "duckdb"
        if kind.__name__ == "DataFrame" and kind.__module__.startswith("pyspark.sql."):
            return "spark"
    return None
