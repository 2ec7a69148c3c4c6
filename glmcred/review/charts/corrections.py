"""Tables as this year's fits saw them. A prior brings its own year's exposure and claims, which are no part of that."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from glmcred.glm.result import Fit
from glmcred.review.validation.rates import factor_of, tables_of
from glmcred.tariff.core.tables import Part, Table

_CORRECTION = " correction"


def model_of(part_name: str) -> str:
    return part_name.removesuffix(_CORRECTION)


def corrects(part: Part) -> bool:
    return part.name.endswith(_CORRECTION)


def apart_from_priors(tables: Mapping[str, Table], models: Iterable[object]) -> dict[str, Table]:
    """Without the parts that came with a prior; those of a fit that has one are named as corrections."""
    fits = [model for model in models if isinstance(model, Fit)]
    priors = [table for fit in fits for table in tables_of(fit.model.prior)]
    inherited = {(factor_of(table), part.name) for table in priors for part in table.parts}

    def shown(table: Table) -> Table:
        # A correction follows what it corrects.
        last, parts = {part.name: part for part in table.parts}, []
        for part in table.parts:
            fit = next((fit for fit in fits if part is last[part.name] and _gave(fit, table, part)), None)
            if fit is not None:
                parts.append(replace(part, name=part.name + _CORRECTION * (fit.model.prior is not None)))
            elif (factor_of(table), part.name) not in inherited:
                parts.append(part)
        return replace(table, parts=tuple(parts))

    return {name: shown(table) for name, table in tables.items()}


def _gave(fit: Fit, table: Table, part: Part) -> bool:
    """The totals tell one cover's fit from another's."""
    fitted = [own for each in fit._tables if factor_of(each) == factor_of(table) for own in each.parts]
    return any(own.name == part.name and math.isclose(_total(own), _total(part), rel_tol=1e-3) for own in fitted)


def _total(part: Part) -> float:
    return float(np.nansum(part.columns.get("response", 0.0)))
