"""The arguments and flags that several commands share, and the reading of their values."""

import re
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option


class UnseenLevels(StrEnum):
    error = "error"
    base = "base"


TariffFile = Annotated[Path, Argument(metavar="TARIFF", help="A tariff: .json, .xlsx or .csv, or a typed manual.")]
Policies = Annotated[Path, Argument(metavar="POLICIES", help="A file of policies: CSV, TSV, xlsx or Parquet.")]
Exposure = Annotated[str | None, Option(metavar="COLUMN", help="The exposure. Default: 1 for each row.")]
Unseen = Annotated[UnseenLevels, Option(help="Stop at a factor's unseen level, or rate it at the base level.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet to read.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The file's encoding, such as cp1252.")]
Delimiter = Annotated[str | None, Option(metavar="CHAR", help="The character between the columns, or 'tab'.")]
Decimal = Annotated[str | None, Option(metavar="CHAR", help="The decimal mark: a point or a comma.")]
DayFirst = Annotated[bool | None, Option("--day-first/--month-first", help="How to read a date such as 01/02/2025.")]


def reader_options(
    sheet: str | None, encoding: str | None, delimiter: str | None, decimal: str | None, day_first: bool | None = None
) -> dict[str, Any]:
    return {"sheet": sheet, "encoding": encoding, "delimiter": delimiter, "decimal": decimal, "day_first": day_first}


def number_or_name(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def factors_by_period(pairs: Sequence[str] | None, flag: str) -> dict[str, float] | None:
    factors: dict[str, float] = {}
    for pair in pairs or ():
        period, _, text = pair.rpartition("=")
        # A period may itself hold the sign, as >=2020 does.
        if re.search(r"[^<>]=[0-9.]+ *[,;]", period):
            raise BadParameter(f"'{pair}' has several periods. Give the flag once for each.", param_hint=flag)
        if not period or not isinstance(factor := number_or_name(text), float):
            raise BadParameter(f"'{pair}' is not a period and its factor, such as 2024=1.05.", param_hint=flag)
        if factors.setdefault(period.strip(), factor) != factor:
            raise BadParameter(f"'{period}' has two factors.", param_hint=flag)
    return factors or None
