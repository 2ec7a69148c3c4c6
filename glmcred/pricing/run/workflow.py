"""From a spec's inputs to its tariff, and the figures that judge it.

`run` calls these steps, and each can be called alone: `reading` the files; `project`, which develops and trends the
claims; `Models.fit` for each cover; `price`; and `review`. No step changes what an earlier one gave, so one reading
serves many fits, and one fit many prices.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd

from glmcred.errors import diverted_warnings, pass_on
from glmcred.findings import Finding
from glmcred.pricing.level.development import development_provenance
from glmcred.pricing.level.exhibits import exhibits, notes_on
from glmcred.pricing.level.guards import IMMATURE
from glmcred.pricing.level.indication import experience_frame, indication_frame
from glmcred.pricing.level.trend import EFFECTIVE
from glmcred.pricing.portfolio.book import Book, open_book
from glmcred.pricing.portfolio.in_force import InForce, read_in_force
from glmcred.pricing.portfolio.reconciliation import bridge
from glmcred.pricing.run.columns import advising, columns_to_rate
from glmcred.pricing.run.current import CHECKSUM
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.left_out import left_out_by_cover
from glmcred.pricing.run.pricing import Pricing, price
from glmcred.pricing.run.prior_checks import warn_of_priors
from glmcred.pricing.run.projecting import Experience, project
from glmcred.pricing.run.result import Result, Totals
from glmcred.pricing.run.reviewing import Review, review
from glmcred.pricing.run.steps import faults_of, gathering_findings, model_name
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.level import CHAIN_LADDER
from glmcred.tariff.core.record import with_definitions
from glmcred.threads import one_blas_thread


def run(inputs: Inputs) -> Result:
    findings: list[Finding] = []
    with gathering_findings(findings), one_blas_thread():
        for finding in inputs.findings:
            pass_on(finding)
        with reading(inputs) as book:
            warn_of_priors(inputs)
            experience = project(inputs, book)
            in_force = book_in_force(inputs, experience)
            fitted = {name: each.models.fit(each.portfolio) for name, each in experience.items()}
            pricing = price(inputs, book, experience, fitted, in_force)
            result = result_of(inputs, book, pricing, review(inputs, book, pricing), findings)
            return replace(result, left_out=left_out_by_cover(inputs, book, pricing))


@contextmanager
def reading(inputs: Inputs, *, rows_needed: bool = False) -> Iterator[Book]:
    """The policies and claims, checked and joined. Nothing is fitted. `rows_needed` is as for `open_book`."""
    spec = inputs.spec
    own_specs = spec.by_cover.values()
    columns = {name: models.columns | inputs.derived_columns for name, models in inputs.models.items()}
    others = None
    if inputs.in_force is None:
        columns = inputs.with_current_columns(columns)
        others = inputs.other_columns
    is_developed = all(own.level and own.level.development for own in own_specs)

    def unless_developed(finding: Finding) -> None:
        if not (is_developed and finding.kind == IMMATURE):
            pass_on(finding)

    with (
        advising([term for models in inputs.models.values() for term in models.terms], inputs.price_rules.limit),
        diverted_warnings(unless_developed),
        open_book(
            spec,
            inputs.policies,
            inputs.claims,
            columns,
            others=others,
            rows_needed=rows_needed or _needs_single_rows(spec),
            by_period=any(own.level for own in own_specs),
            with_transactions=True,
            spare_columns=True,
        ) as book,
    ):
        yield book


def _needs_single_rows(spec: Spec) -> bool:
    """Validation, selection and drop-one tables go policy by policy, and so does all that needs current rates."""
    own_specs = spec.by_cover.values()
    if spec.validation or any(model.select or model.drop_one for own in own_specs for model in own.models.values()):
        return True
    if spec.current:
        return not spec.current.policies
    if spec.tariff.change is not None or any(own.level and own.level.credibility is not False for own in own_specs):
        return True
    return any(cover.current or cover.change is not None for cover in spec.covers.values())


def book_in_force(inputs: Inputs, experience: Mapping[str, Experience]) -> InForce | None:
    """The policies of [current], with the columns that the new and the current rates read."""
    if inputs.in_force is None:
        return None
    columns = {
        name: columns_to_rate(each.models.terms, each.models.priors.values()) for name, each in experience.items()
    }
    others = inputs.other_columns | inputs.derived_columns
    with faults_of("current"), advising([], inputs.price_rules.limit):
        return read_in_force(inputs.spec, inputs.in_force, inputs.with_current_columns(columns), others)


def result_of(inputs: Inputs, book: Book, pricing: Pricing, reviewed: Review, findings: list[Finding]) -> Result:
    checksums = {**inputs.checksums, **book.checksums}
    if pricing.in_force:
        checksums |= pricing.in_force.checksums
    origins = {CHECKSUM + name: checksum for name, checksum in checksums.items()}
    levels = {name: cover.level for name, cover in pricing.covers.items()}
    indication = indication_frame(levels, reviewed.rates, inputs.price_rules.total_fee)
    experience = experience_frame(levels)
    definitions = {**inputs.existing.of_priors, **book.definitions}
    tariff = with_definitions(pricing.tariff, definitions)
    return Result(
        inputs=replace(inputs, policies=None, claims=None),
        fitted={name: cover.fitted for name, cover in pricing.covers.items()},
        tariff=replace(tariff, provenance=_dates_and_trends(inputs.spec, pricing) | origins),
        model_tariffs={
            model_name(name, section): with_definitions(own, definitions)
            for name, cover in pricing.covers.items()
            for section, own in cover.model_tariffs.items()
        },
        policies=pricing.policies.frame,
        volume=pricing.policies.volume,
        is_summed=not (book.in_memory or pricing.in_force),
        totals=_totals(book, pricing),
        indication=indication,
        experience=experience,
        exhibits=exhibits(levels, indication, experience),
        reconciliation=_reconciliation(book, pricing),
        set_aside=book.set_aside,
        checksums=checksums,
        review=reviewed,
        notes=_notes(pricing),
        findings=findings,
    )


def _dates_and_trends(spec: Spec, pricing: Pricing) -> dict[str, str]:
    """What the tariff records of [level], for later comparisons with claims."""
    levels = [spec.level, *(cover.models.spec.level for cover in pricing.covers.values())]
    dates = [level.effective for level in levels if level and level.effective]
    recorded = {EFFECTIVE: dates[0].isoformat()} if dates else {}
    for name, cover in pricing.covers.items():
        projection = cover.level.projection
        if projection.level.trend is not None:
            recorded |= projection.trend.provenance(name)
        if projection.level.development == CHAIN_LADDER and spec.policies.as_of:
            # A factor's place says its age, so no year up to that of as_of may be missing.
            years = list(range(projection.periods.index[0], spec.policies.as_of.year + 1))
            if list(projection.periods.index) == years:
                counts, amounts, _ = projection.development
                recorded |= development_provenance(counts[::-1], amounts[::-1], name)
    return recorded


def _totals(book: Book, pricing: Pricing) -> Totals:
    policies = pricing.policies
    return Totals(
        years=float(book.accounts["Policies"]["years"]["Used"]),
        claims=sum(float(cover.level.projection.reported.counts.sum()) for cover in pricing.covers.values()),
        mean_rate=pricing.stages[-1].total / policies.total(policies.volume),
    )


def _notes(pricing: Pricing) -> list[str]:
    notes: list[str] = []
    for cover in pricing.covers.values():
        notes += cover.experience.reported.reconciliation.notes
    if pricing.in_force:
        notes.append(pricing.in_force.note)
    notes.append(pricing.policies.note or next(iter(pricing.covers.values())).policies.note)
    by_cover = {name: notes_on(cover.level) for name, cover in pricing.covers.items()}
    for name, own in by_cover.items():
        for note in own:
            is_common = all(note in others for others in by_cover.values())
            notes.append(note if is_common else f"{name}: {note}")
    return [note for note in dict.fromkeys(notes) if note]


def _reconciliation(book: Book, pricing: Pricing) -> dict[str, pd.DataFrame]:
    if "" in pricing.covers:
        return book.covers[""].reconciliation.tables(pricing.stages)
    tables = dict(book.accounts)
    for name, cover in pricing.covers.items():
        for heading, table in book.covers[name].reconciliation.tables(cover.stages).items():
            tables[f"{name}: {heading}"] = table
    tables["From covers to premium"] = bridge(pricing.stages)
    return tables
