"""Multidimensional Bühlmann-Straub credibility (Bühlmann and Gisler 2005, chapter 7)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, divide
from glmcred.credibility.common.arguments import group_columns
from glmcred.credibility.common.panel import GroupSums, Panel, read_panel, weighted_means
from glmcred.credibility.common.poisson_check import warn_if_not_poisson
from glmcred.credibility.common.results import estimate_columns
from glmcred.credibility.common.structural_parameters import Assumptions
from glmcred.credibility.common.variances import between_variance as between_covariance
from glmcred.credibility.common.variances import squares_about, squares_between
from glmcred.credibility.linear.credibility_formula import (
    Collective,
    OwnInformation,
    VectorCredibility,
    correlations,
    credibility_step,
    has_full_rank,
    without_negative_eigenvalues,
)
from glmcred.credibility.linear.given_parameters import Entries
from glmcred.credibility.linear.results import WeightedVectors, diagonals
from glmcred.data.columns import refuse_rows, require_one_response
from glmcred.data.levels import Coded, encode, encode_path
from glmcred.errors import DataError, ModelError, quoted, require_choice, warn
from glmcred.tariff.prior import Prior

MOST_ROUNDS = 1000
MOST_COMPONENTS = 1000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Multidimensional(WeightedVectors):
    """The result of `multidimensional`. A new group gets the collective, and a new component is an error.

    With a prior, the estimates and the structural parameters are those of the ratio to the prior rate.

    Attributes
    ----------
    table : DataFrame
        By group and component: `weight`, `observed`, `credibility`, `estimate` and `mse`.
    collective : Series
        By component.
    within_variance, between_variance : DataFrame
        Matrices by component.
    raw_between_variance : DataFrame
        The estimate before it is made a covariance matrix.
    """

    within_variance: pd.DataFrame

    _title: ClassVar[str] = "Multidimensional credibility"

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        return {"Within variance": self.within_variance}


def multidimensional(
    data: Any,
    *,
    group: str | Sequence[str],
    component: str,
    period: str | None = None,
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    prior: Prior | None = None,
    power: float = 1.0,
    collective: Any = None,
    within_variance: Any = None,
    between_variance: Any = "unbiased",
) -> Multidimensional:
    """Each group's rate in each component, such as ordinary and large claims, from its experience in all of them.

    Give vectors as a dict or a Series, and matrices as a DataFrame, labelled by component. One number stands for every
    component. Lists and arrays are accepted if the components first appear in the data in natural order, or in that of
    an ordered categorical.

    Parameters
    ----------
    data : DataFrame
        A pandas, Polars or Arrow frame. Each row is one observation of one component. A group may lack periods, or
        whole components.
    group
        As in `buhlmann_straub`.
    component : str
        The column that names each row's component.
    period : str, optional
        The column that pairs the components' rows, for a within variance that is a full matrix.
    response, ratio, exposure, prior, power
        As in `buhlmann_straub`.
    collective : vector, optional
        A mean for each component, with None for those to estimate. By default all are estimated.
    within_variance : {"poisson", "correlated"}, vector or matrix, optional
        By default it is estimated for each component from its rows, as is an entry of None. "poisson" takes the
        component's collective. "correlated" estimates a full matrix, which needs `period` and the same weight in all
        components.
    between_variance : "unbiased", vector or matrix
        The estimator, a variance for each of independent components, or a matrix, which may be singular.

    Returns
    -------
    Multidimensional
        The estimates by group and component, and the structural parameters.

    Notes
    -----
    The model is that of Bühlmann and Gisler (2005), chapter 7:

        noise       = diag(within variance / weight), or within matrix / weight
        credibility = between (between + noise)^-1
        estimate    = collective + credibility (observed - collective)

    The estimated collective weights each group by `(between + noise)^-1`, so the estimates balance in every component.
    The table shows the diagonal of each `credibility_matrix`, which can lie outside 0 to 1, and `predict` warns of a
    negative rate. With the collective and both variances given, one group is enough: that smooths one contract's
    experience over age bands.

    Each between variance is estimated as in Bühlmann-Straub, and each covariance from the groups that have both
    components, of which there must be two. With a warning, a negative variance becomes 0, correlations beyond 1 are cut
    back, and negative eigenvalues of the correlation matrix become 0. A component without claims is refused.

    Examples
    --------
    >>> import glmcred as gc
    >>> classes = gc.credibility.textbook("motor_classes")
    >>> claims = classes.melt(["risk_class", "years"], ["claims_normal", "claims_large"], "size", "claims")
    >>> columns = {"group": "risk_class", "component": "size", "response": "claims", "exposure": "years"}
    >>> sizes = gc.credibility.multidimensional(claims, **columns, within_variance="poisson")
    >>> sizes.collective.round(4).to_dict()
    {'claims_large': 0.0015, 'claims_normal': 0.1146}
    """
    columns = group_columns("group", group)
    column = require_one_response(response, ratio)
    group_columns("group= with component", [*columns, component])
    also = [component, period]
    panel = read_panel(
        data, columns, response=response, ratio=ratio, exposure=exposure, prior=prior, power=power, also=also
    )
    coded = encode(panel.frame, component)
    if coded.size > MOST_COMPONENTS:
        raise ModelError(f"'{component}' has {coded.size:,} levels, too many for components. Is it the group?")
    in_order = bool((np.diff(pd.unique(coded.codes)) > 0).all())
    entries = Entries(coded.labels.rename(component), alike=True, by_position=in_order)
    sums = [_with_weight_only_in(panel, coded.codes == place).sums() for place in range(coded.size)]
    model = _Model(
        entries,
        observed=np.column_stack([each.observed for each in sums]),
        weight=np.column_stack([each.weight for each in sums]),
        collective=entries.vector("collective", collective),
        between=_given_between(entries, between_variance),
    )
    model.check_weights()

    if isinstance(within_variance, str):
        require_choice("within_variance", within_variance, ("poisson", "correlated"))
    if isinstance(within_variance, str) and within_variance == "poisson":
        Assumptions(within_variance="poisson").check_panel(panel, column, power)
        for each in sums:
            warn_if_not_poisson(each, response is not None)
        within = _poisson_within(model)
    elif isinstance(within_variance, str):
        within = _correlated_within(panel, coded, period, model)
    else:
        within = _separate_within(entries, within_variance, sums)
        if np.count_nonzero(within) > coded.size:
            # For its check alone: correlated components must share their weights.
            _paired_rows(panel, coded, period)
    raw, between, step = model.fit(within)
    _warn_of_repair(entries, raw)
    shown = estimate_columns(
        model.weight, model.observed, diagonals(step.credibility), step.estimate, diagonals(step.mse)
    )
    return Multidimensional(
        collective=entries.series(step.collective),
        within_variance=entries.frame(within),
        between_variance=entries.frame(between),
        raw_between_variance=entries.frame(raw),
        _groups=panel.groups.without_rows(),
        _shown=shown,
        _credibility=step.credibility,
        _mse=step.mse,
        _new_vector=step.collective,
        _design=_Components((component,), tuple(coded.keys)),
        _prior=prior,
        _never_negative=bool((panel.response >= 0).all()),
    )


class _Components(NamedTuple):
    columns: tuple[str]
    known: tuple[str, ...]

    def matrix(self, frame: pd.DataFrame) -> Floats:
        coded = encode(frame, self.columns[0], ordered=False, known=self.known)
        chosen = np.equal.outer(np.array(coded.keys, dtype=object), np.array(self.known, dtype=object))
        strange = ~chosen.any(axis=1)
        fault = f"an unknown component in '{self.columns[0]}': {quoted(coded.labels[strange])}"
        refuse_rows(frame, strange[coded.codes], fault, f"Choose from {quoted(self.known, 12)}.")
        return np.asarray(chosen[coded.codes], dtype=np.float64)


def _with_weight_only_in(panel: Panel, rows: Any) -> Panel:
    return replace(panel, weight=panel.weight * rows, response=panel.response * rows, exposure=panel.exposure * rows)


def _given_between(entries: Entries, value: Any) -> Floats | None:
    if isinstance(value, str):
        require_choice("between_variance", value, ("unbiased",))
    if value is None or isinstance(value, str):
        return None
    return entries.covariance("between_variance", value, may_estimate=False)


class _Model(NamedTuple):
    """The experience by group and component, and what was given."""

    entries: Entries
    observed: Floats
    weight: Floats
    collective: Floats
    between: Floats | None

    def check_weights(self) -> None:
        names = self.entries.names
        seen = (self.weight > 0).astype(np.float64)
        together = seen.T @ seen
        empty = (np.diag(together) == 0) & np.isnan(self.collective)
        if empty.any():
            raise DataError(f"No row of {quoted(names[empty])} has any weight. Remove them, or give collective=.")
        if self.between is None and together.min() < 2:
            scarce = names[np.unique(np.argwhere(together < 2)[0])]
            raise ModelError(
                f"Fewer than two groups have experience in {' and '.join(f'{name!r}' for name in scarce.tolist())}, so "
                "the variance between groups cannot be estimated. Add groups, or give between_variance=."
            )

    def fit(self, within: Floats) -> tuple[Floats, Floats, VectorCredibility]:
        """The between variance as estimated and as used, and the estimates."""
        if not has_full_rank(within):
            constant = self.entries.names[np.diag(within) == 0]
            cause = f"0 for {quoted(constant)}" if len(constant) else "singular: some components say the same"
            raise ModelError(f"The within variance is {cause}. Remove such components, or give within_variance=.")
        raw = self._raw_between(within) if self.between is None else self.between
        between = _repaired(raw) if self.between is None else raw
        root = np.sqrt(self.weight)
        precision = root[:, :, None] * np.linalg.inv(within) * root[:, None, :]
        information = OwnInformation(precision, np.einsum("gij,gj->gi", precision, self.observed))
        return raw, between, credibility_step(information, between, Collective.of(self.collective))

    def _raw_between(self, within: Floats) -> Floats:
        """The unbiased between variance (section 7.3.5). A covariance rests on the groups with both components."""
        observed = self.observed.T
        weight = self.weight.T
        raw = np.empty_like(within)
        for k, mean in enumerate(self.collective):
            found = (
                squares_between(observed[k], weight[k])
                if np.isnan(mean)
                else squares_about(mean, observed[k], weight[k])
            )
            raw[k, k] = found.pooled(within[k, k])
        for k, m in permutations(range(len(raw)), 2):
            raw[k, m] = between_covariance(observed[k], weight[k] * (weight[m] > 0), within[k, m], other=observed[m])
        return (raw + raw.T) / 2


def _repaired(raw: Floats) -> Floats:
    """The estimate as a covariance matrix: no negative variance or eigenvalue, no correlation beyond 1 (eq. 7.47)."""
    deviation = np.sqrt(np.maximum(np.diag(raw), 0))
    scale = np.outer(deviation, deviation)
    repaired: Floats = without_negative_eigenvalues(np.clip(divide(raw, scale, 0.0), -1, 1)) * scale
    return repaired


def _warn_of_repair(entries: Entries, raw: Floats) -> None:
    remedy = "The estimate is kept as raw_between_variance. Give between_variance= if you know better."
    varies = np.diag(raw) >= 0
    if not varies.all():
        warn(
            f"In {quoted(entries.names[~varies])} the groups differ no more than chance explains: the between variance "
            f"comes out negative. It is taken as 0, so there each group gets the collective.",
            remedy,
            kind="no between variance",
        )
    if np.linalg.eigvalsh(correlations(raw[np.ix_(varies, varies)])).min(initial=0.0) < -1e-8:
        warn(
            "The correlations between the components come out too strong to be possible. They are cut back, which "
            "leaves a singular between variance: one component's estimate follows from the others'.",
            remedy,
            kind="singular between variance",
        )


def _separate_within(entries: Entries, given: Any, sums: Sequence[GroupSums]) -> Floats:
    within = entries.covariance("within_variance", given)
    for place in np.flatnonzero(np.isnan(np.diag(within))).tolist():
        each = sums[place]
        if each.within_degrees <= 0:
            raise ModelError(
                f"No group has more than one observation of '{entries.names[place]}', so its within variance cannot be "
                'estimated. Give several periods, or within_variance="poisson" for claim counts, or its value.'
            )
        is_rounding = each.within_squares <= 1e-24 * (each.weight @ each.observed**2)
        within[place, place] = 0.0 if is_rounding else each.within_squares / each.within_degrees
    return within


def _poisson_within(model: _Model) -> Floats:
    """The within variances that equal the collective which they lead to (Bühlmann and Gisler 2005, exercise 7.2)."""
    overall = divide((model.weight * model.observed).sum(axis=0), model.weight.sum(axis=0))
    mean = np.where(np.isnan(model.collective), overall, model.collective)
    for _ in range(MOST_ROUNDS):
        if (mean <= 0).any():
            raise ModelError(
                f"The collective of {quoted(model.entries.names[mean <= 0])} is 0 or below, as for a component without "
                "claims, so it cannot be a Poisson variance. Remove the component, or give collective= above 0."
            )
        implied = model.fit(np.diag(mean))[2].collective
        if np.allclose(implied, mean, rtol=1e-12, atol=0):
            return np.diag(implied)
        # Half steps, since whole ones can swing to and fro where a between variance touches 0.
        mean = (mean + implied) / 2
    raise ModelError("The collective of the Poisson model was still moving at the end. Give collective=.")


def _paired_rows(panel: Panel, coded: Coded, period: str | None) -> tuple[Ints, Floats, Floats]:
    """For each period of each group: the group, the weight that all components share, and the ratios."""
    path = panel.groups if period is None else encode_path(panel.frame, [*panel.groups.columns, period])
    cell = path.codes.astype(np.intp) * coded.size + coded.codes
    weight, ratio = (
        each.reshape(path.size, coded.size)
        for each in weighted_means(cell, panel.ratio, panel.weight, path.size * coded.size)
    )
    unequal = np.ptp(weight, axis=1) > 1e-9 * weight.max(axis=1)
    fault = "a weight that not every component of the same group and period shares"
    refuse_rows(panel.frame, unequal[path.codes], fault, "Correlated components need that; else use state_space.")
    group = np.empty(path.size, dtype=np.intp)
    group[path.codes] = panel.groups.codes
    return group, weight[:, 0], ratio


def _correlated_within(panel: Panel, coded: Coded, period: str | None, model: _Model) -> Floats:
    if period is None:
        raise ModelError('within_variance="correlated" needs period=, the column that pairs the components\' rows.')
    group, weight, ratio = _paired_rows(panel, coded, period)
    degrees = np.count_nonzero(weight) - np.count_nonzero(model.weight[:, 0])
    if degrees < coded.size:
        raise ModelError(
            f"The groups have too few periods in '{period}' to estimate a within variance for {coded.size} correlated "
            "components. Add periods, or give within_variance=."
        )
    deviation = ratio - model.observed[group]
    within: Floats = (deviation.T * weight) @ deviation / degrees
    return within
