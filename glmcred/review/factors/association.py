"""How strongly two factors go together in the portfolio. Where they do, each can stand in for the other."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, sum_by
from glmcred.review.validation.segments import Segments

_MOST_LEVELS = 500


def association(segments_by: Mapping[str, Segments], volume: Floats) -> pd.DataFrame:
    """`first`, `second` and `cramers_v` for each pair of columns, the strongest first."""
    columns = [column for column, segments in segments_by.items() if len(segments.labels) <= _MOST_LEVELS]
    shares = volume / volume.sum()
    effective_rows = 1 / (shares @ shares)
    rows = []
    for first, second in combinations(columns, 2):
        width = len(segments_by[second].labels)
        cells = segments_by[first].codes.astype(np.intp) * width + segments_by[second].codes
        joint = sum_by(cells, shares, len(segments_by[first].labels) * width).reshape(-1, width)
        rows.append((first, second, _cramers_v(joint, effective_rows)))
    table = pd.DataFrame(rows, columns=["first", "second", "cramers_v"])
    return table.sort_values("cramers_v", ascending=False, kind="stable", ignore_index=True)


def _cramers_v(joint: Floats, rows: float) -> float:
    """V = sqrt(phi ** 2 / (min(r, c) - 1)) for a table of shares with r rows and c columns: 0 for independence.

    By chance alone phi ** 2 averages (r - 1)(c - 1) / rows, which is taken off so that many levels do not look
    associated.
    """
    joint = joint[joint.sum(axis=1) > 0][:, joint.sum(axis=0) > 0]
    if min(joint.shape) < 2:
        return 0.0
    independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    phi_squared = ((joint - independent) ** 2 / independent).sum()
    by_chance = (joint.shape[0] - 1) * (joint.shape[1] - 1) / rows
    largest = min(joint.shape) - 1
    return float(np.sqrt(max(phi_squared - by_chance, 0) / (largest - by_chance))) if largest > by_chance else 0.0
