"""Checks of the arguments that the credibility models share."""

import math
from collections.abc import Sequence
from numbers import Real

from glmcred.errors import ModelError, quoted


def group_columns(argument: str, given: str | Sequence[str]) -> tuple[str, ...]:
    """One column's name or several, as a tuple."""
    columns = tuple(given) if isinstance(given, list | tuple) else (given,)
    names = tuple(column for column in columns if isinstance(column, str))
    if not names or len(names) < len(columns):
        raise ModelError(f"{argument}= takes the name of a column, or a list of names.")
    if len(set(names)) < len(names):
        raise ModelError(f"{argument}= names a column twice: {quoted(names)}. Name each once.")
    return names


def number(
    argument: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    infinite: bool = False,
) -> float:
    """The value as a float, if it is a number within the limits: a finite one, unless `infinite`."""
    given = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if (
        (math.isfinite(given) or (infinite and given == math.inf))
        and (above is None or given > above)
        and (at_least is None or given >= at_least)
        and (at_most is None or given <= at_most)
    ):
        return given
    limits = {"above": above, "of at least": at_least, "of at most": at_most}
    wanted = " and".join(f" {words} {limit:g}" for words, limit in limits.items() if limit is not None)
    raise ModelError(f"{argument} must be a number{wanted}, not {value!r}.")
