"""A tariff as one long CSV table, or as a file for each of its tables. docs/formats.md specifies them."""

import math
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from glmcred.data.axes import UNSEEN_LABEL
from glmcred.data.writing import guard_text
from glmcred.data.writing.drafts import write_files
from glmcred.errors import ModelError, require_choice
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.keys import Band, Key, Other, banded, distinct_names, row_keys
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import TariffRecord, covers_of, definitions_of, price_of
from glmcred.tariff.core.tables import CredibilityTable, InterpolatedTable, LinearTable, Table
from glmcred.tariff.core.versions import version_of
from glmcred.tariff.formats import csv_layout as layout
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.csv_layout import Record

_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]|^\s|\s$')
"""Every delimiter, since a spreadsheet may split at another one, and outer spaces, which readers drop."""


def write(
    tariff: TariffRecord,
    path: Path,
    delimiter: str | None = None,
    decimal: str | None = None,
    separate_tables: bool = False,
) -> None:
    delimiter, decimal = _marks(delimiter, decimal)
    limits.require_text(tariff, "CSV")
    version = version_of(tariff)
    main: list[Record] = []
    beside: dict[Path, list[Record]] = {}
    file_names = iter(_file_names(tariff, path))
    for cover in covers_of(tariff):
        main += _cover_records(cover)
        for term, table in cover.named_tables.items():
            place = {"cover": cover.name, "term": term}
            records: list[Record] = [{**place, "kind": table.kind, **row} for row in _table_records(table, version)]
            if separate_tables:
                name = next(file_names)
                beside[path.with_name(name)] = records
                main.append({**place, "kind": layout.FILE, "level": name})
            else:
                main += records
    main += _price_records(price_of(tariff))
    for column, expression in definitions_of(tariff).items():
        main.append({"term": "definition", "kind": layout.DEFINITION, "column": column, "level": expression.text})
    rows = 2 + len(main) + sum(map(len, beside.values()))
    opening: list[Record] = [{"kind": layout.VERSION, "level": str(version)}, {"kind": layout.ROWS, "level": str(rows)}]
    files = {path: opening + main, **beside}
    write_files({target: _content(target.name, records, delimiter, decimal) for target, records in files.items()})


def _marks(delimiter: str | None, decimal: str | None) -> tuple[str, str]:
    if delimiter is None:
        delimiter = ";" if decimal == "," else ","
    if decimal is None:
        decimal = "."
    require_choice("delimiter", delimiter, (",", ";", "|", "tab", "\t"))
    require_choice("decimal", decimal, (".", ","))
    if delimiter == decimal:
        raise ModelError('A comma cannot be both the delimiter and the decimal mark. Choose delimiter=";".')
    return delimiter.replace("tab", "\t"), decimal


def _file_names(tariff: TariffRecord, path: Path) -> list[str]:
    """For each table, the name of a file beside `path`."""
    covers = covers_of(tariff)
    names = [f"{cover.name} {term}" if len(covers) > 1 else term for cover in covers for term in cover.named_tables]
    # Outside a UTF-8 locale, Linux cannot name a file with every letter.
    encoding = sys.getfilesystemencoding()
    spellable = (name.encode(encoding, "replace").decode(encoding) for name in names)
    plain = (re.sub(r"\W+", "_", name).strip("_") or "table" for name in spellable)
    return [f"{path.stem}.{name}{path.suffix}" for name in distinct_names(plain, longest=50)]


def _cover_records(cover: Cover) -> Iterator[Record]:
    yield {"cover": cover.name, "term": "base rate", "kind": layout.BASE_RATE, "relativity": cover.base_rate}
    if cover.when is not None:
        yield {"cover": cover.name, "term": "when", "kind": layout.WHEN, "column": cover.when}
    for name, factor in cover.loadings:
        kind = layout.MARGIN if name in cover.margins else layout.LOADING
        yield {"cover": cover.name, "term": name, "kind": kind, "relativity": factor}


