"""Files that stay in memory, for a caller who makes many runs on them."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from glmcred.data.reader.grid import Grid


@dataclass(frozen=True, eq=False)
class KeptFiles:
    """They are taken for the files themselves, so whoever keeps them starts anew when a file changes."""

    tables: dict[Hashable, Grid] = field(default_factory=dict)
    """The cells of each file, by its path and the way in which it was read."""
    checksums: dict[Path, str] = field(default_factory=dict)


_kept: ContextVar[KeptFiles | None] = ContextVar("kept", default=None)


def kept_files() -> KeptFiles:
    """Outside `keeping`, an empty store that nobody holds on to."""
    return _kept.get() or KeptFiles()


@contextmanager
def keeping(files: KeptFiles) -> Iterator[None]:
    earlier = _kept.set(files)
    try:
        yield
    finally:
        _kept.reset(earlier)
