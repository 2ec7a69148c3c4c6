"""A likelihood that the user writes, as a function from theta to a scipy distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.credibility.bayesian.esscher_transform import esscher_of
from glmcred.credibility.bayesian.likelihoods import GroupClaims, Likelihood
from glmcred.credibility.bayesian.quadrature import Function
from glmcred.errors import ModelError

# Observations times values of theta in one call, which bounds the memory.
_CELLS = 1_000_000


@dataclass(frozen=True)
class CustomLikelihood(Likelihood):
    function: Callable[..., Any]
    takes_exposure: bool
    name = "custom"
    bounds = (-np.inf, np.inf)

    def check(self, theta: Floats) -> None:
        """Refuse a function that gives no distribution at `theta`, which holds values that the prior allows."""
        try:
            law = self.distribution(theta, 1.0)
            valid = ~np.isnan(np.broadcast_to(law.support()[0], theta.shape))
            self._log_density(law, np.zeros(1))
        except (TypeError, ValueError, AttributeError) as error:
            arguments = "theta, exposure" if self.takes_exposure else "theta"
            raise ModelError(
                f"likelihood= must be a function of ({arguments}) that takes arrays and returns a frozen scipy "
                f"distribution, such as stats.poisson(...). Calling it gave: {error}"
            ) from error
        if not valid.all():
            raise ModelError(
                f"The prior allows theta = {theta[~valid][0]:g}, where the likelihood is no distribution. "
                "Use a prior on the likelihood's range, or transform theta inside the likelihood."
            )

    def distribution(self, theta: Floats, weight: Any) -> Any:
        if self.takes_exposure:
            return self.function(theta, weight)
        if np.any(weight != 1):
            raise ModelError("This likelihood takes no exposure, so it describes one observation. Leave out weight=.")
        return self.function(theta)

    def mean(self, theta: Floats) -> Floats:
        return np.broadcast_to(self.distribution(theta, 1.0).mean(), theta.shape)

    def variance(self, theta: Floats) -> Floats:
        return np.broadcast_to(self.distribution(theta, 1.0).var(), theta.shape)

    def esscher(self, theta: Floats, h: float) -> Floats:
        return np.array([esscher_of(self.distribution(point, 1.0), h) for point in theta])

    def at_points(self, points: Floats, experience: GroupClaims) -> Floats:
        used = experience.row_weight > 0
        codes = experience.codes[used]
        total = experience.row_total[used]
        weight = experience.row_weight[used]
        rows = (self._log_density(self.distribution(point, weight), total) for point in points)
        return np.column_stack([sum_by(codes, logs, len(experience.total)) for logs in rows])

    def curves(self, experience: GroupClaims) -> tuple[list[Function], Ints]:
        used = experience.row_weight > 0
        rows = np.column_stack([experience.codes, experience.row_total, experience.row_weight])[used]
        rows, repeats = np.unique(rows, axis=0, return_counts=True)
        starts = np.searchsorted(rows[:, 0], np.arange(1, len(experience.total)))
        histories = np.split(np.column_stack([rows[:, 1:], repeats]), starts)
        places, _ = pd.factorize(np.array([history.tobytes() for history in histories], dtype=object))
        _, firsts = np.unique(places, return_index=True)
        return [partial(self._curve, histories[first]) for first in firsts], places

    def _curve(self, history: Floats, theta: Floats) -> Floats:
        """The log-likelihood at each theta of one group's history: rows of a total, a weight and their repeats."""
        logs = np.zeros(len(theta))
        step = max(_CELLS // max(len(theta), 1), 1)
        for start in range(0, len(history), step):
            total, weight, repeats = history[start : start + step].T
            logs += self._log_density(self.distribution(theta[:, None], weight), total) @ repeats
        return logs

    @staticmethod
    def _log_density(law: Any, total: Floats) -> Floats:
        from glmcred.credibility.bayesian.distributions import is_discrete

        if not is_discrete(law):
            return np.asarray(law.logpdf(total))
        # A ratio times its exposure misses the whole number by a rounding error.
        whole = np.rint(total)
        return np.asarray(law.logpmf(np.where(np.abs(total - whole) < 1e-9, whole, total)))
