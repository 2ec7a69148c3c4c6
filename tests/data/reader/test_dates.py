from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.data.reader import scan_table
from tests.data.saving import cells, column, read, saved


@pytest.mark.parametrize(
    "written",
    [
        *("2024-03-25", "2024/3/25", "20240325", "2024-03-25T00:00:00Z", "2024-03-25 00:00:00.000+01:00"),
        *("25/03/2024", "3/25/2024", "25.03.2024", "25-03-24", "3/25/2024 12:00:00 AM", "2024年3月25日"),
        *("25MAR2024", "25MAR2024:00:00:00", "25-Mar-24", "March 25, 2024", "25. März 2024", "25 de marzo de 2024"),
        *("2024-03-25 00:00:00 CET", "2024-03-25 00:00:00 Europe/Paris", "2024-03-25T00:00+01:00[Europe/Paris]"),
        *("25-MAR-24 12.00.00.000000 AM", "25-MAR-24 12.00.00.000000000 AM +01:00", "2024-03-25-00.00.00.000000"),
        *("Mar 25 2024 12:00:00:000AM", "Mar 25 2024 12:00AM", "25/03/2024 12:00:00 a.m.", "25/03/2024 12:00 a. m."),
        *("Monday, March 25, 2024", "lundi 25 mars 2024", "Mo., 25.03.2024", "Mon, 25 Mar 2024 00:00:00 GMT"),
        *("Mon Mar 25 00:00:00 CET 2024", "Mon Mar 25 2024 00:00:00 GMT+0100 (Central European Standard Time)"),
        *("20240325000000", "20240325T000000Z", "202403250000", "2024-03-25+01:00", "25. 03. 2024", "2024-03-25 0.00"),
        *("25032024", "03252024", "20240325.0", "25/03/2024 à 00h00", "25th of March 2024", "den 25 mars 2024"),
    ],
)
def test_dates_are_read_as_people_write_them(tmp_path, written):
    assert cells(read(tmp_path, column([written, ""]), dates="x"))["x"] == [datetime(2024, 3, 25), None]


def test_a_time_of_day_and_an_open_end_are_kept(tmp_path):
    frame = read(tmp_path, column(["2024-03-25 1:30 pm", "9999-12-31"]), dates="x")
    assert frame["x"].tolist() == [datetime(2024, 3, 25, 13, 30), datetime(9999, 12, 31)]


def test_day_and_month_are_never_guessed(tmp_path):
    text = column(["01/02/2024", "03/03/2024"])
    with pytest.raises(gc.DataError, match=r"'01/02/2024'.*day_first \(--day-first"):
        read(tmp_path, text, dates="x")
    assert read(tmp_path, text, dates="x", day_first=True)["x"].iloc[0] == datetime(2024, 2, 1)
    assert read(tmp_path, text, dates="x", day_first=False)["x"].iloc[0] == datetime(2024, 1, 2)
    assert read(tmp_path, "a,b\n01/02/2024,31/01/2025\n", dates=["a", "b"])["a"].iloc[0] == datetime(2024, 2, 1)


def test_dates_in_both_orders_are_refused(tmp_path):
    text = column(["13/01/2024", "01/14/2024"])
    with pytest.raises(gc.DataError, match="day first in '13/01/2024' but the month first in '01/14/2024'"):
        read(tmp_path, text, dates="x")
    with pytest.raises(gc.DataError, match=r"does not start with the day in 'x': '01/14/2024' \(line 3\)"):
        read(tmp_path, text, dates="x", day_first=True)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %I:%M:%S %p", "%A, %B %d, %Y %H:%M:%S", "%d%b%Y:%H:%M:%S", "%Y%m%d%H%M%S"]
)
def test_timestamps_come_back_as_python_wrote_them(tmp_path, form):
    moments = pd.to_datetime(np.random.default_rng(0).integers(-2 * 10**9, 4 * 10**9, 2000), unit="s")
    written = [moment.strftime(form).replace(" 0", " ", row % 2) for row, moment in enumerate(moments)]
    assert read(tmp_path, column(written), dates="x")["x"].tolist() == moments.tolist()


