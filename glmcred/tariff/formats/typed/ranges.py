"""Ranges as people write them (18-20, 71+, <21, [0, 5), up to 10k), and the bands that they make together."""

import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

import pyarrow as pa

from glmcred.data.axes import edge_label
from glmcred.data.reader.numerals import read_numerals
from glmcred.errors import quoted, warn
from glmcred.tariff.core.keys import Band
from glmcred.tariff.formats.rows import Cell
from glmcred.tariff.formats.typed.cells import IN_DOUBT, Typed

JUST_ABOVE = Decimal("0.000001")
"""A band holds its lower edge, so one that is 'above 5' starts this much higher."""

_NUMBER = re.compile(
    r"(?P<digits>(?:(?<![\w)\]])(?<![0-9k%] )-)?(?:[0-9]{1,3}(?:[ '][0-9]{3}(?![0-9]))+|[0-9]+)(?:[.,][0-9]+)*)"
    r"(?: ?(?P<scale>k|thousand|tsd|mio|mill?ion(?:s|en)?|mn|mm|mln|bn|billions?|mrd)\b\.?)?"
)
_SCALES = {"k": 10**3, "t": 10**3, "m": 10**6, "b": 10**9, "mrd": 10**9}
"""What a unit multiplies its number by: the whole unit, or else its first letter."""
_UNIT = r"years?|yrs?|y|ans?|jahre?n?|años?|jaar|år|months?|days?|km|miles?|kw|hp|bhp|cv|ps|cc|kg|t|m|m2|%|doors|seats"
_OR = "(?:and|or|&|et|ou|und|oder|y|o|en|of|och|eller)"
_TO = r"(?:-|\.\.+|to|through|à|a|bis|tot en met|t/m|till?|hasta)"
_FROM = "(?:from|de|von|ab|van|vanaf|desde|från|à partir de|at least)"
# Each form with whether it holds its lower and its upper end; None where it has no such end.
_FORMS: dict[str, tuple[bool | None, bool | None]] = {
    rf"{_FROM}? ?# ?{_TO} ?#|between # and #|\[ ?# ?[,;-] ?# ?\]|# ?<= ?\w* ?<= ?#|>= ?# ?(?:{_OR}|,)? ?<= ?#": (
        True,
        True,
    ),
    rf"{_FROM}? ?# ?{_TO} ?(?:<|under|below|less than) ?#|\[ ?# ?[,;-] ?# ?[)\[]|# ?<= ?\w* ?< ?#"
    rf"|>= ?# ?(?:{_OR}|,|{_TO})? ?< ?#": (True, False),
    rf"(?:>|over|above) ?# ?(?:{_TO}|up to|(?:{_OR}|,)? ?<=) ?#|[(\]] ?# ?[,;-] ?# ?\]|# ?< ?\w* ?<= ?#": (False, True),
    rf"[(\]] ?# ?[,;] ?# ?[)\[]|# ?< ?\w* ?< ?#|> ?# ?(?:{_OR}|,)? ?< ?#": (False, False),
    rf"# ?(?:\+|-|plus|{_TO} ?(?:\+?inf|∞|max))|(?:>=|{_FROM}) ?#|\[ ?# ?[,;] ?\+?(?:inf|∞) ?[)\[\]]"
    rf"|# ?{_OR} ?(?:\+|over|above|more|older|up|higher|plus|mehr|älter|más|meer|ouder|mer|äldre)": (True, None),
    r"(?:>|over|above|more than|older than|plus de|über|más de|boven|över) ?#"
    r"|[(\]] ?# ?[,;] ?\+?(?:inf|∞) ?[)\[\]]": (False, None),
    r"(?:<|under|below|less than|younger than|moins de|unter|menos de|onder) ?#"
    r"|[(\[\]] ?-(?:inf|∞) ?[,;] ?# ?[)\[]": (None, False),
    r"(?:<=|to|up ?to|up to and including|at most|jusqu'à|bis|bis zu|hasta|t/m|upp till) ?#"
    rf"|# ?{_OR} ?(?:under|below|less|younger|lower|fewer|moins|weniger|jünger|menos|minder|jonger|yngre)"
    r"|[(\[\]] ?-(?:inf|∞) ?[,;] ?# ?\]": (None, True),
}
_SIGNS = {"≤": "<=", "≥": ">=", "=<": "<=", "=>": ">=", "\u2019": "'"} | dict.fromkeys(
    "\u2010\u2011\u2013\u2014\u2212", "-"
)


class Written(NamedTuple):
    """A range, or a single number, whose ends are still text."""

    ends: list[tuple[str, int]]
    """Each end's digits, and what they are multiplied by."""
    holds: tuple[bool | None, bool | None]
    units: frozenset[str]
    is_single: bool = False


