from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.errors import warn
from tests.review.portfolios import AMOUNTS, COUNTS, FREQUENCY, SEVERITY, poisson_deviance
from tests.support import portfolio

cross_validate = gc.review.cross_validate
BY_AREA = replace(FREQUENCY, terms=["area"])


def training_frames(data, **options):
    frames = []

    def remember(training):
        frames.append(training)
        return "frequency"

    return frames, cross_validate(data, remember, **COUNTS, **options)


def test_each_row_is_rated_once_by_the_other_folds(data):
    frames, _ = training_frames(data, folds=4)
    result = cross_validate(data, BY_AREA, folds=4, by="year")
    rates, flat = [], []
    for training in frames:
        testing, sums = data.drop(training.index), training.groupby("area")[["claims", "years"]].sum()
        rates.append(testing["area"].map(sums["claims"] / sums["years"]))
        flat.append(poisson_deviance(testing["claims"], testing["years"] * sums["claims"].sum() / sums["years"].sum()))
    by_hand = pd.concat(rates).sort_index()
    assert_allclose(result.rates, by_hand, rtol=1e-6)
    assert result.deviance == pytest.approx(poisson_deviance(data["claims"], by_hand * data["years"]))
    assert_allclose(result.folds["null_deviance"], flat)
    assert result.folds["deviance"].sum() == pytest.approx(result.deviance)
    assert result.folds["rows"].tolist() == [1000] * 4
    expected = (by_hand * data["years"]).groupby(data["year"]).sum()
    assert_allclose(result.actual_vs_expected["year"]["expected"], expected, rtol=1e-6)


def test_a_holdout_and_its_seed(data):
    (training,), result = training_frames(data, holdout=0.25)
    assert len(training) == 3000
    assert result.rates.dropna().index.equals(data.index.difference(training.index))
    assert training_frames(data, holdout=0.25)[0][0].index.equals(training.index)
    assert not training_frames(data, holdout=0.25, seed=1)[0][0].index.equals(training.index)


@pytest.mark.parametrize("options", [{"folds": 3}, {"holdout": 0.3}])
@pytest.mark.parametrize("group", ["fleet", ["area", "fleet"]])
def test_groups_stay_whole_whatever_the_order_of_rows(data, group, options):
    frames, _ = training_frames(data, group=group, **options)
    shuffled, _ = training_frames(data.sample(frac=1, random_state=0), group=group, **options)
    for training, again in zip(frames, shuffled, strict=True):
        assert training.merge(data.drop(training.index), on=group).empty
        assert set(training.index) == set(again.index)


@pytest.mark.parametrize(
    ("options", "last_trained", "labels"),
    [
        ({}, [2019, 2020, 2021, 2022, 2023], ["2020", "2021", "2022", "2023", "2024"]),
        ({"folds": 2}, [2020, 2022], ["2021 to 2022", "2023 to 2024"]),
        ({"holdout": 0.15}, [2023], ["2024"]),
    ],
)
def test_periods_are_predicted_from_the_past(data, options, last_trained, labels):
    frames, result = training_frames(data, period="year", **options)
    assert [len(frame) for frame in frames] == [(data["year"] <= year).sum() for year in last_trained]
    assert [frame["year"].max() for frame in frames] == last_trained
    assert list(result.folds.index) == labels
    assert result.rates.notna().equals(data["year"] > last_trained[0])


