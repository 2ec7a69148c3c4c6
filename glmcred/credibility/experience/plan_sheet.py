"""The workbook's sheet of a plan: its rules in words, and the figures and tables that the quote's formulas read."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from glmcred.credibility.experience.periods import is_by_period
from glmcred.credibility.experience.rules import Rules
from glmcred.tariff.formats.workbook.page import Page, reference

_WIDTHS = (34, 18, 40)
_SPARE_ROWS = 5
"""Empty rows under the factors by period, for those of the coming years."""


class PlanReferences(NamedTuple):
    """Where the plan stands in the workbook."""

    figures: dict[str, str]
    """The cell of each figure that the plan has, by the name of its argument."""
    tables: dict[str, tuple[str, str]]
    """The ranges of each table's keys and of its figures."""


def write_plan_sheet(page: Page, plan: Rules, facts: Mapping[str, str]) -> PlanReferences:
    for column, width in enumerate(_WIDTHS):
        page.sheet.set_column(column, column, width)
    page.put(0, 0, "Experience plan", page.style("title"))
    row = 2
    for label, text in facts.items():
        page.put(row, 0, label, page.style("paragraph"))
        page.paragraph(row, (1, 2), text, sum(_WIDTHS[1:]))
        row += 1

    references = PlanReferences({}, {})
    row = _heading(page, row + 1, "The figures that a quote reads", "Value")
    for name, (label, value) in _figures(plan).items():
        page.put(row, 0, label, page.style("cell"))
        page.put(row, 1, value, page.style("cell", "General", "right"))
        references.figures[name] = reference("Plan", row, 1)
        row += 1
    for name, (headings, table) in _tables(plan).items():
        first = _heading(page, row + 1, *headings)
        by_period = name == "inflation" or (name == "development" and is_by_period(plan.development))
        spare: list[tuple[Any, Any]] = [("", "")] * _SPARE_ROWS if by_period else []
        style = "editable" if by_period else "cell"
        row = first
        for key, value in [*table.items(), *spare]:
            page.put(row, 0, key, page.style(style, "General", "left"))
            page.put(row, 1, value, page.style(style, "General", "right"))
            row += 1
        references.tables[name] = (reference("Plan", first, 0, row - 1), reference("Plan", first, 1, row - 1))
    return references


def _heading(page: Page, row: int, left: str, right: str) -> int:
    page.put(row, 0, left, page.style("header"))
    page.put(row, 1, right, page.style("header", align="right"))
    return row + 1


def _figures(plan: Rules) -> dict[str, tuple[str, float]]:
    """Each figure's label and value. A rule that a column or a table gives has none."""
    down, up = plan.limit_change or (None, None)
    figures = {
        "kappa": ("Kappa", plan.kappa),
        "power": ("Variance power", plan.power),
        "collective": ("Collective", plan.collective),
        "off_balance": ("Off-balance factor", plan.off_balance),
        "cap": ("Cap", plan.cap),
        "share_below_cap": ("Share below the cap", plan.share_below_cap),
        "split": ("Split point", plan.split),
        "primary_share": ("Primary share", plan.primary_share),
        "excess_weight": ("Excess weight", plan.excess_weight),
        "decay": ("Decay", plan.decay if plan.decay < 1 else None),
        "floor": ("Floor", plan.floor),
        "ceiling": ("Ceiling", plan.ceiling),
        "down": ("Largest fall", down),
        "up": ("Largest rise", up),
    }
    return {name: (label, value) for name, (label, value) in figures.items() if _is_figure(value)}  # type: ignore[misc]


def _is_figure(value: object) -> bool:
    return isinstance(value, float) and math.isfinite(value)


def _tables(plan: Rules) -> dict[str, tuple[tuple[str, str], Mapping[Any, float]]]:
    tables: dict[str, tuple[tuple[str, str], Mapping[Any, float]]] = {}
    if plan.inflation is not None:
        tables["inflation"] = (("Period", "Inflation"), plan.inflation)
    if is_by_period(plan.development):
        tables["development"] = (("Period", "Development"), plan.development)  # type: ignore[assignment]
    elif isinstance(plan.development, Mapping):
        tables["development"] = (("Age", "Development"), plan.development)
    if plan.weights is not None:
        tables["weights"] = (("Age", "Weight"), dict(enumerate(plan.weights)))
    if isinstance(plan.share_below_cap, Mapping):
        by = "Cap" if plan.power <= 1 else "Cap / rate ^ (power - 1)"
        tables["share_below_cap"] = ((by, "Share below it"), plan.share_below_cap)
    return tables
