"""The report of a monitoring. It opens on what is beyond chance."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from glmcred.findings import Finding
from glmcred.review.charts import svg
from glmcred.review.charts.description import BLUE, ORANGE, largest
from glmcred.review.charts.relativity_lines import ChartedLevels, RelativityLine, lines_chart
from glmcred.review.charts.svg_elements import Drawing
from glmcred.review.monitoring.alerts import FALSE_ALARMS
from glmcred.review.monitoring.figures import BEYOND_CHANCE, MonitoringFigures
from glmcred.review.monitoring.sums import ALL, PERIOD
from glmcred.review.report.blocks import (
    PageBlock,
    TextColumn,
    TextTable,
    bar_lengths,
    figures,
    percentages,
    spans,
    titled,
)
from glmcred.review.report.covers import RECONCILIATION, reconciliation_blocks
from glmcred.review.report.rendering import Page, write_pages
from glmcred.review.validation.segments import leading_bands

_MOST_ROWS = 60
_MOST_MIXES = 8
_FEW_LEVELS = 3
_INTERVALS = "Each interval is a 95% one for its own cell, so about one in twenty misses 1 by chance."


def write_monitoring_report(
    path: Path,
    monitored: MonitoringFigures,
    findings: Sequence[Finding],
    notes: Sequence[str],
    accounts: Mapping[str, pd.DataFrame],
    subtitle: str,
) -> None:
    report = _Report(monitored)
    others = [finding for finding in findings if finding.kind != BEYOND_CHANCE]
    summary = report.summary()
    if others:
        summary.insert(2, PageBlock("What needs attention", findings=others))
    if notes:
        summary.append(PageBlock("The basis", items=notes))
    pages = [
        Page("summary", "Summary", summary),
        *map(report.cover_page, monitored.covers),
        Page("reconciliation", "Reconciliation", reconciliation_blocks(accounts), RECONCILIATION, part="The record"),
    ]
    write_pages(path, "Monitoring", pages, subtitle)


class _Report:
    def __init__(self, monitored: MonitoringFigures) -> None:
        self._monitored = monitored
        self._several_covers = len(monitored.covers) > 1
        self._cover_ids = {cover: f"cover-{number}" for number, cover in enumerate(monitored.covers, 1)}
        self._factor_ids = {
            (cover, breakdown.by): f"{self._cover_ids[cover]}-factor-{number}"
            for cover, breakdowns in monitored.covers.items()
            for number, breakdown in enumerate((each for each in breakdowns if each.factor), 1)
        }

    def summary(self) -> list[PageBlock]:
        whole = ALL if self._several_covers else next(iter(self._monitored.covers))
        blocks = [PageBlock(facts=self._facts(whole)), self._alerts()]
        if self._several_covers:
            totals = pd.concat([self._rows(cover, ALL) for cover in (*self._monitored.covers, ALL)])
            links = [*self._cover_ids.values(), ""]
            covers = TextColumn("Cover", [*self._monitored.covers, "All covers"], numeric=False, links=links)
            blocks.append(PageBlock("By cover", tables=[replace(self._ratios(totals, covers), total=True)]))
        return blocks + self._by_period(whole) + self._mixes(list(self._monitored.covers))

    def cover_page(self, cover: str) -> Page:
        factors = [by for own, by in self._factor_ids if own == cover]
        subpages = [Page(self._factor_ids[cover, by], by, self._factor_blocks(cover, by)) for by in factors]
        blocks = [PageBlock(facts=self._facts(cover)), *self._by_period(cover), *self._mixes([cover])]
        heading = "Rating factors" if cover == ALL else cover
        page = Page(self._cover_ids[cover], heading, blocks, subpages=subpages)
        return replace(page, part="Covers") if self._several_covers else page

    def _rows(self, cover: str, by: str) -> pd.DataFrame:
        table = self._monitored.table
        return table[(table["cover"] == cover) & (table["by"] == by)]

    def _measures(self, rows: pd.DataFrame) -> dict[str, str]:
        """The name of each measure that the rows have, and the prefix of its columns."""
        measures = {"Amounts": ""} if self._monitored.in_amounts else {}
        if rows["count_expected"].notna().any():
            measures["Counts"] = "count_"
        return measures

    def _facts(self, cover: str) -> dict[str, str]:
        rows = self._rows(cover, ALL)
        total = rows.iloc[0]
        facts = {}
        for name, prefix in self._measures(rows).items():
            facts[f"Actual / expected {name.lower()}"] = figures([total[f"{prefix}ratio"]], 2)[0]
            (interval,) = spans(figures([total[f"{prefix}lower"]], 2), figures([total[f"{prefix}upper"]], 2))
            facts[f"95% interval of {name.lower()}"] = interval
        return {label: figure for label, figure in facts.items() if figure}

    def _alerts(self) -> PageBlock:
        monitored = self._monitored
        found = monitored.alerts
        note = (
            f"This allows for the {monitored.cells:,} cells that were looked at, and for the error in the tariff's own "
            f"estimates. Where nothing has changed, at most {FALSE_ALARMS:.0%} of such reports list anything here."
        )
        if not len(found):
            return PageBlock(
                "Beyond chance", ["Nothing differs from the tariff by more than chance explains."], note=note
            )
        cells = list(zip(found["cover"], found["by"], found["level"], strict=True))
        links = [self._factor_ids.get((cover, by), self._cover_ids[cover]) for cover, by, _ in cells]
        columns = [
            TextColumn("Segment", [monitored.segment(by, level) for _, by, level in cells], numeric=False, links=links),
            TextColumn("In", list(found["measure"]), numeric=False),
            TextColumn("Actual", figures(found["actual"], 0)),
            TextColumn("Expected", figures(found["expected"], 0)),
            TextColumn("Ratio", figures(found["ratio"], 2)),
            TextColumn("95% interval", spans(figures(found["lower"], 2), figures(found["upper"], 2))),
        ]
        if self._several_covers:
            columns.insert(0, TextColumn("Cover", list(found["cover"]), numeric=False))
        note += " Each row stands after allowing for the clearer ones."
        return PageBlock("Beyond chance", tables=[TextTable(columns)], note=note)

    def _by_period(self, cover: str) -> list[PageBlock]:
        covers = self._monitored.covers
        _, *others = covers.get(cover) or next(iter(covers.values()))
        by = next((each.by for each in others if each.factor is None), PERIOD)
        rows = self._rows(cover, by)
        if len(rows) < 2 or (cover, by) in self._factor_ids:
            return []
        charts = [self._chart(cover, by, rows, ordered=len(rows))] if len(rows) > _FEW_LEVELS else []
        periods = TextColumn("Period", list(rows["level"]), numeric=False)
        return [PageBlock("By period", charts=charts, tables=[self._ratios(rows, periods)])]

    def _factor_blocks(self, cover: str, by: str) -> list[PageBlock]:
        rows = self._rows(cover, by)
        chart = self._chart(cover, by, rows, ordered=leading_bands(pd.Index(rows["level"])))
        shown = rows.iloc[largest(rows["exposure"].to_numpy(), _MOST_ROWS)]
        caption = f"The {len(shown)} largest of {len(rows):,} levels" if len(shown) < len(rows) else ""
        table = replace(self._ratios(shown, self._levels(by, shown)), caption=caption)
        blocks = [PageBlock(charts=[chart], tables=[table], note=_INTERVALS)]
        mix = self._monitored.mix
        mix = mix[(mix["cover"] == cover) & (mix["by"] == by)]
        if len(mix):
            mix = mix.iloc[largest((mix["then"] + mix["now"]).to_numpy(), _MOST_ROWS)]
            lengths = bar_lengths([*mix["then"], *mix["now"]])
            columns = [
                self._levels(by, mix),
                TextColumn("In the tariff's record", percentages(mix["then"], 1), bars=lengths[: len(mix)]),
                TextColumn("Now", percentages(mix["now"], 1), bars=lengths[len(mix) :]),
            ]
            blocks.append(PageBlock("Share of the exposure", tables=[TextTable(columns)]))
        return blocks

    def _levels(self, by: str, rows: pd.DataFrame) -> TextColumn:
        return TextColumn("Level", [self._monitored.level(by, level) for level in rows["level"]], numeric=False)

    def _ratios(self, rows: pd.DataFrame, labels: TextColumn) -> TextTable:
        columns = [labels, TextColumn("Exposure", figures(rows["exposure"], 0))]
        for name, prefix in self._measures(rows).items():
            intervals = spans(figures(rows[f"{prefix}lower"], 2), figures(rows[f"{prefix}upper"], 2))
            columns += [
                TextColumn("Actual", figures(rows[f"{prefix}actual"], 0), group=name),
                TextColumn("Expected", figures(rows[f"{prefix}expected"], 0), group=name),
                TextColumn("Ratio", figures(rows[f"{prefix}ratio"], 2), group=name),
                TextColumn("95% interval", intervals, group=name),
            ]
        return TextTable(columns)

    def _chart(self, cover: str, by: str, rows: pd.DataFrame, ordered: int) -> Drawing:
        lines = []
        for name, prefix in self._measures(rows).items():
            interval = (rows[f"{prefix}lower"].to_numpy(), rows[f"{prefix}upper"].to_numpy())
            colour = ORANGE if prefix else BLUE
            lines.append(RelativityLine(name, rows[f"{prefix}ratio"].to_numpy(), interval, colour))
        levels = ChartedLevels(self._levels(by, rows).cells, rows["exposure"].to_numpy(), ordered=ordered)
        chart = lines_chart("", "Actual / expected", levels, lines)
        description = titled("" if cover == ALL else cover, f"Actual against expected by {by}")
        if len(rows) <= _FEW_LEVELS:
            return svg.draw(chart, description, svg.HALF, 140)
        return svg.draw(chart, description, svg.WIDE, 180)

    def _mixes(self, covers: Sequence[str]) -> list[PageBlock]:
        """The factors whose mix has moved most."""
        mix = self._monitored.mix
        mix = mix[mix["cover"].isin(covers)]
        if not len(mix):
            return []
        rows = []
        for _, own in mix.groupby(["cover", "by"], sort=False):
            change = (own["now"] - own["then"]).to_numpy()
            rows.append({**own.iloc[np.argmax(abs(change))].to_dict(), "moved": abs(change).sum() / 2})
        moves = pd.DataFrame(rows).sort_values("moved", ascending=False, kind="stable")
        moves = moves.head(_MOST_MIXES) if len(covers) > 1 else moves
        links = [self._factor_ids[key] for key in zip(moves["cover"], moves["by"], strict=True)]
        levels = list(map(self._monitored.level, moves["by"], moves["level"]))
        columns = [
            TextColumn("Factor", list(moves["by"]), numeric=False, links=links),
            TextColumn("Largest move", levels, numeric=False),
            TextColumn("In the tariff's record", percentages(moves["then"], 1)),
            TextColumn("Now", percentages(moves["now"], 1)),
            TextColumn("Exposure moved", percentages(moves["moved"], 1), bars=bar_lengths([*moves["moved"], 0.1])[:-1]),
        ]
        if len(covers) > 1:
            columns.insert(0, TextColumn("Cover", list(moves["cover"]), numeric=False))
        note = "The exposure moved is the share that would have to change its level to restore the recorded mix."
        return [PageBlock("How the mix has moved", tables=[TextTable(columns)], note=note)]
