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
from glmcred.tariff.formats.typed.sheets import Typed

JUST_ABOVE = Decimal("0.000001")
"""A band holds its lower edge, so one that is 'above 5' starts this much higher."""

_NUMBER = re.compile(
    r"(?P<digits>(?:(?<![\w)\]])(?<![0-9k%] )-)?(?:[0-9]{1,3}(?:[ '][0-9]{3}(?![0-9]))+|[0-9]+)(?:[.,][0-9]+)*)"
    r"(?P<thousands>k\b)?"
)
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


class _Range(NamedTuple):
    lower: Decimal
    upper: Decimal
    holds_lower: bool
    holds_upper: bool
    text: str
    cell: Cell


def parse(text: str) -> Written | None:
    form = " ".join(re.sub("[€£$]|\\b(?:eur|usd|gbp|chf|kr)\\b", "", text[:100].casefold()).split())
    for sign, plain in _SIGNS.items():
        form = form.replace(sign, plain)
    if re.fullmatch(r"[\[(][^,;]*,[^,;]*[\])\[]", form):
        form = form.replace(",", ";")
    ends = [(found["digits"], 1000 if found["thousands"] else 1) for found in _NUMBER.finditer(form)]
    form, unit = _NUMBER.sub("#", form), rf"(?<=[#+]) ?({_UNIT})(?!\w| (?:más|menos))(?: old)?"
    units = frozenset(each.removesuffix("s") for each in re.findall(unit, form))
    if (form := re.sub(unit, "", form)) == "#":
        return Written(ends * 2, (True, True), units, is_single=True)
    holds = next((holds for pattern, holds in _FORMS.items() if re.fullmatch(pattern, form)), None)
    if holds and len(ends) == 2 and ends[0][1] < ends[1][1] and len(ends[0][0]) <= len(ends[1][0]):
        ends[0] = ends[0][0], ends[1][1]  # 10-20k
    return Written(ends, holds, units) if holds and len(ends) == 2 - holds.count(None) else None


def bands_of(factor: str, written: Mapping[str, tuple[Written, Cell]], mark: str, starts: bool) -> dict[str, Band]:
    """The band of each text. With `starts`, a single number is where a band starts."""
    if len(units := frozenset().union(*(each.units for each, _ in written.values()))) > 1:
        cell = next(cell for each, cell in reversed(list(written.values())) if each.units)
        raise cell.fault(f"the ranges of '{factor}' have several units: {quoted(sorted(units))}. Use one.")
    numbers = _numbers(written, mark)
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
    return {each.text: Band(*band) for each, band in zip(ranges, bounds, strict=True)}


def described(band: Band) -> str:
    lower, upper = map(edge_label, band)
    ends = [f"from {lower}"] * math.isfinite(band.lower) + [f"below {upper}"] * math.isfinite(band.upper)
    return " to ".join(ends) or "every number"


def _ends(written: Mapping[str, tuple[Written, Cell]]) -> dict[tuple[str, int], Cell]:
    return {end: cell for each, cell in written.values() for end in each.ends}


def _numbers(written: Mapping[str, tuple[Written, Cell]], mark: str) -> dict[str, Decimal]:
    """10,000 may be ten, and 1.500 one and a half. The factor's other numbers or the file's decimal mark decide."""
    cells = {digits: cell for (digits, _), cell in _ends(written).items()}
    read = read_numerals(pa.array(list(cells), pa.large_string()))
    ends = [Typed(cells[x], x, *both) for x, *both in zip(cells, read.point.tolist(), read.comma.tolist(), strict=True)]
    if unreadable := [each for each in ends if not each.is_number]:
        raise unreadable[0].cell.fault(f"'{unreadable[0].text}' is not a number. Correct the range.")
    shown = {"," if math.isnan(each.point) else "." for each in ends if math.isnan(each.point + each.comma)}
    if len(shown) == 1:
        mark = shown.pop()
    elif any(each.is_ambiguous and each.text.endswith(f"{mark}000") for each in ends):
        mark = "." if not mark and all("." not in each.text for each in ends) else ""
    return {each.text: _as_written(each.text, each.number(mark)) for each in ends}


def _as_written(text: str, value: float) -> Decimal:
    """With its trailing zeros, as those of 0.70 say how fine the ranges are."""
    digits = Decimal(re.sub("[^-0-9]", "", text))
    return digits.scaleb(round(math.log10(value / float(digits))) if value else 1 - sum(map(str.isdigit, text)))


def _range(text: str, written: Written, cell: Cell, numbers: Mapping[str, Decimal]) -> _Range:
    ends, (holds_lower, holds_upper) = [numbers[digits] * times for digits, times in written.ends], written.holds
    lower = Decimal("-Infinity") if holds_lower is None else ends[0]
    upper = Decimal("Infinity") if holds_upper is None else ends[-1]
    if lower > upper or (lower == upper and not (holds_lower and holds_upper)):
        raise cell.fault(f"the range '{text}' is empty. It must end above its start.")
    return _Range(lower, upper, bool(holds_lower), bool(holds_upper), text, cell)


def _edges(factor: str, ranges: Sequence[_Range], step: Decimal) -> list[Decimal]:
    """After 18-20 comes 21, so 20.5 is still 20, as an age is."""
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
        free = earlier.upper + step * earlier.holds_upper
        first = later.lower + step * (not later.holds_lower)
        if touch and (earlier, later) in shared:
            edges.append(later.lower + above * ends_below)
        elif free == first:
            edges.append(later.lower + above if earlier.upper == later.lower and earlier.holds_upper else first)
        else:
            raise _fault(earlier, later, "leaves a gap after" if free < first else "overlaps")
    return edges


def _holds_upper_ends(factor: str, ranges: Sequence[_Range]) -> bool:
    """Which of 0-5 and 5-10 holds 5 shows in an open range: '<5' or '10+' against 'up to 5' or '>10'."""
    first, last = ranges[0], ranges[-1]
    signs = {first.holds_upper} if first.lower.is_infinite() else set()
    signs |= {not last.holds_lower} if last.upper.is_infinite() else set()
    if len(signs) != 1:
        earlier, later = next((a, b) for a, b in pairwise(ranges) if a.holds_upper and b.holds_lower)
        warn(
            f"In {later.cell}: the ranges of '{factor}' share their ends, and {later.lower} is taken to lie in "
            f"'{later.text}', not in '{earlier.text}'. To settle it, write them as '5 to <10' or as '>5 to 10'."
        )
    return signs == {True}


def _fault(earlier: _Range, later: _Range, relation: str) -> Exception:
    return later.cell.fault(
        f"the range '{later.text}' {relation} '{earlier.text}' in cell {earlier.cell.address}. "
        "Each range must start where the one before it ends."
    )
