"""The blocks on old beside new: who pays more and who less, and how a factor's relativities change."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.data.levels import natural_order
from glmcred.review.charts.checks import dislocation_chart, double_lift_chart
from glmcred.review.charts.description import BLUE, COLOURS, GREY, INK, ORANGE, largest
from glmcred.review.charts.relativity_lines import ChartedLevels, RelativityLine, lines_chart
from glmcred.review.charts.svg_elements import Drawing
from glmcred.review.charts.tables import volume_name
from glmcred.review.comparison import RateReview
from glmcred.review.comparison.dislocation import Dislocation, dislocation_facts, rises_and_falls
from glmcred.review.comparison.experience import Stability
from glmcred.review.comparison.rate_review import UNSTABLE
from glmcred.review.comparison.relativities import FactorChange
from glmcred.review.report.blocks import (
    PageBlock,
    TextColumn,
    TextTable,
    changes,
    drawn,
    facts_of,
    figures,
    narrow_first,
    percentages,
    table_of,
    titled,
)
from glmcred.review.report.relativities import FEW_LEVELS
from glmcred.review.report.wording import Wording
from glmcred.review.validation.segments import leading_bands

_MOST_ROWS = 120
_ROWS_OF_A_LONG_TABLE = 40
_MOST_ROWS_OPEN = 15
_MOST_PERIODS = 6


def dislocation_blocks(moves: Dislocation, review: RateReview | None, wording: Wording) -> list[PageBlock]:
    chart = drawn(replace(dislocation_chart(moves), title=""), "Distribution of changes in premium")
    bands = moves.distribution[moves.distribution["rows"] > 0]
    figures_of_bands = replace(table_of(bands, "The figures", ratios=True), folded=True)
    blocks = [
        PageBlock(facts=facts_of(dislocation_facts(moves))),
        PageBlock("Changes in premium", charts=[chart], tables=[figures_of_bands]),
    ]
    for heading, segments in rises_and_falls(segments_of(moves, review), "proposed_change").items():
        blocks.append(PageBlock(heading, tables=[segments_table(segments, wording, with_premiums=True)]))
    return blocks


def segments_of(moves: Dislocation, review: RateReview | None) -> pd.DataFrame:
    """The segments with their `proposed_change`, and in a rate review their `indicated_change` too."""
    if review is not None and review.dislocation is moves:
        return review.segments
    return moves.segments.rename(columns={"change": "proposed_change"})


def segments_table(segments: pd.DataFrame, wording: Wording, *, with_premiums: bool = False) -> TextTable:
    labels = [f"{column} {wording.level([column], level)}" for column, level in segments.index]
    columns = [TextColumn("Segment", labels, numeric=False), TextColumn("Exposure", percentages(segments["share"], 1))]
    if with_premiums:
        columns.append(TextColumn("Current premium", figures(segments["current"])))
        columns.append(TextColumn("Proposed premium", figures(segments["proposed"])))
    proposed = changes(segments["proposed_change"])
    indicated = changes(segments["indicated_change"]) if "indicated_change" in segments else proposed
    if indicated == proposed:
        return TextTable([*columns, TextColumn("Change", proposed)])
    return TextTable([*columns, TextColumn("Indicated", indicated), TextColumn("Proposed", proposed)])


def limits_blocks(review: RateReview) -> list[PageBlock]:
    if not len(review.limits):
        return []
    # A single rule is its own net effect.
    several = len(review.limits) > 2
    table = replace(table_of(review.limits if several else review.limits.head(1), ratios=True), total=several)
    note = "The premium is that of all policies for their exposure, and the change is against the rates without limits."
    return [PageBlock("What the limits do", tables=[table], note=note)]


def double_lift_drawing(cover: str, table: pd.DataFrame, *, fitted: bool, paired: bool) -> Drawing:
    """Unless the new rates were `fitted` in this run, they are the proposed ones."""
    if fitted:
        chart = double_lift_chart(table, "indicated")
    else:
        chart = double_lift_chart(table.rename(columns={"indicated_rate": "proposed_rate"}))
    return drawn(replace(chart, title=cover), titled(cover, "Double lift"), paired=paired)


def double_lift_blocks(review: RateReview, *, fitted: bool) -> list[PageBlock]:
    lifts = review.double_lift
    if not lifts:
        return []
    charts = [double_lift_drawing(cover, table, fitted=fitted, paired=len(lifts) > 1) for cover, table in lifts.items()]
    note = (
        "Policies are ordered by their change, with both rates scaled to the claims. The better rates "
        "lie nearer to the actual ones in the outer bands."
    )
    if fitted:
        note += " The indicated ones were fitted to these claims, which favours them."
    return [PageBlock("Double lift", charts=charts, note=note)]


def change_block(change: FactorChange, wording: Wording, *, with_indicated: bool = True) -> PageBlock:
    """One factor's current, indicated and proposed relativities."""
    heading = "Current, indicated and proposed" if with_indicated else "Current and proposed"
    table = change.table
    if not (table[["indicated_change", "proposed_change"]].abs() > 1e-6).any(axis=None):
        return PageBlock(heading, ["No relativity of this factor changes."])
    note = (
        "The sets are brought to one level. The change in a level's relativity is against the factor's mean; its "
        "premium change comes from all factors, the overall level and the limits together."
    )
    if change.implied:
        *others, last = change.implied
        bases = f"{', '.join(others)} and {last}" if others else last
        note += (
            f" The {bases} relativities are fitted to the premiums, for want of tables to read them from. They take "
            "in whatever else those premiums depend on, such as fees and limits."
        )
    if not with_indicated:
        table = table.drop(columns=["indicated", "indicated_change"])
    charts = [_change_chart(replace(change, table=table), wording)] if len(table) > FEW_LEVELS else []
    return PageBlock(heading, charts=charts, tables=[_by_level(table, change.columns, wording)], note=note)


