"""The (a,b,0) laws of claim counts and their zero-modified forms (Ng 2019, chapter 6)."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from glmcred.arrays import Floats
from glmcred.credibility.bayesian.arguments import fraction, refuse_unused, whole_number
from glmcred.errors import ModelError, as_number, require_choice

FAMILIES = ("poisson", "negative_binomial", "geometric", "binomial")


class Panjer(NamedTuple):
    """Any (a,b,0) law, by its mean and its variance, mean + contagion * mean ** 2.

    The contagion is 0 for the Poisson, 1 / theta for the negative binomial and -1 / trials for the binomial.
    """

    mean: float
    contagion: float

    @property
    def log_zero(self) -> float:
        return -math.log1p(self.contagion * self.mean) / self.contagion if self.contagion else -self.mean

    @property
    def positive(self) -> float:
        """The probability of at least one claim."""
        return -math.expm1(self.log_zero)

    def log_probabilities(self, most: int) -> Floats:
        """The log-probabilities of 0 to `most` claims, by the recursion, which stays exact near the Poisson."""
        before = np.arange(most)
        steps = self.mean * (1 + self.contagion * before) / ((1 + self.contagion * self.mean) * (before + 1))
        return np.cumsum(np.append(self.log_zero, np.log(steps)))

    def at_least(self, claims: int) -> float:
        spread = self.contagion * self.mean
        if spread > 1:
            # Here spread / (1 + spread) could round to 1.
            return float(special.betaincc(1 / self.contagion, claims, 1 / (1 + spread)))
        if self.contagion > 0:
            return float(special.betainc(claims, 1 / self.contagion, spread / (1 + spread)))
        if self.contagion < 0:
            return float(special.betainc(claims, 1 - claims - 1 / self.contagion, -spread))
        return float(special.gammainc(claims, self.mean))

    def mean_from(self, claims: int) -> float:
        """E[N | N >= claims], from summing the recursion over the tail."""
        tail = self.at_least(claims)
        first = math.exp(self.log_probabilities(claims)[-1]) / tail if tail > 0 else 1.0
        return self.mean + claims * (1 + self.contagion * self.mean) * first


@dataclass(frozen=True)
class CountLaw:
    """The distribution of a policy's number of claims.

    Parameters
    ----------
    family : {"poisson", "negative_binomial", "geometric", "binomial"}
        The distribution.
    rate : float
        Its mean, before any zero modification.
    theta : float, optional
        For the negative binomial, whose variance is `rate + rate ** 2 / theta`.
    trials : int, optional
        For the binomial.
    zero_probability : float, optional
        The probability of no claim; the others are scaled to fill the rest. 0 gives the zero-truncated distribution.

    Notes
    -----
    `a` and `b` are those of `p(k) = (a + b / k) p(k - 1)`, which under a zero modification holds from k = 2. The
    textbooks' r of the negative binomial is `theta`, and their beta is `rate / theta`. A deductible keeps the family if
    each loss exceeds it independently of the others.

    Examples
    --------
    >>> import glmcred as gc
    >>> losses = gc.credibility.CountLaw("negative_binomial", 0.25, theta=1.1)
    >>> losses.after_deductible(0.6).rate
    0.15
    """

    family: str
    rate: float
    _: KW_ONLY
    theta: float | None = None
    trials: int | None = None
    zero_probability: float | None = None

    def __post_init__(self) -> None:
        require_choice("family", self.family, FAMILIES)
        if self.family == "negative_binomial":
            as_number("theta", self.theta, above=0)
        else:
            refuse_unused(f'with "{self.family}"', theta=self.theta)
        if self.family == "binomial":
            whole_number("trials", self.trials, at_least=1)
        else:
            refuse_unused(f'with "{self.family}"', trials=self.trials)
        if as_number("rate", self.rate, above=0) >= (self.trials or math.inf):
            raise ModelError(f"A binomial's rate must be below its {self.trials} trials, not {self.rate!r}.")
        if self.zero_probability is not None:
            fraction("zero_probability", self.zero_probability, allow_zero=True)

    @property
    def a(self) -> float:
        """The a of the recursion p(k) = (a + b / k) p(k - 1), which under a zero modification holds from k = 2."""
        spread = self._plain.contagion * self.rate
        return spread / (1 + spread)

    @property
    def b(self) -> float:
        """The other constant of that recursion."""
        return self.rate * (1 - self.a) - self.a

    @property
    def distribution(self) -> Any:
        """The law as a frozen scipy distribution."""
        from scipy import stats

        from glmcred.credibility.bayesian.distributions import zero_modified

        if self.family == "poisson":
            plain = stats.poisson(self.rate)
        elif self.trials is not None:
            plain = stats.binom(int(self.trials), self.rate / self.trials)
        else:
            theta = self.theta or 1.0
            plain = stats.nbinom(theta, theta / (theta + self.rate))
        return plain if self.zero_probability is None else zero_modified(plain, self.zero_probability)

    def after_deductible(self, probability: float) -> "CountLaw":
        """The distribution of the number of payments, if this is that of the losses.

        Parameters
        ----------
        probability : float
            That a loss exceeds the deductible, independently of the others.

        Returns
        -------
        CountLaw
            Of the same family.
        """
        return self._with_rate(self.rate * as_number("probability", probability, above=0, at_most=1))

    def before_deductible(self, probability: float) -> "CountLaw":
        """The distribution of the number of losses, if this is that of the payments.

        Parameters
        ----------
        probability : float
            That a loss exceeds the deductible, independently of the others.

        Returns
        -------
        CountLaw
            Of the same family. If there is none, that is a `ModelError`.
        """
        rate = self.rate / as_number("probability", probability, above=0, at_most=1)
        if self.trials is not None and rate >= self.trials:
            raise ModelError(
                f"No binomial law of losses gives these payments: it would need {rate:.4g} losses on average from "
                f"{self.trials} trials. Check the probability that a loss exceeds the deductible."
            )
        return self._with_rate(rate)

    @property
    def _plain(self) -> Panjer:
        return Panjer(self.rate, contagion_of(self.family, self.theta, self.trials))

    def _with_rate(self, rate: float) -> "CountLaw":
        if self.zero_probability is None:
            return replace(self, rate=rate)
        plain = self._plain
        zero = 1 - (1 - self.zero_probability) * Panjer(rate, plain.contagion).positive / plain.positive
        if zero < -1e-12:
            raise ModelError(
                f"No zero-modified law of losses gives these payments: its probability of no loss would be {zero:.4g}. "
                "Check the probability that a loss exceeds the deductible, or use another family."
            )
        return replace(self, rate=rate, zero_probability=max(zero, 0.0))


def contagion_of(family: str, theta: float | None = None, trials: int | None = None) -> float:
    if trials is not None:
        return -1 / trials
    return 0.0 if family == "poisson" else 1 / (theta or 1.0)
