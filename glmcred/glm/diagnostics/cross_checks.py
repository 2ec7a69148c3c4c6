"""Warnings about a solution as a whole: its variances, and a response that its family does not describe."""

from collections.abc import Collection

from scipy import special

from glmcred.display import readable
from glmcred.errors import quoted, warn
from glmcred.findings import setting
from glmcred.glm.design.description import Description
from glmcred.glm.distributions.families import BINOMIAL, POISSON, OverdispersedCounts
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.problem import Iterate
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.variances.solution import Solution
from glmcred.tariff.prior import prior_columns

TOLERABLE_APPROXIMATION = 0.02
TOLERABLE_DISPERSION = 1.5
"""Beyond it, intervals are too narrow by a fifth or more."""
_FRACTION_OF_A_CLAIM = 0.2
"""Of sum(total ** 2) / sum(total), which is at least 1 for counts."""


def warn_of_variances(solution: Solution, written: Collection[str]) -> None:
    """Warn of a variance of 0, and of a poor approximation. An effect that the user has not `written` may be flat."""
    for name in solution.zero:
        if name in written:
            warn(
                f"The variance of '{name}' is estimated at 0: its levels differ no more than chance explains. Every "
                "credibility is 0, and all its levels get one rate.",
                f"Drop the effect, or give {setting('variance= or kappa=', spec='its variance or kappa')}.",
                kind="zero variance",
                column=name,
            )
    iterate = solution.search.iterate
    slopes = iterate.problem.random_slopes
    if slopes is not None and set(slopes.components) <= set(solution.zero):
        warn(
            f"The covariance of '{slopes.effect}' is estimated at 0: its levels and their slopes differ no more than "
            "chance explains. All its levels get one rate.",
            "Drop the effect.",
            kind="zero variance",
            column=slopes.effect,
        )
    error = iterate.information.approximation_error() if iterate.distributions else 0.0
    if error > TOLERABLE_APPROXIMATION:
        warn(
            "Several large crossed effects need an approximation of their levels' uncertainty, and here it is off by "
            f"about {error:.0%}. Estimated variances and the levels' intervals may be off by as much.",
            "Nest the effects if they are nested, or give their variances.",
            kind="approximate variances",
        )


def warn_of_slopes_without_trend(model: Description) -> None:
    """Random slopes are drawn towards 0, which is the collective's trend only if something else carries that."""
    of_prior = prior_columns(model.prior)
    if of_prior is None or isinstance(model.prior, str):
        return
    read = {*of_prior, *(column for term in model._terms if not term._traits.random for column in term.columns)}
    for effect in model._effects.values():
        for column in effect.slopes:
            if column not in read:
                warn(
                    f"The slopes of '{effect.name}' are drawn towards no trend at all, as no other term is on "
                    f"'{column}'.",
                    f"For the collective's trend, add Linear('{column}').",
                    kind="slopes without trend",
                    column=column,
                )


def warn_of_rates_near_zero(iterate: Iterate) -> None:
    """A link that can pass below 0 may put the best rates at that bound."""
    problem = iterate.problem
    if problem.link.bounded or problem.family.power == 0:
        return
    rows = problem.rows
    volume = rows.add_up(passes.volume_below, iterate.tables, 1e-6 * rows.total / rows.volume)
    if volume:
        warn(
            f"Under the {problem.link.name} link the best rates lie at the edge of the possible: "
            f"{volume / rows.volume:.1%} of the exposure is rated at about 0.",
            f'Use link="{problem.family.links[0]}".',
            kind="rates near zero",
        )


def warn_of_overdispersion(model: Description, solution: Solution) -> None:
    """A dispersion that is wrongly held at 1 narrows the intervals, and moves every rate that rests on credibility."""
    final = solution.final
    family = final.iterate.problem.family
    if family.has_dispersion:
        return
    tables = final.iterate.problem.shrinkage.penalties
    with_credibility = list(dict.fromkeys(map(final.iterate.problem.effect_of, final.iterate.distributions)))
    column = model.response or model.ratio
    claims, squares, fractional = solution.likelihood.outcomes.add_up(passes.count_moments, family)
    # The tables' own dispersion is never below 1, so it does not make up for claims that are too small.
    if (with_credibility or tables) and squares < _FRACTION_OF_A_CLAIM * claims:
        _warn_of_fractions(column, squares / claims, [*with_credibility, *tables])
        return
    if tables and not (final.options.units.rows or final.options.units.clusters):
        # The counts are summed into too few cells for the tables to have their own dispersion.
        with_credibility += tables
    if with_credibility:
        harm = f"the levels of {quoted(with_credibility)} get too much credibility"
    elif model.robust or model.cluster or tables:
        return
    else:
        harm = "the intervals are too narrow"

    # With a level for each row, an effect takes up all that Pearson's statistic would show.
    is_saturated = bool(with_credibility) and final.df_residual < 0.1 * final.options.rows
    if family is POISSON and is_saturated and fractional > claims / 2 and squares > 30 * claims:
        problem = f"'{column}' looks like amounts, not like counts of claims, so {harm}."
        warn(problem, "Use Tweedie for amounts.", kind="amounts as counts", column=column)
        return

    # A claim on a few days' exposure has a huge Pearson residual but does no harm. Harm takes claims that cluster.
    if squares > TOLERABLE_DISPERSION * claims and _is_overdispersed(final):
        _warn_of_dispersion(final.pearson / final.df_residual, harm, column, is_binomial=family is BINOMIAL)


def _is_overdispersed(statistics: FitStatistics) -> bool:
    """Whether Pearson's statistic is far above its degrees of freedom, and beyond chance."""
    freedom = statistics.df_residual
    if isinstance(statistics.iterate.problem.family, OverdispersedCounts) or freedom < 1:
        return False
    is_large = statistics.pearson > TOLERABLE_DISPERSION * freedom
    return bool(is_large and special.chdtrc(freedom, statistics.pearson) < 1e-4)


def _warn_of_fractions(column: str | None, size: float, with_credibility: list[str]) -> None:
    warn(
        f"The claims in '{column}' are small fractions, about {readable(size, 2)} each, so the levels of "
        f"{quoted(with_credibility)} get too little credibility.",
        'Give the exposure in its own unit, not as shares or weights; or use "quasipoisson", which suits any.',
        kind="fractions as counts",
        column=column,
    )


def _warn_of_dispersion(ratio: float, harm: str, column: str | None, is_binomial: bool) -> None:
    if is_binomial:
        counts = "binomial counts"
        remedy = "Add a RandomEffect for what the trials of a row have in common."
    else:
        counts = "Poisson counts"
        remedy = 'Use Tweedie for amounts, and "quasipoisson" for claims that come in clusters.'
    problem = f"The response is overdispersed: it varies {readable(ratio, 2)} times as much as {counts} do, so {harm}."
    warn(problem, remedy, kind="overdispersion", column=column)
