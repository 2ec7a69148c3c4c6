"""A long column whose first cells hardly repeat is read cell by cell, and must come out as a short one would."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.data.reader import scan_table

ROWS = 120_000


@pytest.fixture(scope="module")
def policies():
    number = np.arange(ROWS)
    number[100::500] = 0
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(600 * number, "s")
    return pd.DataFrame({"id": [f"P{each}" for each in number], "amount": number / 4, "start": start})


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_keys_amounts_and_timestamps_with_a_few_repeats(tmp_path, policies, form):
    path = tmp_path / f"policies.{form}"
    getattr(policies, f"to_{form}")(path, index=False)
    frame = gc.read_table(path, text="id", numbers="amount", dates="start")
    for column in policies:
        np.testing.assert_array_equal(frame[column].to_numpy(), policies[column].to_numpy())


def test_a_fault_that_repeats_is_named_once_and_a_total_is_left_out(tmp_path, policies):
    written = policies.astype(str)
    written.loc[[7, 90_000], "start"] = "soon"
    written.loc[ROWS] = ["Total", str(policies["amount"].sum()), ""]
    written.to_csv(tmp_path / "policies.csv", index=False)
    scan = scan_table(tmp_path / "policies.csv", text="id", numbers="amount", dates="start")
    assert [(fault.values, fault.lines.tolist()) for fault in scan.faults] == [(("soon",), [9, 90_002])]
    assert len(scan.frame) == ROWS
    assert "as totals: line 120002" in str(scan.notes[0])


@pytest.mark.slow
@pytest.mark.parametrize("version", [114, 118])
def test_a_stata_file_in_pieces_keeps_its_labels_long_texts_and_late_gaps(tmp_path, policies, version):
    area, age = pd.Categorical.from_codes(np.arange(ROWS) % 2, ["North", "South"]), pd.array([30] * ROWS, "Int16")
    age[-1] = None
    long_texts = {"convert_strl": ["id"]} if version > 114 else {}
    saved = policies.assign(area=area, age=age)
    saved.to_stata(tmp_path / "policies.dta", write_index=False, version=version, **long_texts)
    frame = gc.read_table(tmp_path / "policies.dta", text=["id", "area"], numbers="age", dates="start")
    for column in ("id", "area", "start"):
        np.testing.assert_array_equal(frame[column].to_numpy(), saved[column].to_numpy())
    np.testing.assert_array_equal(frame["age"].to_numpy(float), [30] * (ROWS - 1) + [np.nan])


def test_a_stata_file_without_rows_has_its_columns(tmp_path, policies):
    policies[:0][["amount"]].to_stata(tmp_path / "policies.dta", write_index=False)
    assert gc.read_table(tmp_path / "policies.dta").to_dict("list") == {"amount": []}
