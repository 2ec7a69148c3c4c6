"""Folds of an engine's rows. Those have no order, so a row's fold must follow from its values alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glmcred.data.axes import Groups
from glmcred.data.engine.source import Source
from glmcred.data.levels import CodedPath, encode_path
from glmcred.errors import DataError, counted, quoted
from glmcred.selection.splits import NOT_TESTED, Split, check_split, random_split, split
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import CredibilityTable
from glmcred.tariff.rating.engine import with_rates
from glmcred.tariff.rating.sources import source_of

MOST_VALUES = 20_000
"""More distinct values of a column than this are not fetched."""
_LOTS = 1_000_000
"""A share is held out by drawing one of so many lots for each row."""


def with_folds(
    source: Source, folds: int | None, holdout: float | None, groups: Sequence[str], period: str | None, seed: int
) -> tuple[Source, Split]:
    """The source with a column `fold`. Periods and few groups fall into the same folds as they would in memory."""
    check_split(folds, holdout, groups, period, seed)
    columns = list(groups) if period is None else [period]
    values = source.levels(columns).values() if columns else _whole_row(source)
    identified = source.derive(identity=f"{source.backend.hash}({', '.join(values)})")
    if columns and identified.totals(["approx_count_distinct(identity)"])[0] <= MOST_VALUES:
        distinct = source.tally(source.levels(columns)).frame
        parts = split(distinct, folds, holdout, groups, period, seed)
        return _with_fold_looked_up(source, encode_path(distinct, columns), parts), parts
    if period is not None:
        raise DataError(
            f"'{period}' has over {MOST_VALUES:,} values.",
            "On an engine, give coarser periods, such as months.",
            kind="too many periods",
            column=period,
        )
    if groups:
        _refuse_missing(source, groups)
    parts = random_split(np.arange(0), folds, holdout, groups)
    return _with_fold_drawn(identified, len(parts.labels), holdout, seed, by_row=not groups), parts


def _whole_row(source: Source) -> list[str]:
    return [alias if source.backend.name == "duckdb" else f"CAST({alias} AS STRING)" for alias in source.aliases]


def _with_fold_looked_up(source: Source, values: CodedPath, parts: Split) -> Source:
    """A table of relativities finds a value as it is found in memory. So each fold travels as a relativity above 0."""
    offset = 1 - NOT_TESTED
    fold_of = np.empty(values.size)
    fold_of[values.codes] = parts.fold_of
    lookup = TariffRecord((Cover(1.0, (CredibilityTable(Groups.of(values), fold_of + offset),)),))
    rated, _ = with_rates(source, source_of(lookup), "error", "shifted_fold")
    return _with_fold(rated, f"CAST(round(shifted_fold) AS INTEGER) - {offset}")


def _with_fold_drawn(source: Source, folds: int, holdout: float | None, seed: int, *, by_row: bool) -> Source:
    """The fold from a hash of the column `identity`. Unless `by_row`, rows of one identity share a fold."""
    drawn_from = f"identity, {int(seed)}"
    if by_row:
        # Rows that are alike are told apart by a count, whichever of them gets which number.
        source = source.derive(twin="row_number() OVER (PARTITION BY identity ORDER BY identity)")
        drawn_from += ", twin"
    # DuckDB's hash of several values mixes them too little, so it is hashed again.
    lot = f"{source.backend.hash}({source.backend.hash}({drawn_from}))"
    if holdout:
        held_out = f"abs({lot} % {_LOTS}) < {max(round(holdout * _LOTS), 1)}"
        return _with_fold(source, f"CASE WHEN {held_out} THEN 0 ELSE {NOT_TESTED} END")
    return _with_fold(source, f"CAST(abs({lot} % {folds}) AS INTEGER)")


def _refuse_missing(source: Source, columns: Sequence[str]) -> None:
    gaps = " OR ".join(f"{source.alias(column)} IS NULL" for column in columns)
    missing = int(source.totals([f"count(CASE WHEN {gaps} THEN 1 END)"])[0])
    if missing:
        problem = f"{counted(missing, 'row has', 'rows have')} a missing value in {quoted(columns)}."
        raise DataError(problem, "Fill them in or remove them.", kind="missing value", rows=missing)


def _with_fold(source: Source, fold: str) -> Source:
    """The user's columns and `fold`, without any that were derived on the way."""
    return source.on(source.backend.select(source.frame, [*source.aliases, f"{fold} AS fold"]))


def rows_where(source: Source, condition: str) -> Any:
    """Some of the rows, as the user's own kind of frame with the user's columns."""
    backend = source.backend
    return backend.renamed(backend.select(source.frame.filter(condition), source.aliases), source.columns)
