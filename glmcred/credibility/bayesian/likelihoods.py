"""The law of a risk's observations, given its parameter theta (Bühlmann and Gisler 2005, chapter 2; Metiri 2016)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from glmcred.arrays import Bools, Floats, Ints, sum_by
from glmcred.credibility.bayesian.quadrature import Function
from glmcred.credibility.common.panel import Panel
from glmcred.data.columns import refuse_rows
from glmcred.errors import ModelError, counted, warn


class GroupClaims(NamedTuple):
    """Each row's group, total and weight, and their sums by group."""

    codes: Ints
    row_total: Floats
    row_weight: Floats
    total: Floats
    weight: Floats

    @classmethod
    def of(cls, codes: Ints, total: Floats, weight: Floats, size: int) -> "GroupClaims":
        return cls(codes, total, weight, sum_by(codes, total, size), sum_by(codes, weight, size))

    @classmethod
    def none(cls) -> "GroupClaims":
        """The claims of a new risk: one group without rows."""
        return cls.of(np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros(0), 1)

    def distinct(self) -> tuple[Floats, Floats, Ints]:
        """The pairs of total and weight that occur, and each group's place among them."""
        places, pairs = pd.factorize(self.total + 1j * self.weight)
        return np.real(pairs), np.imag(pairs), places


class Likelihood(ABC):
    """The distribution of a risk's observations, given theta."""

    name: ClassVar[str]
    bounds: ClassVar[tuple[float, float]] = (0.0, np.inf)
    """The least and the greatest theta."""

    @abstractmethod
    def mean(self, theta: Floats) -> Floats:
        """The individual premium, per unit of weight."""

    @abstractmethod
    def variance(self, theta: Floats) -> Floats:
        """The variance of an observation at a weight of 1."""

    @abstractmethod
    def esscher(self, theta: Floats, h: float) -> Floats:
        """The individual Esscher premium at a weight of 1; infinite where there is none."""

    @abstractmethod
    def distribution(self, theta: Floats, weight: float) -> Any:
        """The scipy distribution of a total on this weight."""

    @abstractmethod
    def at_points(self, points: Floats, experience: GroupClaims) -> Floats:
        """The log-likelihood of each group (rows) at each value of theta (columns), but for a constant."""

    @abstractmethod
    def curves(self, experience: GroupClaims) -> tuple[list[Function], Ints]:
        """The distinct log-likelihood functions, and each group's place among them."""

    def read(self, panel: Panel, column: str) -> GroupClaims:
        total = panel.response if panel.prior_rate is None else panel.ratio * panel.weight
        return GroupClaims.of(panel.groups.codes.astype(np.intp), total, panel.weight, panel.groups.size)


class ExponentialFamily(Likelihood):
    """A likelihood that depends on a group's rows through their total and weight alone."""

    counts: ClassVar[bool] = False

    @abstractmethod
    def log_likelihood(self, theta: Floats, total: Any, weight: Any) -> Floats: ...

    def parameter(self, mean: Floats) -> Floats:
        """The theta with this individual premium: at the observed ratio, the maximum likelihood estimate."""
        return mean

    def mean(self, theta: Floats) -> Floats:
        return theta

    def at_points(self, points: Floats, experience: GroupClaims) -> Floats:
        return self.log_likelihood(points, experience.total[:, None], experience.weight[:, None])

    def curves(self, experience: GroupClaims) -> tuple[list[Function], Ints]:
        totals, weights, places = experience.distinct()
        return [partial(self.log_likelihood, total=t, weight=w) for t, w in zip(totals, weights, strict=True)], places

    def read(self, panel: Panel, column: str) -> GroupClaims:
        faulty, fault = self._impossible(panel)
        remedy = f'Correct or remove them, or choose another likelihood than "{self.name}".'
        refuse_rows(panel.frame, faulty, f"{fault} in '{column}'", remedy)
        # A ratio that was rounded gives counts that are only nearly whole.
        broken = int(np.count_nonzero(np.abs(panel.response - np.rint(panel.response)) > 0.05))
        if self.counts and broken:
            warn(
                f"The {self.name} likelihood is for counts, but {counted(broken, 'row has', 'rows have')} a total "
                f"of '{column}' that is no whole number.",
                "Check response=, ratio= and exposure=.",
                kind="amounts as counts",
                column=column,
                rows=broken,
            )
        return super().read(panel, column)

    def _impossible(self, panel: Panel) -> tuple[Bools, str]:
        if self.counts:
            return panel.response < 0, "a negative count"
        return (panel.response <= 0) & (panel.weight > 0), "an amount of 0 or below"


def scipy_stats() -> Any:
    from scipy import stats

    return stats


def require_one_claim(name: str, weight: float) -> None:
    if weight != 1:
        raise ModelError(f"The {name} likelihood has a predictive law for a single claim only. Leave out weight=.")


class PoissonLikelihood(ExponentialFamily):
    name = "poisson"
    counts = True

    def log_likelihood(self, theta: Floats, total: Any, weight: Any) -> Floats:
        return np.asarray(special.xlogy(total, theta) - weight * theta)

    def variance(self, theta: Floats) -> Floats:
        return theta

    def esscher(self, theta: Floats, h: float) -> Floats:
        return np.asarray(theta * np.exp(h))

    def distribution(self, theta: Floats, weight: float) -> Any:
        return scipy_stats().poisson(weight * theta)


