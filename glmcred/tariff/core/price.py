"""From the covers' rates to the rate that is charged: fees, the limit on change, the minimum, the rounding."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.columns import numbers, refuse_rows
from glmcred.errors import DataError, ModelError, as_number, counted, diverted_warnings, require_name, warn

_MOST_DOUBLINGS = 40
SMALLEST_UNIT = 1e-12
NUDGE = 1 + 1e-12
"""Lifts a rate that is a half but for its last binary digits, so that every system rounds it up."""


class Rounding(NamedTuple):
    """A rate becomes floor(rate * scale + 1/2) * numerator / denominator: the nearest multiple of a unit, half up.

    The unit is numerator / denominator, so that three twentieths come out as 0.15 and not as 0.15000000000000002.
    """

    scale: float
    numerator: float
    denominator: float

    @classmethod
    def to(cls, unit: float) -> "Rounding":
        numerator, denominator = Decimal(repr(unit)).as_integer_ratio()
        return cls(NUDGE / unit, float(numerator), float(denominator))

    def apply(self, rates: Floats) -> Floats:
        return np.floor(rates * self.scale + 0.5) * self.numerator / self.denominator


class ChangeLimit(NamedTuple):
    """A rate stays from (1 - down) to (1 + up) times the last one, which is in `column`. None leaves a side open."""

    column: str
    down: float | None
    up: float | None

    def __str__(self) -> str:
        sides = {"down": self.down, "up": self.up}
        shares = " and ".join(f"{100 * share:.6g}% {side}" for side, share in sides.items() if share is not None)
        return f"{shares} from '{self.column}'"

    def bounds(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        """Each policy's lowest and highest rate. One whose last rate is missing or 0 is new, and has no limit."""
        last = numbers(frame, self.column, allow_missing=True)
        fault = f"a negative last rate in '{self.column}'"
        remedy = "Correct them, or leave them empty if the policies are new."
        refuse_rows(frame, last < 0, fault, remedy, kind="negative last rate", column=self.column)
        renews = last > 0
        lowest = np.zeros(len(last))
        highest = np.full(len(last), np.inf)
        if self.down is not None:
            lowest = np.where(renews, last * (1 - self.down), lowest)
        if self.up is not None:
            highest = np.where(renews, last * (1 + self.up), highest)
        return lowest, highest


@dataclass(frozen=True)
class PriceRules:
    """All amounts are for one unit of exposure. It is false if there is no rule."""

    fees: tuple[tuple[str, float], ...] = ()
    limit: ChangeLimit | None = None
    minimum: float | None = None
    rounding: float | None = None
    """The unit of which every rate is a multiple."""

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def total_fee(self) -> float:
        return sum((amount for _, amount in self.fees), 0.0)

    @property
    def names(self) -> list[str]:
        """The kinds of rule that there are, in words."""
        rules = {"fees": self.fees, "limit on change": self.limit, "minimum": self.minimum, "rounding": self.rounding}
        return [name for name, rule in rules.items() if rule]

    def with_fee(self, name: str, amount: float) -> "PriceRules":
        if not isinstance(name, str) or not name.strip():
            raise ModelError('Give the fee a name: with_fee("policy", 25).')
        if name in dict(self.fees):
            raise ModelError(f"The tariff already has the fee '{name}'. To charge a second one, give it another name.")
        return replace(self, fees=(*self.fees, (name, as_number("amount", amount, at_least=0))))

    def with_limit(self, column: str, down: float | None, up: float | None) -> "PriceRules":
        require_name("column", column)
        if not column or (down is None and up is None):
            raise ModelError(
                'Give the column of last rates, and down=, up= or both: limit_change("last_rate", down=0.1, up=0.15).'
            )
        fall = None if down is None else as_number("down, a share such as 0.1 for 10%,", down, at_least=0, at_most=1)
        rise = None if up is None else as_number("up, a share such as 0.15 for 15%,", up, at_least=0)
        if rise and rise > 1:
            warn(
                f"up={rise:g} lets a rate rise by {rise:,.0%}.", "It is a share: for 15%, give 0.15.", kind="wide limit"
            )
        return replace(self, limit=ChangeLimit(column, fall, rise))

    def with_minimum(self, amount: float) -> "PriceRules":
        return replace(self, minimum=as_number("amount", amount, at_least=0) or None)

    def with_rounding(self, unit: float) -> "PriceRules":
        return replace(self, rounding=as_number("unit", unit, at_least=SMALLEST_UNIT))

    def stages(self, rates: Floats, frame: pd.DataFrame) -> Iterator[tuple[str, Floats]]:
        """Each rule's name and the rates after it. A policy without any cover has a rate of 0, and keeps it."""
        if not self:
            return
        covered = rates > 0
        for name, amount in self.fees:
            rates = rates + amount * covered
            yield f"{name} fee", rates
        if self.limit:
            rates = np.clip(rates, *self.limit.bounds(frame)) * covered
            yield "limit on change", rates
        if self.minimum:
            rates = np.maximum(rates, self.minimum) * covered
            yield "minimum", rates
        if self.rounding:
            rates = Rounding.to(self.rounding).apply(rates)
            self.warn_of_free_cover(int((covered & (rates == 0)).sum()))
            yield "rounding", rates

    def warn_of_free_cover(self, rows: int) -> None:
        """`rows` have a cover, but a rate that is rounded to 0."""
        if rows:
            warn(
                f"{counted(rows, 'row has', 'rows have')} a rate below half of {self.rounding:g}, which is rounded "
                "to 0.",
                "Round to a smaller unit, or set a minimum.",
                kind="rounded to 0",
                rows=rows,
            )

    def apply(self, rates: Floats, frame: pd.DataFrame) -> Floats:
        for _, after in self.stages(rates, frame):
            rates = after
        return rates

    def factor_for(self, total: float, paid: Callable[[float], float]) -> float:
        """The factor on the base rates at which the policies pay `total`, given what they pay at any factor.

        Rounded rates move in steps, so under a rounding this is the factor at which the total passes `total`.
        """
        present = paid(1.0)
        if present == 0:
            raise DataError(
                "The data has no exposure under any cover, so no base rate gives that total. Check the rows."
            )
        if not self:
            return total / present
        gap = cache(lambda factor: paid(factor) - total)
        # What is paid never falls as the factor rises, but may stand still where all policies are at their limits.
        is_too_high = present > total
        near = 1.0
        with diverted_warnings():
            for _ in range(_MOST_DOUBLINGS):
                if abs(gap(near)) <= 1e-12 * total:
                    return near
                far = near / 2 if is_too_high else near * 2
                if (gap(far) > 0) != is_too_high:
                    return self._root(gap, near, far)
                near = far
        holding = " and the ".join(self.names) if is_too_high else "limit on change"
        bound = "at least" if is_too_high else "at most"
        raise ModelError(
            f"No base rate gives a total of {total:,.2f}: with the {holding}, these policies pay "
            f"{bound} {gap(near) + total:,.2f}.",
            "Choose another total, or loosen those.",
            kind="total out of reach",
        )

    def _root(self, gap: Callable[[float], float], near: float, far: float) -> float:
        from scipy.optimize import brentq

        if not self.rounding:
            return float(brentq(gap, near, far, xtol=1e-300, rtol=1e-14))
        # The search ends on a step. A factor well to one side of it gives the same rates in every system.
        step = float(brentq(gap, near, far, xtol=1e-300, rtol=1e-10, maxiter=500))
        return min((step * (1 - 1e-9), step * (1 + 1e-9)), key=lambda factor: abs(gap(factor)))
