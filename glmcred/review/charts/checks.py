"""Charts of validation and dislocation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, sum_by
from glmcred.review.charts.shapes import (
    BLUE,
    GREY,
    MANY_POINTS,
    ORANGE,
    Chart,
    Column,
    Hint,
    Series,
    by_level,
    largest,
)
from glmcred.review.comparison.dislocation import Dislocation, signed
from glmcred.review.validation.measures import Validation
from glmcred.review.validation.ranking import equal_shares, ranks

_RATE = "Rate per unit of exposure"
_MOST_RESIDUALS = 5000
_EXTREME_RESIDUALS = 20
_RESIDUAL_BANDS = 20


def bands_among(labels: pd.Index) -> int:
    """How many of the first labels are bands in order."""
    return int(np.cumprod(labels.astype(str).str.fullmatch(r"(<|>=) [-0-9.]+|\[[-0-9.]+, [-0-9.]+\)")).sum())


def actual_vs_expected_chart(table: pd.DataFrame, title: str) -> Chart:
    shown = table.iloc[largest(table["exposure"].to_numpy())]
    note = f"The {len(shown)} largest of {len(table):,} levels" if len(shown) < len(table) else ""
    return _actual_and_expected(shown, bands_among(shown.index), title, note)


def lift_chart(validation: Validation) -> Chart:
    table = validation.lift
    return _actual_and_expected(table, len(table), "Lift", "Bands of exposure, from the lowest rates up")


def _actual_and_expected(table: pd.DataFrame, joined: int, title: str, note: str) -> Chart:
    rate = table["expected_rate"].to_numpy()
    marker, size = ("s", 3.5) if joined else ("_", 11)
    expected = Series("Expected", _places(table), rate, marker=marker, size=size, joined=joined)
    series = [expected, _actual(table, rate)]
    return Chart(title, note, _RATE, **by_level(list(table.index), series, table["exposure"].to_numpy(), "Exposure"))


def _places(table: pd.DataFrame) -> Floats:
    return np.arange(len(table), dtype=np.float64)


def _actual(table: pd.DataFrame, unit: Floats | float) -> Series:
    ends = tuple(table[end].to_numpy() * unit for end in ("lower", "upper"))
    return Series(
        "Actual, 95% interval", _places(table), table["actual_rate"].to_numpy(), ORANGE, ends=ends, marker="o"
    )


def double_lift_chart(table: pd.DataFrame, basis: str = "proposed") -> Chart:
    new = Series(basis.capitalize(), _places(table), table[f"{basis}_rate"].to_numpy(), marker="s", joined=len(table))
    current = replace(new, name="Current", y=table["current_rate"].to_numpy(), colour=GREY, marker="D")
    series = [replace(current, dashed=True), new, _actual(table, 1.0)]
    layout = by_level([signed(change) for change in table["change"]], series, table["exposure"].to_numpy(), "Exposure")
    return Chart("Double lift", f"Change from current to {basis}, in bands of exposure", _RATE, **layout)


def lorenz_chart(validation: Validation, label: str = "", colour: str = BLUE) -> Chart:
    name = f"{label}{', ' * bool(label)}Gini {validation.gini:.3f}" if np.isfinite(validation.gini) else "No claims"
    exposure, actual = validation.lorenz["exposure"].to_numpy(), validation.lorenz["actual"].to_numpy()
    corners, shares = np.array([0.0, 1.0]), np.linspace(0.05, 0.95, 19)
    hints = [
        Hint(share - 0.025, share + 0.025, f"The lowest {share:.0%} of exposure has {held:.1%} of the actual total")
        for share, held in zip(shares, np.interp(shares, exposure, actual), strict=True)
        if np.isfinite(held)
    ]
    return Chart(
        "Lorenz curve",
        "Share of exposure, from the lowest rates up",
        "Share of the actual total",
        [Series("A flat rate", corners, corners, GREY, dashed=True), Series(name, exposure, actual, colour)],
        span=(0, 1),
        percent=True,
        hints=hints,
    )


def dislocation_chart(dislocation: Dislocation) -> Chart:
    table = dislocation.distribution
    colours = [BLUE] * (len(table) // 2) + [GREY] + [ORANGE] * (len(table) // 2)
    figures = ["" if share == 0 else "<0.1%" if share < 0.0005 else f"{share:.1%}" for share in table["share"]]
    totals = {"Policies": "rows", "Current premium": "current", "Proposed premium": "proposed"}
    layout = by_level(list(table.index), [], np.full(len(table), np.nan), "")
    layout["hints"] = [
        hint._replace(text="\n".join([hint.text, *(f"{name}: {row[column]:,.0f}" for name, column in totals.items())]))
        for hint, (_, row) in zip(layout["hints"], table.iterrows(), strict=True)
    ]
    return Chart(
        f"Changes in premium: {signed(dislocation.change)} overall",
        "Change from the current rate",
        "Share of exposure",
        columns=list(map(Column, table["share"], colours, figures)),
        percent=True,
        **layout,
    )


def residuals_chart(rate: Floats, residuals: Floats, kind: str) -> Chart:
    drawn = np.lexsort((residuals, rate))[:: -(-len(residuals) // _MOST_RESIDUALS)]
    drawn = np.union1d(drawn, np.argsort(np.abs(residuals))[-_EXTREME_RESIDUALS:])
    bands = equal_shares(ranks(rate), np.ones(len(residuals)), _RESIDUAL_BANDS)
    rows, rates, sums = (sum_by(bands, x, int(bands.max()) + 1) for x in (None, rate, residuals))
    series = [
        Series("Rows", rate[drawn], residuals[drawn], marker="o", size=2.5 if len(drawn) > MANY_POINTS else 4),
        Series("Mean in bands", rates / rows, sums / rows, ORANGE, marker="s", size=3.5, joined=len(rows)),
    ]
    note = f"; {len(drawn):,} of {len(residuals):,} rows drawn" if len(drawn) < len(residuals) else ""
    log = bool(0 < 10 * rate.min() < rate.max())
    return Chart("Residuals", f"Fitted rate{note}", f"{kind.capitalize()} residual", series, log=log, neutral=0.0)
