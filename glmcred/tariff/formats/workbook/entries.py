"""The calculator's cells for one policy, and the hidden formulas that read each as a level's key and as a number."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from glmcred.data.axes import Axis, Intervals
from glmcred.data.keys import MISSING, bare_key, level_key
from glmcred.tariff.core.cover import NO, YES
from glmcred.tariff.core.keys import Band, axis_keys, levels_by_column, number_columns, row_keys
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import CredibilityTable, GridTable, LinearTable
from glmcred.tariff.formats.workbook import layout
from glmcred.tariff.formats.workbook.page import TEXT, Page, reference

Policy: TypeAlias = Mapping[str, str | float]


class Entry(NamedTuple):
    """The cells that hold a policy's value: as it is written, as a key without padding, and as a number or else ""."""

    text: str
    key: str
    number: str


class Lists:
    """The hidden sheet, which takes one list after another."""

    def __init__(self, page: Page) -> None:
        self._page, self._columns = page, 0

    def add(self, texts: Sequence[str]) -> str:
        """Gives the list's range."""
        column, texts = self._columns, texts[: layout.SHEET_ROWS]
        self._columns += 1
        for row, text in enumerate(texts):
            self._page.put(row, column, text)
        return reference(layout.LISTS, 0, column, max(len(texts), 1) - 1)


def first_policy(tariff: TariffRecord) -> Policy:
    """The policy that the calculator opens with: new, with every cover, and at the base level wherever there is one."""
    tables = tariff._tables
    policy: dict[str, str | float] = {tariff._price.limit.column: MISSING} if tariff._price.limit else {}
    policy |= {cover.when: YES[-1] for cover in tariff._covers if cover.when is not None}
    for table in sorted(tables, key=lambda table: len(table.columns)):
        if isinstance(table, CredibilityTable):
            for column, part in zip(
                table.columns, [*row_keys(table)[:1], ["new"] * len(table.columns)][0], strict=True
            ):
                policy[column] = _within(part) if isinstance(part, Band) else str(part)
    for table in reversed(tables):
        if isinstance(table, LinearTable):
            policy[table.column] = table.base
    axes: list[tuple[Axis, int]] = [
        pair for table in tables if isinstance(table, GridTable) for pair in zip(table.axes, table.base, strict=True)
    ]
    # The last to set a column decides: a level before a band, and an earlier table before a later one.
    axes.reverse()
    for axis, base in sorted(axes, key=lambda pair: not isinstance(pair[0], Intervals)):
        key = axis_keys(axis)[base]
        if not isinstance(key, Band):
            policy[axis.column] = key if isinstance(key, str) else "new"
        elif not (isinstance(held := policy.get(axis.column), float) and key.lower <= held < key.upper):
            policy[axis.column] = _within(key)
    return policy


def _within(band: Band) -> float:
    return next(x for x in (band.lower, band.upper - 1, 1.0) if math.isfinite(x))


def write_entries(page: Page, first_row: int, lists: Lists, tariff: TariffRecord, policy: Policy) -> dict[str, Entry]:
    levels, numeric = levels_by_column(tariff._tables), number_columns(tariff._tables)
    missing, limit = layout.missing_label(tariff), tariff._price.limit
    hints = {cover.when: "yes or no, or a number above 0 for yes" for cover in tariff._covers if cover.when is not None}
    hints |= {limit.column: "the last rate; empty or 0 for a new policy"} if limit else {}
    answers = set(hints) - numeric - ({limit.column} if limit else set())
    hints |= dict.fromkeys(numeric, "a number") | dict.fromkeys(levels, "choose from the list")
    entries = {}
    for row, column in enumerate(tariff.columns, first_row):
        value, key = policy[column], bare_key(level_key(policy[column]))
        page.put(row, 0, column, page.style("cell", wrap=True))
        if column in levels:
            page.put(row, 1, level_key(value) or missing, page.style("editable", TEXT, "right"))
        else:
            page.put(row, 1, value, page.style("editable", "General", "right"))
        if column in levels or column in answers:
            source = lists.add([each or missing for each in levels.get(column, (YES[-1], NO[-1]))])
            rule = {"validate": "list", "source": f"={source}", "show_error": False}
            page.sheet.data_validation(row, 1, row, 1, rule)
        page.put(row, 2, hints[column], page.style("informative", align="left"))
        entry, text, bare, whole, key_cell, number = (reference("", row, each) for each in (1, 3, 4, 5, 6, 7))
        page.formula(row, 3, _as_text(entry, levels.get(column, [])), level_key(value))
        page.formula(row, 4, _without_padding(text), key)
        page.formula(row, 5, f'LEFT({bare},FIND(".",{bare}&".")-1)', key.partition(".")[0])
        page.formula(row, 6, _as_key(bare, whole, missing), key or missing)
        page.formula(
            row, 7, _as_number(entry, column in levels or column in answers), "" if isinstance(value, str) else value
        )
        entries[column] = Entry(text, key_cell, number)
    return entries


def _without_padding(text: str) -> str:
    """TRIM would also close up the spaces within."""
    first, last = f"FIND(LEFT(TRIM({text}),1),{text})", f"RIGHT(TRIM({text}),1)"
    end = f'FIND(CHAR(1),SUBSTITUTE({text},{last},CHAR(1),LEN({text})-LEN(SUBSTITUTE({text},{last},""))))'
    return f'IF(LEN(TRIM({text}))=LEN({text}),{text},IF(LEN(TRIM({text}))=0,"",MID({text},{first},{end}-{first}+1)))'


def _as_text(entry: str, levels: Sequence[str]) -> str:
    # LibreOffice holds a truth value in a text cell as 1 or 0.
    as_digits = {"TRUE", "FALSE"}.intersection(levels) and not {"0", "1"}.intersection(levels)
    is_truth = (
        f"IF(ISNUMBER({entry}),OR({entry}=0,{entry}=1),ISLOGICAL({entry}))" if as_digits else f"ISLOGICAL({entry})"
    )
    number_or_text = f'IF(ISNUMBER({entry}),SUBSTITUTE({entry}&"",",","."),{entry}&"")'
    return f'IF({is_truth},IF({entry},"TRUE","FALSE"),{number_or_text})'


def _as_key(text: str, whole: str, missing: str) -> str:
    """`level_key` as a formula. `whole` is the text before its first point."""
    digits = f'IF(LEFT({whole},1)="-",MID({whole},2,999),{whole})'
    others = digits
    for digit in range(10):
        others = f'SUBSTITUTE({others},"{digit}","")'
    is_whole = f'OR({whole}="0",AND(LEN({digits})>0,LEFT({digits},1)<>"0",LEN({others})=0))'
    has_zeros = f'LEN({text})>LEN({whole})+1,LEN(SUBSTITUTE(MID({text},LEN({whole})+2,999),"0",""))=0'
    is_truth = ",".join(f'EXACT({text},"{word}")' for word in ("true", "True", "false", "False"))
    return (
        f'IF(LEN({text})=0,"{missing}",IF(AND({has_zeros},{is_whole}),{whole},IF(OR({is_truth}),UPPER({text}),{text})))'
    )


def _as_number(entry: str, is_text: bool) -> str:
    """A column that is also read as levels has a text cell. Its point is swapped for the computer's decimal mark."""
    parsed = f'IF(ISNUMBER(FIND("-",{entry},2)),"",IFERROR(VALUE(SUBSTITUTE({entry},".",MID(1/2,2,1))),""))'
    return f"IF(ISNUMBER({entry}),{entry}," + (f'IF(LEN({entry})=0,"",{parsed})' if is_text else '""') + ")"
