"""The exposure: it is positive, claims grow with it, and it often runs up to a full year."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.dates import cover_dates, days_between, take_cover_dates
from glmcred.pricing.first_spec.guesses import GIVEN, Guesses, reasons
from glmcred.pricing.first_spec.names import is_called
from glmcred.pricing.first_spec.values import Growth, floats, growth, is_skewed, is_whole, move_together, numbers_in

_FULL_YEAR = {"years": (0.99, 1.01), "days": (364, 366), "months": (12, 12)}
_TIME = f"{names.TIME}|{names.DAYS}|{names.MONTHS}"
_SOME_GROWTH = 0.2
"""Claims often grow far more slowly than the exposure, since a policy ends after a total loss."""
_NO_GROWTH = 0.15


class _Candidates:
    """The columns that are mostly positive, and the signs of an exposure that each shows."""

    def __init__(self, numbers: dict[str, Floats], claims: Sequence[Floats]) -> None:
        self.values = {
            name: values for name, values in numbers.items() if np.mean(values < 0) < 0.01 and np.mean(values > 0) > 0.5
        }
        self.growths = {name: _clearest_growth(values, claims) for name, values in self.values.items()}
        self.shapes = {name: _shape(values) for name, values in self.values.items()}
        self.named = [
            name for name in self.values if is_called(name, names.EXPOSURE) and not is_called(name, names.PERIOD)
        ]
        self.named_as_time = [name for name in self.values if is_called(name, _TIME)]

    def likely(self) -> list[str]:
        """Those with the strongest kind of evidence that any column has."""
        named = [name for name in self.named if self.shapes[name] or not self.growths[name].is_below(_NO_GROWTH)]
        timed = [name for name in self.named_as_time if name in self.like_parts_of_a_year()]
        growing = [name for name in self.values if self.shapes[name] and self.growths[name].exceeds(_SOME_GROWTH)]
        return named or timed or growing

    def like_parts_of_a_year(self) -> list[str]:
        """Those that look so, and with which claims may grow."""
        found = []
        for name, values in self.values.items():
            is_share = values.min() < 0.2 and 0.95 < values.max() <= 1.01 and not is_whole(values)
            if (self.shapes[name] or is_share) and not self.growths[name].is_below(_NO_GROWTH):
                found.append(name)
        return found

    def in_step(self) -> list[str]:
        """Those to which claims are proportional over a wide range, as they are to several years of cover."""
        found = []
        for name, values in self.values.items():
            low, high = np.quantile(values[values > 0], [0.02, 0.98])
            if high >= 3 * low and self.growths[name].may_be_proportional and not is_called(name, names.PREMIUM):
                found.append(name)
        return found

    def sizes(self) -> list[str]:
        """Those with a long tail and with which claims grow nearly in step, such as a payroll."""
        return [
            name
            for name, rise in self.growths.items()
            if rise.exceeds(0.6)
            and rise.is_below(1.6)
            and is_skewed(self.values[name])
            and not is_called(name, names.PREMIUM)
        ]

    def reason(self, name: str) -> str:
        signs = {
            "its name says so": name in self.named + self.named_as_time,
            self.shapes[name]: self.shapes[name],
            "claims grow with it": self.growths[name].exceeds(_SOME_GROWTH),
        }
        return reasons(signs)


def find_exposure(policies: pd.DataFrame, claims: list[Floats], found: Guesses, given: str | None) -> None:
    """`claims` are the rows' numbers of claims, or the columns that may be."""
    numbers = numbers_in(policies)
    candidates = _Candidates(numbers, claims)
    dates = None if found.get("year") else cover_dates(policies)
    likely = candidates.likely()
    if not (likely or dates):
        likely = [name for name in candidates.in_step() if name in candidates.named_as_time]
    likely = [given] if given else names.preferring(_in_largest_unit(likely, numbers), names.EARNED)
    if len(likely) == 1:
        column = likely[0]
        found.take("exposure", column, GIVEN if given else candidates.reason(column))
        _find_unit(column, numbers[column], claims, found)
    elif dates and not likely:
        take_cover_dates(policies, dates, found)
    else:
        _ask_for_exposure(candidates, likely, claims, found)
    found.leave_out(candidates.named, "it is called an exposure")
    exposures = [numbers[column] for column in likely]
    if dates:
        exposures.append(floats(days_between(policies, *dates)))
    for exposure in exposures:
        twins = [
            name for name, values in numbers.items() if move_together(values, exposure) or _is_rounded(values, exposure)
        ]
        found.leave_out(twins, "it is the exposure on another scale")


