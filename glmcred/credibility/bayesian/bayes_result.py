"""The result of a Bayesian model, and the steps from a prior and the groups' experience to it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide
from glmcred.credibility.bayesian.likelihoods import GroupClaims, Likelihood
from glmcred.credibility.bayesian.losses import Loss
from glmcred.credibility.bayesian.posteriors import NoPremiumError, Posterior
from glmcred.credibility.bayesian.quadrature import IntegralError
from glmcred.credibility.common.panel import Panel
from glmcred.credibility.common.results import GroupRates, LevelEstimates, estimate_columns, kappa_note
from glmcred.credibility.common.variances import credibility_of, kappa_of
from glmcred.data.keys import known_keys
from glmcred.data.levels import CodedPath
from glmcred.data.status import Treatment
from glmcred.display import Summary, summarise
from glmcred.errors import DataError, ModelError, as_number, counted, quoted
from glmcred.tariff.prior import Prior
from glmcred.tariff.tariff import Tariff


@contextmanager
def explained(what: str, groups: CodedPath | None = None) -> Iterator[None]:
    """Run numerical code, whose infinities are answers, and turn its refusals into the user's terms."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (NoPremiumError, IntegralError) as error:
        whose = ""
        reason = f"the integral {error}" if isinstance(error, IntegralError) else str(error)
        if groups is not None and isinstance(error, NoPremiumError):
            labels = groups.index[error.groups]
            whose = f" for {counted(len(labels), 'group')} of '{' / '.join(groups.columns)}' ({quoted(labels)})"
        raise ModelError(f"{what} does not exist{whose}: {reason}. Change the loss or the model.") from None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BayesResult(GroupRates):
    """The result of `bayes` and `lindley`. A new group gets the premium under the prior.

    Attributes
    ----------
    table : DataFrame
        By group: `weight`, `observed`, `estimate`, and `mse`, the posterior mean of the squared error, which can be
        infinite. Under a conjugate prior and plain squared loss the estimate is linear, and there is `credibility` too.
    """

    _likelihood: Likelihood
    _prior_distribution: Posterior
    _posterior: Posterior
    _loss: Loss
    _unit: str
    _no_new_rate: str
    """Why a new group has no premium, if it has none."""
    _notes: tuple[str, ...] = ()

    _title: ClassVar[str] = "Bayes premiums"

    @property
    def collective(self) -> float:
        """The mean of the individual premium under the prior."""
        with explained("The collective premium"):
            return float(self._prior_distribution.mean()[0])

    @property
    def within_variance(self) -> float:
        """The mean variance of a risk's claims at a weight of 1, under the prior."""
        self._refuse_pareto("a within variance")
        with explained("The within variance"):
            return float(self._prior_distribution.within_variance()[0])

    @property
    def between_variance(self) -> float:
        """The variance of the individual premium under the prior."""
        with explained("The between variance"):
            return float(self._prior_distribution.mse(self._prior_distribution.mean())[0])

    @property
    def kappa(self) -> float:
        """The within variance over the between variance."""
        exact = self._prior_distribution.exact_kappa
        if exact is not None:
            return exact
        within = self.within_variance
        between = self.between_variance
        if not np.isfinite(within + between):
            raise ModelError(
                f"Kappa and Bühlmann's premium do not exist: under this prior the within variance is {within:g} and "
                f"the between variance {between:g}. Use a prior with a lighter tail."
            )
        return kappa_of(within, between)

    def buhlmann(self) -> pd.DataFrame:
        """The best linear premium under the same likelihood and prior.

        Returns
        -------
        DataFrame
            The columns of a `BuhlmannStraub` result's table.
        """
        self._refuse_pareto("Bühlmann's premium")
        level = self._levels[0]
        weight = level.shown["weight"]
        observed = np.nan_to_num(level.shown["observed"])
        credibility = credibility_of(weight, self.kappa)
        estimate = credibility * observed + (1 - credibility) * self.collective
        mse = (1 - credibility) * self.between_variance
        return pd.DataFrame(estimate_columns(weight, observed, credibility, estimate, mse), index=level.groups.index)

    def posterior(self, group: Any = None) -> Any:
        """The distribution of a group's theta.

        Parameters
        ----------
        group : object, optional
            The group's label, or a tuple of labels. Without it, the prior is given.

        Returns
        -------
        scipy distribution
            A frozen one.
        """
        distribution, position = self._distribution_of(group)
        with explained("The distribution of theta"):
            return distribution.distribution(position)

    def predictive(self, group: Any = None, *, weight: float = 1.0) -> Any:
        """The distribution of a group's next total.

        Parameters
        ----------
        group : object, optional
            The group's label, or a tuple of labels. Without it, the risk is a new one.
        weight : float
            The volume that the total is for.

        Returns
        -------
        scipy distribution
            A frozen one.
        """
        weight = as_number("weight", weight, above=0)
        if self._likelihood.name in ("binomial", "geometric") and not weight.is_integer():
            raise ModelError(f"The {self._likelihood.name} likelihood needs a whole number as weight, not {weight:g}.")
        distribution, position = self._distribution_of(group)
        with explained("The predictive law"):
            return distribution.predictive(position, weight)

    def _factors(self, frame: pd.DataFrame, treatment: Treatment) -> tuple[Floats, Prior | None]:
        rates, prior = super()._factors(frame, treatment)
        new = int(np.isnan(rates).sum())
        if new:
            raise ModelError(f"{counted(new, 'row has', 'rows have')} a group without experience. {self._no_new_rate}")
        return rates, prior

    def tariff(self, corrections_only: bool = False) -> Tariff:
        """The tariff that rates as `predict` does.

        Parameters
        ----------
        corrections_only : bool
            Whether to leave the prior out. That is the only choice if the prior is a function.

        Returns
        -------
        Tariff
            A new group's rate as the base rate, and a table of relativities for each level of groups.
        """
        self._refuse_pareto("a tariff")
        if self._no_new_rate:
            raise ModelError(f"A tariff needs a rate for new groups. {self._no_new_rate}")
        return super().tariff(corrections_only)

    def summary(self) -> Summary:
        """The structural parameters and the groups' estimates, as text that a notebook shows as tables."""
        facts: dict[str, object] = {"Likelihood": self._likelihood.name, "Loss": str(self._loss)}
        for name in ("collective", "within_variance", "between_variance", "kappa"):
            # What does not exist is left out; asking for it gives the reason.
            with suppress(ModelError):
                facts[name.replace("_", " ").capitalize()] = getattr(self, name)
        notes = list(self._notes)
        if "Kappa" in facts:
            notes.append(kappa_note(self._unit))
        return summarise(self._heading, facts, {"Groups": self.table}, notes)

    def _steps(self) -> tuple[str, ...]:
        return (f"The likelihood is {self._likelihood.name}, under {self._loss}.", *self._notes)

    def _distribution_of(self, group: Any) -> tuple[Posterior, int]:
        if group is None:
            return self._prior_distribution, 0
        axis = self._levels[0].axis
        levels = group if isinstance(group, tuple) else (group,)
        by_column = zip(levels, axis.levels, axis.columns, strict=False)
        key = tuple(known_keys([level], known, column)[0] for level, known, column in by_column)
        position = axis.row_of.get(key)
        if len(levels) != len(axis.columns) or position is None:
            raise DataError(
                f"'{' / '.join(axis.columns)}' has no group '{group}', only {quoted(axis.labels)}. "
                "For a new group, leave the group out."
            )
        return self._posterior, position

    def _refuse_pareto(self, what: str) -> None:
        if self._likelihood.name == "pareto":
            raise ModelError(f"The estimate is a Pareto index, not a mean claim, so there is no such thing as {what}.")


