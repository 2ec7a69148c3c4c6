import datetime
import re
import sqlite3
from contextlib import closing
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import sqlglot
from numpy.testing import assert_allclose, assert_array_equal
from sqlglot import exp

import glmcred as gc
from glmcred.errors import diverted_warnings
from glmcred.tariff.core.tables import LinearTable
from tests.tariff import examples, systems
from tests.tariff.examples import bands, experience, factor, rates_of, tariff_of
from tests.tariff.systems import DATABASES, in_duckdb, postgres

NAN, INF = float("nan"), float("inf")
SQLGLOT_NAMES = {name: name for name in ("duckdb", "postgres", "sqlite", "spark", "snowflake", "bigquery")} | {
    "sqlserver": "tsql"
}
LEVELS = {
    "1": 2,
    "01": 3,
    "2.5": 5,
    "2.50": 7,
    "0.7": 11,
    "TRUE": 13,
    "1234567890123456789": 17,
    "2021-03-04": 19,
    "": 23,
}
LEVELS |= {"10000000": 29, "1e-05": 31, "a": 37}


def rated(tariff, dialect, column_type, values, folder):
    tariff.save(folder / "rates.sql", dialect=dialect)
    policies = pd.DataFrame({"id": range(len(values)), "x": pd.Series(values, dtype=object)})
    return DATABASES[dialect](folder / "rates.sql", policies, types={"x": column_type})["rate"]


@pytest.mark.parametrize("dialect", DATABASES)
@pytest.mark.parametrize(
    ("column_type", "values", "expected"),
    [
        ("BIGINT", [1, 1234567890123456789, 1234567890123456788, 10**7, None], [2, 17, NAN, 29, 23]),
        ("DOUBLE PRECISION", [1.0, 2.5, 0.7, 1e7, 1e-5, NAN, None], [2, 5, 11, 29, 31, 23, 23]),
        ("DOUBLE PRECISION", [1.0000000000000002, 1234567890123456789.0, INF], [NAN, NAN, NAN]),
        ("REAL", [1.0, 0.7], [2, 11]),
        ("DECIMAL(24, 2)", ["1.00", "2.50", "0.70", "3.10"], [2, 5, 11, NAN]),
        ("TEXT", ["1", "1.0", "1.00", "01", "01.0", "1.", "2.5", "2.50", "1.0.0"], [2, 2, 2, 3, NAN, NAN, 5, 7, NAN]),
        ("TEXT", ["true", "True", "TRUE", "tRUE", "", " ", "nan", "A", "a "], [13, 13, 13, NAN, 23, 23, NAN, NAN, 37]),
        ("DATE", ["2021-03-04"], [19]),
        ("TIMESTAMP", ["2021-03-04 00:00:00", "2021-03-04 12:00:00"], [19, NAN]),
    ],
)
def test_a_level_is_found_whatever_the_columns_type(dialect, column_type, values, expected, tmp_path):
    assert_array_equal(rated(tariff_of(1.0, factor("x", LEVELS)), dialect, column_type, values, tmp_path), expected)


def test_those_are_the_levels_that_predict_finds():
    values = [1.0, "1.00", "01", Decimal("2.50"), "2.50", "true", datetime.datetime(2021, 3, 4), NAN, 1e7, 1e-5]
    rates = tariff_of(1.0, factor("x", LEVELS)).predict(pd.DataFrame({"x": values}))
    assert rates.tolist() == [2, 2, 3, 5, 7, 13, 19, 23, 29, 31]


@pytest.mark.parametrize("dialect", DATABASES)
@pytest.mark.parametrize(
    ("column_type", "values", "expected"),
    [
        (
            "DOUBLE PRECISION",
            [0.7, np.nextafter(0.7, 0).item(), 1e300, -1e300, NAN, INF, -INF],
            [3, 2, 5, 2, 7, NAN, NAN],
        ),
        ("REAL", [0.7], [3]),
        ("DECIMAL(9, 2)", ["0.70", "0.69", None], [3, 2, 7]),
        ("INTEGER", [20, 21], [3, 5]),
        ("TEXT", ["21", " 21 ", "2.1e1", "100", "", "abc", "21 years"], [5, 5, 5, 5, 7, NAN, NAN]),
        ("TEXT", ["18_25", "30d", "0x1F", "1,5", "+.7", "21."], [NAN, NAN, NAN, NAN, 3, 5]),
        ("BOOLEAN", [False, True], [2, 3]),
    ],
)
def test_a_band_is_found_whatever_the_columns_type(dialect, column_type, values, expected, tmp_path):
    tariff = tariff_of(1.0, bands("x", [0.7, 21], [2, 3, 5, 7], missing=True))
    assert_array_equal(rated(tariff, dialect, column_type, values, tmp_path), expected)


