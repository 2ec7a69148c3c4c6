"""Dislocation: who pays more, and who less, when one tariff replaces another."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.data.axes import Unseen
from glmcred.data.columns import as_frame, refuse_rows, volumes
from glmcred.display import Summary, summarise
from glmcred.errors import DataError, require_choice, require_name
from glmcred.review.validation.rates import Rates, read_rates, tables_of
from glmcred.review.validation.segments import segment
from glmcred.selection.splits import column_names

_STEPS = (2, 5, 10, 20, 30, 50)
_QUANTILES = (0.0, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 1.0)
_MOVERS = 8
LEAST_SHARE = 0.01
"""A smaller segment is not among those that move most: it would crowd out the ones that matter."""


@dataclass(frozen=True, eq=False, repr=False)
class Dislocation:
    """The changes in premium on a portfolio, from `dislocation`. A change of 0.03 is a rise of 3%.

    Attributes
    ----------
    rows : int
        The number of policies.
    exposure : float
        Their total exposure.
    current, proposed : float
        The total premiums, as rate times exposure.
    change : float
        The change from the one total to the other.
    changes : pandas.Series
        Each policy's change.
    quantiles : pandas.Series
        Quantiles of the changes from 0 to 1, weighted by exposure.
    distribution : pandas.DataFrame
        `rows`, `exposure`, its `share`, `current`, `proposed` and `change`, in bands of change. A change on an edge is
        in the band nearer to 0.
    segments : pandas.DataFrame
        The same by `column` and `level`, from the largest rise to the largest fall.
    """

    rows: int
    exposure: float
    current: float
    proposed: float
    change: float
    changes: "pd.Series[float]"
    quantiles: "pd.Series[float]"
    distribution: pd.DataFrame
    segments: pd.DataFrame

    def summary(self) -> Summary:
        """The distribution, and the largest rises and falls among segments with 1% of the exposure or more."""
        return summarise("Dislocation", self._facts(), self._tables())

    def _facts(self) -> dict[str, object]:
        return {
            "Rows": self.rows,
            "Exposure": self.exposure,
            "Current premium": self.current,
            "Proposed premium": self.proposed,
            "Overall change": signed(self.change),
            "Median change": signed(self.quantiles.loc[0.5]),
            "5% of exposure at or below": signed(self.quantiles.loc[0.05]),
            "5% of exposure at or above": signed(self.quantiles.loc[0.95]),
            "Lowest change": signed(self.quantiles.loc[0.0]),
            "Highest change": signed(self.quantiles.loc[1.0]),
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        large = self.segments[self.segments["share"] >= LEAST_SHARE]
        change, among = large["change"].round(9), f"among segments with {LEAST_SHARE:.0%} of exposure or more"
        tables = {
            "Distribution of changes": self.distribution[self.distribution["rows"] > 0],
            f"Largest rises, {among}": large[change > 0].head(_MOVERS),
            f"Largest falls, {among}": large[change < 0].iloc[::-1].head(_MOVERS),
        }
        return {
            heading: table.assign(share=table["share"].map("{:.1%}".format), change=table["change"].map(signed))
            for heading, table in tables.items()
            if len(table)
        }

    def __repr__(self) -> str:
        return f"<Dislocation: {signed(self.change)} overall on {self.rows:,} rows>"


def signed(change: float) -> str:
    return f"{change:+z,.1%}" if np.isfinite(change) else ""


def dislocation(
    data: Any,
    current: Rates,
    proposed: Rates,
    *,
    exposure: str | None = None,
    by: str | Iterable[str] | None = None,
    unseen: Unseen = "error",
) -> Dislocation:
    """Find who pays more and who pays less when one set of rates replaces another.

    Parameters
    ----------
    data : data frame
        The policies.
    current, proposed
        Each is anything that `validate` takes as rates. Here a tariff keeps its margins, fees and limits.
    exposure : str, optional
        The column of exposures. Without one, each policy counts as 1.
    by : str or list of str, optional
        The columns of the segments; by default every column of either tariff's tables.
    unseen : {"error", "base"}, default "error"
        Whether a level that a tariff has not seen is an error, or is rated at the base level.

    Returns
    -------
    Dislocation

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> policies = pd.DataFrame({"area": list("aabb"), "old": [200, 200, 300, 300], "new": [190, 190, 360, 360]})
    >>> gc.review.dislocation(policies, "old", "new", by="area").segments["change"].round(2).to_dict()
    {('area', 'b'): 0.2, ('area', 'a'): -0.05}
    """
    require_choice("unseen", unseen, ("error", "base"))
    require_name("exposure=", exposure)
    frame = as_frame(data)
    volume = volumes(frame, exposure)
    if not volume.any():
        raise DataError("The data has no rows with exposure, so there is no premium to compare.")
    old, new = (read_rates(rates, frame, unseen, at_cost=False) for rates in (current, proposed))
    refuse_rows(frame, old <= 0, "a current rate of 0 or below", "Leave them out: their change has no percentage.")
    refuse_rows(frame, new < 0, "a negative proposed rate", "Correct the rates.")
    tables = tables_of(proposed) + tables_of(current)
    names = column_names("by=", (column for table in tables for column in table.columns) if by is None else by, frame)
    return dislocation_of(frame, volume, old, new, {name: segment(frame, name, volume, tables) for name in names})


def dislocation_of(
    frame: pd.DataFrame, volume: Floats, old: Floats, new: Floats, segments_by: Mapping[str, tuple[Ints, pd.Index]]
) -> Dislocation:
    changes, old_premium, new_premium = new / old - 1, old * volume, new * volume

    def sums(codes: Ints, index: pd.Index) -> pd.DataFrame:
        rows, held, before, after = (sum_by(codes, x, len(index)) for x in (None, volume, old_premium, new_premium))
        columns = {"rows": rows.astype(np.int64), "exposure": held, "share": held / volume.sum()}
        return pd.DataFrame(
            columns | {"current": before, "proposed": after, "change": divide(after, before) - 1}, index
        )

    distribution = sums(*_bands_of_change(changes))
    cuts = {name: sums(codes.astype(np.intp), index) for name, (codes, index) in segments_by.items()}
    segments = pd.concat(cuts or {"": distribution.head(0)}, names=["column", "level"])
    exposed = volume > 0
    quantiles = np.quantile(changes[exposed], _QUANTILES, weights=volume[exposed], method="inverted_cdf")
    return Dislocation(
        rows=len(frame),
        exposure=float(volume.sum()),
        current=float(old_premium.sum()),
        proposed=float(new_premium.sum()),
        change=float(new_premium.sum() / old_premium.sum() - 1),
        changes=pd.Series(changes, index=frame.index, name="change"),
        quantiles=pd.Series(quantiles, index=pd.Index(_QUANTILES, name="quantile"), name="change"),
        distribution=distribution,
        segments=segments[segments["exposure"] > 0].sort_values("change", ascending=False, kind="stable"),
    )


def _bands_of_change(changes: Floats) -> tuple[Ints, pd.Index]:
    """A change on an edge is in the band nearer to no change, so that a cap at 10% leaves nobody beyond 10%."""
    steps = np.searchsorted(_STEPS, np.round(np.abs(changes) * 100, 7), side="left")
    falls = [f"-{far}% to -{near}%" for near, far in pairwise(_STEPS)][::-1]
    rises = [f"+{near}% to +{far}%" for near, far in pairwise(_STEPS)]
    labels = [f"below -{_STEPS[-1]}%", *falls, f"within {_STEPS[0]}%", *rises, f"above +{_STEPS[-1]}%"]
    return len(_STEPS) + np.where(changes < 0, -steps, steps), pd.Index(labels, name="band")
