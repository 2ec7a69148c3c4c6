"""`glmcred compare` with a spec: two finished tariffs on the same policies and claims."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from glmcred.data.writing.drafts import check_targets, drafting, require_suffix
from glmcred.display import readable
from glmcred.errors import diverted_warnings, pass_on
from glmcred.findings import Finding
from glmcred.glm.distributions.families import Tweedie, family_of
from glmcred.pricing.monitoring.files import SpecFiles, columns_to_read, costs_by_cover, with_definitions_of
from glmcred.pricing.portfolio.book import Book, open_book
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.in_force import read_in_force
from glmcred.pricing.portfolio.paths import files_of
from glmcred.pricing.rating import open_tariff
from glmcred.pricing.run.current import with_optional_covers
from glmcred.pricing.run.steps import faults_of, gathering_findings, step
from glmcred.pricing.spec import Spec
from glmcred.review.comparison import CoverReview, RateReview, review_rates
from glmcred.review.comparison.contest import contest
from glmcred.review.comparison.covers import without_limit_on_change
from glmcred.review.comparison.dislocation import signed
from glmcred.review.report import page
from glmcred.review.validation.experience import RatedExperience
from glmcred.tariff.core.record import price_of
from glmcred.tariff.rating.sources import source_of
from glmcred.tariff.tariff import Tariff

_FAMILY_OF_AMOUNTS = Tweedie(1.5)


def compare_on_claims(tariff_files: tuple[Path, Path], spec_file: Path, out: Path | None, by: Sequence[str]) -> str:
    """Returns the text that the command ends with. `by` are further columns to segment by."""
    files = SpecFiles.open(spec_file)
    spec = files.loaded.spec
    book_files = []
    if spec.current and spec.current.policies:
        book_files = files_of(files.loaded.locate_all(spec.current.policies, "[current] policies"))
    inputs = [*tariff_files, *files.paths, *book_files]
    if out:
        require_suffix(out, (".html",), "With a spec, --out")
        check_targets([out], inputs)
    findings: list[Finding] = []
    with gathering_findings(findings):
        current, proposed = (with_optional_covers(open_tariff(file), spec) for file in tariff_files)
        spec = with_definitions_of(spec, [current, proposed])
        costs = [
            costs_by_cover(spec, current, "The current tariff"),
            costs_by_cover(spec, proposed, "The proposed one"),
        ]
        columns = {cover: columns_to_read(own[cover] for own in costs) for cover in spec.by_cover}
        prices = columns_to_read([current, proposed]) | ModelColumns(either=tuple(by))
        in_force = None
        if book_files:
            with faults_of("current"):
                in_force = read_in_force(spec, book_files, columns, prices).policies
            prices = columns_to_read([without_limit_on_change(current), without_limit_on_change(proposed)])
        with open_book(spec, files.policies, files.claims, columns, others=prices, rows_needed=True) as book:
            review = _review(spec, book, current, proposed, in_force, by)
            table = _contests(spec, book, *costs)
    if out:
        with step(f"Writing '{out}'"), drafting(out.parent, inputs) as drafts:
            page.write_run_report(
                proposed,
                drafts / out.name,
                title=f"{tariff_files[1].name} against {tariff_files[0].name}",
                warnings=findings,
                reconciliation=book.accounts,
                data=book.policies if in_force is None else in_force,
                exposure=book.measures.exposure if in_force is None else None,
                spec=files.loaded.text,
                inputs=book.checksums,
                rate_review=review,
                contest=table,
            )
    return "\n".join(["", *review.headline(), "", *_in_words(review, table)])


def _review(
    spec: Spec, book: Book, current: Tariff, proposed: Tariff, in_force: pd.DataFrame | None, by: Sequence[str]
) -> RateReview:
    measures = book.measures
    amount = measures.uncapped if spec.prices_amounts else None
    covers = [
        CoverReview(name=name, policies=own.policies, count=measures.count, amount=amount)
        for name, own in book.covers.items()
    ]
    with step("Comparing the rates"):
        review = review_rates(
            book.policies,
            exposure=_volume(spec, book),
            proposed=proposed,
            indicated=proposed,
            current=current,
            covers=covers,
            period=book.period,
            in_force=in_force,
            by=by,
        )
    review = replace(review, has_indication=False)
    if price_of(current).limit:
        # The current rates are then those of renewals, with which new business cannot be compared.
        review = replace(review, business=pd.DataFrame())
    for finding in review.findings():
        pass_on(finding)
    return review


def _volume(spec: Spec, book: Book) -> str:
    return book.measures.count if spec.unit == "a claim" else book.measures.exposure


def _contests(spec: Spec, book: Book, current: dict[str, Tariff], proposed: dict[str, Tariff]) -> pd.DataFrame:
    """A row for each cover, on the policies that both tariffs can rate."""
    family = family_of(_FAMILY_OF_AMOUNTS if spec.prices_amounts else "poisson")
    rows = {}
    for cover, portfolio in book.covers.items():
        policies = portfolio.policies
        volume = policies[_volume(spec, book)].to_numpy()
        total = policies[book.measures.amount if spec.prices_amounts else book.measures.count].to_numpy()
        # The review has named the policies that are left out.
        with diverted_warnings():
            old = source_of(current[cover]).rates(policies, "leave out")
            new = source_of(proposed[cover]).rates(policies, "leave out")
        kept = (volume > 0) & (old > 0) & (new > 0)
        periods = pd.factorize(policies[book.period])[0] if book.period else np.zeros(len(policies), dtype=np.intp)
        if kept.any():
            of_current = RatedExperience(total, volume, old, family).at(kept)
            rows[cover] = contest(of_current, replace(of_current, rate=new[kept]), periods[kept])
    table = pd.DataFrame(list(rows.values()), list(rows), ["current", "difference", "standard_error", "verdict"])
    subject = "Poisson deviance of the counts"
    if spec.prices_amounts:
        is_capped = any(own.cap for own in spec.by_cover.values())
        subject = f"Tweedie deviance, at power 1.5, of the {'capped amounts' if is_capped else 'amounts'}"
    table.attrs["note"] = (
        f"The difference is in the {subject}: below 0, the proposed tariff is nearer to the claims. Both are scaled to "
        "each period's claims first. A tariff that was fitted to these claims is favoured."
    )
    return table


def _in_words(review: RateReview, table: pd.DataFrame) -> list[str]:
    lines = []
    for cover, row in table.iterrows():
        lead = f"{cover}: " if cover else ""
        lines.append(
            f"{lead}Difference in deviance {row['difference']:+z,.1f}, with a standard error of "
            f"{row['standard_error']:,.1f}: {row['verdict']}."
        )
    lift = review.double_lift[review.leading_double_lift] if review.double_lift else pd.DataFrame()
    if len(lift) > 1:
        for words, band in {"falls": lift.iloc[0], "rises": lift.iloc[-1]}.items():
            lines.append(
                f"Double lift, where the rate {words} most ({signed(band['change'])}): actual "
                f"{readable(band['actual_rate'])}, current {readable(band['current_rate'])}, proposed "
                f"{readable(band['indicated_rate'])}."
            )
    return [*lines, table.attrs["note"]]
