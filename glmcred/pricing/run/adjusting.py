"""The spec's [tariff] section, as adjustments of a balanced tariff."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import counted, quoted
from glmcred.pricing.portfolio.reconciliation import Stage
from glmcred.pricing.run.totals import RatedPolicies
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.sections import Adjustments
from glmcred.tariff.adjustments import Adjustment, Cap, Loading, Override, Rebase, RoundRelativities, apply_all
from glmcred.tariff.core.record import TREND, margins_in, without_loadings
from glmcred.tariff.simplification import Simplify, row_count
from glmcred.tariff.tariff import Tariff


@dataclass
class Build:
    """A tariff in the making, and what it charges the policies after each step."""

    tariff: Tariff
    policies: RatedPolicies
    stages: list[Stage]

    @property
    def total(self) -> float:
        return self.stages[-1].total

    def record(self, step: str, tariff: Tariff, total: float | None = None) -> None:
        """Go on with this tariff. Its total is summed over the policies, unless it is given."""
        self.tariff = tariff
        self.stages.append(Stage(step, self.policies.premium(tariff) if total is None else total))

    def adjust(self, adjustments: Iterable[Adjustment]) -> None:
        """Apply them in turn, with one stage for those that share a title."""
        for title, alike in groupby(adjustments, lambda adjustment: adjustment.title):
            self.record(title, apply_all(alike, self.tariff))


def add_margins(build: Build, section: Adjustments) -> None:
    """The priors' margins stay, but for those that the spec gives again."""
    build.tariff = without_loadings(build.tariff, section.margins)
    carried = sorted(margins_in(build.tariff))
    if carried:
        build.record(f"Margins of the prior: {quoted(carried)}", build.tariff)
    for name, factor in section.margins.items():
        loading = Loading(name, factor, margin=True)
        title = loading.title
        if name == TREND and section.trend:
            title = f"Trend of {100 * section.trend.rate:g}% a year for {section.trend.years:g} years"
        build.record(title, loading.apply(build.tariff), build.total * factor)


def change_tables(build: Build, spec: Spec) -> None:
    section = spec.tariff
    # Another base changes no rate, and so is no stage.
    rebases = [Rebase(table_name(spec, name), level) for name, level in section.rebase.items()]
    build.tariff = apply_all(rebases, build.tariff)
    if section.simplify is not None:
        _simplify(build, spec, section.simplify)
    build.adjust(Cap(table_name(spec, name), cap.lower, cap.upper) for name, cap in section.cap.items())
    build.adjust(overrides_of(spec))
    if section.round is not None:
        build.adjust([RoundRelativities(section.round)])


def _simplify(build: Build, spec: Spec, tolerance: float) -> None:
    """The tables that are then capped or overridden stay, and so do the bands of the overrides."""
    kept: dict[str, list[object]] = {table_name(spec, name): [] for name in spec.tariff.cap}
    for override in overrides_of(spec):
        kept[override.term] = [*kept.get(override.term, []), override.level]

    def parts() -> Iterator[tuple[pd.DataFrame, Floats]]:
        for part in build.policies.parts():
            yield part, part[build.policies.volume].to_numpy(dtype=float)

    simplify = Simplify(parts, tolerance, kept)
    simpler = simplify.apply(build.tariff)
    build.record(f"{simplify.title} from {counted(row_count(build.tariff), 'row')} to {row_count(simpler):,}", simpler)


def overrides_of(spec: Spec) -> list[Override]:
    """Those of [tariff], and then each cover's own, which so have the last word."""
    by_cover = {None: spec.tariff.override} | {name: cover.override for name, cover in spec.covers.items()}
    overrides = []
    for cover, tables in by_cover.items():
        for name, relativities in tables.items():
            overrides += [Override(table_name(spec, name), *each, cover=cover) for each in relativities.items()]
    return overrides


def table_name(spec: Spec, name: str) -> str:
    """An entry's key stands for its table, which is named after its columns."""
    if name not in spec.terms:
        return name
    return ":".join(spec.column_of(key) for key in spec.members(name))
