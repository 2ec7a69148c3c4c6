"""The share of expected claims that lies below the cap.

One share for all is right only if the cap cuts as deeply into every account's claims. Under a variance power p above 1,
claim sizes grow as the rate to the power p - 1. So the share is a function of the relative cap, cap / rate ** (p - 1),
which a plan holds as a table. At a power of 1 and with one cap for all, that is one number.
"""

from collections.abc import Mapping

import numpy as np

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.credibility.experience.history import PeriodExperience
from glmcred.credibility.experience.rules import Rules

_MOST_BANDS = 5
_CAPPED_CELLS_PER_BAND = 10


def relative_caps(cap: float | Floats, premium: Floats, exposure: Floats, power: float) -> Floats:
    """Each cell's cap over the claim size that its mean prior rate implies."""
    return np.asarray(cap / divide(premium, exposure, 1.0) ** max(power - 1, 0))


def estimate_share(relative_cap: Floats, gross: Floats, capped: Floats) -> float | dict[float, float]:
    """Capped over uncapped claims: one number, or by relative cap in bands that hold about as many capped claims.

    A higher relative cap never has a lower share: bands that would break that order are pooled.
    """
    if not gross.any():
        return 1.0
    overall = float(capped.sum() / gross.sum())
    bands = min(int(np.count_nonzero(gross > capped)) // _CAPPED_CELLS_PER_BAND, _MOST_BANDS)
    has_claims = gross > 0
    # Rounded, so that rates which differ in their last digits lie in one band.
    position = np.round(np.log(relative_cap[has_claims]), 9)
    if bands < 2 or np.ptp(position) == 0:
        return overall
    from scipy.optimize import isotonic_regression

    band = _bands_of_equal_amounts(position, capped[has_claims], bands)
    band_gross = sum_by(band, gross[has_claims], 0)
    band_position = sum_by(band, gross[has_claims] * position, 0) / band_gross
    shares = isotonic_regression(sum_by(band, capped[has_claims], 0) / band_gross, weights=band_gross).x
    if np.ptp(shares) == 0:
        return overall
    return dict(zip(np.exp(band_position).tolist(), np.minimum(shares, 1.0).tolist(), strict=True))


def share_at(share: float | Mapping[float, float], relative_cap: Floats) -> float | Floats:
    """The share at each relative cap: linear in its logarithm between a table's rows, and level beyond them."""
    if not isinstance(share, Mapping):
        return share
    return np.asarray(np.interp(np.log(relative_cap), np.log(list(share)), list(share.values())))


def with_share(experience: PeriodExperience, rules: Rules) -> PeriodExperience:
    """The experience with its expected claims cut to the share below the cap. A column of shares is in it already."""
    share = rules.share_below_cap
    if share is None or isinstance(share, str):
        return experience
    relative_cap = relative_caps(experience.cap, experience.premium, experience.exposure, rules.power)
    return experience.times_share(share_at(share, relative_cap), rules.power)


def _bands_of_equal_amounts(position: Floats, amount: Floats, bands: int) -> Ints:
    """Each entry's band, numbered from 0 without gaps. Equal positions share a band."""
    _, distinct = np.unique(position, return_inverse=True)
    amounts = sum_by(distinct, amount, 0)
    middle = (np.cumsum(amounts) - amounts / 2) / amounts.sum()
    _, band = np.unique(np.floor(middle * bands), return_inverse=True)
    return band.take(distinct)
