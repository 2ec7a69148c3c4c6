"""What the headings of a list say of its columns: which hold factors, levels, covers and figures."""

from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

from glmcred.errors import quoted
from glmcred.tariff.formats.typed import words
from glmcred.tariff.formats.typed.cells import Typed, TypedSheet
from glmcred.tariff.formats.typed.covers import CoverNames, is_left_aside
from glmcred.tariff.formats.typed.sides import HeadedColumn, Side, is_bound, sides_of
from glmcred.tariff.formats.typed.words import ends_in, has_word, is_word

HOW_TO_PICK = "Keep the one to be used: delete or hide the others, or put # before their headings."
_SAMPLE_ROWS = 12


class Rank(IntEnum):
    """How surely a heading stands over the figures of a table. The highest wins."""

    NONE = 0
    VALUE = 1
    VERSION = 2
    RATE = 3
    COEFFICIENT = 4
    MULTIPLIER = 5
    RELATIVITY = 6
    COVER = 7


class Headings(NamedTuple):
    """The columns of a list by their roles."""

    span: range
    factors: list[Typed]
    """Those that name each row's factor; none if the headings are the names."""
    sides: list[Side]
    figures: list[Typed]
    """One, or one for each cover."""
    cover: Typed | None
    """The column that names each row's cover."""
    operation: Typed | None
    """The column that says what each row does to the rate."""
    others: list[Typed]

    @property
    def row(self) -> int:
        return self.figures[0].cell.row


def headings_at(sheet: TypedSheet, covers: CoverNames, row: int, column: int) -> Headings | None:
    """The headings that start in this cell, if it begins a list."""
    cells = _heading_cells(sheet, covers, row, column)
    if len(cells) < 2 or any(each.is_number for each in cells):
        return None
    columns = _with_samples(sheet, cells)
    ranks = _ranks(columns, covers)
    width = _width_of_first_table(columns, ranks)
    columns = columns[:width]
    ranks = ranks[:width]
    figures = _figure_columns(sheet, columns, ranks)
    if not figures:
        return None
    rest = [each for each, rank in zip(columns, ranks, strict=True) if _may_hold_labels(each, rank, figures)]
    factors, cover, operation, levels = _roles(sheet, rest, figures[0], covers)
    if not levels:
        return None
    sides = sides_of(levels, shares_columns=len(factors) == 1)
    used = {each.number for each in (*figures, *factors, *levels, cover, operation) if each}
    return Headings(
        range(columns[0].number, columns[-1].number + 1),
        [each.heading for each in factors],
        sides,
        [each.heading for each in figures],
        cover and cover.heading,
        operation and operation.heading,
        [each.heading for each in columns if each.number not in used],
    )


def _may_hold_labels(column: HeadedColumn, rank: Rank, figures: list[HeadedColumn]) -> bool:
    """Whole numbers before the figures may be levels, unless a # marks them as figures that are not to be used."""
    if column in figures:
        return False
    if rank <= Rank.VALUE:
        return True
    is_marked = column.heading.text.startswith("#")
    return column.number < figures[0].number and column.holds_whole_numbers and not is_marked


def _heading_cells(sheet: TypedSheet, covers: CoverNames, row: int, column: int) -> list[Typed]:
    """The cell before the covers may be empty, and so may one column between the headings before the relativities."""
    cells = sheet.run(row, column)
    if column and covers.headed(cells[0].text) and not sheet.at(row, column - 1).text:
        return [sheet.at(row, column - 1), *cells]
    has_figures = any(is_word(each.text, words.RELATIVITY) or covers.headed(each.text) for each in cells)
    if not has_figures and any(_is_numbered(each.text, words.FACTOR) for each in cells):
        cells += sheet.run(row, column + len(cells) + 1)
    return cells


