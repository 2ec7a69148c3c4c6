"""What a tariff file may hold. The limits are far above real use, and are checked before the memory is taken."""

import re
from pathlib import Path

import numpy as np

from glmcred.errors import DataError, ModelError
from glmcred.tariff.core.keys import levels_by_column
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import CredibilityTable, LinearTable

MOST_BYTES = 500_000_000
MOST_VALUES = 50_000_000
MOST_ROWS = 5_000_000
MOST_TABLES = 2_000
MOST_COLUMNS = 20
DEEPEST = 20
LONGEST_TEXT = 30_000

_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def require_small_file(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise DataError(f"'{path}' is not a file. Give the path of a tariff file.")
    require_within(path.name, path.stat().st_size, MOST_BYTES, "bytes")


def require_within(source: str, count: int, most: int, unit: str) -> None:
    if count > most:
        raise DataError(
            f"'{source}' has {count:,} {unit}, and the limit for a tariff file is {most:,}. "
            "Check that it is the right file, or split the tariff."
        )


def require_savable(tariff: TariffRecord) -> None:
    """No file is written that could not be loaded, or that would rate a policy at 0 or infinity."""
    tables = [table for cover in tariff._covers for table in cover.tables]
    for count, most, unit in (
        (len(tables) + len(tariff._covers), MOST_TABLES, "tables and covers"),
        (sum(len(table.relativity) for table in tables), MOST_ROWS, "rows"),
        (max((len(table.columns) for table in tables), default=0), MOST_COLUMNS, "columns in one table"),
    ):
        if count > most:
            raise ModelError(f"The tariff has {count:,} {unit}, and the limit for a file is {most:,}. Split it.")
    for cover in tariff._covers:
        figures = {"the base rate or a loading": np.array([cover.base_rate, *(f for _, f in cover.loadings)])}
        for term, table in cover.named_tables.items():
            if not isinstance(table, LinearTable):
                default = table.default if isinstance(table, CredibilityTable) else 1.0
                figures[f"a relativity of '{term}'"] = np.append(table.relativity, default)
        for name, values in figures.items():
            if not (np.isfinite(values) & (values > 0)).all():
                raise ModelError(f"The tariff cannot be saved: {name} is not a number above 0. Override or cap it.")


def require_text(tariff: TariffRecord, format_name: str) -> None:
    """Only JSON can hold every string. The others would cut or change some levels, and so lose their rows."""
    levels = levels_by_column(table for cover in tariff._covers for table in cover.tables)
    names = [name for cover in tariff._covers for name in (cover.name, *dict(cover.loadings))]
    names += dict(tariff._price.fees)
    places = {f"level of '{column}'": keys for column, keys in levels.items()} | {"name": [*tariff.columns, *names]}
    for place, texts in places.items():
        for text in texts:
            if len(text) > LONGEST_TEXT or _NOT_TEXT.search(text):
                problem = f"over {LONGEST_TEXT:,} characters" if len(text) > LONGEST_TEXT else "a control character"
                raise ModelError(
                    f"The {place} {text[:40]!r} has {problem}, which {format_name} cannot hold. "
                    "Clean it in the data, or save the tariff as JSON."
                )
    if "" in tariff.columns:
        raise ModelError(f"The tariff reads a column without a name, which {format_name} cannot hold. Name it.")
