"""The report's pages, in their order, and the file that holds them."""

import os
import platform
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from glmcred.data.columns import as_frame
from glmcred.errors import ModelError, diverted_warnings, require_name
from glmcred.findings import Finding, most_money_first
from glmcred.glm.result import Fit
from glmcred.review.comparison import RateReview
from glmcred.review.comparison.dislocation import Dislocation
from glmcred.review.report import changes
from glmcred.review.report.blocks import PageBlock, TextColumn, TextTable
from glmcred.review.report.contents import Contents
from glmcred.review.report.covers import RECONCILIATION, CoverPages, reconciliation_blocks
from glmcred.review.report.decision import decision_page, level_block, rates_blocks
from glmcred.review.report.rendering import Page, write_pages
from glmcred.review.validation.measures import Validation
from glmcred.tariff.core.derived import with_derived
from glmcred.tariff.core.record import covers_of, definitions_of
from glmcred.tariff.tariff import Tariff

_HEADED = {
    "facts": object,
    "reconciliation": pd.DataFrame,
    "fits": Fit,
    "validation": Validation,
    "drop_one": pd.DataFrame,
    "selection": object,
    "inputs": str,
}
"""The arguments that go from a heading to its content, and the type of that."""
_RATES = (
    "A policy's rate per unit of exposure is the base rate, times the loadings, times one relativity from each table. "
    "Covers add up; fees, a limit on change and a minimum then follow, in that order, where the tariff has them."
)
_RECORD = "The record"


def write_report(
    tariff: Tariff,
    path: str | os.PathLike[str],
    *,
    title: str = "Tariff report",
    facts: Mapping[str, object] | None = None,
    warnings: Iterable[object] | None = None,
    reconciliation: Mapping[str, pd.DataFrame] | None = None,
    fits: Mapping[str, Fit] | None = None,
    data: Any = None,
    exposure: str | None = None,
    validation: Mapping[str, Validation] | None = None,
    dislocation: Dislocation | None = None,
    drop_one: Mapping[str, pd.DataFrame] | None = None,
    selection: Mapping[str, Any] | None = None,
    spec: str = "",
    inputs: Mapping[str, str] | None = None,
) -> None:
    """Write one self-contained HTML file on a tariff, for a pricing committee.

    It opens on a summary, and has a page for each cover and factor. A page with nothing to show is left out. The file
    has no scripts and makes no request, and a failure leaves an earlier file whole. A heading that starts with a
    cover's name, such as ``"theft: Frequency"``, is shown with that cover.

    Parameters
    ----------
    tariff : Tariff
        Each of its tables gets a chart and its figures.
    path : str or path
        The file, which ends in ``.html``.
    title : str, default "Tariff report"
        The page's heading.
    facts : dict, optional
        Further figures for the result, by their labels.
    warnings : iterable, optional
        Texts, or what ``warnings.catch_warnings(record=True)`` gathers. An empty list says that there were none.
    reconciliation : dict of DataFrame, optional
        Tables of what was read, used and set aside, by heading.
    fits : dict of Fit, optional
        The tariff's models, by heading. They bring their variances, control terms, maps and search for interactions.
    data : data frame, optional
        The portfolio, for the spread of rates, and the factors' importance and association.
    exposure : str, optional
        The column of `data` that holds the exposure.
    validation : dict of Validation, optional
        By heading. Each column of a validation's `by` gets a chart.
    dislocation : Dislocation, optional
        Who pays more and who pays less.
    drop_one : dict of DataFrame, optional
        Tables from `drop_one`, by heading.
    selection : dict of Selection, optional
        Results of `select_terms`, by heading.
    spec : str, optional
        The text of the spec.
    inputs : dict, optional
        The SHA-256 of each input file, by its name.

    Notes
    -----
    A table of levels, or of up to 20 bands, is drawn as points with intervals, for at most its 30 largest rows. More
    bands make a curve, whose jumps are listed: steps that leave the slope around them by over 10%, and by more than the
    intervals allow. Two columns make a heat map, and areas with coordinates a map, on which neighbours share a patch
    beyond 4,000 areas. The band `[21, 26)` reads "21 to 25" if the column holds whole numbers, and otherwise "21 to
    under 26". Importance and association rest on a sample of 50,000 rows, where there are more.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd, pathlib, tempfile
    >>> policies = pd.DataFrame({"area": list("aabb"), "claims": [20, 24, 38, 42]})
    >>> fit = gc.GLM("poisson", response="claims", terms=["area"]).fit(policies)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder) / "report.html"
    ...     gc.review.write_report(fit.tariff(), path, title="Motor", fits={"Frequency": fit})
    ...     "<h1>Motor</h1>" in path.read_text(encoding="utf-8")
    True
    """
    write_run_report(
        tariff,
        path,
        title=title,
        facts=facts,
        warnings=warnings,
        reconciliation=reconciliation,
        fits=fits,
        data=data,
        exposure=exposure,
        validation=validation,
        dislocation=dislocation,
        drop_one=drop_one,
        selection=selection,
        spec=spec,
        inputs=inputs,
    )


