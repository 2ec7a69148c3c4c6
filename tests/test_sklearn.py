"""The scikit-learn estimator, beside scikit-learn's own GLM."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

import glmcred as gc
from glmcred.sklearn import GLMRegressor

CANNOT_APPLY = {"check_array_api_input": "It is for estimators that compute on other arrays than NumPy's."}


@pytest.fixture(scope="module")
def book():
    rng, rows = np.random.default_rng(2), 2000
    policies = pd.DataFrame({"y": rng.choice(list("ABC"), rows), "age": rng.integers(18, 80, rows)})
    years = rng.uniform(0.2, 1, rows)
    claims = rng.poisson(years * np.where(policies["y"] == "A", 30, 10) / policies["age"])
    return policies.set_axis(rng.permutation(rows)), claims / years, years


def peer():
    return PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)


def coded(policies):
    return pd.get_dummies(policies, drop_first=True, dtype=float)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::glmcred.GlmcredWarning")  # The checks' data is tiny, and often collinear.
@pytest.mark.parametrize("family", ["poisson", "gamma", "normal"])
def test_the_estimator_checks_pass(family):
    results = check_estimator(GLMRegressor(family), on_skip=None)
    assert {each["check_name"] for each in results if each["status"] != "passed"} <= set(CANNOT_APPLY)
    check_dataframe_column_names_consistency("GLMRegressor", GLMRegressor(family))


def test_rates_and_held_out_scores_are_scikit_learns(book):
    policies, rates, years = book
    expected = peer().fit(coded(policies), rates, years).predict(coded(policies))
    for frame in (policies, pl.from_pandas(policies)):
        np.testing.assert_allclose(GLMRegressor().fit(frame, rates, years).predict(frame), expected, rtol=1e-7)
    options = {"cv": KFold(3), "params": {"sample_weight": years}}
    scores = cross_val_score(GLMRegressor(), policies, rates, **options)
    np.testing.assert_allclose(scores, cross_val_score(peer(), coded(policies), rates, **options), rtol=1e-6)


def test_in_a_pipeline_the_columns_of_an_array_are_numbered(book):
    policies, rates, years = book
    ours = make_pipeline(FunctionTransformer(coded), StandardScaler(), GLMRegressor(terms=[gc.Linear("x0")]))
    ours.fit(policies, rates, glmregressor__sample_weight=years)
    expected = peer().fit(policies[["age"]], rates, years).predict(policies[["age"]])
    np.testing.assert_allclose(ours.predict(policies), expected, rtol=1e-7)


def test_a_search_finds_the_true_terms_and_gives_their_tariff(book):
    policies, rates, years = book
    true = [gc.Factor("y", shrink=True), gc.Smooth("age")]
    search = GridSearchCV(GLMRegressor(), {"terms": [[], ["y"], true]}, cv=2).fit(policies, rates, sample_weight=years)
    assert search.best_params_["terms"] == true
    np.testing.assert_allclose(search.best_estimator_.fit_.tariff().predict(policies), search.predict(policies))


def test_a_row_without_exposure_needs_no_rate():
    policies = pd.DataFrame({"area": ["A", "A", "A"]})
    model = GLMRegressor(terms=[]).fit(policies, [0.19, np.nan, 0.22], [200, 0, 100])
    assert model.predict(policies) == pytest.approx([0.2] * 3)


@pytest.mark.parametrize("stored", [int, Decimal])
def test_numbers_are_linear_whatever_their_storage(book, stored):
    policies, rates, years = book
    expected = peer().fit(policies[["age"]], rates, years).predict(policies[["age"]])
    ages = pd.DataFrame({"age": pd.Series([stored(age) for age in policies["age"].tolist()], dtype=object)})
    np.testing.assert_allclose(GLMRegressor().fit(ages, rates, years).predict(ages), expected, rtol=1e-7)


def test_an_array_may_hold_text_beside_numbers(book):
    policies, rates, years = book
    expected = peer().fit(coded(policies), rates, years).predict(coded(policies))
    scaled = make_column_transformer((StandardScaler(), ["age"]), remainder="passthrough").fit_transform(policies)
    for array in (scaled, policies.to_numpy().astype(str), policies.to_numpy().tolist()):
        np.testing.assert_allclose(GLMRegressor().fit(array, rates, years).predict(array), expected, rtol=1e-7)


def test_one_number_weighs_every_row(book):
    policies, rates, _ = book
    model = GLMRegressor("quasipoisson", terms=[]).fit(policies, rates, sample_weight=2)
    assert model.predict(policies[:1]) == pytest.approx([rates.mean()])


@pytest.mark.parametrize("scale", [np.sum, np.mean, lambda _: 1 / 365.25, lambda years: years.sum() / 0.8])
def test_rescaled_weights_leave_credibility_as_it_is(book, scale):
    policies, rates, years = book
    model = GLMRegressor(terms=[gc.Smooth("age"), gc.Factor("y", shrink=True)])
    expected = model.fit(policies, rates, years).predict(policies)
    np.testing.assert_allclose(model.fit(policies, rates, years / scale(years)).predict(policies), expected, rtol=1e-6)


@pytest.mark.parametrize("term", [gc.Smooth("age"), gc.RandomEffect("y", kappa=5)])
def test_weights_whose_unit_cannot_be_told_get_a_warning(book, term):
    policies, rates, years = book
    with pytest.warns(gc.GlmcredWarning, match="too little credibility"):
        GLMRegressor(terms=[term]).fit(policies, rates, years**2 / years.sum())


def test_the_remedy_of_that_warning_keeps_the_smooth(book):
    policies, rates, years = book
    model = GLMRegressor("quasipoisson", [gc.Smooth("age")]).fit(policies, rates, years**2 / years.sum())
    young, old = model.predict(pd.DataFrame({"y": "A", "age": [25, 75]}))
    assert young / old == pytest.approx(3, rel=0.3)