def test_periods_as_text_need_an_order(data):
    names = dict(zip(range(2018, 2025), ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul"], strict=True))
    with pytest.raises(gc.DataError, match="order in time"):
        training_frames(data.assign(year=data["year"].map(names)), period="year")
    ordered = data.assign(year=pd.Categorical(data["year"].map(names), list(names.values()), ordered=True))
    assert list(training_frames(ordered, period="year", holdout=0.1)[1].folds.index) == ["Jul"]
    quarters = data.assign(year=data["year"].astype(str) + "-Q1")
    assert list(training_frames(quarters, period="year", holdout=0.1)[1].folds.index) == ["2024-Q1"]


def test_a_tuple_is_multiplied(data):
    def tariff(training):
        return (FREQUENCY.fit(training).tariff() * SEVERITY.fit(training).tariff()).with_loading("large claims", 1.1)

    product = cross_validate(data, lambda rows: (FREQUENCY.fit(rows), SEVERITY.fit(rows), 1.1), folds=2, **AMOUNTS)
    assert_allclose(product.rates, cross_validate(data, tariff, folds=2, **AMOUNTS).rates)


def test_held_out_deviance_prefers_a_true_effect_and_punishes_noise(data):
    def deviance(*terms):
        return cross_validate(data, replace(FREQUENCY, terms=[*FREQUENCY.terms, *terms])).deviance

    assert deviance(gc.RandomEffect("fleet")) < deviance() < deviance(gc.Bands("value", 30))


def test_an_estimated_power_is_the_same_for_every_fold(data):
    result = cross_validate(data, gc.GLM(gc.Tweedie(), **AMOUNTS, terms=["area"]), folds=2)
    assert 1 < result.family.power < 2
    assert result.deviance == pytest.approx(
        gc.review.validate(data, result.rates, **AMOUNTS, family=result.family).deviance
    )


@pytest.mark.parametrize("as_prior", [False, True])
def test_an_unseen_level_is_rated_at_base_and_reported(data, as_prior):
    new = (data["year"] == 2024) & (data["area"] == "D")
    changed = data.assign(area=data["area"].mask(new, "E"))
    model = replace(FREQUENCY, terms=[gc.Factor("area", base="B")])

    def fitted(training):
        fit = model.fit(training)
        return replace(model, terms=[], prior=fit).fit(training) if as_prior else fit

    with pytest.warns(gc.GlmcredWarning, match=rf"{new.sum()} held-out rows have a level of 'area'.*'E'"):
        result = cross_validate(changed, fitted, period="year", holdout=0.1, **COUNTS)
    base = data.query("year < 2024 and area == 'B'")
    assert_allclose(result.rates[new], base["claims"].sum() / base["years"].sum(), rtol=1e-6)
    assert "'E'" in result.summary()


def test_the_only_missing_value_is_rated_at_the_base_when_it_is_held_out(data):
    changed = data.assign(area=data["area"].mask(data.index == data["year"].idxmax()))
    model = replace(FREQUENCY, terms=[gc.Factor("area", base="B", missing=True)])
    with pytest.warns(gc.GlmcredWarning):
        result = cross_validate(changed, model, period="year", holdout=0.1)
    assert "1 held-out row has a missing value in 'area', which the training rows lack" in result.notes[0]
    assert result.rates[data["year"].idxmax()] == result.rates[changed["area"] == "B"].max()


def test_a_level_without_claims_in_training_is_rated_at_the_mean_and_reported(data):
    changed = data.assign(claims=data["claims"].mask((data["year"] < 2024) & (data["area"] == "A"), 0))
    with pytest.warns(gc.GlmcredWarning) as caught:
        result = cross_validate(changed, BY_AREA, period="year", holdout=0.1)
    rows, training = changed.query("year == 2024 and area == 'A'").index, changed.query("year < 2024")
    assert_allclose(result.rates[rows], training["claims"].sum() / training["years"].sum())
    assert np.isfinite(result.deviance)
    assert len(caught) == 2
    assert f"{len(rows)} held-out rows have a rate of 0" in result.notes[0]
    assert result.notes[1].startswith("Fold 2024: ") and "'A'" in result.notes[1]
    with pytest.raises(ValueError, match="In fold 2024 of the validation"):
        cross_validate(changed, lambda rows: BY_AREA.fit(rows).tariff(), period="year", holdout=0.1, **COUNTS)


def test_a_repeated_index(data):
    repeated = data.set_axis(np.arange(len(data)) % 7)
    assert_allclose(cross_validate(repeated, BY_AREA, folds=2).rates, cross_validate(data, BY_AREA, folds=2).rates)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"folds": 1}, gc.ModelError, "folds= cannot be 1"),
        ({"holdout": 20}, gc.ModelError, "between 0 and 1"),
        ({"folds": 3, "holdout": 0.2}, gc.ModelError, "either folds="),
        ({"group": "fleet", "period": "year"}, gc.ModelError, "either group="),
        ({"seed": None}, gc.ModelError, "seed= cannot be"),
        ({"group": "area"}, gc.DataError, "only 4 groups"),
        ({"period": "year", "folds": 7}, gc.DataError, "7 periods"),
    ],
)
def test_bad_splits(data, options, error, message):
    with pytest.raises(error, match=message):
        cross_validate(data, BY_AREA, **options)


