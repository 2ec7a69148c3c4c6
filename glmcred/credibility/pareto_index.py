"""Credibility for the tail index of large claims (Bühlmann and Gisler 2005, section 4.14)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from glmcred.arrays import divide, sum_by
from glmcred.credibility.buhlmann_straub import OneLevelEstimates, structural_parameters
from glmcred.credibility.common.arguments import group_columns
from glmcred.credibility.common.panel import GroupSums, model_frame
from glmcred.credibility.common.results import LevelEstimates, estimate_columns
from glmcred.credibility.common.structural_parameters import Assumptions, estimate_structure
from glmcred.credibility.common.variances import shrink
from glmcred.data.columns import numbers, refuse_rows
from glmcred.data.levels import encode_path
from glmcred.errors import DataError, as_number


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParetoIndex(OneLevelEstimates):
    """The result of `pareto_index`, with the attributes of a `BuhlmannStraub` result.

    `predict` gives each row's index. An index is no rate, so there is no tariff.
    """

    _title: ClassVar[str] = "Credibility for the Pareto index"


def pareto_index(
    data: Any,
    *,
    group: str | Sequence[str],
    response: str,
    threshold: float | str,
    collective: float | None = None,
    between_variance: float | str = "iterative",
) -> ParetoIndex:
    """Each group's Pareto index, from its large claims and the collective's.

    A group's own estimate from n claims is unbiased with variance index ** 2 / (n - 2), so groups with fewer than three
    claims get the collective.

    Parameters
    ----------
    data : DataFrame
        One row for each large claim.
    group
        As in `buhlmann_straub`.
    response : str
        The column of claim amounts.
    threshold : float or str
        The amount from which claims are Pareto, as a number or a column.
    collective, between_variance
        As in `buhlmann_straub`.

    Returns
    -------
    ParetoIndex
        Each group's index, and the structural parameters.

    Examples
    --------
    >>> import glmcred as gc
    >>> large = gc.credibility.textbook("large_claims")
    >>> tails = gc.credibility.pareto_index(large, group="risk", response="amount", threshold=200_000)
    >>> tails.table["estimate"].round(2).tolist()
    [1.48, 1.4, 1.35, 1.33, 1.31, 1.29]
    """
    # That variance has the form of the exponential law's, with n - 2 as the weight (eq. 4.44 and 4.45).
    given = Assumptions(collective, "exponential", between_variance)
    columns = group_columns("group", group)
    frame = model_frame(data, [*columns, response, threshold if isinstance(threshold, str) else None], None)
    amount = numbers(frame, response)
    if isinstance(threshold, str):
        start = numbers(frame, threshold)
        refuse_rows(frame, start <= 0, f"a threshold of 0 or below in '{threshold}'", "Correct them.")
    else:
        start = np.full(len(frame), as_number("threshold", threshold, above=0))
    refuse_rows(frame, amount < start, f"a claim below the threshold in '{response}'", "Keep the large claims only.")
    path = encode_path(frame, columns)
    claims = sum_by(path.codes, None, path.size)
    logs = sum_by(path.codes, np.log(amount / start), path.size)
    weight = np.maximum(claims - 2, 0.0)
    if not weight.any():
        raise DataError(
            "No group has three claims or more, which its index needs. Lower the threshold or merge groups."
        )
    fault = "a claim in a group whose claims all equal the threshold, so that its index is infinite"
    refuse_rows(frame, ((logs == 0) & (weight > 0)).take(path.codes), fault, "Check the threshold.")
    observed = divide((claims - 1) * (weight > 0), logs, 0.0)
    groups = path.without_rows()
    structure = estimate_structure(GroupSums(groups, weight, observed, claims, logs, 0.0, 0.0), given)
    shrunk = shrink(observed, weight, structure, collective)
    return ParetoIndex(
        **structural_parameters(structure, shrunk.collective),
        _levels=(LevelEstimates(groups, shrunk.estimate, estimate_columns(weight, observed, *shrunk[1:])),),
        _new_rate=float(shrunk.collective),
        _unit="claims above the threshold, less two",
    )