@pytest.mark.parametrize("dialect", DATABASES)
def test_edges_are_exact_to_the_last_bit(dialect, tmp_path):
    random = np.random.default_rng(3)
    edges = np.unique([*np.exp(random.uniform(-25, 25, 150)), *random.uniform(-9, 9, 150).round(6)])
    tariff = tariff_of(1.0, bands("x", edges, np.arange(len(edges) + 1) + 1))
    rates = rated(tariff, dialect, "DOUBLE PRECISION", [*np.nextafter(edges, -INF).tolist(), *edges.tolist()], tmp_path)
    assert rates.tolist() == [*range(1, len(edges) + 1), *range(2, len(edges) + 2)]


@pytest.mark.parametrize("dialect", DATABASES)
@pytest.mark.parametrize("missing", [False, True])
def test_only_a_true_new_group_gets_the_default(dialect, missing, tmp_path):
    tariff = tariff_of(1.0, experience(["x"], {"1": 2.0}, default=3.0, missing=missing))
    rates = rated(tariff, dialect, "DOUBLE PRECISION", [1.0, 2.0, None, NAN, 2.0**60], tmp_path)
    assert_array_equal(rates, [2, 3, *[3 if missing else NAN] * 2, NAN])


@pytest.mark.parametrize("dialect", DATABASES)
def test_a_linear_term_gives_no_rate_of_zero_or_infinity(dialect, tmp_path):
    tariff = tariff_of(1.0, LinearTable("x", log=False, coefficient=-0.5, base=-2.0))
    rates = rated(tariff, dialect, "DOUBLE PRECISION", [0.0, 1e6, -1e6, NAN, INF], tmp_path)
    assert_allclose(rates, [1 / np.e, NAN, NAN, NAN, NAN])


@pytest.mark.parametrize("dialect", ["duckdb", "sqlite"])
def test_a_column_that_ignores_case_repeats_no_policy(dialect, tmp_path):
    tariff = tariff_of(1.0, factor("x", {"a": 2, "A": 3, "b": 5}))
    assert_array_equal(rated(tariff, dialect, "TEXT COLLATE NOCASE", ["a", "A", "B"], tmp_path), [2, 3, NAN])


@pytest.mark.parametrize("dialect", DATABASES)
def test_tables_to_load(dialect, tmp_path):
    tariff, policies = examples.awkward(), examples.awkward_policies()
    tariff.save(tmp_path / "rates.sql", dialect=dialect, separate_tables=True)
    assert "VALUES" not in (tmp_path / "rates.sql").read_text(encoding="utf-8")
    tables = tmp_path / "rates.tables.sql"
    # Loading them twice must not double the rows.
    tables.write_bytes(tables.read_bytes() * 2)
    rates = DATABASES[dialect](tmp_path / "rates.sql", policies, tables=tables)["rate"]
    assert_allclose(rates, rates_of(tariff, policies), rtol=1e-12)


def test_a_query_does_not_run_on_the_tables_of_another_tariff(tmp_path):
    examples.motor().save(tmp_path / "old.sql", separate_tables=True)
    examples.motor().override("area", "B", 1.4).save(tmp_path / "new.sql", separate_tables=True)
    with pytest.raises(pytest.importorskip("duckdb").CatalogException, match="tariff_area"):
        in_duckdb(tmp_path / "new.sql", examples.motor_policies()[0].assign(id=0), tables=tmp_path / "old.tables.sql")


