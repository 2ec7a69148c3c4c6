"""Frames that live in DuckDB or Spark, where the rows stay and only sums come back."""

from glmcred.data.storage import engine_of

__all__ = ["engine_of"]
