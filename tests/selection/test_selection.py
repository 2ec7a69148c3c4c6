import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import glmcred as gc
from tests.glm.portfolios import AMOUNTS, COUNTS, PREMIUMS, relativities
from tests.review.portfolios import FREQUENCY, motor

AGE = gc.Bands("age", [21, 25, 30, 35, 40, 50, 60, 70])
TERMS = ["area", "colour", AGE, gc.Linear("value", log=True), gc.Linear("noise")]


def portfolio(rows=20_000, seed=1):
    """Steps at ages 25 and 60; areas in three classes; colour and noise without effect."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "area": random.choice(list("ABCDEF"), rows),
            "colour": random.choice(["red", "blue", "green", "grey"], rows),
            "age": random.integers(18, 80, rows),
            "value": np.exp(random.normal(9.5, 0.5, rows)),
            "noise": random.normal(size=rows),
            "fleet": random.integers(0, 60, rows),
            "years": random.uniform(0.2, 2, rows),
            "trials": 5,
        }
    )
    frame["by_area"] = frame["area"].map({"A": 1, "B": 1.5, "C": 1, "D": 0.65, "E": 1.5, "F": 1})
    risk = frame["by_area"] * np.select([frame["age"] < 25, frame["age"] >= 60], [1.7, 0.7], 1)
    risk *= (frame["value"] / 13_000) ** 0.3
    frame["claims"] = random.poisson(0.4 * risk * frame["years"])
    frame["amount"] = random.gamma(2 * frame["claims"], 500 * risk)
    frame["lapses"] = random.binomial(5, special.expit(np.log(0.2 * risk)))
    frame["fleet_claims"] = random.poisson(0.4 * risk * frame["years"] * random.gamma(5, 0.2, 60)[frame["fleet"]])
    return frame


DATA = portfolio()


def select(terms=TERMS, frame=DATA, family="poisson", columns=COUNTS, prior=None, **options):
    model = gc.GLM(family, **columns, terms=terms, prior=prior)
    selection = gc.review.select_terms(frame, model, **options)
    return selection, {term.name: term for term in selection.terms}


def assert_true_structure(terms):
    assert list(terms)[:3] == ["area", "age", "value"]
    assert not {"colour", "noise"} & set(terms)
    assert terms["age"].edges == (25, 60)
    assert terms["area"].groups == {"A + C + F": ("A", "C", "F"), "B + E": ("B", "E")}


@pytest.mark.parametrize(
    ("family", "columns"),
    [
        ("poisson", COUNTS),
        ("gamma", AMOUNTS),
        (gc.Tweedie(1.4), PREMIUMS),
        (gc.NegativeBinomial(20), COUNTS),
    ],
)
def test_it_drops_terms_without_effect_and_finds_the_true_steps(family, columns):
    assert_true_structure(select(family=family, columns=columns)[1])


def test_it_does_so_for_probabilities():
    # In DATA, lapses happen to differ by colour (p = 0.002).
    columns = {"response": "lapses", "exposure": "trials"}
    assert_true_structure(select(frame=portfolio(seed=2), family="binomial", columns=columns)[1])


def test_the_elastic_net_finds_them_too():
    assert_true_structure(select(l1_ratio=0.5)[1])


def test_the_terms_fit_and_the_summary_tells_what_changed():
    selection, _ = select()
    fit = gc.GLM("poisson", **COUNTS, terms=selection.terms).fit(DATA)
    assert list(relativities(fit, "age")["relativity"]) == pytest.approx([1.7, 1, 0.7], rel=0.06)
    assert list(selection.table["proposal"]) == ["merge", "drop", "merge", "keep", "drop"]
    assert "9 bands become 3, with edges 25, 60" in selection.summary()
    assert "6 levels become 3: A + C + F; B + E" in selection.summary()
    assert selection.path["terms"].iloc[0] == selection.path["excess_deviance"].min() == 0
    assert selection.path.loc[selection.penalty, "steps"] == 5


def test_the_seed_decides_the_folds_and_the_currency_nothing():
    first, _ = select(family="gamma", columns=AMOUNTS)
    cents, _ = select(frame=DATA.assign(amount=DATA["amount"] * 100), family="gamma", columns=AMOUNTS)
    other, _ = select(family="gamma", columns=AMOUNTS, seed=1)
    pd.testing.assert_frame_equal(first.path, cents.path, rtol=1e-5, atol=1e-5)
    assert not np.allclose(first.path["std_error"], other.path["std_error"])


@pytest.mark.slow
@pytest.mark.parametrize("group", [None, "fleet"])
def test_a_random_effect_takes_what_would_pass_for_a_term(group):
    frame, columns = DATA.assign(broker=DATA["fleet"] % 6), {**COUNTS, "response": "fleet_claims"}
    assert "broker" in select([*TERMS, "broker"], frame, columns=columns)[1]
    _, terms = select([*TERMS, "broker", gc.RandomEffect("fleet")], frame, columns=columns, group=group)
    assert_true_structure(terms)
    assert "broker" not in terms
    assert terms["fleet"] == gc.RandomEffect("fleet")


def test_what_a_prior_explains_is_dropped():
    _, terms = select(prior="by_area")
    assert list(terms) == ["age", "value"]


def test_fixed_control_and_kept_terms_come_back_unchanged():
    held = [gc.Factor("area", fixed={"B": 1.5}), gc.Factor("colour", base="red", control=True), gc.Linear("noise")]
    selection, terms = select([*held, AGE], keep="noise")
    assert list(selection.terms[:3]) == held
    assert terms["age"].edges == (25, 60)
    assert select(held[:2])[0].terms == tuple(held[:2])


def test_monotone_bands_keep_only_steps_in_their_direction():
    assert select(["area", replace(AGE, monotone="decreasing")])[1]["age"] == gc.Bands(
        "age", [25, 60], monotone="decreasing"
    )
    assert "age" not in select(["area", replace(AGE, monotone="increasing")])[1]


def test_interactions_and_splines_go_or_stay_whole():
    curves = [gc.Spline("value", 3), gc.Spline("noise", 3)]
    selection, _ = select(["area", "colour", AGE, *curves, gc.Interaction("area", "colour")])
    assert list(selection.table["proposal"]) == ["keep", "keep", "merge", "keep", "drop", "drop"]
    extra = np.random.default_rng(2).poisson(0.5 * DATA["years"] * (DATA["area"] == "A") * (DATA["colour"] == "red"))
    frame = DATA.assign(claims=DATA["claims"] + extra)
    assert "area:colour" in select(["area", "colour", gc.Interaction("area", "colour")], frame)[1]


def test_bases_groups_and_missing_values_survive_a_merge():
    frame = DATA.assign(age=DATA["age"].where(DATA["age"] >= 21), area=DATA["area"].where(DATA["area"] != "E"))
    given = [
        gc.Factor("area", groups={"town": ["A", "C"]}, base="town", missing=True),
        gc.Bands("age", AGE.edges[1:], base="[30, 35)", missing=True),
    ]
    selection, terms = select(given, frame)
    fit = gc.GLM("poisson", **COUNTS, terms=selection.terms).fit(frame)
    assert terms["age"].edges == (25, 60)
    assert list(relativities(fit, "age")["relativity"]) == pytest.approx([1.7, 1, 0.7, 1.7], rel=0.1)
    assert list(relativities(fit, "area")["relativity"]) == pytest.approx([1, 1.5, 1, 0.65, 1, 1.5], rel=0.1)
    assert relativities(fit, "area")["relativity"].nunique() == 3


def test_thin_levels_without_claims_and_empty_bands_are_merged():
    frame = DATA.copy()
    frame.loc[frame.index[frame["claims"] == 0][:2], "area"] = ["X", "Y"]
    selection, terms = select(["area", gc.Bands("age", [10, *AGE.edges, 90])], frame)
    assert terms["age"].edges == (25, 60)
    assert (gc.GLM("poisson", **COUNTS, terms=selection.terms).fit(frame).tariff().predict(frame) > 0.1).all()


def test_of_terms_that_say_the_same_the_needless_one_goes():
    frame = DATA.assign(decade=DATA["age"] // 10 % 2, young=DATA["age"] < 30)
    _, terms = select(["area", "young", "decade", AGE], frame)
    assert list(terms) == ["area", "age"]
    assert terms["age"].edges == (25, 60)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"keep": ["colur"]}, "Did you mean 'colour'"), ({"l1_ratio": 0}, "l1_ratio="), ({"folds": 1}, "folds=")],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(gc.ModelError, match=message):
        select(**options)


def test_a_fit_or_too_little_data_is_refused():
    with pytest.raises(gc.ModelError, match=r"fit\.model"):
        gc.review.select_terms(DATA, gc.GLM("poisson", **COUNTS).fit(DATA))
    with pytest.raises(gc.DataError, match="too little data"):
        select([gc.Linear("noise")], DATA.head(20).assign(claims=[1] + [0] * 19, noise=[0, *range(-9, 10)]))


def test_without_glum_it_says_what_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "glum", None)
    with pytest.raises(gc.ModelError, match="pip install glum"):
        gc.review.select_terms(
            pd.DataFrame({"area": list("ab"), "n": [1, 2]}), gc.GLM("poisson", response="n", terms=["area"])
        )


def test_shrunk_terms_are_kept_and_nothing_is_selected_beside_them():
    data, model = motor(), replace(FREQUENCY, terms=["area", gc.Auto(["age"])])
    assert gc.review.select_terms(data, model, keep="area").terms == model.terms
    with pytest.raises(gc.ModelError, match="cannot select 'area' beside the shrunk 'auto'"):
        gc.review.select_terms(data, model)


def test_an_order_that_binds_a_priors_table_is_left_as_it_is(data):
    prior = gc.GLM("poisson", terms=[gc.Bands("age", [30, 50])], **COUNTS).fit(data)
    age = gc.Bands("age", [25, 40], monotone="decreasing")
    selection = gc.review.select_terms(data, gc.GLM("poisson", terms=[age, "area"], prior=prior, **COUNTS), folds=2)
    assert selection.terms[0] == age
    assert "binds the prior's table" in selection.table.loc["age", "detail"]
