"""One value gets one rate, whatever type stores it and whichever system rates it."""

import datetime
import uuid
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pyarrow import parquet

import glmcred as gc
from tests.cli.running import succeed
from tests.engines.engines import outcome
from tests.tariff import systems
from tests.tariff.examples import bands, experience, tariff_of

NAN, PARIS = float("nan"), "Europe/Paris"
DAYS = ["2021-03-04", "2021-07-01", ""]
MIDNIGHTS = [datetime.datetime(2021, 3, 4), datetime.datetime(2021, 7, 1), None]
IDS = [str(uuid.UUID(int=number)) for number in (10, 11)]


class Stored(NamedTuple):
    """Three values, the keys that the tariff knows them by, and the edge between the first two if they are numbers."""

    values: pa.Array
    keys: list[str]
    sql: str
    edge: float | None = None
    only: tuple[str, ...] = ("duckdb", "postgres", "sqlite", "spark")
    """The databases that have the type."""


def decimals(kind, *texts):
    return pa.array([text and Decimal(text) for text in texts], kind)


def zoned(moments):
    return pa.array(pd.DatetimeIndex(moments).tz_localize(PARIS).as_unit("us"))


SERVERS = ("duckdb", "postgres", "spark")
TYPES = {
    "small integer": Stored(pa.array([-1, 7, None], pa.int8()), ["-1", "7", ""], "SMALLINT", 7),
    "long integer": Stored(pa.array([2**62 + 1, 2**62 + 2, None]), [str(2**62 + 1), str(2**62 + 2), ""], "BIGINT"),
    "double": Stored(pa.array([-0.0, 1e7, NAN]), ["0", "10000000", ""], "DOUBLE PRECISION", 1e7),
    "single": Stored(pa.array([1e-5, 0.7, None], pa.float32()), ["1e-05", "0.7", ""], "REAL", 0.7),
    "long single": Stored(pa.array([99999.96, 1e5, NAN], pa.float32()), ["99999.96", "100000", ""], "REAL", 1e5),
    "decimal": Stored(decimals(pa.decimal128(38, 10), "0", "0.7", None), ["0", "0.7", ""], "DECIMAL(38, 10)", 0.7),
    "short decimal": Stored(decimals(pa.decimal64(9, 2), "2.5", "250", None), ["2.5", "250", ""], "DECIMAL(9, 2)", 250),
    "long decimal": Stored(
        decimals(pa.decimal128(30, 2), str(10**20 + 1), str(10**20 + 2), None),
        [str(10**20 + 1), str(10**20 + 2), ""],
        "DECIMAL(30, 2)",
        only=SERVERS,
    ),
    "money": Stored(
        decimals(pa.decimal128(9, 2), "0.7", "1500", None), ["0.7", "1500", ""], "MONEY", 1500, ("postgres",)
    ),
    "truth": Stored(pa.array([False, True, None]), ["FALSE", "TRUE", ""], "BOOLEAN", 1),
    "numbers as text": Stored(pa.array(["01", " 2.0 ", ""]), ["01", "2", ""], "TEXT", 2),
    "padded values": Stored(pa.array(["VW  ", "true ", "    "]), ["VW", "TRUE", ""], "CHAR(5)"),
    "padded keys": Stored(pa.array(["VW", " Kia ", None]), ["VW  ", "Kia ", ""], "TEXT"),
    "keys that padding parts": Stored(pa.array(["a ", "a  ", " a"]), ["a ", "a", " a"], "TEXT"),
    "view": Stored(pa.array(["Zürich", "zürich", None], pa.string_view()), ["Zürich", "zürich", ""], "TEXT"),
    "enum": Stored(
        pa.array(["1.0", "b", None]).dictionary_encode(), ["1", "b", ""], "ENUM('b', '1.0')", only=("duckdb",)
    ),
    "uuid": Stored(pa.array([*map(uuid.UUID, IDS), None], pa.uuid()), [*IDS, ""], "UUID", only=SERVERS[:2]),
    "date": Stored(pa.array([each and each.date() for each in MIDNIGHTS]), DAYS, "DATE"),
    "midnight": Stored(pa.array(MIDNIGHTS), DAYS, "TIMESTAMP"),
    "zoned midnight": Stored(zoned(MIDNIGHTS), DAYS, "TIMESTAMPTZ", only=SERVERS),
    "time of day": Stored(
        pa.array([datetime.datetime(2021, 3, 4, 10), *MIDNIGHTS[1:]]), ["2021-03-04 10:00:00", *DAYS[1:]], "TIMESTAMP"
    ),
}


