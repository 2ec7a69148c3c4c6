"""The report's sections on a rate review: the decision, the changes, and the experience behind them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.data.levels import natural_order
from glmcred.errors import counted
from glmcred.review.charts.checks import bands_among, double_lift_chart
from glmcred.review.charts.lines import Line, Rows, lines_chart
from glmcred.review.charts.marks import Drawing
from glmcred.review.charts.shapes import BLUE, COLOURS, GREY, INK, ORANGE, largest
from glmcred.review.charts.tables import volume_name
from glmcred.review.comparison import RateReview
from glmcred.review.comparison.dislocation import LEAST_SHARE, signed
from glmcred.review.comparison.experience import Stability
from glmcred.review.comparison.rate_review import UNSTABLE
from glmcred.review.comparison.relativities import FactorChange
from glmcred.review.report.blocks import Block, Column, Grid, drawn, grid_of, narrow_first, percentages, titled

_MOVERS = 4
_CONCERNS = 4
_MOST_ROWS = 40
_MOST_PERIODS = 6


def decision(review: RateReview, attention: Sequence[str]) -> list[Block]:
    """The first screen: the change in level, who moves most, and what needs attention."""
    if not len(review.level):
        return []
    level = review.level.drop(columns="exposure").rename(columns={"relativity_change": "mean_move"})
    covers = grid_of(level.assign(mean_move=percentages(level["mean_move"], 1)), ratios=True)
    more = f": {_CONCERNS} of {len(attention)} warnings" * (len(attention) > _CONCERNS)
    found = [] if attention else ["Nothing was found."]
    concerns = Block(f"What needs attention{more}", found, items=attention[:_CONCERNS], beside=True)
    if (moves := review.dislocation) is None:
        text = ["Only these covers have current rates, so whole policies cannot be compared.", *review.what_limits_do()]
        return [Block(text=[" ".join(text)], grids=[covers]), concerns]
    whole, (low, high) = review.level.iloc[-1], moves.quantiles[[0.05, 0.95]]
    facts = {
        "Indicated change in level": signed(whole["indicated_change"]),
        "Proposed change in level": signed(whole["proposed_change"]),
        "Mean move from the new relativities, up or down": f"{whole['relativity_change']:.1%}",
        "Proposed change for the middle 90% of exposure": f"{signed(low)} to {signed(high)}",
    }
    new = counted(review.new_policies, "further policy has", "further policies have")
    text = [
        f"The premium of {counted(int(whole['policies']), 'policy', 'policies')} is {whole['current']:,.0f} at the "
        f"current rates, {whole['indicated']:,.0f} as indicated, and {whole['proposed']:,.0f} as proposed.",
        *[f"{new} no current rate to compare with."] * bool(review.new_policies),
        *review.what_limits_do(),
        *["Only the last row below has fees and limits."] * (len(level) > 1),
    ]
    return [
        Block(facts=facts),
        Block(text=[" ".join(text)], grids=[covers] * (len(level) > 1)),
        _movers(review.segments),
        concerns,
    ]


def _movers(segments: pd.DataFrame) -> Block:
    moving = (segments[["indicated_change", "proposed_change"]].round(3) != 0).any(axis=1)
    large = segments[moving & (segments["share"] >= LEAST_SHARE)]
    shown = large if len(large) <= 2 * _MOVERS else pd.concat([large.head(_MOVERS), large.tail(_MOVERS)])
    columns = [
        Column("Segment", [f"{column} {level}" for column, level in shown.index], numeric=False),
        Column("Exposure", percentages(shown["share"], 1)),
        Column("Indicated", list(map(signed, shown["indicated_change"]))),
        Column("Proposed", list(map(signed, shown["proposed_change"]))),
    ]
    text = [] if len(shown) else [f"No segment with {LEAST_SHARE:.0%} of the exposure or more moves."]
    return Block("Who moves most", text, grids=[Grid(columns)] * bool(len(shown)), beside=True)


def limits(review: RateReview) -> list[Block]:
    text = "The premium is that of all policies for their exposure, and the change is against the rates without limits."
    table = review.limits if len(review.limits) > 2 else review.limits.head(1)
    return [Block("What the limits do", [text], grids=[grid_of(table, ratios=True)])] * bool(len(table))


def double_lifts(review: RateReview) -> list[Block]:
    lifts = review.double_lift
    charts = [
        drawn(
            replace(double_lift_chart(table, "indicated"), title=cover),
            titled(cover, "Double lift"),
            paired=len(lifts) > 1,
        )
        for cover, table in lifts.items()
    ]
    text = (
        "Policies are ordered by their indicated change, with both rates scaled to the claims. The better rates lie "
        "nearer to the actual ones in the outer bands. The indicated ones were fitted to these claims, which favours "
        "them."
    )
    return [Block("Double lift", [text], charts=charts)] * bool(charts)


def relativities(review: RateReview) -> list[Block]:
    blocks = []
    for cover in dict.fromkeys(change.cover for change in review.relativities):
        changes = [change for change in review.relativities if change.cover == cover]
        text = []
        if implied := changes[0].implied:
            text.append(
                f"The {' and '.join([', '.join(implied[:-1]), implied[-1]] if implied[1:] else implied)} relativities "
                "are fitted to the premiums, since there are no tables to read them from. They take in whatever else "
                "those premiums depend on, such as fees and limits, and do not show interactions."
            )
        moved = [change for change in changes if _moves(change.table)]
        if still := [change.name for change in changes if change not in moved]:
            text.append(f"No relativity changes for {', '.join(still)}.")
        charts = [_change_chart(change) for change in moved]
        grids = [_folded(change.table, f"The figures for {change.name}") for change in moved]
        blocks.append(Block(cover, text, charts=narrow_first(charts), grids=grids))
    return blocks


def _moves(table: pd.DataFrame) -> bool:
    return bool((table[["indicated_change", "proposed_change"]].abs() > 1e-6).any(axis=None))


def _rows(table: pd.DataFrame, edges: Sequence[float]) -> Rows:
    return Rows(list(table.index), table["exposure"].to_numpy(), edges=edges, ordered=bands_among(table.index))


def _change_chart(change: FactorChange) -> Drawing:
    table = change.table
    lines = [
        Line("Current", table["current"].to_numpy(), colour=GREY, dashed=True),
        Line("Indicated", table["indicated"].to_numpy(), colour=ORANGE),
        Line("Proposed", table["proposed"].to_numpy(), colour=BLUE),
    ]
    if np.allclose(lines[1].values, lines[2].values, rtol=1e-6):
        lines = [lines[0], replace(lines[2], name="Indicated and proposed")]
    chart = lines_chart(change.name, "Relativity", _rows(table, change.edges), lines)
    return drawn(
        chart, titled(change.cover, f"Current, indicated and proposed relativities of {change.name}"), paired=True
    )


def _folded(table: pd.DataFrame, caption: str) -> Grid:
    shown = table.iloc[largest(table["exposure"].to_numpy(), _MOST_ROWS if len(table) > 3 * _MOST_ROWS else len(table))]
    caption += f": the {len(shown)} largest of {len(table):,} levels" * (len(shown) < len(table))
    return replace(grid_of(shown, caption, ratios=True), folded=True)


def one_way(tables_by_cover: Mapping[str, Mapping[str, pd.DataFrame]]) -> list[Block]:
    return [
        Block(cover, grids=[_folded(table, f"By {column}") for column, table in tables.items()])
        for cover, tables in tables_by_cover.items()
        if tables
    ]


def by_period(review: RateReview) -> list[Block]:
    blocks = []
    for cover, model in dict.fromkeys((each.cover, each.model) for each in review.by_period):
        found = [each for each in review.by_period if (each.cover, each.model) == (cover, model)]
        verdicts = [
            "too few claims" if np.isnan(each.p_value) else "differs" if each.p_value < UNSTABLE else "no clear change"
            for each in found
        ]
        tests = pd.DataFrame({"p_value": [each.p_value for each in found], "between_periods": verdicts})
        grid = grid_of(tests.set_axis(pd.Index([each.name for each in found], name="factor")))
        charts = narrow_first(_period_chart(each) for each in found if not each.thin.all())
        blocks.append(Block(titled(cover, model), charts=charts, grids=[grid]))
    return blocks


def _period_chart(stability: Stability) -> Drawing:
    table = stability.table
    levels = table.groupby("level", sort=False).agg({"exposure": "sum", "fitted": "first"})
    periods = sorted(table.index.unique("period"), key=natural_order)
    drawn_rows, lines = table.mul(np.where(stability.thin, np.nan, 1), axis=0), []
    for period, colour in zip(periods[-_MOST_PERIODS:], COLOURS, strict=False):
        own = drawn_rows.xs(period, level="period").reindex(levels.index)
        ends = own["lower"].to_numpy(), own["upper"].to_numpy()
        lines.append(Line(str(period), own["relativity"].to_numpy(), ends, colour))
    lines.append(Line("Fitted", levels["fitted"].to_numpy(), colour=INK, dashed=True))
    rows = replace(_rows(levels, ()), unit=volume_name(stability.model.lower()))
    latest = f", the last {_MOST_PERIODS} of {len(periods)} periods" * (len(periods) > _MOST_PERIODS)
    chart = lines_chart(stability.name + latest, "Relativity", rows, lines)
    return drawn(chart, titled(stability.cover, f"Relativities of {stability.name} by period"), paired=True)