class TypedBands(NamedTuple):
    by_text: dict[str, Band]
    room_for_zero: float | None
    """Where a band for 0 would end, if the ranges as written start above 0."""


class _Range(NamedTuple):
    lower: Decimal
    upper: Decimal
    holds_lower: bool
    holds_upper: bool
    text: str
    cell: Cell


def parse(text: str, m_is_million: bool = False) -> Written | None:
    """A range or a single number, or None if the text is neither."""
    form = _plain(text)
    if m_is_million:
        form = re.sub(r"(?<=[0-9]) ?m\b", "mn", form)
    ends = [(found["digits"], _scale(found["scale"])) for found in _NUMBER.finditer(form)]
    form = _NUMBER.sub("#", form)
    unit = rf"(?<=[#+]) ?({_UNIT})(?!\w| (?:más|menos))(?: old)?"
    units = frozenset(each.removesuffix("s") for each in re.findall(unit, form))
    form = re.sub(unit, "", form)
    if form == "#":
        return Written(ends * 2, (True, True), units, is_single=True)
    holds = next((holds for pattern, holds in _FORMS.items() if re.fullmatch(pattern, form)), None)
    if holds is None or len(ends) != 2 - holds.count(None):
        return None
    # In 10-20k the unit is that of both ends, but in 500-1k it is not.
    if len(ends) == 2 and ends[0][1] == 1 and _size(ends[0][0]) < _size(ends[1][0]):
        ends[0] = (ends[0][0], ends[1][1])
    return Written(ends, holds, units)


def _plain(text: str) -> str:
    """The text in lower case, without currencies, and with one spelling of each sign."""
    form = " ".join(re.sub("[€£$]|\\b(?:eur|usd|gbp|chf|kr)\\b", "", text[:100].casefold()).split())
    for sign, plain in _SIGNS.items():
        form = form.replace(sign, plain)
    is_interval = re.fullmatch(r"[\[(][^,;]*,[^,;]*[\])\[]", form)
    return form.replace(",", ";") if is_interval else form


def _scale(unit: str | None) -> int:
    return 1 if unit is None else _SCALES.get(unit, _SCALES[unit[0]])


def _size(digits: str) -> float:
    """About how large a number is, before its decimal mark is known: three digits after a sign are thousands."""
    bare = re.sub(r"[ ']|[.,](?=[0-9]{3}\b)", "", digits).replace(",", ".")
    return float(bare) if bare.count(".") < 2 else math.inf


def bands_of(factor: str, written: Mapping[str, tuple[Written, Cell]], mark: str, starts: bool) -> TypedBands:
    """The band of each text. With `starts`, a single number is where a band starts."""
    units = frozenset().union(*(each.units for each, _ in written.values()))
    if len(units) > 1:
        cell = next(cell for each, cell in reversed(list(written.values())) if each.units)
        raise cell.fault(f"the ranges of '{factor}' have several units: {quoted(sorted(units))}. Use one.")
    numbers = _numbers(written, mark)
    # The finest digit that is written: 1 for 18-20, and 0.01 for 0.50-0.70.
    step = min(Decimal(1).scaleb(min(0, int(numbers[x].as_tuple().exponent))) * times for x, times in _ends(written))
    ranges = sorted(_range(text, each, cell, numbers) for text, (each, cell) in written.items())
    if starts:
        edges = [each.lower for each in ranges[1:]]
        for earlier, later in pairwise(ranges):
            if earlier.lower == later.lower:
                raise _fault(earlier, later, "overlaps")
    else:
        edges = _edges(factor, ranges, step)
    bounds = pairwise([-math.inf, *map(float, edges), math.inf])
    by_text = {each.text: Band(*band) for each, band in zip(ranges, bounds, strict=True)}
    lowest = ranges[0].lower if ranges[0].holds_lower else ranges[0].lower + JUST_ABOVE
    return TypedBands(by_text, min(float(lowest), 1.0) if lowest > 0 else None)


def points_of(written: Mapping[str, tuple[Written, Cell]], mark: str) -> dict[str, float]:
    """The number that each text stands for, where all are single numbers such as 250k."""
    numbers = _numbers(written, mark)
    return {text: float(numbers[each.ends[0][0]] * each.ends[0][1]) for text, (each, _) in written.items()}


def described(band: Band) -> str:
    ends = []
    if math.isfinite(band.lower):
        ends.append(f"from {edge_label(band.lower)}")
    if math.isfinite(band.upper):
        ends.append(f"below {edge_label(band.upper)}")
    return " to ".join(ends) or "every number"


def _ends(written: Mapping[str, tuple[Written, Cell]]) -> dict[tuple[str, int], Cell]:
    return {end: cell for each, cell in written.values() for end in each.ends}


