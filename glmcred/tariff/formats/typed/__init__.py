"""Rate manuals that a person typed or another system exported: base rates, and tables of levels and relativities.

`files` gives sheets of cells. `covers` finds the headings that have base rates, and `layouts` the tables and single
figures, while `accounting` sees that no figure is left out without a word. `tables` and `single_figures` then say what
they mean. A reading that could go either way is an error or a warning that names its cell.
"""

from collections.abc import Sequence
from pathlib import Path

from glmcred.data.reader.header import folded
from glmcred.errors import DataError, counted, quoted, warn
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.typed import words
from glmcred.tariff.formats.typed.accounting import CellAccount
from glmcred.tariff.formats.typed.cells import IN_DOUBT, Typed, TypedSheet, decimal_mark
from glmcred.tariff.formats.typed.contents import ManualContents, SingleFigure, TypedEntry
from glmcred.tariff.formats.typed.covers import CoverNames
from glmcred.tariff.formats.typed.files import read_sheets
from glmcred.tariff.formats.typed.layouts import SheetReader
from glmcred.tariff.formats.typed.relativities import warn_if_no_relativities
from glmcred.tariff.formats.typed.single_figures import BaseAndRules, base_and_rules
from glmcred.tariff.formats.typed.tables import table_of
from glmcred.tariff.formats.typed.words import is_word


def read(path: Path, refusal: str = "") -> TariffRecord:
    """The tariff of a file or a folder. `refusal` says why a file is not one of glmcred's own."""
    sheets = read_sheets(path)
    contents = _contents_of(sheets, refusal or f"'{path.name}' holds no table of relativities.")
    marks = _DecimalMarks(sheets, contents)
    level = base_and_rules(contents.figures, marks.of)
    base_rates = level.base_rates or _base_rate_of_premiums(contents.entries, path.name)
    _refuse_covers_without_base_rate(contents, base_rates)
    covers = [_cover(name, base_rates, level, contents, marks) for name in base_rates]
    tables = sum(len(cover.tables) for cover in covers)
    limits.require_within(path.name, tables + len(covers), limits.MOST_TABLES, "tables")
    steps = [f"Read {counted(tables, 'typed table')} from '{path.name}'.", *contents.notes]
    if len(covers) > 1:
        steps.insert(1, f"The rate is the sum of the covers {quoted(list(base_rates), 20)}.")
    return TariffRecord(tuple(covers), tuple(dict.fromkeys(steps)), _price=level.price)


def _contents_of(sheets: Sequence[TypedSheet], refusal: str) -> ManualContents:
    contents = ManualContents()
    covers = CoverNames(sheets)
    accounts = [CellAccount(sheet, contents) for sheet in sheets]
    for account in accounts:
        SheetReader(account, covers).read()
    if contents.entries or contents.figures:
        for account in accounts:
            account.close()
    if not contents.entries:
        raise DataError(refusal, "Or type a table under the headings 'Factor', 'Level' and 'Relativity'.")
    return contents


class _DecimalMarks:
    """Each file's decimal mark: the one that its own figures show, or else the one of all files together."""

    def __init__(self, sheets: Sequence[TypedSheet], contents: ManualContents) -> None:
        self._file_of = {sheet.source: sheet.file for sheet in sheets}
        relativities = [entry.figure for entry in contents.entries]
        others = [each.figure for each in contents.figures]
        in_files: dict[str, tuple[list[Typed], list[Typed]]] = {sheet.file: ([], []) for sheet in sheets}
        for kind, cells in enumerate((relativities, others)):
            for typed in cells:
                in_files[self._file_of[typed.cell.source]][kind].append(typed)
        of_all = decimal_mark(relativities, others)
        self._marks = {file: decimal_mark(*cells) or of_all for file, cells in in_files.items()}

    def of(self, typed: Typed) -> str:
        return self._marks[self._file_of[typed.cell.source]]


def _base_rate_of_premiums(entries: Sequence[TypedEntry], manual: str) -> dict[str, float]:
    """1, if a table that is headed 'Base rate' holds the premiums."""
    if not any(is_word(entry.caption.heading, words.BASE_RATE) for entry in entries):
        raise DataError(f"'{manual}' has no base rate.", "Add a row 'Base rate', with 1 if a table holds the premiums.")
    return {"": 1.0}


def _refuse_covers_without_base_rate(contents: ManualContents, base_rates: dict[str, float]) -> None:
    """A manual may name its only cover beside some rows, and not beside others."""
    found: list[TypedEntry | SingleFigure] = [*contents.entries, *contents.figures]
    named = {folded(each.cover): each for each in found if each.cover}
    if len(named) == 1 and len(base_rates) == 1:
        return
    for cover in sorted(named.keys() - set(map(folded, base_rates))):
        raise named[cover].figure.cell.fault(
            f"the table holds several covers: {quoted([each.cover for each in named.values()])}, and "
            f"'{named[cover].cover}' has no base rate. Give each a row 'Base rate' of its own."
        )


def _cover(
    name: str, base_rates: dict[str, float], level: BaseAndRules, contents: ManualContents, marks: _DecimalMarks
) -> Cover:
    """One cover, with its own tables and loadings and those that hold for all. A single cover has no name."""
    is_alone = len(base_rates) == 1
    own = ("", folded(name))
    by_factors: dict[tuple[str, ...], list[TypedEntry]] = {}
    for entry in contents.entries:
        if is_alone or folded(entry.cover) in own:
            by_factors.setdefault(tuple(map(folded, entry.factors)), []).append(entry)
    limits.require_within("the manual", len(by_factors), limits.MOST_TABLES, "tables")
    tables = []
    for entries in by_factors.values():
        if not is_alone and all(map(_does_not_apply, entries)):
            continue
        table, notes = table_of(entries, marks.of(entries[0].figure))
        if base_rates[name] != 1:
            warn_if_no_relativities(table.name, table.relativity.tolist(), entries)
        tables.append(table)
        contents.notes += notes
    loadings = tuple((label, factor) for cover, label, factor in level.loadings if is_alone or folded(cover) in own)
    found = Cover(base_rates[name], tuple(tables), loadings, "" if is_alone else name)
    _warn_if_logarithms(found, contents)
    return found


def _does_not_apply(entry: TypedEntry) -> bool:
    """Whether a cover's cell says that the factor is not one of that cover's."""
    return bool(entry.cover) and not entry.figure.is_figure and is_word(entry.figure.text, "na|")


def _warn_if_logarithms(cover: Cover, contents: ManualContents) -> None:
    intercepts = [each.figure for each in contents.figures if is_word(each.label, "intercept|constant")]
    if intercepts and cover.base_rate < 20 and not any((table.relativity == 1).any() for table in cover.tables):
        warn(
            f"In {intercepts[0].cell}: the intercept and the other figures multiply as they stand.",
            "If they are a model's coefficients on the scale of the logarithm, give their exponentials.",
            kind=IN_DOUBT,
        )