class BinomialLikelihood(ExponentialFamily):
    name = "binomial"
    counts = True
    bounds = (0.0, 1.0)

    def log_likelihood(self, theta: Floats, total: Any, weight: Any) -> Floats:
        return np.asarray(special.xlogy(total, theta) + special.xlog1py(np.maximum(weight - total, 0), -theta))

    def variance(self, theta: Floats) -> Floats:
        return theta * (1 - theta)

    def esscher(self, theta: Floats, h: float) -> Floats:
        return np.asarray(special.expit(special.logit(theta) + h))

    def distribution(self, theta: Floats, weight: float) -> Any:
        return scipy_stats().binom(weight, theta)

    def _impossible(self, panel: Panel) -> tuple[Bools, str]:
        return (panel.ratio < 0) | (panel.ratio > 1), "a count that is negative or exceeds the exposure"


class GeometricLikelihood(ExponentialFamily):
    """P(X = x) = theta (1 - theta) ** x, from x = 0."""

    name = "geometric"
    counts = True
    bounds = (0.0, 1.0)

    def log_likelihood(self, theta: Floats, total: Any, weight: Any) -> Floats:
        return np.asarray(special.xlogy(weight, theta) + special.xlog1py(total, -theta))

    def parameter(self, mean: Floats) -> Floats:
        return 1 / (1 + mean)

    def mean(self, theta: Floats) -> Floats:
        return (1 - theta) / theta

    def variance(self, theta: Floats) -> Floats:
        return (1 - theta) / theta**2

    def esscher(self, theta: Floats, h: float) -> Floats:
        tilted = (1 - theta) * np.exp(h)
        return np.where(tilted < 1, tilted / (1 - tilted), np.inf)

    def distribution(self, theta: Floats, weight: float) -> Any:
        return scipy_stats().nbinom(weight, theta)


@dataclass(frozen=True)
class NormalLikelihood(ExponentialFamily):
    within_variance: float
    name = "normal"
    bounds = (-np.inf, np.inf)

    def log_likelihood(self, theta: Floats, total: Any, weight: Any) -> Floats:
        observed = total / np.where(weight > 0, weight, 1)
        return np.asarray(-weight * (theta - observed) ** 2 / (2 * self.within_variance))

    def variance(self, theta: Floats) -> Floats:
        return np.full_like(theta, self.within_variance)

    def esscher(self, theta: Floats, h: float) -> Floats:
        return theta + h * self.within_variance

    def distribution(self, theta: Floats, weight: float) -> Any:
        return scipy_stats().norm(weight * theta, np.sqrt(weight * self.within_variance))

    def _impossible(self, panel: Panel) -> tuple[Bools, str]:
        return np.zeros(len(panel.weight), dtype=bool), ""


@dataclass(frozen=True)
class GammaLikelihood(ExponentialFamily):
    """Claims of a known shape, with mean 1 / theta."""

    shape: float
    name = "gamma"

    def log_likelihood(self, theta: Floats, total: Any, weight: Any) -> Floats:
        return np.asarray(self.shape * (special.xlogy(weight, theta) - total * theta))

    def parameter(self, mean: Floats) -> Floats:
        return 1 / mean

    def mean(self, theta: Floats) -> Floats:
        return 1 / theta

    def variance(self, theta: Floats) -> Floats:
        return 1 / (self.shape * theta**2)

    def esscher(self, theta: Floats, h: float) -> Floats:
        return np.where(theta > h / self.shape, 1 / (theta - h / self.shape), np.inf)

    def distribution(self, theta: Floats, weight: float) -> Any:
        return scipy_stats().gamma(weight * self.shape, scale=1 / (self.shape * theta))


@dataclass(frozen=True)
class ParetoLikelihood(PoissonLikelihood):
    """The index theta of claims above a threshold (Bühlmann and Gisler 2005, eq. 2.40).

    Its likelihood is the Poisson's, with the number of claims as total and the sum of log(claim / threshold) as weight.
    """

    threshold: float
    name = "pareto"

    def read(self, panel: Panel, column: str) -> GroupClaims:
        fault = f"a claim in '{column}' below the threshold of {self.threshold:,.15g}"
        refuse_rows(panel.frame, panel.response < self.threshold, fault, "Remove them, or lower threshold=.")
        logs = np.log(panel.response / self.threshold)
        return GroupClaims.of(panel.groups.codes.astype(np.intp), np.ones(len(logs)), logs, panel.groups.size)

    def distribution(self, theta: Floats, weight: float) -> Any:
        require_one_claim(self.name, weight)
        return scipy_stats().pareto(theta, scale=self.threshold)


class LindleyLikelihood(ExponentialFamily):
    """The density theta ** 2 (1 + x) exp(-theta x) / (1 + theta)."""

    name = "lindley"

    def log_likelihood(self, theta: Floats, total: Any, weight: Any) -> Floats:
        return np.asarray(weight * (2 * np.log(theta) - np.log1p(theta)) - total * theta)

    def parameter(self, mean: Floats) -> Floats:
        root = np.sqrt((mean - 1) ** 2 + 8 * mean)
        return np.where(mean > 1, 4 / (mean - 1 + root), (1 - mean + root) / (2 * mean))

    def mean(self, theta: Floats) -> Floats:
        return 2 / theta - 1 / (1 + theta)

    def variance(self, theta: Floats) -> Floats:
        return 2 / theta**2 - 1 / (1 + theta) ** 2

    def esscher(self, theta: Floats, h: float) -> Floats:
        return np.where(theta > h, self.mean(theta - h), np.inf)

    def distribution(self, theta: Floats, weight: float) -> Any:
        from glmcred.credibility.bayesian.distributions import lindley_family

        require_one_claim(self.name, weight)
        return lindley_family()(theta)
