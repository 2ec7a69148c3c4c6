"""Simulated portfolios whose roles are known, under their own names and under names that say nothing."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from tests.pricing.first_spec.running import first_spec, fitted

ROWS = 4000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=["named", "blank"])
def init(request, tmp_path):
    """The two sections' roles, the terms and the warnings, all under the frames' own names."""

    def run(policies, claims=None):
        frames, back = [], []
        for frame in (policies, claims):
            own = [] if frame is None else list(frame.columns)
            shown = own if request.param == "named" else [f"x{place + 1}" for place in range(len(own))]
            frames.append(None if frame is None else frame.set_axis(shown, axis=1))
            back.append(dict(zip(shown, own, strict=True)))
        spec, result = first_spec(tmp_path, frames[0], claims=frames[1])
        roles = {
            prefix + role: [names[x] for x in value] if isinstance(value, list) else names.get(value, value)
            for prefix, section, names in (("", "policies", back[0]), ("claims.", "claims", back[1]))
            for role, value in spec.get(section, {}).items()
            if role != "file"
        }
        return roles, {back[0][key] for key in spec["terms"]}, result.err

    return run


def drivers(rng, rows=ROWS):
    return pd.DataFrame({"Gender": rng.choice(["Female", "Male"], rows), "DrivAge": rng.integers(18, 85, rows)})


def part_years(rng):
    return np.minimum(rng.uniform(0.05, 1.4, ROWS), 1).round(3)


def outcomes(rng, exposure, frequency=0.2):
    count = rng.poisson(frequency * exposure)
    return count, rng.gamma(2 * count, 700).round(2)


def portfolio(rng):
    exposure = part_years(rng)
    count, amount = outcomes(rng, exposure)
    return drivers(rng).assign(Expo=exposure, ClaimAmount=amount, NbClaim=count)


PLAIN = {"exposure": "Expo", "count": "NbClaim", "amount": "ClaimAmount"}
FACTORS = {"Gender", "DrivAge"}


def test_whole_amounts_are_not_the_count(init, rng):
    policies = portfolio(rng)
    policies["ClaimAmount"] = np.ceil(policies.ClaimAmount).astype(int)
    policies.loc[policies.NbClaim.idxmax(), "ClaimAmount"] = 1
    assert init(policies) == (PLAIN, FACTORS, "")


def test_what_follows_from_the_claims_or_the_exposure_is_no_term(init, rng):
    policies = portfolio(rng).assign(
        ClaimInd=lambda x: x.NbClaim.clip(upper=1),
        mean=lambda x: x.ClaimAmount / x.NbClaim,
        lny=lambda x: np.log1p(x.ClaimAmount),
        status=lambda x: np.where(x.NbClaim > 0, rng.choice(["open", "closed"], ROWS), "none"),
        LNWEIGHT=lambda x: np.log(x.Expo).round(8),
    )
    assert init(policies) == (PLAIN, FACTORS, "")


def test_premiums_are_no_terms(init, rng):
    policies = portfolio(rng).assign(PremTPL=rng.lognormal(5, 0.3, ROWS).round(1))
    policies["PremGlass"] = (rng.gamma(3, 9, ROWS) * (rng.random(ROWS) < 0.4)).round()
    assert init(policies.eval("PremTot = PremTPL + PremGlass"))[:2] == (PLAIN, FACTORS)


def test_a_single_premium_is_told_from_a_sum_insured(init, rng):
    exposure, risk = part_years(rng), rng.lognormal(0, 0.5, ROWS)
    count, amount = outcomes(rng, exposure * risk)
    policies = drivers(rng).assign(Expo=exposure, NbClaim=count, ClaimAmount=amount, Value=(20_000 * risk).round(-2))
    policies["Prämie"] = (400 * risk * rng.lognormal(0, 0.2, ROWS)).round(2)
    assert init(policies)[:2] == (PLAIN, FACTORS | {"Value"})


@pytest.mark.parametrize(("column", "unit"), [("duration", "years"), ("Exppdays", "days"), ("Monate", "months")])
def test_the_exposure_and_its_unit(init, rng, column, unit):
    values, year = {
        "years": ((rng.gamma(1.2, 300, ROWS).round() + 1) / 365, 1),
        "days": (np.minimum(rng.integers(30, 600, ROWS), 365), 365),
        "months": (np.minimum(rng.integers(1, 20, ROWS), 12), 12),
    }[unit]
    count, amount = outcomes(rng, values / year)
    roles, terms, _ = init(drivers(rng).assign(**{column: values.round(6)}, antskad=count, skadkost=amount))
    assert roles.pop("exposure_unit", "years") == unit
    assert (roles, terms) == ({"exposure": column, "count": "antskad", "amount": "skadkost"}, FACTORS)


def test_rating_factors_of_a_like_shape_get_no_role(init, rng):
    bonus = np.maximum(rng.uniform(0, 1.05, ROWS), 0.5).round(2)
    count, amount = outcomes(rng, bonus)
    factors = drivers(rng).assign(bonus=bonus, duration=rng.integers(1, 30, ROWS), month=rng.integers(1, 13, ROWS))
    roles, terms, asked = init(factors.assign(NbClaim=count, ClaimAmount=amount))
    assert (roles, terms) == ({"count": "NbClaim", "amount": "ClaimAmount"}, set(factors))
    assert "--exposure" in asked


def test_a_count_without_amounts_is_the_one_that_grows_with_the_exposure(init, rng):
    policies = portfolio(rng).drop(columns="ClaimAmount").assign(children=rng.poisson(0.5, ROWS))
    assert init(policies) == ({"exposure": "Expo", "count": "NbClaim"}, FACTORS | {"children"}, "")


def test_two_covers_are_a_question_that_one_flag_settles(tmp_path, rng, reports):
    policies = drivers(rng).assign(Exposure=part_years(rng))
    damage, injury = outcomes(rng, policies.Exposure, 0.25), outcomes(rng, policies.Exposure, 0.1)
    policies = policies.assign(Numtppd=damage[0], Numtpbi=injury[0], Indtppd=damage[1], Indtpbi=injury[1])
    spec, result = first_spec(tmp_path, policies)
    assert set(spec["terms"]) == FACTORS
    assert not {"count", "amount"} & set(spec["policies"])
    assert "Candidates: 'Numtppd', 'Numtpbi'. Run init again with --count" in result.err
    spec, result = first_spec(tmp_path, policies, "--count", "Numtpbi")
    assert (set(spec["terms"]), result.err) == (FACTORS, "")
    assert "amount = \"Indtpbi\"  # it is positive where 'Numtpbi' is" in result.out
    assert fitted(tmp_path).predict(policies) @ policies.Exposure == pytest.approx(injury[1].sum())


def test_an_average_is_not_taken_for_the_total(init, rng):
    count, amount = outcomes(rng, np.ones(ROWS), 0.5)
    roles, _, asked = init(drivers(rng).assign(NbClaim=count, size=(amount / count.clip(1)).round(2)))
    assert roles == {"count": "NbClaim"}
    assert "looks like their average" in asked


def test_the_amount_is_kept_beside_a_few_recoveries(tmp_path, rng, reports):
    policies = portfolio(rng)
    policies.loc[np.flatnonzero(policies.NbClaim == 0)[:60], "ClaimAmount"] = -rng.uniform(50, 900, 60).round(2)
    policies["ClaimInd"] = policies.pop("NbClaim").clip(upper=1)
    spec, _ = first_spec(tmp_path, policies)
    assert (spec["policies"]["amount"], set(spec["terms"])) == ("ClaimAmount", FACTORS)
    assert fitted(tmp_path).predict(policies) @ policies.Expo == pytest.approx(policies.ClaimAmount.sum(), rel=0.1)


def test_faults_of_the_data_are_told_with_the_way_past_them(init, rng):
    policies = portfolio(rng).assign(policy=np.arange(ROWS).clip(1) + 5000)
    policies.loc[policies.NbClaim.idxmax(), "Expo"] = 0
    roles, _, told = init(policies)
    assert roles == PLAIN | {"id": "policy"}
    assert 'repeated = "set_aside"' in told
    assert "1 row has claims but no exposure" in told


def test_serial_numbers_and_whole_amounts_are_not_the_claims_key(init, rng):
    policies = drivers(rng).assign(IDpol=np.arange(1, ROWS + 1), Exposure=part_years(rng))
    claims = pd.DataFrame({"id": np.arange(1, 501), "Payment": rng.gamma(1.2, 300, 500).round() + 20})
    claims["IDpol"] = rng.choice(policies.IDpol, 500)
    roles, terms, _ = init(policies, claims)
    assert (roles["id"], roles.get("claims.id", "IDpol"), roles["claims.amount"]) == ("IDpol", "IDpol", "Payment")
    assert terms == FACTORS


def test_payments_are_summed_into_claims(init, rng):
    policies = drivers(rng).assign(IDpol=[f"{number}.100a" for number in range(ROWS)], Exposure=1.0)
    claims = pd.DataFrame({"IDpol": rng.choice(policies.IDpol, 500), "IDclaim": 7000 + rng.permutation(900)[:500]})
    payments = claims.loc[np.r_[:500, rng.choice(500, 400)]].assign(Payment=rng.gamma(1.5, 900, 900).round() + 20)
    roles, _, _ = init(policies, payments.assign(line=np.arange(900) + 50_000))
    assert (roles["claims.claim"], roles["claims.amount"]) == ("IDclaim", "Payment")


def two_years(rng):
    once = drivers(rng, ROWS // 2).assign(IDpol=[f"{number}.100a" for number in range(ROWS // 2)])
    policies = pd.concat([once.assign(Year=2003), once.assign(Year=2004)], ignore_index=True)
    claims = policies.loc[rng.choice(ROWS, 500), ["IDpol", "Year"]]
    return policies, claims.assign(Amount=rng.gamma(2, 700, 500).round(2), claim_nb=1)


def test_a_key_of_two_columns_under_other_names(init, rng):
    policies, claims = two_years(rng)
    roles, terms, _ = init(policies, claims.rename(columns={"Year": "AccidentYear"}))
    assert roles == {"id": ["IDpol", "Year"], "claims.id": ["IDpol", "AccidentYear"], "claims.amount": "Amount"}
    assert terms == FACTORS | {"Year"}


@pytest.mark.slow
def test_the_date_of_the_accident_picks_the_year(init, rng, tmp_path, reports):
    policies, claims = two_years(rng)
    dates = pd.to_datetime(claims.pop("Year").astype(str)) + pd.to_timedelta(rng.integers(0, 365, 500), "D")
    dates = dates.to_numpy()
    roles, _, _ = init(policies, claims.assign(Reported=dates + np.timedelta64(40, "D"), OccurDate=dates))
    assert (roles["id"], roles["year"], roles["claims.date"]) == ("IDpol", "Year", "OccurDate")
    assert fitted(tmp_path).base_rate > 0
    aside = tmp_path / "out" / "set_aside.csv"
    assert not aside.exists() or pd.read_csv(aside).empty


def test_files_that_share_no_key_are_a_question(tmp_path, rng):
    policies, claims = two_years(rng)
    claims = claims.assign(IDpol="other" + claims.IDpol).rename(columns={"IDpol": "ref"})
    spec, result = first_spec(tmp_path, policies, claims=claims)
    assert "id" not in spec["policies"]
    assert "--id" in result.err
    spec, _ = first_spec(tmp_path, policies, "--id", "IDpol=ref", "--id", "Year", claims=claims)
    assert (spec["policies"]["id"], spec["claims"]["id"]) == (["IDpol", "Year"], ["ref", "Year"])


@pytest.mark.parametrize("name", ["Paid", "ClaimPaid", "Schadenaufwand", "coût"])
def test_an_amount_is_told_from_a_delay_by_its_name(tmp_path, rng, name):
    policies, claims = two_years(rng)
    claims = claims.rename(columns={"Amount": name}).assign(delay=rng.geometric(0.02, len(claims)))
    assert first_spec(tmp_path, policies, claims=claims)[0]["claims"] == {"file": "claims.csv", "amount": name}


def test_a_flag_with_its_amount_rivals_a_count_with_its_own(init, rng):
    (old, old_cost), (new, cost) = outcomes(rng, np.ones(ROWS), 0.6), outcomes(rng, np.ones(ROWS))
    roles, terms, asked = init(drivers(rng).assign(CLM5=old, CLM_AMT5=old_cost, CLM=new.clip(0, 1), CLM_AMT=cost))
    assert (roles, terms) == ({}, FACTORS)
    assert "--count" in asked


def test_a_history_is_a_term_unless_it_includes_the_claims(init, rng):
    policies = portfolio(rng).assign(prior_claims=rng.poisson(1, ROWS))
    policies["claims_history"] = rng.poisson(1, ROWS) + policies.NbClaim
    assert init(policies) == (PLAIN, FACTORS | {"prior_claims"}, "")


def test_the_size_of_summed_rows_is_offered_as_the_exposure(tmp_path, rng):
    holders = rng.lognormal(4, 1.5, 500).round(2)
    count, amount = outcomes(rng, holders, 0.1)
    spec, result = first_spec(tmp_path, drivers(rng, 500).assign(Insured=holders, Claims=count, Payment=amount))
    assert spec["policies"] == {"file": "policies.csv", "count": "Claims", "amount": "Payment"}
    assert set(spec["terms"]) == FACTORS
    assert "Candidates: 'Insured'. Run init again with --exposure" in result.err


@pytest.mark.parametrize("unit", [1, 12])
def test_an_exposure_of_several_years_is_taken_or_asked_about_and_is_no_term(init, rng, unit):
    years = rng.uniform(0.2, 7, ROWS)
    count, amount = outcomes(rng, years, 0.15)
    column = "member_years" if unit == 1 else "MM"
    roles, terms, asked = init(
        drivers(rng).assign(**{column: (years * unit).round(2)}, NbClaim=count, ClaimAmount=amount)
    )
    assert terms == FACTORS
    assert roles.get("exposure") == column or "Which column is the exposure?" in asked


def test_the_length_of_cover_beside_its_dates_is_no_term(init, rng):
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 700, ROWS), "D")
    days = np.minimum(rng.integers(20, 600, ROWS), 365)
    count, amount = outcomes(rng, days / 365)
    policies = drivers(rng).assign(inception=start, expiry=start + pd.to_timedelta(days - 1, "D"), weeks=days // 7)
    roles, terms, _ = init(policies.assign(NbClaim=count, ClaimAmount=amount))
    assert (roles["start"], roles["end"], terms) == ("inception", "expiry", FACTORS)


def test_a_name_does_not_make_an_exposure_of_what_claims_do_not_grow_with(tmp_path, rng):
    count, amount = outcomes(rng, np.ones(ROWS), 0.5)
    policies = drivers(rng).assign(flood_exposure=rng.lognormal(2, 1, ROWS).round(1), NbClaim=count, ClaimAmount=amount)
    spec, result = first_spec(tmp_path, policies)
    assert "exposure" not in spec["policies"]
    assert "Candidates: 'flood_exposure'" in result.err


def households(rng):
    cars = rng.choice([1, 2, 3], ROWS, p=[0.5, 0.3, 0.2])
    household = np.repeat(np.arange(ROWS), cars)[:ROWS]
    return portfolio(rng).assign(
        household=70_000 + household, car=pd.Series(household).groupby(household).cumcount() + 1
    )


def test_a_serial_number_within_a_policy_is_a_part_of_the_key(init, rng):
    assert init(households(rng)) == (PLAIN | {"id": ["household", "car"]}, FACTORS, "")


def test_a_serial_number_beside_a_key_of_its_own_is_no_term(init, rng):
    policies = households(rng).assign(policy=[f"P{row}" for row in range(ROWS)])
    assert "car" not in init(policies[["policy", *policies.columns[:-1]]])[1]


def test_a_cover_in_the_key_stays_a_term_and_says_so(init, rng):
    policies = portfolio(rng).assign(policy=5000 + np.arange(ROWS) // 2, cover=["fire", "theft"] * (ROWS // 2))
    roles, terms, told = init(policies)
    assert (roles["id"], terms) == (["policy", "cover"], FACTORS | {"cover"})
    assert "is a part of the key" in told


def test_the_policy_is_the_cluster_where_the_period_is_a_part_of_the_key(tmp_path, rng, reports):
    policies, claims = two_years(rng)
    spec, _ = first_spec(tmp_path, policies, claims=claims)
    assert spec["frequency"]["cluster"] == spec["severity"]["cluster"] == "IDpol"
    assert fitted(tmp_path).base_rate > 0
    (tmp_path / "spec.toml").unlink()
    assert "cluster" not in first_spec(tmp_path, households(rng))[0]["frequency"]


@pytest.mark.parametrize(
    "since",
    [lambda rng: rng.integers(0, 36, ROWS), lambda rng: rng.integers(0, 6, ROWS), lambda rng: rng.poisson(1, ROWS)],
)
def test_a_time_since_the_last_claim_is_no_count(tmp_path, rng, since):
    policies = drivers(rng).assign(**{"Since Last Claim": since(rng), "Total Claim Amount": rng.gamma(2, 200, ROWS)})
    spec, result = first_spec(tmp_path, policies)
    assert "count" not in spec["policies"]
    assert "Total Claim Amount" not in spec["terms"]
    assert "Candidates: 'Total Claim Amount'" in result.err


def test_a_rate_made_from_a_history_that_includes_the_claims_is_no_term(init, rng):
    policies = portfolio(rng)
    history = rng.poisson(1, ROWS) + policies.NbClaim
    _, terms, told = init(policies.assign(rate_history=(history / rng.integers(1, 9, ROWS)).round(2)))
    assert terms == FACTORS
    assert "as if it included the claims" in told


@pytest.mark.parametrize("share", [0.99, 0.3])
def test_a_placeholder_is_no_claim_number_and_an_amount_may_be_called_claim(tmp_path, rng, share):
    policies = drivers(rng).assign(IDpol=np.arange(ROWS) + 1000, Exposure=1.0)
    claims = pd.DataFrame({"IDpol": rng.choice(policies.IDpol[::10], 900), "sprinkler": rng.integers(0, 2, 900)})
    claims["claim_no"] = np.where(rng.random(900) < share, 7000, 7001 + np.arange(900))
    spec, result = first_spec(tmp_path, policies, claims=claims.assign(Claim=rng.lognormal(7, 1.5, 900).round(2)))
    assert spec["claims"] == {"file": "claims.csv", "amount": "Claim"}
    assert "'claim_no' is not taken for the claims' number" in result.err


def test_empty_amounts_are_no_claims(tmp_path, rng, reports):
    policies = portfolio(rng).drop(columns="NbClaim").replace({"ClaimAmount": {0: np.nan}})
    assert first_spec(tmp_path, policies)[1].err == ""
    assert fitted(tmp_path).predict(policies) @ policies.Expo == pytest.approx(policies.ClaimAmount.sum())


def test_advice_to_set_rows_aside_says_what_that_does_to_the_rates(tmp_path, rng):
    policies = portfolio(rng)
    policies.loc[np.flatnonzero(policies.NbClaim == 1)[:50], "Expo"] = 0
    share = 50 / policies.NbClaim.sum()
    said = f"takes out {share:.1%} of the claims, and moves the mean rate by about -{share:.1%}"
    assert said in first_spec(tmp_path, policies)[1].err


def dated(rng):
    """Policies of a year each, and their claims as they were known on 30 June 2023."""
    start = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(0, 900, ROWS), "D")
    policies = drivers(rng).assign(
        IDpol=[f"P{row}" for row in range(ROWS)], start=start, end=start + pd.DateOffset(years=1)
    )
    claims = policies.loc[policies.index.repeat(rng.poisson(0.3, ROWS)), ["IDpol", "start"]].reset_index(drop=True)

    def after(days, mean):
        return days + pd.to_timedelta(rng.geometric(1 / mean, len(days)) - 1, "D")

    claims["loss"] = claims["start"] + pd.to_timedelta(rng.integers(0, 365, len(claims)), "D")
    claims["told"] = after(claims["loss"], 10)
    payments = claims.loc[claims.index.repeat(rng.integers(1, 4, len(claims)))].rename_axis("file").reset_index()
    payments = payments.assign(file=payments["file"] + 90_000, paid=after(payments["told"], 40))
    payments["Amount"] = rng.lognormal(6, 1, len(payments)).round(2)
    return policies, payments.loc[
        payments["paid"] <= "2023-06-30", ["IDpol", "paid", "start", "told", "loss", "file", "Amount"]
    ]


@pytest.mark.slow
@pytest.mark.parametrize("rows", ["payments", "claims"])
def test_the_dates_of_accident_report_and_payment_and_the_day_of_the_extract(init, rng, rows):
    policies, claims = dated(rng)
    roles, terms, _ = init(policies, claims if rows == "payments" else claims.drop_duplicates("file"))
    assert (roles["claims.date"], roles["claims.reported"], roles["claims.booked"]) == ("loss", "told", "paid")
    assert (str(roles["as_of"]), roles["end_inclusive"], terms) == ("2023-06-30", False, FACTORS)


def test_the_last_reports_of_a_closed_book_count_and_a_slip_does_not(tmp_path, rng):
    policies, claims = dated(rng)
    claims = claims.drop_duplicates("file")[["IDpol", "loss", "told", "Amount"]].reset_index(drop=True)
    claims.loc[:3, "told"] = pd.to_datetime(["2024-02-10", "2024-10-05", "2025-05-31", "2032-01-01"])
    assert str(first_spec(tmp_path, policies, claims=claims)[0]["policies"]["as_of"]) == "2025-05-31"


def test_a_first_spec_does_not_count_cover_after_the_claims_end(tmp_path, rng, reports):
    policies, claims = dated(rng)
    claims = claims.drop_duplicates("file")[["IDpol", "loss", "Amount"]]
    as_of = first_spec(tmp_path, policies, claims=claims)[0]["policies"]["as_of"]
    assert str(as_of) == "2023-06-30"
    stop = policies["end"].clip(upper=pd.Timestamp(as_of) + pd.Timedelta(days=1))
    earned = (stop - policies["start"]).dt.days.clip(lower=0) / 365.25
    assert fitted(tmp_path).predict(policies) @ earned == pytest.approx(claims["Amount"].sum())


def test_cover_beyond_today_without_dated_claims_is_a_question(tmp_path, rng):
    start = pd.Timestamp.today().normalize() - pd.to_timedelta(rng.integers(1, 365, ROWS), "D")
    policies = portfolio(rng).drop(columns="Expo").assign(start=start, end=start + pd.Timedelta(days=364))
    assert "Up to which day are the claims known? Set as_of" in first_spec(tmp_path, policies)[1].err


def test_a_number_that_may_complete_a_repeated_key_is_a_question(tmp_path, rng):
    policies = households(rng).rename(columns={"household": "policy"})
    policies["car"] = 10 * policies["car"] + rng.integers(0, 10, ROWS)
    assert "the rest of the key, and so no rating factor? Candidates: 'car'" in first_spec(tmp_path, policies)[1].err


def test_the_month_of_a_claim_is_no_count(tmp_path, rng):
    policies = portfolio(rng).assign(NbClaim=lambda rows: rows.NbClaim.clip(upper=1))
    spec, _ = first_spec(tmp_path, policies.assign(ClaimMonth=policies.NbClaim * rng.integers(1, 13, ROWS)))
    assert (spec["policies"]["count"], set(spec["terms"])) == ("NbClaim", FACTORS)


def test_the_suggested_level_and_simpler_tables_run_once_their_comment_signs_are_gone(tmp_path, rng, reports):
    policies, claims = dated(rng)
    spec, result = first_spec(tmp_path, policies, claims=claims)
    assert "level" not in spec and "[level]" in result.out
    path = tmp_path / "spec.toml"
    path.write_text(re.sub(r"(?m)^# (\[|effective|development|trend|expenses|simplify)", r"\1", path.read_text()))
    spec = tomllib.loads(path.read_text())
    assert (spec["level"]["development"], str(spec["level"]["effective"])) == ("chain_ladder", "2023-10-01")
    assert any(step.startswith("Simplified") for step in fitted(tmp_path).steps)
