from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.review.comparison import CoverReview, review_rates
from tests.review.portfolios import AMOUNTS, COUNTS, FREQUENCY, SEVERITY, motor

OLD_AREAS = {"A": 1.0, "B": 1.2, "C": 1.5, "D": 2.0}


def old_rates(data):
    return 300 * data["area"].map(OLD_AREAS) * np.select([data["age"] < 25, data["age"] < 60], [1.6, 1.0], 0.9)


@pytest.fixture(scope="module")
def old(data):
    terms = [gc.Factor("area", base="A"), gc.Bands("age", [25, 60], base=30)]
    fit = gc.GLM("quasipoisson", response="old", terms=terms).fit(data.assign(old=old_rates(data)))
    return fit.tariff()


@pytest.fixture(scope="module")
def new(data, fit):
    return (fit.tariff() * SEVERITY.fit(data).tariff()).with_loading("expenses", 1.2, margin=True)


def reviewed(data, proposed, current, indicated=None, period=None, **fits):
    cover = CoverReview(policies=data, count="claims", amount="amount", fits=fits)
    return review_rates(
        data,
        exposure="years",
        proposed=proposed,
        indicated=indicated or proposed,
        current=current,
        covers=[cover],
        period=period,
    )


def factor(review, name):
    return review.sheets()["Relativities"].query("factor == @name").set_index("level")


def test_a_change_in_level_alone_moves_no_relativity(data, old):
    indicated = old.with_loading("trend", 1.08)
    review = reviewed(data, old.with_loading("trend", 1.05), old, indicated)
    assert_allclose(review.level[["indicated_change", "proposed_change"]], [[0.08, 0.05]])
    assert review.level["relativity_change"].item() == pytest.approx(0, abs=1e-12)
    assert_allclose(review.sheets()["Relativities"][["indicated_change", "proposed_change"]], 0, atol=1e-12)
    assert "indicated change in level is +8.0%, and the proposed one is +5.0%" in review.headline()[0]


def test_unlike_bands_and_bases_are_shown_on_shared_rows(data, old, new):
    indicated, proposed = new.rebase("area", "B"), new.rebase("area", "B").override("area", "D", 1.4)
    review = reviewed(data, proposed, old, indicated)
    ages, areas = factor(review, "age"), factor(review, "area")
    assert list(ages.index) == ["< 25", "[25, 30)", "[30, 60)", ">= 60"]
    assert_allclose(ages["current"] / ages["current"]["[30, 60)"], [1.6, 1, 1, 0.9], rtol=1e-6)
    assert ages["proposed"]["< 25"] == ages["proposed"]["[25, 30)"]
    assert_allclose(areas["current"], np.array([1, 1.2, 1.5, 2]) / 1.2, rtol=1e-6)
    assert_allclose(areas["indicated"], indicated.relativities().query("term == 'area'")["relativity"])
    assert areas["proposed"]["D"] == 1.4
    before, after = (
        (rates * data["years"]).groupby(data["area"]).sum() for rates in (old_rates(data), proposed.predict(data))
    )
    assert_allclose(areas["premium_change"], after / before - 1, atol=1e-6)
    weights = areas["exposure"] * areas["current"]
    assert np.average(areas["proposed_change"], weights=weights) == pytest.approx(0, abs=1e-12)


def test_premiums_alone_give_their_relativities_and_new_policies_stay_out(data, new):
    charged = data.assign(premium=(300 * data["area"].map(OLD_AREAS) * np.where(data["age"] < 30, 1.5, 1)))
    charged.loc[:9, "premium"], charged.loc[10:19, "premium"] = np.nan, 0
    review = reviewed(charged, new.rebase("area", "A").rebase("age", 40), "premium")
    assert_allclose(factor(review, "area")["current"], list(OLD_AREAS.values()), rtol=1e-3)
    assert_allclose(factor(review, "age")["current"], [1.5, 1, 1], rtol=1e-3)
    assert (review.new_policies, review.dislocation.rows) == (20, len(data) - 20)
    renewing = charged.iloc[20:].assign(premium=lambda rows: rows["premium"] * rows["years"]).groupby("area").sum()
    assert_allclose(review.one_way[""]["area"]["current_loss_ratio"], renewing["amount"] / renewing["premium"])