@pytest.mark.slow
@pytest.mark.parametrize("dialect", SQLGLOT_NAMES)
def test_every_dialect_parses_as_one_select_in_which_text_is_still_text(dialect, tmp_path):
    tariff = examples.awkward()
    with diverted_warnings():
        tariff.save(tmp_path / "rates.sql", dialect=dialect, table="pricing.new business")
    # sqlglot does not read PostgreSQL's names with escapes.
    script = (tmp_path / "rates.sql").read_bytes().decode().replace(r'U&"driver age (ann\+0000E9', '"driver age (anné')
    (query,) = sqlglot.parse(script, read=SQLGLOT_NAMES[dialect])
    assert isinstance(query, exp.Select)
    assert [(table.db, table.name) for table in query.find_all(exp.Table) if table.db] == [("pricing", "new business")]
    assert {column.name for column in query.find_all(exp.Column) if column.table == "p"} == {"*", *tariff.columns}

    def text(node):
        pieces = node.find_all(exp.Literal, exp.National, exp.ByteString, bfs=False)
        joined = "".join(chr(int(each.name)) if each.is_number else each.name for each in pieces)
        return re.sub(r"\\u([0-9A-F]{4})", lambda match: chr(int(match[1], 16)), joined)

    levels = [text(row.expressions[0]) for row in query.ctes[0].find_all(exp.Tuple, exp.Struct)]
    # SQL Server ignores trailing spaces, so its keys end in a bar.
    assert levels == [level + "|" * (dialect == "sqlserver") for level in examples.AWKWARD_LEVELS]


def saved(tariff, folder, **options):
    tariff.save(folder / "rates.sql", **options)
    return (folder / "rates.sql").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("dialect", SQLGLOT_NAMES)
def test_every_dialect_parses_with_all_the_rules_of_a_price(dialect, tmp_path):
    script = saved(examples.priced()[0], tmp_path, dialect=dialect, quote_names=True, separate_tables=True)
    (query,) = sqlglot.parse(script, read=SQLGLOT_NAMES[dialect])
    assert query.named_selects == ["*", "rate_liability", "rate_theft", "rate"]
    loading = sqlglot.parse((tmp_path / "rates.tables.sql").read_text(encoding="utf-8"), read=SQLGLOT_NAMES[dialect])
    created = {each.find(exp.Table).name for each in loading if isinstance(each, exp.Create)}
    assert created == {join.this.name for join in query.args["joins"]}


@pytest.mark.parametrize(
    ("dialect", "variable"),
    [("spark", "${x}"), ("sqlserver", "$(x)"), ("sqlserver", "\nGO\n"), *(("snowflake", x) for x in ("&", "<%", "{{"))],
)
def test_no_level_becomes_a_clients_variable_and_a_name_that_may_is_warned_of(dialect, variable, tmp_path):
    assert variable not in saved(tariff_of(1.0, factor("X", {f"R{variable}D": 1})), tmp_path, dialect=dialect)
    with pytest.warns(gc.GlmcredWarning, match="client may change the name"):
        saved(tariff_of(1.0, factor(f"R{variable}D", {"a": 1})), tmp_path, dialect=dialect)


def test_sql_server_gets_no_character_that_a_code_page_could_change(tmp_path):
    script = saved(tariff_of(1.0, factor("x", {"Zürich": 1, "𠮷": 2})), tmp_path, dialect="sqlserver")
    assert script.isascii()
    assert "N'Z' + NCHAR(252) + N'rich|'" in script and f"NCHAR({0xD842}) + NCHAR({0xDFB7})" in script


def test_sql_server_reads_real_and_money_with_all_their_digits(tmp_path):
    """Its cast to text would keep 6 digits of the one and 2 decimals of the other. DuckDB stands in for it."""
    tariff = tariff_of(1.0, bands("x", [0.7, 1e5, 123456.7], [2, 3, 5, 7]), experience(["y"], {"1": 11, "1.004": 13}))
    query = sqlglot.parse_one(saved(tariff, tmp_path, dialect="sqlserver"), read="tsql")

    def in_duckdbs_words(node):
        if isinstance(node, exp.Collate) or (isinstance(node, exp.Cast) and "variant" in node.to.sql().lower()):
            return node.this
        if isinstance(node, exp.Anonymous) and node.name == "SQL_VARIANT_PROPERTY":
            return exp.Literal.string({"x": "real", "y": "money"}[node.expressions[0].name])
        if isinstance(node, exp.Like):
            pattern = node.expression.name.replace(".", r"\.").replace("%", ".*").replace("_", ".")
            return exp.RegexpLike(this=node.this, expression=exp.Literal.string(f"^{pattern}$"))
        if isinstance(node, exp.NumberToStr):
            return exp.func("printf", exp.Literal.string(f"%.{node.args['format'].name[1:]}g"), node.this)
        if isinstance(node, exp.DataType) and node.is_type("float"):
            return exp.DataType.build("float" if node.expressions else "double")
        if isinstance(node, exp.Add) and isinstance(node.expression, exp.National | exp.Literal):
            return exp.DPipe(this=node.this, expression=node.expression)
        return exp.Literal.string(node.name) if isinstance(node, exp.National) else node

    for node in reversed(list(query.walk(bfs=False))[1:]):
        node.replace(in_duckdbs_words(node))
    (tmp_path / "rates.sql").write_text(query.sql("duckdb"), encoding="utf-8")
    policies = pd.DataFrame({"id": range(3), "x": [0.7, 99999.96, 123456.7], "y": ["1", "1.004", "1.0001"]})
    rated = in_duckdb(tmp_path / "rates.sql", policies, {"x": "REAL", "y": "DECIMAL(19, 4)"})
    assert rated["rate"].tolist() == [3 * 11, 3 * 13, 7]


