"""Control terms, which are fitted but left out of the tariff: what holding them does to the level of the rates."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from glmcred.arrays import Floats, dense, divide
from glmcred.glm.blocks.block import MIX, Contrast
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.distributions.links import LOG
from glmcred.glm.results.estimates import Estimates
from glmcred.glm.solver.matrix import Design
from glmcred.glm.solver.problem import Iterate
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.criteria import Criterion
from glmcred.tariff.core.tables import GridTable


class LevelMove(NamedTuple):
    """What holding a control term at its base does to every rate, against the mix of the data that was fitted."""

    column: str
    held_at: str
    factor: float
    p_value: float
    """Of Wald's test that the base is rated as the mix is."""


def effect_of_mix(preparation: Preparation, base: float, effects: Mapping[str, Floats], iterate: Iterate) -> float:
    """What takes the place of the tables that are held at their mix, on the scale of the logarithm.

    It is log(claims / expected claims without those tables), so the tariff is balanced whatever their bases are.
    `base` is the linear predictor at all bases, and `effects` has each term's, as in `FixedPart`.
    """
    blocks = preparation.blocks
    kept = [name for name, block in blocks.items() if block.traits.control != MIX]
    if len(kept) == len(blocks) or preparation.problem.link is not LOG:
        return 0.0
    terms: dict[str, Contrast | None] = {}
    coefficients = np.array([base])
    for name in kept:
        if name in blocks.tables:
            terms[name] = _without_parameters(effects[name])
        elif name in blocks.slopes:
            terms[name] = None
            coefficients[0] -= effects[name][0] * blocks.slopes[name].standardised_base
            coefficients = np.append(coefficients, effects[name])
    random_effects = {
        name: effects[name] for name in kept if name in blocks.effects and not blocks.effects[name].slopes
    }
    components = iterate.problem.components
    random_effects |= {name: each for name, each in iterate.estimate.effects.items() if name in components}
    rows = preparation.rows
    tables = Design(rows, terms).lookup.tables(Criterion(preparation.problem.family, LOG), coefficients, random_effects)
    _, _, expected, _ = rows.add_up(passes.fitted_by_pack, replace(tables, components=components))[0].sum(axis=0)
    return float(np.log(rows.total / expected))


def held_at(fit: Estimates, name: str) -> str:
    """Where the tariff holds a control term, in words."""
    if fit._blocks[name].traits.control == MIX:
        return "the portfolio's mix"
    if name in fit._blocks.slopes:
        return str(fit._blocks.slopes[name].base)
    return _table(fit, name).base_label


def level_moves(fit: Estimates) -> list[LevelMove]:
    """A move for each control term that is held at its base, under the log link."""
    moves = []
    for name, block in fit._blocks.items():
        if block.traits.control is not True or name not in fit._uncertainty.bases:
            continue
        factor, contrast = _move_of_slope(fit, name) if name in fit._blocks.slopes else _move_of_table(fit, name)
        places, _ = fit._uncertainty.bases[name]
        variance = float(contrast @ fit._uncertainty.joint.coefficients[np.ix_(places, places)] @ contrast)
        # Without any variance the relativities are fixed, and what they do is no chance.
        score = abs(math.log(factor)) / math.sqrt(variance) if variance > 0 else math.inf
        moves.append(LevelMove(block.term.name, held_at(fit, name), factor, float(2 * special.ndtr(-score))))
    return moves


def _move_of_table(fit: Estimates, name: str) -> tuple[float, Floats]:
    """The factor sum(claims / relativity) / sum(claims), and the gradient of its logarithm by the coefficients."""
    table = _table(fit, name)
    claims = table.parts[0].columns["response"]
    at_base = divide(claims, table.relativity, 0.0)
    _, basis = fit._uncertainty.bases[name]
    gradient = dense(basis[[table.base_row]])[0] - (at_base / at_base.sum()) @ basis
    return float(at_base.sum() / claims.sum()), gradient


def _move_of_slope(fit: Estimates, name: str) -> tuple[float, Floats]:
    """The same for a slope b on a standardised number, whose mean relativity is about exp(b ** 2 / 2)."""
    block = fit._blocks.slopes[name]
    places, _ = fit._uncertainty.bases[name]
    slope = float(fit._coefficients._estimate[places[0]])
    base = block.standardised_base
    return math.exp(slope * base - slope**2 / 2), np.array([base - slope])


def _table(fit: Estimates, name: str) -> GridTable:
    table = fit._fitted[name]
    assert isinstance(table, GridTable)
    return table


def _without_parameters(effects: Floats) -> Contrast:
    size = len(effects)
    return Contrast(sparse.csr_array((size, 0)), effects, [], (0,), np.zeros(size, dtype=bool))
