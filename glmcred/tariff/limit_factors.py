"""Factors for limits and deductibles, from the sizes of claims (Werner and Modlin 2016, chapter 11).

A GLM cannot estimate them, since those who choose a high deductible differ from the rest. With S the share of losses
above each amount, the expected payment in a layer is the integral of S over it. S is estimated as by Kaplan and Meier
(1958): a claim is censored at its own limit, and is at risk only above its own deductible.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide
from glmcred.data.axes import Levels
from glmcred.data.columns import as_frame, column_of, numbers, refuse_missing, refuse_rows, require_columns
from glmcred.data.keys import level_key
from glmcred.errors import DataError, ModelError, as_number, counted, require_name, warn
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.tables import GridTable
from glmcred.tariff.tariff import Tariff

FEW_CLAIMS = 20
"""A layer that fewer claims reach gets a warning."""


def limit_factors(
    claims: Any, *, amount: str, limits: Sequence[float], column: str, deductible: str | None = None
) -> Tariff:
    """Increased limits factors: the expected loss up to each limit, over that up to the first.

    Parameters
    ----------
    claims : DataFrame
        A row for each claim.
    amount : str
        The column of losses from the ground up, before any deductible.
    limits : list of float
        The limits to price, on the loss from the ground up. The first is the base.
    column : str
        The policies' column of limits. If the claims have it, it holds each one's own limit, with `inf` for none.
    deductible : str, optional
        The column of each claim's own deductible. The factors are then for the losses above the lowest of those.

    Returns
    -------
    Tariff
        A base rate of 1 and one table on `column`. Multiply a tariff for the base limit by it.

    Notes
    -----
    The expected payment in a layer is the integral over it of the share of losses above each amount. That share is
    estimated as by Kaplan and Meier: a claim counts only above its own deductible, and up to its own limit. What lies
    outside the lowest deductible and the highest limit is refused, and a layer that fewer than 20 claims reach gets a
    warning. `deductible_factors` works in the same way.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> claims = pd.DataFrame({"loss": [50_000, 150_000, 400_000] * 30})
    >>> factors = gc.limit_factors(claims, amount="loss", limits=[100_000, 250_000], column="limit")
    >>> factors.predict(pd.DataFrame({"limit": [100_000, 250_000]})).round(2).tolist()
    [1.0, 1.8]
    """
    require_name("deductible", deductible)
    frame = _frame_of(claims, amount, column)
    wanted = _amounts("limits", limits)
    losses = _Losses.of(frame, amount, deductible, column if column in frame else None)
    start = losses.lowest_deductible
    if min(wanted) <= start:
        raise ModelError(
            f"The limit {min(wanted):,.10g} is not above the lowest deductible, {start:,.10g}.", "Leave it out."
        )
    if max(wanted) > losses.highest_limit:
        raise DataError(
            f"No claim has a limit in '{column}' above {losses.highest_limit:,.10g}, so the claims say nothing of "
            f"{max(wanted):,.10g}.",
            "Leave that limit out.",
            column=column,
        )
    edges = [start, *sorted(wanted)]
    up_to = dict(zip(edges[1:], np.cumsum(losses.layers(edges)), strict=True))
    step = f"Limit factors from {counted(len(frame), 'claim')}, for the part of each loss above {start:,.10g}."
    return _tariff(column, wanted, [up_to[limit] for limit in wanted], step)


def deductible_factors(
    claims: Any, *, amount: str, deductibles: Sequence[float], column: str, limit: str | None = None
) -> Tariff:
    """Deductible factors: the expected loss above each deductible, over that above the first.

    Parameters
    ----------
    claims : DataFrame
        A row for each claim.
    amount : str
        The column of losses from the ground up: what was paid, plus the deductible.
    deductibles : list of float
        The deductibles to price. The first is the base.
    column : str
        The policies' column of deductibles. If the claims have it, it holds each one's own deductible.
    limit : str, optional
        The column of each claim's own limit, with `inf` for none. The factors are then for the losses up to the
        highest of those.

    Returns
    -------
    Tariff
        A base rate of 1 and one table on `column`. Multiply a tariff for the base deductible by it.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> claims = pd.DataFrame({"loss": [300, 700, 2_250] * 30})
    >>> factors = gc.deductible_factors(claims, amount="loss", deductibles=[250, 500], column="deductible")
    >>> factors.predict(pd.DataFrame({"deductible": [250, 500]})).round(2).tolist()
    [1.0, 0.78]
    """
    require_name("limit", limit)
    frame = _frame_of(claims, amount, column)
    wanted = _amounts("deductibles", deductibles)
    losses = _Losses.of(frame, amount, column if column in frame else None, limit)
    if min(wanted) < losses.lowest_deductible:
        raise DataError(
            f"No claim has a deductible in '{column}' below {losses.lowest_deductible:,.10g}, so the claims say "
            f"nothing of {min(wanted):,.10g}.",
            "Leave that deductible out.",
            column=column,
        )
    if max(wanted) >= losses.size.max():
        raise DataError(
            f"No loss in '{amount}' is above the deductible {max(wanted):,.10g}.", "Leave it out.", column=amount
        )
    edges = [*sorted(wanted), losses.highest_limit]
    above = dict(zip(edges, np.cumsum(losses.layers(edges)[::-1])[::-1], strict=False))
    step = f"Deductible factors from {counted(len(frame), 'claim')}"
    if math.isfinite(losses.highest_limit):
        step += f", for the part of each loss up to {losses.highest_limit:,.10g}"
    return _tariff(column, wanted, [above[deductible] for deductible in wanted], f"{step}.")


@dataclass(frozen=True)
class _Losses:
    """The claims that lie above their own deductibles."""

    size: Floats
    """The loss from the ground up, cut at the claim's own limit."""
    deductible: Floats
    limit: Floats

    @classmethod
    def of(cls, frame: pd.DataFrame, amount: str, deductible: str | None, limit: str | None) -> "_Losses":
        require_columns(frame, filter(None, (amount, deductible, limit)))
        loss = _at_least_zero(frame, amount)
        deductibles = np.zeros(len(frame)) if deductible is None else _at_least_zero(frame, deductible)
        limits = np.full(len(frame), np.inf) if limit is None else _own_limits(frame, limit)
        fault = f"a limit in '{limit}' that is not above its deductible"
        refuse_rows(frame, limits <= deductibles, fault, "Give limits on the loss from the ground up.", column=limit)
        below = int(np.count_nonzero((loss > 0) & (loss < deductibles)))
        if below:
            warn(
                f"{counted(below, 'claim has', 'claims have')} less in '{amount}' than in '{deductible}', "
                "and so no weight.",
                "If the amounts are what was paid, add the deductible to each.",
                kind="loss below its deductible",
                column=amount,
                rows=below,
            )
        seen = loss > deductibles
        if not seen.any():
            raise DataError(f"No claim has a loss in '{amount}' above its deductible, or above 0.", column=amount)
        return cls(np.minimum(loss, limits)[seen], deductibles[seen], limits[seen])

    @property
    def lowest_deductible(self) -> float:
        return float(self.deductible.min())

    @property
    def highest_limit(self) -> float:
        return float(self.limit.max())

    def layers(self, edges: Sequence[float]) -> Floats:
        """The expected payment between each two edges, for a loss that exceeds the first edge."""
        points = np.unique(np.concatenate([edges, self.size, self.deductible]))
        points = points[(points >= edges[0]) & (points <= edges[-1])]
        # Over each stretch from one point to the next: the claims at risk, and those that end with it.
        at_risk = _count_up_to(self.deductible, points[:-1]) - _count_up_to(self.size, points[:-1])
        ending = np.diff(_count_up_to(self.size[self.size < self.limit], points))
        survival = np.cumprod(np.append(1.0, 1 - divide(ending, at_risk, 0.0)))[:-1]
        self._refuse_blind_stretch(points, at_risk, survival)
        for lower, upper in pairwise(edges):
            self._warn_if_few_reach(lower, upper)
        # Beyond the largest loss, which may be all the way to infinity, nothing is paid.
        paid = survival * np.where(survival > 0, np.diff(points), 0.0)
        return np.add.reduceat(paid, np.searchsorted(points, edges[:-1]))

    def _refuse_blind_stretch(self, points: Floats, at_risk: Floats, survival: Floats) -> None:
        """Refuse amounts at which no claim could be seen, though some losses are known to be larger."""
        is_blind = (at_risk == 0) & ((survival > 0) | (points[:-1] < self.size.max()))
        if is_blind.any():
            raise DataError(
                f"No claim shows how often a loss goes on beyond {points[is_blind.argmax()]:,.10g}: each has ended, "
                "has met its limit, or has a higher deductible.",
                "Price only limits and deductibles on one side of that amount, with the claims that belong to them.",
            )

    def _warn_if_few_reach(self, lower: float, upper: float) -> None:
        reaching = int(np.count_nonzero((self.size > lower) & (self.deductible < upper)))
        if reaching < FEW_CLAIMS:
            warn(
                f"Only {counted(reaching, 'claim reaches', 'claims reach')} above {lower:,.10g}, so the price of the "
                "layer from there is mostly chance.",
                "Use more years of claims, or factors of the market.",
                kind="few claims in a layer",
                rows=reaching,
            )


