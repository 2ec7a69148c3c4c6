"""The report of an experience rating: the plan, the spread of the modifications, who moves most, and the accounts."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.credibility.experience.application import account_name
from glmcred.credibility.experience.bridge import CAUSES
from glmcred.credibility.experience.description import figure, kappa_unit, plan_facts
from glmcred.credibility.experience.worksheet import periods_text, worksheet_of
from glmcred.credibility.plan import ExperienceRating, applied_plan_of
from glmcred.errors import counted
from glmcred.findings import Finding, most_money_first
from glmcred.review.charts.description import BLUE, GREY, ORANGE, Bar, Chart, Trace, level_chart
from glmcred.review.report.blocks import (
    PageBlock,
    TextColumn,
    TextTable,
    changes,
    drawn,
    figures,
    heading_of,
    percentages,
    spans,
)
from glmcred.review.report.rendering import Page, write_pages
from glmcred.review.validation.backtest import NO_EXPERIENCE

_EDGES = (0.5, 0.7, 0.8, 0.9, 0.97, 1.03, 1.1, 1.25, 1.5, 2)
_MOVERS = 8
_MOST_ACCOUNTS = 2000
_MOST_WORKSHEETS = 100
_PERIODS_NOTE = (
    "Expected is the premium at the prior's expected cost, over any development, times any share below the cap. "
    "Actual is the claims in today's money, less their excess over the cap. Observed is actual over expected."
)


def write_experience_report(
    path: Path,
    rating: ExperienceRating,
    bridge: pd.DataFrame | None,
    backtest: pd.DataFrame | None,
    findings: Sequence[Finding],
) -> None:
    accounts = _Accounts(rating)
    as_of = "" if rating.plan.as_of is None else f", as of {rating.plan.as_of}"
    summary = [accounts.totals(), accounts.spread(), *accounts.movers()]
    if findings:
        summary.insert(1, PageBlock("Warnings", findings=most_money_first(findings)))
    pages = [
        Page("summary", "Summary", summary),
        Page("plan", "The plan", [_plan_block(rating), *_backtest_blocks(backtest)]),
        Page("accounts", "Accounts", [accounts.listing()]),
        accounts.worksheets(bridge),
    ]
    write_pages(path, "Experience rating", pages, f"{counted(len(rating.table), 'account')}{as_of}")


class _Accounts:
    """The rating's accounts. A change is from the last modification if there are any, and otherwise from 1."""

    def __init__(self, rating: ExperienceRating) -> None:
        self._rating = rating
        self._applied = applied_plan_of(rating)
        self._modification = self._applied.modification
        self._premium = self._latest_premium()
        last = self._applied.last
        self._is_renewal = last is not None and not np.isnan(last).all()
        self._before = last if last is not None and self._is_renewal else np.ones(len(self._modification))
        self._moved = np.nan_to_num(self._premium * (self._modification - self._before))
        by_move = np.argsort(-self._moved, kind="stable")
        self._rises = by_move[self._moved[by_move] > 0][:_MOVERS]
        self._falls = by_move[self._moved[by_move] < 0][::-1][:_MOVERS]
        self._by_size = np.argsort(-self._premium, kind="stable")
        ranked = pd.unique(np.concatenate([self._rises, self._falls, self._by_size[:_MOST_WORKSHEETS]]))
        self._with_worksheet = np.sort(ranked[:_MOST_WORKSHEETS])

    def _latest_premium(self) -> Floats:
        """Each account's premium at the prior's expected cost, in its own latest period with exposure."""
        cells = self._applied.cells
        premium = np.zeros(cells.groups.size)
        exposed = cells.exposure > 0
        # An account's cells are in the order of their periods, so the latest is written last.
        premium[cells.groups.codes[exposed]] = cells.premium[exposed]
        return premium

    def totals(self) -> PageBlock:
        table = self._rating.table
        unbounded = self._rating.off_balance * self._applied.estimates.estimate
        facts = {
            "Mean modification": f"{np.average(self._modification, weights=self._premium):.3f}",
            "Of a new account": f"{self._rating.new_modification:.3f}",
            "Actual over expected": f"{table['actual'].sum() / table['expected'].sum():.3f}",
            "Mean credibility": f"{np.average(table['credibility'], weights=self._premium):.0%}",
            "Accounts at a limit": f"{np.count_nonzero(unbounded != self._modification):,}",
        }
        if self._is_renewal:
            facts["Change of renewals"] = changes([self._moved.sum() / np.nansum(self._premium * self._before)])[0]
        note = "Means and shares are by premium: each account's in its latest period, at the prior's expected cost."
        return PageBlock(facts=facts, note=note)

    def spread(self) -> PageBlock:
        band = np.searchsorted(_EDGES, self._modification, side="right")
        labels = [f"< {_EDGES[0]:g}", *spans(map(figure, _EDGES[:-1]), map(figure, _EDGES[1:])), f"{_EDGES[-1]:g}+"]
        shares = sum_by(band, self._premium, len(labels)) / self._premium.sum()
        counts = np.bincount(band, minlength=len(labels))
        neutral = int(np.searchsorted(_EDGES, 1.0))
        colours = [*[BLUE] * neutral, GREY, *[ORANGE] * (len(labels) - neutral - 1)]
        bars = [Bar(*bar) for bar in zip(shares, colours, figures(counts), strict=True)]
        ticks = {float(place): label for place, label in enumerate(labels)}
        span = (-0.6, len(labels) - 0.4)
        chart = Chart("", "Modification", "Share of the premium", ticks=ticks, span=span, percent=True, bars=bars)
        drawing = drawn(chart, "The share of the premium in each band of the modification")
        return PageBlock("The spread of the modifications", charts=[drawing], note="Above each bar, its accounts.")

    def movers(self) -> list[PageBlock]:
        """Who moves most, in money."""
        start = "the last modification" if self._is_renewal else "the prior rate"
        blocks = []
        for heading, places in {"Largest rises": self._rises, "Largest falls": self._falls}.items():
            columns = [self._names(places), TextColumn("Premium", figures(self._premium[places]))]
            if self._is_renewal:
                columns.append(TextColumn("Last", figures(self._before[places], 3)))
            columns.append(TextColumn("Modification", figures(self._modification[places], 3)))
            columns.append(TextColumn("Change", figures(self._moved[places])))
            if len(places):
                blocks.append(PageBlock(f"{heading} from {start}", tables=[TextTable(columns)], beside=True))
        return blocks

    def listing(self) -> PageBlock:
        places = np.sort(self._by_size[:_MOST_ACCOUNTS])
        table = self._rating.table.iloc[places]
        columns = [self._names(places)]
        columns += [TextColumn(heading_of(name), figures(table[name])) for name in ("expected", "actual", "excess")]
        columns.append(TextColumn("Credibility", percentages(table["credibility"])))
        if self._is_renewal:
            columns.append(TextColumn("Last", figures(self._before[places], 3)))
        columns.append(TextColumn("Modification", figures(table["modification"], 3)))
        if table["lower"].notna().any():
            columns.append(TextColumn("95% interval", spans(figures(table["lower"], 2), figures(table["upper"], 2))))
        left_out = len(self._modification) - len(places)
        text = [f"The {left_out:,} smallest accounts are in experience.csv alone."] if left_out else []
        return PageBlock(text=text, tables=[TextTable(columns)])

    def worksheets(self, bridge: pd.DataFrame | None) -> Page:
        text = "Each worksheet prints on one page."
        if len(self._with_worksheet) < len(self._modification):
            text += (
                " These are the accounts that move most, and the largest. For another's, rate it alone with --plan; "
                "periods.csv has the rows of all."
            )
        places = self._with_worksheet
        columns = [self._names(places), TextColumn("Modification", figures(self._modification[places], 3))]
        subpages = [self._worksheet(int(place), bridge) for place in places]
        return Page("worksheets", "Worksheets", [PageBlock(tables=[TextTable(columns)])], text, subpages)

    def _worksheet(self, place: int, bridge: pd.DataFrame | None) -> Page:
        worksheet = worksheet_of(self._applied, place)
        names, formulas, values = zip(*worksheet.attrs["arithmetic"], strict=True)
        readable_formulas = [formula.replace("_", " ").replace("*", "\N{MULTIPLICATION SIGN}") for formula in formulas]
        arithmetic = [
            TextColumn("Step", names, numeric=False),
            TextColumn("Formula", readable_formulas, numeric=False),
            TextColumn("Value", list(map(figure, values))),
        ]
        blocks = [
            PageBlock(tables=[_periods_table(periods_text(worksheet))], note=_PERIODS_NOTE),
            PageBlock("The modification", tables=[TextTable(arithmetic, total=True)]),
        ]
        account = self._rating.table.index[place]
        if bridge is not None and account in bridge.index:
            blocks.append(_bridge_block(bridge.loc[[account]]))
        return Page(_id_of(place), worksheet.attrs["title"], blocks, label=account_name(self._applied, place))

    def _names(self, places: Ints) -> TextColumn:
        names = [account_name(self._applied, int(place)) for place in places]
        links = [_id_of(int(place)) if place in self._with_worksheet else "" for place in places]
        return TextColumn(" / ".join(self._applied.cells.groups.columns), names, numeric=False, links=links)