def write_run_report(tariff: Tariff, path: str | os.PathLike[str], **arguments: Any) -> None:
    """As `write_report`, with what only a run has. The arguments are those of `contents_of`."""
    _check(tariff, Path(path), arguments.get("dislocation"), arguments)
    contents = contents_of(tariff, **arguments)
    write_pages(Path(path), contents.title, report_pages(contents), contents.subtitle)


def contents_of(
    tariff: Tariff,
    *,
    warnings: Iterable[object] | None = None,
    data: Any = None,
    dislocation: Dislocation | None = None,
    rate_review: RateReview | None = None,
    **others: Any,
) -> Contents:
    """`others` are the further fields of `Contents`."""
    for argument, kind in _HEADED.items():
        others[argument] = _headed(argument, others.get(argument), kind)
    return Contents(
        tariff=tariff,
        findings=None if warnings is None else _findings(warnings),
        data=None if data is None else _with_derived_columns(tariff, as_frame(data)),
        dislocation=dislocation or (rate_review.dislocation if rate_review else None),
        rate_review=rate_review,
        **others,
    )


def _with_derived_columns(tariff: Tariff, data: pd.DataFrame) -> pd.DataFrame:
    """Only those that the data lacks. A run's has them all, and may be cells from which nothing can be derived."""
    lacking = {name: expression for name, expression in definitions_of(tariff).items() if name not in data}
    return with_derived(lacking, data)


def first_pages(contents: Contents) -> list[Page]:
    """Those on the whole tariff, which stand before the covers'."""
    pages = [decision_page(contents)]
    if contents.findings:
        pages.append(Page("warnings", "Warnings", [_findings_block(contents.findings)], count=len(contents.findings)))
    if len(contents.level_tables) > 1:
        pages.append(Page("level", "The level", [level_block(*each) for each in contents.level_tables.items()]))
    pages.append(Page("dislocation", "Who pays more, who pays less", _dislocation(contents), label="Who pays more"))
    if contents.dislocation:
        pages.append(Page("rates", "The rates", rates_blocks(contents), _RATES))
    return pages


def report_pages(contents: Contents) -> list[Page]:
    pages = first_pages(contents)
    # What rating the policies has to warn of, the first pages have said.
    with diverted_warnings():
        for number, cover in enumerate(covers_of(contents.tariff), 1):
            pages.append(CoverPages(contents, cover, f"cover-{number}").page())
        pages.append(CoverPages(contents, None, "covers").page())
    record = Page("reproduction", "Reproducing this tariff", _reproduction(contents), label="Spec and files")
    return [*pages, reconciliation_page(contents), replace(record, part=_RECORD)]


