"""Fitting a claim-count law to a portfolio."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, sum_by
from glmcred.credibility.bayesian.arguments import refuse_unused, whole_number
from glmcred.credibility.bayesian.count_estimators import CountTable, contagion_by_likelihood, contagion_by_moments
from glmcred.credibility.bayesian.count_laws import FAMILIES, CountLaw, Panjer, contagion_of
from glmcred.data.columns import as_frame, numbers, refuse_rows
from glmcred.display import Summary, summarise
from glmcred.errors import DataError, ModelError, require_choice, require_flag, warn

_MOST_CLAIMS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class CountFit:
    """The result of `claim_counts`.

    Attributes
    ----------
    law : CountLaw
        The fitted distribution.
    table : DataFrame
        The observed `policies` and the `fitted` ones, by number of claims.
    log_likelihood, aic : float
        They compare only between fits with the same `open_from`.
    """

    law: CountLaw
    table: pd.DataFrame
    log_likelihood: float
    aic: float
    _method: str
    _last_is_open: bool

    def summary(self) -> Summary:
        """The distribution's parameters and the table, as text that a notebook shows as tables."""
        law = self.law
        parameters = {"Theta": law.theta, "Trials": law.trials, "Probability of no claim": law.zero_probability}
        facts = {
            "Rate": law.rate,
            **{label: value for label, value in parameters.items() if value is not None},
            "a": law.a,
            "b": law.b,
            "Log-likelihood": self.log_likelihood,
            "AIC": self.aic,
        }
        name = law.family.replace("_", " ")
        if law.zero_probability is not None:
            name = f"zero-modified {name}"
        notes = [f"The last row is for {self.table.index[-1]} claims or more."] if self._last_is_open else []
        return summarise(f"Claim counts: {name}, by {self._method}", facts, {"Policies": self.table}, notes)

    def __repr__(self) -> str:
        return f"CountFit({self.law})"


def claim_counts(
    data: Any,
    *,
    response: str,
    policies: str | None = None,
    family: str = "poisson",
    method: str = "likelihood",
    zero_modified: bool = False,
    open_from: int | None = None,
    trials: int | None = None,
    ddof: int = 0,
) -> CountFit:
    """Fit an (a,b,0) distribution to the claim counts of policies with equal exposure.

    Parameters
    ----------
    data : DataFrame
        Each row is one policy, or as many as `policies` says.
    response : str
        The column of claim counts.
    policies : str, optional
        The column with the number of policies that a row stands for.
    family : {"poisson", "negative_binomial", "geometric", "binomial"}
        The distribution.
    method : {"likelihood", "moments"}
        How its parameters are estimated.
    zero_modified : bool
        Whether to fit the share without claims freely, and the distribution to the policies with claims.
    open_from : int, optional
        Counts from this one on form an open last cell, such as "5 or more".
    trials : int, optional
        A binomial's number of trials. By default it is the best whole number, or by moments the nearest.
    ddof : int
        The method of moments divides the variance by the number of policies less this. Bühlmann and Gisler (2005) take
        1.

    Returns
    -------
    CountFit
        The fitted distribution, and the observed and fitted policies.

    Notes
    -----
    A negative binomial on counts that vary no more than Poisson counts, or a binomial on counts that vary no less,
    gives the Poisson distribution, with a warning. By moments, the policies of an open last cell count as having
    exactly `open_from` claims, with a warning; the likelihood uses the whole tail. A zero-modified negative binomial
    whose theta runs to 0 is refused: the logarithmic distribution is not fitted.

    Examples
    --------
    >>> import glmcred as gc
    >>> import pandas as pd
    >>> drivers = pd.DataFrame({"claims": [0, 1, 2], "drivers": [900, 90, 10]})
    >>> round(gc.credibility.claim_counts(drivers, response="claims", policies="drivers").law.rate, 3)
    0.11
    """
    require_choice("family", family, FAMILIES)
    require_choice("method", method, ("likelihood", "moments"))
    require_flag("zero_modified", zero_modified)
    if family != "binomial":
        refuse_unused(f'with "{family}"', trials=trials)
    trials = None if trials is None else whole_number("trials", trials, at_least=1)
    open_from = None if open_from is None else whole_number("open_from", open_from, at_least=1)
    ddof = whole_number("ddof", ddof, at_least=0)
    free_shape = family == "negative_binomial" or (family == "binomial" and trials is None)
    if ddof and not (free_shape and method == "moments"):
        refuse_unused("here: it serves only where the method of moments needs the variance", ddof=ddof)
    parameters = 1 + free_shape + bool(zero_modified)

    table = CountTable(_tabulate(data, response, policies, open_from, trials), bool(open_from), bool(zero_modified))
    _require_estimable(table, response, family, trials, parameters, ddof)
    used = table if method == "likelihood" else _closed(table)
    if not free_shape:
        contagion = contagion_of(family, trials=trials)
    elif method == "likelihood":
        contagion = contagion_by_likelihood(used, family == "binomial")
    else:
        contagion = contagion_by_moments(used, family == "binomial", ddof)
    plain = used.matching_mean(contagion)

    fitted = table.policies.sum() * np.exp(table.log_probabilities(plain))
    frame = pd.DataFrame({"policies": table.policies, "fitted": fitted}).rename_axis("claims")
    log_likelihood = table.log_likelihood(plain)
    law = _named(plain, family, table.zero_probability)
    return CountFit(law, frame, log_likelihood, 2 * (parameters - log_likelihood), method, table.last_is_open)


