"""Dislocation: who pays more, and who less, when one tariff replaces another."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide, sum_by
from glmcred.data.columns import as_frame, refuse_rows, volumes
from glmcred.data.status import Unseen
from glmcred.display import Summary, summarise
from glmcred.errors import DataError, require_choice, require_name
from glmcred.review.validation.measures import Rates
from glmcred.review.validation.segments import Segments, segment
from glmcred.selection.splits import column_names
from glmcred.tariff.rating.sources import source_of

_STEPS = (2, 5, 10, 20, 30, 50)
"""The edges of the bands of change, in per cent, up and down."""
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
        return summarise("Dislocation", dislocation_facts(self), _summary_tables(self))

    def __repr__(self) -> str:
        return f"<Dislocation: {signed(self.change)} overall on {self.rows:,} rows>"


def signed(change: float) -> str:
    return f"{change:+z,.1%}" if np.isfinite(change) else ""


def dislocation_facts(moves: Dislocation) -> dict[str, object]:
    return {
        "Rows": moves.rows,
        "Exposure": moves.exposure,
        "Current premium": moves.current,
        "Proposed premium": moves.proposed,
        "Overall change": signed(moves.change),
        "Median change": signed(moves.quantiles.loc[0.5]),
        "5% of exposure at or below": signed(moves.quantiles.loc[0.05]),
        "5% of exposure at or above": signed(moves.quantiles.loc[0.95]),
        "Lowest change": signed(moves.quantiles.loc[0.0]),
        "Highest change": signed(moves.quantiles.loc[1.0]),
    }


def rises_and_falls(segments: pd.DataFrame, column: str = "change") -> dict[str, pd.DataFrame]:
    """The segments with the largest rises, and those with the largest falls, under their headings."""
    large = segments[segments["share"] >= LEAST_SHARE]
    change = large[column].round(9)
    among = f"among segments with {LEAST_SHARE:.0%} of exposure or more"
    tables = {
        f"Largest rises, {among}": large[change > 0].head(_MOVERS),
        f"Largest falls, {among}": large[change < 0].iloc[::-1].head(_MOVERS),
    }
    return {heading: table for heading, table in tables.items() if len(table)}


def _summary_tables(moves: Dislocation) -> dict[str, pd.DataFrame]:
    tables = {"Distribution of changes": moves.distribution[moves.distribution["rows"] > 0]}
    tables |= rises_and_falls(moves.segments)
    return {
        heading: table.assign(share=table["share"].map("{:.1%}".format), change=table["change"].map(signed))
        for heading, table in tables.items()
    }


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
    current_source = source_of(current)
    proposed_source = source_of(proposed)
    old = current_source.rates(frame, unseen)
    new = proposed_source.rates(frame, unseen)
    refuse_rows(frame, old <= 0, "a current rate of 0 or below", "Leave them out: their change has no percentage.")
    refuse_rows(frame, new < 0, "a negative proposed rate", "Correct the rates.")
    tables = proposed_source.tables + current_source.tables
    rated_columns = [column for table in tables for column in table.columns]
    frame = proposed_source.with_derived_columns(current_source.with_derived_columns(frame))
    names = column_names("by=", rated_columns if by is None else by, frame)
    return dislocation_of(frame, volume, old, new, {name: segment(frame, name, volume, tables) for name in names})


def dislocation_of(
    frame: pd.DataFrame, volume: Floats, old: Floats, new: Floats, segments_by: Mapping[str, Segments]
) -> Dislocation:
    """The dislocation from the `old` rates to the `new` ones, with the segments of each column."""
    changes = new / old - 1
    old_premium = old * volume
    new_premium = new * volume

    def totals(segments: Segments) -> pd.DataFrame:
        codes = segments.codes.astype(np.intp)
        size = len(segments.labels)
        exposure = sum_by(codes, volume, size)
        current = sum_by(codes, old_premium, size)
        proposed = sum_by(codes, new_premium, size)
        columns = {
            "rows": np.bincount(codes, minlength=size).astype(np.int64),
            "exposure": exposure,
            "share": exposure / volume.sum(),
            "current": current,
            "proposed": proposed,
            "change": divide(proposed, current) - 1,
        }
        return pd.DataFrame(columns, segments.labels)

    distribution = totals(_bands_of_change(changes))
    by_column = {name: totals(segments) for name, segments in segments_by.items()}
    segments = pd.concat(by_column or {"": distribution.head(0)}, names=["column", "level"])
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


def _bands_of_change(changes: Floats) -> Segments:
    """A change on an edge is in the band nearer to no change, so that a cap at 10% leaves nobody beyond 10%."""
    steps = np.searchsorted(_STEPS, np.round(np.abs(changes) * 100, 7), side="left")
    falls = [f"-{far}% to -{near}%" for near, far in pairwise(_STEPS)][::-1]
    rises = [f"+{near}% to +{far}%" for near, far in pairwise(_STEPS)]
    labels = [f"below -{_STEPS[-1]}%", *falls, f"within {_STEPS[0]}%", *rises, f"above +{_STEPS[-1]}%"]
    return Segments(len(_STEPS) + np.where(changes < 0, -steps, steps), pd.Index(labels, name="band"))
