"""One coefficient on a number."""

import math
from dataclasses import KW_ONLY, dataclass, replace

from glmcred.glm.blocks.block import Control, SlopeBlock, Standardised, Traits
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.terms.term import BlockBuilder, OnColumn


@dataclass(frozen=True)
class Linear(OnColumn):
    """One coefficient on a number, or on its logarithm.

    Parameters
    ----------
    column : str
        A column of numbers, without missing values.
    log : bool, default False
        Whether to take the logarithm, so that the relativity is a power of the value.
    base : float, optional
        The value at which the relativity is 1. By default, a round number near the mean.
    control : bool or "mix", default False
        Whether the term is fitted but left out of the tariff. True holds it at `base`. "mix" holds it at the
        portfolio's mix, so that the tariff is balanced to the claims whatever the base.
    shrink : bool, default False
        Whether the coefficient is drawn towards 0, as far as the data leaves it in doubt.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> data = pd.DataFrame({"value": [10, 40, 160], "years": 500, "claims": [20, 40, 80]})
    >>> value = gc.Linear("value", log=True)
    >>> fit = gc.GLM("poisson", response="claims", exposure="years", terms=[value]).fit(data)
    >>> fit.coefficients["estimate"].round(2).to_dict()["value"]
    0.5
    """

    _: KW_ONLY
    log: bool = False
    base: float | None = None
    control: Control = False
    shrink: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_base(self.base)
        if self.base is not None:
            self._require_number("The base", self.base, above=0 if self.log else None)

    @property
    def _traits(self) -> Traits:
        return Traits("log" if self.log else "linear", self.control, shrunk=self.shrink)

    def _has_one_level(self, sample: Sample) -> bool:
        return sample.moments(self.column, self.log).deviation == 0

    def _block(self, builder: BlockBuilder) -> SlopeBlock:
        mean, deviation, whole = builder.sample.moments(self.column, self.log)
        spread = deviation or 1.0
        base = _round_base(mean, spread, self.log, whole) if self.base is None else float(self.base)
        return SlopeBlock(replace(self, base=base), Standardised(self.column, self.log, mean, spread), base)


def _round_base(mean: float, spread: float, log: bool, whole: bool) -> float:
    """The mean, rounded to the leading digit of the spread. With `log`, both are those of the logarithms."""
    if log:
        mean = math.exp(mean)
        spread = mean * min(spread, 1)
    digits = -math.floor(math.log10(spread))
    if whole:
        digits = min(digits, 0)
    return round(mean, digits)
