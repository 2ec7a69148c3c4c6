"""A cross-validated fused lasso that proposes which terms to drop, and which bands or levels to merge."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.data.columns import as_frame
from glmcred.display import Summary, summarise
from glmcred.errors import DataError, ModelError, counted, quoted, suggestion
from glmcred.findings import setting
from glmcred.glm.design.log_exposure import with_exposure
from glmcred.glm.design.preparation import Preparation, prepare
from glmcred.glm.details import model_details, sample_of
from glmcred.glm.distributions.families import NegativeBinomial
from glmcred.glm.model import GLM
from glmcred.glm.result import Fit
from glmcred.glm.solver.rows.cells import Cells
from glmcred.glm.solver.rows.parts import InMemory
from glmcred.glm.terms import Term
from glmcred.glm.terms.combining import named_terms, needed_by, traits_of
from glmcred.selection.fused_lasso import FusedLasso, require_glum
from glmcred.selection.proposals import Proposal, proposal_for
from glmcred.selection.refitting import quietly
from glmcred.selection.splits import Split, column_names, split
from glmcred.tariff.prior import prior_columns

_FOLD = "\0fold"
_PENALTIES = 30
_LOWEST_PENALTY = 2.0
"""A step on its own survives a penalty below its Wald statistic, and below 2 it would raise the AIC."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection:
    """The terms that `select_terms` proposes.

    Attributes
    ----------
    terms : tuple of terms
        For an ordinary fit: ``dataclasses.replace(model, terms=selection.terms).fit(data)``.
    table : pandas.DataFrame
        By term of the model: the `proposal` (keep, merge or drop) and its `detail`.
    path : pandas.DataFrame
        By penalty: the `terms` and `steps` left, the held-out `excess_deviance` over the best, and its `std_error`.
    penalty : float
        The one chosen. A step on its own survives a penalty below its Wald statistic.
    """

    terms: tuple[Term, ...]
    table: pd.DataFrame
    path: pd.DataFrame
    penalty: float
    _scheme: str

    def summary(self) -> Summary:
        """The proposals in words."""
        proposals = self.table["proposal"]
        facts: dict[str, object] = {
            "Terms dropped": int((proposals == "drop").sum()),
            "Terms with merged levels": int((proposals == "merge").sum()),
            "Terms kept as they are": int((proposals == "keep").sum()),
        }
        notes = [f"{name}: {row['proposal']}. {row['detail']}".strip() for name, row in self.table.iterrows()]
        if len(self.path):
            facts["Penalty"] = self.penalty
            notes.append(
                f"The penalty is the highest whose held-out deviance is within one standard error of the best, over "
                f"{self._scheme}. Intervals and p-values of a fit on the same data do not allow for the selection."
            )
        return summarise("Terms proposed by a cross-validated fused lasso", facts, notes=notes)

    def __repr__(self) -> str:
        return f"<Selection: {len(self.terms)} of {counted(len(self.table), 'term')}>"


