"""What stands where in the workbook. Writing and reading share it, so it is part of the format's version."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

from glmcred.data.axes import UNSEEN_LABEL
from glmcred.data.levels import MISSING
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.keys import Band, Key, Other, banded, distinct_names, levels_by_column, stand_in
from glmcred.tariff.core.listing import named_parts
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import GridTable, LinearTable, Table

SUMMARY, CALCULATOR, LISTS, RECORD = "Summary", "Calculator", "Lists", "Record"
RELATIVITY, STATUS, BASE_VALUE, COEFFICIENT = "Relativity", "Status", "Base value", "Coefficient"
FIGURES, TABLES, UNLISTED, OPEN_END = "Base rate and loadings", "Tables", "Any group not listed", "no limit"
UNLISTED_ROW, HEADER_ROW = 2, 3
FIRST_FIGURE_ROW, LOWEST_COLUMN = 4, 4
VALUE, LOWEST, HIGHEST = "Value", "Lowest", "Highest"
SHEET_ROWS = 1_048_576
PriceKind: TypeAlias = Literal["fee", "down", "up", "minimum"]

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
        plain = [" ".join(column.split()) or "level" for column in self.table.columns]
        wanted = [[f"{c} from", f"{c} below"] if cut else [c] for c, cut in zip(plain, banded(self.table), strict=True)]
        distinct = iter(distinct_names((heading for each in wanted for heading in each), [RELATIVITY, STATUS]))
        return [[next(distinct) for _ in each] for each in wanted]

    @cached_property
    def headings(self) -> list[str]:
        """The columns that are read back."""
        figure = COEFFICIENT if isinstance(self.table, LinearTable) else RELATIVITY
        keys = [heading for each in self.key_headings for heading in each]
        return [*keys, figure, *[STATUS] * isinstance(self.table, GridTable)]

    @property
    def figure_column(self) -> int:
        return sum(map(len, self.key_headings))

    @cached_property
    def informative(self) -> list[Informative]:
        columns = []
        for title, part in named_parts(self.table).items():
            for name, words in _PART_HEADINGS.items():
                values = list(map(_shown, part.columns[name].tolist())) if name in part.columns else []
                if any(value not in ("", "base") for value in values):
                    heading = _VOLUME_HEADINGS.get((title, name), " ".join(f"{title} {words}".split()).capitalize())
                    columns.append(Informative(heading, name, values))
        columns.sort(key=lambda column: column.heading not in ("Exposure", "Claims", "Claim amount"))
        headings = distinct_names((column.heading for column in columns), self.headings)
        return [column._replace(heading=heading) for column, heading in zip(columns, headings, strict=True)]

    def key_cells(self, key: Key) -> list[str | float]:
        cells: list[str | float] = []
        for part, headings in zip(key, self.key_headings, strict=True):
            if isinstance(part, Band):
                cells += [edge if math.isfinite(edge) else OPEN_END for edge in part]
            elif isinstance(part, Other):
                cells.append(self.unseen_label)
            else:
                cells += [self.missing_label if part == MISSING else part] * len(headings)
        return cells


def _shown(value: str | float) -> str | float:
    if isinstance(value, str) or math.isfinite(value):
        return value
    return "" if math.isnan(value) else OPEN_END


def missing_label(tariff: TariffRecord) -> str:
    return _stand_in("(missing)", tariff)


def _stand_in(label: str, tariff: TariffRecord) -> str:
    return stand_in(label, {key for keys in levels_by_column(tariff._tables).values() for key in keys})


def table_sheets(tariff: TariffRecord) -> list[TableSheet]:
    tables = [(cover, term, table) for cover in tariff._covers for term, table in cover.named_tables.items()]
    titles = [f"{cover.name} - {term}" if len(tariff._covers) > 1 else term for cover, term, _ in tables]
    names = distinct_names(map(_legal, titles), _RESERVED, longest=31)
    labels = missing_label(tariff), _stand_in(UNSEEN_LABEL, tariff)
    return [TableSheet(name, title, *each, *labels) for name, title, each in zip(names, titles, tables, strict=True)]


def appended_names(titles: Iterable[str], sheets: Sequence[TableSheet]) -> list[str]:
    """Names for further sheets, which give way to the tariff's own."""
    return distinct_names(map(_legal, titles), [*_RESERVED, *(sheet.name for sheet in sheets)], longest=31)


def _legal(title: str) -> str:
    words = re.sub(r"[^\w().-]|[\U00010000-\U0010ffff]", " ", title.replace(":", " x ").replace("(", " (")).split()
    return re.sub(r"_(?=x[0-9A-Fa-f]{4})", " ", " ".join(words))[:31].strip() or "table"


def loading_label(cover: Cover, name: str) -> str:
    return f"{'Margin' if name in cover.margins else 'Loading'}: {name}"


class PriceFigure(NamedTuple):
    """A row of the summary, with its figure in the second column."""

    kind: PriceKind
    label: str
    value: float
    row: int


def price_figures(tariff: TariffRecord) -> list[PriceFigure]:
    """They follow the covers, each of which takes its base rate, `when`, its loadings and their product, and a gap."""
    price, limit = tariff._price, tariff._price.limit
    figures: list[tuple[PriceKind, str, float | None]] = [("fee", f"Fee: {name}", fee) for name, fee in price.fees]
    if limit:
        figures.append(("down", f"Largest fall from {limit.column}", limit.down))
        figures.append(("up", f"Largest rise from {limit.column}", limit.up))
    figures.append(("minimum", "Minimum rate", price.minimum))
    given = [(kind, label, value) for kind, label, value in figures if value is not None]
    taken = [label for labels in figure_labels(tariff._covers) for label in labels]
    labels = distinct_names((" ".join(label.split()) for _, label, _ in given), taken)
    heights = (2 + (cover.when is not None) + len(cover.loadings) + bool(cover.loadings) for cover in tariff._covers)
    rows = enumerate(zip(given, labels, strict=True), FIRST_FIGURE_ROW + sum(heights))
    return [PriceFigure(kind, label, value, row) for row, ((kind, _, value), label) in rows]


def figure_labels(covers: Sequence[Cover]) -> list[list[str]]:
    """For each cover, the summary's labels of its base rate, of each loading, and of their product."""
    wanted = []
    for cover in covers:
        labels = ["Base rate", *(loading_label(cover, name) for name, _ in cover.loadings), "Loaded base rate"]
        wanted.append([" ".join((f"{cover.name} - " * (len(covers) > 1) + label).split()) for label in labels])
    distinct = iter(distinct_names(label for labels in wanted for label in labels))
    return [[next(distinct) for _ in labels] for labels in wanted]
