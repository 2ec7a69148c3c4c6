"""The files of a run."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from glmcred.data.writing import write_table
from glmcred.data.writing.drafts import TARIFF_FILES, check_targets, drafting
from glmcred.errors import DataError, ModelError, diverted_warnings, quoted
from glmcred.findings import Finding, most_money_first
from glmcred.glm.result import Fit
from glmcred.pricing.level.exhibits import sheets_of
from glmcred.pricing.run.chosen import chosen_terms
from glmcred.pricing.run.current import MODEL
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.models import FittedModels
from glmcred.pricing.run.result import Result
from glmcred.pricing.run.steps import gathering_findings, model_name, step
from glmcred.pricing.run.summary import facts, subtitle
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.sections import MODELS
from glmcred.progress import announce
from glmcred.review.report import page
from glmcred.tariff.core.record import without_definitions
from glmcred.tariff.quotes import quotes_of
from glmcred.tariff.tariff import load_tariff, save_with_sheets
from glmcred.threads import one_blas_thread


def output_names(spec: Spec) -> list[str]:
    models = [f"{model_name(name, section)}.json" for name, own in spec.by_cover.items() for section in own.models]
    return [*TARIFF_FILES, *models, "report.html", "test_quotes.csv", "set_aside.csv"]


@contextmanager
def drafts_for(inputs: Inputs, folder: Path) -> Iterator[Path]:
    """Where to write a run's files, so that they take their places in `folder` together.

    Enter it before the work, and a folder that cannot be written costs no time.
    """
    names = output_names(inputs.spec)
    check_targets([folder / name for name in names], inputs.files)
    obsolete = [path.name for path in _earlier_models(folder, names, inputs)]
    with drafting(folder, inputs.files, obsolete) as drafts:
        yield drafts
    if obsolete:
        announce(f"Removed {quoted(obsolete)} of the run that was replaced")


def _earlier_models(folder: Path, names: list[str], inputs: Inputs) -> list[Path]:
    """The model files of the folder's last run that this one neither writes nor reads.

    Left among the new files, one could be taken for next year's prior.
    """
    candidates = [path for section in MODELS for path in sorted(folder.glob(f"*{section}.json"))]
    read = {path.resolve() for path in inputs.files}
    candidates = [path for path in candidates if path.name not in names and path.resolve() not in read]
    if not candidates:
        return []
    last_run = _provenance(folder / "tariff.json")
    return [path for path in candidates if last_run and _provenance(path) == {MODEL: path.stem, **last_run}]


def _provenance(path: Path) -> dict[str, str]:
    try:
        with diverted_warnings():
            return dict(load_tariff(path).provenance)
    except (DataError, ModelError, OSError):
        return {}


def write_outputs(result: Result, folder: Path) -> None:
    with gathering_findings(result.findings), one_blas_thread():
        with step("Writing the rate tables"):
            _write_tariffs(result, folder)
            write_table(_test_quotes(result), folder / "test_quotes.csv")
            write_table(result.set_aside, folder / "set_aside.csv")
            _write_workbook(result, folder / "tariff.xlsx")
        with step("Writing the report"):
            _write_report(result, folder / "report.html")


def _write_tariffs(result: Result, folder: Path) -> None:
    for name in TARIFF_FILES:
        if not name.endswith(".xlsx"):
            result.tariff.save(folder / name)
    for name, tariff in result.model_tariffs.items():
        replace(tariff, provenance={MODEL: name, **result.tariff.provenance}).save(folder / f"{name}.json")


def _test_quotes(result: Result) -> pd.DataFrame:
    """A row that no policy can reach is no fault of the rates, so the run does not warn of it."""
    with diverted_warnings():
        return quotes_of(result.tariff, with_purpose=True)


def _write_workbook(result: Result, path: Path) -> None:
    """It lists the run's findings, so it is written again if writing it brings another."""
    listed = len(result.findings)
    save_with_sheets(result.tariff, path, _sheets(result))
    if len(result.findings) > listed:
        save_with_sheets(result.tariff, path, _sheets(result))


def _sheets(result: Result) -> dict[str, pd.DataFrame]:
    sheets = {}
    if result.findings:
        sheets["Warnings"] = _findings_sheet(result.findings)
    sheets |= sheets_of(result.exhibits, result.indication)
    if result.review.rates:
        sheets |= result.review.rates.sheets()
    return sheets


def _findings_sheet(findings: list[Finding]) -> pd.DataFrame:
    ordered = most_money_first(findings)
    money = pd.Series([finding.money for finding in ordered], dtype=float).abs()
    sheet = pd.DataFrame({"at_stake": money, "warning": [str(finding) for finding in ordered]})
    sheet.attrs["note"] = "What needs a look before these rates are charged, by the claims or the premium at stake."
    return sheet


def _write_report(result: Result, path: Path) -> None:
    page.write_run_report(path=path, **report_arguments(result))


def fits_by_heading(by_cover: Iterable[FittedModels]) -> dict[str, Fit]:
    return {fitted.models.heading(section): fit for fitted in by_cover for section, fit in fitted.fits.items()}


def report_arguments(result: Result) -> dict[str, Any]:
    """What the report is given of a run."""
    selections: dict[str, object] = {}
    for fitted in result.fitted.values():
        selections |= {fitted.models.heading(section): each for section, each in fitted.selections.items()}
    return {
        "tariff": without_definitions(replace(result.tariff, provenance={})),
        "subtitle": subtitle(result),
        "facts": facts(result),
        "warnings": most_money_first(result.findings),
        "reconciliation": result.reconciliation,
        "fits": fits_by_heading(result.fitted.values()),
        "data": result.policies,
        "exposure": result.volume,
        "summed": result.is_summed,
        "validation": result.review.validation,
        "drop_one": result.review.drop_one,
        "selection": selections,
        "spec": result.inputs.loaded.text,
        "inputs": result.checksums,
        "rate_review": result.review.rates,
        "left_out": result.left_out,
        "chosen": chosen_terms(result.inputs.spec, result.fitted.values()),
        "level_tables": result.exhibits,
    }