def select_terms(
    data: Any,
    model: GLM,
    *,
    keep: str | Iterable[str] = (),
    l1_ratio: float = 1.0,
    folds: int = 5,
    group: str | Sequence[str] | None = None,
    seed: int = 0,
) -> Selection:
    """Propose which of a model's terms to drop, and which bands or levels to merge, by a cross-validated fused lasso.

    It is for terms without credibility, and needs the package glum.

    Parameters
    ----------
    data : data frame
        The rows, in memory.
    model : GLM
        With every candidate term, in fine bands.
    keep : str or list of str, optional
        The names of terms to leave as they are.
    l1_ratio : float, default 1
        1 for the lasso. Between 0 and 1 it is an elastic net, which tends to keep correlated terms together.
    folds, group, seed
        The split, as for `cross_validate`. The default `group` is the model's cluster.

    Returns
    -------
    Selection

    Notes
    -----
    Random effects and their parents, the sides of an interaction, control terms, terms with `fixed`, and monotone ones
    on a column of the prior stay as they are. The method is:

    - The whole model is fitted once, and its power or theta, dispersion and kappas are held.
    - In each fold, the deviance is replaced by its quadratic about the fit without a penalty, with the random effects
      profiled out.
    - The parameters become steps between neighbours. A factor's levels are put in the order of their estimates, afresh
      in each fold; a level without claims is lent a tenth of the mean rate for this.
    - glum finds the adaptive lasso's path over 30 penalties, down to 2, below which a step would raise the AIC.
    - The steps that survive are refitted freely, and judged by the exact deviance of the held-out rows.
    - The highest penalty within one standard error of the best is applied to all the data.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> policies = pd.DataFrame({"area": list("aabbcc") * 20, "claims": [9, 11, 8, 12, 18, 22] * 20})
    >>> model = gc.GLM("poisson", response="claims", terms=["area"])
    >>> gc.review.select_terms(policies, model).table.loc["area", "detail"]
    '3 levels become 2: a + b.'
    """
    if not isinstance(model, GLM):
        raise ModelError(f"select_terms takes data and then a GLM, not a {type(model).__name__}. A Fit's is fit.model.")
    if isinstance(l1_ratio, bool) or not (isinstance(l1_ratio, Real) and 0 < l1_ratio <= 1):
        raise ModelError(f"l1_ratio= cannot be {l1_ratio!r}. Give a number above 0, and at most 1 (the lasso).")
    require_glum()
    terms = named_terms(model_details(model).terms)
    for name, term in terms.items():
        if traits_of(term).slopes:
            remedy = "Select the terms without slopes=, and add them afterwards."
            raise ModelError(f"select_terms cannot take the random slopes of '{name}'.", remedy, kind="random slopes")
    frame = as_frame(with_exposure(data, model.exposure))
    held = _reasons_to_hold(terms, _names_to_keep(keep, terms), model)
    candidates = [name for name in terms if name not in held]
    _refuse_beside_shrunk_terms(candidates, terms)
    groups = column_names("group=", group, frame) or column_names("cluster=", model.cluster, frame)
    parts = split(frame, folds, None, groups, None, seed)

    proposals = {name: Proposal(terms[name], "keep", f"Left as it is: {reason}.") for name, reason in held.items()}
    with quietly():
        fit = replace(model, robust=False, cluster=None).fit(frame)
        search = _search(fit, frame, parts, candidates, l1_ratio)
    proposals |= search.proposals
    ordered = [proposals[name] for name in terms]
    rows = [(each.action, each.detail) for each in ordered]
    return Selection(
        terms=tuple(each.term for each in ordered if each.term is not None),
        table=pd.DataFrame(rows, pd.Index(list(terms), name="term"), ["proposal", "detail"]),
        path=search.path,
        penalty=search.penalty,
        _scheme=parts.scheme,
    )


def _names_to_keep(keep: Any, terms: Mapping[str, Term]) -> list[str]:
    names = list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    for name in names:
        if name not in terms:
            raise ModelError(f"keep= names '{name}', which is no term of the model.{suggestion(name, terms)}")
    return names


def _reasons_to_hold(terms: Mapping[str, Term], keep: Sequence[str], model: GLM) -> dict[str, str]:
    """For each term that takes no part in the selection, the first reason why."""
    of_prior = prior_columns(model.prior) or ()
    reasons = {}
    for name, term in terms.items():
        traits = traits_of(term)
        causes = {
            "named in keep=": name in keep,
            "a random effect": traits.random,
            "credibility weighs it": traits.shrunk,
            "a control term": traits.control,
            "it has fixed relativities": traits.fixed,
            "its order binds the prior's table too": traits.monotone and term.name in of_prior,
        }
        own = [cause for cause, applies in causes.items() if applies]
        reason = own[0] if own else needed_by(term, list(terms.values()))
        if reason:
            reasons[name] = reason
    return reasons


def _refuse_beside_shrunk_terms(candidates: Sequence[str], terms: Mapping[str, Term]) -> None:
    shrunk = [name for name, term in terms.items() if traits_of(term).shrunk]
    if candidates and shrunk:
        with_credibility = setting("Smooth or shrink=True", spec='type = "smooth" or shrink = true')
        raise ModelError(
            f"{setting('select_terms', spec='select')} cannot select {quoted(candidates)} beside the shrunk "
            f"{quoted(shrunk)}.",
            f"Let credibility weigh them too, with {with_credibility}; or test them with drop_one.",
            kind="selection beside shrunk terms",
        )


