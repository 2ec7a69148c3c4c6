"""Regression credibility (Bühlmann and Gisler 2005, chapter 8)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from glmcred.arrays import Floats
from glmcred.credibility.common.arguments import group_columns
from glmcred.credibility.common.panel import Panel, read_panel
from glmcred.credibility.linear.coefficients import (
    OwnFits,
    fit_each_group,
    full_between_variance,
    separate_between_variance,
)
from glmcred.credibility.linear.credibility_formula import SINGULAR, Collective, OwnInformation, credibility_step
from glmcred.credibility.linear.given_parameters import Entries
from glmcred.credibility.linear.results import Regressors, WeightedVectors, diagonals
from glmcred.data.columns import as_frame
from glmcred.errors import ModelError, as_number, counted, quoted, require_choice, warn
from glmcred.tariff.prior import Prior

RowCovariance: TypeAlias = Callable[[pd.DataFrame], Any]

FAR_FROM_CENTRE = 1.25
"""By how much the separate formulas may understate the variance of a group's own coefficient without a warning."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regression(WeightedVectors):
    """The result of `regression`. A new group gets the collective's regression.

    With a prior, the estimates and the structural parameters are those of the ratio to the prior rate.

    Attributes
    ----------
    table : DataFrame
        By group and coefficient: `weight`, `observed` (the group's own coefficient, missing if its rows do not settle
        them all), `credibility`, `estimate` and `mse`.
    collective, within_variance, between_variance
        The structural parameters.
    raw_between_variance : DataFrame
        The estimate before a negative variance is set to 0.
    basis : DataFrame
        What each coefficient (column) multiplies, in terms of the intercept and the regressors (rows). For a trend, its
        top right entry is minus the barycentre.
    """

    within_variance: float | RowCovariance
    basis: pd.DataFrame

    _title: ClassVar[str] = "Regression credibility"

    def _facts(self) -> dict[str, object]:
        return {"Within variance": "given for each group" if callable(self.within_variance) else self.within_variance}

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        return {"What each coefficient multiplies": self.basis.T}


