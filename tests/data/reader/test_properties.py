import contextlib
import gzip
from datetime import date

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import glmcred as gc
from glmcred.data.reader import scan_table
from glmcred.data.reader.grid import SPACES
from glmcred.data.writing import TABLE_SUFFIXES, guard_text, unguard_text, write_table
from tests.data.saving import cells, csv_text, saved

PIECES = [*',,,;;\t|""\n\n\n\r .-()\'=#%€éab0159', "Total", "sep=", "1,234", "1e308", "01/02/2024", "E+18", "TRUE"]
TABLE_LIKE = st.lists(st.sampled_from(PIECES), max_size=40).map("".join)
CELL = st.lists(st.sampled_from(PIECES[8:]), max_size=2).map("".join)
GRID = st.lists(st.lists(CELL, min_size=2, max_size=3), max_size=6).map(lambda rows: csv_text([["a", "b"], *rows]))
ENCODING = st.sampled_from(["utf-8", "utf-16", "cp1252"])
CONTENT = st.binary() | st.builds(str.encode, TABLE_LIKE | TABLE_LIKE.map("a,b\n{}".format) | GRID, ENCODING)
NAMED = st.dictionaries(st.sampled_from(["text", "levels", "numbers", "dates"]), st.sampled_from("ab"), max_size=2)
TEXT = (st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=8) | TABLE_LIKE).map(
    lambda text: text.strip(SPACES) or None
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def assert_frame_or_error(path, **options):
    with contextlib.suppress(gc.DataError):
        scan = scan_table(path, **options)
        assert scan.frame.index.is_unique
        assert scan.written.index.equals(scan.frame.index)
        assert all(set(fault.lines) <= set(scan.frame.index) and str(fault) for fault in scan.faults)


@settings(max_examples=80)
@given(CONTENT, NAMED)
def test_any_bytes_give_a_frame_or_an_error(folder, content, named):
    assert_frame_or_error(saved(folder, content), **named)


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet", ".csv"])
def test_any_damage_to_a_file_gives_a_frame_or_an_error(folder, suffix):
    path = folder / f"whole{suffix}"
    write_table(pd.DataFrame({"a": ["x", "y"], "b": [1.5, None], "c": date(2024, 1, 2)}), path)
    whole = gzip.compress(path.read_bytes(), mtime=0) if suffix == ".csv" else path.read_bytes()

    @settings(max_examples=60)
    @given(st.floats(0, 1), st.binary(min_size=1, max_size=3), st.booleans())
    def check(share, damage, cut):
        place = int(share * len(whole))
        rest = b"" if cut else whole[place + len(damage) :]
        assert_frame_or_error(saved(folder, whole[:place] + damage + rest), numbers="b")

    check()


@given(st.text() | TABLE_LIKE)
def test_the_guard_is_reversible(text):
    assert unguard_text(guard_text(text)) == text
    assert not guard_text(text).lstrip().startswith(("=", "@"))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
@settings(max_examples=25)
@given(st.lists(st.tuples(TEXT, st.none() | st.floats(allow_nan=False, allow_infinity=False), st.dates()), max_size=5))
def test_write_then_read_changes_nothing(folder, suffix, rows):
    frame = pd.DataFrame(rows, columns=["level", "number", "day"], dtype=object).astype({"number": float})
    frame.insert(0, "id", [f"P{row}" for row in range(len(frame))])
    write_table(frame, folder / f"table{suffix}")
    scan = scan_table(folder / f"table{suffix}", numbers="number", dates="day", text="id")
    assert scan.faults == ()
    assert [level.strip(SPACES) or None for level in scan.written["level"].fillna("")] == [row[0] for row in rows]
    assert cells(scan.frame)["number"] == [row[1] for row in rows]
    assert [day.date() for day in scan.frame["day"]] == [row[2] for row in rows]