def bayes_result(
    panel: Panel,
    experience: GroupClaims,
    likelihood: Likelihood,
    distribution: Posterior,
    loss: Loss,
    *,
    unit: str,
    prior: Prior | None = None,
    approximation: Callable[[Floats], Floats] | None = None,
) -> BayesResult:
    """The premiums under `loss`. `approximation` is given the exact ones, and returns those to use instead."""
    groups = panel.groups.without_rows()
    weight = experience.weight
    observed = divide(experience.total, weight, 0.0)
    with explained("The posterior", groups):
        posterior = distribution.updated(experience)
    with explained(f"The premium under {loss}", groups):
        exact = loss.premium(posterior)
        estimate = loss.balanced(approximation(exact) if approximation else exact, likelihood, observed, weight)
        mse = posterior.mse(estimate)
    try:
        with explained(f"A new group's premium under {loss}"):
            new_rate = float(loss.premium(distribution)[0])
            no_new_rate = ""
    except ModelError as error:
        new_rate = np.nan
        no_new_rate = str(error)

    kappa = distribution.exact_kappa if loss.is_net and not approximation else None
    shown = estimate_columns(weight, observed, credibility_of(weight, kappa or np.inf), estimate, mse)
    if kappa is None:
        del shown["credibility"]
    return BayesResult(
        _levels=(LevelEstimates(groups, estimate, shown),),
        _new_rate=new_rate,
        _prior=prior,
        _likelihood=likelihood,
        _prior_distribution=distribution,
        _posterior=posterior,
        _loss=loss,
        _unit=unit,
        _no_new_rate=no_new_rate,
        _notes=("The premiums are by Lindley's approximation.",) if approximation else (),
    )
