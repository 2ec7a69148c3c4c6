"""The one way to write files: as drafts in a hidden folder, which then take their places all together or not at all.

A mixture of old and new files could load as a tariff that nobody made.
"""

import hashlib
import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from glmcred.errors import ModelError, quoted

TARIFF_FILES = ("tariff.json", "tariff.xlsx", "tariff.csv")


def check_targets(targets: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Refuse files that cannot be written, or would replace an input. A command calls this before it does any work."""
    for target in targets:
        if target.is_dir():
            raise ModelError(f"'{target}' is a folder, so the file of that name cannot be written. Choose another.")
        for parent in filter(Path.is_file, target.parents):
            raise ModelError(f"'{parent}' is a file, so '{target.name}' cannot be written in it. Name a folder.")
        if target.exists() and any(source.exists() and target.samefile(source) for source in inputs):
            raise ModelError(f"'{target}' is an input of this command and would be overwritten. Write elsewhere.")
        for folder in inputs:
            if folder.is_dir() and target.resolve().is_relative_to(folder.resolve()):
                raise ModelError(
                    f"'{target}' would lie in '{folder}', whose files are all read as data. Write elsewhere."
                )


def checksum(path: Path) -> str:
    """A file's SHA-256. A folder's is that of a line '<checksum>  <name>' for each of its files."""
    if path.is_dir():
        lines = (f"{checksum(file)}  {file.name}\n" for file in sorted(path.iterdir()) if file.is_file())
        return hashlib.sha256("".join(lines).encode(errors="surrogateescape")).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def require_suffix(path: Path, suffixes: Sequence[str], flag: str) -> None:
    if not path.name.lower().endswith(tuple(suffixes)):
        raise ModelError(f"{flag} must end in one of {quoted(suffixes, 9)}, which '{path}' does not.")


@contextmanager
def drafting(folder: Path, inputs: Sequence[Path], obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """A hidden folder for a command to write to. If the block succeeds, its files take their places in `folder`.

    `folder` is created if need be. No file replaces one of the `inputs`. The files named in `obsolete`, which an
    earlier run left there, go as the new ones arrive.
    """
    created = [each for each in (folder, *folder.parents) if not each.exists()]
    try:
        with ExitStack() as stack:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                drafts = stack.enter_context(_drafts_in(folder, obsolete))
            except PermissionError:
                raise ModelError(f"There is no permission to write in '{folder}'.", "Write elsewhere.") from None
            yield drafts
            check_targets([folder / draft.name for draft in drafts.iterdir()], inputs)
    finally:
        with _uninterrupted():
            for each in created:
                with suppress(OSError):  # It has files, so it stays.
                    each.rmdir()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft of one file, to write to. It takes the place of `path` only if the block succeeds."""
    with _drafts_in(path.parent) as drafts:
        yield drafts / path.name


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write files of one folder, all or none."""
    for path in filter(Path.is_dir, contents):
        raise ModelError(f"'{path}' is a folder.", "Save the file under another name.")
    (folder,) = {path.parent for path in contents}
    with _drafts_in(folder) as drafts:
        for path, content in contents.items():
            (drafts / path.name).write_bytes(content)


@contextmanager
def _drafts_in(folder: Path, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """All drafts are on the disk before the first takes its place, so that a full disk changes nothing."""
    drafts = folder / f".glmcred-{uuid.uuid4().hex[:8]}"
    try:
        drafts.mkdir()
        yield drafts
        names = sorted(path.name for path in drafts.iterdir())
        for name in names:
            with (drafts / name).open("r+b") as written:
                os.fsync(written.fileno())
        with _uninterrupted():
            _swap(drafts, folder, names, sorted({*names, *obsolete}))
    finally:
        with _uninterrupted():
            shutil.rmtree(drafts, ignore_errors=True)


def _swap(drafts: Path, folder: Path, names: Sequence[str], leaving: Sequence[str]) -> None:
    """Move the drafts into the folder, and move all back if one fails, as a file that is open does on Windows.

    All earlier files leave before a new one arrives, so that not even a power cut leaves a mixture.
    """
    if len(names) == 1 and leaving == names:
        (drafts / names[0]).replace(folder / names[0])
        return
    earlier = drafts.with_name(f"{drafts.name}-earlier")
    earlier.mkdir()
    moves = [(folder / name, earlier / name) for name in leaving if os.path.lexists(folder / name)]
    moves += [(drafts / name, folder / name) for name in names]
    for done, (source, target) in enumerate(moves):
        try:
            source.replace(target)
        except OSError as error:
            for origin, moved in reversed(moves[:done]):
                moved.rename(origin)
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
