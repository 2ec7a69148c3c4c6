"""Charts of validation and dislocation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, sum_by
from glmcred.data.columns import as_frame
from glmcred.errors import ModelError
from glmcred.glm.fit import Fit
from glmcred.review.comparison import Dislocation, signed
from glmcred.review.plots import canvas
from glmcred.review.ranking import equal_shares, ranks
from glmcred.review.sample import Target, read_sample
from glmcred.review.validation import Validation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATE = "Rate per unit of exposure"
_MOST_RESIDUALS = 5000
_EXTREME_RESIDUALS = 20
_RESIDUAL_BANDS = 20


def plot_actual_vs_expected(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The actual rate with its 95% interval, and the expected rate, over exposure bars.

    `table` comes from `actual_vs_expected`, or from a Validation's attribute of that name.
    """
    _require_table(table, "expected_rate", "actual_vs_expected")
    return draw_actual_vs_expected(table, f"Actual against expected by {table.index.name}", ax)


def draw_actual_vs_expected(table: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    shown = table.iloc[canvas.largest(table["exposure"].to_numpy())]
    ax = canvas.axes(ax)
    bands = shown.index.astype(str).str.fullmatch(r"(<|>=) [-0-9.]+|\[[-0-9.]+, [-0-9.]+\)")
    _actual_and_expected(ax, shown, joined=int(np.cumprod(bands).sum()))
    note = f"The {len(shown)} largest of {len(table):,} levels" if len(shown) < len(table) else ""
    return canvas.finish(ax, title, note, _RATE)


def plot_lift(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Actual and expected rates in bands of equal exposure, from the lowest rates up."""
    _require(validation, Validation, "validate or cross_validate")
    ax = canvas.axes(ax)
    _actual_and_expected(ax, validation.lift, joined=len(validation.lift))
    return canvas.finish(ax, "Lift", "Bands of exposure, from the lowest rates up", _RATE)


def _actual_and_expected(ax: Axes, table: pd.DataFrame, joined: int) -> None:
    """The first `joined` rows are bands in order, so a line runs through them."""
    expected = table["expected_rate"].to_numpy()
    ends = [table[end].to_numpy() * expected for end in ("lower", "upper")]
    ax.plot(expected[:joined], color=canvas.BLUE)
    marker, size = ("s", 2.5) if joined else ("_", 11)
    ax.plot(expected, marker, color=canvas.BLUE, markersize=size, markeredgewidth=2, label="Expected")
    _actual(ax, table, ends)
    canvas.level_ticks(ax, list(table.index))


def _actual(ax: Axes, table: pd.DataFrame, ends: list[Floats]) -> None:
    actual, x = table["actual_rate"].to_numpy(), np.arange(len(table), dtype=np.float64)
    canvas.points_with_intervals(ax, x, actual, ends, colour=canvas.ORANGE, label="Actual, 95% interval")
    canvas.level_bars(ax, table["exposure"].to_numpy())
    canvas.value_scale(ax)


def plot_double_lift(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The table of `double_lift`: the better tariff's line is nearer to the actual rates in the outer bands."""
    _require_table(table, "proposed_rate", "double_lift")
    ax = canvas.axes(ax)
    current, proposed = table["current_rate"].to_numpy(), table["proposed_rate"].to_numpy()
    ax.plot(current, color=canvas.GREY, linestyle="--", marker="D", markersize=3.5, label="Current")
    ax.plot(proposed, color=canvas.BLUE, marker="s", markersize=3.5, label="Proposed")
    _actual(ax, table, [table["lower"].to_numpy(), table["upper"].to_numpy()])
    canvas.level_ticks(ax, [signed(change) for change in table["change"]])
    return canvas.finish(ax, "Double lift", "Change from current to proposed, in bands of exposure", _RATE)


def plot_lorenz(validation: Validation, *, label: str = "", ax: Axes | None = None) -> Axes:
    """The Lorenz curve, with its Gini. Draw several on one `ax`, each with a `label`, to compare them."""
    _require(validation, Validation, "validate or cross_validate")
    ax = canvas.axes(ax)
    if not ax.lines:
        ax.plot([0, 1], [0, 1], color=canvas.GREY, linestyle="--", linewidth=1, label="A flat rate")
    name = f"{label}{', ' * bool(label)}Gini {validation.gini:.3f}" if np.isfinite(validation.gini) else "No claims"
    colour = canvas.COLOURS[(len(ax.lines) - 1) % len(canvas.COLOURS)]
    (curve,) = ax.plot(validation.lorenz["exposure"], validation.lorenz["actual"], color=colour)
    # Matplotlib leaves a label with a leading underscore out of the key.
    curve.set_label(" " * name.startswith("_") + canvas.plain(ax, [name], 50)[0])
    ax.margins(0)
    canvas.percent_ticks(ax.xaxis)
    canvas.percent_ticks(ax.yaxis)
    return canvas.finish(ax, "Lorenz curve", "Share of exposure, from the lowest rates up", "Share of the actual total")


def plot_dislocation(dislocation: Dislocation, *, ax: Axes | None = None) -> Axes:
    """The share of exposure in each band of change."""
    _require(dislocation, Dislocation, "dislocation")
    ax = canvas.axes(ax)
    shares = dislocation.distribution["share"]
    side = len(shares) // 2
    bars = ax.bar(range(len(shares)), shares, color=[canvas.BLUE] * side + [canvas.GREY] + [canvas.ORANGE] * side)
    figures = ["" if share == 0 else "<0.1%" if share < 0.0005 else f"{share:.1%}" for share in shares]
    ax.bar_label(bars, figures, fontsize=canvas.FONT_SIZE - 1, padding=2)
    ax.margins(y=0.1)
    canvas.level_ticks(ax, list(shares.index))
    canvas.percent_ticks(ax.yaxis)
    title = f"Changes in premium: {signed(dislocation.change)} overall"
    return canvas.finish(ax, title, "Change from the current rate", "Share of exposure")


def plot_residuals(data: Any, fit: Fit, *, kind: str = "pearson", ax: Axes | None = None) -> Axes:
    """Residuals against fitted rates, and their mean in bands. Of many rows, a sample and the extremes are drawn."""
    _require(fit, Fit, "GLM.fit")
    frame, sample = read_sample(as_frame(data), fit, Target(None, None, None, None).completed_by(fit))
    residuals = np.asarray(fit.residuals(frame, kind=kind), dtype=np.float64)  # type: ignore[arg-type,unused-ignore]
    ax = canvas.axes(ax)
    drawn = np.lexsort((residuals, sample.rate))[:: -(-len(residuals) // _MOST_RESIDUALS)]
    drawn = np.union1d(drawn, np.argsort(np.abs(residuals))[-_EXTREME_RESIDUALS:])
    many = len(drawn) > 300
    dots: dict[str, Any] = {"markersize": 2.5 if many else 4, "alpha": 0.3 if many else 0.7, "rasterized": many}
    ax.plot(sample.rate[drawn], residuals[drawn], "o", color=canvas.BLUE, markeredgewidth=0, label="Rows", **dots)
    bands = equal_shares(ranks(sample.rate), np.ones(len(residuals)), _RESIDUAL_BANDS)
    rows, rate, residual = (sum_by(bands, x, int(bands.max()) + 1) for x in (None, sample.rate, residuals))
    ax.plot(rate / rows, residual / rows, color=canvas.ORANGE, marker="s", markersize=3.5, label="Mean in bands")
    ax.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    canvas.number_ticks(ax.yaxis)
    canvas.number_scale(ax, log=bool(0 < 10 * sample.rate.min() < sample.rate.max()))
    note = f"; {len(drawn):,} of {len(residuals):,} rows drawn" if len(drawn) < len(residuals) else ""
    return canvas.finish(ax, "Residuals", f"Fitted rate{note}", f"{kind.capitalize()} residual")


def _require(value: object, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise ModelError(f"This chart draws a {kind.__name__}, not a {type(value).__name__}. Get one from {source}.")


def _require_table(table: object, column: str, source: str) -> None:
    if not (isinstance(table, pd.DataFrame) and column in table and len(table)):
        raise ModelError(f"This chart draws the table that {source} returns, with all its columns.")
