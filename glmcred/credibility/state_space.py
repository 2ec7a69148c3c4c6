"""Evolutionary regression and the general state-space form (Bühlmann and Gisler 2005, theorems 9.8 and 10.3)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.credibility.common.arguments import group_columns
from glmcred.credibility.common.panel import read_panel
from glmcred.credibility.linear import quasi_likelihood as search
from glmcred.credibility.linear.credibility_formula import Collective, has_full_rank
from glmcred.credibility.linear.given_parameters import Entries
from glmcred.credibility.linear.kalman import GroupBlock, System, TimeSeries, arrange, likelihood, run_filter
from glmcred.credibility.linear.periods import predictions, read_series
from glmcred.credibility.linear.results import Regressors, VectorEstimates, crossed
from glmcred.errors import ModelError, as_number, quoted
from glmcred.tariff.prior import Prior


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateSpace(VectorEstimates):
    """The result of `state_space`. A new group gets the collective, moved forward to `next_period`.

    Attributes
    ----------
    table : DataFrame
        By group and entry of the state: `estimate` and `mse` for the next period.
    collective : Series
        The mean of the first period's state.
    between_variance : DataFrame
        The covariance matrix of the first period's state.
    within_variance : float
        The variance of a ratio at a weight of 1.
    transition, drift, movement_variance
        Those of the move to the next period.
    next_period : int
        The period that the estimates are for.
    log_likelihood : float
        As for `Evolutionary`.
    """

    within_variance: float
    transition: pd.DataFrame
    drift: "pd.Series[float]"
    movement_variance: pd.DataFrame
    next_period: int
    log_likelihood: float
    _periods: pd.Index
    _history: Mapping[str, Floats]

    _title: ClassVar[str] = "State-space credibility"

    @cached_property
    def history(self) -> pd.DataFrame:
        """By group and past period: the state as predicted from the periods before."""
        columns = {name: values.ravel() for name, values in self._history.items()}
        return pd.DataFrame(columns, index=crossed(self._groups, self._periods, self.collective.index), copy=True)

    def _facts(self) -> dict[str, object]:
        return {
            f"Estimates for '{self._periods.name}'": str(self.next_period),
            "Within variance": self.within_variance,
            "Log-likelihood": self.log_likelihood,
        }

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        moves = pd.concat([self.transition, self.drift.rename("(drift)")], axis=1)
        return {"Transition": moves, "Movement variance": self.movement_variance}


def state_space(
    data: Any,
    *,
    group: str | Sequence[str],
    period: str,
    regressors: str | Sequence[str] = (),
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    prior: Prior | None = None,
    power: float = 1.0,
    intercept: bool = True,
    hidden: str | Sequence[str] = (),
    transition: Any = None,
    drift: Any = 0,
    collective: Any = None,
    within_variance: float | None = None,
    between_variance: Any = None,
    movement_variance: Any = None,
) -> StateSpace:
    """Each group's regression coefficients for the period after the last, when they move from period to period.

    The state is the intercept, the regressors' coefficients and the hidden entries, in that order; vectors and matrices
    may also be labelled with those names. A covariance matrix is given whole, or as its diagonal with None for each
    variance to estimate. `transition`, `drift` and `movement_variance` may each be a function of the period that the
    move leaves.

    Parameters
    ----------
    data : DataFrame
        A pandas, Polars or Arrow frame, with one row for each observation.
    group
        As in `buhlmann_straub`.
    period : str
        The column of periods: whole numbers that rise by 1, such as years.
    regressors : str or list of str
        Numeric columns, used as they are. A group may have several rows in a period with different regressors.
    response, ratio, exposure, prior, power
        As in `buhlmann_straub`.
    intercept : bool
        Whether the state starts with an intercept.
    hidden : str or list of str
        Names for further entries of the state, such as lags or a trend, which act only through `transition`.
    transition : matrix, optional
        What multiplies the state in each period, or its diagonal. By default the state stays. An entry of None is
        estimated.
    drift : vector
        What the state gains in each period.
    collective : vector, optional
        The mean of the first period's state. By default it is estimated.
    within_variance : float, optional
        By default it is estimated.
    between_variance, movement_variance : matrix, optional
        The covariance matrices of the first period's state and of one step. By default their diagonals are estimated.

    Returns
    -------
    StateSpace
        Each group's state in the next period, and the structural parameters.

    Notes
    -----
    The parameters are estimated as in `evolutionary`, for this model:

        ratio      = intercept + regressors . coefficients + noise of variance within_variance / weight
        next state = transition @ state + drift + a random step of covariance movement_variance

    So `hidden="trend"` with `transition=[[1, 1], [0, 0.9]]` gives each group a damped trend. Estimated variances are
    those of independent coefficients, so measure a regressor from a meaningful origin: years since the first, not
    calendar years.

    Examples
    --------
    >>> import glmcred as gc
    >>> states = gc.credibility.textbook("hachemeister")
    >>> columns = {"ratio": "average_claim", "exposure": "claims"}
    >>> variances = {"between_variance": [None, 0], "movement_variance": [None, 0]}
    >>> lines = gc.credibility.state_space(
    ...     states, group="state", period="quarter", regressors="quarter", **columns, **variances
    ... )
    >>> lines.collective.round().to_dict()
    {'intercept': 1464.0, 'quarter': 34.0}
    """
    columns = group_columns("group", group)
    design = Regressors.of(regressors, intercept)
    none = isinstance(hidden, list | tuple) and not hidden
    names = group_columns("hidden", [*design.names, *(() if none else group_columns("hidden", hidden))])
    entries = Entries(pd.Index(names, name="coefficient"))
    design = replace(design, basis=np.eye(len(design.names), len(names)))
    also = [period, *design.columns]
    panel = read_panel(
        data, columns, response=response, ratio=ratio, exposure=exposure, prior=prior, power=power, also=also
    )
    series, periods = read_series(panel, period, design.matrix(panel.frame))
    past = periods[:-1]
    groups = panel.groups.size
    transition = np.eye(len(names)) if transition is None else transition
    model = _Model(
        entries,
        collective=Collective.of(entries.vector("collective", collective)),
        within_variance=None if within_variance is None else as_number("within_variance", within_variance, above=0),
        between_variance=entries.covariance("between_variance", between_variance),
        transition=_by_period(entries.matrix, "transition", transition, past),
        drift=_by_period(lambda *given: entries.vector(*given, may_estimate=False), "drift", drift, past),
        movement_variance=_by_period(entries.covariance, "movement_variance", movement_variance, past),
    )

    blocks = arrange(series, groups, len(past))
    unknowns = model.unknowns(series, groups)
    model = model.centred({each.name: each.value(each.starts[0]) for each in unknowns}, blocks)
    system = model.system(search.estimate_parameters(model.system, unknowns, series, blocks))
    fitted = likelihood(system, blocks)
    predicted = predictions(system, blocks, fitted, np.eye(len(names)))
    shared = np.append(1.0, fitted.shared.collective)
    *_, (new_state, _) = run_filter(system, GroupBlock(1, [[] for _ in past]))
    return StateSpace(
        collective=entries.series(system.start @ shared),
        within_variance=system.within_variance,
        between_variance=entries.frame(system.start_variance),
        transition=entries.frame(system.transition[-1]),
        drift=entries.series(system.drift[-1]),
        movement_variance=entries.frame(system.movement_variance[-1]),
        next_period=int(periods[-1]),
        log_likelihood=fitted.log_likelihood,
        _periods=past,
        _history={"estimate": predicted.estimate[:, :-1], "mse": predicted.mse[:, :-1]},
        _groups=panel.groups.without_rows(),
        _shown={"estimate": predicted.estimate[:, -1], "mse": predicted.mse[:, -1]},
        _mse=predicted.last_mse,
        _new_vector=new_state.mean[..., 0] @ shared,
        _design=design,
        _prior=prior,
        _never_negative=bool((panel.response >= 0).all()),
    )


def _by_period(read: Callable[[str, Any], Floats], argument: str, value: Any, periods: pd.Index) -> Floats:
    if callable(value):
        return np.array([read(argument, value(period)) for period in periods.tolist()])
    return np.array([read(argument, value)] * len(periods))


class _Model(NamedTuple):
    """The given parameters, with NaN for what is to be estimated. The shared effects are the first state's mean."""

    entries: Entries
    collective: Collective
    within_variance: float | None
    between_variance: Floats
    transition: Floats
    drift: Floats
    movement_variance: Floats

    def unknown_entries(self, argument: str) -> dict[str, tuple[int, int]]:
        """The place of each unknown entry of a matrix, by its name."""
        names = self.entries.names
        unknown = np.isnan(getattr(self, argument)).reshape(-1, len(names), len(names)).any(axis=0)
        return {f"{argument}[{names[row]!r}, {names[column]!r}]": (row, column) for row, column in np.argwhere(unknown)}

    def unknowns(self, series: TimeSeries, groups: int) -> list[search.Unknown]:
        within = self.within_variance or search.rough_within_variance(series, groups)
        size = np.mean(series.design**2, axis=1)
        noise = search.typical_noise(series, within) / np.where(size > 0, size, 1.0)
        variances = {**self.unknown_entries("between_variance"), **self.unknown_entries("movement_variance")}
        unknowns = [search.unknown_within_variance(within)] if self.within_variance is None else []
        unknowns.extend(search.unknown_variance(name, noise[row]) for name, (row, _) in variances.items())
        unknowns.extend(search.unknown_coefficient(name) for name in self.unknown_entries("transition"))
        return unknowns

    def system(self, found: Mapping[str, float]) -> System:
        def filled(argument: str) -> Floats:
            given = getattr(self, argument)
            values = np.zeros_like(self.between_variance)
            for name, place in self.unknown_entries(argument).items():
                values[place] = found[name]
            return np.where(np.isnan(given), values, given)

        known, free = self.collective
        effects = free.shape[1]
        return System(
            start=np.column_stack([known, free]),
            start_variance=filled("between_variance"),
            transition=filled("transition"),
            drift=self.drift,
            movement_variance=filled("movement_variance"),
            within_variance=self.within_variance or found["within_variance"],
            direct=np.zeros((len(self.transition) + 1, 1 + effects)),
            shared_mean=Collective(np.zeros(effects), np.eye(effects)),
            shared_variance=np.zeros((effects, effects)),
        )

    def centred(self, guess: Mapping[str, float], blocks: Sequence[GroupBlock]) -> "_Model":
        """The model with its collective measured from a first estimate, so that the likelihood's sums do not cancel."""
        known, free = self.collective
        try:
            with np.errstate(over="raise", invalid="raise"):
                shared = likelihood(self.system(guess), blocks).shared
        except FloatingPointError:
            raise ModelError("Under this transition= the state grows beyond any number. Check its entries.") from None
        except np.linalg.LinAlgError:
            shared = None
        if shared is None or not has_full_rank(shared.collective_precision):
            raise ModelError(
                f"The data cannot settle the collective of {quoted(self.entries.names[free.argmax(axis=0)])}: one "
                "has no effect on the observations, or the same as others. Give it in collective=, or remove it."
            )
        return self._replace(collective=Collective(known + free @ shared.collective, free))
