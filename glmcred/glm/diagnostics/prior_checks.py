"""Whether what the user has fixed, ordered or left out still holds once the prior is multiplied in."""

from collections.abc import Iterable, Mapping

import numpy as np

from glmcred.arrays import Floats
from glmcred.errors import listed, quoted, warn
from glmcred.findings import setting
from glmcred.glm.blocks.block import TableBlock
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.design.prior_tables import PriorOnColumn
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.terms import Term
from glmcred.tariff.core.tables import LinearTable
from glmcred.tariff.prior import Prior, prior_source

FIXED_CORRECTION = "fixed correction"
"""The kind of the finding that gives a fixed relativity's finished figure."""
_ROUNDING = 1e-3
"""Of a log relativity: less than shows in a fixed figure."""
_CLEARLY = 4.0
"""In standard errors."""
_REMEDY = "Take that column out of the prior, or adjust the finished tariff."


def warn_of_controls_in_prior(terms: Iterable[Term], prior: Prior | None) -> None:
    """A control's own table leaves the tariff, but that of a tariff behind it stays."""
    rated = {column for tariff in prior_source(prior).tariffs for column in tariff.columns}
    for term in terms:
        if term._traits.control and term.name in rated:
            warn(
                f"The prior also rates by '{term.name}', so the tariff still depends on it, although it is a control.",
                _REMEDY,
                kind="undone control",
                column=term.name,
            )


def warn_of_constraints_under_prior(
    preparation: Preparation, statistics: FitStatistics, effects: Mapping[str, Floats], base_rows: Mapping[str, int]
) -> None:
    """`effects` has the logarithm of each row's correction."""
    for name, prior in preparation.priors.items():
        block = preparation.blocks.tables[name]
        corrected = _fixed_corrections(block)
        if corrected or block.direction:
            _warn_of_two_way_tables(block, prior, "fixed relativities" if corrected else "monotone order")
        warn_of_fixed_corrections(block, prior, base_rows[name])
        if block.direction:
            _warn_of_broken_order(block, prior, effects[name])
            if not prior.is_known or np.ptp(np.diff(prior.effects, axis=1), axis=0).any():
                _warn_of_blocked_correction(name, block, prior, statistics)


def _warn_of_two_way_tables(block: TableBlock, prior: PriorOnColumn, rule: str) -> None:
    column = block.term.name
    two_way = list(dict.fromkeys(":".join(table.columns) for table in prior.tables if len(table.columns) > 1))
    if two_way:
        warn(
            f"The prior also rates by '{column}' in {quoted(two_way)}, which can offset its {rule}: the constraint "
            "need not hold in the rates.",
            _REMEDY,
            kind="undone constraint",
            column=column,
        )


def _fixed_corrections(block: TableBlock) -> dict[int, float]:
    """By row. A correction that is fixed at 1 says that the prior's relativity is to stay, and so it does."""
    return {row: relativity for row, relativity in block.held.items() if relativity != 1}


def warn_of_fixed_corrections(block: TableBlock, prior: PriorOnColumn, base: int) -> None:
    """A fixed relativity multiplies the prior's. Give the finished figure, and the correction that would give it."""
    held = _fixed_corrections(block)
    names = block.groups or block.axes[0].labels
    row_names = np.array(names, dtype=object)[prior.rows]
    at_base = prior.effects[:, row_names == names[base]]
    figures = []
    to_write = {}
    for name, relativity in {names[row]: relativity for row, relativity in held.items()}.items():
        at_level = prior.effects[:, row_names == name]
        if not (at_level.size and at_base.size):
            continue
        least = (at_level.min(axis=1) - at_base.max(axis=1)).min()
        most = (at_level.max(axis=1) - at_base.min(axis=1)).max()
        if max(-least, most) < _ROUNDING:
            continue
        figure = f"'{name}' is fixed at {relativity:g} and comes to {relativity * np.exp(least):.4g}"
        if most - least < _ROUNDING:
            to_write[name] = float(f"{relativity / np.exp(least):.6g}")
        else:
            figure += f" to {relativity * np.exp(most):.4g}"
        figures.append(figure)
    if not figures:
        return
    remedy = "The prior varies within these, so no one correction gives a fixed figure: override it in the tariff."
    if len(to_write) == len(figures):
        in_spec = ", ".join(f'"{name}" = {value:g}' for name, value in to_write.items())
        argument = setting(f"fixed={to_write!r}", spec=f"fixed = {{ {in_spec} }}")
        remedy = f"If the figures are meant for the finished table, write {argument}."
    warn(
        f"The prior also rates by '{block.term.name}', and the fixed relativities multiply its own. Against "
        f"'{names[base]}', {listed(figures)}.",
        remedy,
        kind=FIXED_CORRECTION,
        column=block.term.name,
    )


def _warn_of_broken_order(block: TableBlock, prior: PriorOnColumn, effect: Floats) -> None:
    """No table of bands can undo all of a slope: that goes on within each band, and beyond the data."""
    is_ordered = prior.rows < block.ordered
    finished = prior.effects + np.nan_to_num(effect, posinf=1e3, neginf=-1e3)[prior.rows]
    rising = block.direction * finished[:, is_ordered]
    fall = (np.maximum.accumulate(rising, axis=1) - rising).max(initial=0)
    slopes = [table.coefficient for table in prior.tables if isinstance(table, LinearTable)]
    if fall > 1e-6:
        extent = f"by up to {-np.expm1(-fall):.2%}"
    elif slopes and max(block.direction * slope for slope in slopes) < 0:
        extent = "between the data's values and beyond them"
    else:
        return
    warn(
        f"The prior also rates by '{block.term.name}', in a way that this term's bands cannot offset in full, so the "
        f"rates break its monotone order {extent}.",
        _REMEDY,
        kind="undone constraint",
        column=block.term.name,
    )


def _warn_of_blocked_correction(name: str, block: TableBlock, prior: PriorOnColumn, statistics: FitStatistics) -> None:
    """Where the order binds the correction alone, a prior that is too steep stays so. The residuals then show it."""
    link = statistics.iterate.problem.link
    sums = np.array(statistics.iterate.table_experience(name))[:, : block.ordered]
    below = sums.cumsum(axis=1)[:, :-1]
    above = sums.sum(axis=1, keepdims=True) - below

    def residual(volume: Floats, actual: Floats, expected: Floats, _: Floats) -> Floats:
        return np.asarray(link.predictor(actual / volume) - link.predictor(expected / volume))

    with np.errstate(all="ignore"):
        error = np.sqrt(statistics.dispersion * (1 / below[3] + 1 / above[3]))
        against = block.direction * (residual(*below) - residual(*above)) / error
    against[~np.isfinite(against)] = 0
    if against.max(initial=0) < _CLEARLY:
        return
    if prior.is_known:
        cause = "The prior's covers differ on it, and one correction serves them all"
        remedy = "Fit each cover on its own prior."
    else:
        cause = "The prior has no table on it that the order could bind, so the order binds the correction alone"
        remedy = "If the prior is too steep, give it as a Tariff or a Fit with the log link, or drop the order."
    warn(
        f"The monotone order of '{name}' holds the rates away from the data, most clearly from "
        f"'{block.axes[0].labels[int(against.argmax()) + 1]}' on. {cause}.",
        remedy,
        kind="order blocks a correction",
        column=block.term.name,
    )