@pytest.mark.parametrize("setting", ["client_encoding = 'WIN1252'", "standard_conforming_strings = off"])
def test_postgres_finds_its_levels_whatever_the_clients_settings(setting, tmp_path):
    levels = {"Zürich": 2.0, "𠮷's": 3.0, "a\\n": 5.0}
    saved(tariff_of(1.0, experience(["région"], levels)), tmp_path, dialect="postgres", table="échéances")
    with postgres() as connection:
        connection.execute('CREATE TABLE échéances AS SELECT unnest(%s::text[]) AS "région"', [list(levels)])
        connection.execute(f"SET {setting}")
        connection.execute(b"CREATE TABLE rated AS " + (tmp_path / "rates.sql").read_bytes())
        assert connection.execute("SELECT rate FROM rated ORDER BY 1").fetchall() == [(2,), (3,), (5,)]


def test_a_table_that_was_created_with_unquoted_names(tmp_path):
    tariff = tariff_of(1.0, factor("Area", {"A": 2}), bands("Order", [5], [1, 3]), factor("Veh Gas", {"D": 5}))
    for dialect in ("postgres", "snowflake"):
        with pytest.warns(gc.GlmcredWarning, match='as in "Area".*quote_names=False'):
            assert "quote_names=False" in saved(tariff, tmp_path, dialect=dialect)
    query = sqlglot.parse_one(saved(tariff, tmp_path, dialect="snowflake", quote_names=False), read="snowflake")
    assert {each.name for each in query.find_all(exp.Column) if each.table == "p"} == {"*", "AREA", "ORDER", "Veh Gas"}
    for quote_names, names in ((False, 'Area, "order"'), (True, '"Area", "Order"')):
        with postgres() as connection:
            connection.execute(f"""CREATE TABLE Policies ({names}, "Veh Gas") AS VALUES ('A', 7, 'D')""")
            script = saved(tariff, tmp_path, dialect="postgres", quote_names=quote_names)
            assert connection.execute(script).fetchall() == [("A", 7, "D", 30)]
    with pytest.raises(gc.ModelError, match="'Area', 'area' are one"):
        saved(tariff * tariff_of(1.0, factor("area", {"A": 1})), tmp_path, dialect="postgres", quote_names=False)
    with pytest.raises(gc.ModelError, match="True or False"):
        saved(tariff, tmp_path, quote_names="no")


def test_bigquery_gets_its_tables_in_the_policies_dataset_and_a_warning_of_its_limit(tmp_path):
    tariff = tariff_of(1.0, experience(["x"], {f"{number:01000}": 2.0 for number in range(1000)}))
    with pytest.warns(gc.GlmcredWarning, match="at most 1 MB .* separate_tables=True"):
        saved(tariff, tmp_path, dialect="bigquery")
    with pytest.warns(gc.GlmcredWarning, match="'rates.tables.sql' .* one by one"):
        script = saved(tariff, tmp_path, dialect="bigquery", table="my-project.pricing.policies", separate_tables=True)
    statements = sqlglot.parse(script + (tmp_path / "rates.tables.sql").read_text(encoding="utf-8"), read="bigquery")
    places = {(table.catalog, table.db) for each in statements for table in each.find_all(exp.Table)}
    assert places == {("my-project", "pricing")}


