"""The spec's [tariff] section, applied to a balanced tariff."""

from dataclasses import dataclass

import numpy as np

from glmcred.data.axes import Intervals
from glmcred.errors import quoted, warn
from glmcred.pricing.portfolio.reconciliation import Stage
from glmcred.pricing.run.totals import RatedPolicies
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.sections import Adjustments
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import TREND
from glmcred.tariff.core.tables import GridTable
from glmcred.tariff.tariff import Tariff


@dataclass
class Build:
    """A tariff in the making, and what it charges the portfolio after each step."""

    tariff: Tariff
    rows: RatedPolicies
    stages: list[Stage]

    @property
    def total(self) -> float:
        return self.stages[-1].total

    def record(self, step: str, tariff: Tariff, total: float | None = None) -> None:
        self.tariff = tariff
        self.stages.append(Stage(step, self.rows.premium(tariff) if total is None else total))


def add_margins(build: Build, section: Adjustments) -> None:
    """The priors' margins stay, but for those that the spec gives again."""
    build.tariff = build.tariff._without(loadings=section.margins)
    if carried := sorted({name for cover in build.tariff._covers for name in cover.margins}):
        build.record(f"Margins of the prior: {quoted(carried)}", build.tariff)
    for name, factor in section.margins.items():
        trend = section.trend if name == TREND else None
        words = f"Trend of {100 * trend.rate:g}% a year for {trend.years:g} years" if trend else f"Loading '{name}'"
        build.record(words, build.tariff.with_loading(name, factor, margin=True), build.total * factor)


def add_fees(build: Build, rules: PriceRules) -> None:
    for name, amount in rules.fees:
        build.record(f"Fee '{name}'", build.tariff.with_fee(name, amount))


def adjust(build: Build, spec: Spec, rules: PriceRules) -> None:
    """From the indicated tariff to the one that is sold."""
    section, indicated = spec.tariff, build.total
    _change_tables(build, spec)
    if limit := rules.limit:
        build.record("Limit on change", build.tariff.limit_change(limit.column, down=limit.down, up=limit.up))
    if rules.minimum:
        build.record(f"Minimum of {rules.minimum:,.10g}", build.tariff.with_minimum(rules.minimum))
    if section.rebalance:
        total = indicated if section.rebalance is True else section.rebalance
        build.record("Base rate rebalanced", build.rows.rebalanced(build.tariff, total))


def _change_tables(build: Build, spec: Spec) -> None:
    section = spec.tariff

    def table(name: str) -> str:
        """An entry's key stands for its table, which is named after its columns."""
        return ":".join(map(spec.column_of, spec.members(name))) if name in spec.terms else name

    for name, level in section.rebase.items():
        build.tariff = build.tariff.rebase(table(name), level)
    for name, bounds in section.cap.items():
        capped = build.tariff.cap(table(name), lower=bounds.lower, upper=bounds.upper)
        build.record(f"Relativities of '{name}' capped", capped)
    for name, relativities in section.override.items():
        overridden = build.tariff
        for label, relativity in relativities.items():
            overridden = overridden.override(table(name), label, relativity)
        build.record(f"Relativities of '{name}' overridden", overridden)
    if section.round is not None:
        build.record("Relativities rounded", build.tariff.round(section.round))


def warn_of_broken_rules(tariff: Tariff, spec: Spec) -> None:
    """`fixed` and `monotone` are promises about the tariff, which another table or an adjustment can break."""
    corrects = any(model.prior for model in spec.models.values())
    tables = [table for table in tariff._tables if isinstance(table, GridTable) and len(table.axes) == 1]
    for key, entry in spec.entries_in_use.items():
        if entry.arguments.get("control"):
            continue
        for table in (table for table in tables if table.name == spec.column_of(key)):
            # On a prior, a fixed relativity is that of the correction.
            if (fixed := entry.arguments.get("fixed")) and not corrects:
                _warn_if_moved(table, list(fixed.values()))
            if (direction := entry.arguments.get("monotone")) and isinstance(table.axes[0], Intervals):
                steps = np.diff(np.log(table.relativity[: len(table.axes[0].edges) + 1]))
                if len(wrong := np.flatnonzero((steps if direction == "increasing" else -steps) < -1e-9)):
                    warn(
                        f"'{table.name}' is to be {direction}, but in the tariff it turns at "
                        f"{quoted([table.labels[row + 1] for row in wrong])}. Check [tariff], "
                        f"{'the prior, ' * corrects}and any other entry on that column."
                    )


def _warn_if_moved(table: GridTable, fixed: list[float]) -> None:
    held = np.any([part.columns["status"] == "fixed" for part in table.parts], axis=0)
    kept = np.isclose(table.relativity[:, None], fixed, rtol=1e-9, atol=0).any(axis=1)
    if len(moved := np.flatnonzero(held & ~kept)):
        now = [f"{table.labels[row]} is {table.relativity[row]:.6g}" for row in moved]
        warn(f"[tariff] has moved fixed relativities of '{table.name}': {', '.join(now[:5])}.")
