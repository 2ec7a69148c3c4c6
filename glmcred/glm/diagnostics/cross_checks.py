"""Warnings about a solution as a whole: its variances, and a response that its family does not describe."""

from collections.abc import Collection

from scipy import special

from glmcred.display import readable
from glmcred.errors import quoted, warn
from glmcred.glm.design.description import Description
from glmcred.glm.distributions.families import BINOMIAL, POISSON, OverdispersedCounts
from glmcred.glm.solver.problem import Iterate
from glmcred.glm.solver.rows import passes
from glmcred.glm.solving import Solution

TOLERABLE_APPROXIMATION = 0.02
TOLERABLE_DISPERSION = 1.5
"""Beyond it, intervals are too narrow by a fifth or more."""


def warn_of_variances(solution: Solution, written: Collection[str]) -> None:
    """An effect that the user has not `written` may come out flat, like any shrunk table."""
    for name in (name for name in solution.zero if name in written):
        warn(
            f"The variance of '{name}' is estimated at 0: its levels differ no more than chance explains. Every "
            "credibility is 0, and all its levels get one rate. Drop the effect, or give variance= or kappa=."
        )
    iterate = solution.search.iterate
    if iterate.distributions and (error := iterate.information.approximation_error()) > TOLERABLE_APPROXIMATION:
        warn(
            "Several large crossed effects need an approximation of their levels' uncertainty, and here it is off by "
            f"about {error:.0%}. Estimated variances and the levels' intervals may be off by as much. Nest the "
            "effects if they are nested, or give their variances."
        )


def warn_of_rates_near_zero(iterate: Iterate) -> None:
    problem, rows = iterate.problem, iterate.problem.rows
    if problem.link.bounded or problem.family.power == 0:
        return
    if volume := rows.add_up(passes.volume_below, iterate.tables, 1e-6 * rows.total / rows.volume):
        warn(
            f"Under the {problem.link.name} link the best rates lie at the edge of the possible: "
            f'{volume / rows.volume:.1%} of the exposure is rated at about 0. Use link="{problem.family.links[0]}".'
        )


def warn_of_overdispersion(model: Description, solution: Solution) -> None:
    """A dispersion that is wrongly held at 1 narrows the intervals, and moves every rate that rests on credibility."""
    final, family = solution.final, solution.final.iterate.problem.family
    believed = [*final.iterate.distributions, *final.iterate.problem.shrinkage.priors]
    if family.has_dispersion or ((model.robust or model.cluster) and not believed):
        return
    harm = f"the levels of {quoted(believed)} get too much credibility" if believed else "the intervals are too narrow"
    claims, squares, broken = solution.likelihood.outcomes.add_up(passes.count_moments, family)
    # With a level for each row, an effect takes up all that Pearson's statistic would show.
    unseen = bool(believed) and final.df_residual < 0.1 * final.options.rows
    if family is POISSON and unseen and broken > claims / 2 and squares > 30 * claims:
        warn(
            f"'{model.response or model.ratio}' looks like amounts, not like counts of claims, so {harm}. Use Tweedie "
            "for amounts."
        )
        return
    # A claim on a few days' exposure has a huge Pearson residual but does no harm. Harm takes claims that cluster.
    clustered = squares > TOLERABLE_DISPERSION * claims
    if isinstance(family, OverdispersedCounts) or final.df_residual < 1 or not clustered:
        return
    ratio = final.pearson / final.df_residual
    if ratio > TOLERABLE_DISPERSION and special.chdtrc(final.df_residual, final.pearson) < 1e-4:
        law, remedy = "Poisson", 'Use Tweedie for amounts, and "quasipoisson" for claims that come in clusters.'
        if family is BINOMIAL:
            law, remedy = "binomial", "Add a RandomEffect for what the trials of a row have in common."
        warn(
            f"The response is overdispersed: it varies {readable(ratio, 2)} times as much as {law} counts do, so "
            f"{harm}. {remedy}"
        )
