"""Tables as this year's fits saw them. A prior brings its own year's exposure and claims, which are no part of that."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from glmcred.glm.details import FitDetails
from glmcred.glm.result import Fit
from glmcred.tariff.core.tables import Part, Table
from glmcred.tariff.rating.sources import source_of

_CORRECTION = " correction"


def model_of(part_name: str) -> str:
    """'frequency', for the part of that name and for 'frequency correction'."""
    return part_name.removesuffix(_CORRECTION)


def is_correction(part: Part) -> bool:
    return part.name.endswith(_CORRECTION)


def apart_from_priors(tables: Mapping[str, Table], models: Iterable[object]) -> dict[str, Table]:
    """The tables without the parts that came with a prior. Those of a fit that has one are named as corrections."""
    fits = [model for model in models if isinstance(model, Fit)]
    priors = [source_of(fit.model.prior) for fit in fits if fit.model.prior is not None]
    of_priors = [table for prior in priors for table in prior.tables]
    inherited = {(table.factor, part.name) for table in of_priors for part in table.parts}
    return {name: replace(table, parts=_own_parts(table, fits, inherited)) for name, table in tables.items()}


def _own_parts(table: Table, fits: Sequence[Fit], inherited: set[tuple[tuple[str, ...], str]]) -> tuple[Part, ...]:
    # A correction follows what it corrects, so only the last part of a name can be this year's.
    last_of_name = {part.name: part for part in table.parts}
    parts = []
    for part in table.parts:
        if part.is_prior:
            continue
        fit = _fit_behind(table, part, fits) if part is last_of_name[part.name] else None
        if fit is not None and fit.model.prior is not None:
            parts.append(replace(part, name=part.name + _CORRECTION))
        elif fit is not None or (table.factor, part.name) not in inherited:
            parts.append(part)
    return tuple(parts)


def _fit_behind(table: Table, part: Part, fits: Sequence[Fit]) -> Fit | None:
    """The fit that gave this part. The total response tells one cover's fit from another's."""
    for fit in fits:
        same_factor = [own for own in FitDetails(fit).tables.values() if own.factor == table.factor]
        for fitted in (each for own in same_factor for each in own.parts):
            if fitted.name == part.name and math.isclose(_response(fitted), _response(part), rel_tol=1e-3):
                return fit
    return None


def _response(part: Part) -> float:
    return float(np.nansum(part.columns.get("response", 0.0)))