def _with_samples(sheet: TypedSheet, headings: list[Typed]) -> list[HeadedColumn]:
    """Each heading with the first cells below it, down to the first empty row after some figures."""
    rows: list[list[Typed]] = []
    has_figures = False
    for row in range(headings[0].cell.row + 1, headings[0].cell.row + 1 + _SAMPLE_ROWS):
        cells = [sheet.at(row, heading.cell.column) for heading in headings]
        if has_figures and not any(each.text for each in cells):
            break
        has_figures = has_figures or any(each.is_figure for each in cells)
        rows.append(cells)
    below = zip(*rows, strict=True)
    return [HeadedColumn(each, [x for x in own if x.text]) for each, own in zip(headings, below, strict=True)]


def _ranks(columns: list[HeadedColumn], covers: CoverNames) -> list[Rank]:
    ranks = [_rank(each, covers, is_first=each is columns[0]) for each in columns]
    # Beside another of its kind, a heading counts though its column holds no figure.
    for place, column in enumerate(columns[1:], 1):
        if Rank.COVER in ranks and covers.headed(column.heading.text):
            ranks[place] = Rank.COVER
        elif Rank.RELATIVITY in ranks and is_word(column.heading.text, words.RELATIVITY):
            ranks[place] = Rank.RELATIVITY
    return ranks


def _rank(column: HeadedColumn, covers: CoverNames, is_first: bool) -> Rank:
    text = column.heading.text
    if not any(each.is_figure for each in column.sample):
        return Rank.NONE
    if covers.headed(text) and not is_first:
        return Rank.COVER
    if is_word(text, words.RELATIVITY):
        return Rank.RELATIVITY
    if is_first or not column.holds_figures:
        return Rank.NONE
    return _rank_of_other_words(column)


def _rank_of_other_words(column: HeadedColumn) -> Rank:
    text = column.heading.text
    if is_word(text, words.MULTIPLIER) or ends_in(text, words.MULTIPLIER):
        return Rank.MULTIPLIER
    if is_word(text, words.COEFFICIENT) or ends_in(text, words.COEFFICIENT):
        return Rank.COEFFICIENT
    if is_word(text, words.RATE) or has_word(text, words.DISCOUNT):
        return Rank.RATE
    if is_word(text, words.BASE_RATE) and len(column.sample) > 1:
        return Rank.RATE
    if has_word(text, words.VERSION) and not is_word(text, words.STATISTIC):
        return Rank.RATE if has_word(text, f"{words.RATE}|{words.MULTIPLIER}") else Rank.VERSION
    return Rank.VALUE if _may_hold_values(column) else Rank.NONE


def _may_hold_values(column: HeadedColumn) -> bool:
    text = column.heading.text
    if has_word(text, words.SURCHARGE):
        return "%" in text or any(each.unit == "%" for each in column.sample)
    return is_word(text, words.VALUE) or (is_word(text, words.LEVEL) and not column.holds_whole_numbers)


def _width_of_first_table(columns: list[HeadedColumn], ranks: list[Rank]) -> int:
    """How many of the columns belong to the first table, where a second may stand close beside it."""
    sure = [place for place, rank in enumerate(ranks) if rank >= Rank.MULTIPLIER]
    for earlier, later in pairwise(sure):
        texts = [each.heading.text for each in columns]
        between = [place for place in range(earlier + 1, later) if not is_word(texts[place], words.STATISTIC)]
        if not between or any(has_word(texts[place], words.VERSION) for place in (earlier, later)):
            continue
        names_factors = any(_is_numbered(text, words.FACTOR) for text in texts[:earlier])
        if not names_factors or _is_numbered(texts[between[0]], words.FACTOR):
            return between[0]
    return len(columns)


