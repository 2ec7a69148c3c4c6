"""The report's sections, in their order, and the file that holds them."""

import os
import platform
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import pandas as pd

from glmcred.data.columns import as_frame
from glmcred.data.writing import replacing
from glmcred.errors import ModelError, require_name
from glmcred.glm.result import Fit
from glmcred.review.comparison import RateReview
from glmcred.review.comparison.dislocation import Dislocation
from glmcred.review.report import old_and_new, rating, results
from glmcred.review.report.blocks import Block, Column, Grid, grid_of
from glmcred.review.validation.measures import Validation
from glmcred.review.validation.rates import control_tables, named_tables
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
_DROP_ONE = "A term earns its place if the model is clearly worse without it: a small p-value, and a higher AIC."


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

    A section with nothing to show is left out. The file has no scripts and makes no request, and a failure leaves an
    earlier file whole.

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
        The portfolio, for the spread of rates and the range of linear terms.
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


def write_run_report(
    tariff: Tariff,
    path: str | os.PathLike[str],
    *,
    rate_review: RateReview | None = None,
    title: str = "Tariff report",
    warnings: Iterable[object] | None = None,
    data: Any = None,
    exposure: str | None = None,
    dislocation: Dislocation | None = None,
    spec: str = "",
    **headed: Mapping[str, Any] | None,
) -> None:
    """As `write_report`, with the sections of a rate review."""
    if not isinstance(tariff, Tariff):
        raise ModelError(f"The report is on a Tariff, not a {type(tariff).__name__}. A fit gives one by tariff().")
    if not (dislocation is None or isinstance(dislocation, Dislocation)):
        raise ModelError(f"dislocation= takes what dislocation() returns, not a {type(dislocation).__name__}.")
    target = Path(path)
    if target.suffix.lower() not in (".html", ".htm"):
        raise ModelError(f"The report is an HTML file, so '{target.name}' must end in .html.")
    if not target.parent.is_dir():
        raise ModelError(f"There is no folder '{target.parent}' for the report. Create it, or give another path.")
    require_name("exposure=", exposure)
    if not isinstance(spec, str):
        raise ModelError(f"spec= takes the text of the spec, not a {type(spec).__name__}.")
    given = {argument: _headed(argument, headed.get(argument), kind) for argument, kind in _HEADED.items()}
    fits, frame = given["fits"], None if data is None else as_frame(data)
    messages = _messages(warnings)
    if rate_review:
        messages = _messages([*messages, *rate_review.findings()])
    dislocation = dislocation or (rate_review.dislocation if rate_review else None)

    factors, effects = rating.table_blocks(named_tables(tariff), fits.values(), frame, exposure)
    controls = {f"{model}: {name}": table for model, fit in fits.items() for name, table in control_tables(fit).items()}
    terms = [block for model, fit in fits.items() for block in results.credibility_blocks(model, fit)]
    terms += [
        Block(f"{name}: each term dropped in turn", [_DROP_ONE], grids=[grid_of(table)])
        for name, table in given["drop_one"].items()
    ]
    terms += [
        Block(f"{name}: what selection proposed", verbatim=_described(each))
        for name, each in given["selection"].items()
    ]
    sections = {
        "decision": [],
        "result": [results.result_block(tariff, fits, frame, exposure, given["facts"])],
        "warnings": [Block(text=["There were no warnings."] * (not messages), items=messages)]
        * (warnings is not None or bool(messages)),
        "reconciliation": [
            Block(name, grids=[grid_of(table, decimals=2)], beside=True)
            for name, table in given["reconciliation"].items()
        ],
        "dislocation": [results.dislocation_block(dislocation)] if dislocation else [],
        "changes": [],
        "factors": factors,
        "random-effects": [Block(grids=results.variance_grids(fits)), *effects] if effects else [],
        "control": rating.table_blocks(controls, fits.values(), frame, exposure)[0],
        "terms": terms,
        "one-way": [],
        "periods": [],
        "validation": [block for each in given["validation"].items() for block in results.validation_blocks(*each)],
        "reproduction": _reproduction(tariff, spec, given["inputs"]),
    }
    if rate_review:
        sections["decision"] = old_and_new.decision(rate_review, messages)
        sections["dislocation"] += old_and_new.limits(rate_review) + old_and_new.double_lifts(rate_review)
        sections["changes"] = old_and_new.relativities(rate_review)
        sections["one-way"] = old_and_new.one_way(rate_review.one_way)
        sections["periods"] = old_and_new.by_period(rate_review)
    page = _render(title, {name: blocks for name, blocks in sections.items() if blocks})
    with replacing(target) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace", newline="\n")


def _headed(argument: str, given: object, kind: type) -> dict[str, Any]:
    if given is None:
        return {}
    if not (isinstance(given, Mapping) and all(isinstance(value, kind) for value in given.values())):
        content = "its content" if kind is object else f"a {kind.__name__}"
        raise ModelError(f'{argument}= takes a dict from a heading to {content}, such as {{"Frequency": ...}}.')
    return {str(heading): value for heading, value in given.items()}


def _described(proposal: Any) -> str:
    return str(proposal.summary() if hasattr(proposal, "summary") else proposal)


def _messages(given: Iterable[object] | None) -> list[str]:
    """Of texts, or of what warnings.catch_warnings records."""
    each = [given] if isinstance(given, str) else () if given is None else given
    return list(dict.fromkeys(str(getattr(warning, "message", warning)) for warning in each))


def _reproduction(tariff: Tariff, spec: str, inputs: Mapping[str, str]) -> list[Block]:
    versions = {"Python": platform.python_version()}
    for name in ("glmcred", "numpy", "scipy", "pandas"):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    shown = {*inputs.values(), spec, *versions.values()}
    provenance = {name: value for name, value in tariff.provenance.items() if value not in shown}
    blocks = [
        Block("Steps", items=tariff.steps),
        Block("Spec", verbatim=spec),
        Block("Input files", grids=_pairs(inputs, "File", "SHA-256")),
        Block("Provenance", grids=_pairs(provenance, "Item", "Value")),
        Block("Versions", [", ".join(f"{name} {version}" for name, version in versions.items())]),
    ]
    return [block for block in blocks if block.items or block.verbatim or block.grids or block.text]


def _pairs(pairs: Mapping[str, str], left: str, right: str) -> list[Grid]:
    columns = [Column(left, list(pairs), numeric=False), Column(right, list(pairs.values()), numeric=False)]
    return [Grid(columns)] if pairs else []


def _render(title: str, sections: Mapping[str, Sequence[Block]]) -> str:
    import jinja2

    template = resources.files(__package__).joinpath("template.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(template).render(title=title, sections=sections)