@pytest.mark.slow
def test_a_map_of_40000_areas_is_found_by_an_index_in_sqlite(tmp_path):
    areas = examples.shrunk("area", {f"{number:05}": 1 + number / 1e5 for number in range(40_000)}, unseen=3)
    script = saved(tariff_of(1.0, areas), tmp_path, dialect="sqlite")
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("CREATE TABLE policies AS VALUES ('00000'), ('16000'), ('39999'), ('40000')")
        connection.execute("ALTER TABLE policies RENAME column1 TO area")
        assert "INDEX" in str(connection.execute(f"EXPLAIN QUERY PLAN {script}").fetchall())
        assert_allclose([rate for _, rate in connection.execute(script)], [1, 1.16, 1.39999, 3])


def test_more_tables_than_sqlite_joins_are_warned_of(tmp_path):
    tariff = tariff_of(1.0, *(factor(f"x{number}", {"a": 1}) for number in range(64)))
    with pytest.warns(gc.GlmcredWarning, match="joins 64 tables"):
        saved(tariff, tmp_path, dialect="sqlite")


def test_a_tariff_without_tables_or_groups(tmp_path):
    tariff_of(2.0, experience(["x"], {}, default=1.5), loadings=(("tax", 2.0),)).save(tmp_path / "rates.sql")
    assert in_duckdb(tmp_path / "rates.sql", pd.DataFrame({"id": [1], "x": ["a"]}))["rate"].tolist() == [6]


def test_an_input_called_rate_is_not_mistaken_for_the_result(tmp_path):
    with pytest.warns(gc.GlmcredWarning, match="its result is called 'rate_2'"):
        tariff_of(2.0, LinearTable("rate", log=True, coefficient=1.0, base=1.0)).save(tmp_path / "rates.sql")
    result = in_duckdb(tmp_path / "rates.sql", pd.DataFrame({"id": [1], "rate": [3.0]}))
    assert_allclose(result[["rate", "rate_2"]], [[3, 6]])


@pytest.mark.parametrize("table", ["order", "User"])
def test_postgres_finds_a_table_whose_name_is_a_word_of_sql(table, tmp_path):
    tariff_of(2.0, factor("a", {"x": 3.0})).save(tmp_path / "rates.sql", dialect="postgres", table=table)
    with systems.postgres() as connection:
        connection.execute(f"""CREATE TABLE "{table.lower()}" AS SELECT 'x' AS a""")
        assert connection.execute((tmp_path / "rates.sql").read_text(encoding="utf-8")).fetchall() == [("x", 6)]


def test_long_covers_keep_columns_of_their_own_in_postgres(tmp_path):
    long = "dommages à " * 6
    tariff = gc.Tariff.from_covers({f"{long}a": tariff_of(2.0), f"{long}b": tariff_of(3.0)})
    with pytest.warns(gc.GlmcredWarning, match="No column of that database can be called 'rate_dommages"):
        tariff.save(tmp_path / "rates.sql", dialect="postgres")
    rated = systems.in_postgres(tmp_path / "rates.sql", pd.DataFrame({"id": [0]}))
    assert rated.to_numpy().tolist() == [[0, 2, 3, 5]]
    with pytest.raises(gc.ModelError, match="PostgreSQL keeps 63 bytes of a name"):
        tariff_of(1.0, *(factor(long + end, {"x": 1.0}) for end in "ab")).save(
            tmp_path / "rates.sql", dialect="postgres", quote_names=True
        )


def test_bigquery_gets_names_that_it_allows(tmp_path):
    tariff = gc.Tariff.from_covers({"fire/theft (TPFT)": tariff_of(2.0), "fire_theft _TPFT_": tariff_of(3.0)})
    with pytest.warns(gc.GlmcredWarning, match="so the query has 'rate_fire_theft _TPFT__2'"):
        tariff.save(tmp_path / "rates.sql", dialect="bigquery")
    query = sqlglot.parse_one((tmp_path / "rates.sql").read_text(encoding="utf-8"), read="bigquery")
    assert query.named_selects == ["*", "rate_fire_theft _TPFT__2", "rate_fire_theft _TPFT_", "rate"]
    with pytest.warns(gc.GlmcredWarning, match=r"The query reads 'age \(years\)', and no column"):
        tariff_of(1.0, factor("age (years)", {"1": 1.0})).save(tmp_path / "rates.sql", dialect="bigquery")