def _count_up_to(values: Floats, points: Floats) -> Floats:
    """How many of the values are at most each point."""
    return np.searchsorted(np.sort(values), points, side="right").astype(np.float64)


def _frame_of(claims: Any, amount: str, column: str) -> pd.DataFrame:
    for argument, name in (("amount", amount), ("column", column)):
        require_name(argument, name)
        if not name:
            raise ModelError(f"{argument} needs the name of a column.")
    frame = as_frame(claims)
    alike = [name for name in frame.columns if name != column and str(name).casefold() == column.casefold()]
    if alike and column not in frame:
        raise DataError(f"The claims have '{alike[0]}', but no '{column}'.", "Spell the two alike.", column=column)
    return frame


def _amounts(argument: str, values: Iterable[float]) -> list[float]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise ModelError(f"{argument} takes a list of amounts, of which the first is the base, not {values!r}.")
    amounts = [as_number(f"Each of {argument}", value, at_least=0) for value in values]
    if not amounts or len(set(amounts)) < len(amounts):
        raise ModelError(f"{argument} must list at least one amount, and each only once.")
    return amounts


def _at_least_zero(frame: pd.DataFrame, column: str) -> Floats:
    values = numbers(frame, column)
    refuse_rows(frame, values < 0, f"a negative amount in '{column}'", "Correct or remove them.", column=column)
    return values


def _own_limits(frame: pd.DataFrame, column: str) -> Floats:
    unlimited = column_of(frame, column).isin([np.inf]).to_numpy()
    limits = np.full(len(frame), np.inf)
    limits[~unlimited] = numbers(frame[~unlimited], column, allow_missing=True)
    refuse_missing(frame, np.isnan(limits), column, "Fill them in, with inf where there is no limit.")
    return limits


def _tariff(column: str, amounts: Sequence[float], expected: Sequence[float], step: str) -> Tariff:
    """The table of expected payments over that of the first amount, in the order of the amounts."""
    order = np.argsort(amounts)
    levels = Levels(column, tuple(level_key(amounts[place]) for place in order))
    table = GridTable((levels,), np.array(expected)[order] / expected[0], base=(int(order.argmin()),))
    return Tariff((Cover(1.0, (table,)),), (step,))