def tariff_for(column, stored):
    """A level that is missed gets the collective's 1, and a wrong band another prime."""
    levels = experience([column], dict(zip(stored.keys, [2.0, 3.0, 5.0], strict=True)), missing=True)
    numbers = [] if stored.edge is None else [bands(column, [stored.edge], [7, 11, 13], missing=True)]
    return tariff_of(1.0, levels, *numbers), np.array([2, 3, 5]) * ([7, 11, 13] if numbers else 1)


NULLABLE = {
    pa.int8(): pd.Int8Dtype(),
    pa.int64(): pd.Int64Dtype(),
    pa.float32(): pd.Float32Dtype(),
    pa.float64(): pd.Float64Dtype(),
    pa.bool_(): pd.BooleanDtype(),
    pa.string(): pd.StringDtype("python"),
}
HOLDERS = {
    "arrow": lambda table: table,
    "polars": lambda table: pytest.importorskip("polars").from_arrow(table),
    "pandas": lambda table: table.to_pandas(integer_object_nulls=True),
    "pandas on arrow": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "nullable pandas": lambda table: table.to_pandas(types_mapper=NULLABLE.get),
    "categorical": lambda table: table.to_pandas(integer_object_nulls=True).astype("category"),
}


@pytest.mark.parametrize("name", TYPES)
def test_in_memory(name):
    tariff, expected = tariff_for("x", TYPES[name])
    # Polars has no type for a UUID, and keeps its bytes.
    for holder in set(HOLDERS) - ({"polars"} if name == "uuid" else set()):
        rated = tariff.predict(HOLDERS[holder](pa.table({"x": TYPES[name].values})))
        assert_allclose(rated if isinstance(rated, pd.Series) else rated["rate"].to_numpy(), expected, err_msg=holder)


@pytest.mark.parametrize("as_numbers", [False, True])
def test_in_a_parquet_file_that_the_command_line_rates(as_numbers, tmp_path):
    """The reader takes the padding from every key, so it cannot part those that differ only in that."""
    types = {name: x for name, x in TYPES.items() if (x.edge if as_numbers else name != "keys that padding parts")}
    covers = {
        name: tariff_of(1.0, bands(name, [x.edge], [2, 3, 5], missing=True))
        if as_numbers
        else tariff_for(name, x._replace(edge=None))[0]
        for name, x in types.items()
    }
    gc.Tariff.from_covers(covers).save(tmp_path / "tariff.json")
    cars = pa.table({"id": range(3), **{name: stored.values for name, stored in types.items()}})
    parquet.write_table(cars, tmp_path / "cars.parquet")
    succeed("rate", tmp_path / "tariff.json", tmp_path / "cars.parquet", "--out", tmp_path / "rated.csv")
    rated = pd.read_csv(tmp_path / "rated.csv")
    assert {name: rated[f"rate_{name}"].tolist() for name in types} == {name: [2, 3, 5] for name in types}


@pytest.fixture
def duck_in_paris(duck):
    duck.connection.execute(f"SET TimeZone = '{PARIS}'")
    yield duck
    duck.connection.execute("RESET TimeZone")