def test_a_fit_cannot_be_cross_validated(data):
    with pytest.raises(gc.ModelError, match=r"fit\.model"):
        cross_validate(data, BY_AREA.fit(data))


def test_the_held_out_deviance_of_belgian_motor():
    """The figure was computed apart from this package, with explicit sparse matrices."""
    policies = portfolio("beMTPL97.parquet")
    terms = ["coverage", "fuel", gc.Bands("ageph", [26, 30, 36, 50, 60, 70]), gc.Linear("bm")]
    model = gc.GLM("poisson", response="nclaims", exposure="expo", terms=terms)
    last_fifth = policies.assign(part=(policies["id"].astype(int) % 5 == 0).astype(int))
    assert cross_validate(last_fifth, model, period="part").deviance == pytest.approx(17_627.8, abs=0.05)


def test_a_flat_rate_ranks_nothing_on_held_out_rows():
    """Over pooled folds it would: a fold with many claims gets a low rate from the others."""
    policies = pd.DataFrame({"claims": np.random.default_rng(1).poisson(0.05, 2000)})
    result = cross_validate(policies, gc.GLM("poisson", response="claims"), folds=10)
    assert result.gini == pytest.approx(0, abs=1e-12)
    assert_allclose(result.lorenz["actual"], result.lorenz["exposure"])
    assert len(result.lift) == 1


def test_the_order_of_risks_ignores_each_folds_level(data):
    levels = iter([1, 50, 0.02])
    steady = cross_validate(data, lambda _: "frequency", folds=3, **COUNTS)
    shifting = cross_validate(data, lambda _: ("frequency", next(levels)), folds=3, **COUNTS)
    assert shifting.gini == pytest.approx(np.average(steady.folds["gini"], weights=steady.folds["actual"]))
    assert_allclose(shifting.lift["actual"], steady.lift["actual"])


@pytest.mark.parametrize("argument", ["by", "group", "period", "response", "exposure"])
def test_a_columns_values_are_not_its_name(data, argument):
    with pytest.raises(gc.ModelError, match=f"{argument}= takes the name of a column"):
        cross_validate(data, BY_AREA, **{argument: data["year"]})


def test_auto_chooses_afresh_in_each_fold(data):
    """A column that tells nothing before 2024 must not help to predict 2024, and its new levels are no fault."""
    hinted = data.assign(hint=np.where(data["year"] < 2024, "old", np.where(data["claims"] > 0, "claim", "none")))
    hinted.loc[::2, "hint"] = "other"
    model = replace(FREQUENCY, terms=[gc.Auto(["area", "age", "hint"])])
    result = cross_validate(hinted, model, period="year", holdout=0.1)
    assert_allclose(result.rates.dropna(), model.fit(hinted.query("year < 2024")).predict(hinted.query("year == 2024")))
    assert result.notes == ()


def test_auto_is_validated_on_every_row_when_one_number_is_missing(data):
    rows = data.head(600).assign(age=lambda rows: rows["age"].mask(rows.index == 5))
    model = replace(FREQUENCY, terms=[gc.Auto(["age", "area"], interactions=0)])
    with pytest.warns(gc.GlmcredWarning, match="1 held-out row has a missing value in 'age'"):
        result = cross_validate(rows, model, folds=3)
    assert (result.rows, result.actual) == (600, rows["claims"].sum())


def test_a_warning_that_every_fold_gives_is_one_note_whatever_its_money(data):
    def model(training):
        warn("Look here.", kind="test", money=training["amount"].sum())
        return "frequency"

    with pytest.warns(gc.GlmcredWarning, match="gave 1 warning"):
        assert cross_validate(data, model, folds=3, **COUNTS).notes == ("Folds 1, 2, 3: Look here.",)
