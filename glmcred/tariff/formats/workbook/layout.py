"""What stands where in the workbook. Writing and reading share it, so it is part of the format's version."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from glmcred.data.axes import UNSEEN_LABEL
from glmcred.data.levels import MISSING
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.keys import KeyPart, Other, banded, distinct_names, levels_by_column, stand_in
from glmcred.tariff.core.listing import named_parts
from glmcred.tariff.core.record import TariffRecord, covers_of, price_of, tables_of
from glmcred.tariff.core.tables import LinearTable, Table

# The sheets.
SUMMARY = "Summary"
CALCULATOR = "Calculator"
LISTS = "Lists"
RECORD = "Record"

# On a table's sheet. Rows and columns count from 0.
RELATIVITY = "Relativity"
STATUS = "Status"
BASE_VALUE = "Base value"
COEFFICIENT = "Coefficient"
UNLISTED = "Any group not listed"
OPEN_END = "no limit"
UNLISTED_ROW = 2
HEADER_ROW = 3

# On the summary.
FIGURES = "Base rate and loadings"
TABLES = "Tables"
DEFINITIONS = "Derived columns"
VALUE = "Value"
LOWEST = "Lowest"
HIGHEST = "Highest"
FIRST_FIGURE_ROW = 4
LOWEST_COLUMN = 4

SHEET_ROWS = 1_048_576
PriceKind: TypeAlias = Literal["fee", "down", "up", "minimum", "rounding"]

# Excel keeps the name History for itself.
_RESERVED = (SUMMARY, CALCULATOR, LISTS, RECORD, "History")
_PART_HEADINGS = {
    "relativity": "relativity",
    "lower": "lower bound",
    "upper": "upper bound",
    "credibility": "credibility",
    "exposure": "exposure",
    "response": "response",
    "weight": "weight",
    "observed": "observed",
    "group": "group",
    "status": "note",
}
_VOLUME_HEADINGS = {
    ("frequency", "exposure"): "Exposure",
    ("frequency", "response"): "Claims",
    ("severity", "exposure"): "Severity claims",
    ("severity", "response"): "Claim amount",
    ("pure premium", "exposure"): "Exposure",
    ("pure premium", "response"): "Claim amount",
}


class Informative(NamedTuple):
    """A column that shows what a model said of each row. No rate is read from it."""

    heading: str
    name: str
    values: list[Any]


@dataclass(frozen=True, eq=False)
class TableSheet:
    """A table's sheet. The two labels stand for missing values and unseen levels, and differ from every level."""

    name: str
    title: str
    cover: Cover
    term: str
    table: Table
    missing_label: str
    unseen_label: str

    @cached_property
    def key_headings(self) -> list[list[str]]:
        """For each of the table's columns, the heading of its level, or those of its two edges."""
        if isinstance(self.table, LinearTable):
            return [[BASE_VALUE]]
        wanted = []
        for column, is_banded in zip(self.table.columns, banded(self.table), strict=True):
            name = " ".join(column.split()) or "level"
            wanted.append([f"{name} from", f"{name} below"] if is_banded else [name])
        return _distinct_within(wanted, [RELATIVITY, STATUS])

    @cached_property
    def headings(self) -> list[str]:
        """The columns that are read back."""
        headings = [heading for each in self.key_headings for heading in each]
        headings.append(COEFFICIENT if isinstance(self.table, LinearTable) else RELATIVITY)
        return headings if self.table.base_row is None else [*headings, STATUS]

    @property
    def figure_column(self) -> int:
        return sum(map(len, self.key_headings))

    @cached_property
    def informative(self) -> list[Informative]:
        columns = []
        for title, part in named_parts(self.table).items():
            for name, words in _PART_HEADINGS.items():
                values = _shown(part.columns[name]) if name in part.columns else []
                if any(value not in ("", "base") for value in values):
                    heading = _VOLUME_HEADINGS.get((title, name), " ".join(f"{title} {words}".split()).capitalize())
                    columns.append(Informative(heading, name, values))
        columns.sort(key=lambda column: column.heading not in ("Exposure", "Claims", "Claim amount"))
        headings = distinct_names((column.heading for column in columns), self.headings)
        return [column._replace(heading=heading) for column, heading in zip(columns, headings, strict=True)]

    def key_cell(self, part: KeyPart, edge: int) -> str | float:
        """A banded column has two cells, of which `edge` 0 is the lower."""
        if isinstance(part, str):
            return self.missing_label if part == MISSING else part
        if isinstance(part, Other):
            return self.unseen_label
        return part[edge] if math.isfinite(part[edge]) else OPEN_END


