"""What a run leaves behind. It holds no database, so it outlasts the files' reading and can be pickled."""

from dataclasses import dataclass, field

import pandas as pd

from glmcred.findings import Finding
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.models import FittedModels
from glmcred.pricing.run.reviewing import Review
from glmcred.review.factors.left_out import LeftOut
from glmcred.tariff.tariff import Tariff


@dataclass(frozen=True)
class Totals:
    """The years and the claims are those that were fitted. The mean rate is that of `Result.policies`."""

    years: float
    claims: float
    mean_rate: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    inputs: Inputs
    """Without the frames, if the policies or claims were given as such."""
    fitted: dict[str, FittedModels]
    """By cover."""
    tariff: Tariff
    model_tariffs: dict[str, Tariff]
    """Each model's own, under the name of its file."""
    policies: pd.DataFrame
    """The book in force, or else those that were fitted: beyond memory, cells of like policies or a sample."""
    volume: str
    """The column of `policies` that a rate is for one unit of."""
    is_summed: bool
    """Whether `policies` stands for rows beyond memory."""
    totals: Totals
    indication: pd.DataFrame
    experience: pd.DataFrame
    exhibits: dict[str, pd.DataFrame]
    """The indication and what lies behind it, by heading and ready to show."""
    reconciliation: dict[str, pd.DataFrame]
    set_aside: pd.DataFrame
    checksums: dict[str, str]
    review: Review
    left_out: dict[str, LeftOut] = field(default_factory=dict)
    """By cover."""
    notes: list[str]
    """Sentences on how the figures are to be read."""
    findings: list[Finding]
    """The run's one list of warnings, most money first. Saving adds its own."""
