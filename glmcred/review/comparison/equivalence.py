"""Bühlmann-Straub and the conjugate HGLM, side by side (Nelder and Verrall 1997; Ohlsson 2008)."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide
from glmcred.credibility.buhlmann_straub import BuhlmannStraub, buhlmann_straub, weight_unit_of
from glmcred.credibility.common.arguments import option
from glmcred.credibility.common.results import kappa_note
from glmcred.display import Summary, summarise
from glmcred.errors import DataError, ModelError, warn
from glmcred.glm.details import FitDetails, model_details
from glmcred.glm.distributions.families import BINOMIAL, POISSON, FamilyChoice, NegativeBinomial, Tweedie, family_of
from glmcred.glm.distributions.links import LOG
from glmcred.glm.model import GLM
from glmcred.glm.result import Fit
from glmcred.glm.results.summary import headline, kappa_unit
from glmcred.glm.terms import RandomEffect
from glmcred.tariff.prior import Prior

_SIDES = pd.Index(["buhlmann_straub", "hglm"], name="method")
_PARAMETERS = ["collective", "between_variance", "kappa"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equivalence:
    """Bühlmann-Straub beside the HGLM, from `equivalence`. With a prior, all figures are factors on the prior rate.

    Attributes
    ----------
    table : pandas.DataFrame
        By group: `weight`, `observed` and `credibility`; `buhlmann_straub` and `hglm` at the common kappa; and
        `own_buhlmann_straub` and `own_hglm` with each side's own variances.
    parameters : pandas.DataFrame
        Each side's own `collective`, `between_variance` and `kappa`, all in Bühlmann-Straub's units.
    kappa : float
        The common kappa, in Bühlmann-Straub's unit.
    hglm_kappa : float
        The same in the unit of `RandomEffect`.
    """

    table: pd.DataFrame
    parameters: pd.DataFrame
    kappa: float
    hglm_kappa: float
    _title: str
    _units: tuple[str, str]

    def summary(self) -> Summary:
        """The tables, and the largest relative differences between the two sides."""
        facts = {
            "Common kappa": self.kappa,
            "The same in the HGLM's unit": self.hglm_kappa,
            "Largest relative difference at that kappa": self._difference(""),
            "The same with each side's own variances": self._difference("own_"),
        }
        tables = {"Groups": self.table, "Each side's own estimates, in Bühlmann-Straub's units": self.parameters}
        return summarise(self._title, facts, tables, [f"{kappa_note(self._units[0])} The HGLM's: {self._units[1]}."])

    def _difference(self, prefix: str) -> float:
        """The largest relative difference between the two sides' columns that start with `prefix`."""
        closed = self.table[f"{prefix}buhlmann_straub"].to_numpy()
        solved = self.table[f"{prefix}hglm"].to_numpy()
        return float(divide(abs(closed - solved), np.maximum(abs(closed), abs(solved)), 0.0).max())

    def __repr__(self) -> str:
        return f"<{self._title}>"


