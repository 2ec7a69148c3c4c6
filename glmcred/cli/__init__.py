"""The `glmcred` command."""

import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0, 1 after an error, 2 for wrong usage, 130 if interrupted."""
    if arguments is None:
        _spare_the_collector()
        # Set before NumPy loads. Its idle threads spin, and glmcred shares out the work on threads of its own.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        # Given the arguments, Typer leaves their patterns alone. On Windows it would expand them, quoted or not.
        arguments = sys.argv[1:]
        if sys.platform == "win32":
            arguments = [os.path.expanduser(argument) for argument in arguments]  # noqa: PTH111
    from glmcred.cli import console
    from glmcred.cli.commands import app
    from glmcred.errors import message_of

    console.tolerate_any_text()
    try:
        with _termination_as_interrupt(), console.showing_progress_and_warnings():
            app(arguments, prog_name="glmcred")
    except SystemExit as leaving:
        status = leaving.code if isinstance(leaving.code, int) else int(leaving.code is not None)
    except KeyboardInterrupt:
        status = INTERRUPTED
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        console.complain(f"Error: {message_of(error)}")
        return 1
    else:
        status = 0
    if status == INTERRUPTED:
        console.complain("Interrupted.")
    return status


def _spare_the_collector() -> None:
    """In a process of its own. Searching the libraries' objects for cycles takes a tenth of a command's time."""
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """So that a run which is told to stop clears its drafts away, as it does after Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
