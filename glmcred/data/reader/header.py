"""Which row is the header, and which column a name means."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache
from statistics import median_high
from typing import NamedTuple

from glmcred.data.reader.grid import MISSING_WORDS, SPACES, left_out
from glmcred.data.reader.numerals import is_numeral
from glmcred.errors import DataError, quoted, suggestion
from glmcred.findings import Finding

HEAD = 100
"""The header is among this many first rows that are not empty."""

Record = tuple[int, list[str]]
"""The line on which a row starts, and its cells."""

_IGNORED = str.maketrans("", "", SPACES + "_")
_QUOTED = re.compile(r"""'(.+)'|"+(.+?)"+|\[([^][]+)\]|`(.+)`""", re.DOTALL)


class Header(NamedTuple):
    """The names of a table's columns, and where they stand."""

    line: int
    """The line on which its last row starts."""
    names: list[str]
    aliases: list[tuple[str, ...]]
    """Where the header has two rows, what each column is called in either."""
    notes: list[Finding]


@lru_cache(4096)
def folded(name: str) -> str:
    """A name without what people and databases vary: spaces, underscores, letter case and quotation marks."""
    name = unicodedata.normalize("NFKC", name).casefold().translate(_IGNORED)
    found = _QUOTED.fullmatch(name) if len(name) < 200 else None
    return found[found.lastindex or 0] if found else name


def filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell.strip(SPACES)]


def extent(cells: Sequence[str]) -> int:
    """The number of cells up to the last that holds something."""
    return next((place + 1 for place in reversed(range(len(cells))) if cells[place].strip(SPACES)), 0)


def names_found(cells: Sequence[str], names: Collection[str]) -> int:
    return len({folded(name) for name in names} & {folded(cell) for cell in filled(cells)}) if names else 0


def find_header(
    head: Sequence[Record], names: Collection[str], file: str, merged: Collection[tuple[int, int]] = ()
) -> Header:
    """The header among the first rows, none of them empty. `merged` has the line and place of cells merged across."""
    position = _header_row([cells for _, cells in head], names)
    for top in (position, position - 1):
        if 0 <= top < len(head) - 2:
            groups = _shared_headings(head[top:], merged, lower_is_header=top < position)
            if groups is not None:
                return _header_of_two_rows(head, top, groups, merged, file)
    line, cells = head[position]
    return Header(line, cells, [], _note_on_titles(head[:position], file) + _note_on_figures(line, cells, file))


def _header_of_two_rows(
    head: Sequence[Record], top: int, groups: dict[int, str], merged: Collection[tuple[int, int]], file: str
) -> Header:
    """The header in the rows `top` and `top` + 1. A column under a shared heading is named by both."""
    line, upper = head[top]
    last_line, lower = head[top + 1]
    aliases: list[tuple[str, ...]] = []
    names = []
    for place, cells in enumerate(zip(upper, lower, strict=True)):
        above, below = (cell.strip(SPACES) for cell in cells)
        aliases.append((groups.get(place, above), below))
        names.append(f"{groups[place]} {below}" if place in groups else above or below)
    notes = _note_on_titles(head[:top], file)
    if not any((line, place) in merged for place in groups):
        problem = f"Lines {line} and {last_line} of '{file}' were both taken for the header: {quoted(filled(names))}."
        notes.append(Finding(problem, kind="header of two rows"))
    return Header(last_line, names, aliases, notes)


def _shared_headings(
    rows: Sequence[Record], merged: Collection[tuple[int, int]], lower_is_header: bool
) -> dict[int, str] | None:
    """If the first two rows are one header: for each column under a shared heading, that heading. Else None."""
    (line, first), (next_line, second) = rows[:2]
    upper, lower = ([cell.strip(SPACES) for cell in cells] for cells in (first, second))
    if next_line != line + 1 or len(upper) != len(lower):
        return None
    # A row that names every column by itself is the header, and what stands above it is a title.
    if lower_is_header and not any(above and not below for above, below in zip(upper, lower, strict=True)):
        return None
    groups = _spanning_cells(upper, lower)
    has_numbers = any(map(is_numeral, lower))
    is_merged = any((line, place) in merged for place in groups)
    if is_merged and not (has_numbers and all(lower[: extent(upper)])):
        return groups
    if has_numbers:
        return None
    return _headings_over_figures(upper, lower, groups, [cells for _, cells in rows[2:12]])


def _spanning_cells(upper: Sequence[str], lower: Sequence[str]) -> dict[int, str]:
    """For each column, the text above it that spans several: one that is repeated, or followed by empty cells."""
    groups = {}
    start = 0
    for place in range(1, len(upper)):
        if lower[place] and lower[start] and upper[start] and upper[place] in ("", upper[start]):
            groups[start] = upper[start]
            groups[place] = upper[start]
        else:
            start = place
    return groups


