"""Writing a run's files all together or not at all, and never over its inputs."""

import hashlib
import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from glmcred.errors import ModelError, quoted

TARIFF_FILES = ("tariff.json", "tariff.xlsx", "tariff.csv")


def check_targets(targets: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Cheap, so that a command can refuse before it does any work."""
    for target in targets:
        if target.is_dir():
            raise ModelError(f"'{target}' is a folder, so the file of that name cannot be written. Choose another.")
        if file := next((parent for parent in target.parents if parent.is_file()), None):
            raise ModelError(f"'{file}' is a file, so '{target.name}' cannot be written in it. Name a folder.")
        if target.exists() and any(source.exists() and target.samefile(source) for source in inputs):
            raise ModelError(f"'{target}' is an input of this command and would be overwritten. Write elsewhere.")
        for folder in inputs:
            if folder.is_dir() and target.resolve().is_relative_to(folder.resolve()):
                raise ModelError(
                    f"'{target}' would lie in '{folder}', whose files are all read as data. Write elsewhere."
                )


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def require_suffix(path: Path, suffixes: Sequence[str], flag: str) -> None:
    if not path.name.lower().endswith(tuple(suffixes)):
        raise ModelError(f"{flag} must end in one of {quoted(suffixes, 9)}, which '{path}' does not.")


@contextmanager
def drafting(folder: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """A hidden folder to write to. If the block succeeds, its files take their places in `folder` together."""
    created = [each for each in (folder, *folder.parents) if not each.exists()]
    drafts = folder / f".glmcred-{uuid.uuid4().hex[:8]}"
    try:
        try:
            drafts.mkdir(parents=True)
        except PermissionError:
            raise ModelError(f"There is no permission to write in '{folder}'. Write elsewhere.") from None
        yield drafts
        names = sorted(path.name for path in drafts.iterdir())
        check_targets([folder / name for name in names], inputs)
        for name in names:
            with (drafts / name).open("r+b") as written:
                os.fsync(written.fileno())
        with _uninterrupted():
            _swap(drafts, folder, names)
    finally:
        with _uninterrupted():
            shutil.rmtree(drafts, ignore_errors=True)
            for each in created:
                with suppress(OSError):  # It has files, so it stays.
                    each.rmdir()


def _swap(drafts: Path, folder: Path, names: Sequence[str]) -> None:
    """All earlier files leave before a new one arrives, so that not even a power cut leaves a mixture."""
    if len(names) == 1:
        (drafts / names[0]).replace(folder / names[0])
        return
    earlier = drafts.with_name(f"{drafts.name}-earlier")
    earlier.mkdir()
    moves = [(folder / name, earlier / name) for name in names if os.path.lexists(folder / name)]
    moves += [(drafts / name, folder / name) for name in names]
    for done, (source, target) in enumerate(moves):
        try:
            source.replace(target)
        except OSError as error:
            for origin, moved in reversed(moves[:done]):
                moved.replace(origin)
            earlier.rmdir()
            raise OSError(error.errno, error.strerror, str(folder / source.name)) from None
    shutil.rmtree(earlier, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C and a request to stop wait until the block is over."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    stops = (signal.SIGINT, signal.SIGTERM)
    handlers = {stop: signal.signal(stop, lambda number, _: received.append(number)) for stop in stops}
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
    if received:
        signal.raise_signal(received[0])
