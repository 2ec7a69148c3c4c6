"""What the terms demand of the solution: the law of each random effect, and the order of monotone bands."""

from collections.abc import Mapping

import numpy as np

from glmcred.arrays import dense
from glmcred.errors import ModelError
from glmcred.glm.blocks.block import TableBlock
from glmcred.glm.distributions.effects import Beta, EffectDistribution, Gamma, Normal
from glmcred.glm.distributions.families import BINOMIAL, POISSON, Family, PowerFamily
from glmcred.glm.distributions.links import IDENTITY, LOG, LOGIT, Link
from glmcred.glm.solver.constraints import Constraints
from glmcred.glm.solver.matrix import Design
from glmcred.glm.terms import RandomEffect


def distribution_of(effect: RandomEffect, family: Family, link: Link) -> EffectDistribution:
    conjugate = effect.distribution == "conjugate"
    if isinstance(family, PowerFamily):
        if family.power == 0 and link is IDENTITY:
            return Normal()
        if link is LOG and (conjugate or family is POISSON):
            return Gamma() if conjugate else Normal()
        remedy = 'Use link="log".'
        if link is LOG:
            remedy = 'Leave distribution= at "conjugate": normal effects would price new levels too low.'
    elif family is BINOMIAL:
        if link is LOGIT:
            return Beta() if conjugate else Normal()
        remedy = 'Use link="logit".'
    else:
        remedy = 'Use the family "poisson": the random effect then carries the overdispersion.'
    raise ModelError(
        f"The {family.name} family with the {link.name} link takes no {effect.distribution} random effect such as "
        f"'{effect.column}'. {remedy}"
    )


def monotone_constraints(design: Design, tables: Mapping[str, TableBlock]) -> Constraints | None:
    rows, bounds = [], []
    for name, block in tables.items():
        contrast, direction = design.terms[name], block.direction
        if contrast is None or not direction:
            continue
        bands = np.flatnonzero(~contrast.empty[: block.ordered])
        basis, offset = direction * dense(contrast.basis[bands]), direction * contrast.offset[bands]
        if (np.diff(offset[~basis.any(axis=1)]) < 0).any():
            raise ModelError(
                f"The fixed relativities of '{name}', with 1 at its base, are not "
                f"{'increasing' if direction > 0 else 'decreasing'}. Change them, the base or monotone=."
            )
        steps = np.zeros((max(len(bands) - 1, 0), design.size))
        steps[:, design.places[name]] = np.diff(basis, axis=0)
        rows.append(steps[steps.any(axis=1)])
        bounds.append(-np.diff(offset)[steps.any(axis=1)])
    return Constraints(np.vstack(rows), np.concatenate(bounds)) if sum(map(len, rows)) else None
