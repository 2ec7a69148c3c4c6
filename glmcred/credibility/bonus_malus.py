"""The bonus-malus table of the Poisson-gamma model."""

import numpy as np
import pandas as pd

from glmcred.credibility.bayesian.arguments import whole_number
from glmcred.errors import as_number


def bonus_malus_table(frequency: float, variance: float, *, years: int = 5, claims: int = 4) -> pd.DataFrame:
    """The factor on the a priori premium, by years and claims, under the Poisson-gamma model.

    The formula is that of Bühlmann and Gisler (2005), section 2.4.1.

    Parameters
    ----------
    frequency : float
        The a priori number of claims a year.
    variance : float
        That of the gamma effect with mean 1, such as `fit.variances["policy"]`.
    years : int
        The rows run from 1 year to this many.
    claims : int
        The columns run from 0 claims in all to this many.

    Returns
    -------
    DataFrame
        The factors.

    Examples
    --------
    >>> import glmcred as gc
    >>> gc.credibility.bonus_malus_table(0.25, 1.0, years=1, claims=2).loc[1].tolist()
    [0.8, 1.6, 2.4]
    """
    frequency = as_number("frequency", frequency, above=0)
    variance = as_number("variance", variance, at_least=0)
    rows = np.arange(1, whole_number("years", years, at_least=1) + 1)
    columns = np.arange(whole_number("claims", claims, at_least=0) + 1)
    factors = (1 + variance * columns) / (1 + variance * frequency * rows[:, None])
    return pd.DataFrame(factors, index=pd.Index(rows, name="years"), columns=pd.Index(columns, name="claims"))
