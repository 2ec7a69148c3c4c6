"""The Bühlmann-Straub model, in closed form (Bühlmann and Gisler 2005, chapter 4)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from glmcred.credibility.common.arguments import group_columns
from glmcred.credibility.common.panel import GroupSums, read_panel, weight_unit, with_single_claims
from glmcred.credibility.common.results import GroupEstimates, GroupRates, LevelEstimates, estimate_columns, kappa_note
from glmcred.credibility.common.structural_parameters import Assumptions, estimate_structure
from glmcred.credibility.common.variances import StructuralVariances, shrink, squares_between
from glmcred.credibility.experience.engine import group_sums
from glmcred.data.columns import require_one_response
from glmcred.data.engine import engine_of
from glmcred.display import Summary, readable, summarise
from glmcred.errors import ModelError, as_number
from glmcred.tariff.prior import Prior


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OneLevelEstimates(GroupEstimates):
    """With a prior, the estimates and the structural parameters are those of the ratio to the prior rate."""

    collective: float
    within_variance: float
    between_variance: float
    raw_between_variance: float
    """The estimate before a negative one is set to 0."""
    kappa: float
    _unit: str

    def summary(self) -> Summary:
        """The structural parameters and the groups' estimates, as text that a notebook shows as tables."""
        return summarise(self._heading, self._facts(), {"Groups": self.table}, [kappa_note(self._unit)])

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {
            "Collective" if self._prior is None else "Collective, as a factor on the prior": self.collective,
            "Within variance": self.within_variance,
            "Between variance": self.between_variance,
        }
        if self.raw_between_variance < 0:
            facts["Between variance as estimated"] = self.raw_between_variance
        return {**facts, "Kappa": self.kappa}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BuhlmannStraub(OneLevelEstimates, GroupRates):
    """The result of `buhlmann_straub`.

    Attributes
    ----------
    table : DataFrame
        By group: `weight`, `observed` (missing without weight), `credibility`, `estimate` and its mean squared error
        `mse`.
    collective, within_variance, between_variance : float
        The structural parameters. With a prior, they and the estimates are those of the ratio to the prior rate.
    raw_between_variance : float
        The estimate before a negative one is set to 0.
    kappa : float
        The weight that earns a credibility of one half.
    """

    _title: ClassVar[str] = "Bühlmann-Straub credibility"


