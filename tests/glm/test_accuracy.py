"""`Auto` on real portfolios: the held-out deviance stays near that of a slow, dense implementation."""

import numpy as np
import pytest

import glmcred as gc
from tests.glm.held_out_portfolios import HALVES, SPLITS, gamma_deviance, poisson_deviance
from tests.glm.portfolios import AMOUNTS, COUNTS

pytestmark = pytest.mark.slow


@pytest.mark.filterwarnings("ignore:The curve of 'agec' runs on far")  # The oldest Belgian cars have next to no claims.
@pytest.mark.parametrize(("name", "most"), [("freMTPL2", 23.59), ("beMTPL97", 53.55), ("pg15training", 47.61)])
def test_claim_counts_and_sizes(name, most, tmp_path):
    split = SPLITS[name]()
    tariff = gc.GLM("poisson", terms=split.terms, **COUNTS).fit(split.train).tariff()
    tariff.save(tmp_path / "tariff.xlsx")
    deviance = poisson_deviance(split.test, gc.load_tariff(tmp_path / "tariff.xlsx").predict(split.test))
    assert deviance <= most
    if name == "freMTPL2":
        simpler = tariff.simplify(split.train, tolerance=0.03, exposure="years")
        assert len(simpler.relativities()) <= len(tariff.relativities()) / 2
        assert poisson_deviance(split.test, simpler.predict(split.test)) <= deviance + 0.02

    train, test = (rows[(rows["claims"] > 0) & (rows["amount"] > 0)] for rows in (split.train, split.test))
    sizes = gc.GLM("gamma", terms=split.terms, **AMOUNTS).fit(train)
    one_rate = np.full(len(test), train["amount"].sum() / train["claims"].sum())
    assert gamma_deviance(test, sizes.predict(test)) <= gamma_deviance(test, one_rate)


@pytest.mark.parametrize(
    ("name", "dense"),
    [("freMPL1 severity", 0.22), ("freMPL6 severity", 1.36), ("ausprivauto0405 pure premium", 0.71)],
)
def test_small_portfolios_and_amounts(name, dense):
    halves = HALVES[name]()
    assert halves.explained(lambda rows: halves.model.fit(rows).predict) == pytest.approx(dense, abs=0.05)
