"""What differs between the databases, as fragments in each one's own SQL, and literals that are safe in each.

In a fragment, `v` stands for a policy's value, `t` for that value as text, `c` for text that compares exactly
whatever the column's collation, `b` for that without its padding, `k` for the name of its type, `f` for
its `float_value` and `d` for its `iso_date`.
Users' text never enters a fragment: it becomes a node of sqlglot's tree, which sqlglot quotes.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, reduce

import sqlglot
from sqlglot import exp

from glmcred.tariff.formats.lookups import PLAIN_NUMBER

_WHOLE = "(0|-?[1-9][0-9]*)[.]0+"
_NUMBER = f" *{PLAIN_NUMBER} *"
_TRUTH = "CASE t WHEN 'true' THEN 1 WHEN 'false' THEN 0 END"


@dataclass(frozen=True)
class Dialect:
    name: str
    """sqlglot's name for it."""
    collated: str
    text_type: str
    type_name: str
    is_float: str
    is_decimal: str
    is_date: str
    """With or without a time."""
    number: str
    """A double, or NULL. A single-precision value goes by its decimal form, so that 0.7 stays on an edge at 0.7."""
    float_value: str
    """More briefly, for a float or a decimal: enough to tell its size, and whether it is whole."""
    is_whole_with_point: str
    before_point: str = "SPLIT_PART(b, '.', 1)"
    trimmed: str = "TRIM(c)"
    iso_date: str = "c"
    """A date as 2021-03-04, then its time after a space, whatever the session's style."""
    truth_as_digit: str = ""
    """Where truth values are stored as 1 and 0, the test for such a column."""
    key_end: str = ""
    """Put after every key, where a comparison would ignore trailing spaces."""
    fragile: str = ""
    """A pattern for the characters that a client may change: by its encoding, or as the start of a variable."""
    fold: Callable[[str], str] | None = None
    """Where a quoted name's case counts: the name that the database stores for one that was given without quotes."""
    band_start: str = ""
    """The last of the `edges` that is not above `x`, where testing each band in turn would work out `x` each time."""
    greatest: str = "GREATEST(x, y)"
    least: str = "LEAST(x, y)"
    floor: str = "FLOOR(x)"
    """Of a number that is not negative."""
    longest_name: int | None = None
    """In bytes of UTF-8. Only PostgreSQL counts so; for the others that errs on the safe side."""
    not_in_names: str = ""
    """A pattern for the characters that no column's name may hold."""

    def sql(self, fragment: str, **nodes: exp.Expression) -> exp.Expression:
        """The fragment, with each bare name that is a keyword argument replaced by its node."""

        def filled(node: exp.Expression) -> exp.Expression:
            return nodes[node.name].copy() if isinstance(node, exp.Column) and node.name in nodes else node

        return _parsed(fragment, self.name).transform(filled)

    def string(self, text: str) -> exp.Expression:
        """A literal in which each fragile character stands as its number."""
        pieces = re.split(f"({self.fragile})", text) if self.fragile else [text]
        if self.name == "tsql":
            nodes: list[exp.Expression] = [exp.National(this=pieces[0])]
            for fragile, plain in zip(pieces[1::2], pieces[2::2], strict=True):
                units = memoryview(fragile.encode("utf-16")).cast("H")[1:]
                nodes += [exp.Anonymous(this="NCHAR", expressions=[exp.Literal.number(unit)]) for unit in units]
                if plain:
                    nodes.append(exp.National(this=plain))
            return chain(exp.DPipe, nodes)
        if len(pieces) == 1:
            return exp.Literal.string(text)
        escaped = re.sub(rf"{self.fragile}|['\\\x00-\x1f]", _escape, text)
        prefix = "E" if self.name == "postgres" else ""
        return exp.Var(this=f"{prefix}'{escaped}'")

    def identifier(self, name: str) -> exp.Expression:
        """A quoted name. Only PostgreSQL has a way to spell one by numbers."""
        if self.name != "postgres" or name.isascii():
            return exp.to_identifier(name, quoted=True)
        escaped = re.sub(r'[^ -~]|["\\]', lambda match: f"\\+{ord(match[0]):06X}", name)
        return exp.Var(this=f'U&"{escaped}"')

    def possible_name(self, name: str, spare: int = 0) -> str:
        """The nearest name that a column can have in the database, with `spare` bytes left for a suffix."""
        if self.not_in_names:
            name = re.sub(self.not_in_names, "_", name)
        if self.longest_name and len(name.encode()) > self.longest_name:
            name = name.encode()[: self.longest_name - spare].decode(errors="ignore")
        return name

    def key(self, key: str) -> exp.Expression:
        return self.string(key + self.key_end)

    def double(self, value: float) -> exp.Expression:
        """A literal that is exactly this double. Without an exponent, most databases would read a decimal."""
        digits = repr(float(value))
        if self.name in ("postgres", "snowflake"):
            # These read a decimal even with an exponent.
            return exp.Cast(this=exp.Literal.string(digits), to=exp.DataType.build("double"))
        return exp.Literal(this=digits if "e" in digits else f"{digits}e0", is_string=False)

    def exact(self, value: float) -> exp.Expression:
        """A double to compare values with. SQLite can misread the last bit of a fraction, but divides exactly."""
        is_exact_in_decimals = Decimal(repr(float(value))) == Decimal(value)
        if self.name != "sqlite" or is_exact_in_decimals or not 1e-30 < abs(value) < 2**53:
            return self.double(value)
        numerator, denominator = Decimal(repr(float(value))).as_integer_ratio()
        if max(abs(numerator), denominator) > 2**53:
            numerator, denominator = float(value).as_integer_ratio()
        divisors = []
        while denominator > 1:
            divisors.append(min(denominator, 2**53))
            denominator //= divisors[-1]
        return self.sql(f"({numerator}.0 / {' / '.join(map(str, divisors))})")


