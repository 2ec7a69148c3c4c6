"""Expressions, against DuckDB's own reading of the same text, and in each database."""

import datetime
import pickle
import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import pytest
import sqlglot

from glmcred import DataError, ModelError
from glmcred.data.expressions import DIALECTS, parse_definitions, parse_expression
from tests.data.expression_cases import AS_IN_DUCKDB, UNDEFINED, plain, policies
from tests.tariff.systems import postgres

ROWS = policies()
EVERY = [*AS_IN_DUCKDB, *UNDEFINED]


@pytest.fixture(scope="module")
def evaluated():
    return {text: plain(parse_expression(text).evaluate(ROWS)) for text in EVERY}


def test_values_are_those_that_duckdb_gives_for_the_text_itself(evaluated):
    with duckdb.connect() as connection:
        connection.register("given", ROWS)
        dated = 'SELECT * REPLACE (born::DATE AS born, start::DATE AS start, "end"::DATE AS "end") FROM given'
        found = connection.execute(f"SELECT {', '.join(AS_IN_DUCKDB)} FROM ({dated}) ORDER BY id").fetchall()
    for text, expected in zip(AS_IN_DUCKDB, zip(*found, strict=True), strict=True):
        assert evaluated[text] == plain(expected), text


@pytest.mark.parametrize("text", UNDEFINED)
def test_what_is_undefined_is_missing(evaluated, text):
    assert set(evaluated[text]) == {None}


def selected(dialect):
    return f"SELECT {', '.join(parse_expression(text).sql(dialect) for text in EVERY)} FROM policies ORDER BY id"


def cells():
    rows = ROWS.astype(object).where(ROWS.notna(), None).to_numpy().tolist()
    return [[str(cell.date()) if isinstance(cell, pd.Timestamp) else cell for cell in row] for row in rows]


TABLE = """CREATE TEMPORARY TABLE policies (id INTEGER, n INTEGER, x FLOAT8, area TEXT, code TEXT, born DATE,
    start DATE, "end" DATE, "is new" BOOLEAN)"""


def in_sqlite():
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute(TABLE)
        connection.executemany(f"INSERT INTO policies VALUES ({', '.join('?' * ROWS.shape[1])})", cells())
        return connection.execute(selected("sqlite")).fetchall()


def in_postgres():
    with postgres() as connection:
        connection.execute(TABLE)
        with connection.cursor().copy("COPY policies FROM STDIN") as copy:
            for row in cells():
                copy.write_row(row)
        return connection.execute(selected("postgres")).fetchall()


@pytest.mark.parametrize("database", [in_sqlite, in_postgres])
def test_each_database_gives_the_same_values(evaluated, database):
    for text, found in zip(EVERY, zip(*database(), strict=True), strict=True):
        assert plain(found) == evaluated[text], text


