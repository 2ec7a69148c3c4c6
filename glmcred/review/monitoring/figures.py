"""The figures of a monitoring together: actual against expected, what is beyond chance, and the mix."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from glmcred.findings import Finding
from glmcred.review.monitoring.alerts import alerts
from glmcred.review.monitoring.factors import mix_table
from glmcred.review.monitoring.sums import ALL, AMOUNTS, COUNTS, Breakdown

BEYOND_CHANCE = "beyond chance"
"""The kind of an alert's finding."""
FIGURES = ["actual", "expected", "ratio", "lower", "upper"]
_KEYS = ["cover", "by", "level"]


@dataclass(frozen=True, eq=False)
class MonitoringFigures:
    covers: Mapping[str, Sequence[Breakdown]]
    table: pd.DataFrame
    alerts: pd.DataFrame
    mix: pd.DataFrame
    words: Mapping[tuple[str, str], str]
    """By column and label, each band as people write it."""

    @property
    def in_amounts(self) -> bool:
        """False for a tariff of frequencies, whose counts stand in the columns for amounts too."""
        return all(AMOUNTS in breakdowns[0].sums for breakdowns in self.covers.values())

    @property
    def cells(self) -> int:
        """How many were looked at, in counts and in amounts."""
        breakdowns = [breakdown for own in self.covers.values() for breakdown in own]
        return sum(int((breakdown.exposure > 0).sum()) * len(breakdown.sums) for breakdown in breakdowns)

    def level(self, by: str, level: str) -> str:
        return self.words.get((by, level), level)

    def segment(self, by: str, level: str) -> str:
        return "all policies" if by == level == ALL else f"{by} {self.level(by, level)}"

    def findings(self) -> list[Finding]:
        """One for each cell with an alert, in either measure or in both."""
        findings = []
        for _, found in self.alerts.groupby(_KEYS, sort=False):
            cover, by, level = found[_KEYS].iloc[0]
            ratios = [
                f"{row.ratio:.2f} in {row.measure} (95% interval {row.lower:.2f} to {row.upper:.2f})"
                for row in found.itertuples()
            ]
            row = self.table[(self.table[_KEYS] == [cover, by, level]).all(axis=1)].iloc[0]
            money = row["expected"] * (found["ratio"].iloc[0] - 1) if self.in_amounts else None
            finding = Finding(
                f"Beyond chance: for {self.segment(by, level)}, actual / expected is {' and '.join(ratios)}.",
                kind=BEYOND_CHANCE,
                column=None if by == ALL else by,
                money=money,
            )
            findings.append(finding if cover == ALL else finding.within(cover))
        return findings


def monitoring_figures(
    covers: Mapping[str, Sequence[Breakdown]], exposure: "pd.Series[float] | None", wording: Callable[[str, str], str]
) -> MonitoringFigures:
    """Several covers get totals too, with the policies' `exposure` by period. `wording` words a column's label."""
    tables = [_table(cover, breakdown) for cover, breakdowns in covers.items() for breakdown in breakdowns]
    if exposure is not None:
        tables = [*_totals(covers, exposure), *tables]
    factors = [(cover, each, each.factor) for cover, own in covers.items() for each in own if each.factor]
    mixes = [pd.DataFrame(columns=[*_KEYS, "then", "now"])]
    words: dict[tuple[str, str], str] = {}
    for cover, breakdown, factor in factors:
        mix = mix_table(factor, breakdown.exposure)
        if mix is not None:
            mixes.append(mix.reset_index().assign(cover=cover, by=breakdown.by)[mixes[0].columns])
        if factor.edges is not None:
            words |= {(factor.column, label): wording(factor.column, label) for label in breakdown.exposure.index}
    mix = pd.concat(mixes[1:] or mixes, ignore_index=True)
    return MonitoringFigures(covers, pd.concat(tables, ignore_index=True), alerts(covers), mix, words)


def _totals(covers: Mapping[str, Sequence[Breakdown]], exposure: "pd.Series[float]") -> list[pd.DataFrame]:
    """All covers together, overall and by period."""
    without_factors = [[each for each in breakdowns if each.factor is None] for breakdowns in covers.values()]
    overall, *by_period = (_table(ALL, reduce(Breakdown.plus, each)) for each in zip(*without_factors, strict=True))
    return [
        overall.assign(exposure=exposure.sum()),
        *(table.assign(exposure=table["level"].map(exposure)) for table in by_period),
    ]


def _table(cover: str, breakdown: Breakdown) -> pd.DataFrame:
    main = breakdown.ratios(AMOUNTS if AMOUNTS in breakdown.sums else COUNTS)
    table = pd.DataFrame({"cover": cover, "by": breakdown.by, "level": main.index.astype(str)})
    for name in ("exposure", *FIGURES):
        table[name] = main[name].to_numpy()
    counts = breakdown.ratios(COUNTS) if COUNTS in breakdown.sums else None
    for name in FIGURES:
        table[f"count_{name}"] = np.nan if counts is None else counts[name].to_numpy()
    return table