def _escape(match: re.Match[str]) -> str:
    code = ord(match[0])
    return f"\\u{code:04X}" if code <= 0xFFFF else f"\\U{code:08X}"


def _lower_case(name: str) -> str:
    return name.encode().lower().decode() if re.fullmatch(r"[^\W\d][\w$]*", name) else name


def _upper_case(name: str) -> str:
    return name.upper() if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_$]*", name) else name


@cache
def _parsed(fragment: str, dialect: str) -> exp.Expression:
    tree = sqlglot.parse_one(fragment, read=dialect)
    assert isinstance(tree, exp.Expression)
    return tree


def chain(operator: Callable[..., exp.Expression], operands: Sequence[exp.Expression]) -> exp.Expression:
    """The operands, joined from the left by a binary operator."""
    return reduce(lambda left, right: operator(this=left, expression=right), operands)


def _single_precision(*digits: int) -> str:
    """In SQL Server, the first of these forms that gives the same REAL again. Its cast to text keeps 6 digits."""
    *shorter, longest = (f"TRY_CAST(FORMAT({_VARIANT}, 'G{each}', 'en-US') AS FLOAT)" for each in digits)
    # FLOAT(24) is REAL, which sqlglot would write as FLOAT.
    tries = (f"WHEN TRY_CAST({form} AS FLOAT(24)) = {_VARIANT} THEN {form}" for form in shorter)
    return f"CASE {' '.join(tries)} ELSE {longest} END"


_VARIANT = "TRY_CAST(CAST(v AS SQL_VARIANT) AS FLOAT)"
"""SQL Server refuses a direct cast of a date to a number, even in a branch that is never taken."""
_REAL = _single_precision(6, 7, 8, 9)
_MONEY = "CAST(CAST(CAST(t AS MONEY) AS NUMERIC) AS FLOAT8)"