def regression(
    data: Any,
    *,
    group: str | Sequence[str],
    regressors: str | Sequence[str],
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    prior: Prior | None = None,
    power: float = 1.0,
    intercept: bool = True,
    method: str = "barycentre",
    collective: Any = None,
    within_variance: float | RowCovariance | None = None,
    between_variance: Any = None,
) -> Regression:
    """Each group's regression, such as its trend over the years, drawn towards the collective's.

    Vectors and matrices are in the order intercept, then regressors, or are labelled with those names. None in a vector
    leaves that entry to be estimated.

    Parameters
    ----------
    data : DataFrame
        A pandas, Polars or Arrow frame, with one row for each observation.
    group
        As in `buhlmann_straub`.
    regressors : str or list of str
        Numeric columns. Add columns for squares, seasons or dummies.
    response, ratio, exposure, prior, power
        As in `buhlmann_straub`.
    intercept : bool
        Whether the regression has an intercept.
    method : {"barycentre", "separate", "hachemeister"}
        Centred regressors whose coefficients vary independently; the same by the textbook's scalar formulas, which are
        exact only if all groups have the same centre; or the regressors as they are, with a full between matrix.
    collective : vector, optional
        A value for each coefficient. By default it is estimated.
    within_variance : float or callable, optional
        By default, the pooled variance about the groups' own regressions. For correlated rows, a function from a
        group's rows of positive weight to the covariance matrix of their ratios.
    between_variance : {"unbiased", "iterative"}, vector or matrix, optional
        An estimator, a variance for each coefficient, or a matrix. `[None, 0]` gives all groups one slope. With
        "hachemeister" it is given or estimated as a whole.

    Returns
    -------
    Regression
        Each group's coefficients, and the structural parameters.

    Notes
    -----
    Each group's own coefficients come from weighted least squares, with the covariance matrix `noise`. Its estimate is
    `collective + between (between + noise)^-1 (own - collective)`. A group with fewer rows than coefficients still gets
    its estimate, but does not enter those of the variances.

    "separate" is `adj.intercept = TRUE` in R's actuar. It gives too much credibility to a group that entered late or
    grew fast, and warns of that. It and "barycentre" make each regressor orthogonal to those before it, so their order
    matters, and given parameters refer to the centred columns.

    "hachemeister" is `adj.intercept = FALSE`, by De Vylder's iteration, and does not depend on order or origin. With
    few groups its matrix often comes out singular. It then warns, and a group's slope can lie outside both its own and
    the collective's.

    Examples
    --------
    >>> import glmcred as gc
    >>> states = gc.credibility.textbook("hachemeister")
    >>> columns = {"ratio": "average_claim", "exposure": "claims"}
    >>> trends = gc.credibility.regression(states, group="state", regressors="quarter", **columns)
    >>> trends.predict(states[states["quarter"] == 12].assign(quarter=13)).round().tolist()
    [2456.0, 1650.0, 2070.0, 1599.0, 1698.0]
    """
    require_choice("method", method, ("barycentre", "separate", "hachemeister"))
    columns = group_columns("group", group)
    design = Regressors.of(regressors, intercept)
    entries = Entries(pd.Index(design.names, name="coefficient"))
    if callable(within_variance):
        # The function may read any column.
        data = as_frame(data)
    also = design.columns
    panel = read_panel(
        data, columns, response=response, ratio=ratio, exposure=exposure, prior=prior, power=power, also=also
    )
    # The sums run on orthonormal columns, in which years around 2000 lose no digits. `shown` leads back.
    rows = design.matrix(panel.frame)
    orthonormal = _orthonormal_basis(rows, panel.weight, entries)
    shown = orthonormal if method == "hachemeister" else np.diag(np.diag(orthonormal))
    working = solve_triangular(shown, np.eye(len(shown)))
    basis = np.eye(len(shown)) if method == "hachemeister" else orthonormal / np.diag(orthonormal)

    fits, within = _own_fits(panel, rows @ orthonormal, within_variance)
    volume = np.einsum("ji,gjk,ki->gi", working, fits.information.precision, working)
    if method == "separate":
        fits = _separated(fits, panel)
    information = OwnInformation(fits.information.precision / within, fits.information.score / within)
    given = entries.vector("collective", collective)
    mean = Collective(*(working @ each for each in Collective.of(given)))

    estimator, raw = _between_argument(entries, between_variance, method)
    unknown = np.flatnonzero(np.isnan(np.diag(raw))).tolist()
    if unknown:
        _require_groups(fits, given[unknown], entries)
    used: Floats
    if unknown and method == "hachemeister":
        full = OwnInformation(*(each[fits.determined] for each in information))
        between = full_between_variance(fits.coefficients[fits.determined], full, mean)
        _warn_if_singular(between)
        raw = used = shown @ between @ shown.T
    else:
        for k in unknown:
            own = fits.coefficients[fits.determined, k]
            variance = within * fits.variance[fits.determined, k]
            precision = 1 / (variance * shown[k, k] ** 2)
            raw[k, k] = separate_between_variance(own * shown[k, k], precision, given[k], estimator == "iterative")
        used = np.maximum(raw, 0) if unknown else raw
        _warn_of_no_differences([design.names[k] for k in unknown if used[k, k] == 0])
        between = working @ used @ working.T

    step = credibility_step(information, between, mean)
    credibility = shown @ step.credibility @ working
    mse = shown @ step.mse @ shown.T
    return Regression(
        collective=entries.series(shown @ step.collective),
        within_variance=within_variance if callable(within_variance) else within,
        between_variance=entries.frame(used),
        raw_between_variance=entries.frame(raw),
        basis=entries.frame(basis).rename_axis(index="regressor"),
        _groups=panel.groups.without_rows(),
        _shown={
            "weight": volume,
            "observed": np.where(fits.determined[:, None], fits.coefficients @ shown.T, np.nan),
            "credibility": diagonals(credibility),
            "estimate": step.estimate @ shown.T,
            "mse": diagonals(mse),
        },
        _credibility=credibility,
        _mse=mse,
        _new_vector=shown @ step.collective,
        _design=replace(design, basis=basis),
        _prior=prior,
        _never_negative=bool((panel.response >= 0).all()),
    )


def _orthonormal_basis(rows: Floats, weight: Floats, entries: Entries) -> Floats:
    """The upper triangular matrix that makes the columns orthonormal under the weights, in their order."""
    size = rows.shape[1]
    triangle = np.zeros((size, size))
    triangle[: len(rows)] = np.linalg.qr(rows * np.sqrt(weight / weight.sum())[:, None], mode="r")
    redundant = np.abs(np.diag(triangle)) <= SINGULAR * np.linalg.norm(triangle, axis=0)
    if redundant.any():
        raise ModelError(
            f"The regressor '{entries.names[redundant][0]}' is constant, or follows from those before it, in the rows "
            "with weight. Remove it, or add rows in which it differs."
        )
    basis: Floats = solve_triangular(triangle, np.eye(size))
    return basis


