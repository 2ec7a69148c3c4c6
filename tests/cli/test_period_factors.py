import pytest
from typer import BadParameter

from glmcred.cli.flags import factors_by_period


def test_a_period_may_hold_an_equals_sign():
    given = ["<=2015, closed=1.2", ">=2020=1", "year=2018=1.1"]
    assert factors_by_period(given, "--inflation") == {"<=2015, closed": 1.2, ">=2020": 1, "year=2018": 1.1}


def test_a_list_of_periods_in_one_flag_is_explained():
    with pytest.raises(BadParameter, match="Give the flag once for each"):
        factors_by_period(["2024=1.1,2025=1"], "--inflation")
