"""A cross-validated fused lasso that proposes which terms to drop, and which bands or levels to merge."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats, Ints
from glmcred.data.axes import Intervals, edge_label
from glmcred.data.columns import as_frame
from glmcred.display import Summary, summarise
from glmcred.errors import DataError, ModelError, counted, listed, quoted, suggestion
from glmcred.glm.blocks.fixed import OneWayBlock
from glmcred.glm.design.preparation import Preparation, prepare
from glmcred.glm.distributions.families import NegativeBinomial
from glmcred.glm.model import GLM
from glmcred.glm.result import Fit
from glmcred.glm.solver.rows.cells import Cells
from glmcred.glm.solver.rows.parts import InMemory
from glmcred.glm.terms import Bands, Factor, Term
from glmcred.glm.terms.combining import named_terms, needed_by
from glmcred.selection.fusion import Fusion, require_glum
from glmcred.selection.refitting import quietly
from glmcred.selection.splits import Split, column_names, split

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
        } | ({"Penalty": self.penalty} if len(self.path) else {})
        lines = [f"{name}: {row['proposal']}. {row['detail']}".strip() for name, row in self.table.iterrows()]
        closing = (
            f"The penalty is the highest whose held-out deviance is within one standard error of the best, over "
            f"{self._scheme}. Intervals and p-values of a fit on the same data do not allow for the selection."
        )
        return summarise(
            "Terms proposed by a cross-validated fused lasso", facts, notes=lines + [closing] * bool(len(self.path))
        )

    def __repr__(self) -> str:
        return f"<Selection: {len(self.terms)} of {counted(len(self.table), 'term')}>"


class _Proposal(NamedTuple):
    term: Term | None
    proposal: str
    detail: str = ""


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
    terms, frame = named_terms(model._terms), as_frame(data)
    held = _reasons_to_hold(terms, list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep])
    chosen = [name for name in terms if name not in held]
    if chosen and (shrunk := [name for name, term in terms.items() if term._traits.shrunk]):
        raise ModelError(
            f"select_terms cannot select {quoted(chosen)} beside the shrunk {quoted(shrunk)}. Let credibility weigh "
            "them too, with Smooth or shrink=True; or test them with drop_one."
        )
    groups = column_names("group=", group, frame) or column_names("cluster=", model.cluster, frame)
    parts = split(frame, folds, None, groups, None, seed)
    proposals = {name: _Proposal(terms[name], "keep", f"Left as it is: {reason}.") for name, reason in held.items()}
    path, penalty = _path_table(np.empty(0), [], np.empty((len(parts.labels), 0))), np.nan
    with quietly():
        fit = replace(model, robust=False, cluster=None).fit(frame)
        if chosen:
            preparation, cells = _cells_by_fold(fit, frame, parts)
            fusion = Fusion(fit, preparation, cells, chosen)
            penalties = np.geomspace(max(2 * fusion.highest_penalty, 50), _LOWEST_PENALTY, _PENALTIES)
            switches = fusion.path(penalties, l1_ratio)
            deviances = [
                _held_out(fit, preparation, cells, fold, chosen, penalties, l1_ratio)
                for fold in range(len(parts.labels))
            ]
            path = _path_table(penalties, switches, np.array(deviances))
            best = int(np.argmax(path["excess_deviance"] <= path["std_error"]))
            penalty = float(penalties[best])
            for name, on in switches[best].items():
                proposals[name] = _propose(
                    terms[name], preparation.blocks.tables.get(name), fusion.candidates[name].rank, on
                )
    ordered = [proposals[name] for name in terms]
    return Selection(
        terms=tuple(each.term for each in ordered if each.term is not None),
        table=pd.DataFrame([each[1:] for each in ordered], pd.Index(list(terms), name="term"), ["proposal", "detail"]),
        path=path,
        penalty=penalty,
        _scheme=parts.scheme,
    )


def _reasons_to_hold(terms: Mapping[str, Term], keep: Sequence[object]) -> dict[str, str]:
    for name in keep:
        if name not in terms:
            raise ModelError(f"keep= names '{name}', which is no term of the model.{suggestion(name, terms)}")
    reasons = {}
    for name, term in terms.items():
        causes = {
            "named in keep=": name in keep,
            "a random effect": term._traits.random,
            "credibility weighs it": term._traits.shrunk,
            "a control term": term._traits.control,
            "it has fixed relativities": term._traits.fixed,
        }
        if reason := next((cause for cause, holds in causes.items() if holds), needed_by(term, list(terms.values()))):
            reasons[name] = reason
    return reasons


def _cells_by_fold(fit: Fit, frame: pd.DataFrame, parts: Split) -> tuple[Preparation, Cells]:
    """The rows summed into cells that lie in one fold each, which they carry as one more effect."""
    if not fit.dispersion > 0:
        raise DataError("The model fits every row exactly, so nothing tells signal from noise. Give more rows.")
    model = replace(fit.model, family=fit.family)
    sample = model._sample(frame)
    # As clusters, the folds keep the rows apart and travel with them.
    marked = frame[model._columns].assign(**{_FOLD: parts.fold_of})
    preparation = prepare(replace(model, cluster=_FOLD), replace(sample, frame=marked))
    assert isinstance(preparation.rows, InMemory)
    rows = preparation.rows.cells
    assert rows.cluster is not None
    cells = replace(rows, effects={**rows.effects, _FOLD: rows.cluster}, cluster=None)
    return preparation, cells if isinstance(fit.family, NegativeBinomial) else cells.pooled()


def _held_out(
    fit: Fit, preparation: Preparation, cells: Cells, fold: int, chosen: list[str], penalties: Floats, l1_ratio: float
) -> Floats:
    tested = cells.effects[_FOLD].codes == fold
    training, testing = cells.at(np.flatnonzero(~tested)), cells.at(np.flatnonzero(tested))
    if not (tested.any() and training.total.any()):
        raise DataError("A fold has no exposure to test on, or no claims to train on: too little data to select terms.")
    try:
        fusion = Fusion(fit, preparation, training, chosen)
    except (ModelError, np.linalg.LinAlgError) as error:
        raise ModelError(f"In a fold of the selection the model cannot be fitted. Try more folds. {error}") from error
    return fusion.held_out_deviances(fusion.path(penalties, l1_ratio), testing)


def _path_table(penalties: Floats, switches: list[dict[str, Bools]], deviances: Floats) -> pd.DataFrame:
    """The error is that of the difference from the best penalty, fold by fold: far less than either's own."""
    excess = deviances - deviances[:, [np.argmin(deviances.sum(axis=0))]] if len(penalties) else deviances
    columns = {
        "terms": [sum(bool(on.any()) for on in each.values()) for each in switches],
        "steps": [sum(int(on.sum()) for on in each.values()) for each in switches],
        "excess_deviance": excess.sum(axis=0),
        "std_error": excess.std(axis=0, ddof=1) * np.sqrt(len(excess)),
    }
    return pd.DataFrame(columns, index=pd.Index(penalties, name="penalty"))