def _distinct_within(groups: Sequence[Sequence[str]], reserved: Iterable[str] = ()) -> list[list[str]]:
    """The same groups of names, with no name twice among them all."""
    distinct = iter(distinct_names((name for names in groups for name in names), reserved))
    return [[next(distinct) for _ in names] for names in groups]


def _shown(values: NDArray[Any]) -> list[str | float]:
    """A cell has no NaN and no infinity."""
    cells: list[str | float] = values.tolist()
    if values.dtype.kind == "f":
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            cells[row] = "" if np.isnan(values[row]) else OPEN_END
    return cells


def missing_label(tariff: TariffRecord) -> str:
    return _stand_in("(missing)", tariff)


def _stand_in(label: str, tariff: TariffRecord) -> str:
    return stand_in(label, {key for keys in levels_by_column(tables_of(tariff)).values() for key in keys})


def table_sheets(tariff: TariffRecord) -> list[TableSheet]:
    covers = covers_of(tariff)
    tables = [(cover, term, table) for cover in covers for term, table in cover.named_tables.items()]
    titles = [f"{cover.name} - {term}" if len(covers) > 1 else term for cover, term, _ in tables]
    names = distinct_names(map(_legal, titles), _RESERVED, longest=31)
    missing = missing_label(tariff)
    unseen = _stand_in(UNSEEN_LABEL, tariff)
    return [
        TableSheet(name, title, cover, term, table, missing, unseen)
        for name, title, (cover, term, table) in zip(names, titles, tables, strict=True)
    ]


def appended_names(titles: Iterable[str], sheets: Sequence[TableSheet]) -> list[str]:
    """Names for further sheets, which give way to the tariff's own."""
    return distinct_names(map(_legal, titles), [*_RESERVED, *(sheet.name for sheet in sheets)], longest=31)


def _legal(title: str) -> str:
    """A name that Excel allows for a sheet, and that holds nothing which it would read as an escape."""
    words = re.sub(r"[^\w().-]|[\U00010000-\U0010ffff]", " ", title.replace(":", " x ").replace("(", " (")).split()
    return re.sub(r"_(?=x[0-9A-Fa-f]{4})", " ", " ".join(words))[:31].strip() or "table"


def loading_label(cover: Cover, name: str) -> str:
    return f"{cover.role_of(name)}: {name}"


class PriceFigure(NamedTuple):
    """A row of the summary, with its figure in the second column."""

    kind: PriceKind
    label: str
    value: float
    row: int


def price_figures(tariff: TariffRecord) -> list[PriceFigure]:
    """The figures of the price rules, which follow those of the covers."""
    price = price_of(tariff)
    figures: list[tuple[PriceKind, str, float | None]] = [("fee", f"Fee: {name}", fee) for name, fee in price.fees]
    if price.limit:
        figures.append(("down", f"Largest fall from {price.limit.column}", price.limit.down))
        figures.append(("up", f"Largest rise from {price.limit.column}", price.limit.up))
    figures.append(("minimum", "Minimum rate", price.minimum))
    figures.append(("rounding", "Rounded to a multiple of", price.rounding))
    given = [(kind, label, value) for kind, label, value in figures if value is not None]
    taken = [label for labels in figure_labels(covers_of(tariff)) for label in labels]
    labels = distinct_names((" ".join(label.split()) for _, label, _ in given), taken)
    first_row = FIRST_FIGURE_ROW + sum(map(_rows_of, covers_of(tariff)))
    return [PriceFigure(kind, labels[place], value, first_row + place) for place, (kind, _, value) in enumerate(given)]


def _rows_of(cover: Cover) -> int:
    """How many rows of the summary a cover takes: its base rate, its loadings and their product, `when`, and a gap."""
    loadings = len(cover.loadings) + 1 if cover.loadings else 0
    when = 0 if cover.when is None else 1
    return 1 + loadings + when + 1


def figure_labels(covers: Sequence[Cover]) -> list[list[str]]:
    """For each cover, the summary's labels of its base rate, of each loading, and of their product."""
    wanted = []
    for cover in covers:
        prefix = f"{cover.name} - " if len(covers) > 1 else ""
        labels = ["Base rate", *(loading_label(cover, name) for name, _ in cover.loadings), "Loaded base rate"]
        wanted.append([" ".join((prefix + label).split()) for label in labels])
    return _distinct_within(wanted)