def _charted_levels(table: pd.DataFrame, edges: Sequence[float] = ()) -> ChartedLevels:
    exposure = table["exposure"].to_numpy()
    return ChartedLevels(list(table.index), exposure, edges=edges, ordered=leading_bands(table.index))


def _change_chart(change: FactorChange, wording: Wording) -> Drawing:
    table = change.table
    current = RelativityLine("Current", table["current"].to_numpy(), colour=GREY, dashed=True)
    proposed = RelativityLine("Proposed", table["proposed"].to_numpy(), colour=BLUE)
    if "indicated" not in table:
        lines = [current, proposed]
    elif np.allclose(table["indicated"], proposed.values, rtol=1e-6):
        lines = [current, replace(proposed, name="Indicated and proposed")]
    else:
        lines = [current, RelativityLine("Indicated", table["indicated"].to_numpy(), colour=ORANGE), proposed]
    chart = lines_chart("", "Relativity", _charted_levels(table, change.edges), lines)
    description = titled(change.cover, f"Old and new relativities of {change.name}")
    return drawn(wording.picture(change.columns, chart), description)


def _by_level(table: pd.DataFrame, columns: Sequence[str], wording: Wording) -> TextTable:
    """A table with a row for each level: open if it is short, and cut to the largest levels if it is very long."""
    if len(table) <= _MOST_ROWS:
        return replace(table_of(wording.index(columns, table), ratios=True), folded=len(table) > _MOST_ROWS_OPEN)
    shown = wording.index(columns, table.iloc[largest(table["exposure"].to_numpy(), _ROWS_OF_A_LONG_TABLE)])
    caption = f"The figures of the {len(shown)} largest of {len(table):,} levels"
    return replace(table_of(shown, caption, ratios=True), folded=True)


def one_way_block(column: str, table: pd.DataFrame, wording: Wording) -> PageBlock:
    note = "The experience as it stands, without allowance for other factors. Amounts are not capped."
    listed = _by_level(table, [column], wording)
    return PageBlock("One-way experience", tables=[replace(listed, folded=False)], note=note, folded=listed.folded)


def by_period_block(stabilities: Sequence[Stability], wording: Wording) -> PageBlock:
    """One factor's relativities period by period, for each model that has it."""
    text = " ".join(map(_verdict, stabilities))
    charted = [
        each for each in stabilities if not each.thin.all() and len(each.table.index.unique("level")) > FEW_LEVELS
    ]
    charts = [_period_chart(each, wording, paired=len(charted) > 1) for each in charted]
    note = (
        "Each period's own relativities, with 95% intervals, when all other factors are held as fitted. A level with "
        "too few claims in a period is not drawn there."
    )
    return PageBlock("By period", [text], charts=narrow_first(charts), note=note if charts else "")


def _verdict(stability: Stability) -> str:
    model = stability.model.lower()
    if np.isnan(stability.p_value):
        return f"There are too few claims to tell whether the {model} relativities differ between periods."
    if stability.p_value < UNSTABLE:
        return f"The {model} relativities differ between periods by more than chance explains (p < 0.001)."
    return f"The {model} relativities show no clear change between periods (p = {stability.p_value:.3f})."


def _period_chart(stability: Stability, wording: Wording, *, paired: bool) -> Drawing:
    table = stability.table
    levels = table.groupby("level", sort=False).agg({"exposure": "sum", "fitted": "first"})
    periods = sorted(table.index.unique("period"), key=natural_order)
    without_thin = table.mul(np.where(stability.thin, np.nan, 1), axis=0)
    lines = []
    for period, colour in zip(periods[-_MOST_PERIODS:], COLOURS, strict=False):
        own = without_thin.xs(period, level="period").reindex(levels.index)
        interval = (own["lower"].to_numpy(), own["upper"].to_numpy())
        lines.append(RelativityLine(str(period), own["relativity"].to_numpy(), interval, colour))
    lines.append(RelativityLine("Fitted", levels["fitted"].to_numpy(), colour=INK, dashed=True))
    title = stability.model
    if len(periods) > _MOST_PERIODS:
        title += f", the last {_MOST_PERIODS} of {len(periods)} periods"
    charted = replace(_charted_levels(levels), unit=volume_name(stability.model.lower()))
    chart = wording.picture([stability.name], lines_chart(title, "Relativity", charted, lines))
    return drawn(chart, titled(stability.cover, f"Relativities of {stability.name} by period"), paired=paired)
