"""The rows that a command is given: files, folders or a frame. The one reader makes sense of them, piece by piece."""

import hashlib
import os
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.arrays import Ints
from glmcred.data.columns import as_frame
from glmcred.data.reader import Fault, Scan, column_names, scan_table
from glmcred.data.reader.grid import MISSING_WORDS, series_of
from glmcred.data.reader.header import names_found, place_of, unique_names
from glmcred.data.spelling import TEXT
from glmcred.data.writing.columns import as_arrow
from glmcred.data.writing.drafts import checksum
from glmcred.errors import DataError, diverted_warnings, listed, pass_on, quoted, warn
from glmcred.findings import Finding
from glmcred.pricing.portfolio.kept_files import kept_files
from glmcred.pricing.portfolio.parquet import ParquetFiles, shape_of
from glmcred.pricing.portfolio.paths import files_of

MOST_VALUES = 100_000_000
"""Rows times columns. Up to this many are held in memory at once."""
MOST_OF_FOLDER = 20_000_000
"""Up to this many values of a folder are read at once, and of data in pieces are fitted in memory: about 1 GB."""
PIECE_VALUES = 7_000_000
_MOST_LISTED = 100_000_000


class Wanted(NamedTuple):
    """Columns by the way in which they are read. One that is named twice is read in the later way."""

    either: Sequence[str] = ()
    levels: Sequence[str] = ()
    numbers: Sequence[str] = ()
    dates: Sequence[str] = ()

    @property
    def kinds(self) -> dict[str, str]:
        return {name: kind for kind, names in self._asdict().items() for name in names}

    def only(self, chosen: Collection[str]) -> "Wanted":
        return Wanted(*([name for name in names if name in chosen] for names in self))

    def with_numbers(self, numbers: Collection[str]) -> "Wanted":
        """The same columns, with each of `either` among the numbers if it is one of `numbers`, and else a level."""
        found = [name for name in self.either if name in numbers]
        return Wanted((), [*self.levels, *self.either], [*self.numbers, *found], self.dates)


class Piece(NamedTuple):
    """Some of the rows. A row's place is its line, plus the last place of the files before its own."""

    frame: pd.DataFrame
    """The columns wanted, by place."""
    wanted: Wanted
    faults: list[Fault]
    """Their lines are places."""
    scan: Scan
    whole: Callable[[bool], pd.DataFrame]
    """All columns, to be written again; with numbers as numbers, if asked so."""


