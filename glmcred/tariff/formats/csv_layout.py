"""The columns of a tariff's CSV file, and the check that shows whether a spreadsheet has altered a row."""

import re
import zlib
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple, TypeAlias

Record: TypeAlias = Mapping[str, str | float]
"""A row's cells that are not empty, by heading."""

# The kinds of row, apart from those of tables.
VERSION = "version"
ROWS = "rows"
FILE = "file"
BASE_RATE = "base rate"
LOADING = "loading"
MARGIN = "margin"
WHEN = "when"
DEFINITION = "definition"
FEE = "fee"
LIMIT_DOWN = "limit down"
LIMIT_UP = "limit up"
MINIMUM = "minimum"
ROUNDING = "rounding"
PRICE_KINDS = (FEE, LIMIT_DOWN, LIMIT_UP, MINIMUM, ROUNDING)

LIKE_UNSEEN = re.compile(r"\(+unseen\)+")
"""From version 2 on, the level (unseen) stands for all others, so a real level of this form takes more brackets."""
MISSING_BAND = "(missing)"
UNSEEN_STATUS = {False: "unseen", True: "unseen or missing"}
"""The status of a credibility table's row for other groups, by whether a missing value is allowed."""


class AxisHeadings(NamedTuple):
    """The headings of the cells that describe one column of a table."""

    column: str
    level: str
    start: str
    end: str


@cache
def axis_headings(position: int) -> AxisHeadings:
    suffix = f"_{position + 1}" if position else ""
    return AxisHeadings(f"column{suffix}", f"level{suffix}", f"from{suffix}", f"to{suffix}")


def headings(depth: int) -> list[str]:
    """The header for tables of up to `depth` columns."""
    axes = (heading for position in range(max(depth, 1)) for heading in axis_headings(position))
    return ["cover", "term", "kind", *axes, "relativity", "coefficient", "status", "check"]


def is_edge(heading: str) -> bool:
    return heading.partition("_")[0] in ("from", "to")


def is_figure(heading: str) -> bool:
    return is_edge(heading) or heading in ("relativity", "coefficient")


def check(record: Record) -> str:
    """Two checksums: of what must not change, and of the figures, which a person may edit.

    An edge of many digits is in the first: a spreadsheet rounds it, which moves the policies on it to another band.
    """
    checked = _checked(tuple(record))
    has_long_edge = any(float(f"{record[edge]:.8g}") != record[edge] for edge in checked.edges)
    keys = checked.keys_and_edges if has_long_edge else checked.keys
    return f"k{_checksum(record, keys)}f{_checksum(record, checked.figures)[:4]}"


class _Checked(NamedTuple):
    """For rows with the same headings: the pattern of the text that each checksum takes, and the edges' headings."""

    keys: str
    keys_and_edges: str
    figures: str
    edges: list[str]


@lru_cache(maxsize=64)
def _checked(headings: tuple[str, ...]) -> _Checked:
    names = sorted(name for name in headings if name not in ("status", "check"))
    keys = [name for name in names if not is_figure(name)]
    edges = list(filter(is_edge, names))
    return _Checked(_pattern(keys), _pattern(sorted(keys + edges)), _pattern(list(filter(is_figure, names))), edges)


def _pattern(headings: list[str]) -> str:
    """As 'kind=%(kind)s', joined by tabs. The headings are the format's own."""
    return "\t".join(f"{heading}=%({heading})s" for heading in headings)


def key_check(record: Record, with_edges: bool) -> str:
    checked = _checked(tuple(record))
    return "k" + _checksum(record, checked.keys_and_edges if with_edges else checked.keys)


def figures_check(record: Record) -> str:
    return "f" + _checksum(record, _checked(tuple(record)).figures)[:4]


def _checksum(record: Record, pattern: str) -> str:
    # Line ends differ between systems, also within a cell.
    text = (pattern % record).replace("\r\n", "\n")
    return f"{zlib.crc32(text.encode('utf-8', 'replace')):08x}"
