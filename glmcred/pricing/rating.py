"""The commands that work on finished tariffs: rate, compare and export. Each returns the text that it ends with."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, starmap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.data.columns import name_rows
from glmcred.data.status import Unseen
from glmcred.data.writing import TABLE_SUFFIXES, write_tables
from glmcred.data.writing.columns import as_arrow
from glmcred.data.writing.drafts import check_targets, drafting, require_suffix
from glmcred.display import readable
from glmcred.errors import DataError, ModelError, counted, diverted_warnings, quoted, warn
from glmcred.findings import Finding
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.derivation import Derivation
from glmcred.pricing.portfolio.parquet import in_common_types
from glmcred.pricing.portfolio.rater import Rater
from glmcred.pricing.portfolio.sources import Piece, Source
from glmcred.pricing.run.steps import noting_warnings, step
from glmcred.progress import announce
from glmcred.tariff.core.record import covers_of, definitions_of, renamed, without_definitions
from glmcred.tariff.tariff import Tariff, load_tariff


def rate(tariff_file: Path, policies: Path, out: Path, column: str, unseen: Unseen, options: Mapping[str, Any]) -> str:
    require_suffix(out, TABLE_SUFFIXES, "--out")
    source = Source(policies, options)
    inputs = [tariff_file, *source.paths]
    check_targets([out], inputs)
    if source.parquet_rows >= 2**20 and out.suffix.lower() == ".xlsx":
        raise ModelError(f"{source.parquet_rows:,} rows do not fit on a sheet. Write .parquet, .csv or .tsv.")
    tariff = open_tariff(tariff_file)
    covers = covers_of(tariff)
    rater = Rater(tariff, unseen, source.title)
    spread = _Spread()

    def rated(piece: Piece) -> tuple[Piece, dict[str, Floats]]:
        frame = piece.frame
        if not rater.rows:
            announce("Rating" if source.in_pieces else f"Rating {counted(len(frame), 'row')}")
        rates = _rates_of_piece(rater, piece, source)
        spread.add(rates)
        added = {}
        if len(covers) > 1:
            with diverted_warnings():
                added = {f"{column}_{cover.name}": cover.rate(frame, unseen) for cover in covers}
        return piece, added | {column: rates}

    pieces = _read(source, ModelColumns.of_tariff(tariff))
    _write_beside(map(rated, pieces), source, out, inputs, "Name the new column with --column.")
    return "\n".join([*rater.tell_of_unseen(), *spread.in_words()])


def compare(
    tariff_files: tuple[Path, Path],
    policies: Path,
    out: Path | None,
    exposure: str | None,
    by: Sequence[str],
    unseen: Unseen,
    options: Mapping[str, Any],
) -> str:
    from glmcred.review import dislocation, write_report

    source = Source(policies, options)
    inputs = [*tariff_files, *source.paths]
    if out:
        require_suffix(out, (".html", *TABLE_SUFFIXES), "--out")
        check_targets([out], inputs)
    warnings: list[Finding] = []
    with noting_warnings(warnings):
        current, proposed = map(open_tariff, tariff_files)
        current = _with_own_definitions(current, proposed)
        columns = ModelColumns(levels=tuple(by), numbers=(exposure,) if exposure else ())
        pieces = list(_read(source, ModelColumns.of_tariff(current) | ModelColumns.of_tariff(proposed) | columns))
        current, proposed = map(without_definitions, (current, proposed))
        current_rates, of_current = _rates_under("current", Rater(current, unseen, source.title), pieces, source)
        proposed_rates, of_proposed = _rates_under("proposed", Rater(proposed, unseen, source.title), pieces, source)
        announce("Comparing")
        covered = current_rates > 0
        frame = _with_a_cover(pieces, source, covered)
        result = dislocation(frame, current, proposed, exposure=exposure, by=list(by) or None, unseen=unseen)
    if out and out.suffix.lower() == ".html":
        announce(f"Writing '{out}'")
        with drafting(out.parent, inputs) as drafts:
            title = f"{tariff_files[1].name} against {tariff_files[0].name}"
            write_report(proposed, drafts / out.name, title=title, dislocation=result, warnings=warnings)
    elif out:
        changes = np.full(len(covered), np.nan)
        changes[covered] = result.changes.to_numpy()
        added = {"current_rate": current_rates, "proposed_rate": proposed_rates, "rate_change": changes}
        _write_beside(_by_piece(pieces, added), source, out, inputs, "Rename that column.")
    lines = [*of_current, *of_proposed, f"\n{result.summary()}"]
    if not exposure:
        lines.append("\nEach row counts as one unit of exposure. --exposure names a column to weigh them by.")
    return "\n".join(lines)


def _with_own_definitions(current: Tariff, proposed: Tariff) -> Tariff:
    """A column that the two tariffs derive in different ways is two columns."""
    theirs = definitions_of(proposed)
    differing = [
        name
        for name, expression in definitions_of(current).items()
        if name in theirs and theirs[name].sql("duckdb") != expression.sql("duckdb")
    ]
    return renamed(current, {name: f"{name} (current)" for name in differing})


def _rates_under(name: str, rater: Rater, pieces: Sequence[Piece], source: Source) -> tuple[Floats, list[str]]:
    """The rates of all pieces under the tariff that is called `name`, and the lines on its unseen levels."""
    with step(f"Rating with the {name} tariff", f"The {name} tariff"):
        rates = np.concatenate([_rates_of_piece(rater, piece, source) for piece in pieces])
        return rates, [f"The {name} tariff: {line}" for line in rater.tell_of_unseen()]


def _with_a_cover(pieces: Sequence[Piece], source: Source, covered: Bools) -> pd.DataFrame:
    """The rows that are `covered` by the current tariff, under the labels that the user knows them by."""
    frame = pd.concat([piece.frame for piece in pieces])
    frame = frame.set_axis(source.labels(frame.index.to_numpy()))
    if covered.all() or not covered.any():
        return frame
    count = int((~covered).sum())
    warn(
        f"The comparison leaves out {counted(count, 'row')} without any of the current tariff's covers "
        f"({name_rows(frame, ~covered)}), since a change from 0 has no percentage.",
        kind="no current rate",
        rows=count,
    )
    return frame[covered]


def _by_piece(pieces: Sequence[Piece], columns: Mapping[str, Floats]) -> Iterator[tuple[Piece, dict[str, Floats]]]:
    """Each piece, with its part of columns that run over all pieces."""
    start = 0
    for piece in pieces:
        stop = start + len(piece.frame)
        yield piece, {name: values[start:stop] for name, values in columns.items()}
        start = stop


def export(tariff_file: Path, to: Path, options: Mapping[str, Any]) -> str:
    check_targets([to], [tariff_file])
    tariff = open_tariff(tariff_file)
    announce(f"Writing '{to}'")
    with drafting(to.parent, [tariff_file]) as drafts:
        tariff.save(drafts / to.name, **options)
        beside = sorted(path.name for path in drafts.iterdir() if path.name != to.name)
    return f"Beside it: {', '.join(beside)}" if beside else ""


def open_tariff(path: Path) -> Tariff:
    announce(f"Reading '{path}'")
    return load_tariff(path)


def _read(source: Source, columns: ModelColumns) -> Iterator[Piece]:
    announce(f"Reading {source.title}")
    derivation = Derivation(source, columns.wanted, {}, of_tariffs=columns.definitions)
    for piece in derivation.pieces(columns.known, all_columns=True):
        faults = source.findings(piece.faults)
        if faults:
            part = _part(source, piece)
            heading = f"'{source.name}' has {counted(len(faults), 'fault')}:"
            raise DataError.of(faults, f"{part}: {heading}" if part else heading)
        yield piece._replace(frame=columns.with_truth_values(piece.frame))
        source.forget_rows()


def _part(source: Source, piece: Piece) -> str:
    """The words that say where a piece lies; none if it is all the rows."""
    if not (source.in_pieces or len(source.paths) > 1) or not len(piece.frame):
        return ""
    return f"In {counted(len(piece.frame), 'row')} from {source.name_rows(piece.frame.index[:1], 1)} on"


def _rates_of_piece(rater: Rater, piece: Piece, source: Source) -> Floats:
    try:
        return rater.rates(piece.frame, _part(source, piece))
    except DataError:
        # Only now is it worth giving each row of a folder the name of its file.
        return rater.rates(piece.frame.set_axis(source.labels(piece.frame.index.to_numpy())), _part(source, piece))


class _Spread:
    """How often each rate occurs, to more digits than are shown. That is little to hold, however many the rows."""

    def __init__(self) -> None:
        self._rates: Floats = np.zeros(0)
        self._counts: Any = np.zeros(0)

    def add(self, rates: Floats) -> None:
        # Rounded to 19 binary digits, which is between five and six decimal ones.
        fractions, exponents = np.frexp(rates)
        new, counts = np.unique(np.ldexp(np.round(fractions * 2**19), exponents - 19), return_counts=True)
        self._rates, places = np.unique(np.append(self._rates, new), return_inverse=True)
        self._counts = np.bincount(places, np.append(self._counts, counts))

    def in_words(self) -> list[str]:
        if not len(self._rates):
            return []
        ranks = np.cumsum(self._counts)
        middle = self._rates[np.searchsorted(ranks, [(ranks[-1] + 1) // 2, ranks[-1] // 2 + 1])].mean()
        low, median, high = (readable(float(each)) for each in (self._rates[0], middle, self._rates[-1]))
        return [f"The rates per unit of exposure run from {low} to {high}, with a median of {median}."]


def _write_beside(
    rated: Iterable[tuple[Piece, Mapping[str, Floats]]], source: Source, out: Path, inputs: Sequence[Path], remedy: str
) -> None:
    """The user's columns as they were written, and then the new ones."""
    suffix = out.suffix.lower()
    rest = iter(rated)
    first = next(rest)
    scan = first[0].scan

    def table(piece: Piece, added: Mapping[str, Floats]) -> pd.DataFrame:
        # Numbers are written afresh where their decimal mark would differ from the first file's.
        rows = piece.whole(suffix in (".xlsx", ".parquet") or piece.scan.decimal != scan.decimal)
        taken = {str(column).strip().casefold(): column for column in rows.columns}
        for name, values in added.items():
            if name.casefold() in taken:
                raise ModelError(f"The policies already have a column '{taken[name.casefold()]}'. {remedy}")
            rows[name] = values
        return rows

    leading = table(*first)

    def like_the_first(piece: Piece, added: Mapping[str, Floats]) -> pd.DataFrame:
        rows = table(piece, added)
        differing = sorted({*rows.columns} ^ {*leading.columns})
        if differing:
            raise DataError(f"Only some of the files have {quoted(differing)}. Rate them one by one.")
        return rows[leading.columns]

    announce(f"Writing '{out}'")
    with drafting(out.parent, inputs) as drafts:
        tables: Iterable[Any] = chain([leading], starmap(like_the_first, rest))
        if suffix == ".parquet" and len(source.paths) > 1:
            tables = in_common_types(map(as_arrow, tables), source.name, all_at_once=not source.in_pieces)
        write_tables(tables, drafts / out.name, delimiter=scan.delimiter, decimal=scan.decimal)