def reconciliation_page(contents: Contents) -> Page:
    several_covers = len(contents.cover_names) > 1
    accounts = contents.of_cover(None, contents.reconciliation) if several_covers else contents.reconciliation
    return Page("reconciliation", "Reconciliation", reconciliation_blocks(accounts), RECONCILIATION, part=_RECORD)


def _check(tariff: object, path: Path, dislocation: object, others: Mapping[str, object]) -> None:
    if not isinstance(tariff, Tariff):
        raise ModelError(f"The report is on a Tariff, not a {type(tariff).__name__}.", "A fit gives one by tariff().")
    if not (dislocation is None or isinstance(dislocation, Dislocation)):
        raise ModelError(f"dislocation= takes what dislocation() returns, not a {type(dislocation).__name__}.")
    if path.suffix.lower() not in (".html", ".htm"):
        raise ModelError(f"The report is an HTML file, so '{path.name}' must end in .html.")
    if not path.parent.is_dir():
        raise ModelError(f"There is no folder '{path.parent}' for the report.", "Create it, or give another path.")
    require_name("exposure=", others.get("exposure"))
    spec = others.get("spec", "")
    if not isinstance(spec, str):
        raise ModelError(f"spec= takes the text of the spec, not a {type(spec).__name__}.")


def _headed(argument: str, given: object, kind: type) -> dict[str, Any]:
    if given is None:
        return {}
    if not (isinstance(given, Mapping) and all(isinstance(value, kind) for value in given.values())):
        content = "its content" if kind is object else f"a {kind.__name__}"
        raise ModelError(f'{argument}= takes a dict from a heading to {content}, such as {{"Frequency": ...}}.')
    return {str(heading): value for heading, value in given.items()}


def _findings(warnings: Iterable[object]) -> list[Finding]:
    """Each different one of some findings, texts, or records of `warnings.catch_warnings`."""
    findings = []
    for warning in [warnings] if isinstance(warnings, str) else warnings:
        findings.append(warning if isinstance(warning, Finding) else Finding(str(getattr(warning, "message", warning))))
    return most_money_first(dict.fromkeys(findings))


def _findings_block(findings: Sequence[Finding]) -> PageBlock:
    with_money = any(finding.money for finding in findings)
    return PageBlock(findings=findings, note="The figure is the claims or the premium at stake." if with_money else "")


def _dislocation(contents: Contents) -> list[PageBlock]:
    review = contents.rate_review
    blocks = []
    if contents.dislocation:
        blocks += changes.dislocation_blocks(contents.dislocation, review, contents.wording)
    if review:
        blocks += changes.limits_blocks(review)
        blocks += changes.double_lift_blocks(review, fitted=review.has_indication)
    return blocks


def _reproduction(contents: Contents) -> list[PageBlock]:
    versions = {"Python": platform.python_version()}
    for name in ("glmcred", "numpy", "scipy", "pandas"):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    shown_elsewhere = {*contents.inputs.values(), contents.spec, *versions.values()}
    provenance = {name: value for name, value in contents.tariff.provenance.items() if value not in shown_elsewhere}
    blocks = [
        PageBlock("Steps", items=contents.tariff.steps),
        PageBlock("Spec", verbatim=contents.spec),
        PageBlock("What auto chose", verbatim=contents.chosen),
        PageBlock("Input files", tables=_pairs(contents.inputs, "File", "SHA-256")),
        PageBlock("Provenance", tables=_pairs(provenance, "Item", "Value")),
        PageBlock("Versions", [", ".join(f"{name} {version}" for name, version in versions.items())]),
    ]
    return [block for block in blocks if block.items or block.verbatim or block.tables or block.text]


def _pairs(pairs: Mapping[str, str], left: str, right: str) -> list[TextTable]:
    if not pairs:
        return []
    columns = [TextColumn(left, list(pairs), numeric=False), TextColumn(right, list(pairs.values()), numeric=False)]
    return [TextTable(columns)]
