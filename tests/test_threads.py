"""Fits on several threads. The other tests keep to one."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import glmcred as gc
from glmcred import threads
from tests.glm.portfolios import PREMIUMS, simulated


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(threads, "threads", lambda: 2)


def squares(count):
    return sum(threads.on_threads(lambda number: number**2, range(count)))


def test_a_job_may_have_jobs_of_its_own(two_threads):
    assert list(threads.on_threads(squares, [3, 4, 5])) == [5, 14, 30]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_forked_process_gets_threads_of_its_own(two_threads):
    assert squares(4) == 14
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(squares, [5]).get(timeout=60) == 30


def test_fits_side_by_side_on_threads_give_the_rates_of_one_thread(request, monkeypatch):
    for module in ("variances", "first_variances", "shape_variances", "shrinkage"):
        monkeypatch.setattr(f"glmcred.glm.solver.{module}.LARGE", 10)
    monkeypatch.setattr("glmcred.glm.solver.shrinkage._STRIP", 16)
    monkeypatch.setattr("glmcred.glm.solver.rows._WORTH_A_THREAD", 500)
    data = simulated()
    data["amount"] *= np.where((data["age"] < 40) & (data["fuel"] == "diesel"), 3, 1)
    model = gc.GLM(gc.Tweedie(1.5), terms=[gc.Auto(["age", "fuel", "area"])], **PREMIUMS)
    alone = model.fit(data)
    assert any(isinstance(term, gc.Interaction) for term in alone.terms)
    request.getfixturevalue("two_threads")
    with ThreadPoolExecutor(3) as users:
        for fit in users.map(model.fit, [data] * 3):
            np.testing.assert_allclose(fit.predict(data), alone.predict(data), rtol=1e-9)
