"""Rows that stay in their engine, which runs the solver's passes on its parts."""

import subprocess
import sys

import numpy as np
import pytest

import glmcred as gc
from glmcred.glm.design.engine_rows import InEngine
from tests.engines.engines import counts, same_fit
from tests.glm.portfolios import AMOUNTS, COUNTS, PREMIUMS, simulated
from tests.support import program

AGES = gc.Bands("age", [25, 40, 60])
VALUE = gc.Linear("value", log=True)


@pytest.fixture(scope="module")
def policies():
    frame = simulated(5_000)
    frame.loc[:20, ["years", "claims", "amount"]] = 0
    frame["claims"] *= 1 + 2 * ((frame["age"] < 35) & (frame["fuel"] == "diesel"))
    return frame.assign(area=frame["area"].mask((frame["claims"] == 0) & (frame.index % 50 == 0), "no claims"))


@pytest.fixture
def parts(monkeypatch):
    """Makes the cells too many and the parts short, and lists the rows that were left in the engine."""
    made, make = [], InEngine.of
    monkeypatch.setattr("glmcred.data.engine.source.MOST_CELLS", 2_000)
    monkeypatch.setattr("glmcred.glm.design.engine_rows.LONGEST_PART", 2_048)
    monkeypatch.setattr(InEngine, "of", lambda *arguments: made.append(make(*arguments)) or made[-1])
    return made


MODELS = {
    "a continuous column": counts("area", AGES, VALUE, gc.RandomEffect("fleet")),
    "crossed and nested": counts(VALUE, "fuel", gc.RandomEffect("fleet"), gc.RandomEffect("age", parent="fuel")),
    "a prior": counts("area", prior="tariff", family="quasipoisson"),
    "negative binomial": counts("area", AGES, family=gc.NegativeBinomial()),
    "a given theta": counts("area", AGES, family=gc.NegativeBinomial(2)),
    "an estimated power": gc.GLM(gc.Tweedie(), terms=["fuel", AGES], **PREMIUMS),
    "severity": gc.GLM("gamma", terms=["fuel", VALUE, gc.RandomEffect("fleet")], robust=True, **AMOUNTS),
    "HC3": counts("area", VALUE, robust="HC3"),
    "clusters": counts("area", VALUE, cluster="fleet"),
    "lapses": gc.GLM("binomial", response="lapses", exposure="trials", terms=[VALUE, gc.RandomEffect("fleet")]),
    "shrunk": counts(gc.Smooth("age", monotone="decreasing"), gc.Factor("area", shrink=True), VALUE),
    "the search for pairs": gc.GLM("poisson", terms=[gc.Auto(["age", "fuel", "area"]), VALUE], **COUNTS),
    "the search by clusters": gc.GLM(gc.Tweedie(1.5), terms=[gc.Auto(["fuel", "area"])], cluster="fleet", **PREMIUMS),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_fit_in_parts_equals_that_in_memory(name, policies, duck, parts):
    same_fit(MODELS[name], policies, duck, rtol=1e-8)
    assert parts


def test_edges_from_approximate_quantiles_are_near_the_exact_ones(policies, duck, parts, monkeypatch):
    monkeypatch.setattr("glmcred.glm.design.engine.MOST_VALUES", 1_000)
    model = counts(gc.Bands("value", 8), gc.Linear("years"), family="quasipoisson")
    fit = model.fit(duck(policies))
    edges = fit.terms[0].edges
    shares = np.bincount(np.digitize(policies["value"], edges), policies["years"]) / policies["years"].sum()
    np.testing.assert_allclose(shares, 1 / 8, atol=0.02)
    np.testing.assert_allclose(
        fit.predict(policies), counts(*fit.terms, family="quasipoisson").fit(policies).predict(policies), rtol=1e-8
    )


def test_the_codes_on_disk_go_with_the_fit(policies, duck, tmp_path, monkeypatch):
    import gc as garbage

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    fit = counts("fuel", robust=True).fit(duck(policies))
    garbage.collect()
    assert fit.rows == (policies["years"] > 0).sum()
    assert not list(tmp_path.iterdir())


def test_spark_with_worker_processes(tmp_path):
    """A process can have one Spark session, and the other tests share a local one."""
    pytest.importorskip("pyspark")
    program("java")
    done = subprocess.run([sys.executable, "-m", "tests.engines.cluster", tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-4_000:]


def test_spark_that_refuses_to_cache_gives_the_same_fit(policies, spark, monkeypatch):
    def refuse(frame):
        raise RuntimeError("[NOT_SUPPORTED_WITH_SERVERLESS] PERSIST TABLE is not supported on serverless compute.")

    rows = spark(policies[:500])
    monkeypatch.setattr(type(rows), "persist", refuse)
    model = counts(robust=True)
    np.testing.assert_allclose(model.fit(rows).coefficients, model.fit(policies[:500]).coefficients, rtol=1e-8)


def test_spark_workers_without_the_package_are_named(policies, spark, monkeypatch):
    def coded(coder, batches):
        __import__("absent_package")

    monkeypatch.setattr("glmcred.glm.design.engine_rows._coded", coded)
    monkeypatch.setattr("glmcred.glm.design.engine_rows.__name__", "absent_package.engine_rows")
    with pytest.raises(gc.ModelError, match="workers, whose Python does not have the package absent_package"):
        counts(robust=True).fit(spark(policies[:500]))
