"""The package's errors and warnings, and the phrases that their messages share."""

import contextlib
import difflib
import errno
import inspect
import math
import traceback
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from typing import Self

import numpy as np

from glmcred.findings import Finding

Listener = Callable[[Finding], object]

_PACKAGE = str(Path(__file__).parent)
_listeners: ContextVar[tuple[Listener, ...]] = ContextVar("listeners", default=())


class GlmcredError(ValueError):
    """An error whose text is made from its `findings`: one from the arguments, or several by `of`."""

    def __init__(
        self,
        problem: object = "",
        remedy: str = "",
        *,
        kind: str = "",
        column: str | None = None,
        rows: int | None = None,
    ) -> None:
        self.findings: tuple[Finding, ...] = (Finding(str(problem), remedy, kind, column, rows),)
        self.heading = ""
        super().__init__(str(self.findings[0]))

    @classmethod
    def of(cls, findings: Iterable[Finding], heading: str = "") -> Self:
        """One error for several findings, a line each. Under a heading they become a list."""
        own = tuple(findings)
        lines = [heading, *(f"- {finding}" for finding in own)] if heading else [str(finding) for finding in own]
        error = cls("\n".join(lines))
        error.findings = own
        error.heading = heading
        return error

    def within(self, place: str) -> Self:
        """The same error, said to have arisen in `place`."""
        if self.heading:
            return self.of(self.findings, f"{place}: {self.heading}")
        return self.of(finding.within(place) for finding in self.findings)


class DataError(GlmcredError):
    """The data cannot be used as it is."""


class ModelError(GlmcredError):
    """The model, the spec or an argument cannot be used as it is."""


class GlmcredWarning(UserWarning):
    """A result stands, but needs a look before money is charged on it."""


def warn(
    problem: str,
    remedy: str = "",
    *,
    kind: str = "",
    column: str | None = None,
    rows: int | None = None,
    money: float | None = None,
) -> None:
    """Warn of a new finding. The arguments are the fields of `Finding`."""
    pass_on(Finding(problem, remedy, kind, column, rows, money))


def pass_on(finding: Finding) -> None:
    """Give a finding to the innermost listener. Without one, warn at the user's own line, however deep the cause."""
    listeners = _listeners.get()
    if listeners:
        with _heard_by(listeners[:-1]):
            listeners[-1](finding)
        return
    frame = inspect.currentframe()
    depth = 1
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        frame = frame.f_back
        depth += 1
    warnings.warn(str(finding), GlmcredWarning, stacklevel=depth)


@contextmanager
def diverted_warnings(listener: Listener = lambda _: None) -> Iterator[None]:
    """The package's warnings go to `listener`, which may hand one to `pass_on`. By default they are dropped.

    Python's warning filters belong to the whole process, so changing them would mute other threads' fits too.
    """
    with _heard_by((*_listeners.get(), listener)):
        yield


@contextmanager
def _heard_by(listeners: tuple[Listener, ...]) -> Iterator[None]:
    earlier = _listeners.set(listeners)
    try:
        yield
    finally:
        _listeners.reset(earlier)


def message_of(error: Exception) -> str:
    """What to tell a user of any error that ends a piece of work."""
    if isinstance(error, DataError | ModelError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The memory ran out. Use fewer rows or levels, or a machine with more memory."
    # XlsxWriter wraps the system's error in one of its own.
    cause = error if isinstance(error, OSError) else error.__context__
    if isinstance(cause, OSError):
        if cause.errno in (errno.ENOSPC, errno.EDQUOT):
            return "The disk is full. Earlier outputs are as they were. Free some space, or write to another disk."
        name = cause.filename2 or cause.filename
        advice = " If it is open in another program, close it." if isinstance(cause, PermissionError) else ""
        return (
            f"'{name}': {cause.strerror}.{advice}" if name else f"A file could not be read or written: {cause}.{advice}"
        )
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"glmcred failed unexpectedly, in {Path(place.filename).name}, line {place.lineno}: "
        f"{type(error).__name__}: {error}\nThis is a fault in glmcred. `python -X dev -m glmcred` shows the details."
    )


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """'1 row', '2,500 rows'; or, given both forms, '1 row has', '3 rows have'."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def listed(items: Collection[object], most: int = 5, total: int | None = None) -> str:
    """The first few items, and how many more there are (of `total`, if `items` is only the start)."""
    shown = [str(item) for item in islice(items, most)]
    rest = (len(items) if total is None else total) - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more" if rest > 0 else "")


def quoted(items: Collection[object], most: int = 5) -> str:
    return listed([f"'{item}'" for item in islice(items, most)], most, len(items))


def nearest(name: object, options: Iterable[object]) -> str | None:
    """The option that `name` is most likely a slip for, if any is close."""
    folded = {str(option).casefold().strip(): str(option) for option in options}
    close = difflib.get_close_matches(str(name).casefold().strip(), folded, n=1)
    return folded[close[0]] if close else None


def suggestion(name: object, options: Iterable[object]) -> str:
    """A sentence, led by a space, that offers the nearest option, or else lists them."""
    names = [str(option) for option in options]
    close = nearest(name, names)
    if close is not None:
        return f" Did you mean '{close}'?"
    return f" Choose from {quoted(names, 12)}." if names else ""


def require_choice(argument: str, value: object, options: Collection[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise ModelError(f"{value!r} is not a choice for {argument}.{suggestion(value, options)}")


def require_flag(argument: str, value: object) -> None:
    """Any text is true to Python, "False" included."""
    if not isinstance(value, bool | np.bool_) and not (isinstance(value, Integral) and value in (0, 1)):
        raise ModelError(f"{argument} must be True or False, not {value!r}.")


def require_name(argument: str, value: object) -> None:
    """A column is given by its name, or not at all."""
    if value is not None and not isinstance(value, str):
        given = repr(value) if np.isscalar(value) else f"a {type(value).__name__}"
        raise ModelError(f"{argument} takes the name of a column of the data, in quotes, not {given}.")


def as_number(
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
    raise ModelError(f"{argument} must be a {'finite ' if given == math.inf else ''}number{wanted}, not {value!r}.")
