"""The order of monotone bands, as linear constraints on the coefficients."""

from collections.abc import Mapping

import numpy as np

from glmcred.arrays import dense
from glmcred.errors import ModelError
from glmcred.findings import setting
from glmcred.glm.blocks.block import TableBlock
from glmcred.glm.solver.constraints import Constraints
from glmcred.glm.solver.matrix import Design


def monotone_constraints(design: Design, tables: Mapping[str, TableBlock]) -> Constraints | None:
    """A constraint for each step between neighbouring bands with data: direction * (next effect - effect) >= 0."""
    matrices = []
    bounds = []
    for name, block in tables.items():
        if not block.direction:
            continue
        contrast = design.terms[name]
        bands = np.flatnonzero(~contrast.empty[: block.ordered])
        basis = block.direction * dense(contrast.basis[bands])
        offset = block.direction * contrast.offset[bands]
        is_held = ~basis.any(axis=1)
        if (np.diff(offset[is_held]) < 0).any():
            raise ModelError(
                f"The fixed relativities of '{name}', with 1 at its base, are not {block.traits.monotone}.",
                f"Change them, the base or {setting('monotone=', spec='monotone')}.",
                kind="conflicting constraints",
                column=block.term.name,
            )
        steps = np.zeros((max(len(bands) - 1, 0), design.size))
        steps[:, design.places[name]] = np.diff(basis, axis=0)
        can_move = steps.any(axis=1)
        matrices.append(steps[can_move])
        bounds.append(-np.diff(offset)[can_move])
    if not any(map(len, matrices)):
        return None
    return Constraints(np.vstack(matrices), np.concatenate(bounds))