class _Search(NamedTuple):
    path: pd.DataFrame
    penalty: float
    proposals: dict[str, Proposal]


def _search(fit: Fit, frame: pd.DataFrame, parts: Split, candidates: list[str], l1_ratio: float) -> _Search:
    """The lasso's path, and the proposals at the highest penalty within one standard error of the best."""
    folds = len(parts.labels)
    if not candidates:
        return _Search(_path_table(np.empty(0), [], np.empty((folds, 0))), np.nan, {})
    preparation, cells = _cells_by_fold(fit, frame, parts)
    lasso = FusedLasso(fit, preparation, cells, candidates)
    penalties = np.geomspace(max(2 * lasso.highest_penalty, 50), _LOWEST_PENALTY, _PENALTIES)
    switches = lasso.path(penalties, l1_ratio)
    deviances = [_held_out(fit, preparation, cells, fold, candidates, penalties, l1_ratio) for fold in range(folds)]
    path = _path_table(penalties, switches, np.array(deviances))
    best = int(np.argmax(path["excess_deviance"] <= path["std_error"]))
    terms = named_terms(model_details(fit.model).terms)
    proposals = {
        name: proposal_for(terms[name], preparation.blocks.tables.get(name), lasso.candidates[name].rank, on)
        for name, on in switches[best].items()
    }
    return _Search(path, float(penalties[best]), proposals)


def _cells_by_fold(fit: Fit, frame: pd.DataFrame, parts: Split) -> tuple[Preparation, Cells]:
    """The rows summed into cells that lie in one fold each, which they carry as one more effect."""
    if not fit.dispersion > 0:
        raise DataError("The model fits every row exactly, so nothing tells signal from noise.", "Give more rows.")
    model = replace(fit.model, family=fit.family)
    sample = sample_of(model, frame)
    # As clusters, the folds keep the rows apart and travel with them.
    marked = frame[model_details(model).columns].assign(**{_FOLD: parts.fold_of})
    preparation = prepare(replace(model, cluster=_FOLD), replace(sample, frame=marked))
    assert isinstance(preparation.rows, InMemory)
    rows = preparation.rows.cells
    assert rows.cluster is not None
    cells = replace(rows, effects={**rows.effects, _FOLD: rows.cluster}, cluster=None)
    if isinstance(fit.family, NegativeBinomial):
        return preparation, cells
    return preparation, cells.pooled()


def _held_out(
    fit: Fit, preparation: Preparation, cells: Cells, fold: int, names: list[str], penalties: Floats, l1_ratio: float
) -> Floats:
    """For each penalty, the deviance in one fold of the lasso that is fitted on the others."""
    is_tested = cells.effects[_FOLD].codes == fold
    training = cells.at(np.flatnonzero(~is_tested))
    if not (is_tested.any() and training.total.any()):
        raise DataError("A fold has no exposure to test on, or no claims to train on: too little data to select terms.")
    try:
        lasso = FusedLasso(fit, preparation, training, names)
    except (ModelError, np.linalg.LinAlgError) as error:
        raise ModelError(f"In a fold of the selection the model cannot be fitted. Try more folds. {error}") from error
    return lasso.held_out_deviances(lasso.path(penalties, l1_ratio), cells.at(np.flatnonzero(is_tested)))


def _path_table(penalties: Floats, switches: list[dict[str, Bools]], deviances: Floats) -> pd.DataFrame:
    """`Selection.path`, from the deviances of folds by penalties.

    The standard error is that of the difference from the best penalty, fold by fold: far less than either's own.
    """
    excess = deviances
    if len(penalties):
        excess = deviances - deviances[:, [np.argmin(deviances.sum(axis=0))]]
    columns = {
        "terms": [sum(bool(on.any()) for on in each.values()) for each in switches],
        "steps": [sum(int(on.sum()) for on in each.values()) for each in switches],
        "excess_deviance": excess.sum(axis=0),
        "std_error": excess.std(axis=0, ddof=1) * np.sqrt(len(excess)),
    }
    return pd.DataFrame(columns, index=pd.Index(penalties, name="penalty"))