def _tabulate(data: Any, response: str, policies: str | None, open_from: int | None, trials: int | None) -> Floats:
    frame = as_frame(data, [response] if policies is None else [response, policies])
    claims = numbers(frame, response)
    weight = np.ones(len(frame)) if policies is None else numbers(frame, policies)
    fault = f"a count in '{response}' that is no whole number from 0 to {trials or _MOST_CLAIMS:,}"
    faulty = (claims < 0) | (claims % 1 != 0) | ((claims > (trials or _MOST_CLAIMS)) & (weight > 0))
    refuse_rows(frame, faulty, fault, "Correct or remove them.")
    refuse_rows(frame, weight < 0, f"a negative number in '{policies}'", "Correct or remove them.")
    if open_from is not None and open_from > (trials or _MOST_CLAIMS):
        raise ModelError(f"open_from={open_from} lies beyond the largest possible count. Lower it or leave it out.")
    cells = np.minimum(claims, open_from or np.inf)[weight > 0].astype(np.intp)
    return sum_by(cells, weight[weight > 0], (open_from or 0) + 1)


def _require_estimable(
    table: CountTable, response: str, family: str, trials: int | None, parameters: int, ddof: int
) -> None:
    policies = table.policies
    if not policies[1:].any():
        raise DataError(f"No policy has a claim in '{response}', so no law can be fitted. Check the column.")
    if table.last_is_open and table.most < parameters:
        raise ModelError(
            f"open_from={table.most} leaves too few cells for {parameters} parameters. "
            f"Use open_from={parameters} or more, or a simpler law."
        )
    if table.zero_modified and not policies[2:].any():
        raise DataError(
            f"No policy has more than one claim in '{response}', so a zero-modified law has no rate to estimate. "
            "Leave out zero_modified=."
        )
    at_limit = table.last_is_open or (family == "binomial" and trials in (None, table.most))
    if at_limit and not policies[table.zero_modified : -1].any():
        which = "policies with claims" if table.zero_modified else "policies"
        raise DataError(
            f"All the {which} are in the last cell of '{response}', so the "
            "rate runs to its upper limit. Check the column, open_from= and trials=."
        )
    if ddof and policies.sum() <= ddof:
        raise DataError(f"ddof={ddof} needs more than {ddof} policies, and there are {policies.sum():g}. Leave it out.")


def _closed(table: CountTable) -> CountTable:
    if table.last_is_open and table.policies[-1] > 0:
        warn(
            f"The method of moments counts the {table.policies[-1]:,.10g} policies of the open cell as having exactly "
            f"{table.most} claims, which understates the moments.",
            'method="likelihood" allows for the open cell.',
            kind="open cell",
        )
    return CountTable(table.policies, False, table.zero_modified)


def _named(plain: Panjer, family: str, zero_probability: float | None) -> CountLaw:
    if plain.contagion == 0 and family != "poisson":
        warn(
            f"The counts vary no {'less' if family == 'binomial' else 'more'} than Poisson counts do, so the result is "
            f'the Poisson law, the limit of "{family}".',
            'Choose family="poisson".',
            kind="no overdispersion",
        )
        family = "poisson"
    theta = 1 / plain.contagion if family == "negative_binomial" else None
    trials = round(-1 / plain.contagion) if family == "binomial" else None
    return CountLaw(family, plain.mean, theta=theta, trials=trials, zero_probability=zero_probability)