class Source:
    """The rows of the policies or of the claims, and the way back from a row's place to its file and line.

    `given` is a path, a list of paths, or a frame. `section` names the latter in messages.
    """

    def __init__(self, given: Any, options: Mapping[str, Any], section: str = "policies") -> None:
        self.options = options
        self.section = section
        self.paths = _paths_given(given)
        self._frame = None if self.paths else as_frame(given)
        self._parquet = {path: ParquetFiles(path) for path in self.paths if path.is_dir() or shape_of(path)}
        self.parquet_rows = sum(sum(files.lengths) for files in self._parquet.values())
        most = MOST_OF_FOLDER if any(path.is_dir() for path in self.paths) else MOST_VALUES
        self.in_pieces = sum(files.values for files in self._parquet.values()) > most
        self._folder = _common_folder(self.paths)
        self.name = listed([self._short(path) for path in self.paths], 3) or section
        # The last place before each file, and before each path. A folder is one path of many files.
        self._starts: list[int] = []
        self._path_starts: list[int] = []
        self._files: list[str] = []
        self._noun = "row"
        self._header: list[str] | None = None
        # For each path, a function from places to the rows as they were written.
        self._held: list[Callable[[Ints], pd.DataFrame]] = []
        # Those rows themselves, of the paths that were read at once.
        self._written: list[pd.DataFrame] = []

    @property
    def title(self) -> str:
        return quoted(self.paths, 3) or f"'{self.section}'"

    @property
    def header(self) -> list[str]:
        """The names of the first file's columns."""
        if self._header is None:
            self._header = self._read_header()
        return self._header

    def has_column(self, name: str) -> bool:
        return names_found(self.header, [name]) > 0

    def _read_header(self) -> list[str]:
        if self._frame is not None:
            return list(_in_arrow(self._frame[:0]).column_names)
        kept = kept_files().tables.get(self._key_of(self.paths[0]))
        if kept is not None:
            return unique_names(kept.header)
        if self.paths[0] in self._parquet:
            return list(self._parquet[self.paths[0]].schema.names)
        options = {option: self.options.get(option) for option in ("sheet", "encoding", "delimiter")}
        return column_names(self.paths[0], **options)

    def pieces(
        self, wanted: Wanted, known: Mapping[str, Collection[str]] | None = None, *, all_columns: bool = False
    ) -> Iterator[Piece]:
        """Read the rows, and warn of what the reader left out or guessed. `known` holds a tariff's levels."""
        units: dict[str, str] = {}
        notes: set[Finding] = set()
        if wanted.either and (len(self.paths) > 1 or self.in_pieces):
            wanted = wanted.with_numbers(self._holding_numbers(wanted.either))
        start = 0
        paths: Sequence[Path | None] = [*self.paths] or [None]
        for path in paths:
            files = self._parquet.get(path) if path else None
            self._record_starts(path, files, start)
            if files and self.in_pieces:
                pieces = self._by_piece(files, start, wanted, known, all_columns)
            else:
                pieces = iter([self._at_once(path, start, wanted, known)])
            for piece in pieces:
                for note in piece.scan.notes:
                    if note not in notes:
                        notes.add(note)
                        pass_on(note)
                self._require_one_unit(units, piece)
                yield piece
            start = start + sum(files.lengths) if files else int(piece.frame.index.to_numpy().max(initial=start))

    def _record_starts(self, path: Path | None, files: ParquetFiles | None, start: int) -> None:
        """Note where the rows of a path, and of each of its files, begin."""
        self._path_starts.append(start)
        if files:
            self._starts += (start + np.cumsum([0, *files.lengths[:-1]])).tolist()
            self._files += map(self._short, files.files)
        else:
            self._starts.append(start)
            self._files.append(self._short(path) if path else self.section)

    def _holding_numbers(self, columns: Sequence[str]) -> set[str]:
        """Those of the columns that hold numbers, and nothing else, in all files and pieces together."""
        with_numbers: set[str] = set()
        with_levels: set[str] = set()
        for path in self.paths:
            name = self._short(path)
            undecided = list(columns)
            pieces: Iterable[Any] = [path]
            if path in self._parquet:
                schema = self._parquet[path].schema
                stored = {column: schema.field(place_of(column, schema.names, name)) for column in columns}
                undecided = [column for column in columns if not _is_number_type(stored[column].type)]
                with_numbers |= set(columns) - set(undecided)
                if not undecided:
                    continue
                names = list(dict.fromkeys(stored[column].name for column in undecided))
                pieces = self._parquet[path].pieces(PIECE_VALUES // max(len(names), 7) + 1, names)
            for rows in pieces:
                scan = self._scan(rows, Wanted(either=undecided), None, name=name, tidy=path not in self._parquet)
                with_numbers.update(scan.units)
                with_levels.update(
                    column for column in undecided if column not in scan.units and _has_levels(scan.frame[column])
                )
        return with_numbers - with_levels

    def _at_once(self, path: Path | None, start: int, wanted: Wanted, known: Any) -> Piece:
        """All the rows of a path, or of the frame, as one piece."""
        if path is None:
            scan = self._scan(_in_arrow(self._frame), wanted, known, name=self.section)
        else:
            scan = self._scan(self._table_of(path, wanted), wanted, known, name=self._short(path))
            kept_files().tables[self._key_of(path)] = scan.grid
        self._noun = str(scan.frame.index.name)
        frame = scan.frame.set_axis(scan.frame.index + start)
        written = scan.as_table(False).set_axis(frame.index)
        self._header = self._header or list(written.columns)
        self._held.append(partial(_rows_at, written))
        self._written.append(written)
        return Piece(frame, wanted.with_numbers(scan.units), _moved(scan.faults, start), scan, scan.as_table)

    def _table_of(self, path: Path, wanted: Wanted) -> Any:
        """What the reader is to scan for a path: its cells if they are kept, a folder's rows, or else the file."""
        kept = kept_files().tables.get(self._key_of(path))
        if kept is not None and all(names_found(kept.header, [name]) for name in wanted.kinds):
            return kept
        return next(self._parquet[path].pieces(self.parquet_rows + 1)) if path.is_dir() else path

    def _key_of(self, path: Path) -> Hashable:
        """Two sections may find their columns on different sheets of one file."""
        return self.section, path, repr(self.options)

    def _by_piece(
        self, files: ParquetFiles, start: int, wanted: Wanted, known: Any, all_columns: bool
    ) -> Iterator[Piece]:
        """Parquet files in pieces. No row is left out, since it takes the whole table to tell a row of totals."""
        header = files.schema.names
        name = self._short(files.path)
        stored = {column: header[place_of(column, header, name)] for column in wanted.kinds}
        columns = header if all_columns else list(dict.fromkeys(stored.values()))
        self._held.append(partial(_read_again, files, start))
        for table in files.pieces(PIECE_VALUES // max(len(columns), 7) + 1, columns):
            ready = {column for column, kind in wanted.kinds.items() if _needs_no_reading(table[stored[column]], kind)}
            others = stored.keys() - ready
            unread = table.select([each for each in columns if each in {stored[column] for column in others}])
            scan = self._scan(unread, wanted.only(others), known, name=name, tidy=False)
            found = {each: (series_of(table[stored[each]]) if each in ready else scan.frame[each]) for each in stored}
            places = pd.RangeIndex(start + 1, start + 1 + len(table), name="row")
            frame = pd.DataFrame({each: values.array for each, values in found.items()}, places, copy=False)
            yield Piece(frame, wanted, _moved(scan.faults, start), scan, partial(_as_it_is, table))
            start += len(table)

    def _scan(self, rows: Any, wanted: Wanted, known: Any, **more: Any) -> Scan:
        asked = wanted._asdict()
        return scan_table(rows, **asked, known=known, only_named=True, categories=True, **self.options, **more)

    def _require_one_unit(self, units: dict[str, str], piece: Piece) -> None:
        for column, unit in piece.scan.units.items():
            if unit and units.setdefault(column, unit) != unit:
                raise DataError(
                    f"'{column}' is in {units[column]} at first, but in {unit} from "
                    f"{self.name_rows(piece.frame.index[:1], 1)}. Convert all to one currency or unit."
                )

    def _short(self, path: Path) -> str:
        """A file's name, with as many folders as tell it from the others."""
        return (path.absolute().relative_to(self._folder) if self._folder else path).as_posix()

    def path_numbers(self, places: Ints) -> Ints:
        """Which of the paths each row comes from. A folder is one path."""
        return np.searchsorted(self._path_starts, places) - 1

    def origins(self, places: Ints) -> tuple[Any, Any]:
        """Each row's file, and its line there. A frame's rows go by their labels."""
        files = np.searchsorted(self._starts, places) - 1
        lines = places - np.array(self._starts)[files]
        if self._frame is not None:
            own = self._frame.index
            lines = own.to_numpy()[lines - 1] if own.is_unique and own.nlevels == 1 else lines - 1
        return pa.DictionaryArray.from_arrays(files, pa.array(self._files, TEXT), safe=False), lines

    def labels(self, places: Ints) -> pd.Index:
        """An index under which the library's messages name these rows as the user knows them."""
        files, lines = self.origins(places)
        noun = self._noun
        if self._frame is not None:
            noun = "line" if self._frame.index.name == "line" else "row"
        elif len(self._files) > 1 or self.paths[0].is_dir():
            texts = pa.array(lines).cast(TEXT), files.dictionary_decode(), pa.scalar(" of ", TEXT)
            lines = series_of(pc.binary_join_element_wise(*texts))
        labels: pd.Index = pd.Index(lines, name=noun)
        return labels

    def name_rows(self, first: Sequence[int] | Ints | pd.Index, count: int) -> str:
        labels = self.labels(np.array(first[:5], dtype=np.int64))
        noun = f"{labels.name}s" if count > 1 else labels.name
        return f"{noun} {listed(labels, total=count)}"

    def findings(self, faults: Sequence[Fault]) -> list[Finding]:
        """The reader's faults as findings, with those of all pieces together."""
        alike: dict[str, list[Fault]] = {}
        for fault in faults:
            alike.setdefault(fault.reason, []).append(fault)
        described = []
        for each in alike.values():
            labels = self.labels(np.concatenate([fault.lines for fault in each]))
            values = tuple(dict.fromkeys(value for fault in each for value in fault.values))
            described.append(replace(each[0], lines=labels.to_numpy(), values=values, noun=str(labels.name)).finding)
        return described

    def as_written(self, places: Ints) -> pd.DataFrame:
        """All the columns of the rows at these places, which are in order."""
        frames = [frame.astype(object) for rows_at in self._held if len(frame := rows_at(places))]
        return pd.concat(frames, ignore_index=True)

    def forget_rows(self) -> None:
        self._held.clear()
        self._written.clear()

    def unread_columns(self, read: Sequence[str]) -> pd.DataFrame:
        """The other columns, by place, as `either` reads them. No fault or warning comes of them."""
        if len(self._written) < max(len(self.paths), 1):
            return pd.DataFrame()
        first, *others = self._written
        names = [name for name in first.columns if not names_found(read, [name])]
        names = [name for name in names if all(name in rows.columns for rows in others)]
        written = pd.concat([rows[names] for rows in self._written]) if others else first
        columns = {}
        for name in names:
            with diverted_warnings(), suppress(DataError, pa.ArrowException):
                scan = self._scan(as_arrow(written[[name]]), Wanted(either=[name]), None, tidy=False)
                columns[name] = scan.frame[name].array
        return pd.DataFrame(columns, written.index, copy=False)

    def checksums(self) -> dict[str, str]:
        digests = kept_files().checksums
        digests |= {path: self._checksum(path) for path in self.paths if path not in digests}
        found = {f"{self._short(path)} ({self.section})": digests[path] for path in self.paths}
        for digest in dict.fromkeys(found.values()):
            copies = [path for path, own in zip(self.paths, found.values(), strict=False) if own == digest]
            if len(copies) > 1:
                problem = f"{quoted(copies)} are copies of one file, and the rows of each count."
                warn(problem, "Leave all but one out.", kind="copies of a file")
        return found

    def _checksum(self, path: Path) -> str:
        """For a folder, that of a line '<checksum>  <path within the folder>' for each file."""
        if not path.is_dir():
            return checksum(path)
        lines = (f"{checksum(file)}  {file.relative_to(path).as_posix()}\n" for file in self._parquet[path].files)
        return hashlib.sha256("".join(lines).encode(errors="surrogateescape")).hexdigest()


def _paths_given(given: Any) -> list[Path]:
    """The files and folders of a path or a list of paths; none for a frame."""
    if isinstance(given, str | os.PathLike):
        given = [given]
    if not isinstance(given, list | tuple) or not all(isinstance(each, str | os.PathLike) for each in given):
        return []
    return files_of([Path(os.path.expanduser(each)) for each in given])  # noqa: PTH111


def _common_folder(paths: Sequence[Path]) -> Path | None:
    """The deepest folder that holds all the paths, if any does."""
    parents = [path.absolute().parent for path in paths]
    if not parents:
        return None
    for folder in (parents[0], *parents[0].parents):
        if all(parent.is_relative_to(folder) for parent in parents):
            return folder
    return None


def _is_number_type(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def _has_levels(texts: "pd.Series[Any]") -> bool:
    """Whether a column of text holds anything but gaps and words for a missing value."""
    return any(str(text).lower() not in MISSING_WORDS for text in texts.dropna().unique())


def _in_arrow(frame: Any) -> pa.Table:
    """An index with a name is a column too."""
    named = [name for name in frame.index.names if name is not None and name not in (*frame.columns, "line", "row")]
    return as_arrow(frame.reset_index(named) if named else frame)


def _needs_no_reading(column: pa.ChunkedArray, kind: str) -> bool:
    """Whether the reader would hand the column back as it is, which saves spelling out each of its numbers."""
    if pa.types.is_signed_integer(column.type):
        return kind != "dates"
    return kind == "numbers" and column.type == pa.float64() and not pc.any(pc.is_inf(column)).as_py()


def _moved(faults: Sequence[Fault], start: int) -> list[Fault]:
    return [replace(fault, lines=fault.lines + start) for fault in faults]


def _as_it_is(table: pa.Table, typed: bool = True) -> pd.DataFrame:
    columns = map(pd.arrays.ArrowExtensionArray, table.columns)
    return pd.DataFrame(dict(zip(unique_names(table.column_names), columns, strict=True)), copy=False)


def _rows_at(rows: pd.DataFrame, places: Ints) -> pd.DataFrame:
    return rows[rows.index.isin(places)]


def _read_again(files: ParquetFiles, before: int, places: Ints) -> pd.DataFrame:
    """The rows at those of the `places` that lie in these files, whose first row follows the place `before`."""
    rows = places[(places > before) & (places <= before + sum(files.lengths))] - before
    if not len(rows):
        return pd.DataFrame()
    if len(rows) * len(files.schema) > _MOST_LISTED:
        raise DataError(
            f"{len(rows):,} rows of '{files.path}' are set aside, too many to list. Remove them beforehand."
        )
    found = []
    start = 1
    for table in files.pieces(PIECE_VALUES // len(files.schema) + 1):
        found.append(table.take(rows[(rows >= start) & (rows < start + len(table))] - start))
        start += len(table)
        if start > rows[-1]:
            break
    return _as_it_is(pa.concat_tables(found))