def test_a_factor_that_only_one_tariff_has(data, old):
    terms = [gc.Linear("value", log=True), gc.RandomEffect("fleet"), gc.Interaction("area", gc.Bands("age", [50]))]
    proposed = replace(FREQUENCY, terms=terms).fit(data).tariff().with_loading("size", 1000)
    review = reviewed(data, proposed, old)
    assert (factor(review, "area")["proposed"] == 1).all()
    for name in ("value", "fleet", "area:age"):
        assert np.ptp(factor(review, name)["current"]) == pytest.approx(0, abs=1e-12)
    for name in ("fleet", "area:age"):
        own = proposed.relativities().query("term == @name").set_index("level")["relativity"]
        assert_allclose(factor(review, name)["proposed"], own[factor(review, name).index])


def test_a_level_that_the_current_tariff_lacks_is_left_out_with_a_warning(data, old):
    changed = data.assign(area=data["area"].mask(data.index < 400, "E"))
    proposed = FREQUENCY.fit(changed).tariff().with_loading("size", 1000)
    with pytest.warns(gc.GlmcredWarning, match="no rate for 400 policies, with 'E' in 'area'"):
        review = reviewed(changed, proposed, old)
    assert review.level["current"].item() == pytest.approx((old_rates(data) * data["years"])[400:].sum())


def test_what_the_limits_give_away(data, new):
    renewing = data.assign(last=old_rates(data))
    indicated = new.with_fee("policy", 25)
    proposed = indicated.limit_change("last", down=0.1, up=0.15).with_minimum(300)
    limits = reviewed(renewing, proposed, "last", indicated).limits
    free, last = new.predict(data) + 25, renewing["last"]
    rises, falls = (free - 1.15 * last).clip(lower=0), (0.9 * last - free).clip(lower=0)
    lifted = (300 - (free - rises + falls)).clip(lower=0)
    moves = [-rises, falls, lifted, falls + lifted - rises]
    assert_allclose(limits["premium"], [move @ data["years"] for move in moves])
    assert limits["policies"].tolist()[:3] == [(move != 0).sum() for move in moves[:3]]
    assert (limits["policies"] > 0).all()


def test_one_way_tables_and_control_terms_need_no_current_rates(data, new):
    fit = replace(FREQUENCY, terms=[*FREQUENCY.terms, gc.Factor("year", base=2024, control=True)]).fit(data)
    sheets = reviewed(data, new, None, Frequency=fit).sheets()
    assert list(sheets) == ["One-way", "Control terms"]
    table, sums = sheets["One-way"].query("factor == 'year'"), data.groupby("year").sum(numeric_only=True)
    assert_allclose(table["frequency"], sums["claims"] / sums["years"])
    assert_allclose(table["severity"], sums["amount"] / sums["claims"])
    assert_allclose(sheets["Control terms"]["relativity"], fit.relativities().query("term == 'year'")["relativity"])


def test_a_factor_that_drifts_is_told_from_one_that_does_not():
    data = motor(30_000).assign(late=lambda rows: rows["year"] > 2021)
    rate = np.where(data["age"] < 30, 2, 1) * np.where(data["late"] & (data["area"] == "D"), 0.6, 0.3)
    data["claims"] = np.random.default_rng(1).poisson(rate * data["years"])
    fit = FREQUENCY.fit(data)
    review = reviewed(data, fit.tariff(), None, period="late", Frequency=fit)
    area, age = review.by_period
    assert area.p_value < 1e-6 < 0.01 < age.p_value
    assert [finding.column for finding in review.findings()] == ["area"]
    for period, rows in data.groupby("late"):
        own = FREQUENCY.fit(rows).relativities().query("term == 'area'")["relativity"].to_numpy()
        shown = area.table.xs(str(period).upper(), level="period")["relativity"].to_numpy()
        assert_allclose(shown / shown[0], own / own[0], rtol=0.01)


