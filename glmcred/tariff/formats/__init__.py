"""A tariff's file formats. Each module has `write(tariff, path, ...)`, and `read(path)` if there is a way back."""

import os
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType

from glmcred.errors import DataError, ModelError, listed
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.formats.limits import require_savable
from glmcred.tariff.formats.rows import ForeignLayoutError

_WRITERS = {
    ".json": "json_writing",
    ".xlsx": "workbook.writing",
    ".csv": "csv_writing",
    ".sql": "sql.files",
    ".pmml": "pmml",
    ".html": "manual",
}
_READERS = {".json": "json_reading", ".xlsx": "workbook.reading", ".csv": "csv_reading"}
_OPTIONS = {
    ".xlsx": ("appendix",),
    ".csv": ("delimiter", "decimal", "separate_tables"),
    ".sql": ("dialect", "table", "separate_tables", "quote_names"),
    ".html": ("title", "effective"),
}


def read_tariff(path: str | os.PathLike[str]) -> TariffRecord:
    path = _as_path(path)
    if not path.is_dir() and path.suffix.lower() not in _READERS:
        raise DataError(f"'{path.name}' cannot be loaded as a tariff. Give a file that ends in {listed(_READERS)}.")
    try:
        return _read(path)
    except OSError as error:
        raise DataError(f"'{error.filename or path}' cannot be read: {error.strerror}. Check the path.") from None


def _read(path: Path) -> TariffRecord:
    """One of glmcred's own files, or else a typed manual."""
    try:
        reader = "typed" if path.is_dir() else _READERS[path.suffix.lower()]
        tariff: TariffRecord = _module(reader).read(path)
    except ForeignLayoutError as refusal:
        tariff = _module("typed").read(path, str(refusal))
    return tariff


def save_tariff(tariff: TariffRecord, path: str | os.PathLike[str], options: Mapping[str, object]) -> None:
    path = _as_path(path)
    suffix = path.suffix.lower()
    if suffix not in _WRITERS:
        raise ModelError(f"'{path.name}' names no format of a tariff. End it in one of {listed(_WRITERS)}.")
    for option in options:
        if option not in _OPTIONS.get(suffix, ()):
            suffixes = " and ".join(each for each, allowed in _OPTIONS.items() if option in allowed)
            raise ModelError(f"{option} is an option for {suffixes} files, not for '{path.name}'. Leave it out.")
    if not path.parent.is_dir():
        raise ModelError(f"There is no folder '{path.parent}' to save '{path.name}' in. Create it first.")
    require_savable(tariff)
    _module(_WRITERS[suffix]).write(tariff, path, **options)


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"Give the path of a file, not a {type(path).__name__}.")
    return Path(path).expanduser()


def _module(name: str) -> ModuleType:
    return import_module(f"{__name__}.{name}")