def _propose(term: Any, layout: object, rank: Ints | None, on: Bools) -> _Proposal:
    """Only bands and factors have a `rank`."""
    if not on.any():
        return _Proposal(None, "drop")
    if rank is not None and isinstance(layout, OneWayBlock):
        cluster = np.where(rank < 0, -1, np.concatenate([[0], np.cumsum(on)])[rank])
        if isinstance(layout.axis, Intervals):
            return _merged_bands(term, layout.axis, layout.base, cluster)
        return _merged_levels(term, layout, layout.axis.keys, cluster)
    return _Proposal(term, "keep")


def _merged_bands(term: Bands, axis: Intervals, base: int | None, cluster: Ints) -> _Proposal:
    edges = [edge for band, edge in enumerate(axis.edges) if cluster[band] != cluster[band + 1]]
    if len(edges) == len(axis.edges):
        return _Proposal(term, "keep")
    merged = replace(term, edges=edges)
    if isinstance(term.base, str) and base is not None and base <= len(axis.edges):
        # The base band's label may be gone, so a value in it takes its place.
        merged = replace(merged, base=(float(np.nextafter(axis.edges[0], -np.inf)), *axis.edges)[base])
    left = f"with edges {', '.join(map(edge_label, edges))}" if edges else "beside the missing values"
    return _Proposal(merged, "merge", f"{len(axis.edges) + 1} bands become {len(edges) + 1}, {left}.")


def _merged_levels(term: Factor, layout: OneWayBlock, keys: Sequence[str], cluster: Ints) -> _Proposal:
    members: dict[tuple[int, int], list[int]] = {}
    for level, (place, unit) in enumerate(zip(cluster.tolist(), layout.unit.tolist(), strict=True)):
        # A level without data stays as it was.
        members.setdefault((place, unit if place < 0 else 0), []).append(level)
    groups, merges = {}, []
    for levels in members.values():
        names = list(dict.fromkeys(layout.names[level] for level in levels))
        if len(names) > 1:
            merges.append(" + ".join(names))
        if len(levels) > 1 or names[0] != layout.axis.labels[levels[0]]:
            name = " + ".join(names) if len(names) <= 4 else listed(names, 3)
            groups[name] = [keys[level] for level in levels]
    if not merges:
        return _Proposal(term, "keep")
    merged = replace(term, groups=groups, base=None if layout.base is None else keys[layout.base])
    return _Proposal(merged, "merge", f"{len(set(layout.names))} levels become {len(members)}: {'; '.join(merges)}.")
