"""The exposure: positive, with a natural ceiling, and claims grow with it."""

from itertools import permutations

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.guesses import GIVEN, Findings
from glmcred.pricing.first_spec.names import is_called
from glmcred.pricing.first_spec.values import (
    Column,
    Growth,
    floats,
    growth,
    is_skewed,
    is_whole,
    move_together,
    numbers_in,
)

_YEAR = {"years": (0.99, 1.01), "days": (364, 366), "months": (12, 12)}
_TIME = f"{names.TIME}|{names.DAYS}|{names.MONTHS}"


def cover_dates(policies: pd.DataFrame) -> tuple[str, str] | None:
    """The start and the end of each row's cover."""
    dates = [each for each in policies.columns if policies[each].dtype.kind == "M" and policies[each].notna().any()]
    found = []
    for start, end in permutations(dates, 2):
        days = _days(policies, start, end)
        is_named = is_called(start, names.START) and is_called(end, names.END)
        within_year = days.between(0, 366).mean()
        if is_named and (days >= 0).mean() > 0.5:
            found.append((1 + within_year, start, end))
        elif within_year > 0.95 and days.between(364, 366).mean() > 0.1:
            found.append((within_year, start, end))
    # A day of cancellation or of renewal, beside the end, leaves it open which one counts.
    best = [each for each in found if each[0] > max(found)[0] - 0.02]
    return best[0][1:] if len(best) == 1 else None


def find_exposure(policies: pd.DataFrame, claims: list[Floats], found: Findings, given: str | None) -> None:
    """`claims` are the rows' numbers of claims, or the columns that may be."""
    numbers = numbers_in(policies)
    positive = {name: each for name, each in numbers.items() if np.mean(each < 0) < 0.01 and np.mean(each > 0) > 0.5}
    growths = {
        name: max((growth(each, counts) for counts in claims), key=lambda x: x.power / x.error, default=Growth())
        for name, each in positive.items()
    }
    shapes = {name: shape for name, each in positive.items() if (shape := _shape(each))}
    named = [name for name in positive if is_called(name, names.EXPOSURE) and not is_called(name, names.PERIOD)]
    timed = [name for name in positive if is_called(name, _TIME)]
    growing = [name for name in shapes if growths[name].exceeds(0.2)]
    shares = [
        name for name, each in positive.items() if each.min() < 0.2 and 0.95 < each.max() <= 1.01 and not is_whole(each)
    ]
    timelike = [name for name in dict.fromkeys([*shapes, *shares]) if not growths[name].is_below(0.15)]
    likely = named or [name for name in timed if name in timelike] or growing
    likely = [given] if given else names.preferring(_distinct(likely, numbers), names.EARNED)
    if len(likely) == 1:
        column = likely[0]
        signs = ["its name says so"] * (column in named + timed) + [shapes.get(column, "")]
        signs += ["claims grow with it"] * growths.get(column, Growth()).exceeds(0.2)
        found.take("exposure", column, GIVEN if given else "; ".join(filter(None, signs)))
        _find_unit(column, numbers[column], claims, found)
    elif not likely and (dates := cover_dates(policies)):
        take_dates(dates, found)
    else:
        sizes = [x for x, each in growths.items() if each.exceeds(0.6) and each.is_below(1.6) and is_skewed(numbers[x])]
        sizes = [name for name in sizes if not is_called(name, names.PREMIUM)]
        # Where most rows have claims they are sums of policies, and one of their sizes is the exposure.
        are_sums = any(np.mean(counts > 0) > 0.5 for counts in claims)
        doubtful = likely or timelike or [name for name in sizes if are_sums or name in timed]
        found.leave_out(doubtful, "it may be the exposure")
        if doubtful:
            found.ask("exposure", "Which column is the exposure? Until you say, each row counts as a year.", doubtful)
        else:
            found.ask("exposure", "No column looks like an exposure, so each row counts as a year. Is one?", sizes)
    found.leave_out(named, "it is an exposure")
    for column in likely:
        twins = [name for name, each in numbers.items() if move_together(each, numbers[column])]
        found.leave_out(twins, "it is the exposure on another scale")


def exposure_of(policies: pd.DataFrame, found: Findings) -> Floats | None:
    """In any unit."""
    if column := found.get("exposure"):
        return floats(policies[column])
    return floats(_days(policies, found.get("start"), found.get("end")) + 1) if found.get("start") else None


def _days(policies: pd.DataFrame, start: str, end: str) -> Column:
    days: Column = (policies[end].dt.tz_localize(None) - policies[start].dt.tz_localize(None)).dt.days
    return days


def take_dates(dates: tuple[str, str], found: Findings) -> None:
    found.take("start", dates[0], f"it is a date that comes before {dates[1]!r}, as the start of cover does")
    found.take("end", dates[1], "it is taken as the last day of cover")


def _share_at(values: Floats, unit: str) -> float:
    return float(np.mean((values >= _YEAR[unit][0]) & (values <= _YEAR[unit][1])))


def _unit_of(values: Floats) -> str:
    """The unit in which the values pile up at a full year, or end there."""
    positive = values[values > 0]
    if not len(positive):
        return ""
    levels, rows = np.unique(positive, return_counts=True)
    commonest, top = levels[rows.argmax()], np.quantile(positive, 0.98)
    for unit, (low, high) in _YEAR.items():
        is_pile = low <= commonest <= high and _share_at(positive, unit) > 0.05
        has_parts = np.count_nonzero(levels < low) >= (7 if unit == "months" else 3) and levels[0] <= 0.6 * low
        ends_there = top <= high and _share_at(positive, unit) > 0.1
        if has_parts and ((is_pile and top <= high) if unit == "months" else is_pile or ends_there):
            return unit
    return "days" if is_whole(levels) and 360 <= levels[-1] <= 366 and levels[0] < 60 and top > 330 else ""


def _shape(values: Floats) -> str:
    """What makes the values look like a time on risk, if anything does."""
    positive = values[values > 0]
    # A bonus-malus coefficient piles up too, but at its floor.
    if np.mean(positive == positive.min()) > 0.25:
        return ""
    if unit := _unit_of(values):
        return f"its values run up to a full year, in {unit}"
    levels = np.unique(positive)
    in_days = max(np.mean(np.abs((levels * year + 0.5) % 1 - 0.5) < 0.03) for year in (365, 365.25, 366))
    if len(levels) > 30 and in_days > 0.45 and np.median(positive) < 1.5:
        return "its values are whole days, in years"
    return ""


def _distinct(columns: list[str], numbers: dict[str, Floats]) -> list[str]:
    """Of one exposure in several units, that in the largest unit."""
    kept: list[str] = []
    for column in sorted(columns, key=lambda name: numbers[name].sum()):
        if not any(move_together(numbers[column], numbers[other]) for other in kept):
            kept.append(column)
    return kept


def _find_unit(column: str, values: Floats, claims: list[Floats], found: Findings) -> None:
    named = "days" if is_called(column, names.DAYS) else "months" if is_called(column, names.MONTHS) else ""
    piled = [unit for unit in ("days", "months") if _share_at(values, unit) > 0.3]
    unit = named or _unit_of(values) or next(iter(piled), "years")
    if unit != "years":
        found.take(
            "exposure_unit", unit, "its name says so" if named else f"a full year is {365 if unit == 'days' else 12}"
        )
    elif (typical := np.median(values)) > 3 and all(np.mean(counts > 0) < 0.3 for counts in claims):
        question = f"Is {column!r} in years? It is taken so, but a typical row has {typical:,.6g} and no claim."
        found.ask("exposure_unit", question, ["years", "months", "days"])