def _ask_for_exposure(candidates: _Candidates, likely: list[str], claims: list[Floats], found: Guesses) -> None:
    """A column that may well be the exposure is no term until the user has answered."""
    sizes = candidates.sizes()
    # Where most rows have claims they are sums of policies, and one of their sizes is the exposure.
    are_sums = any(np.mean(counts > 0) > 0.5 for counts in claims)
    plausible_sizes = [name for name in sizes if are_sums or name in candidates.named_as_time]
    others = [*candidates.like_parts_of_a_year(), *candidates.named, *candidates.in_step(), *plausible_sizes]
    doubtful = likely or list(dict.fromkeys(others))
    found.leave_out(doubtful, "it may be the exposure")
    if doubtful:
        found.ask("exposure", "Which column is the exposure? Until you say, each row counts as a year.", doubtful)
    else:
        found.ask("exposure", "No column looks like an exposure, so each row counts as a year. Is one?", sizes)


def exposure_of(policies: pd.DataFrame, found: Guesses) -> Floats | None:
    """Each row's exposure in any unit, if it is known."""
    if found.get("exposure"):
        return floats(policies[found.get("exposure")])
    if found.get("start"):
        return floats(days_between(policies, found.get("start"), found.get("end")) + 1)
    return None


def _clearest_growth(values: Floats, claims: Sequence[Floats]) -> Growth:
    return max(
        (growth(values, counts) for counts in claims), key=lambda rise: rise.power / rise.error, default=Growth()
    )


def _is_rounded(values: Floats, exposure: Floats) -> bool:
    """Whether the values are the exposure in a coarser unit, such as whole months."""
    return bool(np.ptp(values) > 0 and np.ptp(exposure) > 0 and np.corrcoef(values, exposure)[0, 1] > 0.98)


def _share_at_full_year(values: Floats, unit: str) -> float:
    low, high = _FULL_YEAR[unit]
    return float(np.mean((values >= low) & (values <= high)))


def _unit_of(values: Floats) -> str:
    """The unit in which the values pile up at a full year, or end there; or ''."""
    positive = values[values > 0]
    if not len(positive):
        return ""
    levels, rows = np.unique(positive, return_counts=True)
    commonest = levels[rows.argmax()]
    top = np.quantile(positive, 0.98)
    for unit, (low, high) in _FULL_YEAR.items():
        piles_up = low <= commonest <= high and _share_at_full_year(positive, unit) > 0.05
        if unit == "months":
            # Many factors run from 1 to 12, so it takes more to tell months.
            fits = piles_up and top <= high and np.count_nonzero(levels < low) >= 7
        else:
            ends_there = top <= high and _share_at_full_year(positive, unit) > 0.1
            fits = (piles_up or ends_there) and np.count_nonzero(levels < low) >= 3
        if fits and levels[0] <= 0.6 * low:
            return unit
    return "days" if is_whole(levels) and 360 <= levels[-1] <= 366 and levels[0] < 60 and top > 330 else ""


def _shape(values: Floats) -> str:
    """What makes the values look like a time on risk, or ''."""
    positive = values[values > 0]
    # A bonus-malus coefficient piles up too, but at its floor.
    if np.mean(positive == positive.min()) > 0.25:
        return ""
    unit = _unit_of(values)
    if unit:
        return f"its values run up to a full year, in {unit}"
    levels = np.unique(positive)
    share_in_days = max(np.mean(np.abs((levels * year + 0.5) % 1 - 0.5) < 0.03) for year in (365, 365.25, 366))
    if len(levels) > 30 and share_in_days > 0.45 and np.median(positive) < 1.5:
        return "its values are whole days, in years"
    return ""


def _in_largest_unit(columns: list[str], numbers: dict[str, Floats]) -> list[str]:
    """The columns, but of one exposure in several units only that in the largest."""
    kept: list[str] = []
    for column in sorted(columns, key=lambda name: numbers[name].sum()):
        if not any(move_together(numbers[column], numbers[other]) for other in kept):
            kept.append(column)
    return kept


def _find_unit(column: str, values: Floats, claims: list[Floats], found: Guesses) -> None:
    for unit, pattern in (("days", names.DAYS), ("months", names.MONTHS)):
        if is_called(column, pattern):
            found.take("exposure_unit", unit, "its name says so")
            return
    piled = [unit for unit in ("days", "months") if _share_at_full_year(values, unit) > 0.3]
    unit = _unit_of(values) or next(iter(piled), "years")
    typical = np.median(values)
    if unit != "years":
        found.take("exposure_unit", unit, f"a full year is {365 if unit == 'days' else 12}")
    elif typical > 3 and all(np.mean(counts > 0) < 0.3 for counts in claims):
        question = f"Is {column!r} in years? It is taken so, but a typical row has {typical:,.6g} and no claim."
        found.ask("exposure_unit", question, ["years", "months", "days"])