def equivalence(
    data: Any,
    *,
    group: str,
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    prior: Prior | None = None,
    family: FamilyChoice = "normal",
    kappa: float | None = None,
) -> Equivalence:
    """Rate each group by Bühlmann-Straub's closed form, and by the HGLM with a conjugate random effect.

    At one kappa the two are equal, and with each side's own variances they are close.

    Parameters
    ----------
    data : data frame
        A row for each group and period.
    group : str
        The column of the groups.
    response, ratio, exposure : str, optional
        As for `credibility.buhlmann_straub`.
    prior : str, Tariff, Fit or function, optional
        A priori rates, which make this a priori differentiated credibility. The HGLM then takes the log link.
    family : str or Tweedie, default "normal"
        The HGLM's family, which gives Bühlmann-Straub its power.
    kappa : float, optional
        The common kappa, in Bühlmann-Straub's unit; by default that model's estimate.

    Returns
    -------
    Equivalence

    Examples
    --------
    >>> import glmcred as gc
    >>> history = gc.credibility.textbook("hachemeister")
    >>> both = gc.review.equivalence(history, group="state", ratio="average_claim", exposure="claims")
    >>> both.table[["buhlmann_straub", "hglm"]].iloc[0].round(2).tolist()
    [2055.17, 2055.17]
    """
    _check(group, family, prior)
    # A prior multiplies, which the normal family's identity link would not do.
    link = None if prior is None else "log"
    terms = [RandomEffect(group)]
    model = GLM(family, response=response, ratio=ratio, exposure=exposure, terms=terms, link=link, prior=prior)
    in_use = model_details(model).family

    def closed_form(**given: Any) -> BuhlmannStraub:
        columns: dict[str, Any] = {"group": group, "response": response, "ratio": ratio, "exposure": exposure}
        return buhlmann_straub(data, **columns, prior=prior, power=in_use.power, **given)

    own = None
    try:
        within_variance = in_use.name if in_use in (POISSON, BINOMIAL) else None
        own = _OwnVariances(model.fit(data), closed_form(within_variance=within_variance))
    except ModelError as error:
        if kappa is None:
            raise
        warn(
            f"The two are compared at the given kappa only, since the variances cannot be estimated. {error}",
            kind="variances not estimable",
            column=group,
        )
    if kappa is None:
        assert own is not None
        kappa = _estimated_kappa(own.closed, group)

    # At a given kappa the estimates do not depend on the within variance.
    closed = closed_form(kappa=kappa, within_variance=1.0)
    hglm_kappa = float(kappa) * _weight_per_unit(model, closed.collective)
    fit = replace(model, terms=[RandomEffect(group, kappa=hglm_kappa)]).fit(data)
    table = closed.table[["weight", "observed", "credibility"]].assign(
        buhlmann_straub=closed.table["estimate"],
        hglm=FitDetails(fit).level_rates(group),
        own_buhlmann_straub=own.closed.table["estimate"] if own else np.nan,
        own_hglm=FitDetails(own.fit).level_rates(group) if own else np.nan,
    )
    return Equivalence(
        table=table,
        parameters=pd.DataFrame(_parameters(own) if own else np.nan, index=_SIDES, columns=_PARAMETERS),
        kappa=closed.kappa,
        hglm_kappa=hglm_kappa,
        _title=f"Bühlmann-Straub by '{group}' beside the {headline(fit)}",
        _units=(weight_unit_of(closed), kappa_unit(fit)),
    )


class _OwnVariances(NamedTuple):
    """Both sides, each with the variances that it estimates itself."""

    fit: Fit
    closed: BuhlmannStraub


def _check(group: object, family: FamilyChoice, prior: Prior | None) -> None:
    if not isinstance(group, str):
        raise ModelError(f"{option('group')} takes the name of one column, not {group!r}. Join several into one first.")
    if isinstance(family, NegativeBinomial):
        raise ModelError("The negative binomial has no conjugate effect.", f"Use {option('family', 'poisson')}.")
    if isinstance(family, Tweedie) and family.power is None:
        raise ModelError("Both sides need the same power.", "Give it, as in Tweedie(1.5), or pass a fit's family.")
    if family_of(family) is BINOMIAL and prior is not None:
        raise ModelError(
            "With a prior the binomial HGLM multiplies the odds and Bühlmann-Straub the probability, so they are not "
            "equivalent.",
            f"Leave the prior out, or use {option('family', 'poisson')} for rare events.",
        )


def _estimated_kappa(closed: BuhlmannStraub, group: str) -> float:
    if closed.kappa == 0:
        raise DataError(
            f"The ratios do not vary within any group of '{group}', so kappa comes out at 0.",
            f"Give {option('kappa')}.",
            kind="no within variance",
            column=group,
        )
    return closed.kappa


def _weight_per_unit(model: GLM, collective: float) -> float:
    """The HGLM's weight for one unit of Bühlmann-Straub's: collective ** (2 - power) under the log link."""
    details = model_details(model)
    return float(collective ** (2 - details.family.power)) if details.link is LOG else 1.0


def _parameters(own: _OwnVariances) -> Floats:
    """A row for each side, in Bühlmann-Straub's units. Under the log link the HGLM's variance is a relative one."""
    details = FitDetails(own.fit)
    collective = details.base_rate
    variance, kappa = own.fit.variance_table[["variance", "kappa"]].iloc[0]
    between = variance * collective**2 if details.link is LOG else variance
    of_hglm = [collective, between, kappa / _weight_per_unit(own.fit.model, collective)]
    return np.array([[own.closed.collective, own.closed.between_variance, own.closed.kappa], of_hglm])