@pytest.mark.slow
@pytest.mark.parametrize("name", TYPES)
def test_on_duckdb(name, duck_in_paris):
    stored = TYPES[name]
    tariff, expected = tariff_for("x", stored)
    frame = duck_in_paris(pa.table({"x": stored.values, "claims": [2, 3, 5]}))
    frame = frame.project(f"CAST(x AS {stored.sql}) AS x, claims") if name == "enum" else frame
    assert_allclose(tariff.predict(frame).project("rate").df()["rate"], expected)
    if name != "keys that padding parts":
        fit = gc.GLM("poisson", response="claims", terms=[gc.Factor("x", missing=True)]).fit(frame)
        assert_allclose(fit.predict(pd.DataFrame({"x": stored.keys})), [2, 3, 5], rtol=1e-7)


def all_at_once(database):
    """A cover for each type, so that one query shows every type's rates."""
    types = {name: stored for name, stored in TYPES.items() if database in stored.only}
    covers = {name: tariff_for(name, stored) for name, stored in types.items()}
    expected = pd.DataFrame({f"rate_{name}": rates for name, (_, rates) in covers.items()}, dtype=float)
    return types, gc.Tariff.from_covers({name: tariff for name, (tariff, _) in covers.items()}), expected


@pytest.mark.parametrize(
    ("database", "settings"),
    [
        ("sqlite", ""),
        ("duckdb", f"SET TimeZone = '{PARIS}'"),
        ("postgres", f"SET TimeZone = '{PARIS}'"),
        ("postgres", f"SET TimeZone = '{PARIS}'; SET DateStyle = 'German'"),
    ],
)
def test_in_the_exported_sql(database, settings, tmp_path):
    types, tariff, expected = all_at_once(database)
    tariff.save(tmp_path / "rates.sql", dialect=database)

    def given(values):
        # As its decimal form, since SQLite has neither single precision nor dates.
        texts = values.cast(pa.string()).to_pylist() if values.type == pa.float32() else values.to_pylist()
        return pd.Series([x if x is None or isinstance(x, int | float) else str(x) for x in texts], dtype=object)

    policies = pd.DataFrame({"id": range(3), **{name: given(stored.values) for name, stored in types.items()}})
    declared = {name: stored.sql for name, stored in types.items()}
    if database == "sqlite":
        policies["long single"] = policies["long single"].replace("nan", None)
    rated = systems.DATABASES[database](tmp_path / "rates.sql", policies, declared, settings=settings)
    pd.testing.assert_frame_equal(rated[expected.columns], expected)


@pytest.fixture
def spark_3_in_paris(spark):
    """Without ANSI mode, as in Spark 3, a decimal zero is cast to the text 0E-10."""
    settings = {"spark.sql.session.timeZone": PARIS, "spark.sql.ansi.enabled": "false"}
    before = {name: spark.session.conf.get(name) for name in settings}
    for name, value in settings.items():
        spark.session.conf.set(name, value)
    yield spark
    for name, value in before.items():
        spark.session.conf.set(name, value)


def test_on_spark_and_in_its_sql(spark_3_in_paris, tmp_path):
    types, tariff, expected = all_at_once("spark")
    frame = spark_3_in_paris(pa.table({"id": range(3), **{name: stored.values for name, stored in types.items()}}))
    tariff.save(tmp_path / "rates.sql", dialect="spark")
    pd.testing.assert_frame_equal(systems.in_spark(tmp_path / "rates.sql", frame)[expected.columns], expected)
    assert_allclose([rate for (rate,) in tariff.predict(frame).select("rate").collect()], expected.sum(axis=1))


def test_midnight_in_another_zone_is_no_new_group(duck, tmp_path):
    tariff, _ = tariff_for("x", TYPES["zoned midnight"])
    in_utc = pa.table({"id": [0], "x": zoned(MIDNIGHTS[:1]).cast(pa.timestamp("us", "UTC"))})
    duck.connection.execute("SET TimeZone = 'UTC'")
    assert "time zone" in outcome(lambda: tariff.predict(duck(in_utc)))[0]
    tariff.save(tmp_path / "rates.sql")
    rated = systems.in_duckdb(
        tmp_path / "rates.sql", in_utc.to_pandas(), {"x": "TIMESTAMPTZ"}, settings="SET TimeZone = 'UTC'"
    )
    assert rated["rate"].isna().all()
