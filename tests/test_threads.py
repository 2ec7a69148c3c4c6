"""Work on several threads. The other tests keep to one."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred import threads
from glmcred.data.writing import write_table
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
    for module in ("variances.search", "variances.start", "variances.shapes", "shrinkage"):
        monkeypatch.setattr(f"glmcred.glm.solver.{module}.LARGE", 10)
    monkeypatch.setattr("glmcred.glm.solver.shrinkage._STRIP", 16)
    monkeypatch.setattr("glmcred.glm.solver.rows.parts._WORTH_A_THREAD", 500)
    data = simulated()
    data["amount"] *= np.where((data["age"] < 40) & (data["fuel"] == "diesel"), 3, 1)
    model = gc.GLM(gc.Tweedie(1.5), terms=[gc.Auto(["age", "fuel", "area"])], **PREMIUMS)
    alone = model.fit(data)
    assert any(isinstance(term, gc.Interaction) for term in alone.terms)
    request.getfixturevalue("two_threads")
    with ThreadPoolExecutor(3) as users:
        for fit in users.map(model.fit, [data] * 3):
            np.testing.assert_allclose(fit.predict(data), alone.predict(data), rtol=1e-9)


@pytest.mark.slow
def test_a_long_file_is_written_and_read_in_its_order(two_threads, tmp_path):
    number = np.arange(150_000)
    remark = np.where(number % 70_000 == 1, "two\nlines", "none")
    frame = pd.DataFrame({"id": [f"P{each}" for each in number], "years": number / 8, "remark": remark})
    write_table(frame, tmp_path / "policies.csv")
    for found in (pd.read_csv(tmp_path / "policies.csv"), gc.read_table(tmp_path / "policies.csv")):
        assert found.to_dict("list") == frame.to_dict("list")


def test_a_validation_in_parts_has_the_sums_of_the_whole(two_threads):
    random, rows = np.random.default_rng(0), 300_000
    data = pd.DataFrame({"area": random.choice(list("ABC"), rows), "rate": random.uniform(0.05, 0.3, rows)})
    data = data.assign(claims=random.poisson(data["rate"]))
    result = gc.review.validate(data, "rate", response="claims", family="poisson", by=["area"])
    by_area = result.actual_vs_expected["area"][["actual", "expected"]]
    np.testing.assert_allclose(by_area, data.groupby("area")[["claims", "rate"]].sum(), rtol=1e-10)
    tenths = data.groupby(pd.qcut(data["rate"], 10), observed=True)["claims"].sum()
    np.testing.assert_allclose(result.lift["actual"], tenths)
