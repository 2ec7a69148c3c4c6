"""What a tariff file may hold. The limits are far above real use, and are checked before the memory is taken."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from glmcred.errors import DataError, ModelError
from glmcred.tariff.core.keys import levels_by_column
from glmcred.tariff.core.record import TariffRecord, covers_of, definitions_of, price_of, rated_columns, tables_of
from glmcred.tariff.core.tables import MOST_AXES, LinearTable

MOST_BYTES = 500_000_000
MOST_VALUES = 50_000_000
MOST_ROWS = 5_000_000
MOST_TABLES = 2_000
MOST_COLUMNS = 20
MOST_DEFINITIONS = 200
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
    tables = tables_of(tariff)
    for count, most, unit in (
        (len(tables) + len(covers_of(tariff)), MOST_TABLES, "tables and covers"),
        (sum(len(table.relativity) for table in tables), MOST_ROWS, "rows"),
        (max((len(table.columns) for table in tables), default=0), MOST_COLUMNS, "columns in one table"),
        (max((len(table.axes) for table in tables), default=0), MOST_AXES, "columns of levels or bands in one table"),
        (len(definitions_of(tariff)), MOST_DEFINITIONS, "derived columns"),
    ):
        if count > most:
            raise ModelError(f"The tariff has {count:,} {unit}, and the limit for a file is {most:,}. Split it.")
    for cover in covers_of(tariff):
        _require_positive("the base rate or a loading", [cover.base_rate, *(factor for _, factor in cover.loadings)])
        for term, table in cover.named_tables.items():
            if not isinstance(table, LinearTable):
                default = [] if table.default is None else [table.default]
                _require_positive(f"a relativity of '{term}'", np.append(table.relativity, default))


def _require_positive(name: str, figures: ArrayLike) -> None:
    if not (np.isfinite(figures) & np.greater(figures, 0)).all():
        raise ModelError(f"The tariff cannot be saved: {name} is not a number above 0. Override or cap it.")


def require_text(tariff: TariffRecord, format_name: str) -> None:
    """Only JSON can hold every string. The others would cut or change some levels, and so lose their rows."""
    names = [*tariff.columns, *rated_columns(tariff), *dict(price_of(tariff).fees)]
    names += [name for cover in covers_of(tariff) for name in (cover.name, *dict(cover.loadings))]
    places = {f"level of '{column}'": keys for column, keys in levels_by_column(tables_of(tariff)).items()}
    places["name"] = names
    places["definition"] = [expression.text for expression in definitions_of(tariff).values()]
    for place, texts in places.items():
        for text in texts:
            if len(text) > LONGEST_TEXT or _NOT_TEXT.search(text):
                problem = f"over {LONGEST_TEXT:,} characters" if len(text) > LONGEST_TEXT else "a control character"
                raise ModelError(
                    f"The {place} {text[:40]!r} has {problem}, which {format_name} cannot hold. "
                    "Clean it in the data, or save the tariff as JSON."
                )
    if "" in rated_columns(tariff):
        raise ModelError(f"The tariff reads a column without a name, which {format_name} cannot hold. Name it.")
