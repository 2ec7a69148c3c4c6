"""Signs that a response is no Poisson count. Amounts that are taken for counts earn a credibility near 1."""

import math

import numpy as np

from glmcred.arrays import Floats
from glmcred.credibility.common.arguments import option
from glmcred.credibility.common.panel import GroupSums
from glmcred.credibility.common.variances import collective_of
from glmcred.display import readable
from glmcred.errors import counted, warn
from glmcred.findings import setting

_MOST_DISPERSION = 3
_ENOUGH_DEGREES = 5
_MANY_CLAIMS = 100
_MOST_FREQUENCY = 30


def warn_if_not_poisson(sums: GroupSums, of_totals: bool, choice: str = "", alternative: str = "") -> None:
    """Warn if the response varies more within groups than Poisson counts do, or if its totals look like amounts.

    `choice` is the argument that assumes Poisson counts, and `alternative` what the user can do without it.
    """
    choice = choice or option("within_variance", "poisson")
    alternative = alternative or setting("leave within_variance out", flags="leave --within-variance out")
    mean = collective_of(sums.observed, sums.weight, math.inf)
    poisson_squares = sums.within_degrees * mean
    # Few degrees of freedom, or few claims, give a high dispersion by chance.
    degrees = min(sums.within_degrees, float(sums.weight @ sums.observed))
    if poisson_squares > 0 and sums.within_squares > (_MOST_DISPERSION + 20 / degrees) * poisson_squares:
        warn(
            f"Within groups the response varies {readable(sums.within_squares / poisson_squares, 2)} times as much as "
            f"Poisson counts do, so {choice} gives too much credibility.",
            f"If it holds amounts, or claims that come in clusters, {alternative}.",
            kind="overdispersion",
        )
        return
    if sums.within_degrees >= _ENOUGH_DEGREES:
        return
    sign = sign_of_amounts(sums, of_totals)
    if sign:
        single_claims = setting("give experience_rating the single claims", flags="give the single claims as --claims")
        warn(
            f"The response looks like amounts, not counts of claims: {sign}. For amounts, {choice} gives the wrong "
            "credibility, mostly far too much.",
            f"Rate the number of claims; or, for amounts, give several periods and {alternative}, or {single_claims}.",
            kind="amounts as counts",
        )


def sign_of_amounts(sums: GroupSums, of_totals: bool) -> str:
    """What shows that the groups' totals are no counts; empty if nothing does."""
    has_claims = sums.response > 0
    totals = sums.response[has_claims]
    if not len(totals):
        return ""
    if of_totals and np.mean(np.abs(totals - np.rint(totals)) > 1e-6) > 0.5:
        return "most groups' totals are not whole numbers"
    typical = float(np.median(totals))
    if typical < _MANY_CLAIMS:
        return ""
    mean = collective_of(sums.observed, sums.weight, math.inf)
    expected = mean * sums.weight
    # Counts that reach down to 0 pass through 1 and 2 on the way.
    empty = int(np.count_nonzero(~has_claims & (expected > _MANY_CLAIMS / 2)))
    if totals.min() > 5 and empty:
        return f"{counted(empty, 'large group has', 'large groups have')} 0, where a typical one has {typical:,.0f}"
    frequency = float(totals.sum() / sums.exposure.sum())
    if len(totals) > 1 and typical > 10 * _MANY_CLAIMS and frequency > _MOST_FREQUENCY:
        return f"it comes to {frequency:,.0f} for each unit of exposure"
    used = sums.weight > 0
    if _smaller_scatter_more(sums.observed[used] / mean - 1, expected[used]):
        return "the smaller groups scatter more than the larger, though chance should hardly move any of them"
    return ""


def _smaller_scatter_more(deviation: Floats, expected: Floats) -> bool:
    """Whether the deviations fall with the size, by rank correlation, among groups too large for Poisson chance."""
    large = expected * np.median(deviation**2) > 50
    if large.sum() < 20 or np.ptp(expected[large]) == 0:
        return False
    from scipy.stats import spearmanr

    return bool(spearmanr(np.abs(deviation[large]), expected[large]).statistic * math.sqrt(large.sum() - 1) < -3)
