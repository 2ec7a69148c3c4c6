"""From a CSV file, which a person may have edited, to a tariff."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path, PureWindowsPath

from glmcred.data.axes import UNSEEN_LABEL
from glmcred.data.levels import MISSING, level_key
from glmcred.errors import DataError, counted, listed, suggestion, warn
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.keys import Band, KeyPart, Other
from glmcred.tariff.core.price import ChangeLimit, PriceRules
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import LinearTable, Table
from glmcred.tariff.formats import csv_layout as layout
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.csv_records import Line, read_lines, whole_number
from glmcred.tariff.formats.rows import Row, at_least_zero, credibility_table, grid_table

_AXES = ("factor", "bands")
_GRIDS = (*_AXES, *(f"{first} x {second}" for first in _AXES for second in _AXES))
_TABLES = (*_GRIDS, "credibility", "linear", "log-linear")
_ABOUT_THE_FILE = (layout.VERSION, layout.ROWS, layout.FILE)
_OF_COVER = (layout.BASE_RATE, layout.LOADING, layout.MARGIN, layout.WHEN)
_KINDS = (*_ABOUT_THE_FILE, *_OF_COVER, *layout.PRICE_KINDS, *_TABLES)
_IN_BANDS = re.compile(r"credibility of (factor|bands)( x (factor|bands)){0,19}")


def read(path: Path) -> TariffRecord:
    lines = list(_with_table_files(path))
    for line in lines:
        if (kind := line.text("kind")) not in _KINDS and not _is_of_table(line):
            raise line.cell("kind").fault(f"'{kind}' is not a kind of row.{suggestion(kind, _KINDS)}")
    versions = [whole_number(line.text("level")) or 1 for line in lines if line.text("kind") == layout.VERSION]
    if not versions:
        raise DataError(
            f"'{path.name}' has no row of the kind 'version', so is not a whole tariff. If it holds one table of "
            "several, load the file with the base rate."
        )
    figures = [line for line in lines if line.text("kind") not in _ABOUT_THE_FILE]
    by_cover = _grouped((line for line in figures if line.text("kind") not in layout.PRICE_KINDS), "cover")
    counted_kinds = (line for line in figures if _is_of_table(line) or line.text("kind") == layout.BASE_RATE)
    names = {(line.text("cover"), line.text("term")) for line in counted_kinds}
    limits.require_within(path.name, len(names), limits.MOST_TABLES, "tables and covers")
    rows = sum(_is_of_table(line) and not line.text("status").startswith("unseen") for line in figures)
    limits.require_within(path.name, rows, limits.MOST_ROWS, "rows")
    if not by_cover:
        raise DataError(f"'{path.name}' has no base rate. Add a row of the kind 'base rate'.")
    if len(by_cover) > 1 and "" in by_cover:
        raise by_cover[""][0].cell("cover").fault("the cover is empty, while other rows have one. Name it.")
    covers = tuple(_cover(name, rows, max(versions)) for name, rows in by_cover.items())
    price = _price([line for line in figures if line.text("kind") in layout.PRICE_KINDS])
    _refuse_altered(lines)
    _warn_of_lost_rows(lines, path.name)
    edits = sum(line.edited for line in figures)
    note = f", with {counted(edits, 'row')} added or changed since it was written" * bool(edits)
    return TariffRecord(covers, (f"Loaded from '{path.name}'{note}.",), _price=price)


def _is_of_table(line: Line) -> bool:
    return line.text("kind") in _TABLES or bool(_IN_BANDS.fullmatch(line.text("kind")))


def _with_table_files(path: Path) -> Iterator[Line]:
    seen, size, rows = {path.name}, 0, 0
    for line in read_lines(path):
        yield line
        if line.text("kind") != layout.FILE:
            continue
        name = line.text("level")
        # A Windows path splits at either kind of slash.
        if name in seen or PureWindowsPath(name).name != name or "\0" in name or not name.lower().endswith(".csv"):
            raise line.cell("level").fault(f"'{name}' must name a further CSV file, in the same folder as this one.")
        if not path.with_name(name).is_file():
            raise line.cell("level").fault(f"the table's file '{name}' is not in the same folder. Put it there.")
        seen.add(name)
        size += path.with_name(name).stat().st_size
        limits.require_within(path.name, size, limits.MOST_BYTES, "bytes in the files of its tables")
        table = read_lines(path.with_name(name))
        rows += len(table)
        limits.require_within(path.name, rows, limits.MOST_ROWS + limits.MOST_TABLES, "rows")
        if not table:
            raise line.cell("level").fault(f"the table's file '{name}' has no rows. Restore them.")
        if others := [each for each in table if not _is_of_table(each)]:
            raise others[0].cell("kind").fault(f"a table's file holds only rows of the kinds {listed(_TABLES, 9)}.")
        yield from table


def _grouped(lines: Iterable[Line], heading: str) -> dict[str, list[Line]]:
    groups: dict[str, list[Line]] = {}
    for line in lines:
        groups.setdefault(line.text(heading), []).append(line)
    return groups


def _cover(name: str, lines: Sequence[Line], version: int) -> Cover:
    by_kind = _grouped(lines, "kind")
    base_rates = by_kind.get(layout.BASE_RATE, [])
    loadings = [line for line in lines if line.text("kind") in (layout.LOADING, layout.MARGIN)]
    if len(base_rates) != 1:
        problem = "a second base rate" if base_rates else "no base rate"
        raise (base_rates or lines)[-1].cell("kind").fault(f"the row's cover has {problem}. Give it exactly one.")
    for line in (*base_rates, *loadings):
        _refuse_unused(line, ["relativity"])
    margins = frozenset(line.text("term") for line in by_kind.get(layout.MARGIN, []))
    for line in by_kind.get(layout.LOADING, []):
        if line.text("term") in margins:
            raise line.cell("term").fault(f"'{line.text('term')}' is also the name of a margin. Rename one.")
    when = _single(by_kind.get(layout.WHEN, []), ["column"])
    tables = _grouped(filter(_is_of_table, lines), "term")
    return Cover(
        base_rates[0].figure("relativity", "base rate"),
        tuple(_table(rows, version) for rows in tables.values()),
        tuple((line.text("term"), line.figure("relativity", "loading")) for line in loadings),
        name,
        margins,
        _column(when, "column") if when else None,
    )


def _price(lines: Sequence[Line]) -> PriceRules:
    def amount(line: Line, most: float = math.inf) -> float:
        name = line.text("kind")
        return at_least_zero(line.figure("relativity", name, positive=False), line.cell("relativity"), name, most)

    for line in lines:
        if "cover" in line.record:
            raise line.cell("cover").fault("this row applies to a policy's whole rate, not to a cover. Empty the cell.")
    by_kind = _grouped(lines, "kind")
    fees = [_single(same, ["relativity"]) for same in _grouped(by_kind.get(layout.FEE, []), "term").values()]
    down, up = (
        _single(by_kind.get(kind, []), ["column", "relativity"]) for kind in (layout.LIMIT_DOWN, layout.LIMIT_UP)
    )
    if down and up and down.text("column") != up.text("column"):
        raise up.cell("column").fault(f"the other limit reads '{down.text('column')}'. Make the two agree.")
    limit, minimum = None, _single(by_kind.get(layout.MINIMUM, []), ["relativity"])
    if either := down or up:
        limit = ChangeLimit(_column(either, "column"), amount(down, 1) if down else None, amount(up) if up else None)
    amounts = tuple((fee.text("term"), amount(fee)) for fee in fees if fee)
    return PriceRules(amounts, limit, amount(minimum) or None if minimum else None)


def _single(lines: Sequence[Line], used: Collection[str]) -> Line | None:
    if len(lines) > 1:
        raise lines[1].cell("kind").fault(f"the row repeats that of cell {lines[0].cell('kind').address}. Keep one.")
    for line in lines:
        _refuse_unused(line, used)
    return lines[0] if lines else None


def _table(lines: Sequence[Line], version: int) -> Table:
    first, kind = lines[0], lines[0].text("kind")
    if kind.endswith("linear"):
        if len(lines) > 1:
            raise lines[1].cell("term").fault(f"the linear term '{first.text('term')}' repeats. Keep one row.")
        _refuse_unused(first, ["column", "from", "coefficient"])
        coefficient, log = first.figure("coefficient", "coefficient", positive=False), kind == "log-linear"
        return LinearTable(_column(first, "column"), log, coefficient, first.figure("from", "base value", log))
    of_groups = kind.startswith("credibility")
    statuses = list(layout.UNSEEN_STATUS.values()) if of_groups else ["base"]
    if kind == "credibility":
        banded = [False] * max(1, sum(heading.startswith("column") for heading in first.record))
    else:
        banded = [axis == "bands" for axis in kind.removeprefix("credibility of ").split(" x ")]
    axes = [layout.axis_headings(position) for position in range(len(banded))]
    columns = [_column(first, axis[0]) for axis in axes]
    used = {"relativity", "status"}.union(*(axis if cut else axis[:2] for axis, cut in zip(axes, banded, strict=True)))
    for line in lines:
        for heading in ("kind", *(axis[0] for axis in axes)):
            if line.text(heading) != first.text(heading):
                raise line.cell(heading).fault(
                    f"the term '{first.text('term')}' has '{line.text(heading)}' here, but '{first.text(heading)}' "
                    f"in cell {first.cell(heading).address}. Make the two agree."
                )
        if line.text("status") not in ("", *statuses):
            raise line.cell("status").fault(f"the status must be empty or {' or '.join(map(repr, statuses))}.")
        _refuse_unused(line, used)
    if not of_groups:
        return grid_table(columns, banded, [_row(line, axes, banded, version) for line in lines])
    defaults = [line for line in lines if line.text("status")]
    if len(defaults) != 1:
        problem = f"the term '{first.text('term')}' needs exactly one row with the status 'unseen', for other groups."
        raise (defaults or lines)[-1].cell("status").fault(problem)
    _refuse_unused(defaults[0], ["relativity", "status", *(axis[0] for axis in axes)])
    rows = [_row(line, axes, banded, version) for line in lines if line is not defaults[0]]
    missing = defaults[0].text("status") == layout.UNSEEN_STATUS[True]
    return credibility_table(columns, banded, rows, defaults[0].figure("relativity", "relativity"), missing)


def _column(line: Line, heading: str) -> str:
    if heading not in line.record:
        raise line.cell(heading).fault(f"'{heading}' is empty. Enter the name of the policies' column.")
    return line.text(heading)


def _row(line: Line, axes: Sequence[tuple[str, str, str, str]], banded: Sequence[bool], version: int) -> Row:
    key = tuple(
        _band(line, *axis[1:]) if cut else _level(line, axis[1], version)
        for axis, cut in zip(axes, banded, strict=True)
    )
    cells = tuple(line.cell(axis[2 if cut else 1]) for axis, cut in zip(axes, banded, strict=True))
    return Row(key, line.figure("relativity", "relativity"), cells, line.text("status") == "base")


def _level(line: Line, heading: str, version: int) -> KeyPart:
    text = line.text(heading)
    if version == 1 or not layout.LIKE_UNSEEN.fullmatch(text):
        return level_key(text)
    if text != UNSEEN_LABEL:
        return text[1:-1]
    if line.text("kind").startswith("credibility"):
        raise line.cell(heading).fault("a table of groups rates all others by its row with the status 'unseen'.")
    return Other.LEVELS


def _band(line: Line, level: str, start: str, end: str) -> str | Band:
    if level in line.record:
        if line.text(level) != layout.MISSING_BAND or start in line.record or end in line.record:
            raise line.cell(level).fault(f"a band has either edges, or the level '{layout.MISSING_BAND}'. Keep one.")
        return MISSING
    lower = line.figure(start, "edge", positive=False) if start in line.record else -math.inf
    return Band(lower, line.figure(end, "edge", positive=False) if end in line.record else math.inf)


def _refuse_unused(line: Line, used: Collection[str]) -> None:
    for heading in line.record:
        if heading not in used and heading not in ("cover", "term", "kind", "check"):
            raise line.cell(heading).fault(f"'{heading}' has no meaning in this row, and would be ignored. Empty it.")


def _refuse_altered(lines: Sequence[Line]) -> None:
    if altered := [line for line in lines if line.altered]:
        first = altered[0]
        shown = [heading for heading in first.record if heading.startswith("level") or layout.is_edge(heading)]
        values = " / ".join(first.text(heading) for heading in shown or ["term"])
        others = listed([str(line.row + 1) for line in altered[1:] if line.source == first.source])
        raise first.cell([*shown, "term"][0]).fault(
            f"the row, now '{values}', does not have the level, name or edge that it was written with"
            f"{f' (nor do rows {others})' * bool(others)}. A spreadsheet strips leading zeros, makes a date of "
            "'1-5' and rounds long numbers: import the columns as text, or edit the tariff as a workbook. "
            "If the change is meant, empty the row's 'check'."
        )


def _warn_of_lost_rows(lines: Sequence[Line], name: str) -> None:
    """A file cut short, or a row copied, can still be a valid tariff."""
    checks = sum("check" in line.record or line.text("kind") in _ABOUT_THE_FILE for line in lines)
    for line in lines:
        if line.text("kind") == layout.ROWS and whole_number(line.text("level")) not in (len(lines), checks):
            warn(
                f"'{name}' was written with {line.text('level')} rows and now has {len(lines):,}. A group, loading or "
                "table that has gone no longer enters the rate. If the change is meant, delete the row of the kind "
                "'rows'."
            )