def test_what_the_calendar_or_the_clock_lacks_is_no_date(tmp_path):
    wrong = ["2023-02-29", "1900-02-29", "2024-04-31", "2024-13-01", "2024-01-00", "0000-01-01", "2024-01-01 24:00"]
    wrong += ["2024-01-01 10:60", "Blah, March 25, 2024", "25 Ju 2024", "2024-03", "2024-03-25 and later"]
    (fault,) = scan_table(saved(tmp_path, column(["2000-02-29", *wrong])), dates="x").faults
    assert list(fault.values) == wrong


@pytest.mark.parametrize(
    "written", ["2023-03", "Mar 2023", "MAR2023", "03/2023", "202303", "2023m3", "März 2023", "Mar-23"]
)
def test_a_column_of_months_gives_their_first_days(tmp_path, written):
    scan = scan_table(saved(tmp_path, column([written, ""])), dates="x")
    assert (cells(scan.frame)["x"], scan.months, scan.faults) == ([datetime(2023, 3, 1), None], ["x"], ())


@pytest.mark.parametrize("step", ["17D", "MS", "ME", "YS"])
def test_a_year_of_two_digits_that_may_come_first_is_told(tmp_path, step):
    dates = pd.date_range("2019-01-01", periods=8, freq=step)
    with pytest.warns(gc.GlmcredWarning, match="may have their year first"):
        read(tmp_path, column(dates.strftime("%y-%m-%d")), dates="x")


@pytest.mark.parametrize("step", ["5D", "SMS", "ME"])
def test_a_year_of_two_digits_that_comes_last_is_read_without_a_word(tmp_path, step):
    dates = pd.date_range("2019-01-01", periods=60, freq=step)
    assert read(tmp_path, column(dates.strftime("%d/%m/%y")), dates="x")["x"].tolist() == dates.tolist()


def test_a_year_of_birth_that_lands_in_the_future_is_told(tmp_path):
    with pytest.warns(gc.GlmcredWarning, match="'25/03/67' was read as 2067-03-25"):
        read(tmp_path, column(["25/03/81", "25/03/67"]), dates="x")


@pytest.mark.parametrize(("start", "form"), [("2015-01-01", "%y-%m-%d"), ("2023-01-01", "%y-%b-%d")])
def test_a_year_first_is_told_before_firsts_of_months_and_before_names(tmp_path, start, form):
    with pytest.warns(gc.GlmcredWarning, match="may have their year first"):
        read(tmp_path, column(pd.date_range(start, periods=12, freq="MS").strftime(form)), dates="x")


@pytest.mark.parametrize("form", ["%y-%b-%d", "%y-%m-%d"])
@pytest.mark.parametrize(("start", "months"), [("2010-01-01", 60), ("2015-01-01", 12), ("2005-01-01", 240)])
def test_a_year_first_is_told_before_ends_of_months(tmp_path, start, months, form):
    with pytest.warns(gc.GlmcredWarning, match="may have their year first"):
        read(tmp_path, column(pd.date_range(start, periods=months, freq="ME").strftime(form)), dates="x")


def test_eight_digits_with_the_year_last_need_their_order_like_other_dates(tmp_path):
    with pytest.raises(gc.DataError, match="day_first"):
        read(tmp_path, column(["01022024"]), dates="x")
    frame = read(tmp_path, column(["01022024", "20122019", "31129999"]), dates="x")
    assert frame["x"].tolist() == [datetime(2024, 2, 1), datetime(2019, 12, 20), datetime(9999, 12, 31)]


def test_a_date_of_zeros_is_missing(tmp_path):
    frame = read(tmp_path, column(["0000-00-00", "00000000", "0000-00-00 00:00:00", "2024-03-25"]), dates="x")
    assert cells(frame)["x"] == [None, None, None, datetime(2024, 3, 25)]
