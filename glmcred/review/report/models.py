"""The blocks on the models: what they are, how their terms were chosen, and how well they predict."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from glmcred.display import readable
from glmcred.errors import counted
from glmcred.glm.details import FitDetails
from glmcred.glm.result import Fit
from glmcred.review.charts import checks
from glmcred.review.charts.svg_elements import Drawing
from glmcred.review.report.blocks import (
    PageBlock,
    TextColumn,
    TextTable,
    drawn,
    facts_of,
    figures,
    percentages,
    spans,
    table_of,
)
from glmcred.review.report.wording import Wording
from glmcred.review.validation.experience import family_label
from glmcred.review.validation.measures import Validation, validation_facts

_RUNNERS_UP = 5


def model_blocks(fits: Mapping[str, Fit]) -> list[PageBlock]:
    if not fits:
        return []
    columns = [
        TextColumn("Model", list(fits), numeric=False),
        TextColumn("Family", [family_label(fit.family) for fit in fits.values()], numeric=False),
        TextColumn("Terms", [", ".join(term.name for term in fit.terms) for fit in fits.values()], numeric=False),
    ]
    for heading, name in (("Rows", "rows"), ("Deviance", "deviance"), ("Dispersion", "dispersion"), ("AIC", "aic")):
        columns.append(TextColumn(heading, [readable(getattr(fit, name)) for fit in fits.values()]))
    blocks = [PageBlock("Models", tables=[_without_empty_columns(columns)])]
    variances = {name: fit.variance_table for name, fit in fits.items() if len(fit.variance_table)}
    if variances:
        blocks.append(PageBlock("Random effects", tables=[_variances(pd.concat(variances, names=["model", "effect"]))]))
    return blocks


def _without_empty_columns(columns: list[TextColumn]) -> TextTable:
    return TextTable([column for column in columns if any(column.cells)])


def _variances(table: pd.DataFrame) -> TextTable:
    lower = [readable(value, 2) for value in table["lower"]]
    upper = [readable(value, 2) for value in table["upper"]]
    columns = [
        *table_of(table[[]]).columns,
        TextColumn("Variance", [readable(value, 3) for value in table["variance"]]),
        TextColumn("95% interval", spans(lower, upper)),
        TextColumn("Spread of levels", percentages(table["cv"], 1)),
        TextColumn("Weight for 50% credibility", [readable(value, 3) for value in table["kappa"]]),
        table_of(table[["p_value"]]).columns[-1],
    ]
    return _without_empty_columns(columns)


def choice_of_terms(
    fits: Mapping[str, Fit], drop_one: Mapping[str, pd.DataFrame], selection: Mapping[str, Any]
) -> list[PageBlock]:
    blocks = []
    for model, fit in fits.items():
        details = FitDetails(fit)
        if len(details.shrunk):
            blocks.append(_shrunk_tables(model, details))
        if len(details.pairs):
            blocks.append(_search_for_pairs(model, details.pairs))
    note = "A term earns its place if the model is clearly worse without it: a small p-value, and a higher AIC."
    for model, table in drop_one.items():
        blocks.append(PageBlock(f"{model}: each term dropped in turn", tables=[table_of(table)], note=note))
    for model, proposal in selection.items():
        described = str(proposal.summary() if hasattr(proposal, "summary") else proposal)
        blocks.append(PageBlock(f"{model}: what selection proposed", verbatim=described))
    return blocks


def _shrunk_tables(model: str, details: FitDetails) -> PageBlock:
    """How much of each shrunk table the data bears out."""
    shrunk = details.shrunk
    shapes = [
        "none: the table is flat" if flat else _variances_of_shapes(row)
        for flat, (_, row) in zip(shrunk["flat"], shrunk.drop(columns=["parameters", "flat"]).iterrows(), strict=True)
    ]
    columns = [
        TextColumn("Table", list(shrunk.index), numeric=False),
        TextColumn("Effective parameters", figures(shrunk["parameters"], 1)),
        TextColumn("Variance of each shape", shapes, numeric=False),
    ]
    note = "Effective parameters say how much detail the data bears out. A table with none came out flat."
    return PageBlock(f"{model}: tables with credibility", details.notes, tables=[TextTable(columns)], note=note)


def _variances_of_shapes(variances: "pd.Series[float]") -> str:
    used = variances[variances > 0]
    return ", ".join(f"{shape} {value:.4f}" if value >= 5e-5 else f"{shape} < 0.0001" for shape, value in used.items())


def _search_for_pairs(model: str, pairs: pd.DataFrame) -> PageBlock:
    shown = pairs.sort_values(["chosen", "gain"], ascending=False).head(int(pairs["chosen"].sum()) + _RUNNERS_UP)
    names = [f"{first} and {second}" for first, second in zip(shown["first"], shown["second"], strict=True)]
    columns = [
        TextColumn("Pair", names, numeric=False),
        TextColumn("Gain", figures(shown["gain"], 1)),
        TextColumn("In the model", ["yes" if chosen else "no" for chosen in shown["chosen"]], numeric=False),
    ]
    note = (
        f"The search ranked {counted(len(pairs), 'pair')} of columns. The gain is what a two-way table adds to the "
        "restricted log-likelihood. These are the pairs that it chose, and the next best."
    )
    return PageBlock(f"{model}: the search for interactions", tables=[TextTable(columns)], note=note)


def validation_block(heading: str, validation: Validation) -> PageBlock:
    charts = [
        drawn(checks.lift_chart(validation), f"Lift: {heading}", paired=True),
        drawn(checks.lorenz_chart(validation), f"Lorenz curve: {heading}", paired=True),
    ]
    folds = validation.folds
    tables = []
    if folds is not None and len(folds) > 1:
        columns = [
            *table_of(folds[["rows", "exposure", "actual", "expected"]]).columns,
            TextColumn("Actual / expected", percentages(folds["actual"] / folds["expected"], 1)),
            TextColumn("Deviance explained", percentages(1 - folds["deviance"] / folds["null_deviance"], 2)),
            TextColumn("Gini", figures(folds["gini"], 3)),
        ]
        tables.append(TextTable(columns, "Fold by fold"))
    text = "Not cross-validated." if folds is None else f"Cross-validated: {validation.scheme}."
    return PageBlock(heading, [text], facts_of(validation_facts(validation)), validation.notes, charts, tables)


def actual_vs_expected_drawing(title: str, column: str, table: pd.DataFrame, wording: Wording) -> Drawing:
    chart = checks.actual_vs_expected_chart(table, title)
    return drawn(wording.picture([column], chart), f"Actual against expected by {column}: {title}", paired=True)


def ratios_table(caption: str, column: str, table: pd.DataFrame, wording: Wording) -> TextTable:
    """Actual against expected in figures."""
    columns = [
        TextColumn("Level", [wording.level([column], label) for label in table.index], numeric=False),
        TextColumn("Exposure", figures(table["exposure"])),
        TextColumn("Actual", figures(table["actual"])),
        TextColumn("Expected", figures(table["expected"])),
        TextColumn("Actual / expected", figures(table["ratio"], 2)),
        TextColumn("95% interval", spans(figures(table["lower"], 2), figures(table["upper"], 2))),
    ]
    return TextTable(columns, caption)
