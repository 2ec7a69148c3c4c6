"""Folds of an engine's rows. Those have no order, so a row's fold must follow from its values alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glmcred.data.axes import Groups
from glmcred.data.engine.source import Source
from glmcred.data.levels import encode_path
from glmcred.errors import DataError, counted, quoted
from glmcred.selection.splits import NOT_TESTED, Split, check_split, random_split, split
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import CredibilityTable
from glmcred.tariff.rating.engine_query import check_policies, with_rate

MOST_VALUES = 20_000
"""More distinct values of a column than this are not fetched."""
_LOTS = 1_000_000
_HASHES = {"duckdb": "hash({})", "spark": "xxhash64({})"}


def with_folds(
    source: Source, folds: int | None, holdout: float | None, groups: Sequence[str], period: str | None, seed: int
) -> tuple[Source, Split]:
    """The source with a column `fold`. Periods and few groups fall into the same folds as they would in memory."""
    check_split(folds, holdout, groups, period, seed)
    columns = list(groups) if period is None else [period]
    hashed = _HASHES[source.backend.name]
    values = ", ".join(source.levels(columns).values() if columns else _whole_row(source))
    source = source.derive(identity=hashed.format(values))
    if columns and source.totals(["approx_count_distinct(identity)"])[0] <= MOST_VALUES:
        distinct = source.tally(source.levels(columns)).frame
        parts, path = split(distinct, folds, holdout, groups, period, seed), encode_path(distinct, columns)
        fold_of = np.empty(path.size)
        fold_of[path.codes] = parts.fold_of
        # A table of relativities is the way to look a value up as it is looked up in memory.
        lookup = TariffRecord((Cover(1.0, (CredibilityTable(Groups.of(path), fold_of + 2),)),))
        rated = with_rate(source, check_policies(source, lookup, "error").tariff)
        return _keeping(rated, "CAST(round(rate) AS INTEGER) - 2"), parts
    if period is not None:
        raise DataError(
            f"'{period}' has over {MOST_VALUES:,} values. On an engine, give coarser periods, such as months."
        )
    draw = f"identity, {int(seed)}"
    if groups:
        _refuse_missing(source, groups)
    else:
        # Rows that are alike are told apart by a count, whichever of them gets which number.
        source = source.derive(twin="row_number() OVER (PARTITION BY identity ORDER BY identity)")
        draw += ", twin"
    # DuckDB's hash of several values mixes them too little, so it is hashed again.
    lot, parts = hashed.format(hashed.format(draw)), random_split(np.arange(0), folds, holdout, groups)
    if holdout:
        held_out = f"abs({lot} % {_LOTS}) < {max(round(holdout * _LOTS), 1)}"
        return _keeping(source, f"CASE WHEN {held_out} THEN 0 ELSE {NOT_TESTED} END"), parts
    return _keeping(source, f"CAST(abs({lot} % {len(parts.labels)}) AS INTEGER)"), parts


def _whole_row(source: Source) -> list[str]:
    return [alias if source.backend.name == "duckdb" else f"CAST({alias} AS STRING)" for alias in source.aliases]


def _refuse_missing(source: Source, columns: Sequence[str]) -> None:
    gaps = " OR ".join(f"{source.alias(column)} IS NULL" for column in columns)
    if missing := int(source.totals([f"count(CASE WHEN {gaps} THEN 1 END)"])[0]):
        count = counted(missing, "row has", "rows have")
        raise DataError(f"{count} a missing value in {quoted(columns)}. Fill them in or remove them.")


def _keeping(source: Source, fold: str) -> Source:
    return source.on(source.backend.select(source.frame, [*source.aliases, f"{fold} AS fold"]))


def rows_where(source: Source, condition: str) -> Any:
    """Some of the rows, as the user's own kind of frame with the user's columns."""
    backend = source.backend
    return backend.renamed(backend.select(source.frame.filter(condition), source.aliases), source.columns)
