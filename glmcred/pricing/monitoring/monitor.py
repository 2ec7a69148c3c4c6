"""From a spec's files and a tariff to the figures of its monitoring."""

import datetime
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from glmcred.data.writing import write_table
from glmcred.data.writing.drafts import check_targets, drafting
from glmcred.errors import DataError, diverted_warnings, pass_on, quoted, warn
from glmcred.findings import Finding, setting
from glmcred.pricing.level.guards import IMMATURE
from glmcred.pricing.level.trend import recorded_effective
from glmcred.pricing.monitoring.expectation import Expectation, expectation_of, rates_to_expect
from glmcred.pricing.monitoring.files import (
    SpecFiles,
    columns_to_read,
    costs_by_cover,
    in_parts,
    valued_at,
    with_definitions_of,
)
from glmcred.pricing.monitoring.tallying import tally_cover
from glmcred.pricing.portfolio.book import Book, open_book
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.periods import decimal_year
from glmcred.pricing.portfolio.policies import cover_after
from glmcred.pricing.portfolio.reading import ACCIDENT, event_after
from glmcred.pricing.run.current import CHECKSUM
from glmcred.pricing.run.steps import faults_of, gathering_findings, model_name, section_name, step
from glmcred.pricing.spec import Spec
from glmcred.review.monitoring.figures import MonitoringFigures, monitoring_figures
from glmcred.review.monitoring.sums import ALL, COUNTS
from glmcred.review.report.monitoring import write_monitoring_report
from glmcred.review.report.wording import Wording
from glmcred.tariff.core.record import TREND, at_cost, margins_in, tables_of
from glmcred.tariff.rating.sources import source_of
from glmcred.tariff.tariff import Tariff, load_tariff

OUTPUTS = ("monitor.html", "monitor.csv", "monitor_unrated.csv", "monitor_set_aside.csv")
"""No name is one of a run's, so the two can share a folder."""


@dataclass(frozen=True, eq=False)
class FrozenTariff:
    tariff: Tariff
    path: Path | None = None

    @property
    def title(self) -> str:
        return f"'{self.path}'" if self.path else "The tariff"

    def frequency_path(self, cover: str) -> Path | None:
        """The file beside the tariff in which its run left a cover's frequency, if it is there."""
        path = self.path.with_name(f"{model_name(cover, 'frequency')}.json") if self.path else None
        return path if path and path.is_file() else None


@dataclass(frozen=True, eq=False, kw_only=True)
class MonitoringResult:
    figures: MonitoringFigures
    unrated: pd.DataFrame
    set_aside: pd.DataFrame
    accounts: Mapping[str, pd.DataFrame]
    notes: list[str]
    findings: list[Finding]
    subtitle: str
    inputs: list[Path]

    def save(self, folder: Path) -> None:
        check_targets([folder / name for name in OUTPUTS], self.inputs)
        with drafting(folder, self.inputs) as drafts:
            report, table, unrated, set_aside = (drafts / name for name in OUTPUTS)
            write_monitoring_report(report, self.figures, self.findings, self.notes, self.accounts, self.subtitle)
            write_table(self.figures.table, table)
            write_table(self.unrated, unrated)
            write_table(self.set_aside, set_aside)


def monitor_tariff(files: SpecFiles, frozen: FrozenTariff, as_of: datetime.date | None) -> MonitoringResult:
    as_of_setting = setting("as_of=", flags="--as-of")
    findings: list[Finding] = []
    with gathering_findings(findings):
        written = files.loaded.spec
        spec = valued_at(written, as_of) if as_of else written
        spec = with_definitions_of(spec, [frozen.tariff])
        rates = _rates_by_cover(spec, frozen)
        keys = tuple(spec.policies.id or ())
        columns = {cover: columns_to_read(own.values()) for cover, own in rates.items()}
        with (
            diverted_warnings(lambda finding: _unless_developed(spec, finding)),
            open_book(
                spec,
                files.policies,
                files.claims,
                columns,
                others=ModelColumns(levels=keys),
                needs_claims=False,
                by_period=True,
            ) as book,
        ):
            if as_of is None:
                _refuse_later_claims(spec, book, as_of_setting)
            expectations = {}
            for cover, own in spec.by_cover.items():
                with faults_of(section_name(cover, "level")), _within(cover):
                    expectations[cover] = expectation_of(
                        own, book, cover, frozen.tariff, rates[cover], written.policies.as_of
                    )
            figures, unrated = _figures(book, expectations, keys, frozen.tariff)
            for finding in figures.findings():
                pass_on(finding)
    read = [frozen.path, *map(frozen.frequency_path, spec.by_cover)]
    return MonitoringResult(
        figures=figures,
        unrated=unrated,
        set_aside=book.set_aside,
        accounts=book.accounts,
        notes=_notes(spec, frozen, expectations),
        findings=findings,
        subtitle=_subtitle(spec, frozen),
        inputs=[*files.paths, *(path.absolute() for path in read if path)],
    )


def _within(cover: str) -> AbstractContextManager[None]:
    """The cover's name leads the warnings."""
    return diverted_warnings(lambda finding: pass_on(finding.within(cover)))


def _rates_by_cover(spec: Spec, frozen: FrozenTariff) -> dict[str, dict[str, Tariff]]:
    margins = {name for own in spec.by_cover.values() for name in own.with_expenses_charged().tariff.margins}
    if margins and not margins_in(frozen.tariff):
        warn(
            f"{frozen.title} marks no loading as a margin, though the spec has {quoted(sorted(margins))}. So its whole "
            "rate is taken for the expected claims.",
            "If it charges for expenses or profit, mark those loadings as margins.",
            kind="no margins",
        )
    rates = {}
    for cover, cost in costs_by_cover(spec, frozen.tariff, frozen.title).items():
        with _within(cover):
            rates[cover] = rates_to_expect(spec.by_cover[cover], cost, _frequency(spec, frozen, cover))
    return rates


