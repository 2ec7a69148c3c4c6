"""Rate tables that a person typed or another system exported: factor, level and relativity, with a base rate."""

from pathlib import Path

from glmcred.data.reader.header import folded
from glmcred.errors import DataError, counted, warn
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.rows import ForeignLayoutError, at_least_zero
from glmcred.tariff.formats.typed import words
from glmcred.tariff.formats.typed.layouts import Contents, Entry, SheetReader
from glmcred.tariff.formats.typed.sheets import Typed, decimal_mark, read_sheets
from glmcred.tariff.formats.typed.tables import number_in, table_of, warn_if_no_relativities
from glmcred.tariff.formats.typed.words import is_word


def read(path: Path, refusal: ForeignLayoutError) -> TariffRecord:
    """`refusal` says why the file is not one of glmcred's own."""
    contents = Contents()
    readers = [SheetReader(sheet, contents) for sheet in read_sheets(path)]
    for reader in readers:
        reader.read()
    if not contents.entries:
        raise DataError(f"{refusal} Or type a table under the headings 'Factor', 'Level' and 'Relativity'.")
    for reader in readers:
        reader.refuse_strays()
    mark = decimal_mark([entry.relativity for entry in contents.entries], [typed for _, typed in contents.figures])
    by_factors: dict[tuple[str, ...], list[Entry]] = {}
    for entry in contents.entries:
        by_factors.setdefault(tuple(map(folded, entry.factors)), []).append(entry)
    limits.require_within(path.name, len(by_factors), limits.MOST_TABLES, "tables")
    tables, notes = zip(*(table_of(entries, mark) for entries in by_factors.values()), strict=True)
    base_rate, loadings, price = _figures(contents.figures, mark, path.name)
    if base_rate != 1:
        for table, entries in zip(tables, by_factors.values(), strict=True):
            warn_if_no_relativities(table, entries)
    intercept = next((typed for label, typed in contents.figures if is_word(label, "intercept|constant")), None)
    if intercept and base_rate < 20 and not any((table.relativity == 1).any() for table in tables):
        warn(
            f"In {intercept.cell}: the intercept and the other figures multiply as they stand. If they are a model's "
            "coefficients on the scale of the logarithm, give their exponentials."
        )
    steps = [f"Read {counted(len(tables), 'typed table')} from '{path.name}'.", *(x for each in notes for x in each)]
    return TariffRecord((Cover(base_rate, tables, loadings),), tuple(dict.fromkeys(steps)), _price=price)


def _figures(
    figures: list[tuple[str, Typed]], mark: str, name: str
) -> tuple[float, tuple[tuple[str, float], ...], PriceRules]:
    seen: dict[str, Typed] = {}
    base_rate, loadings, price = None, [], PriceRules()
    for text, typed in figures:
        label = text.rstrip(": ")
        kinds = {"base rate": f"{words.BASE_RATE}|{words.BASE}", "minimum": words.MINIMUM}
        kind = next((kind for kind, pattern in kinds.items() if is_word(label, pattern)), label)
        if (earlier := seen.setdefault(kind, typed)) is not typed:
            raise typed.cell.fault(f"'{label}' is given twice, here and in {earlier.cell}. Keep one.")
        if kind == "base rate":
            base_rate = number_in(typed, mark, kind)
        elif "%" in typed.text or (is_word(label, words.LOADING) and not 0.5 < number_in(typed, mark, "loading") < 5):
            raise typed.cell.fault(
                f"'{label}' is {typed.text}. Give a loading as a factor, such as 1.25, a fee in money."
            )
        elif is_word(label, words.LOADING):
            loadings.append((label, typed.number(mark)))
        else:
            amount = at_least_zero(number_in(typed, mark, kind, positive=False), typed.cell, kind)
            price = price.with_minimum(amount) if kind == "minimum" else price.with_fee(label, amount)
    if base_rate is None:
        raise DataError(f"'{name}' has no base rate. Add a row 'Base rate', with 1 if a table holds the premiums.")
    return base_rate, tuple(loadings), price
