"""Validation, comparison of tariffs, charts and the report."""

from typing import TYPE_CHECKING

from glmcred.lazy_imports import first_use

if TYPE_CHECKING:
    from glmcred.review.charts.plots import (
        plot_actual_vs_expected,
        plot_credibility,
        plot_dislocation,
        plot_double_lift,
        plot_lift,
        plot_lorenz,
        plot_relativities,
        plot_residuals,
    )
    from glmcred.review.comparison.dislocation import Dislocation, dislocation
    from glmcred.review.comparison.equivalence import Equivalence, equivalence
    from glmcred.review.report.page import write_report
    from glmcred.review.validation.backtest import backtest
    from glmcred.review.validation.cross_validation import cross_validate
    from glmcred.review.validation.measures import Validation, actual_vs_expected, double_lift, validate
    from glmcred.selection.drop_one import drop_one
    from glmcred.selection.select_terms import Selection, select_terms

__all__ = [
    "Dislocation",
    "Equivalence",
    "Selection",
    "Validation",
    "actual_vs_expected",
    "backtest",
    "cross_validate",
    "dislocation",
    "double_lift",
    "drop_one",
    "equivalence",
    "plot_actual_vs_expected",
    "plot_credibility",
    "plot_dislocation",
    "plot_double_lift",
    "plot_lift",
    "plot_lorenz",
    "plot_relativities",
    "plot_residuals",
    "select_terms",
    "validate",
    "write_report",
]

_HOMES = {
    "review.charts.plots": [
        "plot_actual_vs_expected",
        "plot_credibility",
        "plot_dislocation",
        "plot_double_lift",
        "plot_lift",
        "plot_lorenz",
        "plot_relativities",
        "plot_residuals",
    ],
    "review.comparison.dislocation": ["Dislocation", "dislocation"],
    "review.comparison.equivalence": ["Equivalence", "equivalence"],
    "review.report.page": ["write_report"],
    "review.validation.backtest": ["backtest"],
    "review.validation.cross_validation": ["cross_validate"],
    "review.validation.measures": ["Validation", "actual_vs_expected", "double_lift", "validate"],
    "selection.drop_one": ["drop_one"],
    "selection.select_terms": ["Selection", "select_terms"],
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        return first_use(__name__, name, _HOMES)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