def _headings_over_figures(
    upper: Sequence[str], lower: Sequence[str], groups: dict[int, str], data: Sequence[list[str]]
) -> dict[int, str] | None:
    """The shared headings, if the lower row has words or units over at least two columns of figures. Else None."""
    figures = [place for place in range(len(lower)) if _holds_figures(data, place)]
    words = [place for place in figures if _is_word_or_unit(lower[place])]
    # In a row of units, a dash stands over a count.
    dashes = sum(lower[place] == "-" for place in figures)
    if not words or len(words) + dashes < 2:
        return None
    if set(groups) & set(words) or not lower[0]:
        return groups
    are_broken_names = words == figures and len(set(lower)) == len(lower) and not re.search("[0-9]", "".join(lower))
    if are_broken_names:
        return {place: above for place, above in enumerate(upper) if above and lower[place]}
    return None


def _holds_figures(rows: Sequence[list[str]], place: int) -> bool:
    column = filled([cells[place] for cells in rows if place < len(cells)])
    return bool(column) and all(map(is_numeral, column))


def _is_word_or_unit(cell: str) -> bool:
    return bool(re.search(r"[^\W\d]{2}|^[€$£%]$", cell)) and cell.lower() not in MISSING_WORDS


def _header_row(rows: Sequence[list[str]], names: Collection[str]) -> int:
    """The header's position: the row that has most of the names wanted, or else the widest above the data."""
    by_shape = _widest_above_data(rows)
    found = [names_found(cells, names) for cells in rows]
    best = found.index(max(found))
    is_text = not any(map(is_numeral, filled(rows[best])))
    if found[best] > found[by_shape] and 2 * found[best] >= len(names) and (best < by_shape or is_text):
        return best
    return by_shape


def _widest_above_data(rows: Sequence[list[str]]) -> int:
    body = rows[len(rows) // 2 :]
    usual = median_high(len(filled(cells)) for cells in body)
    width = median_high(map(extent, body))
    best = 0
    most = 0
    for position, cells in enumerate(rows):
        values = filled(cells)
        has_numbers = any(map(is_numeral, values))
        if has_numbers and 2 * most > usual and len(values) >= usual:
            break
        # A column of row numbers often has no heading.
        size = min(len(values) + (len(values) > 1 and not filled(cells[:1])), width)
        if size > most or (size == most and not has_numbers and any(map(is_numeral, filled(rows[best])))):
            best = position
            most = size
    return best


def _note_on_titles(titles: Sequence[Record], file: str) -> list[Finding]:
    if not titles:
        return []
    return [left_out(file, [line for line, _ in titles], "line", "titles above the header", " ".join(titles[0][1]))]


def _note_on_figures(line: int, cells: Sequence[str], file: str) -> list[Finding]:
    if 2 * sum(map(is_numeral, filled(cells))) < len(filled(cells)):
        return []
    problem = f"Line {line} of '{file}' was taken for the header, but looks like data: {quoted(filled(cells))}."
    return [Finding(problem, "If it is, add a row of column names above it.", "header like data")]


def unique_names(header: Sequence[str]) -> list[str]:
    """A name for each column: 'column 3' if it has none, 'area (2)' for a second 'area'."""
    names: dict[str, None] = {}
    own = [cell.strip(SPACES) for cell in header]
    taken = set(own)
    for place, cell in enumerate(own):
        stem = name = cell or f"column {place + 1}"
        copy = 1
        while name in names or (name != cell and name in taken):
            copy += 1
            name = f"{stem} ({copy})"
        names[name] = None
    return list(names)


def place_of(name: str, header: Sequence[str], file: str, aliases: Sequence[Sequence[str]] = ()) -> int:
    """The position of the one column that a name means."""
    own = [cell.strip(SPACES) for cell in header]
    unique = unique_names(header)
    places = (
        [place for place, cell in enumerate(own) if cell == name.strip(SPACES)]
        or [place for place, cell in enumerate(unique) if cell == name]
        or [place for place, cell in enumerate(unique) if folded(name) in (folded(cell), folded(own[place]))]
        or [place for place, others in enumerate(aliases) if folded(name) in map(folded, others)]
    )
    if not places:
        remedy = suggestion(name, unique).strip()
        raise DataError(f"'{file}' has no column '{name}'.", remedy, kind="no column", column=name)
    if len(places) > 1:
        alike = quoted([own[place] for place in places])
        problem = f"'{file}' has {len(places)} columns that '{name}' may mean: {alike}."
        raise DataError(problem, "Rename all but one.", kind="repeated column", column=name)
    return places[0]
