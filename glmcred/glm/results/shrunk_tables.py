"""What credibility adds to a table: how far each row is believed, and the variances that decide it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, dense, divide, pieces
from glmcred.glm.solver.working_model import Shrunk

FLAT = 0.1
"""A table of fewer effective parameters is called flat."""


def row_variances(basis: Any, covariance: Floats) -> Floats:
    """The variance of each row of a table: the diagonal of basis @ covariance @ basis'."""
    variances = []
    for piece in pieces(*basis.shape):
        rows = basis[piece]
        variances.append((dense(rows @ covariance) * dense(rows)).sum(axis=1))
    return np.asarray(np.maximum(np.concatenate(variances), 0))


def credibility(posterior: Floats, prior: Floats) -> Floats:
    """The share of each row's prior variance that the data has removed: 1 - posterior / prior."""
    return np.clip(1 - divide(posterior, prior, 1.0), 0, 1)


def shrunk_table(shrunk: Mapping[str, Shrunk]) -> pd.DataFrame:
    """By term: its effective parameters, whether it is flat, and the variance of each of its shapes."""
    rows = [
        {"parameters": each.parameters, "flat": each.parameters < FLAT, **each.variances} for each in shrunk.values()
    ]
    return pd.DataFrame(rows or {"parameters": [], "flat": []}, index=pd.Index(list(shrunk), name="term"))
