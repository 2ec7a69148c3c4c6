import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import sqlglot
from numpy.testing import assert_allclose, assert_array_equal
from sqlglot import exp

import glmcred as gc
from glmcred.tariff.tables import LinearTable
from tests.tariff import examples
from tests.tariff.examples import bands, experience, factor, rates_of, tariff_of
from tests.tariff.systems import DATABASES, in_duckdb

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
        ("TEXT", ["true", "True", "TRUE", "tRUE", "", " ", "nan", "A", "a "], [13, 13, 13, NAN, 23] + [NAN] * 4),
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


@pytest.mark.parametrize("dialect", SQLGLOT_NAMES)
def test_every_dialect_parses_as_one_select_in_which_text_is_still_text(dialect, tmp_path):
    tariff = examples.awkward()
    tariff.save(tmp_path / "rates.sql", dialect=dialect, table="pricing.new business")
    (query,) = sqlglot.parse((tmp_path / "rates.sql").read_bytes().decode(), read=SQLGLOT_NAMES[dialect])
    assert isinstance(query, exp.Select)
    assert [(table.db, table.name) for table in query.find_all(exp.Table) if table.db] == [("pricing", "new business")]
    assert {column.name for column in query.find_all(exp.Column) if column.table == "p"} == {"*", *tariff.columns}

    def text(node):
        return "".join(each.name for each in node.find_all(exp.Literal, exp.National, bfs=False))

    levels = [text(row.expressions[0]) for row in query.ctes[0].find_all(exp.Tuple, exp.Struct)]
    # SQL Server ignores trailing spaces, so its keys end in a bar.
    assert levels == [level + "|" * (dialect == "sqlserver") for level in examples.AWKWARD_LEVELS]


@pytest.mark.parametrize(("dialect", "variable"), [("spark", "${x}"), ("sqlserver", "$(x)")])
def test_no_level_becomes_a_clients_variable(dialect, variable, tmp_path):
    examples.awkward().save(tmp_path / "rates.sql", dialect=dialect)
    assert variable not in (tmp_path / "rates.sql").read_text(encoding="utf-8")


def test_a_tariff_without_tables_or_groups(tmp_path):
    tariff_of(2.0, experience(["x"], {}, default=1.5), loadings=(("tax", 2.0),)).save(tmp_path / "rates.sql")
    assert in_duckdb(tmp_path / "rates.sql", pd.DataFrame({"id": [1], "x": ["a"]}))["rate"].tolist() == [6]


def test_an_input_called_rate_is_not_mistaken_for_the_result(tmp_path):
    with pytest.warns(gc.GlmcredWarning, match="its result is called 'rate_2'"):
        tariff_of(2.0, LinearTable("rate", log=True, coefficient=1.0, base=1.0)).save(tmp_path / "rates.sql")
    result = in_duckdb(tmp_path / "rates.sql", pd.DataFrame({"id": [1], "rate": [3.0]}))
    assert_allclose(result[["rate", "rate_2"]], [[3, 6]])