def _numbers(written: Mapping[str, tuple[Written, Cell]], mark: str) -> dict[str, Decimal]:
    """10,000 may be ten, and 1.500 one and a half. The factor's other numbers or the file's decimal mark decide."""
    cells = {digits: cell for (digits, _), cell in _ends(written).items()}
    read = read_numerals(pa.array(list(cells), pa.large_string()))
    ends = [Typed(cells[x], x, *both) for x, *both in zip(cells, read.point.tolist(), read.comma.tolist(), strict=True)]
    unreadable = [each for each in ends if not each.is_number]
    if unreadable:
        raise unreadable[0].cell.fault(f"'{unreadable[0].text}' is not a number. Correct the range.")
    shown = {"," if math.isnan(each.point) else "." for each in ends if math.isnan(each.point + each.comma)}
    if len(shown) == 1:
        mark = shown.pop()
    elif any(each.is_ambiguous and each.text.endswith(f"{mark}000") for each in ends):
        mark = "." if not mark and all("." not in each.text for each in ends) else ""
    return {each.text: _as_written(each.text, each.number(mark)) for each in ends}


def _as_written(text: str, value: float) -> Decimal:
    """The number with its trailing zeros, since those of 0.70 say how fine the ranges are."""
    digits = Decimal(re.sub("[^-0-9]", "", text))
    return digits.scaleb(round(math.log10(value / float(digits))) if value else 1 - sum(map(str.isdigit, text)))


def _range(text: str, written: Written, cell: Cell, numbers: Mapping[str, Decimal]) -> _Range:
    ends = [numbers[digits] * times for digits, times in written.ends]
    holds_lower, holds_upper = written.holds
    lower = Decimal("-Infinity") if holds_lower is None else ends[0]
    upper = Decimal("Infinity") if holds_upper is None else ends[-1]
    if lower > upper or (lower == upper and not (holds_lower and holds_upper)):
        raise cell.fault(f"the range '{text}' is empty. It must end above its start.")
    return _Range(lower, upper, bool(holds_lower), bool(holds_upper), text, cell)


def _edges(factor: str, ranges: Sequence[_Range], step: Decimal) -> list[Decimal]:
    """The edges between the ranges. After 18-20 comes 21, so 20.5 is still 20, as an age is."""
    pairs = list(pairwise(ranges))
    both_hold = [(a, b) for a, b in pairs if a.holds_upper and b.holds_lower]
    shared = [(a, b) for a, b in both_hold if a.upper == b.lower and a.lower < a.upper < b.upper]
    in_steps = any(a.upper + step == b.lower for a, b in both_hold)
    above = step if in_steps else JUST_ABOVE
    # 0-5, 5-10, 10-20 is a manner of writing, but one such pair among 18-20, 21-25 is a slip.
    touch = len(shared) == len(both_hold) and len(pairs) > 1
    ends_below = touch and bool(shared) and _holds_upper_ends(factor, ranges)
    edges = []
    for earlier, later in pairs:
        # The first number that the earlier range leaves free, and the first that the later one holds.
        free = earlier.upper + step if earlier.holds_upper else earlier.upper
        first = later.lower if later.holds_lower else later.lower + step
        if touch and (earlier, later) in shared:
            edges.append(later.lower + above if ends_below else later.lower)
        elif free == first:
            edges.append(later.lower + above if earlier.upper == later.lower and earlier.holds_upper else first)
        else:
            raise _fault(earlier, later, "leaves a gap after" if free < first else "overlaps")
    return edges


def _holds_upper_ends(factor: str, ranges: Sequence[_Range]) -> bool:
    """Which of 0-5 and 5-10 holds 5 shows in an open range: '<5' or '10+' against 'up to 5' or '>10'."""
    first = ranges[0]
    last = ranges[-1]
    signs = {first.holds_upper} if first.lower.is_infinite() else set()
    signs |= {not last.holds_lower} if last.upper.is_infinite() else set()
    if len(signs) != 1:
        earlier, later = next((a, b) for a, b in pairwise(ranges) if a.holds_upper and b.holds_lower)
        warn(
            f"In {later.cell}: the ranges of '{factor}' share their ends, and {later.lower} is taken to lie in "
            f"'{later.text}', not in '{earlier.text}'.",
            "To settle it, write them as '5 to <10' or as '>5 to 10'.",
            kind=IN_DOUBT,
        )
    return signs == {True}


def _fault(earlier: _Range, later: _Range, relation: str) -> Exception:
    return later.cell.fault(
        f"the range '{later.text}' {relation} '{earlier.text}' in cell {earlier.cell.address}. "
        "Each range must start where the one before it ends."
    )
