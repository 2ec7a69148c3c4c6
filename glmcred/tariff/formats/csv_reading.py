"""From a CSV file, which a person may have edited, to a tariff."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path, PureWindowsPath

from glmcred.data.axes import UNSEEN_LABEL
from glmcred.data.levels import MISSING, level_key
from glmcred.errors import DataError, counted, listed, suggestion, warn
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.derived import Definitions, checked_definitions
from glmcred.tariff.core.keys import Band, KeyPart, Other
from glmcred.tariff.core.price import ChangeLimit, PriceRules
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import MOST_AXES, InterpolatedTable, LinearTable, Table
from glmcred.tariff.formats import csv_layout as layout
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.csv_layout import AxisHeadings
from glmcred.tariff.formats.csv_records import CsvRow, read_lines, whole_number
from glmcred.tariff.formats.rows import (
    Point,
    Row,
    at_least_zero,
    credibility_table,
    grid_table,
    interpolated_table,
    unit_of_rounding,
)

_GRIDS = [" x ".join(axes) for count in range(MOST_AXES) for axes in product(("factor", "bands"), repeat=count + 1)]
_TABLES = ("credibility", "linear", "log-linear", "interpolated", *_GRIDS)
_ABOUT_THE_FILE = (layout.VERSION, layout.ROWS, layout.FILE)
_OF_COVER = (layout.BASE_RATE, layout.LOADING, layout.MARGIN, layout.WHEN)
_KINDS = (*_ABOUT_THE_FILE, *_OF_COVER, *layout.PRICE_KINDS, layout.DEFINITION, *_TABLES)
_IN_BANDS = re.compile(r"credibility of (factor|bands)( x (factor|bands)){0,19}")


def read(path: Path) -> TariffRecord:
    lines = list(_with_table_files(path))
    version = _version(lines, path.name)
    figures = [line for line in lines if line.text("kind") not in _ABOUT_THE_FILE]
    _require_within_limits(figures, path.name)
    covers = _covers([line for line in figures if line.text("kind") in _OF_COVER or _is_of_table(line)], version)
    if not covers:
        raise DataError(f"'{path.name}' has no base rate. Add a row of the kind 'base rate'.")
    price = _price([line for line in figures if line.text("kind") in layout.PRICE_KINDS])
    definitions = _definitions([line for line in figures if line.text("kind") == layout.DEFINITION], path.name)
    _refuse_altered(lines)
    _warn_of_lost_rows(lines, path.name)
    edits = sum(line.edited for line in figures)
    note = f", with {counted(edits, 'row')} added or changed since it was written" if edits else ""
    return TariffRecord(covers, (f"Loaded from '{path.name}'{note}.",), _price=price, _definitions=definitions)


def _version(lines: Sequence[CsvRow], name: str) -> int:
    """The format's version, once every row is of a kind that it knows."""
    for line in lines:
        kind = line.text("kind")
        if kind not in _KINDS and not _is_of_table(line):
            raise line.cell("kind").fault(f"'{kind}' is not a kind of row.{suggestion(kind, _KINDS)}")
    versions = [whole_number(line.text("level")) or 1 for line in lines if line.text("kind") == layout.VERSION]
    if not versions:
        raise DataError(
            f"'{name}' has no row of the kind 'version', so is not a whole tariff. If it holds one table of "
            "several, load the file with the base rate."
        )
    return max(versions)


def _require_within_limits(lines: Sequence[CsvRow], name: str) -> None:
    of_tables = list(filter(_is_of_table, lines))
    base_rates = [line for line in lines if line.text("kind") == layout.BASE_RATE]
    terms = {(line.text("cover"), line.text("term")) for line in of_tables + base_rates}
    limits.require_within(name, len(terms), limits.MOST_TABLES, "tables and covers")
    rows = sum(not line.text("status").startswith("unseen") for line in of_tables)
    limits.require_within(name, rows, limits.MOST_ROWS, "rows")


def _is_of_table(line: CsvRow) -> bool:
    return line.text("kind") in _TABLES or bool(_IN_BANDS.fullmatch(line.text("kind")))


def _with_table_files(path: Path) -> Iterator[CsvRow]:
    """The rows of the file, each of the kind 'file' followed by the rows of the file that it names."""
    seen = {path.name}
    size = 0
    rows = 0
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
        for each in table:
            if not _is_of_table(each):
                raise each.cell("kind").fault(f"a table's file holds only rows of the kinds {listed(_TABLES, 9)}.")
        yield from table


def _grouped(lines: Iterable[CsvRow], heading: str) -> dict[str, list[CsvRow]]:
    groups = defaultdict(list)
    for line in lines:
        groups[line.text(heading)].append(line)
    return dict(groups)


def _covers(lines: Sequence[CsvRow], version: int) -> tuple[Cover, ...]:
    by_cover = _grouped(lines, "cover")
    if len(by_cover) > 1 and "" in by_cover:
        raise by_cover[""][0].cell("cover").fault("the cover is empty, while other rows have one. Name it.")
    return tuple(_cover(name, own, version) for name, own in by_cover.items())


