"""A policy's value as a level's key or as a number, in SQL, whatever type its column has."""

import math
import re
from collections.abc import Collection

from sqlglot import exp

from glmcred.data.keys import MISSING, key_owners, level_key
from glmcred.tariff.core.cover import NO, YES
from glmcred.tariff.core.keys import stand_in
from glmcred.tariff.formats.lookups import FAR, padded_keys
from glmcred.tariff.formats.sql.dialects import Dialect

_WHOLE = re.compile(r"0|-?[1-9][0-9]*")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}( [0-9]{2}:.*)?")
_IS_NAN = "LOWER(t) IN ('nan', '-nan')"
_EXACT = 2**53
_AT_MIDNIGHT = (
    "SUBSTRING(REPLACE(REPLACE(SUBSTRING(d, 11, 99), '0', ''), '.', ''), 1, 4) IN ('', ' ::', ' ::+', ' ::-', ' :: ')"
)
"""Without its zeros, the time has only its colons left, and then perhaps a time zone."""


class Value:
    def __init__(self, column: exp.Expression, dialect: Dialect) -> None:
        self.dialect = dialect
        self._nodes = {"v": column}
        fragments = {"t": f"CAST(v AS {dialect.text_type})", "c": dialect.collated, "k": dialect.type_name}
        fragments |= {"b": dialect.trimmed, "f": dialect.float_value, "d": dialect.iso_date}
        for name, fragment in fragments.items():
            self._nodes[name] = self._sql(fragment)

    def _sql(self, fragment: str, **nodes: exp.Expression) -> exp.Expression:
        return self.dialect.sql(fragment, **self._nodes, **nodes)

    def number(self) -> exp.Expression:
        """NULL for text that is no number. It may be NaN or infinite."""
        return self._sql(self.dialect.number)

    def is_missing_number(self) -> exp.Expression:
        return self._sql("COALESCE(LOWER(TRIM(t)), '') IN ('', 'nan', '-nan')")

    def number_or_zero(self) -> exp.Expression:
        """0 if it is missing."""
        return self._sql("CASE WHEN m THEN 0 ELSE x END", m=self.is_missing_number(), x=self.number())

    def has_band(self) -> exp.Expression:
        """Whether it is missing or a finite number."""
        return self._sql("ABS(x) < y", x=self.number_or_zero(), y=self.dialect.double(FAR))

    def has_cover(self) -> exp.Expression:
        """1 or 0 as `cover.has_cover` reads it, and NULL where that raises an error."""
        words = f"WHEN LOWER(b) IN {YES} THEN 1 WHEN COALESCE(LOWER(b), '') IN {(*NO, '', 'nan', '-nan')} THEN 0"
        return self._sql(f"CASE {words} WHEN x > 0 THEN 1 WHEN x <= 0 THEN 0 END", x=self.number())

    def may_be_new(self, known: Collection[str], allow_missing: bool) -> exp.Expression:
        """Whether a value that is none of the `known` keys is a new level, rather than a fault."""
        dialect, if_missing = self.dialect, int(allow_missing)
        branches = [
            f"WHEN COALESCE(b, '') = '' OR {dialect.is_float} AND {_IS_NAN} THEN {if_missing}",
            f"WHEN {dialect.is_float} THEN CASE WHEN ABS(f) <= {_EXACT} THEN 1 ELSE 0 END",
        ]
        if any(map(_DATE.fullmatch, known)):
            # Another time of day is most likely midnight in another time zone.
            branches.append(f"WHEN {dialect.is_date} THEN CASE WHEN {_AT_MIDNIGHT} THEN 1 ELSE 0 END")
        return self._sql(f"CASE {' '.join(branches)} ELSE 1 END = 1")

    def key(self, known: Collection[str]) -> exp.Expression:
        """`level_key` in SQL, with only the steps that can lead to one of the `known` keys or to the missing one.

        A known key comes out as `spellings` has it. A float that is too long to be exact gives NULL.
        """
        dialect, bare = self.dialect, key_owners(known)
        numbers = {key: number for key in bare if (number := _as_number(key)) is not None}
        case = exp.Case().when(self._sql("v IS NULL"), dialect.key(MISSING), copy=False)

        def when(condition: str, result: exp.Expression) -> None:
            case.when(self._sql(condition), result, copy=False)

        when(f"{dialect.is_float} AND {_IS_NAN}", dialect.key(MISSING))
        if padded := padded_keys(known):
            as_written = self._ended(self._sql("c"))
            case.when(as_written.isin(*map(dialect.key, padded)), as_written, copy=False)
        if numbers:
            whole = self._ended(self._sql(f"CAST(CAST(f AS BIGINT) AS {dialect.text_type})"))
            fraction = self._fraction(self.number(), numbers, stand_in("?", bare))
            by_value = f"CASE WHEN ABS(f) > {_EXACT} THEN NULL WHEN f = CAST(f AS BIGINT) THEN x ELSE y END"
            # A long decimal has its exact digits only as text.
            is_short = f"CASE WHEN {dialect.is_decimal} THEN ABS(f) END < {_EXACT}"
            is_fractional = f"{dialect.is_float} OR {is_short}" if dialect.is_decimal else dialect.is_float
            when(is_fractional, self._sql(by_value, x=whole, y=fraction))
            if any(map(_WHOLE.fullmatch, numbers)):
                when(dialect.is_whole_with_point, self._ended(self._sql(dialect.before_point)))
        for word, digit in (("true", "1"), ("false", "0")):
            if word.upper() in bare:
                words = [dialect.key(each) for each in (word, word.title())]
                case.when(self._ended(self._sql("b")).isin(*words), dialect.key(word.upper()), copy=False)
                if dialect.truth_as_digit and digit not in bare:
                    when(f"{dialect.truth_as_digit} AND t = '{digit}'", dialect.key(word.upper()))
        if any(map(_DATE.fullmatch, bare)):
            day_or_time = self._sql(f"CASE WHEN {_AT_MIDNIGHT} THEN SUBSTRING(d, 1, 10) ELSE d END")
            when(dialect.is_date, self._ended(day_or_time))
        return case.else_(self._ended(self._sql("b")), copy=False)

    def _fraction(self, value: exp.Expression, numbers: dict[str, float], unseen: str) -> exp.Expression:
        """Databases print fractions each in their own way, so these are matched by value."""
        fractions = {key: x for key, x in numbers.items() if not x.is_integer() and level_key(x) == key}
        if not fractions:
            return self.dialect.key(unseen)
        matches = [exp.If(this=self.dialect.exact(x), true=self.dialect.key(key)) for key, x in fractions.items()]
        return exp.Case(this=value, ifs=matches, default=self.dialect.key(unseen))

    def _ended(self, text: exp.Expression) -> exp.Expression:
        end = self.dialect.key_end
        return exp.DPipe(this=text, expression=self.dialect.string(end)) if end else text


def _as_number(key: str) -> float | None:
    try:
        number = float(key)
    except ValueError:
        return None
    return number if math.isfinite(number) else None