def _own_fits(panel: Panel, rows: Floats, within_variance: float | RowCovariance | None) -> tuple[OwnFits, float]:
    """Each group's own regression, and the within variance that scales it."""
    group = panel.groups.codes.astype(np.intp)
    groups = panel.groups.size
    if callable(within_variance):
        plain = _decorrelated(panel, np.column_stack([rows, panel.ratio]), within_variance)
        return fit_each_group(group, plain[:, :-1], plain[:, -1], np.sign(panel.weight), groups), 1.0
    fits = fit_each_group(group, rows, panel.ratio, panel.weight, groups)
    if within_variance is not None:
        return fits, as_number("within_variance", within_variance, above=0)
    if fits.squares == 0 or fits.degrees == 0:
        cause = "Every group lies exactly on its own regression"
        if fits.degrees == 0:
            cause = "No group has more observations than coefficients"
        raise ModelError(
            f"{cause}, so the within variance cannot be estimated. Add periods, use fewer regressors, or give "
            "within_variance=."
        )
    return fits, fits.squares / fits.degrees


def _decorrelated(panel: Panel, values: Floats, covariance_of: RowCovariance) -> Floats:
    """Each group's rows combined into uncorrelated ones of variance 1 (Hachemeister's assumptions 8.5)."""
    used = np.flatnonzero(panel.weight)
    used = used[np.argsort(panel.groups.codes[used], kind="stable")]
    plain = np.zeros_like(values)
    for rows in np.split(used, np.flatnonzero(np.diff(panel.groups.codes[used])) + 1):
        returned = covariance_of(panel.frame.iloc[rows])
        try:
            covariance = np.asarray(returned, dtype=np.float64).reshape(len(rows), len(rows))
            root = np.linalg.cholesky(covariance) if np.allclose(covariance, covariance.T, atol=0) else np.nan
            plain[rows] = solve_triangular(root, values[rows], lower=True)
        except (TypeError, ValueError):
            raise ModelError(
                f"For the group '{panel.groups.index[panel.groups.codes[rows[0]]]}', the function within_variance= "
                f"must return a symmetric, positive definite matrix of {len(rows)} by {len(rows)}."
            ) from None
    return plain


def _separated(fits: OwnFits, panel: Panel) -> OwnFits:
    """The fits as if each group had the collective's centre, and so uncorrelated coefficients (eqs. 8.34 to 8.37)."""
    precision = fits.information.precision
    determined = fits.determined
    volume = diagonals(precision)
    far = panel.groups.index[determined & (volume * fits.variance > FAR_FROM_CENTRE).any(axis=1)]
    if len(far):
        warn(
            f"{counted(len(far), 'group has', 'groups have')} experience far from the collective's centre "
            f'({quoted(far)}), so method="separate" gives them too much credibility.',
            'Choose method="barycentre".',
            kind="far from the barycentre",
        )
    information = OwnInformation(
        np.where(determined[:, None, None], precision * np.eye(volume.shape[1]), precision),
        np.where(determined[:, None], volume * fits.coefficients, fits.information.score),
    )
    return fits._replace(information=information, variance=1 / np.where(determined[:, None], volume, np.inf))


def _between_argument(entries: Entries, value: Any, method: str) -> tuple[str | None, Floats]:
    """The estimator if one is named, and the matrix with NaN for each variance to be estimated."""
    estimator = value if isinstance(value, str) else None
    if estimator is not None:
        choices = ("iterative",) if method == "hachemeister" else ("unbiased", "iterative")
        require_choice(f'between_variance with method="{method}"', estimator, choices)
    if estimator is not None or value is None:
        return estimator, entries.covariance("between_variance", None)
    return None, entries.covariance("between_variance", value, may_estimate=method != "hachemeister")


def _require_groups(fits: OwnFits, collective: Floats, entries: Entries) -> None:
    determined = int(fits.determined.sum())
    if determined < 1 + np.isnan(collective).any():
        raise ModelError(
            f"{counted(determined, 'group has', 'groups have')} enough observations to settle {quoted(entries.names)}, "
            "too few to estimate the variance between groups. Add groups or periods, or give between_variance=."
        )


def _warn_of_no_differences(names: Sequence[str]) -> None:
    if names:
        warn(
            f"In {quoted(names)} the groups differ no more than chance explains. The between variance is taken as 0, "
            "so each group gets the collective's coefficient; the estimate is kept as raw_between_variance.",
            "If you know that they differ, give between_variance=.",
            kind="no between variance",
        )


def _warn_if_singular(between: Floats) -> None:
    values = np.linalg.eigvalsh(between)
    if values[0] <= SINGULAR * values[-1]:
        warn(
            "The between variance comes out singular: in some combination of the coefficients the groups differ no "
            "more than chance explains, and all get the collective's. A slope can then lie outside the group's own and "
            "the collective's.",
            'method="barycentre" is steadier.',
            kind="singular between variance",
        )
