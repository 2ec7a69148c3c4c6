import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glmcred import GlmcredWarning
from glmcred.data.claims import NO_PERIOD, NO_POLICY, number_keys, overlaps, owners_by_date, owners_by_key
from glmcred.data.exposure import Periods, warn_if_unexpired


def owners(policies, claims):
    policies, claims = pd.DataFrame(policies), pd.DataFrame(claims)
    return owners_by_key(number_keys(policies, list(policies), claims, list(claims))).tolist()


def test_every_column_of_a_key_must_match():
    policies = {"client": ["a", "a", "b", None], "car": [1, 2, 1, 2]}
    claims = {"client": ["b", "a", "b", None, "c"], "car": ["1", "2.0", "2", "2", "1"]}
    assert owners(policies, claims) == [2, 1, NO_POLICY, NO_POLICY, NO_POLICY]


def test_long_keys_lose_no_digit():
    assert owners({"id": [9007199254740992001, 9007199254740992002]}, {"id": ["9007199254740992002"]}) == [1]


def test_leading_zeros_tell_policies_apart_where_both_forms_occur():
    assert owners({"id": ["01", "1"]}, {"id": ["1", "01"]}) == [1, 0]
    with pytest.warns(GlmcredWarning, match="'2' and '02'"):
        assert owners({"id": ["01", "1", "02"]}, {"id": [1, 2]}) == [1, NO_POLICY]


def test_keys_that_differ_in_case_do_not_match_and_are_named():
    with pytest.warns(GlmcredWarning, match="'p1' and 'P1'"):
        assert owners({"id": ["P1", "P2"]}, {"id": ["p1", "P2"]}) == [NO_POLICY, 1]


@given(
    st.lists(st.tuples(st.integers(1, 3), st.integers(-9, 9), st.integers(0, 5)), min_size=1, max_size=6),
    st.lists(st.tuples(st.integers(1, 4), st.integers(-10, 14)), min_size=1, max_size=8),
)
def test_overlaps_and_owners_agree_with_a_look_at_every_day(rows, claims):
    policies, claimed = pd.DataFrame(rows, columns=["id", "start", "days"]), pd.DataFrame(claims, columns=["id", "day"])
    periods = Periods(policies["start"].to_numpy(float), (policies["start"] + policies["days"]).to_numpy(float))
    keys = number_keys(policies, ["id"], claimed, ["id"])
    covered = [((key, start + day), row) for row, (key, start, days) in enumerate(rows) for day in range(days)]
    row_on = dict(covered)
    assert bool(overlaps(policies, ["id"], keys.policies, periods)) == (len(row_on) < len(covered))
    if len(row_on) == len(covered):
        expected = [row_on.get(claim, NO_PERIOD if claim[0] in set(policies["id"]) else NO_POLICY) for claim in claims]
        assert owners_by_date(keys, periods, claimed["day"].to_numpy(float)).tolist() == expected


def test_cover_long_after_the_last_claim_gets_a_warning():
    periods = Periods(np.zeros(10), np.full(10, 400.0))
    warn_if_unexpired(periods, np.arange(399.0))
    with pytest.warns(GlmcredWarning, match=r"25\.0% of the exposure lies after the last claim's date, 1970-10-27"):
        warn_if_unexpired(periods, np.arange(300.0))
