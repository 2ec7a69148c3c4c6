"""The Esscher premium of a sample or of a distribution (Metiri 2016, annex)."""

from typing import Any

import numpy as np

from glmcred.credibility.bayesian.arguments import sample
from glmcred.credibility.bayesian.esscher_transform import esscher_of, tilted_mean
from glmcred.errors import ModelError, as_number


def esscher_premium(claims: Any, h: float) -> float:
    """The Esscher premium, E[X exp(h X)] / E[exp(h X)].

    Parameters
    ----------
    claims : array or scipy distribution
        A sample of equally likely claims, or a frozen distribution.
    h : float
        0 or more, in the unit 1 / money. At 0 the premium is the mean.

    Returns
    -------
    float
        The premium. One that does not exist is a `ModelError`.

    Examples
    --------
    >>> import glmcred as gc
    >>> round(gc.credibility.esscher_premium([0, 100], 0.01), 2)
    73.11
    """
    h = as_number("h", h, at_least=0)
    if not hasattr(claims, "support"):
        values = sample(claims, least=1)
        return tilted_mean(values, h * values)
    with np.errstate(all="ignore"):
        premium = esscher_of(claims, h)
    if not np.isfinite(premium):
        raise ModelError(
            f"The Esscher premium does not exist at h = {h:g}: the distribution's tail is too heavy for E[X exp(h X)] "
            "to be finite, or to be summed. Use a smaller h, or cap the claims."
        )
    return premium
