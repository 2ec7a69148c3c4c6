"""What differs between the databases, as fragments in each one's own SQL, and literals that are safe in each.

In a fragment, `v` stands for a policy's value, `t` for that value as text, `c` for text that compares exactly
whatever the column's collation, and `k` for the name of its type.
Users' text never enters a fragment: it becomes a node of sqlglot's tree, which sqlglot quotes.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, reduce

import sqlglot
from sqlglot import exp

_WHOLE = "(0|-?[1-9][0-9]*)[.]0+"


@dataclass(frozen=True)
class Dialect:
    name: str
    """sqlglot's name for it."""
    collated: str
    text_type: str
    type_name: str
    is_float: str
    is_decimal: str
    is_timestamp: str
    number: str
    """A double, or NULL. A single-precision value goes by its decimal form, so that 0.7 stays on an edge at 0.7."""
    float_value: str
    """The same, more briefly, for a value known to be a float."""
    is_whole_with_point: str
    before_point: str = "SPLIT_PART(c, '.', 1)"
    truth_as_digit: str = ""
    """Where truth values are stored as 1 and 0, the test for such a column."""
    key_end: str = ""
    """Put after every key, where a comparison would ignore trailing spaces."""
    variable: str = ""
    """A pattern for the places within text at which a client would start to substitute a variable."""

    def sql(self, fragment: str, **nodes: exp.Expression) -> exp.Expression:
        """The fragment, with each bare name that is a keyword argument replaced by its node."""

        def filled(node: exp.Expression) -> exp.Expression:
            return nodes[node.name].copy() if isinstance(node, exp.Column) and node.name in nodes else node

        return _parsed(fragment, self.name).transform(filled)

    def string(self, text: str) -> exp.Expression:
        pieces = re.split(self.variable, text) if self.variable else [text]
        national = self.name == "tsql"
        return chain(exp.DPipe, [exp.National(this=each) if national else exp.Literal.string(each) for each in pieces])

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
        if self.name != "sqlite" or Decimal(repr(float(value))) == Decimal(value) or not 1e-30 < abs(value) < 2**53:
            return self.double(value)
        numerator, denominator = Decimal(repr(float(value))).as_integer_ratio()
        if max(abs(numerator), denominator) > 2**53:
            numerator, denominator = float(value).as_integer_ratio()
        divisors = []
        while denominator > 1:
            divisors.append(min(denominator, 2**53))
            denominator //= divisors[-1]
        return self.sql(f"({numerator}.0 / {' / '.join(map(str, divisors))})")


@cache
def _parsed(fragment: str, dialect: str) -> exp.Expression:
    tree = sqlglot.parse_one(fragment, read=dialect)
    assert isinstance(tree, exp.Expression)
    return tree


def chain(operator: Callable[..., exp.Expression], operands: Sequence[exp.Expression]) -> exp.Expression:
    """The operands, joined from the left by a binary operator."""
    return reduce(lambda left, right: operator(this=left, expression=right), operands)


