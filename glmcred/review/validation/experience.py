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
from glmcred.tariff.rating.sources import RateSource, source_of


@dataclass(frozen=True)
class Target:
    """The columns that hold the experience, and the family by which rates are judged against it."""

    response: str | None = None
    ratio: str | None = None
    exposure: str | None = None
    family: FamilyChoice | None = None

    def __post_init__(self) -> None:
        for argument in ("response", "ratio", "exposure"):
            require_name(f"{argument}=", getattr(self, argument))

    def completed_by(self, model: object) -> "Target":
        """What is not given comes from a Fit or a GLM. A response and a ratio come as a pair, or not at all."""
        if not isinstance(model, Fit | GLM):
            return self
        described = model.model if isinstance(model, Fit) else model
        totals = described if self.response is None and self.ratio is None else self
        return Target(totals.response, totals.ratio, self.exposure or described.exposure, self.family or model.family)

    def observe(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        """Each row's total and volume, which must be possible under the family."""
        total, volume = observations(frame, self.response, self.ratio, self.exposure)
        column = require_one_response(self.response, self.ratio)
        family = self.family_in_use
        impossible, fault = family.impossible(total, volume)
        remedy = (
            f'The {family.name} family rules that out. Set them aside, or give another family=; "normal" allows any.'
        )
        refuse_rows(frame, impossible, f"{fault} in '{column}'", remedy, kind="impossible response", column=column)
        return total, volume

    @property
    def family_in_use(self) -> Family:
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
class RatedExperience:
    """Rows with exposure: their actual totals, their volumes and their predicted rates."""

    total: Floats
    volume: Floats
    rate: Floats
    family: Family

    @property
    def expected(self) -> Floats:
        return self.rate * self.volume

    def at(self, rows: Bools | slice) -> "RatedExperience":
        return RatedExperience(self.total[rows], self.volume[rows], self.rate[rows], self.family)

    def deviances(self, rate: Floats | float) -> Floats:
        """Each row's deviance at these rates. It is infinite where something happened that the rate rules out."""
        rates = np.broadcast_to(rate, self.total.shape)
        certain = self.certain(rates)
        if not certain.any():
            return self.family.deviance(self.total, self.volume, rates)
        deviances = np.where(self.total == rates * self.volume, 0.0, np.inf)
        deviances[~certain] = self.family.deviance(self.total[~certain], self.volume[~certain], rates[~certain])
        return deviances

    def certain(self, rates: Floats) -> Bools:
        """Where a rate leaves no room for chance: 0, or a probability of 1."""
        if self.family.name == "binomial":
            return np.asarray((rates == 0) | (rates == 1))
        return np.asarray((rates == 0) & (self.family.power > 0))

    def figures(self, flat_rate: Floats | float, repeats: Floats | None = None) -> dict[str, float]:
        """The totals that a validation gives for a fold. With `repeats`, each row stands for so many."""

        def total(values: Floats) -> float:
            return float(values.sum() if repeats is None else values @ repeats)

        return {
            "rows": len(self.total) if repeats is None else int(repeats.sum()),
            "exposure": total(self.volume),
            "actual": total(self.total),
            "expected": total(self.expected),
            "deviance": total(self.deviances(self.rate)),
            "null_deviance": total(self.deviances(flat_rate)),
        }


def rated_experience(frame: pd.DataFrame, rates: object, target: Target) -> tuple[pd.DataFrame, RatedExperience]:
    """The rows of the frame that have exposure, and their experience beside the expected cost."""
    total, volume = target.observe(frame)
    exposed = volume > 0
    used = frame if exposed.all() else frame[exposed]
    source = source_of(rates).at_cost()
    # A row without exposure need not be ratable, but a function or a Series answers for the whole frame.
    rate = source.rates(used) if source.rates_by_row else source.rates(frame)[exposed]
    check_rates(used, rate, target.family_in_use)
    return source.with_derived_columns(used), RatedExperience(
        total[exposed], volume[exposed], rate, target.family_in_use
    )


def check_rates(frame: pd.DataFrame, rate: Floats, family: Family) -> None:
    if family.power > 0:
        remedy = 'Correct the rates, or give family="normal".'
        refuse_rows(frame, rate < 0, "a negative rate", remedy, kind="impossible rate")
    if family.name == "binomial":
        remedy = "Give probabilities, or another family."
        refuse_rows(frame, rate > 1, "a probability above 1", remedy, kind="impossible rate")


def notes_on_margins(source: RateSource) -> list[str]:
    """A sentence on what the rates charge beyond the expected cost, if they do."""
    left_out = source.beyond_cost
    return [f"Expected claims leave out the tariff's {', '.join(left_out)}."] if left_out else []
