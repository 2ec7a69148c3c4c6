"""The calculator's cells for one policy, and the hidden formulas that read each as a level's key and as a number."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from glmcred.data.keys import bare_key, level_key
from glmcred.tariff.core.cover import NO, YES
from glmcred.tariff.core.keys import levels_by_column, number_columns
from glmcred.tariff.core.record import TariffRecord, covers_of, definitions_of, price_of, rated_columns, tables_of
from glmcred.tariff.core.samples import Policy
from glmcred.tariff.formats.workbook import layout
from glmcred.tariff.formats.workbook.page import TEXT, Page, reference


class EntryCells(NamedTuple):
    """The cells that hold a policy's value: as it is written, as a key without padding, and as a number or else ""."""

    text: str
    key: str
    number: str


class Lists:
    """The hidden sheet, which takes one list after another."""

    def __init__(self, page: Page) -> None:
        self._page = page
        self._columns = 0

    def add(self, texts: Sequence[str]) -> str:
        """Gives the list's range."""
        column = self._columns
        texts = texts[: layout.SHEET_ROWS]
        self._columns += 1
        self._page.put_column(0, column, texts)
        return reference(layout.LISTS, 0, column, max(len(texts), 1) - 1)


def write_entries(
    page: Page, first_row: int, lists: Lists, tariff: TariffRecord, policy: Policy
) -> dict[str, EntryCells]:
    """A row for each column that is rated, filled in for `policy`."""
    missing = layout.missing_label(tariff)
    levels = levels_by_column(tables_of(tariff))
    choices = {column: [YES[-1], NO[-1]] for column in _answer_columns(tariff)} | levels
    hints = _hints(tariff, levels)
    entries = {}
    for row, column in enumerate(rated_columns(tariff), first_row):
        value = policy[column]
        page.put(row, 0, column, page.style("cell", wrap=True))
        if column in levels:
            page.put(row, 1, level_key(value) or missing, page.style("editable", TEXT, "right"))
        else:
            page.put(row, 1, value, page.style("editable", "General", "right"))
        if column in choices:
            source = lists.add([each or missing for each in choices[column]])
            page.sheet.data_validation(
                row, 1, row, 1, {"validate": "list", "source": f"={source}", "show_error": False}
            )
        page.put(row, 2, hints[column], page.style("informative", align="left", wrap=True))
        entries[column] = _write_steps(page, row, value, levels.get(column, []), column in choices, missing)
    return entries


def _answer_columns(tariff: TariffRecord) -> set[str]:
    """Those that say whether a policy has a cover, and are not read as numbers too."""
    answers = {cover.when for cover in covers_of(tariff) if cover.when is not None}
    limit = price_of(tariff).limit
    if limit:
        answers.discard(limit.column)
    return answers - number_columns(tables_of(tariff))


def _hints(tariff: TariffRecord, levels: Collection[str]) -> dict[str, str]:
    """What to enter in each column. Where it is read in several ways, the strictest is named."""
    whens = [cover.when for cover in covers_of(tariff) if cover.when is not None]
    hints = dict.fromkeys(whens, "yes or no, or a number above 0 for yes")
    limit = price_of(tariff).limit
    if limit:
        hints[limit.column] = "the last rate; empty or 0 for a new policy"
    hints |= dict.fromkeys(number_columns(tables_of(tariff)), "a number")
    hints |= dict.fromkeys(levels, "choose from the list")
    for column, expression in definitions_of(tariff).items():
        hints[column] += f", worked out as {expression.text}"
    return hints


def _write_steps(
    page: Page, row: int, value: str | float, levels: Sequence[str], is_text: bool, missing: str
) -> EntryCells:
    """The hidden formulas beside an entry, each with its result for `value`."""

    def step(column: int, formula: str, result: str | float) -> str:
        page.formula(row, column, formula, result)
        return reference("", row, column)

    entry = reference("", row, 1)
    own_key = bare_key(level_key(value))
    text = step(3, _as_text(entry, levels), level_key(value))
    bare = step(4, _without_padding(text), own_key)
    before_point = step(5, f'LEFT({bare},FIND(".",{bare}&".")-1)', own_key.partition(".")[0])
    key = step(6, _as_key(bare, before_point, missing), own_key or missing)
    number = step(7, _as_number(entry, is_text), "" if isinstance(value, str) else value)
    return EntryCells(text, key, number)


def _without_padding(text: str) -> str:
    """TRIM would also close up the spaces within."""
    first = f"FIND(LEFT(TRIM({text}),1),{text})"
    last = f"RIGHT(TRIM({text}),1)"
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
