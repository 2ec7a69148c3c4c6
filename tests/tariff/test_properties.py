"""Save then load changes nothing, and any file gives a tariff or one of the package's errors."""

import io
import json
import warnings
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import glmcred as gc
from glmcred.data.axes import Groups, Intervals, Levels
from glmcred.data.levels import level_key
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.tables import CredibilityTable, GridTable, InterpolatedTable, LinearTable
from tests.tariff.examples import AWKWARD_LEVELS, motor

WORDS = ["Relativity", "Status", "base", "no limit", "Any group not listed", "Tables", "kind", "version", "\r\n", "\t"]
PRINTABLE = st.characters(exclude_categories=["Cc", "Cs", "Cn"])
TEXT = (
    st.sampled_from([*AWKWARD_LEVELS, *WORDS]) | st.text(PRINTABLE, max_size=4) | st.text("'=-\"; ,\n\r01.", max_size=4)
)
NAME, KEY = TEXT.filter(bool), TEXT.map(level_key)
POSITIVE, NUMBER = st.floats(1e-30, 1e30), st.floats(-1e30, 1e30).map(lambda x: float(f"{x:.12g}") + 0.0)
LEVELS = st.builds(Levels, NAME, st.lists(KEY, min_size=1, max_size=4, unique=True).map(tuple))
BANDS = st.builds(Intervals, NAME, st.sets(NUMBER, max_size=3).map(sorted).map(tuple), st.booleans())


@st.composite
def tables(draw):
    def relativities(rows):
        return np.array(draw(st.lists(POSITIVE, min_size=rows, max_size=rows)), dtype=float)

    kind = draw(st.integers(0, 4))
    if kind == 4:
        points = tuple(sorted(draw(st.sets(NUMBER, min_size=2, max_size=4))))
        return InterpolatedTable(draw(NAME), points, relativities(len(points)), draw(st.integers(0, len(points) - 1)))
    if kind == 0:
        return LinearTable(draw(NAME), draw(st.booleans()), draw(st.floats(-1, 1)), draw(st.floats(1e-9, 1e9)))
    if kind == 1:
        columns = tuple(draw(st.lists(NAME, min_size=1, max_size=3, unique=True)))
        keys = tuple(draw(st.lists(st.tuples(*[KEY] * len(columns)), max_size=4, unique=True)))
        return CredibilityTable(Groups(columns, keys, draw(st.booleans())), relativities(len(keys)), draw(POSITIVE))
    axes = tuple(draw(st.lists(LEVELS | BANDS, min_size=1, max_size=3, unique_by=lambda axis: axis.column)))
    base = tuple(draw(st.integers(0, axis.size - 1)) for axis in axes)
    return GridTable(axes, relativities(int(np.prod([axis.size for axis in axes]))), base)


LOADINGS = st.lists(st.tuples(NAME, POSITIVE), max_size=2).map(tuple)
COVERS = st.builds(Cover, POSITIVE, st.lists(tables(), max_size=3).map(tuple), LOADINGS, NAME)
TARIFFS = st.lists(COVERS, min_size=1, max_size=2, unique_by=lambda cover: cover.name).map(tuple).map(gc.Tariff)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def contents(tariff):
    def fields(table):
        return {
            name: value.tolist() if isinstance(value, np.ndarray) else value
            for name, value in vars(table).items()
            if name != "parts"
        }

    return [(cover.name, cover.base_rate, cover.loadings, list(map(fields, cover.tables))) for cover in tariff._covers]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [("t.json", {}), ("t.csv", {}), ("t.csv", {"decimal": ",", "separate_tables": True}), ("t.xlsx", {})],
)
@settings(max_examples=30)
@given(tariff=TARIFFS)
def test_save_then_load_changes_nothing(folder, name, options, tariff):
    tariff.save(folder / name, **options)
    assert contents(gc.load_tariff(folder / name)) == contents(tariff)


def loads_or_is_refused(path, content):
    """Whatever loads is a whole tariff: it can be saved and loaded again."""
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gc.GlmcredWarning)
        try:
            tariff = gc.load_tariff(path)
        except gc.DataError as error:
            assert path.name in str(error)
            return
    tariff.save(path.with_name("again.json"))
    assert contents(gc.load_tariff(path.with_name("again.json"))) == contents(tariff)


@cache
def saved(folder: Path, suffix):
    motor().save(folder / f"motor{suffix}")
    return (folder / f"motor{suffix}").read_bytes()


def spliced(data, content):
    start = data.draw(st.integers(0, len(content)))
    insert = data.draw(st.binary(max_size=3) | st.sampled_from([b'"', b",", b"\n", b"-", b"9", b"e999", b"[", b"\0"]))
    return content[:start] + insert + content[start + data.draw(st.sampled_from([0, 1, 2, 30, 10**6])) :]


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xlsx"])
@settings(max_examples=40)
@given(data=st.data())
def test_damaged_bytes(folder, suffix, data):
    loads_or_is_refused(folder / f"damaged{suffix}", spliced(data, saved(folder, suffix)))


SCALARS = st.none() | st.booleans() | st.integers(-3, 10**30) | st.floats() | TEXT


@settings(max_examples=80)
@given(data=st.data())
def test_any_value_anywhere_in_json(folder, data):
    def places(node):
        for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
            yield node, key
            yield from places(node[key])

    record = json.loads(saved(folder, ".json"))
    node, key = data.draw(st.sampled_from(list(places(record))))
    node[key] = data.draw(SCALARS | st.lists(SCALARS, max_size=3) | st.dictionaries(TEXT, SCALARS, max_size=1))
    loads_or_is_refused(folder / "changed.json", json.dumps(record).encode())


@settings(max_examples=80)
@given(data=st.data())
def test_any_value_anywhere_in_a_csv_without_checks(folder, data):
    rows = [line.split(",")[:-1] for line in saved(folder, ".csv").decode().splitlines()]
    values = st.sampled_from(sorted({cell for row in rows for cell in row} | {"file", "bands x factor", "(missing)"}))
    for _ in range(data.draw(st.integers(1, 3))):
        data.draw(st.sampled_from(rows))[data.draw(st.integers(0, len(rows[0]) - 1))] = data.draw(values | TEXT)
    loads_or_is_refused(folder / "changed.csv", "\n".join(map(",".join, rows)).encode())


@pytest.mark.slow
@settings(max_examples=20)
@given(data=st.data())
def test_any_value_anywhere_in_a_workbook(folder, data):
    book, content = openpyxl.load_workbook(io.BytesIO(saved(folder, ".xlsx"))), io.BytesIO()
    sheet = book[data.draw(st.sampled_from(["Summary", "area", "age", "value", "model", "Record"]))]
    for _ in range(data.draw(st.integers(1, 3))):
        cell = sheet.cell(data.draw(st.sampled_from([1, 3, 4, 5, 6, 7, 8])), data.draw(st.integers(1, 4)))
        cell.value = data.draw(st.none() | st.booleans() | NUMBER | st.dates() | st.times() | TEXT)
    book.save(content)
    loads_or_is_refused(folder / "changed.xlsx", content.getvalue())


@settings(max_examples=30)
@given(data=st.data())
def test_a_damaged_part_of_a_workbook(folder, data):
    content = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(saved(folder, ".xlsx"))) as original, zipfile.ZipFile(content, "w") as copy:
        damaged = data.draw(st.sampled_from(original.namelist()))
        for name in original.namelist():
            copy.writestr(name, spliced(data, original.read(name)) if name == damaged else original.read(name))
    loads_or_is_refused(folder / "changed.xlsx", content.getvalue())
