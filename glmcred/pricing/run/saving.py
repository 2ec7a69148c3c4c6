"""The files of a run."""

from dataclasses import replace
from pathlib import Path

from glmcred.data.writing import write_table
from glmcred.data.writing.drafts import TARIFF_FILES
from glmcred.pricing.run.comparing import MODEL
from glmcred.pricing.run.steps import noting_warnings, step
from glmcred.pricing.run.summary import facts, model_name
from glmcred.pricing.run.workflow import Outcome
from glmcred.pricing.spec import Spec
from glmcred.review.report import page


def output_names(spec: Spec) -> list[str]:
    models = [f"{model_name(name, section)}.json" for name, own in spec.by_cover.items() for section in own.models]
    return [*TARIFF_FILES, *models, "report.html", "set_aside.csv"]


def write_outputs(outcome: Outcome, folder: Path) -> None:
    with noting_warnings(outcome.warnings):
        with step("Writing the rate tables"):
            _write_tariffs(outcome, folder)
            write_table(outcome.set_aside, folder / "set_aside.csv")
        with step("Writing the report"):
            _write_report(outcome, folder / "report.html")


def _write_tariffs(outcome: Outcome, folder: Path) -> None:
    tariff, review = outcome.tariff, outcome.rate_review
    for path in (folder / name for name in TARIFF_FILES):
        if review and path.suffix == ".xlsx":
            tariff._save_with(path, review.sheets())
        else:
            tariff.save(path)
    for name, cover in outcome.covers.items():
        for section, own in cover.model_tariffs.items():
            model = model_name(name, section)
            replace(own, provenance={MODEL: model, **tariff.provenance}).save(folder / f"{model}.json")


def _write_report(outcome: Outcome, path: Path) -> None:
    covers = outcome.covers.values()
    fitted = {cover.models.heading(section): each for cover in covers for section, each in cover.fitted.items()}
    page.write_run_report(
        replace(outcome.tariff, provenance={}),
        path,
        facts=facts(outcome),
        warnings=outcome.warnings,
        reconciliation=outcome.reconciliation,
        fits={heading: each.fit for heading, each in fitted.items()},
        data=outcome.rows.frame,
        exposure=outcome.rows.volume,
        validation=outcome.validation,
        drop_one=outcome.drop_one,
        selection={heading: each.selection for heading, each in fitted.items() if each.selection},
        spec=outcome.inputs.loaded.text,
        inputs=outcome.checksums,
        rate_review=outcome.rate_review,
    )