def _price_records(price: PriceRules) -> Iterator[Record]:
    for name, amount in price.fees:
        yield {"term": name, "kind": layout.FEE, "relativity": amount}
    limit = price.limit
    if limit:
        for kind, share in ((layout.LIMIT_DOWN, limit.down), (layout.LIMIT_UP, limit.up)):
            if share is not None:
                yield {"term": "limit on change", "kind": kind, "column": limit.column, "relativity": share}
    if price.minimum:
        yield {"term": "minimum", "kind": layout.MINIMUM, "relativity": price.minimum}
    if price.rounding:
        yield {"term": "rounding", "kind": layout.ROUNDING, "relativity": price.rounding}


def _table_records(table: Table, version: int) -> Iterator[Record]:
    columns = {layout.axis_headings(position).column: column for position, column in enumerate(table.columns)}
    keys: list[Record]
    if isinstance(table, LinearTable):
        yield {**columns, "from": table.base, "coefficient": table.coefficient}
        return
    if isinstance(table, InterpolatedTable):
        keys = [{"from": point} for point in table.points]
    else:
        is_banded = banded(table)
        keys = [_key_cells(key, is_banded, version) for key in row_keys(table)]
    base_row = table.base_row
    for row, (cells, relativity) in enumerate(zip(keys, table.relativity.tolist(), strict=True)):
        yield {**columns, **cells, "relativity": relativity, "status": "base" if row == base_row else ""}
    if isinstance(table, CredibilityTable):
        yield {**columns, "relativity": table.default, "status": layout.UNSEEN_STATUS[table.groups.missing]}


def _key_cells(key: Key, is_banded: Sequence[bool], version: int) -> Record:
    cells: dict[str, str | float] = {}
    for position, part in enumerate(key):
        headings = layout.axis_headings(position)
        if isinstance(part, Band):
            edges = {headings.start: part.lower, headings.end: part.upper}
            cells.update({heading: edge for heading, edge in edges.items() if math.isfinite(edge)})
        elif isinstance(part, Other):
            cells[headings.level] = UNSEEN_LABEL
        elif is_banded[position]:
            cells[headings.level] = layout.MISSING_BAND
        elif version > 1 and layout.LIKE_UNSEEN.fullmatch(part):
            cells[headings.level] = f"({part})"
        else:
            cells[headings.level] = part
    return cells


def _content(name: str, records: Sequence[Record], delimiter: str, decimal: str) -> bytes:
    used = set().union(*records)
    header = layout.headings(sum(heading.startswith("column") for heading in used))
    limits.require_within(name, len(header) * len(records), limits.MOST_VALUES, "cells")
    rows = []
    for record in records:
        # Adding 0 makes 0 of a negative zero.
        cells = {
            heading: value if isinstance(value, str) else float(value) + 0.0
            for heading, value in record.items()
            if value != ""
        }
        if cells["kind"] not in (layout.VERSION, layout.ROWS):
            cells["check"] = layout.check(cells)
        rows.append(cells)
    columns = [_written([cells.get(heading, "") for cells in rows], decimal) for heading in header]
    lines = [delimiter.join(header), *map(delimiter.join, zip(*columns, strict=True))]
    # Without the byte-order mark, Excel reads UTF-8 in the computer's own code page.
    content = "\r\n".join([*lines, ""]).encode("utf-8-sig")
    limits.require_within(name, len(content), limits.MOST_BYTES, "bytes")
    return content


def _written(values: Sequence[str | float], decimal: str) -> list[str]:
    """A column's cells. Every row of a table repeats its names, so each value is spelt once."""
    spellings = {value: _spelling(value, decimal) for value in set(values)}
    return list(map(spellings.__getitem__, values))


def _spelling(value: str | float, decimal: str) -> str:
    if not isinstance(value, str):
        return repr(value).removesuffix(".0").replace(".", decimal)
    if value.isalnum():
        return value
    text = guard_text(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
