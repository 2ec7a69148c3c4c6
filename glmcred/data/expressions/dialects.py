"""The few operations that each database spells in its own way. `sql.py` writes all others from these."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fragments:
    """What differs between the databases. {0}, {1} and so on stand for the operands."""

    double: str = "DOUBLE"
    text: str = "VARCHAR"
    whole: str = "BIGINT"
    constant: str = "{0}"
    """A double, from digits with an exponent."""
    number_input: str = "NULLIF(CAST({0} AS DOUBLE), CAST('NaN' AS DOUBLE))"
    date_input: str = "CAST({0} AS DATE)"
    date_as_text: str = "CAST({0} AS VARCHAR)"
    text_as_number: str = "TRY_CAST({0} AS DOUBLE)"
    exact_text: str = "{0}"
    """Text that is compared character by character, whatever the database's collation."""
    floor: str = "FLOOR({0})"
    trunc: str = "TRUNC({0})"
    ln: str = "LN({0})"
    log10: str = "LOG10({0})"
    concat: str = "({0} || {1})"
    trim: str = "TRIM({0})"
    length: str = "LENGTH({0})"
    substring: str = "SUBSTR({0}, {1}, {2})"
    right: str = "RIGHT({0}, {1})"
    part: str = "EXTRACT({part} FROM {0})"
    add_days: str = "({0} + CAST({1} AS INTEGER))"
    days_between: str = "({1} - {0})"
    first_of_month: str = "MAKE_DATE(CAST({0} AS INTEGER), CAST({1} AS INTEGER), 1)"
    extremes_skip_null: bool = False
    has_truth_values: bool = True


FRAGMENTS = {
    "duckdb": Fragments(trim="TRIM({0}, ' ')", extremes_skip_null=True),
    "postgres": Fragments(
        double="FLOAT8",
        constant="CAST('{0}' AS FLOAT8)",
        # By way of text, so that a single-precision 0.7 stays 0.7.
        number_input="NULLIF(CAST(NULLIF(CAST({0} AS TEXT), '') AS FLOAT8), CAST('NaN' AS FLOAT8))",
        date_as_text="TO_CHAR({0}, 'YYYY-MM-DD')",
        text_as_number="CASE WHEN {0} ~ '^ *[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9][0-9]?)? *$' "
        "THEN CAST({0} AS FLOAT8) END",
        exact_text='({0} COLLATE "C")',
        extremes_skip_null=True,
    ),
    "sqlite": Fragments(
        double="REAL",
        text="TEXT",
        whole="INTEGER",
        number_input="CAST(NULLIF({0}, '') AS REAL)",
        date_input="DATE({0})",
        date_as_text="{0}",
        # A cast alone makes 0 of any text. The comparison converts only text that is wholly a number.
        text_as_number="CASE WHEN CAST({0} AS REAL) = {0} THEN CAST({0} AS REAL) END",
        exact_text="({0} COLLATE BINARY)",
        right="SUBSTR({0}, -{1})",
        part="STRFTIME('%{letter}', {0})",
        add_days="DATE(JULIANDAY({0}) + {1})",
        days_between="(JULIANDAY({1}) - JULIANDAY({0}))",
        first_of_month="PRINTF('%04d-%02d-01', {0}, {1})",
    ),
    "spark": Fragments(
        text="STRING",
        date_as_text="CAST({0} AS STRING)",
        floor="CAST(FLOOR({0}) AS DOUBLE)",
        trunc="(SIGN({0}) * FLOOR(ABS({0})))",
        add_days="DATE_ADD({0}, CAST({1} AS INTEGER))",
        days_between="DATEDIFF({1}, {0})",
        extremes_skip_null=True,
    ),
    "sqlserver": Fragments(
        double="FLOAT",
        text="NVARCHAR(4000)",
        number_input="CAST({0} AS FLOAT)",
        date_as_text="CONVERT(NVARCHAR(10), {0}, 23)",
        text_as_number="TRY_CAST(NULLIF({0}, N'') AS FLOAT)",
        exact_text="({0} COLLATE Latin1_General_100_BIN2)",
        trunc="ROUND({0}, 0, 1)",
        ln="LOG({0})",
        concat="({0} + {1})",
        trim="LTRIM(RTRIM({0}))",
        length="(LEN({0} + N'|') - 1)",
        substring="SUBSTRING({0}, {1}, {2})",
        part="DATEPART({part}, {0})",
        add_days="DATEADD(DAY, CAST({1} AS INTEGER), {0})",
        days_between="DATEDIFF(DAY, {0}, {1})",
        first_of_month="DATEFROMPARTS(CAST({0} AS INTEGER), CAST({1} AS INTEGER), 1)",
        has_truth_values=False,
    ),
    "snowflake": Fragments(
        constant="CAST('{0}' AS DOUBLE)",
        date_as_text="TO_CHAR({0}, 'YYYY-MM-DD')",
        text_as_number="TRY_TO_DOUBLE({0})",
        exact_text="COLLATE({0}, '')",
        log10="LOG(10, {0})",
        add_days="DATEADD(DAY, CAST({1} AS INTEGER), {0})",
        days_between="DATEDIFF(DAY, {0}, {1})",
        first_of_month="DATE_FROM_PARTS({0}, {1}, 1)",
    ),
    "bigquery": Fragments(
        double="FLOAT64",
        text="STRING",
        whole="INT64",
        number_input="IF(IS_NAN(CAST({0} AS FLOAT64)), NULL, CAST({0} AS FLOAT64))",
        date_as_text="CAST({0} AS STRING)",
        text_as_number="SAFE_CAST({0} AS FLOAT64)",
        exact_text="COLLATE({0}, '')",
        trim="TRIM({0}, ' ')",
        add_days="DATE_ADD({0}, INTERVAL CAST({1} AS INT64) DAY)",
        days_between="DATE_DIFF({1}, {0}, DAY)",
        first_of_month="DATE(CAST({0} AS INT64), CAST({1} AS INT64), 1)",
    ),
}
DIALECTS = tuple(FRAGMENTS)
