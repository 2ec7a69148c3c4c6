"""Bayes premiums for a portfolio, under any likelihood with one parameter."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from glmcred.credibility.bayesian import likelihoods
from glmcred.credibility.bayesian.arguments import refuse_unused
from glmcred.credibility.bayesian.bayes_result import BayesResult, bayes_result
from glmcred.credibility.bayesian.custom_likelihood import CustomLikelihood
from glmcred.credibility.bayesian.likelihoods import Likelihood
from glmcred.credibility.bayesian.losses import Loss
from glmcred.credibility.bayesian.posteriors import Discrete, Posterior
from glmcred.credibility.bayesian.priors import conjugate_prior, given_prior
from glmcred.credibility.common.arguments import group_columns
from glmcred.credibility.common.panel import read_panel, weight_unit
from glmcred.credibility.common.poisson_check import warn_if_not_poisson
from glmcred.credibility.common.structural_parameters import warn_if_single_group
from glmcred.data.columns import require_one_response
from glmcred.errors import ModelError, as_number, require_choice
from glmcred.tariff.prior import Prior

# Each likelihood, and the argument that holds its known constant.
_LIKELIHOODS: dict[str, tuple[Callable[..., Likelihood], str | None]] = {
    "poisson": (likelihoods.PoissonLikelihood, None),
    "binomial": (likelihoods.BinomialLikelihood, None),
    "geometric": (likelihoods.GeometricLikelihood, None),
    "normal": (likelihoods.NormalLikelihood, "within_variance"),
    "gamma": (likelihoods.GammaLikelihood, "shape"),
    "pareto": (likelihoods.ParetoLikelihood, "threshold"),
    "lindley": (likelihoods.LindleyLikelihood, None),
}


def bayes(
    data: Any,
    *,
    group: str | Sequence[str],
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    prior: Prior | None = None,
    likelihood: str | Callable[..., Any],
    prior_distribution: Any = None,
    collective: float | None = None,
    cv: float | None = None,
    kappa: float | None = None,
    within_variance: float | None = None,
    shape: float | None = None,
    threshold: float | None = None,
    loss: str = "squared",
    loss_parameter: float | None = None,
    target_weight: float = 0.0,
) -> BayesResult:
    """Each group's Bayes premium per unit of exposure (Bühlmann and Gisler 2005, chapter 2).

    Without `prior_distribution` the prior is conjugate, and what is not given of it is estimated by maximum marginal
    likelihood.

    Parameters
    ----------
    data : DataFrame
        A pandas, Polars or Arrow frame, with one row for each observation.
    group, response, ratio, exposure
        As in `buhlmann_straub`.
    prior : str, Fit, Tariff or callable, optional
        A priori rates as in `buhlmann_straub`, for the Poisson and gamma likelihoods. It is not the prior distribution.
    likelihood : str or callable
        "poisson", "binomial", "geometric", "normal", "gamma", "pareto" or "lindley"; or a function from an array of
        theta, and of exposure if there is any, to the frozen scipy distribution of a row's response.
    prior_distribution : scipy distribution or dict, optional
        That of theta: a frozen continuous distribution, or a probability for each value.
    collective, cv : float, optional
        For a conjugate prior, the mean and the coefficient of variation of the individual premium.
    kappa : float, optional
        In place of `cv`, the weight that earns a credibility of one half.
    within_variance : float, optional
        For the normal likelihood, the variance at an exposure of 1.
    shape : float, optional
        For the gamma likelihood, the shape of one claim; 1 is the exponential.
    threshold : float, optional
        For the Pareto likelihood, the least claim.
    loss : {"squared", "absolute", "linex", "entropy", "esscher"}
        The loss that the premium minimises.
    loss_parameter : float, optional
        LINEX's a, the entropy loss's q or Esscher's h.
    target_weight : float
        With squared or Esscher loss, the weight of the group's own observed premium in a balanced loss.

    Returns
    -------
    BayesResult
        The premiums, with each group's posterior and predictive distribution.

    Notes
    -----
    With mu the individual premium and E the posterior mean, the premiums are these (Metiri 2016, Prime de crédibilité
    et méthode de l'entropie, chapter 2 and annex):

        squared   E[mu]
        absolute  the median of mu, which must be monotone in a continuous theta
        linex     -log(E[exp(-a mu)]) / a           a below 0 loads the premium
        entropy   E[mu^-q]^(-1/q)                   q above -1 lowers it
        esscher   E[R exp(h R)] / E[exp(h R)]       R: the Esscher premium given theta; h >= 0

    a and h have the unit 1 / money, so they do not go with a priori rates. With a likelihood of your own, Esscher loss
    needs a discrete prior. A premium that does not exist is an error that names the groups and the reason. With A and B
    the posterior's parameters (shape and rate, for a gamma), the conjugate premiums exist as follows:

        likelihood  mu                   prior   squared  linex   entropy     esscher
        poisson     theta                gamma   always   a > -B  q < A       h exp(h) < B
        pareto      the index theta      gamma   always   a > -B  q < A       never
        binomial    theta                beta    always   always  q < A       always
        geometric   (1 - theta) / theta  beta    A > 1    a > 0   -A < q < B  never
        normal      theta                normal  always   always  never       always
        gamma       1 / theta            gamma   A > 1    a > 0   q > -A      never

    A Pareto row is one claim, and a geometric one the sum of `exposure` counts from 0. If the groups differ no more
    than chance explains, all get the collective, with a warning. The numerical integral for a prior that is not
    conjugate resolves the posterior's highest peak however narrow, but can miss a second one far away, or a divergence
    that starts beyond the reach of floating point.

    Examples
    --------
    >>> import glmcred as gc
    >>> import pandas as pd
    >>> fleets = pd.DataFrame({"fleet": ["a", "b"], "claims": [0, 7], "years": 10})
    >>> columns = {"group": "fleet", "response": "claims", "exposure": "years"}
    >>> result = gc.credibility.bayes(fleets, **columns, likelihood="poisson", collective=0.3, kappa=10)
    >>> result.table["estimate"].round(2).tolist()
    [0.15, 0.5]
    """
    model = _likelihood(likelihood, exposure, within_variance=within_variance, shape=shape, threshold=threshold)
    criterion = Loss.checked(loss, loss_parameter, target_weight)
    _require_compatible(model, criterion, ratio, exposure, prior)
    column = require_one_response(response, ratio)
    power = 2 if model.name == "gamma" else 1
    groups = group_columns("group", group)
    panel = read_panel(data, groups, response=response, ratio=ratio, exposure=exposure, prior=prior, power=power)
    experience = model.read(panel, column)
    if model.name == "poisson":
        warn_if_not_poisson(panel.sums(), False, 'likelihood="poisson"', "use buhlmann_straub")
    with np.errstate(all="ignore"):
        if prior_distribution is None:
            distribution: Posterior = conjugate_prior(model, experience, collective, cv, kappa)
        else:
            refuse_unused("together with prior_distribution=", collective=collective, cv=cv, kappa=kappa)
            distribution = given_prior(model, prior_distribution)
    if prior_distribution is None and collective is None and panel.groups.size == 1:
        warn_if_single_group(panel.sums())
    if (
        isinstance(model, CustomLikelihood)
        and criterion.name == "esscher"
        and (target_weight or not isinstance(distribution, Discrete))
    ):
        raise ModelError(
            "Under a likelihood of your own, Esscher loss needs a discrete prior and no target_weight. Use a named "
            "likelihood, or apply esscher_premium to the predictive law."
        )
    unit = "log(claim / threshold), summed" if model.name == "pareto" else weight_unit(column, exposure, prior, power)
    return bayes_result(panel, experience, model, distribution, criterion, unit=unit, prior=prior)


def _likelihood(likelihood: str | Callable[..., Any], exposure: str | None, **constants: float | None) -> Likelihood:
    if callable(likelihood):
        refuse_unused("with a likelihood of your own", **constants)
        return CustomLikelihood(likelihood, exposure is not None)
    require_choice("likelihood", likelihood, _LIKELIHOODS)
    family, argument = _LIKELIHOODS[likelihood]
    refuse_unused(f"with the {likelihood} likelihood", **{k: v for k, v in constants.items() if k != argument})
    if argument is None:
        return family()
    if constants[argument] is None:
        raise ModelError(f"The {likelihood} likelihood needs {argument}=, which it takes as known.")
    return family(as_number(argument, constants[argument], above=0))


def _require_compatible(
    likelihood: Likelihood, loss: Loss, ratio: str | None, exposure: str | None, prior: Prior | None
) -> None:
    if hasattr(prior, "ppf") or isinstance(prior, dict):
        raise ModelError("prior= is for a priori rates. Give the distribution of theta as prior_distribution=.")
    if likelihood.name == "pareto":
        refuse_unused("with the pareto likelihood, where each row is one claim", ratio=ratio, exposure=exposure)
        if loss.name == "esscher":
            raise ModelError("A Pareto claim has no Esscher premium, as its tail is too heavy. Choose another loss.")
    if likelihood.name not in ("poisson", "gamma"):
        refuse_unused("here: a priori rates scale only the poisson and gamma likelihoods", prior=prior)
    if loss.name in ("linex", "esscher"):
        refuse_unused(f"with {loss}, whose premium is not proportional to the a priori rate", prior=prior)
