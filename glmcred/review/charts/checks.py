"""Charts of validation and dislocation."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, sum_by
from glmcred.review.charts.description import (
    BLUE,
    GREY,
    MANY_POINTS,
    ORANGE,
    Bar,
    Chart,
    Hint,
    Strip,
    Trace,
    largest,
    level_chart,
    single_rows,
)
from glmcred.review.comparison.dislocation import Dislocation, signed
from glmcred.review.validation.measures import Validation
from glmcred.review.validation.ranking import equal_shares, ranks
from glmcred.review.validation.segments import leading_bands

_RATE = "Rate per unit of exposure"
_MOST_RESIDUALS = 5000
_EXTREME_RESIDUALS = 20
_RESIDUAL_BANDS = 20


def actual_vs_expected_chart(table: pd.DataFrame, title: str) -> Chart:
    rows = largest(table["exposure"].to_numpy())
    shown = table.iloc[rows]
    note = f"The {len(shown)} largest of {len(table):,} levels" if len(shown) < len(table) else ""
    own_rows = [range(row, row + 1) for row in rows.tolist()]
    return _actual_and_expected(shown, leading_bands(shown.index), title, note, own_rows)


def lift_chart(validation: Validation) -> Chart:
    table = validation.lift
    note = "Bands of exposure, from the lowest rates up"
    return _actual_and_expected(table, len(table), "Lift", note, single_rows(len(table)))


def _actual_and_expected(table: pd.DataFrame, joined: int, title: str, note: str, rows: list[range]) -> Chart:
    rate = table["expected_rate"].to_numpy()
    expected = Trace("Expected", _places(table), rate, marker="_", size=11)
    if joined:
        expected = replace(expected, marker="s", size=3.5, joined=joined)
    traces = [expected, _actual(table, rate)]
    return level_chart(title, note, _RATE, list(table.index), traces, table["exposure"].to_numpy(), "Exposure", rows)


def _places(table: pd.DataFrame) -> Floats:
    return np.arange(len(table), dtype=np.float64)


def _actual(table: pd.DataFrame, unit: Floats | float) -> Trace:
    """The actual rates. The table's `lower` and `upper` are multiples of `unit`."""
    interval = (table["lower"].to_numpy() * unit, table["upper"].to_numpy() * unit)
    rate = table["actual_rate"].to_numpy()
    return Trace("Actual, 95% interval", _places(table), rate, ORANGE, interval=interval, marker="o")


def double_lift_chart(table: pd.DataFrame, basis: str = "proposed") -> Chart:
    """`basis` is the name of the new rates."""
    new = Trace(basis.capitalize(), _places(table), table[f"{basis}_rate"].to_numpy(), marker="s", joined=len(table))
    current = replace(new, name="Current", y=table["current_rate"].to_numpy(), colour=GREY, marker="D", dashed=True)
    return level_chart(
        "Double lift",
        f"Change from current to {basis}, in bands of exposure",
        _RATE,
        [signed(change) for change in table["change"]],
        [current, new, _actual(table, 1.0)],
        table["exposure"].to_numpy(),
        "Exposure",
    )


def lorenz_chart(validation: Validation, label: str = "", colour: str = BLUE) -> Chart:
    if not np.isfinite(validation.gini):
        name = "No claims"
    elif label:
        name = f"{label}, Gini {validation.gini:.3f}"
    else:
        name = f"Gini {validation.gini:.3f}"
    exposure = validation.lorenz["exposure"].to_numpy()
    actual = validation.lorenz["actual"].to_numpy()
    shares = np.linspace(0.05, 0.95, 19)
    strips = []
    for share, of_actual in zip(shares, np.interp(shares, exposure, actual), strict=True):
        if np.isfinite(of_actual):
            hint = Hint(f"The lowest {share:.0%} of exposure has {of_actual:.1%} of the actual total")
            strips.append(Strip(share - 0.025, share + 0.025, hint))
    corners = np.array([0.0, 1.0])
    return Chart(
        "Lorenz curve",
        "Share of exposure, from the lowest rates up",
        "Share of the actual total",
        [Trace("A flat rate", corners, corners, GREY, dashed=True), Trace(name, exposure, actual, colour)],
        span=(0, 1),
        percent=True,
        strips=strips,
    )


def dislocation_chart(dislocation: Dislocation, *, trimmed: bool = False) -> Chart:
    """The share of exposure in each band of change. If `trimmed`, the empty bands at both ends are left out."""
    table = dislocation.distribution
    bands_each_way = len(table) // 2
    colours = [BLUE] * bands_each_way + [GREY] + [ORANGE] * bands_each_way
    shown = range(len(table))
    if trimmed:
        used = [bands_each_way, *np.flatnonzero(table["rows"])]
        shown = range(min(used), max(used) + 1)
    bars = []
    strips = []
    for place, row in enumerate(shown):
        band = table.iloc[row]
        bars.append(Bar(band["share"], colours[row], _share_figure(band["share"])))
        figures = [
            f"Policies: {band['rows']:,.0f}",
            f"Current premium: {band['current']:,.0f}",
            f"Proposed premium: {band['proposed']:,.0f}",
        ]
        strips.append(Strip(place - 0.5, place + 0.5, Hint(table.index[row], figures, range(row, row + 1))))
    return Chart(
        f"Changes in premium: {signed(dislocation.change)} overall",
        "Change from the current rate",
        "Share of exposure",
        ticks={float(place): table.index[row] for place, row in enumerate(shown)},
        span=(-0.6, len(shown) - 0.4),
        percent=True,
        bars=bars,
        strips=strips,
    )


def _share_figure(share: float) -> str:
    if share == 0:
        return ""
    return "<0.1%" if share < 0.0005 else f"{share:.1%}"


def residuals_chart(rate: Floats, residuals: Floats, kind: str) -> Chart:
    even_sample = np.lexsort((residuals, rate))[:: math.ceil(len(residuals) / _MOST_RESIDUALS)]
    extremes = np.argsort(np.abs(residuals))[-_EXTREME_RESIDUALS:]
    drawn = np.union1d(even_sample, extremes)
    bands = equal_shares(ranks(rate), np.ones(len(residuals)), _RESIDUAL_BANDS)
    count = int(bands.max()) + 1
    rows = sum_by(bands, None, count)
    mean_rate = sum_by(bands, rate, count) / rows
    mean_residual = sum_by(bands, residuals, count) / rows
    traces = [
        Trace("Rows", rate[drawn], residuals[drawn], marker="o", size=2.5 if len(drawn) > MANY_POINTS else 4),
        Trace("Mean in bands", mean_rate, mean_residual, ORANGE, marker="s", size=3.5, joined=count),
    ]
    note = f"; {len(drawn):,} of {len(residuals):,} rows drawn" if len(drawn) < len(residuals) else ""
    log = bool(0 < 10 * rate.min() < rate.max())
    return Chart("Residuals", f"Fitted rate{note}", f"{kind.capitalize()} residual", traces, log=log, neutral=0.0)
