"""Rating on DuckDB and Spark, by `predict` and by the exported SQL."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.data.axes import Levels
from glmcred.errors import diverted_warnings
from glmcred.tariff.core.tables import GridTable
from tests.engines.engines import Spark, same_error, same_rates
from tests.tariff import examples, systems
from tests.tariff.examples import bands, experience, rates_of, tariff_of


def test_covers_margins_fees_and_limits(engine):
    tariff, policies, expected = systems.priced_with_faults()
    rated = engine.fetch(tariff.predict(engine(policies[np.isfinite(expected)])))
    assert_allclose(rated["rate"], expected[np.isfinite(expected)], rtol=1e-12)


@pytest.mark.slow
def test_each_fault_gives_the_error_that_it_gives_in_memory(duck):
    tariff, policies, expected = systems.priced_with_faults()
    for row in np.flatnonzero(np.isnan(expected)):
        same_error(tariff.predict, policies.iloc[[0, 3, row]], duck, "Error: ")
    same_error(tariff.predict, policies[:2].assign(last_rate=["none", "5"]), duck, "no number in 'last_rate'")


def test_new_levels_of_shrunk_tables_get_the_warnings_that_they_get_in_memory(duck):
    tariff, policies, _ = examples.priced()
    warned = same_rates(tariff, policies.assign(area=policies["area"].replace("Z", "a"), brand="Kia", fleet="F1"), duck)
    assert len(warned) == 3
    assert not same_rates(tariff, policies.assign(insured=False), duck)
    axes = Levels("a", ("x", "y"), unseen=True), Levels("b", ("1", "2"))
    mixed = tariff_of(1.0, GridTable(axes, np.arange(1.0, 7.0), (0, 1)))
    rows = pd.DataFrame({"a": ["x", "X", "y", "new"], "b": ["1", "1", "3 ", "3"]})
    assert len(same_rates(mixed, rows, duck, unseen="base")) == 1


def test_a_prior_is_fitted_at_cost_and_rated_at_its_price(duck):
    tariff, policies, _ = examples.priced()
    history = policies[:-1].assign(amount=np.arange(100.0, 900.0, 100.0))
    model = gc.GLM("gamma", response="amount", prior=tariff)
    with diverted_warnings():
        rated, expected = model.fit(duck(history)).predict(duck(history)), model.fit(history).tariff().predict(history)
    assert_allclose(rated.df()["rate"], expected)


@pytest.mark.parametrize("separate_tables", [False, True])
def test_spark_sql_with_covers_margins_fees_and_limits(spark, separate_tables, tmp_path):
    tariff, policies, expected = systems.priced_with_faults()
    tariff.save(tmp_path / "rates.sql", dialect="spark", separate_tables=separate_tables)
    for statement in (tmp_path / "rates.tables.sql").read_text("utf-8").split(";\n")[:-1] if separate_tables else ():
        spark.session.sql(statement)
    rated = systems.in_spark(tmp_path / "rates.sql", spark(policies.assign(id=policies.index)))
    assert_allclose(rated["rate"], expected, rtol=1e-12)


def test_spark_sql_with_awkward_levels_edges_and_names(spark, tmp_path):
    tariff, policies = examples.awkward(), examples.awkward_policies()
    tariff.save(tmp_path / "rates.sql", dialect="spark")
    assert_allclose(
        systems.in_spark(tmp_path / "rates.sql", spark(policies))["rate"], rates_of(tariff, policies), 1e-12
    )


def test_spark_sql_on_a_char_column_and_on_digits_with_a_letter(spark, tmp_path):
    spark.session.sql("CREATE TABLE padded (id INT, make CHAR(4), age STRING) USING parquet")
    spark.session.sql("INSERT INTO padded VALUES (1, 'VW', '12'), (2, 'AUDI', '5'), (3, 'VW', '30d'), (4, 'VW', '5F')")
    tariff = tariff_of(1.0, experience(["make"], {"VW": 2.0, "AUDI": 3.0}), bands("age", [10], [5, 7]))
    tariff.save(tmp_path / "rates.sql", dialect="spark")
    rated = systems.in_spark(tmp_path / "rates.sql", spark.session.table("padded"))
    assert_allclose(rated["rate"], [14, 15, np.nan, np.nan])


def test_a_manual_gives_the_rates_of_its_test_quotes(engine, tmp_path):
    tariff = examples.manual()[0]
    quotes = tariff.test_quotes()
    frame = engine(quotes[list(tariff.columns)].assign(id=quotes.index))
    rated = engine.fetch(tariff.predict(frame)).sort_values("id")
    assert list(rated) == [*tariff.columns, "id", "rate"]
    assert rated["rate"].tolist() == quotes["rate"].tolist()
    if isinstance(engine, Spark):
        tariff.save(tmp_path / "rates.sql", dialect="spark")
        assert systems.in_spark(tmp_path / "rates.sql", frame)["rate"].tolist() == quotes["rate"].tolist()