def test_by_period_fine_bands_are_widened_and_the_year_itself_is_left_out(data):
    data = data.assign(period=data["year"], decade=data["age"] // 3)
    fit = replace(FREQUENCY, terms=[gc.Smooth("decade"), "year"]).fit(data)
    (ages,) = reviewed(data, fit.tariff(), None, period="period", Frequency=fit).by_period
    assert (ages.name, len(ages.table)) == ("decade", 10 * 7)


def test_steep_rises_need_attention(data, old):
    last = old_rates(data) / np.where(data["area"] == "D", 1.31, 1)
    share = data["years"][data["area"] == "D"].sum() / data["years"].sum()
    (finding,) = reviewed(data.assign(last=last), old, "last").findings()
    assert str(finding) == f"The rate rises by more than 30% for {share:.1%} of the exposure."
    assert finding.money == pytest.approx((old_rates(data) - last) @ data["years"], rel=1e-5)


def test_one_model_may_correct_a_sum_of_covers(data, old):
    both = gc.Tariff.from_covers({"damage": old, "theft": old})
    areas = factor(reviewed(data, both.with_loading("more", 1.1), both), "area")
    assert_allclose(areas["proposed"] / areas["proposed"]["A"], list(OLD_AREAS.values()), rtol=1e-3)


def test_the_test_of_stability_has_its_level():
    data, rng = motor(3000), np.random.default_rng(2)
    fit = replace(FREQUENCY, terms=["area"]).fit(data)
    rate, p_values = fit.predict(data) * data["years"], []
    for _ in range(60):
        again = data.assign(claims=rng.poisson(rate))
        p_values.append(reviewed(again, fit.tariff(), None, period="year", Frequency=fit).by_period[0].p_value)
    assert np.mean(p_values) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("by_cover", [True, False])
def test_covers_add_up_to_the_whole_policy(data, old, new, by_cover):
    data = data.assign(has_theft=data["value"] > 12_000, thefts=data["claims"] * (data["value"] > 12_000))
    theft, when = data[data["has_theft"]], {"theft": "has_theft"}
    current = gc.Tariff.from_covers({"damage": old, "theft": old.with_loading("part", 0.2)}, when=when)
    proposed = gc.Tariff.from_covers({"damage": new, "theft": old.with_loading("part", 0.3)}, when=when).with_fee(
        "f", 9
    )
    data["premium"] = current.predict(data)
    covers = [
        CoverReview(name="damage", policies=data, count="claims"),
        CoverReview(name="theft", policies=theft, count="thefts"),
    ]
    review = review_rates(
        data,
        exposure="years",
        proposed=proposed,
        indicated=proposed,
        current=current if by_cover else "premium",
        covers=covers,
    )
    whole = review.level.loc["All covers"]
    assert_allclose(
        whole[["current", "proposed"]], [data["years"] @ each.predict(data) for each in (current, proposed)]
    )
    assert review.one_way["All covers"]["area"]["claims"].sum() == data["claims"].sum() + data["thefts"].sum()
    areas = factor(review, "area").query("cover == 'theft'" if by_cover else "cover == 'All covers'")
    # Premiums alone do not tell of the old edge at 25 years, which leaves some noise in the areas.
    assert_allclose(areas["current"] / areas["current"]["A"], list(OLD_AREAS.values()), rtol=1e-6 if by_cover else 0.01)
    if by_cover:
        assert review.level["proposed_change"]["theft"] == pytest.approx(0.5)
        assert whole["proposed"] == pytest.approx(review.level["proposed"][:2].sum() + 9 * data["years"].sum())


def test_segments_have_their_indicated_change_beside_the_proposed_one(data, old, new):
    data = data.assign(last=old_rates(data))
    review = reviewed(data, new.limit_change("last", down=0.01), old, indicated=new)
    indicated = new.predict(data)
    rates = pd.DataFrame({"indicated": indicated, "proposed": np.maximum(indicated, 0.99 * data["last"])})
    premiums = rates.assign(last=data["last"]).mul(data["years"], axis=0).groupby(data["area"]).sum()
    shown = review.sheets()["Changes by segment"].query("column == 'area'").set_index("level").sort_index()
    for basis in rates:
        assert_allclose(shown[f"{basis}_change"], premiums[basis] / premiums["last"] - 1, rtol=1e-6)
    excess = premiums["proposed"].sum() / premiums["indicated"].sum() - 1
    assert f"The limits leave the premium {excess:.1%} above" in " ".join(map(str, review.findings()))


@pytest.mark.parametrize("drifts", [True, False])
def test_severity_by_period_passes_over_nil_claims_and_one_very_large_claim(drifts):
    data = motor(12_000).assign(late=lambda rows: rows["year"] > 2021)
    cell = data["late"] & (data["area"] == "D")
    data.loc[cell, "amount"] *= 1 + drifts
    data.loc[data.query("claims == 1 and area == 'A'").index[:20], "amount"] = [300_000 * (not drifts), *[0] * 19]
    fit = SEVERITY.fit(data.query("amount > 0"))
    (area,) = reviewed(data, fit.tariff(), None, period="late", Severity=fit).by_period
    assert area.p_value < 1e-6 if drifts else area.p_value > 0.05
    paid = data.query("amount > 0").groupby(["area", "late"])[["amount", "claims"]].sum()
    sizes = (paid["amount"] / paid["claims"]).unstack()
    shown = area.table["relativity"].unstack().to_numpy()
    assert_allclose(shown / shown[0], sizes / sizes.iloc[0], rtol=1e-6)


def test_the_double_lift_ignores_both_levels_and_the_limits(data, old, new):
    limited = new.limit_change("last", down=0.1, up=0.1)
    lift = reviewed(data.assign(last=old_rates(data)), limited, old, indicated=new).double_lift[""]
    lift = lift.rename(columns={"indicated_rate": "proposed_rate"})
    scaled = [each.predict(data) * data["amount"].sum() / (each.predict(data) @ data["years"]) for each in (old, new)]
    pd.testing.assert_frame_equal(lift, gc.review.double_lift(data, *scaled, **AMOUNTS))


def test_claims_are_compared_with_the_cost_and_premiums_with_the_price(data, fit):
    price = fit.tariff().with_loading("expenses", 1.25, margin=True).with_fee("policy", 0.05)
    for rates in (price, (price, 1), replace(FREQUENCY, terms=[], prior=price).fit(data)):
        assert gc.review.validate(data, rates, **COUNTS).expected == pytest.approx(data["claims"].sum())
    notes = gc.review.validate(data, price, **COUNTS).notes
    assert notes == ("Expected claims leave out the tariff's margin 'expenses', fees.",)
    assert_allclose(gc.review.actual_vs_expected(data, price, by="area", **COUNTS)["ratio"], 1, rtol=1e-6)
    assert_allclose(gc.review.dislocation(data, fit, price).changes, 0.25 + 0.05 / fit.predict(data))


@pytest.mark.parametrize("term", [gc.Linear("value", log=True), gc.RandomEffect("fleet", kappa=10)])
def test_a_policy_that_any_kind_of_current_table_cannot_rate_only_leaves_the_comparison(data, new, term):
    current = replace(FREQUENCY, terms=[term]).fit(data).tariff()
    gaps = data.assign(**{term.column: data[term.column].mask(data.index < 60)})
    with pytest.warns(gc.GlmcredWarning, match=f"no rate for 60 policies, with .* in '{term.column}'"):
        review = reviewed(gaps, new, current)
    assert review.level["current"].item() == pytest.approx((current.predict(data) * data["years"])[60:].sum())


def test_a_regressions_prior_is_validated_at_cost_and_rates_an_unseen_level_at_its_base(data, fit):
    rows = data.assign(area=np.where(data["fleet"] % 2, "A", "B"), age=40)
    trends = [
        gc.credibility.regression(rows, group="fleet", regressors=["year"], prior=prior, **COUNTS)
        for prior in (fit.tariff(), fit.tariff().with_loading("expenses", 1.5, margin=True))
    ]
    expected = trends[0].predict(rows) @ rows["years"]
    assert gc.review.validate(rows, trends[1], **COUNTS).expected == pytest.approx(expected)
    base = fit.relativities().query("term == 'area' and relativity == 1")["level"].item()
    unseen = gc.review.dislocation(rows.assign(area="island"), "frequency", trends[0], unseen="base")
    assert unseen.proposed == pytest.approx(trends[0].predict(rows.assign(area=base)).sum())


def test_changes_are_measured_on_the_book_in_force_and_new_business_has_no_limit(data, old, new):
    book = data[data["year"] == 2024].drop(columns=["claims", "amount", "years"]).assign(last=old_rates)
    proposed = new.with_loading("target", 1.3).limit_change("last", up=0.1)
    cover = CoverReview(policies=data, count="claims", amount="amount")
    review = review_rates(
        data, exposure="years", proposed=proposed, indicated=new, current="last", covers=[cover], in_force=book
    )
    free = 1.3 * new.predict(book)
    expected = np.array([np.minimum(free, 1.1 * book["last"]).sum(), free.sum()]) / book["last"].sum() - 1
    assert_allclose(review.business["change"], expected)
    assert review.level["current"].item() == pytest.approx(book["last"].sum())
    assert review.one_way[""]["area"]["claims"].sum() == data["claims"].sum()
    assert "new business pays more" in [finding.kind for finding in review.findings()]
