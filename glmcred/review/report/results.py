"""The report's sections on the result, the models, validation and dislocation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from glmcred.data.columns import volumes
from glmcred.display import readable
from glmcred.errors import counted
from glmcred.glm.result import Fit
from glmcred.review.charts import checks
from glmcred.review.comparison.dislocation import Dislocation
from glmcred.review.report.blocks import (
    Block,
    Column,
    Grid,
    drawn,
    facts_of,
    figures,
    grid_of,
    narrow_first,
    percentages,
    spans,
)
from glmcred.review.validation.measures import Validation
from glmcred.review.validation.sample import family_label
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.tariff import Tariff

_RUNNERS_UP = 5
_LOADED = "Base rate with loadings"


def result_block(
    tariff: Tariff,
    fits: Mapping[str, Fit],
    frame: pd.DataFrame | None,
    exposure: str | None,
    more: Mapping[str, object],
) -> Block:
    """Several covers get a table, and one its own figures."""
    covers = {cover.name: facts_of(_cover_facts(cover)) for cover in tariff._covers}
    facts, grids = _price_facts(tariff, frame, exposure) | dict(more), [_models_grid(fits)] if fits else []
    if len(covers) == 1:
        return Block(facts=next(iter(covers.values())) | facts_of(facts), grids=grids)
    labels = sorted(dict.fromkeys(label for each in covers.values() for label in each), key=_LOADED.__eq__)
    columns = [Column(label, [each.get(label, "") for each in covers.values()]) for label in labels]
    return Block(facts=facts_of(facts), grids=[Grid([Column("Cover", list(covers), numeric=False), *columns]), *grids])


def _cover_facts(cover: Cover) -> dict[str, object]:
    facts: dict[str, object] = {"Base rate": cover.base_rate}
    for name in dict(cover.loadings):
        factor = np.prod([factor for each, factor in cover.loadings if each == name])
        facts[f"{'Margin' if name in cover.margins else 'Loading'} for {name}"] = (
            f"\N{MULTIPLICATION SIGN} {factor:.3f}"
        )
    return facts | ({_LOADED: cover.loaded_base_rate} if cover.loadings else {})


def _price_facts(tariff: Tariff, frame: pd.DataFrame | None, exposure: str | None) -> dict[str, object]:
    price = tariff._price
    facts: dict[str, object] = {f"Fee: {name}": amount for name, amount in price.fees}
    facts |= {"Limit on change": str(price.limit or ""), "Minimum": price.minimum}
    if frame is not None and (volume := volumes(frame, exposure)).any():
        rates = tariff.predict(frame).to_numpy()
        low, high = np.quantile(rates, [0.05, 0.95], weights=volume, method="inverted_cdf")
        facts["Mean rate"] = float(np.average(rates, weights=volume))
        facts["Rates of the middle 90% of exposure"] = f"{readable(low, 3)} to {readable(high, 3)}"
    return facts


def _models_grid(fits: Mapping[str, Fit]) -> Grid:
    columns = [
        Column("Model", list(fits), numeric=False),
        Column("Family", [family_label(fit.family) for fit in fits.values()], numeric=False),
        Column("Terms", [", ".join(term.name for term in fit.terms) for fit in fits.values()], numeric=False),
    ]
    for heading, name in (("Rows", "rows"), ("Deviance", "deviance"), ("Dispersion", "dispersion"), ("AIC", "aic")):
        columns.append(Column(heading, [readable(getattr(fit, name)) for fit in fits.values()]))
    return Grid([column for column in columns if any(column.cells)])


def variance_grids(fits: Mapping[str, Fit]) -> list[Grid]:
    tables = {name: fit.variance_table for name, fit in fits.items() if len(fit.variance_table)}
    if not tables:
        return []
    table = pd.concat(tables, names=["model", "effect"])
    lower, upper = ([readable(value, 2) for value in table[end]] for end in ("lower", "upper"))
    columns = [
        *grid_of(table[[]]).columns,
        Column("Variance", [readable(value, 3) for value in table["variance"]]),
        Column("95% interval", spans(lower, upper)),
        Column("Spread of levels", percentages(table["cv"], 1)),
        Column("Weight for 50% credibility", [readable(value, 3) for value in table["kappa"]]),
        grid_of(table[["p_value"]]).columns[-1],
    ]
    return [Grid([column for column in columns if any(column.cells)])]


def credibility_blocks(model: str, fit: Fit) -> list[Block]:
    """How much of each shrunk table the data bears out, and the pairs that the search ranked."""
    blocks = []
    if len(shrunk := fit._shrunk):
        shapes = [
            ", ".join(
                f"{shape} {variance:.4f}" if variance >= 5e-5 else f"{shape} < 0.0001"
                for shape, variance in row.items()
                if variance > 0
            )
            for _, row in shrunk.drop(columns=["parameters", "flat"]).iterrows()
        ]
        columns = [
            Column("Table", list(shrunk.index), numeric=False),
            Column("Effective parameters", figures(shrunk["parameters"], 1)),
            Column(
                "Variance of each shape",
                list(np.where(shrunk["flat"], "none: the table is flat", shapes)),
                numeric=False,
            ),
        ]
        text = "Effective parameters say how much detail the data bears out. A table with none came out flat."
        blocks.append(Block(f"{model}: tables with credibility", [text, *fit._notes], grids=[Grid(columns)]))
    if len(pairs := fit._pairs.sort_values(["chosen", "gain"], ascending=False)):
        shown = pairs.head(int(pairs["chosen"].sum()) + _RUNNERS_UP)
        columns = [
            Column(
                "Pair", [f"{a} and {b}" for a, b in zip(shown["first"], shown["second"], strict=True)], numeric=False
            ),
            Column("Gain", figures(shown["gain"], 1)),
            Column("In the model", ["yes" if chosen else "no" for chosen in shown["chosen"]], numeric=False),
        ]
        text = (
            f"The search ranked {counted(len(pairs), 'pair')} of columns. The gain is what a two-way table adds to the "
            "restricted log-likelihood. These are the pairs that it chose, and the next best."
        )
        blocks.append(Block(f"{model}: the search for interactions", [text], grids=[Grid(columns)]))
    return blocks


def validation_blocks(heading: str, validation: Validation) -> list[Block]:
    """On the rows fitted, the charts by column say little, so they are folded."""
    pictures = {"Lift": checks.lift_chart(validation), "Lorenz curve": checks.lorenz_chart(validation)}
    charts = [drawn(picture, f"{name}: {heading}", paired=True) for name, picture in pictures.items()]
    by_column = [
        drawn(
            checks.actual_vs_expected_chart(table, f"By {column}"),
            f"Actual against expected by {column}: {heading}",
            paired=True,
        )
        for column, table in validation.actual_vs_expected.items()
    ]
    grids = []
    if (folds := validation.folds) is not None and len(folds) > 1:
        columns = [
            *grid_of(folds[["rows", "exposure", "actual", "expected"]]).columns,
            Column("Actual / expected", percentages(folds["actual"] / folds["expected"], 1)),
            Column("Deviance explained", percentages(1 - folds["deviance"] / folds["null_deviance"], 2)),
            Column("Gini", figures(folds["gini"], 3)),
        ]
        grids.append(Grid(columns, "Fold by fold"))
    text = ["Not cross-validated." if folds is None else f"Cross-validated: {validation.scheme}."]
    facts = facts_of(validation._facts())
    if folds is not None or not by_column:
        return [Block(heading, text, facts, validation.notes, [*charts, *narrow_first(by_column)], grids)]
    return [
        Block(heading, text, facts, validation.notes, charts),
        Block("Actual against expected by each column", charts=narrow_first(by_column), folded=True),
    ]


def dislocation_block(dislocation: Dislocation) -> Block:
    picture = drawn(checks.dislocation_chart(dislocation), "Distribution of changes in premium")
    grids = [grid_of(table, caption) for caption, table in dislocation._tables().items()]
    return Block(facts=facts_of(dislocation._facts()), charts=[picture], grids=grids)
