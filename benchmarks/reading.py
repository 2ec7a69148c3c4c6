"""Reading and writing files: against pandas, and at ten times the rows. Linux only.

python -m benchmarks.reading [french | dates | growth]
"""

import gzip
import statistics
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import glmcred as gc
from benchmarks.memory import apart, measured
from benchmarks.timing import race, report
from glmcred.data.writing import write_table
from tests.support import portfolio

ROUNDS = 5
DATE_FORMS = ("%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%f", "%d/%m/%Y %H:%M:%S", "%d%b%Y:%H:%M:%S")
SAVERS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    "plain.csv": lambda frame, path: frame.to_csv(path, index=False),
    "continental.csv": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
    "line_breaks.csv": lambda frame, path: frame.assign(remark="two\nlines").to_csv(path, index=False),
    "packed.csv.gz": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv(index=False).encode(), 1)),
    "table.parquet": pd.DataFrame.to_parquet,
    "stata.dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "workbook.xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="xlsxwriter"),
}


def policies(rows: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "policy": [f"P{number}" for number in range(rows)],
            "area": random.choice(["North", "South", "East", "West"], rows),
            "age": random.integers(18, 90, rows),
            "years": random.integers(1, 101, rows) / 100,
            "amount": random.gamma(2, 500, rows).round(2),
            "start": pd.Timestamp("2015-01-01") + pd.to_timedelta(random.integers(0, 3 * 10**8, rows), "s"),
        }
    )


def read_policies(path: Path) -> pd.DataFrame:
    return gc.read_table(path, text=["policy", "area"], numbers=["age", "years", "amount"], dates="start")


def french(folder: Path) -> None:
    path = folder / "policies.csv"
    portfolio("freMTPL2freq.parquet").to_csv(path, index=False)
    seconds, frames = race({"glmcred": lambda: gc.read_table(path), "pandas": lambda: pd.read_csv(path)}, 5)
    np.testing.assert_allclose(frames["glmcred"]["Exposure"], frames["pandas"]["Exposure"], rtol=1e-12)
    report("Reading freMTPL2 from CSV", seconds)
    frame = frames["pandas"]
    writers = {"glmcred": lambda: write_table(frame, path), "pandas": lambda: frame.to_csv(path, index=False)}
    report("Writing it", race(writers, ROUNDS)[0])


def dates(folder: Path) -> None:
    """pandas is told the form, and glmcred finds it."""
    frame, path = policies(500_000)[["age", "start"]], folder / "dates.csv"
    for form in DATE_FORMS:
        frame.to_csv(path, index=False, date_format=form)
        readers = {
            "glmcred": partial(gc.read_table, path, dates="start"),
            "pandas": partial(pd.read_csv, path, parse_dates=["start"], date_format=form),
        }
        seconds, frames = race(readers, ROUNDS)
        assert (frames["glmcred"]["start"].to_numpy() == frames["pandas"]["start"].to_numpy()).all()
        report(f"500,000 dates as {form}", seconds)


def reading(path: Path, small: Path) -> tuple[float, float]:
    read_policies(small)
    return measured(lambda: read_policies(path))


def writing(path: Path, rows: int) -> tuple[float, float]:
    frame = policies(rows)
    write_table(frame[:100], path)
    return measured(lambda: write_table(frame, path))


def growth(folder: Path) -> None:
    for name, save in SAVERS.items():
        rows = 20_000 if name.endswith("xlsx") else 200_000
        small, *paths = (folder / f"{size}_{name}" for size in ("small", "tenth", "whole"))
        for size, path in zip((100, rows, 10 * rows), (small, *paths), strict=True):
            save(policies(size), path)
        compare(f"Reading {name}", rows, [partial(apart, reading, path, small) for path in paths])
    for suffix, rows in {"csv": 200_000, "parquet": 200_000, "xlsx": 10_000}.items():
        path = folder / f"written.{suffix}"
        compare(f"Writing {suffix}", rows, [partial(apart, writing, path, size) for size in (rows, 10 * rows)])


def compare(work: str, rows: int, sizes: list[Callable[[], tuple[float, float]]]) -> None:
    runs = [[measure() for measure in sizes] for _ in range(ROUNDS)]
    figures = []
    for measure, unit in enumerate(("s", "GB")):
        tenth, whole = (statistics.median(run[size][measure] for run in runs) for size in (0, 1))
        figures.append(f"{whole:.3g} {unit}, {whole / tenth:.1f} times that of a tenth")
    print(f"{work}, {10 * rows:,} rows: {'; '.join(figures)}", flush=True)


if __name__ == "__main__":
    parts = {"french": french, "dates": dates, "growth": growth}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