def _figure_columns(sheet: TypedSheet, columns: list[HeadedColumn], ranks: list[Rank]) -> list[HeadedColumn]:
    """The covers' columns, or else the one column of the highest rank."""
    ranked = [(each, rank) for each, rank in zip(columns, ranks, strict=True) if rank]
    covers = [each for each, rank in ranked if rank == Rank.COVER and not each.heading.text.startswith("#")]
    if covers:
        return covers
    ranked = [(each, rank) for each, rank in ranked if not is_left_aside(sheet, each.heading)] or ranked
    if not ranked:
        return []
    highest = max(rank for _, rank in ranked)
    best = [each for each, rank in ranked if rank == highest]
    if highest == Rank.VALUE:
        return best[-1:]  # The earlier ones hold levels.
    if len(best) > 1:
        raise best[1].heading.cell.fault(
            f"the table has several columns of relativities: {quoted([each.heading.text for each in best])}. "
            f"{HOW_TO_PICK} If they are covers, give each a base rate under the same heading."
        )
    return best


def _roles(
    sheet: TypedSheet, columns: list[HeadedColumn], figures: HeadedColumn, covers: CoverNames
) -> tuple[list[HeadedColumn], HeadedColumn | None, HeadedColumn | None, list[HeadedColumn]]:
    """The columns of the factors' names, of the covers, of the operations and of the levels."""
    factors = [each for each in columns if _is_numbered(each.heading.text, words.FACTOR)]
    rest = [each for each in columns if each not in factors]
    cover = next((each for each in rest if _names_covers(each, covers, bool(factors))), None)
    operation = next((each for each in rest[1:] if _names_operations(each)), None)
    rest = [each for each in rest if each is not cover and each is not operation]
    if not factors and cover and not rest:
        return [], None, operation, [cover]
    if not factors:
        return [], cover, operation, _named_levels(sheet, rest, figures)
    levels = _levels_beside_factors(rest, factors[0], figures)
    if not levels:
        # "Factor" heads the levels of a table that is named above.
        return [], cover, operation, [factors[0]._replace(heading=factors[0].heading._replace(text=""))]
    return factors, cover, operation, levels


def _levels_beside_factors(
    columns: list[HeadedColumn], factors: HeadedColumn, figures: HeadedColumn
) -> list[HeadedColumn]:
    """The columns of levels in a list with a column of factors: those headed so, or else the next one."""
    levels = [each for each in columns if _is_numbered(each.heading.text, words.LEVEL) or is_bound(each, columns)]
    # Columns such as "Lower" and "Upper" after the relativities are an interval.
    before = [each for each in levels if each.number < figures.number]
    return before or levels or [each for each in columns if each.number == factors.number + 1]


def _named_levels(sheet: TypedSheet, columns: list[HeadedColumn], figures: HeadedColumn) -> list[HeadedColumn]:
    """The columns of levels in a list whose headings are the factors' names: those before the figures."""
    before = [each for each in columns if each.number < figures.number] or columns[:1]
    shown = [each for each in before if not sheet.is_hidden(each.heading) or is_bound(each, before)] or before
    return shown[:1] + [each for each in shown[1:] if not _is_numbered(each.heading.text, words.REMARK)]


def _names_covers(column: HeadedColumn, covers: CoverNames, beside_factors: bool) -> bool:
    """A column 'Cover' may also be a factor, with levels such as third party and comprehensive."""
    if not is_word(column.heading.text, words.COVER):
        return False
    return beside_factors or any(covers.headed(each.text) for each in column.sample)


def _names_operations(column: HeadedColumn) -> bool:
    operations = f"{words.ADDED}|{words.DISCOUNT}|{words.SURCHARGE}|multipl\\w*|times|factor|x|"
    is_named = is_word(column.heading.text, words.OPERATION)
    return is_named and all(is_word(each.text, f"{operations}|base|{words.BASE_RATE}") for each in column.sample)


def _is_numbered(heading: str, pattern: str) -> bool:
    """Whether it is one of the words, perhaps with a number: 'Factor 1' and 'Factor 2' head a table of two factors."""
    return is_word(heading, rf"({pattern})[123]?")
