"""The blocks on what a reviewer asks of the factors: importance, association, controls, and what is left out."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from glmcred.errors import listed
from glmcred.review.charts.description import largest
from glmcred.review.factors.left_out import NOTABLE_GAIN, LeftOut
from glmcred.review.report.blocks import (
    PageBlock,
    TextColumn,
    TextTable,
    bar_lengths,
    changes,
    figures,
    narrow_first,
    percentages,
    spans,
)
from glmcred.review.report.models import actual_vs_expected_drawing
from glmcred.review.report.rendering import Page
from glmcred.review.report.wording import Wording

_MOST_PAIRS = 10
_MOST_LEVELS_ACROSS = 10


def importance_block(importance: pd.DataFrame, page_ids: Mapping[str, str]) -> PageBlock:
    """`page_ids` leads from a factor's name to its page."""
    names = [str(name) for name in importance.index]
    moves = importance["mean_move"]
    columns = [
        TextColumn("Factor", names, numeric=False, links=[page_ids.get(name, "") for name in names]),
        TextColumn("Middle 90%", spans(figures(importance["low"], 2), figures(importance["high"], 2))),
        TextColumn("Mean move", percentages(moves, 1), bars=bar_lengths(moves)),
    ]
    note = (
        "The mean move is how far a policy's rate would move, up or down, if the table were dropped and the total "
        "kept. The middle 90% of the exposure has the relativities shown, against their mean."
    )
    return PageBlock("Importance", tables=[TextTable(columns)], note=note, beside=True)


def association_block(association: pd.DataFrame) -> PageBlock:
    shown = association.head(_MOST_PAIRS)
    pairs = [f"{first} and {second}" for first, second in zip(shown["first"], shown["second"], strict=True)]
    columns = [
        TextColumn("Pair", pairs, numeric=False),
        TextColumn("Cramér's V", figures(shown["cramers_v"], 2), bars=list(shown["cramers_v"])),
    ]
    note = "V is 0 for factors that are independent in the exposure, and 1 if one fixes the other."
    if len(shown) < len(association):
        note += f" These are the strongest of {len(association):,} pairs."
    return PageBlock("Association", tables=[TextTable(columns)], note=note, beside=True)


def control_block(column: str, totals: pd.DataFrame, by_table: pd.DataFrame, wording: Wording) -> PageBlock:
    """How the rates differ across a control's levels. The frames are those of `rates_across`."""
    shown = largest(totals["exposure"].to_numpy(), _MOST_LEVELS_ACROSS)
    influence = by_table.map(np.log).abs().T @ totals["exposure"]
    names = list(influence.sort_values(ascending=False, kind="stable").index)
    columns = [TextColumn("Through", [*names, "The factors in combination", "Mean rate"], numeric=False)]
    for row in shown:
        factors = [*by_table[names].iloc[row], totals["remainder"].iloc[row], totals["mean_rate"].iloc[row]]
        columns.append(TextColumn(wording.level([column], totals.index[row]), changes(np.array(factors) - 1)))
    text = (
        f"The tariff does not charge for {column}. Its levels still pay different rates on average, as far as they "
        "differ in the other factors."
    )
    note = "Each figure is against the mean of all policies. Within a column they multiply to the last."
    if len(shown) < len(totals):
        note += f" These are the {len(shown)} largest of {len(totals):,} levels."
    table = TextTable(columns, total=True)
    return PageBlock("How the rates differ across its levels", [text], tables=[table], note=note)


def left_out_blocks(left_out: LeftOut) -> list[PageBlock]:
    wording = Wording(whole=dict(left_out.whole_numbers))
    blocks = []
    if len(left_out.columns):
        note = "A column can only be rated if it is known when the policy is priced."
        names = [str(column) for column in left_out.columns.index]
        table = _ranking("Column", names, "Levels", left_out.columns)
        blocks.append(PageBlock("Columns", [_verdict(names, left_out.columns)], tables=[table], note=note))
        charts = [
            actual_vs_expected_drawing(f"{column}: {left_out.columns['measure'][column]}", column, ratios, wording)
            for column, ratios in left_out.actual_vs_expected.items()
        ]
        blocks.append(PageBlock("Actual against expected, by the best of them", charts=narrow_first(charts)))
    if len(left_out.pairs):
        pairs = left_out.pairs.head(_MOST_PAIRS)
        names = [f"{first} and {second}" for first, second in pairs.index]
        note = "What a two-way table would add to the two factors' own. Numbers are cut into five bands for this."
        blocks.append(
            PageBlock(
                "Pairs of factors",
                [_verdict(names, pairs)],
                tables=[_ranking("Pair", names, "Cells", pairs)],
                note=note,
            )
        )
    return blocks


def _verdict(names: list[str], ranked: pd.DataFrame) -> str:
    notable = [name for name, gain in zip(names, ranked["gain"], strict=True) if gain >= NOTABLE_GAIN]
    return f"More than chance explains: {listed(notable, 8)}." if notable else "None gains more than chance explains."


def _ranking(heading: str, names: list[str], size_heading: str, ranked: pd.DataFrame) -> TextTable:
    columns = [
        TextColumn(heading, names, numeric=False),
        TextColumn("Gains most in", list(ranked["measure"].where(ranked["gain"] > 0, "")), numeric=False),
        TextColumn(size_heading, figures(ranked["levels"])),
        TextColumn("Mean move", percentages(ranked["mean_move"], 1)),
        TextColumn("Gain", figures(ranked["gain"], 1), bars=bar_lengths([*ranked["gain"], NOTABLE_GAIN])[:-1]),
    ]
    return TextTable(columns)


def list_of_pages(pages: Sequence[Page]) -> PageBlock:
    """The overview of a cover of which nothing is known but its tables."""
    column = TextColumn("Contents", [page.heading for page in pages], numeric=False, links=[page.id for page in pages])
    return PageBlock(tables=[TextTable([column])], beside=True)