def _cover(name: str, lines: Sequence[CsvRow], version: int) -> Cover:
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


def _price(lines: Sequence[CsvRow]) -> PriceRules:
    _refuse_covers(lines)
    by_kind = _grouped(lines, "kind")
    fees = []
    for name, same in _grouped(by_kind.get(layout.FEE, []), "term").items():
        _single(same, ["relativity"])
        fees.append((name, _amount(same[0])))
    minimum = _single(by_kind.get(layout.MINIMUM, []), ["relativity"])
    rounding = _single(by_kind.get(layout.ROUNDING, []), ["relativity"])
    return PriceRules(
        tuple(fees),
        _limit(by_kind.get(layout.LIMIT_DOWN, []), by_kind.get(layout.LIMIT_UP, [])),
        (_amount(minimum) or None) if minimum else None,
        unit_of_rounding(_amount(rounding), rounding.cell("relativity")) if rounding else None,
    )


def _definitions(lines: Sequence[CsvRow], name: str) -> Definitions:
    limits.require_within(name, len(lines), limits.MOST_DEFINITIONS, "definitions")
    _refuse_covers(lines)
    texts = {}
    for same in _grouped(lines, "column").values():
        _single(same, ["column", "level"])
        texts[_column(same[0], "column")] = same[0].text("level")
    return checked_definitions(texts, name)


def _refuse_covers(lines: Sequence[CsvRow]) -> None:
    for line in lines:
        if "cover" in line.record:
            raise line.cell("cover").fault("this row applies to a policy's whole rate, not to a cover. Empty the cell.")


def _limit(downs: Sequence[CsvRow], ups: Sequence[CsvRow]) -> ChangeLimit | None:
    down = _single(downs, ["column", "relativity"])
    up = _single(ups, ["column", "relativity"])
    if down and up and down.text("column") != up.text("column"):
        raise up.cell("column").fault(f"the other limit reads '{down.text('column')}'. Make the two agree.")
    either = down or up
    if either is None:
        return None
    return ChangeLimit(_column(either, "column"), _amount(down, 1) if down else None, _amount(up) if up else None)


def _amount(line: CsvRow, most: float = math.inf) -> float:
    name = line.text("kind")
    return at_least_zero(line.figure("relativity", name, positive=False), line.cell("relativity"), name, most)


def _single(lines: Sequence[CsvRow], used: Collection[str]) -> CsvRow | None:
    """The one row of a kind, if there is any. `used` are the headings that have a meaning in it."""
    if len(lines) > 1:
        raise lines[1].cell("kind").fault(f"the row repeats that of cell {lines[0].cell('kind').address}. Keep one.")
    for line in lines:
        _refuse_unused(line, used)
    return lines[0] if lines else None


def _table(lines: Sequence[CsvRow], version: int) -> Table:
    kind = lines[0].text("kind")
    if kind.endswith("linear"):
        return _linear(lines)
    if kind == "interpolated":
        return _interpolated(lines)
    if kind == "credibility":
        banded = [False] * max(1, sum(heading.startswith("column") for heading in lines[0].record))
    else:
        banded = [axis == "bands" for axis in kind.removeprefix("credibility of ").split(" x ")]
    axes = [layout.axis_headings(position) for position in range(len(banded))]
    columns = [_column(lines[0], axis.column) for axis in axes]
    used = []
    for axis, is_banded in zip(axes, banded, strict=True):
        used += [axis.level, axis.start, axis.end] if is_banded else [axis.level]
    if kind in _GRIDS:
        _require_one_table(lines, axes, used, ["base"])
        return grid_table(columns, banded, [_row(line, axes, banded, version) for line in lines])
    _require_one_table(lines, axes, used, list(layout.UNSEEN_STATUS.values()))
    default = _default(lines, axes)
    rows = [_row(line, axes, banded, version) for line in lines if line is not default]
    missing = default.text("status") == layout.UNSEEN_STATUS[True]
    return credibility_table(columns, banded, rows, default.figure("relativity", "relativity"), missing)


def _linear(lines: Sequence[CsvRow]) -> LinearTable:
    first = lines[0]
    if len(lines) > 1:
        raise lines[1].cell("term").fault(f"the linear term '{first.text('term')}' repeats. Keep one row.")
    _refuse_unused(first, ["column", "from", "coefficient"])
    coefficient = first.figure("coefficient", "coefficient", positive=False)
    log = first.text("kind") == "log-linear"
    return LinearTable(_column(first, "column"), log, coefficient, first.figure("from", "base value", positive=log))


def _interpolated(lines: Sequence[CsvRow]) -> InterpolatedTable:
    _require_one_table(lines, [layout.axis_headings(0)], ["from"], ["base"])
    points = []
    for line in lines:
        value = line.figure("from", "point", positive=False)
        relativity = line.figure("relativity", "relativity")
        points.append(Point(value, relativity, line.cell("from"), line.text("status") == "base"))
    return interpolated_table(_column(lines[0], "column"), points)


