"""A user's DuckDB connection, with settings other than the defaults."""

import duckdb
import pandas as pd
import pytest

import glmcred as gc

POLICIES = pd.DataFrame({"policy": [1, 2, 3, 4], "garage": [True, False] * 2, "claims": [1, 4, 3, 6]})
MODEL = gc.GLM("poisson", response="claims", terms=["garage"])


@pytest.fixture
def connection():
    with duckdb.connect() as connection:
        yield connection


@pytest.mark.parametrize("kind", ["BOOLEAN", "HUGEINT", "BIGNUM"])
def test_levels_are_found_under_lossless_conversion(connection, kind):
    """With this setting DuckDB hands these over as extension types of Arrow."""
    connection.execute("SET arrow_lossless_conversion = true")
    policies = connection.from_df(POLICIES).select(f"garage::INTEGER::{kind} AS garage, claims")
    assert MODEL.fit(policies).predict(policies).select("rate").df()["rate"].tolist() == pytest.approx([2, 5, 2, 5])


def test_rated_rows_keep_their_order_where_the_default_order_descends(connection):
    connection.execute("SET default_order = 'DESC'")
    rated = MODEL.fit(POLICIES).tariff().predict(connection.from_df(POLICIES))
    assert rated.df()["policy"].tolist() == [1, 2, 3, 4]
