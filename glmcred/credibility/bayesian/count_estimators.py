"""Estimates of an (a,b,0) law from a table of counts, by likelihood and by moments (Ng 2019, sections 6.2, 6.3)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from glmcred.arrays import Floats
from glmcred.credibility.bayesian.count_laws import Panjer
from glmcred.credibility.bayesian.maximum import maximise
from glmcred.errors import DataError

# Beyond these, a law cannot be told from its limit: the Poisson below, and the logarithmic above.
_LEAST_CONTAGION = 1e-8
_MOST_CONTAGION = 1e6
# An open cell can draw the mean to infinity.
_LARGEST_MEAN = 1e9


@dataclass(frozen=True, eq=False)
class CountTable:
    """The number of policies with 0, 1, 2, ... claims, and how a law is to describe them."""

    policies: Floats
    last_is_open: bool
    zero_modified: bool

    @property
    def most(self) -> int:
        return len(self.policies) - 1

    @property
    def zero_probability(self) -> float | None:
        return float(self.policies[0] / self.policies.sum()) if self.zero_modified else None

    def log_probabilities(self, law: Panjer) -> Floats:
        logs = law.log_probabilities(self.most)
        with np.errstate(divide="ignore"):
            if self.last_is_open:
                logs[-1] = np.log(law.at_least(self.most))
            zero = self.zero_probability
            if zero is not None:
                logs += math.log((1 - zero) / law.positive)
                logs[0] = np.log(zero)
        return logs

    def log_likelihood(self, law: Panjer) -> float:
        seen = self.policies > 0
        return float(self.policies[seen] @ self.log_probabilities(law)[seen])

    def matching_mean(self, contagion: float) -> Panjer:
        """The law of this contagion that expects as many claims as there are: by likelihood and by moments alike.

        Policies in an open cell count with the claims that the law expects of them.
        """
        from scipy.optimize import brentq

        claims = float(self.policies @ np.arange(self.most + 1))
        described = float(self.policies[self.zero_modified :].sum())
        if not (self.last_is_open or self.zero_modified):
            return Panjer(claims / described, contagion)

        def law_at(position: float) -> Panjer:
            # A binomial's mean stays below its trials.
            mean = math.exp(position) if contagion >= 0 else float(special.expit(position)) / -contagion
            return Panjer(mean, contagion)

        def excess(position: float) -> float:
            law = law_at(position)
            unseen = self.policies[-1] * (law.mean_from(self.most) - self.most) if self.last_is_open else 0.0
            return float(described * law.mean / (law.positive if self.zero_modified else 1.0) - claims - unseen)

        for high in range(0, 31, 2):
            if excess(high) > 0:
                return law_at(brentq(excess, -60, high, xtol=1e-14))
        # Far beyond any mean that a fit accepts.
        return law_at(high)

    def profile(self, contagion: float) -> float:
        return self.log_likelihood(self.matching_mean(contagion))


def contagion_by_likelihood(table: CountTable, binomial: bool) -> float:
    """The best contagion of the family's sign, or 0 if none does better than the Poisson."""
    if binomial:
        # In log(trials / most), with a margin for the differences that the search takes.
        position = maximise(lambda x: table.profile(-math.exp(-x) / (table.most + 0.05)), np.linspace(0.02, 16, 17))
        trials = (table.most + 0.05) * math.exp(position)
        candidates = [table.most, math.floor(trials), math.ceil(trials)]
        best = max((-1 / each for each in candidates), key=table.profile)
    else:
        grid = np.linspace(math.log(_LEAST_CONTAGION), math.log(_MOST_CONTAGION) + 2, 36)
        best = math.exp(maximise(lambda x: table.profile(math.exp(x)), grid))
        if best > _MOST_CONTAGION or table.matching_mean(best).mean > _LARGEST_MEAN:
            raise _tail_too_long()
    poisson = table.profile(0.0)
    return best if table.profile(best) - poisson > 1e-12 * abs(poisson) else 0.0


def contagion_by_moments(table: CountTable, binomial: bool, ddof: int) -> float:
    """The contagion that matches the variance, or 0 if it has the wrong sign. A binomial's trials are rounded."""
    from scipy.optimize import brentq

    claims = np.arange(table.most + 1)
    size = table.policies.sum()
    mean = float(table.policies @ claims / size)
    variance = float(table.policies @ (claims - mean) ** 2 / (size - ddof))

    def excess(contagion: float) -> float:
        # E[N (N - 1)] / E[N] is the same with and without a zero modification.
        return table.matching_mean(contagion).mean * (1 + contagion) - (variance / mean + mean - 1)

    sign = -1 if binomial else 1
    if sign * excess(sign * _LEAST_CONTAGION) >= 0:
        return 0.0
    limit = -1 / table.most if binomial else _MOST_CONTAGION
    if sign * excess(limit) <= 0:
        if binomial:
            return limit
        raise _tail_too_long()
    contagion = float(brentq(excess, 0, limit, xtol=1e-16))
    return -1 / round(-1 / contagion) if binomial else contagion


def _tail_too_long() -> DataError:
    return DataError(
        "The counts have a longer tail than this negative binomial can fit: its theta runs to 0. "
        'Choose family="geometric", leave out zero_modified= or open_from=, or check the largest counts.'
    )
