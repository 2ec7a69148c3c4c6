"""A term for each column that has no other role. All but the period get credibility, so thin levels do no harm."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import counted
from glmcred.glm.terms.auto import MOST_FACTOR_LEVELS
from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.names import is_called, is_identifier
from glmcred.pricing.first_spec.roles import Roles
from glmcred.pricing.first_spec.values import (
    Column,
    floats,
    is_code,
    is_date,
    is_number,
    is_whole,
    is_year,
    move_together,
    numbers_in,
)

_MOST_WORK = 200_000
_FEW_BANDS = 20
_FEWEST_CLAIMS = 10
"""For each period, whose relativity is not shrunk."""


@dataclass(frozen=True)
class Suggestion:
    column: str
    remark: str
    fields: dict[str, Any] = field(default_factory=dict)
    """The entry of [terms]; empty if the column is left out."""


def suggest_terms(policies: pd.DataFrame, roles: Roles) -> list[Suggestion]:
    found = roles.policies
    suggestions: dict[str, Suggestion] = {}
    key_parts = [*(found.get("id") or []), found.get("year")]
    numbers = numbers_in(policies)
    for column in policies.columns:
        values = policies[column]
        is_period = _is_period(column, values, column in key_parts)
        stays_a_term = column in found.key_factors or (is_period and column in key_parts)
        if column in found.columns and not stays_a_term:
            continue
        earlier = [name for name, each in suggestions.items() if each.fields]
        reason = found.left_out.get(column) or _reason_to_leave_out(column, values)
        if not (reason or is_period):
            reason = _twin_among(earlier, column, policies, numbers)
        if reason:
            suggestions[column] = Suggestion(column, reason)
        elif is_period:
            suggestions[column] = _period(column, values, roles.counts)
        else:
            suggestions[column] = _term(column, values)
    used = [column for column, each in suggestions.items() if each.fields]
    suggestions |= _nested(policies, used) | _map(policies, list(suggestions), used)
    suggestions |= _coarser(policies, list(suggestions.values()))
    return list(suggestions.values())


def _is_period(column: str, values: Column, in_key: bool) -> bool:
    levels = values.nunique()
    if values.isna().any() or is_date(values) or not 1 < levels <= 40:
        return False
    is_bare = is_called(column, names.BLANK) and levels <= 12
    return is_called(column, names.PERIOD) or (is_year(values) and (in_key or is_bare))


def _reason_to_leave_out(column: str, values: Column) -> str:
    levels = values.nunique()
    if levels < 2:
        return "it has one value at most"
    if is_date(values) or values.dtype.kind == "m":
        return "it holds dates or times; derive a number from it in [columns], such as an age"
    if _looks_like_key(column, values, levels):
        return "it looks like a key"
    if levels > len(values) / 2 and not is_number(values):
        return "nearly every row has a value of its own"
    return ""


def _looks_like_key(column: str, values: Column, levels: int) -> bool:
    if is_called(column, names.KEY):
        return True
    if levels <= max(100, len(values) / 40):
        return False
    if levels > len(values) / 2 and is_identifier(column):
        return True
    if not is_code(values):
        return False
    # A number that rises through the file without gaps counts its policies, however many rows each has.
    rises = is_number(values) and np.mean(np.isin(np.diff(floats(values)), (0, 1))) > 0.99
    return levels > 0.9 * len(values) or bool(rises)


def _twin_among(earlier: list[str], column: str, policies: pd.DataFrame, numbers: dict[str, Floats]) -> str:
    """The reason to leave a column out if it says the same as an earlier one; else ''."""
    levels = policies[column].nunique()
    for name in earlier:
        if column in numbers and name in numbers and levels > 2:
            is_twin = move_together(numbers[column], numbers[name])
        else:
            is_twin = _are_one_to_one(policies[column], policies[name], levels)
        if is_twin:
            return f"it says the same as {name!r}"
    return ""


def _are_one_to_one(first: Column, second: Column, levels: int) -> bool:
    """`levels` is the number of the first column's values."""
    # An area and its density are one to one, but the density also says which areas are alike.
    if levels > MOST_FACTOR_LEVELS or levels != second.nunique():
        return False
    return len(pd.concat([first, second], axis=1).drop_duplicates()) == levels


