"""A policy's value as a level's key or as a number, in SQL, whatever type its column has."""

import math
import re
from collections.abc import Collection

from sqlglot import exp

from glmcred.data.levels import MISSING, level_key
from glmcred.tariff.formats.sql.dialects import Dialect
from glmcred.tariff.keys import stand_in

_WHOLE = re.compile(r"0|-?[1-9][0-9]*")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_IS_NAN = "LOWER(t) IN ('nan', '-nan')"
_EXACT = 2**53
_MIDNIGHT = ", ".join(f"' 00:00:00{rest}'" for rest in ("", ".000", ".000000", ".0000000", "+00"))


class Value:
    def __init__(self, column: exp.Expression, dialect: Dialect) -> None:
        self.dialect = dialect
        fragments = {"t": f"CAST(v AS {dialect.text_type})", "c": dialect.collated, "k": dialect.type_name}
        self._nodes = {"v": column, **{name: dialect.sql(fragment, v=column) for name, fragment in fragments.items()}}
        self._nodes["f"] = self._sql(dialect.float_value)

    def _sql(self, fragment: str, **nodes: exp.Expression) -> exp.Expression:
        return self.dialect.sql(fragment, **self._nodes, **nodes)

    def number(self) -> exp.Expression:
        """NULL for text that is no number. It may be NaN or infinite."""
        return self._sql(self.dialect.number)

    def is_missing_number(self) -> exp.Expression:
        return self._sql("COALESCE(LOWER(TRIM(t)), '') IN ('', 'nan', '-nan')")

    def is_level(self, allow_missing: bool) -> exp.Expression:
        """Whether the value has a key, and is missing only if it may be."""
        if allow_missing:
            return self._sql(
                f"CASE WHEN {self.dialect.is_float} AND NOT {_IS_NAN} THEN COALESCE(ABS(f), 0) ELSE 0 END <= {_EXACT}"
            )
        exact = f"CASE WHEN {self.dialect.is_float} THEN ABS(f) ELSE 0 END <= {_EXACT}"
        return self._sql(f"a <> b AND {exact}", a=self._ended(self._sql("c")), b=self.dialect.key(MISSING))

    def key(self, known: Collection[str]) -> exp.Expression:
        """`level_key` in SQL, with only the steps that can lead to one of the `known` keys or to the missing one.

        It is NULL for a float too long to be exact.
        """
        dialect = self.dialect
        numbers = {key: number for key in known if (number := _as_number(key)) is not None}
        case = exp.Case().when(self._sql("v IS NULL"), dialect.key(MISSING), copy=False)

        def when(condition: str, result: exp.Expression) -> None:
            case.when(self._sql(condition), result, copy=False)

        when(f"{dialect.is_float} AND {_IS_NAN}", dialect.key(MISSING))
        if numbers:
            unseen = stand_in("?", known)
            whole = self._ended(self._sql(f"CAST(CAST(f AS BIGINT) AS {dialect.text_type})"))
            exact = f"CASE WHEN ABS(f) > {_EXACT} THEN NULL WHEN f = CAST(f AS BIGINT) THEN a ELSE b END"
            when(dialect.is_float, self._sql(exact, a=whole, b=self._fraction(self._sql("f"), numbers, unseen)))
            if any(map(_WHOLE.fullmatch, numbers)):
                when(dialect.is_whole_with_point, self._ended(self._sql(dialect.before_point)))
            if dialect.is_decimal and not all(map(_WHOLE.fullmatch, numbers)):
                when(f"{dialect.is_decimal} AND c LIKE '%.%'", self._fraction(self.number(), numbers, unseen))
        for word, digit in (("true", "1"), ("false", "0")):
            if word.upper() in known:
                spellings = [dialect.key(each) for each in (word, word.title())]
                case.when(self._ended(self._sql("c")).isin(*spellings), dialect.key(word.upper()), copy=False)
                if dialect.truth_as_digit and digit not in known:
                    when(f"{dialect.truth_as_digit} AND t = '{digit}'", dialect.key(word.upper()))
        if any(map(_DATE.fullmatch, known)):
            midnight = f"{dialect.is_timestamp} AND SUBSTRING(t, 11, 99) IN ({_MIDNIGHT})"
            when(midnight, self._ended(self._sql("SUBSTRING(c, 1, 10)")))
        return case.else_(self._ended(self._sql("c")), copy=False)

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
