"""Columns that a tariff derives from others, such as an age from two dates.

A column is derived if the policies have all its inputs. Otherwise they must have the column itself.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from glmcred.arrays import Bools
from glmcred.data.columns import column_of, finding_on_rows, numbers
from glmcred.data.keys import bare_key
from glmcred.data.levels import encode
from glmcred.errors import DataError, ModelError, pass_on, quoted

if TYPE_CHECKING:
    from glmcred.data.expressions import Expression

Definitions: TypeAlias = Mapping[str, "Expression"]
"""By the name of the derived column. No expression names another derived column."""

SAME_NUMBER = 1e-9
"""A given number counts as the derived one within this share of it."""


def checked_definitions(texts: Mapping[str, str], file: str) -> Definitions:
    """Stored expressions, under the checks of a spec's. Most tariffs have none, and so need no SQL parser."""
    if not texts:
        return {}
    from glmcred.data.expressions import parse_definitions

    try:
        return parse_definitions(texts)
    except ModelError as error:
        raise DataError.of(error.findings).within(f"In the definitions of '{file}'") from None


def derivable(definitions: Definitions, present: Collection[str]) -> Definitions:
    """Those whose inputs are among the `present` columns. Each of the others must be present itself."""
    found = {}
    for name, expression in definitions.items():
        lacking = [column for column in expression.columns if column not in present]
        if not lacking:
            found[name] = expression
        elif name not in present:
            raise DataError(
                f"The data has no column '{name}', and lacks {quoted(lacking)} to derive it as {expression.text}.",
                "Give one or the other.",
                kind="no column",
                column=lacking[0],
            )
    return found


def with_derived(definitions: Definitions, frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with each column that can be derived, and a warning where that replaces other values."""
    if not definitions:
        return frame
    derived = frame.copy(deep=False)
    for name, expression in derivable(definitions, frame.columns).items():
        derived[name] = expression.evaluate(frame).array
        if name in frame.columns:
            warn_if_different(frame, derived, name, expression)
    return derived


def warn_if_different(given: pd.DataFrame, derived: pd.DataFrame, name: str, expression: "Expression") -> bool:
    """Gives whether it has warned."""
    differs = _differs(given, derived, name, expression.kind == "number")
    if differs.any():
        fault = f"a value in '{name}' other than the tariff derives as {expression.text}"
        inputs = quoted(expression.columns) or "its definition"
        remedy = f"The derived value is rated. To rate the given one, leave out {inputs}."
        pass_on(finding_on_rows(given, differs, fault, remedy, kind="derived column differs", column=name))
    return bool(differs.any())


def _differs(given: pd.DataFrame, derived: pd.DataFrame, name: str, is_number: bool) -> Bools:
    if column_of(given, name).equals(derived[name]):
        return np.zeros(len(given), dtype=bool)
    if is_number:
        with suppress(DataError):
            values = numbers(given, name, allow_missing=True)
            return ~np.isclose(
                values, numbers(derived, name, allow_missing=True), rtol=SAME_NUMBER, atol=0, equal_nan=True
            )
    differs: Bools = _keys(given, name) != _keys(derived, name)
    return differs


def _keys(frame: pd.DataFrame, name: str) -> Any:
    coded = encode(frame, name, allow_missing=True, ordered=False)
    return np.array([bare_key(key) for key in coded.keys], dtype=object)[coded.codes]


def joined_definitions(first: Definitions, second: Definitions) -> Definitions:
    """The definitions of two tariffs that become one."""
    for name, expression in second.items():
        if name in first and first[name].sql("duckdb") != expression.sql("duckdb"):
            raise ModelError(
                f"'{name}' is derived both as {first[name].text} and as {expression.text}, and one tariff can hold "
                "only one of them.",
                "Define it alike, or give one of the two another name.",
                kind="two definitions",
                column=name,
            )
    joined = {**second, **first}
    for name, expression in joined.items():
        for column in expression.columns:
            if column in joined:
                raise ModelError(
                    f"'{name}' is derived from a given column '{column}', which is itself derived as "
                    f"{joined[column].text}.",
                    "Give one of the two another name.",
                    kind="two definitions",
                    column=column,
                )
    return joined
