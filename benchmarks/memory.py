"""Peak memory of a fit beyond its input, each in a process of its own. Linux only.

python -m benchmarks.memory [glm | crossed | growth | slopes]
"""

import ctypes
import multiprocessing
import re
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import glmcred as gc
from benchmarks.glm import fit_glmcred, fit_glum
from benchmarks.portfolios import many_factors, with_effects


def measured(run: Callable[[], Any]) -> tuple[float, float]:
    """Seconds, and the peak of resident memory above its level before, in GB."""
    # Or the fit could reuse, unseen, what making the data has freed.
    ctypes.CDLL("libc.so.6").malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5", encoding="ascii")
    before, start = resident("VmRSS"), time.perf_counter()
    run()
    return time.perf_counter() - start, resident("VmHWM") - before


def resident(field: str) -> float:
    status = Path("/proc/self/status").read_text(encoding="ascii")
    return int(re.findall(rf"{field}:\s+(\d+) kB", status)[0]) * 1024 / 1e9


def glm(library: str, factors: int) -> tuple[float, float]:
    fit = fit_glmcred if library == "glmcred" else fit_glum
    fit(*many_factors(20_000, factors))
    frame, columns = many_factors(10_000_000, factors)
    return measured(lambda: fit(frame, columns))


def hglm(rows: int, levels: dict[str, int]) -> tuple[float, float]:
    frame, terms, effects = with_effects(rows, levels)
    model = gc.GLM("poisson", response="claims", exposure="years", terms=[*terms, *effects])
    return measured(lambda: model.fit(frame))


def with_slopes(levels: int) -> tuple[float, float]:
    random = np.random.default_rng(0)
    fleet, year = np.indices((levels, 6)).reshape(2, -1)
    lines = random.normal(0, [0.4, 0.1], (levels, 2))[fleet]
    frame = pd.DataFrame(
        {"fleet": fleet, "year": year, "claims": random.poisson(np.exp(lines[:, 0] + lines[:, 1] * year))}
    )
    model = gc.GLM.from_formula("claims ~ year + (1 + year | fleet)", "poisson")
    model.fit(frame.head(6_000))
    return measured(lambda: model.fit(frame))


def apart(function: Callable[..., tuple[float, float]], *arguments: Any) -> tuple[float, float]:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def against_glum() -> None:
    for factors in (9, 25):
        (_, ours), (_, theirs) = (apart(glm, library, factors) for library in ("glmcred", "glum"))
        print(f"10 million rows, {factors} factors: glmcred {ours:.2f} GB, glum {theirs:.2f} GB, {ours / theirs:.2f}")


def crossed() -> None:
    print(f"20,000 by 5,000 levels: {apart(hglm, 1_000_000, {'fleet': 20_000, 'postcode': 5_000})[1]:.2f} GB")


def growth() -> None:
    runs = [[apart(hglm, 5 * size, {"policy": size}) for size in (100_000, 1_000_000)] for _ in range(5)]
    for measure, unit in enumerate(("s", "GB")):
        tenth, whole = (statistics.median(run[size][measure] for run in runs) for size in (0, 1))
        print(f"1 million policies: {whole:.3g} {unit}, a tenth of them {tenth:.3g} {unit}, ratio {whole / tenth:.1f}")


def slopes() -> None:
    runs = [[apart(with_slopes, levels) for levels in (10_000, 100_000)] for _ in range(3)]
    for measure, unit in enumerate(("s", "GB")):
        tenth, whole = (statistics.median(run[size][measure] for run in runs) for size in (0, 1))
        print(f"100,000 slopes: {whole:.3g} {unit}, a tenth of them {tenth:.3g} {unit}, ratio {whole / tenth:.1f}")


if __name__ == "__main__":
    parts = {"glm": against_glum, "crossed": crossed, "growth": growth, "slopes": slopes}
    for name in sys.argv[1:] or parts:
        parts[name]()
