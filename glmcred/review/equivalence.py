"""Bühlmann-Straub and the conjugate HGLM, side by side (Nelder and Verrall 1997; Ohlsson 2008)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide
from glmcred.credibility.buhlmann_straub import BuhlmannStraub, buhlmann_straub
from glmcred.credibility.common.results import kappa_note
from glmcred.display import Summary, summarise
from glmcred.errors import DataError, ModelError, warn
from glmcred.glm.distributions.families import BINOMIAL, POISSON, FamilyChoice, NegativeBinomial, Tweedie, family_of
from glmcred.glm.distributions.links import LOG
from glmcred.glm.model import GLM
from glmcred.glm.result import Fit
from glmcred.glm.results.random_tables import FittedEffect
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
        closed, solved = (self.table[prefix + side].to_numpy() for side in _SIDES)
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
    law = model._family.name if model._family in (POISSON, BINOMIAL) else None

    def closed_form(**given: Any) -> BuhlmannStraub:
        columns: dict[str, Any] = {"group": group, "response": response, "ratio": ratio, "exposure": exposure}
        return buhlmann_straub(data, **columns, prior=prior, power=model._family.power, **given)

    try:
        own: tuple[Fit, BuhlmannStraub] | None = model.fit(data), closed_form(within_variance=law)
    except ModelError as error:
        if kappa is None:
            raise
        warn(f"The two are compared at the given kappa only, since the variances cannot be estimated. {error}")
        own = None
    if kappa is None and own is not None and (kappa := own[1].kappa) == 0:
        raise DataError(f"The ratios do not vary within any group of '{group}', so kappa comes out at 0. Give kappa=.")

    # At a given kappa the estimates do not depend on the within variance.
    closed = closed_form(kappa=kappa, within_variance=1.0)
    hglm_kappa = float(kappa or 0) * _weight_per_unit(model, closed.collective)
    fit = replace(model, terms=[RandomEffect(group, kappa=hglm_kappa)]).fit(data)
    table = closed.table[["weight", "observed", "credibility"]].assign(
        buhlmann_straub=closed.table["estimate"],
        hglm=_estimates(fit, group),
        own_buhlmann_straub=own[1].table["estimate"] if own else np.nan,
        own_hglm=_estimates(own[0], group) if own else np.nan,
    )
    return Equivalence(
        table=table,
        parameters=pd.DataFrame(_own_parameters(*own) if own else np.nan, index=_SIDES, columns=_PARAMETERS),
        kappa=closed.kappa,
        hglm_kappa=hglm_kappa,
        _title=f"Bühlmann-Straub by '{group}' beside the {headline(fit)}",
        _units=(closed._unit, kappa_unit(fit)),
    )


def _check(group: object, family: FamilyChoice, prior: Prior | None) -> None:
    if not isinstance(group, str):
        raise ModelError(f"group= takes the name of one column, not {group!r}. Join several into one first.")
    if isinstance(family, NegativeBinomial):
        raise ModelError('The negative binomial has no conjugate effect. Use family="poisson".')
    if isinstance(family, Tweedie) and family.power is None:
        raise ModelError("Both sides need the same power. Give it, as in Tweedie(1.5), or pass a fit's family.")
    if family_of(family) is BINOMIAL and prior is not None:
        raise ModelError(
            "With a prior the binomial HGLM multiplies the odds and Bühlmann-Straub the probability, so they are not "
            'equivalent. Leave the prior out, or use family="poisson" for rare events.'
        )


def _weight_per_unit(model: GLM, collective: float) -> float:
    """The HGLM's weight for one unit of Bühlmann-Straub's."""
    return float(collective ** (2 - model._family.power)) if model._link is LOG else 1.0


def _estimates(fit: Fit, group: str) -> Floats:
    effect = fit._fitted[group]
    assert isinstance(effect, FittedEffect)
    return np.asarray(fit.model._link.rate(fit._base + effect.shift))


def _own_parameters(fit: Fit, closed: BuhlmannStraub) -> Floats:
    collective = float(fit.model._link.rate(fit._base))
    variance, kappa = fit.variance_table[["variance", "kappa"]].iloc[0]
    between = variance * collective**2 if fit.model._link is LOG else variance
    in_units = [collective, between, kappa / _weight_per_unit(fit.model, collective)]
    return np.array([[closed.collective, closed.between_variance, closed.kappa], in_units])
