"""The commands that work on finished tariffs: rate, compare and export. Each returns the text that it ends with."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, starmap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import Unseen
from glmcred.data.columns import name_rows
from glmcred.data.writing import TABLE_SUFFIXES, write_tables
from glmcred.data.writing.columns import as_arrow
from glmcred.data.writing.drafts import check_targets, drafting, require_suffix
from glmcred.display import readable
from glmcred.errors import DataError, ModelError, counted, diverted_warnings, quoted, warn
from glmcred.findings import Finding
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.parquet import in_common_types
from glmcred.pricing.portfolio.rater import Rater
from glmcred.pricing.portfolio.sources import Piece, Source
from glmcred.pricing.run.steps import noting_warnings, step
from glmcred.progress import announce
from glmcred.tariff.tariff import Tariff, load_tariff


def rate(tariff_file: Path, policies: Path, out: Path, column: str, unseen: Unseen, options: Mapping[str, Any]) -> str:
    require_suffix(out, TABLE_SUFFIXES, "--out")
    source = Source(policies, options)
    inputs = [tariff_file, *source.paths]
    check_targets([out], inputs)
    if source.parquet_rows >= 2**20 and out.suffix.lower() == ".xlsx":
        raise ModelError(f"{source.parquet_rows:,} rows do not fit on a sheet. Write .parquet, .csv or .tsv.")
    tariff = open_tariff(tariff_file)
    rater, spread = Rater(tariff, unseen, source.title), _Spread()

    def rated(piece: Piece) -> tuple[Piece, dict[str, Floats]]:
        frame = piece.frame
        if not rater.rows:
            announce("Rating" if source.in_pieces else f"Rating {counted(len(frame), 'row')}")
        rates = {column: _rates_of_piece(rater, piece, source)}
        spread.add(rates[column])
        with diverted_warnings():
            parts = {f"{column}_{c.name}": c.rate(frame, unseen) for c in tariff._covers if len(tariff._covers) > 1}
        return piece, parts | rates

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
    lines: list[str] = []
    with noting_warnings(warnings):
        current, proposed = map(open_tariff, tariff_files)
        columns = ModelColumns(levels=tuple(by), numbers=(exposure,) if exposure else ())
        pieces = list(_read(source, ModelColumns.of_tariff(current) | ModelColumns.of_tariff(proposed) | columns))
        added: list[dict[str, Floats]] = [{} for _ in pieces]
        for name, tariff in (("current", current), ("proposed", proposed)):
            with step(f"Rating with the {name} tariff", f"The {name} tariff"):
                rater = Rater(tariff, unseen, source.title)
                for piece, rates in zip(pieces, added, strict=True):
                    rates[f"{name}_rate"] = _rates_of_piece(rater, piece, source)
                lines += [f"The {name} tariff: {line}" for line in rater.tell_of_unseen()]
        announce("Comparing")
        frame = pd.concat([piece.frame for piece in pieces])
        labelled = frame.set_axis(source.labels(frame.index.to_numpy()))
        covered = np.concatenate([rates["current_rate"] for rates in added]) > 0
        if covered.any() and not covered.all():
            warn(
                f"The comparison leaves out {counted(int((~covered).sum()), 'row')} without any of the current "
                f"tariff's covers ({name_rows(labelled, ~covered)}), since a change from 0 has no percentage."
            )
            labelled = labelled[covered]
        result = dislocation(labelled, current, proposed, exposure=exposure, by=list(by) or None, unseen=unseen)
    if out and out.suffix.lower() == ".html":
        announce(f"Writing '{out}'")
        with drafting(out.parent, inputs) as drafts:
            title = f"{tariff_files[1].name} against {tariff_files[0].name}"
            write_report(proposed, drafts / out.name, title=title, dislocation=result, warnings=warnings)
    elif out:
        every = np.full(len(frame), np.nan)
        every[covered] = result.changes.to_numpy()
        changes = np.split(every, np.cumsum([len(piece.frame) for piece in pieces[:-1]], dtype=int))
        added = [rates | {"rate_change": own} for rates, own in zip(added, changes, strict=True)]
        _write_beside(zip(pieces, added, strict=True), source, out, inputs, "Rename that column.")
    lines.append(f"\n{result.summary()}")
    if not exposure:
        lines.append("\nEach row counts as one unit of exposure. --exposure names a column to weigh them by.")
    return "\n".join(lines)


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
    for piece in source.pieces(columns.wanted, columns.known, all_columns=True):
        if faults := source.describe(piece.faults):
            lead = f"{_part(source, piece)}'{source.name}' has {counted(len(faults), 'fault')}:"
            raise DataError("\n- ".join([lead, *faults]))
        yield piece._replace(frame=columns.with_truth_values(piece.frame))
        source.forget_rows()


def _part(source: Source, piece: Piece) -> str:
    if not (source.in_pieces or len(source.paths) > 1) or not len(piece.frame):
        return ""
    return f"In {counted(len(piece.frame), 'row')} from {source.name_rows(piece.frame.index[:1], 1)} on: "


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

    rest, suffix = iter(rated), out.suffix.lower()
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
        if differing := sorted({*rows.columns} ^ {*leading.columns}):
            raise DataError(f"Only some of the files have {quoted(differing)}. Rate them one by one.")
        return rows[leading.columns]

    announce(f"Writing '{out}'")
    with drafting(out.parent, inputs) as drafts:
        tables: Iterable[Any] = chain([leading], starmap(like_the_first, rest))
        if suffix == ".parquet" and len(source.paths) > 1:
            tables = in_common_types(map(as_arrow, tables), source.name, all_at_once=not source.in_pieces)
        write_tables(tables, drafts / out.name, delimiter=scan.delimiter, decimal=scan.decimal)