DIALECTS = {
    "duckdb": Dialect(
        "duckdb",
        collated='CAST(v AS TEXT) COLLATE "binary"',
        text_type="TEXT",
        type_name="TYPEOF(v)",
        is_float="k IN ('FLOAT', 'DOUBLE')",
        is_decimal="k LIKE 'DECIMAL%'",
        is_timestamp="k LIKE 'TIMESTAMP%'",
        number="CASE WHEN k = 'FLOAT' THEN TRY_CAST(t AS DOUBLE) ELSE TRY_CAST(v AS DOUBLE) END",
        float_value="TRY_CAST(t AS DOUBLE)",
        is_whole_with_point=f"REGEXP_MATCHES(t, '^{_WHOLE}$')",
    ),
    "postgres": Dialect(
        "postgres",
        collated='CAST(v AS TEXT) COLLATE "C"',
        text_type="TEXT",
        type_name="CAST(PG_TYPEOF(v) AS TEXT)",
        is_float="k IN ('real', 'double precision')",
        is_decimal="k = 'numeric'",
        is_timestamp="k LIKE 'timestamp%'",
        number="CASE WHEN c ~ '^ *[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)? *$' THEN CAST(t AS FLOAT8) "
        "WHEN k = 'boolean' THEN CASE t WHEN 'true' THEN 1 WHEN 'false' THEN 0 END END",
        float_value="CAST(t AS FLOAT8)",
        is_whole_with_point=f"c ~ '^{_WHOLE}$'",
    ),
    "sqlite": Dialect(
        "sqlite",
        collated="CAST(v AS TEXT) COLLATE BINARY",
        text_type="TEXT",
        type_name="TYPEOF(v)",
        is_float="k = 'real'",
        is_decimal="",
        is_timestamp="t GLOB '[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]*'",
        # A cast alone makes 0 of any text. The comparison converts only text that is wholly a number.
        number="CASE WHEN CAST(v AS REAL) = v OR k = 'integer' THEN CAST(v AS REAL) END",
        float_value="v",
        is_whole_with_point="t GLOB '*.*0' AND NOT t GLOB '*.*[^0]*' AND NOT t GLOB '?*[^0-9.]*' "
        "AND (t GLOB '0.*' OR t GLOB '[1-9]*' OR t GLOB '-[1-9]*')",
        before_point="SUBSTR(t, 1, INSTR(t, '.') - 1)",
        truth_as_digit="k = 'integer'",
    ),
    "spark": Dialect(
        "spark",
        collated="CAST(CAST(CAST(v AS STRING) AS BINARY) AS STRING)",
        text_type="STRING",
        type_name="TYPEOF(v)",
        is_float="k IN ('float', 'double')",
        is_decimal="k LIKE 'decimal%'",
        is_timestamp="k LIKE 'timestamp%'",
        number="CASE WHEN k = 'boolean' THEN CASE t WHEN 'true' THEN 1 WHEN 'false' THEN 0 END "
        "ELSE TRY_CAST(t AS DOUBLE) END",
        float_value="TRY_CAST(t AS DOUBLE)",
        is_whole_with_point=f"c RLIKE '^{_WHOLE}$'",
        before_point="SUBSTRING_INDEX(c, '.', 1)",
        variable=r"(?<=\$)(?=\{)",
    ),
    "sqlserver": Dialect(
        "tsql",
        collated="CAST(v AS NVARCHAR(4000)) COLLATE Latin1_General_100_BIN2",
        text_type="NVARCHAR(4000)",
        type_name="CAST(SQL_VARIANT_PROPERTY(v, 'BaseType') AS VARCHAR(30))",
        is_float="k IN ('real', 'float')",
        is_decimal="k IN ('decimal', 'numeric', 'money', 'smallmoney')",
        is_timestamp="k = 'datetime2'",
        # Empty text would be cast to 0.
        number="CASE WHEN k = 'real' THEN TRY_CAST(t AS FLOAT) WHEN LTRIM(t) <> '' THEN TRY_CAST(v AS FLOAT) END",
        float_value="CASE WHEN k = 'real' THEN TRY_CAST(t AS FLOAT) ELSE TRY_CAST(v AS FLOAT) END",
        is_whole_with_point="t LIKE '%.%0' AND NOT c + '0' LIKE '%.%[^0]%' AND NOT c LIKE '_%[^0-9.]%' "
        "AND (t LIKE '0.%' OR t LIKE '[1-9]%' OR t LIKE '-[1-9]%')",
        before_point="SUBSTRING(c, 1, CHARINDEX('.', t + '.') - 1)",
        truth_as_digit="k = 'bit'",
        key_end="|",
        # Also a line that starts with GO or a colon, and a backslash that would continue a line.
        variable=r"(?<=\$)(?=\()|(?<=\n)|(?<=\\)(?=[\r\n])",
    ),
    "snowflake": Dialect(
        "snowflake",
        collated="COLLATE(CAST(v AS VARCHAR), '')",
        text_type="VARCHAR",
        type_name="TYPEOF(TO_VARIANT(v))",
        is_float="k = 'DOUBLE'",
        is_decimal="k = 'DECIMAL'",
        is_timestamp="k LIKE 'TIMESTAMP%'",
        number="CASE WHEN k = 'DOUBLE' THEN AS_DOUBLE(TO_VARIANT(v)) WHEN k = 'BOOLEAN' THEN "
        "IFF(AS_BOOLEAN(TO_VARIANT(v)), 1, 0) ELSE TRY_TO_DOUBLE(t) END",
        float_value="AS_DOUBLE(TO_VARIANT(v))",
        is_whole_with_point=f"REGEXP_LIKE(c, '{_WHOLE}')",
    ),
    "bigquery": Dialect(
        "bigquery",
        collated="COLLATE(CAST(v AS STRING), '')",
        text_type="STRING",
        type_name="TYPEOF(v)",
        is_float="k = 'FLOAT64'",
        is_decimal="k IN ('NUMERIC', 'BIGNUMERIC')",
        is_timestamp="k IN ('DATETIME', 'TIMESTAMP')",
        number="CASE WHEN k = 'BOOL' THEN CASE t WHEN 'true' THEN 1 WHEN 'false' THEN 0 END "
        "ELSE SAFE_CAST(t AS FLOAT64) END",
        float_value="SAFE_CAST(t AS FLOAT64)",
        is_whole_with_point=f"REGEXP_CONTAINS(c, '^{_WHOLE}$')",
        before_point="SPLIT(c, '.')[OFFSET(0)]",
    ),
}