def _frequency(spec: Spec, frozen: FrozenTariff, cover: str) -> Tariff | None:
    path = frozen.frequency_path(cover)
    has_counts = spec.claims or spec.by_cover[cover].policies.count
    if path is None or not (has_counts and spec.prices_amounts):
        return None
    frequency = load_tariff(path)
    if _origins(frozen.tariff) not in ({}, _origins(frequency)):
        warn(
            f"'{path}' comes from another run than the tariff, so no counts are expected of it.",
            "Keep each tariff in the folder that its run wrote.",
            kind="frequency of another run",
        )
        return None
    return at_cost(frequency)


def _origins(tariff: Tariff) -> dict[str, str]:
    return {name: value for name, value in tariff.provenance.items() if name.startswith(CHECKSUM)}


def _unless_developed(spec: Spec, finding: Finding) -> None:
    is_developed = all(own.level and own.level.development for own in spec.by_cover.values())
    if not (is_developed and finding.kind == IMMATURE):
        pass_on(finding)


def _refuse_later_claims(spec: Spec, book: Book, as_of_setting: str) -> None:
    """The spec's as_of is that of the review. It would set aside the very claims that are to be monitored."""
    as_of = spec.policies.as_of
    if as_of is None:
        return
    claims = book.accounts["Claims"]["claims"]
    later = claims.get(f"- {event_after(ACCIDENT, as_of)}", 0)
    # Claims without a date of their own go with their policy's row.
    if not (spec.claims and spec.claims.date) and book.accounts["Policies"]["rows"].get(f"- {cover_after(as_of)}", 0):
        later = claims["Set aside"]
    if later:
        raise DataError(
            f"The spec's as_of is {as_of}, and the files have claims after it.",
            f"Give the last day of the data with {as_of_setting}.",
            kind="claims after as_of",
        )


def _figures(
    book: Book, expectations: Mapping[str, Expectation], keys: tuple[str, ...], tariff: Tariff
) -> tuple[MonitoringFigures, pd.DataFrame]:
    trends = {
        cover: dict(zip(each.projection.periods.index, each.projection.severity_factors, strict=True))
        for cover, each in expectations.items()
        if each.projection.trend.severity and each.projection.spec.prices_amounts
    }
    trended = book.trended(trends) if trends else book
    tallies = {}
    for cover, expectation in expectations.items():
        with step(f"Comparing actual with expected {cover or 'claims'}", cover):
            tallies[cover or ALL] = tally_cover(trended.covers[cover], expectation, book.period, keys)
    wording = Wording.of(tables_of(tariff), next(in_parts(book.policies)))
    breakdowns = {cover: tally.breakdowns for cover, tally in tallies.items()}
    unrated = pd.concat({cover: tally.unrated for cover, tally in tallies.items()}, names=["cover", None])
    figures = monitoring_figures(
        breakdowns,
        _exposure_by_period(book) if len(tallies) > 1 else None,
        lambda column, label: wording.level([column], label),
    )
    return figures, unrated.reset_index("cover").reset_index(drop=True)


def _exposure_by_period(book: Book) -> "pd.Series[float]":
    """The policies' years, whatever their covers."""
    exposure = book.measures.exposure
    if book.period is None:
        return pd.Series({ALL: book.accounts["Policies"]["years"]["Used"]})
    parts = (part.groupby(book.period)[exposure].sum() for part in in_parts(book.policies, [book.period, exposure]))
    years = pd.concat(parts).groupby(level=0).sum()
    return pd.Series(years.to_numpy(float), years.index.astype(int).astype(str))


def _notes(spec: Spec, frozen: FrozenTariff, expectations: Mapping[str, Expectation]) -> list[str]:
    notes = []
    left_out = source_of(frozen.tariff).beyond_cost
    if left_out:
        notes.append(f"Expected claims leave out the tariff's {', '.join(left_out)}.")
    if TREND in margins_in(frozen.tariff):
        notes.append(
            f"The margin '{TREND}' has no date, so later claims should exceed the expected ones by their trend."
        )
    by_cover = {cover: _notes_of_cover(frozen, cover, each) for cover, each in expectations.items()}
    for cover, own in by_cover.items():
        for note in own:
            is_common = all(note in others for others in by_cover.values())
            notes.append(note if is_common else f"{cover}: {note}")
    return list(dict.fromkeys(notes))


def _notes_of_cover(frozen: FrozenTariff, cover: str, expectation: Expectation) -> list[str]:
    projection = expectation.projection
    notes = []
    if projection.cap:
        notes.append(f"Claims are capped at {projection.cap:,.10g}, and the loading for large claims is left out.")
    notes += expectation.notes
    if COUNTS not in expectation.rates and projection.spec.frequency:
        notes.append(f"Expected counts need {model_name(cover, 'frequency')}.json beside the tariff's file.")
    effective = recorded_effective(frozen.tariff)
    if effective and len(projection.periods) > 1 and projection.times[0] < decimal_year(effective) - 1:
        notes.append("The files reach back to before the tariff. Claims that it was fitted on dilute what has changed.")
    return notes


def _subtitle(spec: Spec, frozen: FrozenTariff) -> str:
    tariff = frozen.path.name if frozen.path else "The tariff"
    as_of = spec.policies.as_of
    return f"{tariff} against the claims up to {as_of}" if as_of else f"{tariff} against the claims"
