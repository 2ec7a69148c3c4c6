"""The order of monotone bands, as linear constraints on the coefficients."""

from collections.abc import Mapping

import numpy as np

from glmcred.arrays import Floats, Ints, dense
from glmcred.errors import ModelError
from glmcred.findings import setting
from glmcred.glm.blocks.block import TableBlock
from glmcred.glm.design.prior_tables import PriorOnColumn
from glmcred.glm.solver.constraints import Constraints
from glmcred.glm.solver.matrix import Design


def monotone_constraints(
    design: Design, tables: Mapping[str, TableBlock], priors: Mapping[str, PriorOnColumn]
) -> Constraints | None:
    """A constraint for each step between neighbouring bands with data.

    It is direction * (the table's step + the prior's step) >= 0, on the scale of the link.
    """
    matrices = []
    bounds = []
    for name, block in tables.items():
        if not block.direction:
            continue
        contrast = design.terms[name]
        bands, prior_effect = _bands_with_data(design, name, block, priors.get(name))
        basis = block.direction * dense(contrast.basis[bands])
        offset = block.direction * (contrast.offset[bands] + prior_effect)
        given_steps = np.diff(offset)
        if block.traits.shrunk:
            # A flat table must meet the constraints. Where the prior breaks the order, the rows are pooled later.
            given_steps = np.maximum(given_steps, 0)
        elif (np.diff(offset[~basis.any(axis=1)]) < 0).any():
            raise _conflict(name, block, beside_prior=bool(prior_effect.any()))
        steps = np.zeros((len(given_steps), design.size))
        steps[:, design.places[name]] = np.diff(basis, axis=0)
        can_move = steps.any(axis=1)
        matrices.append(steps[can_move])
        bounds.append(-given_steps[can_move])
    if not any(map(len, matrices)):
        return None
    return Constraints(np.vstack(matrices), np.concatenate(bounds))


def _bands_with_data(design: Design, name: str, block: TableBlock, prior: PriorOnColumn | None) -> tuple[Ints, Floats]:
    """A row of each band that the order binds, and the prior's effect in that band."""
    if prior is None:
        rows: Ints = np.arange(block.ordered)
        prior_effect: Floats = np.zeros(block.ordered)
    else:
        rows, prior_effect = prior.in_written_bands(block, design.rows.table_sums(name).volume)
    has_data = ~design.terms[name].empty[rows]
    return rows[has_data], prior_effect[has_data]


def _conflict(name: str, block: TableBlock, beside_prior: bool) -> ModelError:
    product = " and times the prior's relativities" if beside_prior else ""
    return ModelError(
        f"The fixed relativities of '{name}', with 1 at its base{product}, are not {block.traits.monotone}.",
        f"Change them, the base or {setting('monotone=', spec='monotone')}.",
        kind="conflicting constraints",
        column=block.term.name,
    )