def _missing(values: Column) -> dict[str, Any]:
    return {"missing": True} if values.isna().any() else {}


def _term(column: str, values: Column) -> Suggestion:
    levels = values.nunique()
    if is_number(values) and levels > 2 and not (is_called(column, names.CODE) or is_identifier(column)):
        remark = f"from {values.min():.10g} to {values.max():.10g}"
        return Suggestion(column, remark, {"type": "smooth"} | _missing(values))
    if levels > MOST_FACTOR_LEVELS:
        return _random(column, values)
    return Suggestion(column, counted(levels, "level"), {"type": "factor", "shrink": True} | _missing(values))


def _random(column: str, values: Column, **fields: str) -> Suggestion:
    return Suggestion(column, counted(values.nunique(), "level"), {"type": "random"} | fields | _missing(values))


def _period(column: str, values: Column, counts: Floats | None) -> Suggestion:
    codes, levels = pd.factorize(values)
    if counts is not None and np.bincount(codes, counts).min() < _FEWEST_CLAIMS:
        return Suggestion(column, "it is a period, and some periods have too few claims")
    if is_number(values):
        latest: Any = int(values.max()) if values.max() % 1 == 0 else float(values.max())
    else:
        latest = max(map(str, levels), key=_in_time)
    fields = {"type": "factor", "control": True, "base": latest}
    return Suggestion(column, "fitted, then held at the latest period", fields)


def _in_time(period: str) -> tuple[list[int], list[int], str]:
    """The order of periods: by the year, wherever it stands, and then by the other numbers."""
    numbers = [int(digits) for digits in re.findall("[0-9]{1,9}", period)]
    return [each for each in numbers if each > 1900], numbers, period


def _coarser(policies: pd.DataFrame, terms: list[Suggestion]) -> dict[str, Suggestion]:
    """Fewer bands where a fit would be slow: its time grows with their square, times the random effects' levels."""
    levels = sum(policies[term.column].nunique() for term in terms if term.fields.get("type") == "random")
    smooth = [term for term in terms if term.fields.get("type") == "smooth"]
    if levels * len(smooth) ** 2 < _MOST_WORK:
        return {}
    few = {"edges": _FEW_BANDS}
    return {
        term.column: Suggestion(term.column, f"{term.remark}; few bands, for a quick fit", term.fields | few)
        for term in smooth
    }


def _first_called(columns: list[str], pattern: str) -> str:
    return next((name for name in columns if is_called(name, pattern)), "")


def _nested(policies: pd.DataFrame, used: list[str]) -> dict[str, Suggestion]:
    """Models within makes."""
    make = _first_called(used, names.MAKE)
    model = _first_called(used, names.MODEL)
    if not (make and model):
        return {}
    return {make: _random(make, policies[make]), model: _random(model, policies[model], parent=make)}


def _map(policies: pd.DataFrame, columns: list[str], used: list[str]) -> dict[str, Suggestion]:
    """A spatial term, for a column of areas that each have one longitude and latitude."""
    place = [_first_called(columns, names.LONGITUDE), _first_called(columns, names.LATITUDE)]
    if not all(name and is_number(policies[name]) and policies[name].notna().all() for name in place):
        return {}
    if (policies[place].abs().max() > [180, 90]).any():
        return {}
    areas = [name for name in used if name not in place and policies[name].notna().all()]
    areas = [
        name for name in areas if 10 <= len(policies[[name, *place]].drop_duplicates()) == policies[name].nunique()
    ]
    areas = [name for name in areas if not is_number(policies[name]) or is_whole(floats(policies[name]))]
    if not areas:
        return {}
    area = names.preferring(areas, names.CODE)[0]
    term = Suggestion(area, counted(policies[area].nunique(), "area"), {"type": "spatial", "coordinates": place})
    return {area: term} | {name: Suggestion(name, f"it places {area!r} on the map") for name in place}
