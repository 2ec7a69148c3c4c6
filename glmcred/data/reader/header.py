"""Which row is the header, and which column a name means."""

import unicodedata
from collections.abc import Collection, Sequence
from statistics import median_high

from glmcred.data.reader.grid import SPACES, left_out, name_lines
from glmcred.data.reader.numerals import is_numeral
from glmcred.errors import DataError, quoted, suggestion

HEAD = 100
"""The header is among this many first rows that are not empty."""

Record = tuple[int, list[str]]
"""The line on which a row starts, and its cells."""

_IGNORED = str.maketrans("", "", SPACES + "_")


def folded(name: str) -> str:
    """A name without what people vary: spaces, underscores and letter case."""
    return unicodedata.normalize("NFKC", name).casefold().translate(_IGNORED)


def filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell.strip(SPACES)]


def extent(cells: Sequence[str]) -> int:
    """The number of cells up to the last that holds something."""
    return next((place + 1 for place in reversed(range(len(cells))) if cells[place].strip(SPACES)), 0)


def names_found(cells: Sequence[str], names: Collection[str]) -> int:
    return len({folded(name) for name in names} & {folded(cell) for cell in filled(cells)}) if names else 0


def find_header(head: Sequence[Record], names: Collection[str]) -> int:
    """The header's position among the first rows, none of them empty: by the names wanted, else by shape."""
    rows = [cells for _, cells in head]
    by_shape = _widest_above_data(rows)
    found = [names_found(cells, names) for cells in rows]
    best = found.index(max(found))
    is_text = not any(map(is_numeral, filled(rows[best])))
    if found[best] > found[by_shape] and 2 * found[best] >= len(names) and (best < by_shape or is_text):
        return best
    return by_shape


def _widest_above_data(rows: Sequence[list[str]]) -> int:
    body = rows[len(rows) // 2 :]
    usual, width = median_high(len(filled(cells)) for cells in body), median_high(map(extent, body))
    best, most = 0, 0
    for position, cells in enumerate(rows):
        values = filled(cells)
        has_numbers = any(map(is_numeral, values))
        if has_numbers and 2 * most > usual and len(values) >= usual:
            break
        # A column of row numbers often has no heading.
        size = min(len(values) + (len(values) > 1 and not filled(cells[:1])), width)
        if size > most or (size == most and not has_numbers and any(map(is_numeral, filled(rows[best])))):
            best, most = position, size
    return best


def notes_on_head(head: Sequence[Record], header: int, name: str) -> list[str]:
    notes = []
    if header:
        lines = name_lines([line for line, _ in head[:header]])
        notes.append(left_out(name, lines, "titles above the header", " ".join(head[0][1])))
    line, cells = head[header]
    if 2 * sum(map(is_numeral, filled(cells))) >= len(filled(cells)):
        notes.append(
            f"Line {line} of '{name}' was taken for the header, but looks like data: {quoted(filled(cells))}. "
            "If it is, add a row of column names above it."
        )
    return notes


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


def place_of(name: str, header: Sequence[str], file: str) -> int:
    """The position of the one column that a name means."""
    own, unique = [cell.strip(SPACES) for cell in header], unique_names(header)
    places = (
        [place for place, cell in enumerate(own) if cell == name.strip(SPACES)]
        or [place for place, cell in enumerate(unique) if cell == name]
        or [place for place, cell in enumerate(unique) if folded(name) in (folded(cell), folded(own[place]))]
    )
    if not places:
        raise DataError(f"'{file}' has no column '{name}'.{suggestion(name, unique)}")
    if len(places) > 1:
        alike = quoted([own[place] for place in places])
        raise DataError(f"'{file}' has {len(places)} columns that '{name}' may mean: {alike}. Rename all but one.")
    return places[0]
