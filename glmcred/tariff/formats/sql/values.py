"""A policy's value as a level's key or as a number, in SQL, whatever type its column has."""

import math
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import TYPE_CHECKING, TypeAlias

from sqlglot import exp
from sqlglot.generator import Generator

from glmcred.data.keys import MISSING, key_owners, level_key
from glmcred.tariff.core.cover import NO, YES
from glmcred.tariff.core.keys import stand_in
from glmcred.tariff.formats.lookups import FAR, padded_keys
from glmcred.tariff.formats.sql.dialects import Dialect

if TYPE_CHECKING:
    from glmcred.data.expressions import Expression

_Branch: TypeAlias = tuple[exp.Expression, exp.Expression]
"""A condition on the value, and its key if that holds."""

_WHOLE = re.compile(r"0|-?[1-9][0-9]*")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}( [0-9]{2}:.*)?")
_IS_NAN = "LOWER(t) IN ('nan', '-nan')"
_EXACT = 2**53
_AT_MIDNIGHT = (
    "SUBSTRING(REPLACE(REPLACE(SUBSTRING(d, 11, 99), '0', ''), '.', ''), 1, 4) IN ('', ' ::', ' ::+', ' ::-', ' :: ')"
)
"""Without its zeros, the time has only its colons left, and then perhaps a time zone."""


class Value:
    """A column of the policies. Its fragments use the letters that `dialects.py` explains."""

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
        dialect = self.dialect
        branches = [
            f"WHEN COALESCE(b, '') = '' OR {dialect.is_float} AND {_IS_NAN} THEN {int(allow_missing)}",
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
        dialect = self.dialect
        bare = key_owners(known)
        missing = dialect.key(MISSING)
        branches = [(self._sql("v IS NULL"), missing), (self._sql(f"{dialect.is_float} AND {_IS_NAN}"), missing.copy())]
        padded = padded_keys(known)
        if padded:
            as_written = self._ended(self._sql("c"))
            branches.append((as_written.isin(*map(dialect.key, padded)), as_written))
        branches += self._number_branches(bare)
        branches += self._truth_branches(bare)
        if any(map(_DATE.fullmatch, bare)):
            day_or_time = self._sql(f"CASE WHEN {_AT_MIDNIGHT} THEN SUBSTRING(d, 1, 10) ELSE d END")
            branches.append((self._sql(dialect.is_date), self._ended(day_or_time)))
        ifs = [exp.If(this=condition, true=key) for condition, key in branches]
        return exp.Case(ifs=ifs, default=self._ended(self._sql("b")))

    def _number_branches(self, known: Collection[str]) -> list[_Branch]:
        """A float or a decimal, and text such as '1.0', as the keys of numbers."""
        dialect = self.dialect
        numbers = _numbers_among(known)
        if not numbers:
            return []
        whole = self._ended(self._sql(f"CAST(CAST(f AS BIGINT) AS {dialect.text_type})"))
        fraction = self._fraction(self.number(), numbers, stand_in("?", known))
        by_value = f"CASE WHEN ABS(f) > {_EXACT} THEN NULL WHEN f = CAST(f AS BIGINT) THEN x ELSE y END"
        is_fractional = dialect.is_float
        if dialect.is_decimal:
            # A long decimal has its exact digits only as text.
            is_fractional += f" OR CASE WHEN {dialect.is_decimal} THEN ABS(f) END < {_EXACT}"
        branches = [(self._sql(is_fractional), self._sql(by_value, x=whole, y=fraction))]
        if any(map(_WHOLE.fullmatch, numbers)):
            branches.append((self._sql(dialect.is_whole_with_point), self._ended(self._sql(dialect.before_point))))
        return branches

    def _truth_branches(self, known: Collection[str]) -> list[_Branch]:
        dialect = self.dialect
        branches: list[_Branch] = []
        for key, digit in (("TRUE", "1"), ("FALSE", "0")):
            if key not in known:
                continue
            words = [dialect.key(key.lower()), dialect.key(key.title())]
            branches.append((self._ended(self._sql("b")).isin(*words), dialect.key(key)))
            if dialect.truth_as_digit and digit not in known:
                branches.append((self._sql(f"{dialect.truth_as_digit} AND t = '{digit}'"), dialect.key(key)))
        return branches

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


class DerivedValue(Value):
    """A column that the tariff derives. Its kind is known, so a number need not be read from text."""

    def __init__(self, expression: "Expression", column: Callable[[str], exp.Expression], dialect: Dialect) -> None:
        """`column` refers to one of its inputs."""
        sql = expression.sql(
            "sqlserver" if dialect.name == "tsql" else dialect.name,
            column=lambda name: column(name).sql(dialect.name),
            literal=lambda text: dialect.string(text).sql(dialect.name),
        )
        if dialect.name == "tsql" and expression.kind == "boolean":
            sql = f"CAST({sql} AS BIT)"
        # When sqlglot lays a query out it indents each line, and so would change a text that holds a line end.
        self._derived = exp.Var(this=f"({sql})".replace("\n", Generator.SENTINEL_LINE_BREAK))
        self._is_number = expression.kind == "number"
        super().__init__(self._derived, dialect)

    def number(self) -> exp.Expression:
        return self._derived.copy() if self._is_number else super().number()

    def is_missing_number(self) -> exp.Expression:
        return self._sql("v IS NULL") if self._is_number else super().is_missing_number()


def _numbers_among(keys: Collection[str]) -> dict[str, float]:
    """The keys that are finite numbers, with their values."""
    numbers = {}
    for key in keys:
        with suppress(ValueError):
            if math.isfinite(float(key)):
                numbers[key] = float(key)
    return numbers