def _id_of(place: int) -> str:
    return f"account-{place}"


def _periods_table(periods: pd.DataFrame) -> TextTable:
    """A row for each period; or a column, if that leaves fewer columns to fit across the paper."""
    headings = [heading_of(name) for name in periods.columns]
    labels = list(map(str, periods.index))
    name = str(periods.index.name)
    if len(labels) < len(headings):
        columns = [TextColumn(label, row) for label, row in zip(labels, periods.to_numpy().tolist(), strict=True)]
        return TextTable([TextColumn(name, headings, numeric=False), *columns])
    columns = [TextColumn(heading_of(column), cells.tolist()) for column, cells in periods.items()]
    return TextTable([TextColumn(name, labels, numeric=False), *columns])


def _bridge_block(row: pd.DataFrame) -> PageBlock:
    columns = [TextColumn("Last", figures(row["last"], 3))]
    columns += [TextColumn(heading_of(cause), changes(row[cause] - 1)) for cause in CAUSES]
    columns.append(TextColumn("Modification", figures(row["modification"], 3)))
    return PageBlock(
        "Why it has changed", tables=[TextTable(columns)], note="Each change comes on top of those before."
    )


def _plan_block(rating: ExperienceRating) -> PageBlock:
    facts = plan_facts(rating.plan)
    columns = [TextColumn("Rule", list(facts), numeric=False), TextColumn("", list(facts.values()), numeric=False)]
    note = f"Kappa is the weight that earns a credibility of one half. Its unit: {kappa_unit(rating.plan)}."
    return PageBlock(tables=[TextTable(columns)], note=note)