DIALECTS = {
    "duckdb": Dialect(
        "duckdb",
        collated='CAST(v AS TEXT) COLLATE "binary"',
        text_type="TEXT",
        type_name="TYPEOF(v)",
        is_float="k IN ('FLOAT', 'DOUBLE')",
        is_decimal="k LIKE 'DECIMAL%'",
        is_date="k LIKE 'TIMESTAMP%'",
        number="CASE WHEN k IN ('DOUBLE', 'BIGINT', 'INTEGER', 'BOOLEAN') THEN TRY_CAST(v AS DOUBLE) "
        f"WHEN REGEXP_MATCHES(t, '^{_NUMBER}$') THEN TRY_CAST(t AS DOUBLE) END",
        float_value="TRY_CAST(t AS DOUBLE)",
        is_whole_with_point=f"REGEXP_MATCHES(b, '^{_WHOLE}$')",
        trimmed="TRIM(c, ' ')",
    ),
    "postgres": Dialect(
        "postgres",
        collated='CAST(v AS TEXT) COLLATE "C"',
        text_type="TEXT",
        type_name="CAST(PG_TYPEOF(v) AS TEXT)",
        is_float="k IN ('real', 'double precision')",
        is_decimal="k IN ('numeric', 'money')",
        is_date="(k = 'date' OR k LIKE 'timestamp%')",
        number=f"CASE WHEN k = 'money' THEN {_MONEY} WHEN c ~ '^{_NUMBER}$' THEN CAST(t AS FLOAT8) "
        f"WHEN k = 'boolean' THEN {_TRUTH} END",
        float_value=f"CASE WHEN k = 'money' THEN {_MONEY} ELSE CAST(t AS FLOAT8) END",
        is_whole_with_point=f"b ~ '^{_WHOLE}$'",
        iso_date="""TRANSLATE(CAST(TO_JSON(v) AS TEXT), 'T"', ' ')""",
        # Whether a backslash is itself depends on standard_conforming_strings.
        fragile=r"[^\x00-\x7f]|\\",
        fold=_lower_case,
        longest_name=63,
        band_start="(CAST(edges AS FLOAT8[]))[WIDTH_BUCKET(x, CAST(edges AS FLOAT8[]))]",
    ),
    "sqlite": Dialect(
        "sqlite",
        collated="CAST(v AS TEXT) COLLATE BINARY",
        text_type="TEXT",
        type_name="TYPEOF(v)",
        is_float="k = 'real'",
        is_decimal="",
        is_date="t GLOB '[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9] [0-9][0-9]:*'",
        # A cast alone makes 0 of any text. The comparison converts only text that is wholly a number.
        number="CASE WHEN CAST(v AS REAL) = v OR k = 'integer' THEN CAST(v AS REAL) END",
        float_value="v",
        is_whole_with_point="b GLOB '*.*0' AND NOT b GLOB '*.*[^0]*' AND NOT b GLOB '?*[^0-9.]*' "
        "AND (b GLOB '0.*' OR b GLOB '[1-9]*' OR b GLOB '-[1-9]*')",
        before_point="SUBSTR(b, 1, INSTR(b, '.') - 1)",
        truth_as_digit="k = 'integer'",
        greatest="MAX(x, y)",
        least="MIN(x, y)",
        floor="CAST(x AS INTEGER)",
    ),
    "spark": Dialect(
        "spark",
        collated="CAST(CAST(CAST(v AS STRING) AS BINARY) AS STRING)",
        text_type="STRING",
        type_name="TYPEOF(v)",
        is_float="k IN ('float', 'double')",
        is_decimal="k LIKE 'decimal%'",
        is_date="k LIKE 'timestamp%'",
        number=f"CASE WHEN k = 'boolean' THEN {_TRUTH} WHEN c RLIKE '^{_NUMBER}$' THEN TRY_CAST(t AS DOUBLE) END",
        float_value="TRY_CAST(t AS DOUBLE)",
        is_whole_with_point=f"b RLIKE '^{_WHOLE}$'",
        before_point="SUBSTRING_INDEX(b, '.', 1)",
        fragile=r"\$(?=\{)",
    ),
    "sqlserver": Dialect(
        "tsql",
        collated="CAST(v AS NVARCHAR(4000)) COLLATE Latin1_General_100_BIN2",
        text_type="NVARCHAR(4000)",
        type_name="CAST(SQL_VARIANT_PROPERTY(v, 'BaseType') AS VARCHAR(30))",
        is_float="k IN ('real', 'float')",
        is_decimal="k IN ('decimal', 'numeric', 'money', 'smallmoney')",
        is_date="k LIKE '%datetime%'",
        number=f"CASE WHEN k = 'real' THEN {_REAL} "
        f"WHEN c LIKE '%[0-9]%' AND NOT c LIKE '%[^-+0-9.eE ]%' THEN {_VARIANT} END",
        float_value=_VARIANT,
        is_whole_with_point="b LIKE '%.%0' AND NOT b LIKE '%.%[^0]%' AND NOT b LIKE '_%[^0-9.]%' "
        "AND (b LIKE '0.%' OR b LIKE '[1-9]%' OR b LIKE '-[1-9]%')",
        before_point="SUBSTRING(b, 1, CHARINDEX('.', b + '.') - 1)",
        trimmed="LTRIM(RTRIM(c))",
        iso_date="CONVERT(NVARCHAR(40), v, 121)",
        truth_as_digit="k = 'bit'",
        key_end="|",
        longest_name=128,
        # After a line end, sqlcmd would take GO or a colon for a command.
        fragile=r"[^ -~]|\$(?=\()",
        greatest="(SELECT MAX(a) FROM (VALUES (x), (y)) AS pair(a))",
        least="(SELECT MIN(a) FROM (VALUES (x), (y)) AS pair(a))",
    ),
    "snowflake": Dialect(
        "snowflake",
        collated="COLLATE(CAST(v AS VARCHAR), '')",
        text_type="VARCHAR",
        type_name="TYPEOF(TO_VARIANT(v))",
        is_float="k = 'DOUBLE'",
        is_decimal="k = 'DECIMAL'",
        is_date="k LIKE 'TIMESTAMP%'",
        number=f"CASE WHEN k = 'DOUBLE' THEN AS_DOUBLE(TO_VARIANT(v)) WHEN k = 'BOOLEAN' THEN {_TRUTH} "
        f"WHEN REGEXP_LIKE(c, '{_NUMBER}') THEN TRY_TO_DOUBLE(b) END",
        float_value="AS_DOUBLE(TO_VARIANT(v))",
        is_whole_with_point=f"REGEXP_LIKE(b, '{_WHOLE}')",
        fragile=r"&|<(?=%)|\{(?=[{%#])",
        fold=_upper_case,
        longest_name=255,
    ),
    "bigquery": Dialect(
        "bigquery",
        collated="COLLATE(CAST(v AS STRING), '')",
        text_type="STRING",
        type_name="TYPEOF(v)",
        is_float="k = 'FLOAT64'",
        is_decimal="k IN ('NUMERIC', 'BIGNUMERIC')",
        is_date="k IN ('DATETIME', 'TIMESTAMP')",
        number=f"CASE WHEN k = 'BOOL' THEN {_TRUTH} WHEN REGEXP_CONTAINS(c, '^{_NUMBER}$') "
        "THEN SAFE_CAST(b AS FLOAT64) END",
        float_value="SAFE_CAST(t AS FLOAT64)",
        is_whole_with_point=f"REGEXP_CONTAINS(b, '^{_WHOLE}$')",
        before_point="SPLIT(b, '.')[OFFSET(0)]",
        longest_name=300,
        not_in_names=r"""[!"$()*,./;?@[\\\]^`{}~]""",
        trimmed="TRIM(c, ' ')",
    ),
}