def buhlmann_straub(
    data: Any,
    *,
    group: str | Sequence[str],
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    prior: Prior | None = None,
    power: float = 1.0,
    collective: float | None = None,
    within_variance: float | str | None = None,
    between_variance: float | str = "unbiased",
    kappa: float | None = None,
    claim_sd: str | None = None,
    claim_cv: float | None = None,
) -> BuhlmannStraub:
    """Each group's rate, as a credibility-weighted mean of its own experience and the collective's.

    The model is that of Bühlmann and Gisler (2005), chapter 4. With a GLM's rates as `prior`, it is a priori
    differentiated credibility.

    Parameters
    ----------
    data : DataFrame
        A pandas, Polars or Arrow frame, a DuckDB relation or a Spark DataFrame. Each row is one observation: a period,
        a contract or a claim. Groups may differ in their number of rows.
    group : str or list of str
        The column that names the group, or several that do so together.
    response : str, optional
        The column of totals, such as claims. Give this or `ratio`.
    ratio : str, optional
        The column of totals that are already divided by the exposure.
    exposure : str, optional
        The column of volumes. Without it each row weighs 1, which is Bühlmann's model. A row of exposure 0 is no
        observation.
    prior : str, Fit, Tariff or callable, optional
        A priori rates per unit of exposure: a column, a result, a tariff, or a function from the frame to rates. The
        model is then that of the ratio to the prior rate. A tariff's margins, fees and limits are left out of that
        ratio, and come on top of the result's rates.
    power : float
        With a prior, a row's variance follows its prior rate to this power: 1 for frequency, 2 for severity.
    collective : float, optional
        The collective's mean, if it is known. By default it is estimated.
    within_variance : float or {"poisson", "binomial", "exponential"}, optional
        A number, or the distribution that implies it. By default it is estimated from the rows of each group.
    between_variance : float or {"unbiased", "iterative"}
        A number, or its estimator. The iterative one is Bichsel and Straub's.
    kappa : float, optional
        In place of `between_variance`, the weight that earns a credibility of one half.
    claim_sd : str, optional
        For mean claim sizes with the number of claims as exposure, the column of each row's standard deviation of
        claims, with divisor n - 1. It gives the within variance, and may be missing for fewer than two claims.
    claim_cv : float, optional
        In place of `claim_sd`, the coefficient of variation of all single claims.

    Returns
    -------
    BuhlmannStraub
        The estimates and the structural parameters.

    Notes
    -----
    A known `collective` gives up the balance. The spread is then measured about it, the mean squared error is `between
    * (1 - Z)`, and one group is enough. If each group's rows are all equal and the variances are estimated, it gets
    full credibility, with a warning. `tariff()` refuses an estimate of 0 or below.

    A distribution ties the within variance to the other parameters (section 4.10):

    - "poisson", for claims in `exposure` years: `collective`. With a prior, the power is 1. A warning comes if a
      group's rows scatter over three times as much as Poisson counts, or if the totals look like amounts.
    - "binomial", for events in `exposure` trials: `collective * (1 - collective) - between`. It takes no prior.
    - "exponential", for the sum of `exposure` claims: `collective ** 2 + between`. With a prior, the power is 2.

    Examples
    --------
    >>> import glmcred as gc
    >>> states = gc.credibility.textbook("hachemeister")
    >>> columns = {"ratio": "average_claim", "exposure": "claims"}
    >>> result = gc.credibility.buhlmann_straub(states, group="state", **columns)
    >>> result.table["estimate"].round().tolist()
    [2055.0, 1524.0, 1793.0, 1443.0, 1603.0]
    """
    given = Assumptions(collective, within_variance, between_variance, kappa, of_totals=response is not None)
    if sum(source is not None for source in (within_variance, claim_sd, claim_cv)) > 1:
        raise ModelError("Give only one of within_variance=, claim_sd= and claim_cv=: each fixes the within variance.")
    if exposure is None and claim_sd is not None:
        raise ModelError("claim_sd= needs exposure=, the column that holds each row's number of claims.")
    columns = group_columns("group", group)
    column = require_one_response(response, ratio)
    if engine_of(data):
        sums = group_sums(data, columns, response, ratio, exposure, prior, power, given, claim_sd)
    else:
        panel = read_panel(
            data, columns, response=response, ratio=ratio, exposure=exposure, prior=prior, power=power, also=[claim_sd]
        )
        given.check_panel(panel, column, power)
        sums = panel.sums() if claim_sd is None else with_single_claims(panel.sums(), panel, claim_sd, power)
    if claim_cv is not None:
        if prior is not None and power != 2:
            raise ModelError(f"With a prior, claim_cv= needs power=2, not {power:g}.")
        given = replace(given, within_variance=_within_from_cv(sums, given, as_number("claim_cv", claim_cv, above=0)))
    return from_sums(sums, given, prior, weight_unit(column, exposure, prior, power))


def from_sums(sums: GroupSums, given: Assumptions, prior: Prior | None, unit: str) -> BuhlmannStraub:
    structure = estimate_structure(sums, given)
    collective, credibility, estimate, mse = shrink(sums.observed, sums.weight, structure, given.collective)
    shown = estimate_columns(sums.weight, sums.observed, credibility, estimate, mse)
    level = LevelEstimates(sums.groups, estimate, shown, {"exposure": sums.exposure, "response": sums.response})
    return BuhlmannStraub(
        **structural_parameters(structure, collective),
        _levels=(level,),
        _new_rate=float(collective),
        _prior=prior,
        _unit=unit,
    )


def weight_unit_of(result: OneLevelEstimates) -> str:
    """What a result's weights, and so its kappa, are measured in."""
    return result._unit


def structural_parameters(structure: StructuralVariances, collective: float) -> dict[str, Any]:
    return {**structure._asdict(), "collective": float(collective)}


def _within_from_cv(sums: GroupSums, given: Assumptions, claim_cv: float) -> float:
    """The variance of all claims, less the part that lies between the groups (eq. 4.33 and 4.37)."""
    claims = float(sums.weight.sum())
    groups = np.count_nonzero(sums.weight)
    mean = float(sums.weight @ sums.observed) / claims if given.collective is None else given.collective
    overall = (claim_cv * mean) ** 2
    if given.kappa is not None:
        return overall / (1 + 1 / given.kappa)
    if not isinstance(given.between_variance, str):
        within = overall - given.between_variance
    elif claims <= groups:
        raise ModelError("claim_cv= needs more claims than groups. Give each row's number of claims as exposure=.")
    else:
        within = ((claims - 1) * overall - float(squares_between(sums.observed, sums.weight).squares[0])) / (
            claims - groups
        )
    if within <= 0:
        raise ModelError(
            f"claim_cv={readable(claim_cv)} is too small: the differences between the groups alone exceed it. "
            "It is the standard deviation of all single claims over their mean."
        )
    return within