def _require_one_table(
    lines: Sequence[CsvRow], axes: Sequence[AxisHeadings], used: Sequence[str], statuses: Sequence[str]
) -> None:
    """The rows of a term agree in their kind and columns. `used` are the headings that may hold their keys."""
    first = lines[0]
    shared = ["kind", *(axis.column for axis in axes)]
    meaningful = {"relativity", "status", *shared, *used}
    for line in lines:
        for heading in shared:
            if line.text(heading) != first.text(heading):
                raise line.cell(heading).fault(
                    f"the term '{first.text('term')}' has '{line.text(heading)}' here, but '{first.text(heading)}' "
                    f"in cell {first.cell(heading).address}. Make the two agree."
                )
        if line.text("status") not in ("", *statuses):
            raise line.cell("status").fault(f"the status must be empty or {' or '.join(map(repr, statuses))}.")
        _refuse_unused(line, meaningful)


def _default(lines: Sequence[CsvRow], axes: Sequence[AxisHeadings]) -> CsvRow:
    """The row of a table of groups that rates all others."""
    defaults = [line for line in lines if line.text("status")]
    if len(defaults) != 1:
        term = lines[0].text("term")
        problem = f"the term '{term}' needs exactly one row with the status 'unseen', for other groups."
        raise (defaults or lines)[-1].cell("status").fault(problem)
    _refuse_unused(defaults[0], ["relativity", "status", *(axis.column for axis in axes)])
    return defaults[0]


def _column(line: CsvRow, heading: str) -> str:
    if heading not in line.record:
        raise line.cell(heading).fault(f"'{heading}' is empty. Enter the name of the policies' column.")
    return line.text(heading)


def _row(line: CsvRow, axes: Sequence[AxisHeadings], banded: Sequence[bool], version: int) -> Row:
    key: list[KeyPart] = []
    cells = []
    for axis, is_banded in zip(axes, banded, strict=True):
        if is_banded:
            key.append(_band(line, axis))
            cells.append(line.cell(axis.start))
        else:
            key.append(_level(line, axis.level, version))
            cells.append(line.cell(axis.level))
    return Row(tuple(key), line.figure("relativity", "relativity"), tuple(cells), line.text("status") == "base")


def _level(line: CsvRow, heading: str, version: int) -> KeyPart:
    text = line.text(heading)
    if version == 1 or not layout.LIKE_UNSEEN.fullmatch(text):
        return level_key(text)
    if text != UNSEEN_LABEL:
        return text[1:-1]
    if line.text("kind").startswith("credibility"):
        raise line.cell(heading).fault("a table of groups rates all others by its row with the status 'unseen'.")
    return Other.LEVELS


def _band(line: CsvRow, axis: AxisHeadings) -> str | Band:
    if axis.level in line.record:
        if line.text(axis.level) != layout.MISSING_BAND or axis.start in line.record or axis.end in line.record:
            problem = f"a band has either edges, or the level '{layout.MISSING_BAND}'. Keep one."
            raise line.cell(axis.level).fault(problem)
        return MISSING
    lower = line.figure(axis.start, "edge", positive=False) if axis.start in line.record else -math.inf
    upper = line.figure(axis.end, "edge", positive=False) if axis.end in line.record else math.inf
    return Band(lower, upper)


def _refuse_unused(line: CsvRow, used: Collection[str]) -> None:
    for heading in line.record:
        if heading not in used and heading not in ("cover", "term", "kind", "check"):
            raise line.cell(heading).fault(f"'{heading}' has no meaning in this row, and would be ignored. Empty it.")


def _refuse_altered(lines: Sequence[CsvRow]) -> None:
    altered = [line for line in lines if line.altered]
    if not altered:
        return
    first = altered[0]
    shown = [heading for heading in first.record if heading.startswith("level") or layout.is_edge(heading)] or ["term"]
    values = " / ".join(first.text(heading) for heading in shown)
    others = listed([str(line.row + 1) for line in altered[1:] if line.source == first.source])
    nor_others = f" (nor do rows {others})" if others else ""
    raise first.cell(shown[0]).fault(
        f"the row, now '{values}', does not have the level, name or edge that it was written with{nor_others}. "
        "A spreadsheet strips leading zeros, makes a date of '1-5' and rounds long numbers: import the columns as "
        "text, or edit the tariff as a workbook. If the change is meant, empty the row's 'check'."
    )


def _warn_of_lost_rows(lines: Sequence[CsvRow], name: str) -> None:
    """A file cut short, or a row copied, can still be a valid tariff."""
    checks = sum("check" in line.record or line.text("kind") in _ABOUT_THE_FILE for line in lines)
    for line in lines:
        if line.text("kind") == layout.ROWS and whole_number(line.text("level")) not in (len(lines), checks):
            warn(
                f"'{name}' was written with {line.text('level')} rows and now has {len(lines):,}. A group, loading or "
                "table that has gone no longer enters the rate.",
                "If the change is meant, delete the row of the kind 'rows'.",
                kind="lost rows",
            )
