"""What the commands show. Everything is plain text, so nothing of the user's is ever taken for markup."""

import io
import math
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from glmcred.errors import diverted_warnings
from glmcred.findings import in_notation
from glmcred.pricing.run.steps import noting_warnings
from glmcred.pricing.run.steps import step as step
from glmcred.progress import announcing_to

if TYPE_CHECKING:
    import pandas as pd

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

_clock = ExitStack()


def tolerate_any_text() -> None:
    """A character that the console cannot show appears as its escape."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(text: str = "") -> None:
    _clock.close()
    sys.stdout.write(_printable(text) + "\n")
    sys.stdout.flush()


def complain(text: str) -> None:
    sys.stderr.write(_printable(text) + "\n")
    sys.stderr.flush()


def argument(path: Path) -> str:
    """A path as the user would type it in a command."""
    return subprocess.list2cmdline([str(path)]) if os.name == "nt" else shlex.quote(str(path))


def table_of_totals(heading: str, table: "pd.DataFrame") -> str:
    """The table in aligned columns, with its figures to the cent."""
    rows = [[heading, *map(str, table.columns)]]
    for label, *values in table.itertuples():
        rows.append([f"  {label}", *map(_total, values)])
    label_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = []
    for label, *cells in rows:
        figures = [cell.rjust(width) for cell, width in zip(cells, widths, strict=True)]
        lines.append("  ".join([label.ljust(label_width), *figures]).rstrip())
    return "\n".join(lines)


@contextmanager
def showing_progress_and_warnings() -> Iterator[None]:
    """Steps go to standard output as they start, and each different warning to standard error when it arises."""
    with (
        _clock,
        in_notation("flags"),
        announcing_to(_start_step),
        diverted_warnings(lambda finding: complain(f"Warning: {finding}")),
        noting_warnings([]),
    ):
        yield


@contextmanager
def brief_progress() -> Iterator[None]:
    """Only the first step leaves a line. On a terminal, each later one stands beside the clock while it lasts."""
    is_first = True

    def start_step(doing: str) -> None:
        nonlocal is_first
        if is_first:
            _start_step(doing)
        else:
            _start_clock(doing)
        is_first = False

    try:
        with announcing_to(start_step):
            yield
    finally:
        _clock.close()


def _start_step(doing: str) -> None:
    say(doing)
    _start_clock()


def _start_clock(doing: str = "") -> None:
    """On a terminal, a clock runs until the next line or step."""
    _clock.close()
    if not sys.stdout.isatty():
        return
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    # Warnings pass through rich as plain text meanwhile, and so stay above the clock.
    columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    progress = Progress(*columns, transient=True, redirect_stderr=sys.stderr.isatty())
    _clock.enter_context(progress).add_task(_printable(doing), total=None)


def _total(value: float | str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, int):
        return f"{value:,}"
    return "" if math.isnan(value) else f"{value:z,.2f}"


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", text)