@pytest.mark.parametrize("dialect", ["sqlserver", "snowflake", "bigquery"])
def test_the_sql_of_the_other_databases_can_be_parsed(dialect):
    assert dialect in DIALECTS
    tree = sqlglot.parse_one(selected(dialect), read={"sqlserver": "tsql"}.get(dialect, dialect))
    assert len(tree.expressions) == len(EVERY)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("(SELECT max(x) FROM other)", "holds a query"),
        ("x IN (FROM 'claims.csv')", "cannot be used"),
        ("x IN other", "none of the forms"),
        ("EXISTS (SELECT 1)", r"calls exists\(\)"),
        ("read_text('notes.txt')", r"calls read_text\(\), which is none of the functions"),
        ("current_setting('threads')", r"calls current_setting\(\)"),
        ("random()", r"calls random\(\)"),
        ("current_date - born", "none of the forms"),
        ("sum(x) OVER ()", r"calls sum\(\)"),
        ("main.abs(x)", "none of the forms"),
        ("x; 1", "has ';'"),
        ("x -- note", "a comment"),
        ("other.x", "no name of a column"),
        ("[1, 2]", r"has '\['"),
        ("x +", "cannot be read"),
        ("area = 'A", "cannot be read"),
        ("x y", "cannot be read near 'y'"),
        (" ", "is empty"),
        ("abs(x, 2)", r"abs\(\) takes 1 argument, not 2"),
        ("round(x, n)", "must be a whole number"),
        ("date_sub('century', born, start)", "no part of a date"),
        ("CAST(x AS BLOB)", "Cast to DOUBLE"),
        ("start > DATE '31/12/2025'", "is no date"),
        ("start >= '01/06/2021'", "would be compared as text"),
        ("start + INTERVAL 1 YEAR", "Add days as a number"),
        ("year(born) + 'a'", r"\+ cannot take a number and text \('a'\)"),
        ("year(born) = 1 AND born = 'x'", "the column 'born', as it is used"),
        ("id = 9007199254740993", "too long to be exact"),
        ("(" * 17 + "x" + ")" * 17, "more than 16 deep"),
        (" + ".join("x" * 70), "More than 64"),
        ("NOT " * 2000 + "x", "cannot be"),
        ("x" * 10_001, "the limit is 10,000"),
        ("round(" * 15 + "x" + ")" * 15, "Its SQL would have over"),
    ],
    ids=lambda value: value[:25],
)
def test_what_is_not_allowed_is_refused(text, said):
    with pytest.raises(ModelError, match=said):
        parse_expression(text)


def test_text_stays_text():
    text = "'); DROP TABLE inputs; --{0}"
    expression = parse_expression('"a""{b}" = \'' + text.replace("'", "''") + "'")
    assert expression.evaluate(pd.DataFrame({'a"{b}': [text, "x"]})).tolist() == [True, False]


def test_columns_are_read_as_the_expression_needs_them():
    expression = parse_expression("CASE WHEN new AND left(zip, 1) = '1' THEN date_sub('year', born, start) + extra END")
    assert expression.input_kinds == {
        "new": "boolean",
        "zip": "text",
        "born": "date",
        "start": "date",
        "extra": "number",
    }
    start = pd.Timestamp("2020-03-15 00:30", tz="Europe/Paris")
    rows = {"new": ["yes", "1", "no"], "zip": [1000.0, 17, 1], "born": ["15/03/1980", "16/03/1980", None]}
    frame = pd.DataFrame(rows | {"start": start, "extra": pd.Categorical(["0.5", "0", "0"])}, index=[7, 8, 9])
    pd.testing.assert_series_equal(expression.evaluate(frame), pd.Series([40.5, 39, np.nan], [7, 8, 9]))
    with pytest.raises(DataError, match=r"(?s)neither true nor false in 'new': 'maybe' \(row 8\).*'born'.*\(row 9\)"):
        expression.evaluate(frame.assign(new=["yes", "maybe", "no"], born=["15/03/1980", None, "old"]))
    assert expression.evaluate(frame[:0]).empty


def test_the_text_of_an_expression_records_the_kinds_that_were_found():
    expression = parse_expression('("end" - start) / 365 + n')
    assert expression.open_columns == ("end", "start", "n")
    dated = expression.with_kinds({"end": "date", "start": "date"})
    assert dated.text == '(CAST("end" AS DATE) - CAST(start AS DATE)) / 365 + n'
    frame = pd.DataFrame({"start": [datetime.date(2021, 1, 1)], "end": ["2023-01-01"], "n": 1})
    assert pickle.loads(pickle.dumps(parse_expression(dated.text))).evaluate(frame).tolist() == [3]


def test_a_definition_may_use_those_before_it():
    definitions = parse_definitions({"sum": "a + b", "twice": "2 * sum"})
    assert definitions["twice"].columns == ("a", "b")
    assert definitions["twice"].evaluate(pd.DataFrame({"a": [1], "b": [2]})).tolist() == [6]
    for texts in ({"age": "least(age, 80)"}, {"age": "2 * half", "half": "x"}):
        with pytest.raises(ModelError, match=r"^age: It uses '\w+', which is its own name or that of a later entry"):
            parse_definitions(texts)
