"""The premium that minimises each loss (Metiri 2016, chapter 2 and annex)."""

from dataclasses import dataclass

import numpy as np

from glmcred.arrays import Floats
from glmcred.credibility.bayesian.arguments import refuse_unused
from glmcred.credibility.bayesian.likelihoods import ExponentialFamily, Likelihood
from glmcred.credibility.bayesian.posteriors import Posterior, require
from glmcred.errors import ModelError, as_number, require_choice

_PARAMETERS = {"squared": None, "absolute": None, "linex": "a", "entropy": "q", "esscher": "h"}
_NAMES = {"linex": "LINEX", "esscher": "Esscher"}


@dataclass(frozen=True)
class Loss:
    name: str
    parameter: float
    target_weight: float

    @classmethod
    def checked(cls, name: str, parameter: float | None, target_weight: float) -> "Loss":
        require_choice("loss", name, _PARAMETERS)
        target_weight = as_number("target_weight", target_weight, at_least=0, at_most=1)
        if name not in ("squared", "esscher"):
            refuse_unused(f'with loss="{name}", only with "squared" and "esscher"', target_weight=target_weight or None)
        if _PARAMETERS[name] is None:
            refuse_unused(f'with loss="{name}"', loss_parameter=parameter)
            return cls(name, 0.0, target_weight)
        if parameter is None:
            raise ModelError(f'loss="{name}" needs its parameter {_PARAMETERS[name]} as loss_parameter=.')
        parameter = as_number("loss_parameter", parameter, at_least=0 if name == "esscher" else None)
        if name == "entropy" and abs(parameter) < 1e-3:
            raise ModelError("Entropy loss vanishes at q = 0. Give a loss_parameter= at least 0.001 away from 0.")
        # At 0, the LINEX and Esscher premiums are the net premium.
        return cls(name if parameter else "squared", parameter, target_weight)

    def __str__(self) -> str:
        letter = _PARAMETERS[self.name]
        details = []
        if letter:
            details.append(f"{letter} = {self.parameter:g}")
        if self.target_weight:
            details.append(f"target weight {self.target_weight:g}")
        name = f"{_NAMES.get(self.name, self.name)} loss"
        return f"{name} ({', '.join(details)})" if details else name

    @property
    def is_net(self) -> bool:
        return self.name == "squared" and not self.target_weight

    def premium(self, posterior: Posterior) -> Floats:
        """Each group's premium under this loss, before any balance."""
        if self.name == "squared":
            premium = posterior.mean()
        elif self.name == "absolute":
            premium = posterior.median()
        elif self.name == "linex":
            premium = -posterior.log_laplace(self.parameter) / self.parameter
        elif self.name == "entropy":
            premium = np.exp(-posterior.log_moment(-self.parameter) / self.parameter)
        else:
            premium = posterior.esscher(self.parameter)
        require(np.isfinite(premium), "it is too large to compute")
        return premium

    def balanced(self, premium: Floats, likelihood: Likelihood, observed: Floats, weight: Floats) -> Floats:
        """The premium, drawn by `target_weight` towards that of the group's own experience, if it has any."""
        if not self.target_weight:
            return premium
        target = observed
        if self.name == "esscher" and isinstance(likelihood, ExponentialFamily):
            target = likelihood.esscher(likelihood.parameter(observed), self.parameter)
        target = np.where(weight > 0, target, premium)
        require(np.isfinite(target), "at the observed ratio there is no Esscher premium to balance towards")
        return self.target_weight * target + (1 - self.target_weight) * premium
