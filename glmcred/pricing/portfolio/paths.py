"""Which files hold the rows that a path, a pattern or a folder stands for. No row may count twice, or once deleted."""

import glob
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path

from glmcred.errors import DataError

_TABLE_LOGS = ("_delta_log", ".hoodie", "_spark_metadata", "metadata/*.metadata.json")
"""What Delta Lake, Hudi, a Spark stream and Iceberg keep in a table's folder to say which files still count."""
_BOOKKEEPING = re.compile(r"~\$.*|_SUCCESS|_temporary|_(common_)?metadata|_(started|committed)_.*|_delta_log")
"""Excel's lock beside an open workbook, and what Spark and Databricks write beside the rows."""
_JOB_OF_FILE = re.compile(r"-tid-([0-9]+)-")


def files_of(given: Path | Sequence[Path]) -> list[Path]:
    """The files and folders that are meant. A pattern gives way to its matches, unless a file has that very name."""
    found: list[Path] = []
    for path in [given] if isinstance(given, Path) else given:
        found += _matches(path) or [path]
    _refuse_repeats(found)
    return found


def files_in(folder: Path) -> list[Path]:
    """The files of a folder and its subfolders that hold rows.

    As in Spark, those are not the ones whose names start with a point or an underscore, but for a subfolder such as
    `_year=2024`.
    """
    _refuse_log_in(folder)
    files = []
    for path in _committed(sorted(folder.iterdir())):
        if path.name.startswith(".") or (path.name.startswith("_") and "=" not in path.name):
            continue
        files += files_in(path) if path.is_dir() else [path]
    return files


def refuse_part_of_table(path: Path) -> None:
    """Refuse Parquet files that lie anywhere within a table that has a log."""
    for folder in Path(os.path.realpath(path)).parents:
        _refuse_log_in(folder)


def is_parquet(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"
    except (OSError, ValueError):
        return False


def _matches(path: Path) -> list[Path]:
    """What a pattern matches, apart from other programs' bookkeeping. A path that is no pattern matches nothing."""
    folder = next((each for each in (path, *path.parents) if os.path.lexists(each)), path)
    pattern = str(path.relative_to(folder))
    if not re.search(r"[*?[]", pattern):
        return []
    names = sorted(set(glob.glob(pattern, root_dir=folder, recursive=True)))  # noqa: PTH207
    matches = [folder / name for name in names if not any(map(_BOOKKEEPING.fullmatch, Path(name).parts))]
    return _without_nested(_committed(matches))


def _without_nested(matches: list[Path]) -> list[Path]:
    """The matches, of which none lies within another. `**` matches a folder as well as the files in it.

    A folder of Parquet files stands for them, since its subfolders may give columns. Other files stand for themselves.
    """
    with_other_files = {
        folder for path in matches if not path.is_dir() and not is_parquet(path) for folder in path.parents
    }
    kept = [path for path in matches if path not in with_other_files]
    folders = set(kept)
    return [path for path in kept if folders.isdisjoint(path.parents)]


def _refuse_repeats(paths: Sequence[Path]) -> None:
    """Refuse a file that is reached twice: by its name, by a pattern, through its folder or through a link."""
    files = [file for path in paths for file in (files_in(path) if path.is_dir() else [path])]
    times = Counter(map(os.path.realpath, files))
    for file in files:
        if times[os.path.realpath(file)] > 1:
            problem = f"'{file}' is named more than once, so its rows would count twice."
            raise DataError(problem, "Name each file, or its folder, once.", kind="file named twice")


def _refuse_log_in(folder: Path) -> None:
    for log in _TABLE_LOGS:
        if glob.glob(log, root_dir=folder):  # noqa: PTH207
            raise DataError(
                f"'{folder}' has a log, '{Path(log).parts[0]}', so some of its files may hold rows that were deleted "
                "or replaced.",
                "Export the table as plain Parquet files, to a folder of their own.",
                kind="table with a log",
            )


def _committed(paths: Iterable[Path]) -> list[Path]:
    """The paths without the files that Databricks would not read: those of a failed write, and those replaced."""
    kept = []
    for folder, within in groupby(paths, key=lambda path: path.parent):
        names = [path.name for path in within]
        left_over = _left_over(folder, names) if any(map(_JOB_OF_FILE.search, names)) else set()
        kept += [folder / name for name in names if name not in left_over]
    return kept


def _left_over(folder: Path, names: Sequence[str]) -> set[str]:
    """The names that Databricks' markers in the folder rule out.

    A job writes `_started_<job>`, then files with `-tid-<job>-` in their names, and at last `_committed_<job>`, which
    lists the files that it added and removed. Markers are cleared away in time, so a file without any counts.
    """
    marked_jobs = {marker.name.removeprefix("_started_") for marker in folder.glob("_started_*")}
    added: set[str] = set()
    removed: set[str] = set()
    for marker in folder.glob("_committed_*"):
        marked_jobs.add(marker.name.removeprefix("_committed_"))
        try:
            commit = json.loads(marker.read_bytes())
            added.update(commit["added"])
            removed.update(commit["removed"])
        except (ValueError, LookupError, TypeError):
            raise DataError(
                f"'{marker}' should list the files of a finished write, but cannot be read.",
                "Write the table again, to an empty folder.",
                kind="damaged file",
            ) from None
    jobs = {name: found[1] for name in names if (found := _JOB_OF_FILE.search(name))}
    return removed | {name for name, job in jobs.items() if job in marked_jobs and name not in added}
