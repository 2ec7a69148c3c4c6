"""Checks of the arguments that the credibility models share."""

from collections.abc import Sequence

from glmcred.errors import ModelError, quoted
from glmcred.findings import setting


def option(name: str, value: object = None) -> str:
    """An argument as a message names it, with a value if given: balance="actual" in Python, or --balance actual."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return setting(f"{name}=", flags=flag)
    if isinstance(value, str):
        return setting(f'{name}="{value}"', flags=f"{flag} {value}")
    return setting(f"{name}={value:g}", flags=f"{flag} {value:g}")


def group_columns(argument: str, given: str | Sequence[str]) -> tuple[str, ...]:
    """One column's name or several, as a tuple."""
    columns = tuple(given) if isinstance(given, list | tuple) else (given,)
    names = tuple(column for column in columns if isinstance(column, str))
    if not names or len(names) < len(columns):
        raise ModelError(f"{argument}= takes the name of a column, or a list of names.")
    if len(set(names)) < len(names):
        raise ModelError(f"{argument}= names a column twice: {quoted(names)}. Name each once.")
    return names
