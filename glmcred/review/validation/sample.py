"""What happened beside what was predicted, as clean arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.data.columns import observations, refuse_rows, require_one_response
from glmcred.display import readable
from glmcred.errors import require_name
from glmcred.glm.distributions.families import Family, FamilyChoice, NegativeBinomial, Tweedie, family_of
from glmcred.glm.model import GLM
from glmcred.glm.result import Fit
from glmcred.review.validation.rates import predicts, read_rates
from glmcred.tariff.tariff import Tariff


@dataclass(frozen=True)
class Target:
    """The columns that hold the experience, and the family by which rates are judged against it."""

    response: str | None
    ratio: str | None
    exposure: str | None
    family: FamilyChoice | None

    def __post_init__(self) -> None:
        for argument in ("response", "ratio", "exposure"):
            require_name(f"{argument}=", getattr(self, argument))

    def completed_by(self, model: object) -> "Target":
        """What is not given comes from a Fit or a GLM."""
        if not isinstance(model, Fit | GLM):
            return self
        own = model.model if isinstance(model, Fit) else model
        named = own if self.response is None and self.ratio is None else self
        return Target(named.response, named.ratio, self.exposure or own.exposure, self.family or model.family)

    def observe(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        """Each row's total and volume, which must be possible under the family."""
        total, volume = observations(frame, self.response, self.ratio, self.exposure)
        column, family = require_one_response(self.response, self.ratio), self.judge
        impossible, fault = family.impossible(total, volume)
        remedy = (
            f'The {family.name} family rules that out. Set them aside, or give another family=; "normal" allows any.'
        )
        refuse_rows(frame, impossible, f"{fault} in '{column}'", remedy)
        return total, volume

    @property
    def judge(self) -> Family:
        # The Poisson deviance rewards the true mean whatever the law, and a free dispersion suits amounts too.
        return family_of(self.family or "quasipoisson")


def family_label(choice: FamilyChoice) -> str:
    family = family_of(choice)
    if isinstance(choice, NegativeBinomial):
        return f"negative binomial, theta {readable(choice.theta or 1.0, 3)}"
    if isinstance(choice, Tweedie):
        return f"Tweedie, power {family.power:.3g}"
    names = {"poisson": "Poisson", "quasipoisson": "quasi-Poisson", "inverse_gaussian": "inverse Gaussian"}
    return names.get(family.name, family.name)


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows with exposure: their actual totals, volumes and predicted rates."""

    total: Floats
    volume: Floats
    rate: Floats
    family: Family

    @property
    def expected(self) -> Floats:
        return self.rate * self.volume

    def at(self, rows: Bools | slice) -> "Sample":
        return Sample(self.total[rows], self.volume[rows], self.rate[rows], self.family)

    def deviance(self, rate: Floats | float) -> float:
        """Infinite if something happened that the rates rule out."""
        rates = np.broadcast_to(rate, self.total.shape)
        certain = self.certain(rates)
        if not certain.any():
            return float(self.family.deviance(self.total, self.volume, rates).sum())
        if (self.total != rates * self.volume)[certain].any():
            return np.inf
        return float(self.family.deviance(self.total[~certain], self.volume[~certain], rates[~certain]).sum())

    def certain(self, rates: Floats) -> Bools:
        """Where a rate leaves no room for chance: 0, or a probability of 1."""
        certain: Bools = (rates == 0) & (self.family.power > 0) | (rates == 1) & (self.family.name == "binomial")
        return certain


def read_sample(frame: pd.DataFrame, source: object, target: Target) -> tuple[pd.DataFrame, Sample]:
    """The rows of the frame that have exposure, and their sample."""
    total, volume = target.observe(frame)
    exposed = volume > 0
    used = frame if exposed.all() else frame[exposed]
    # A row without exposure need not be ratable, but a function or a Series answers for the whole frame.
    by_row = isinstance(source, str | Tariff) or predicts(source)
    rate = read_rates(source, used, at_cost=True) if by_row else read_rates(source, frame, at_cost=True)[exposed]
    check_rates(used, rate, target.judge)
    return used, Sample(total[exposed], volume[exposed], rate, target.judge)


def check_rates(frame: pd.DataFrame, rate: Floats, family: Family) -> None:
    if family.power > 0:
        refuse_rows(frame, rate < 0, "a negative rate", 'Correct the rates, or give family="normal".')
    if family.name == "binomial":
        refuse_rows(frame, rate > 1, "a probability above 1", "Give probabilities, or another family.")