def _backtest_blocks(table: pd.DataFrame | None) -> list[PageBlock]:
    if table is None:
        return []
    columns = [TextColumn("Plan", table["plan"].tolist(), numeric=False)]
    columns += [
        TextColumn(heading_of(name), figures(table[name])) for name in ("deviance", "difference", "standard_error")
    ]
    columns.append(TextColumn("Efficiency", figures(table["efficiency"], 3)))
    text = "Each plan was estimated on the earlier periods, and set against the next one's claims. Lower is better."
    note = "A difference within two standard errors may be chance."

    best = table[table["plan"] != NO_EXPERIENCE].iloc[0]
    places = np.arange(5.0)
    traces = [
        Trace(name, places, best.filter(like=prefix).to_numpy(float), colour, marker="o", joined=5)
        for name, prefix, colour in [("Before the modification", "manual_", ORANGE), ("After it", "modified_", BLUE)]
    ]
    labels = ["lowest", "2", "3", "4", "highest"]
    chart = level_chart(
        "", "Fifth of the accounts, by modification", "Actual over expected", labels, traces, np.zeros(5), ""
    )
    quintiles = "Loss ratios should rise before the modification, and be level after it."
    return [
        PageBlock("The backtest", [text], tables=[TextTable(columns)], note=note),
        PageBlock(f"The quintile test of {best['plan']}", charts=[drawn(chart, quintiles)], note=quintiles),
    ]
