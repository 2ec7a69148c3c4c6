"""Checks of the numbers and samples that are passed as arguments."""

from typing import Any

import numpy as np

from glmcred.arrays import Floats
from glmcred.errors import DataError, ModelError, as_number, listed


def fraction(name: str, value: object, *, allow_zero: bool = False) -> float:
    """A number between 0 and 1, but not 1 itself."""
    result = as_number(name, value)
    if not (0 < result < 1 or (allow_zero and result == 0)):
        least = "at least" if allow_zero else "above"
        raise ModelError(f"{name} must be {least} 0 and below 1, such as 0.9 for 90%, not {value!r}.")
    return result


def whole_number(name: str, value: object, *, at_least: int) -> int:
    result = as_number(name, value, at_least=at_least)
    if not result.is_integer():
        raise ModelError(f"{name} must be a whole number, not {value!r}.")
    return int(result)


def finite_array(what: str, values: Any) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise DataError(f"{what} must hold numbers only.") from None
    if not np.isfinite(array).all():
        raise DataError(f"{what} holds a missing or infinite value. Correct or remove it.")
    return array


def sample(values: Any, *, least: int) -> Floats:
    array = finite_array("The sample", values)
    if array.ndim != 1 or len(array) < least:
        raise DataError(f"The sample must be a list or a column of {least} or more numbers.")
    return array


def refuse_unused(reason: str, **arguments: object) -> None:
    """An argument that would be ignored is a mistake about the model, so it is an error."""
    given = [f"{name}=" for name, value in arguments.items() if value is not None]
    if given:
        raise ModelError(f"{listed(given)} cannot be used {reason}. Leave {'it' if len(given) == 1 else 'them'} out.")
