"""Limited fluctuation credibility for a portfolio (Ng 2019, section 3.3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from glmcred.arrays import sum_by
from glmcred.credibility.common.arguments import group_columns
from glmcred.credibility.common.panel import GroupSums, read_panel
from glmcred.credibility.common.poisson_check import sign_of_amounts
from glmcred.credibility.common.results import GroupRates, LevelEstimates, kappa_note
from glmcred.credibility.common.structural_parameters import warn_if_single_group
from glmcred.credibility.full_credibility import partial_credibility
from glmcred.data.columns import numbers, refuse_rows
from glmcred.display import Summary, readable, summarise
from glmcred.errors import as_number, warn
from glmcred.tariff.prior import Prior


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LimitedFluctuation(GroupRates):
    """The result of `limited_fluctuation`.

    Attributes
    ----------
    table : DataFrame
        By group: `weight`, which is the summed volume, `observed`, `credibility` and `estimate`.
    collective : float
        The manual rate.
    standard, kappa : float or None
        Whichever was given.
    """

    collective: float
    standard: float | None
    kappa: float | None
    _volume: str

    _title: ClassVar[str] = "Limited fluctuation credibility"

    def summary(self) -> Summary:
        """The structural parameters and the groups' estimates, as text that a notebook shows as tables."""
        if self.kappa is None:
            facts = {"Rule": "square root", "Standard": self.standard}
            note = f"The standard is the weight that earns full credibility. Its unit: '{self._volume}'."
        else:
            facts = {"Rule": "Whitney", "Kappa": self.kappa}
            note = kappa_note(f"'{self._volume}'")
        return summarise(self._heading, {"Collective": self.collective, **facts}, {"Groups": self.table}, [note])

    def _steps(self) -> tuple[str, ...]:
        rule = "Square-root rule with a standard" if self.kappa is None else "Whitney's rule with a kappa"
        return (f"{rule} of {readable(self.kappa or self.standard, 6)} in '{self._volume}'.",)


def limited_fluctuation(
    data: Any,
    *,
    group: str | Sequence[str],
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    prior: Prior | None = None,
    volume: str,
    standard: float | None = None,
    kappa: float | None = None,
    collective: float | None = None,
) -> LimitedFluctuation:
    """Each group's observed ratio, blended with a manual rate by the square-root rule or by Whitney's.

    Parameters
    ----------
    data : DataFrame
        A pandas, Polars or Arrow frame, with one row for each observation.
    group, response, ratio, exposure, prior
        As in `buhlmann_straub`.
    volume : str
        The column whose sum is held against the standard, in the standard's unit. With observed claims, a group without
        claims gets no credibility; a column of expected claims avoids that.
    standard : float, optional
        For the square-root rule, the volume that earns full credibility.
    kappa : float, optional
        For Whitney's rule, the volume that earns a credibility of one half.
    collective : float, optional
        The manual rate; by default the portfolio's own ratio. With `prior`, give 1 to blend with the prior rates as
        they are.

    Returns
    -------
    LimitedFluctuation
        The estimates, which need not add up to the portfolio's claims.

    Examples
    --------
    >>> import glmcred as gc
    >>> import pandas as pd
    >>> schemes = pd.DataFrame({"scheme": ["a", "b"], "claims": [250, 1400], "years": [2500, 7000]})
    >>> columns = {"group": "scheme", "response": "claims", "exposure": "years", "volume": "claims"}
    >>> result = gc.credibility.limited_fluctuation(schemes, **columns, standard=1000, collective=0.14)
    >>> result.table["estimate"].round(3).tolist()
    [0.12, 0.2]
    """
    groups = group_columns("group", group)
    panel = read_panel(data, groups, response=response, ratio=ratio, exposure=exposure, prior=prior, also=[volume])
    volumes = numbers(panel.frame, volume)
    refuse_rows(panel.frame, volumes < 0, f"a negative volume in '{volume}'", "Correct or remove them.")
    fault = f"a volume in '{volume}' but no exposure in '{exposure}'"
    refuse_rows(panel.frame, (volumes > 0) & (panel.exposure == 0), fault, "Correct their exposure or remove them.")
    sums = panel.sums()
    weight = sum_by(panel.groups.codes, volumes, panel.groups.size)
    credibility = partial_credibility(weight, standard=standard, kappa=kappa)
    if volume == response and credibility[weight > 0].min(initial=1) > 0.5:
        _warn_if_amounts(sums, volume)
    if collective is None:
        warn_if_single_group(sums)
        manual = float(np.average(sums.observed, weights=sums.weight))
    else:
        manual = as_number("collective", collective)
    estimate = credibility * sums.observed + (1 - credibility) * manual
    # The method has no model of the groups' differences, and so no mean squared error.
    observed = np.where(sums.weight > 0, sums.observed, np.nan)
    shown = {"weight": weight, "observed": observed, "credibility": credibility, "estimate": estimate}
    return LimitedFluctuation(
        _levels=(LevelEstimates(sums.groups, estimate, shown, {"exposure": sums.exposure, "response": sums.response}),),
        _new_rate=manual,
        _prior=prior,
        _volume=volume,
        collective=manual,
        standard=standard,
        kappa=kappa,
    )


def _warn_if_amounts(sums: GroupSums, volume: str) -> None:
    sign = sign_of_amounts(sums, of_totals=True)
    if sign:
        warn(
            f"The volume '{volume}' looks like amounts, not counts of claims: {sign}. Against a standard in claims, "
            "amounts earn far too much credibility.",
            "Give the number of claims as volume=, unless the standard is money.",
            kind="amounts as counts",
            column=volume,
        )
