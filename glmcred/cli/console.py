"""What the commands show. Everything is plain text, so nothing of the user's is ever taken for markup."""

import io
import os
import re
import shlex
import subprocess
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from glmcred.errors import GlmcredWarning

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# The library's remedies, as a spec or a flag spells them.
_SPELLINGS = {
    r'unseen="base"': "--unseen base",
    r"\bmissing=True": "missing = true",
    r"\bRandomEffect\('[^']*'\)|\ba RandomEffect\b": 'type = "random"',
    r"\bBands\('[^']*', \.\.\.\)": 'type = "bands"',
}

_warnings: list[str] = []
_subject: list[str] = []
_flags: list[str] = []


def tolerate_any_text() -> None:
    """A character that the console cannot show appears as its escape."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(text: str = "") -> None:
    sys.stdout.write(_printable(text) + "\n")
    sys.stdout.flush()


def complain(text: str) -> None:
    sys.stderr.write(_printable(_respelt(text)) + "\n")
    sys.stderr.flush()


def argument(path: Path) -> str:
    """A path as the user would type it in a command."""
    return subprocess.list2cmdline([str(path)]) if os.name == "nt" else shlex.quote(str(path))


def table_of_totals(heading: str, table: pd.DataFrame) -> str:
    """Figures to the cent."""
    rows = [[heading, *map(str, table.columns)]]
    for label, *values in table.itertuples():
        rows.append([f"  {label}", *map(_total, values)])
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["  ".join([label.ljust(first), *map(str.rjust, cells, widths)]).rstrip() for label, *cells in rows]
    return "\n".join(lines)


@contextmanager
def step(doing: str, subject: str = "") -> Iterator[None]:
    """Say what is being done, with a running clock on a terminal. `subject` leads the step's warnings."""
    with ExitStack() as stack:
        _subject.append(f"{subject}: " if subject else "")
        stack.callback(_subject.pop)
        say(doing)
        if sys.stdout.isatty():
            from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

            # What is written meanwhile passes through rich as plain text, and so stays above the clock.
            columns = SpinnerColumn("line"), TimeElapsedColumn()
            progress = Progress(*columns, transient=True, redirect_stderr=sys.stderr.isatty())
            stack.enter_context(progress).add_task("", total=None)
        yield


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Each different warning goes to standard error when it arises, and is kept for the report."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        text = "".join(_subject[-1:]) + _respelt(str(message))
        if not any(earlier.endswith(text) for earlier in _warnings):
            _warnings.append(text)
            complain(f"Warning: {text}")

    _warnings.clear()
    _flags.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", GlmcredWarning)
        warnings.showwarning = show
        yield


def spell_as_flags(arguments: Iterable[str]) -> None:
    """For the rest of the command, messages name these arguments of the library by their flags."""
    _flags.extend(arguments)


def warnings_so_far() -> list[str]:
    return list(_warnings)


def _total(value: float) -> str:
    return "" if pd.isna(value) else f"{value:,}" if isinstance(value, int) else f"{value:z,.2f}"


def _respelt(text: str) -> str:
    for python, spelling in _SPELLINGS.items():
        text = re.sub(python, spelling, text)
    for name in _flags:
        flag = "--" + name.replace("_", "-")
        text = re.sub(rf'\b{name}=(?:"(\w+)"|(\d+))', rf"{flag} \1\2", text)
        text = re.sub(rf"\b{name}=", flag, text)
    return text


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", text)
