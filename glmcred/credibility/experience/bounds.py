"""What holds a modification in: the floor, the ceiling and the limit on change from the last one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.credibility.common.arguments import option
from glmcred.credibility.experience.cells import HistoryCells
from glmcred.credibility.experience.claims import locate
from glmcred.credibility.experience.rules import Rules
from glmcred.data.columns import numbers, refuse_rows
from glmcred.data.levels import CodedPath
from glmcred.display import readable
from glmcred.errors import DataError, ModelError, counted, quoted, warn


@dataclass(frozen=True, eq=False)
class ModificationBounds:
    """Each account's least and greatest modification."""

    low: Floats
    high: Floats

    def clip(self, modification: Floats) -> Floats:
        return np.clip(modification, self.low, self.high)

    def off_balance(self, estimate: Floats, premium: Floats, target: float) -> float:
        """The factor on the estimates that makes their bounded mean, weighted by premium, equal `target`.

        Scaling after bounding would push accounts out of the bounds again, so the two are solved together.
        """
        share = premium / premium.sum()

        def gap(factor: float) -> float:
            return float(share @ self.clip(factor * estimate)) - target

        tolerance = 1e-13 * target
        low = high = target / float(share @ estimate)
        for _ in range(64):
            if abs(gap(low)) <= tolerance or abs(gap(high)) <= tolerance:
                return min(low, high, key=lambda factor: abs(gap(factor)))
            if gap(low) < 0 < gap(high):
                from scipy.optimize import brentq

                return float(brentq(gap, low, high, xtol=tolerance))
            low /= 2
            high *= 2
        raise ModelError(
            f"Balance needs a mean modification of {readable(target)}, which the floor, the ceiling and any limit on "
            f"change do not allow: the nearest is {readable(target + min(gap(low), gap(high), key=abs))}.",
            "Widen them, or bring the prior rates to the right level first.",
            kind="balance out of reach",
        )


def floors_and_ceilings(cells: HistoryCells, rules: Rules) -> ModificationBounds:
    """The plan's bounds. From a column, an account takes those of its latest period."""
    accounts = cells.groups
    latest = np.searchsorted(accounts.codes, np.arange(accounts.size), side="right") - 1

    def of_accounts(name: str, bound: float | str | None, otherwise: float) -> Floats:
        if isinstance(bound, str):
            return cells.limits[name].take(latest)
        return np.broadcast_to(otherwise if bound is None else bound, accounts.size)

    floor = of_accounts("floor", rules.floor, 0.0)
    ceiling = of_accounts("ceiling", rules.ceiling, np.inf)
    crossed = accounts.index[floor > ceiling]
    if len(crossed):
        raise DataError(
            f"{counted(len(crossed), 'account has', 'accounts have')} a floor above the ceiling ({quoted(crossed)}).",
            "Both are factors, such as 0.7 and 1.5.",
        )
    return ModificationBounds(floor, ceiling)


def bounds_of(cells: HistoryCells, rules: Rules, last: Floats | None) -> ModificationBounds:
    """The bounds, narrowed by the limit on change. Where the two disagree, the floor and the ceiling hold."""
    bounds = floors_and_ceilings(cells, rules)
    if last is None or rules.limit_change is None:
        return bounds
    down, up = rules.limit_change
    is_renewal = ~np.isnan(last)
    low = bounds.low if down is None else np.where(is_renewal, bounds.clip(last * (1 - down)), bounds.low)
    high = bounds.high if up is None else np.where(is_renewal, bounds.clip(last * (1 + up)), bounds.high)
    return ModificationBounds(low, high)


def last_modifications(last: Any, accounts: CodedPath) -> Floats:
    """Each account's last modification, or NaN for a new one. `last` is by account: a Series, a dict or a table."""
    frame = _last_as_frame(last, accounts.columns)
    column = frame.columns[-1]
    try:
        values = numbers(frame, column, allow_missing=True)
        refuse_rows(frame, values <= 0, "a modification of 0 or below", "Correct them, or leave them blank if new.")
        places = locate(frame, accounts)
        known = places >= 0
        repeated = known & pd.Series(places).duplicated().to_numpy()
        refuse_rows(frame, repeated, "an account that an earlier row has too", "Keep one for each account.")
    except DataError as error:
        raise error.within(f"In {option('last')}") from None
    if len(frame) and accounts.size > 1 and not known.any():
        warn(
            f"None of the {accounts.size:,} accounts is in {option('last')}, so all count as new.",
            f"Check that both spell '{' / '.join(accounts.columns)}' alike.",
            kind="no renewals",
        )
    modifications = np.full(accounts.size, np.nan)
    modifications[places[known]] = values[known]
    return modifications


def _last_as_frame(last: Any, groups: tuple[str, ...]) -> pd.DataFrame:
    """The accounts' columns, and then the modifications."""
    if isinstance(last, pd.DataFrame) and "modification" in last.columns:
        if set(groups) <= set(last.columns):
            return last[[*groups, "modification"]]
        if list(last.index.names) != list(groups):
            raise DataError(f"{option('last')} has no column {quoted(groups)}.", "Add the accounts' names to it.")
        last = last["modification"]
    elif isinstance(last, Mapping):
        last = pd.Series(dict(last))
    if not isinstance(last, pd.Series) or last.index.nlevels != len(groups):
        raise ModelError(
            f"{option('last')} takes the last rating, or the last modifications by '{' / '.join(groups)}': as a dict, "
            "a Series, or a table with those columns and 'modification'."
        )
    frame = last.index.to_frame(index=False).set_axis(list(groups), axis=1)
    frame.insert(len(groups), "last " + " / ".join(groups), last.to_numpy())
    return frame
