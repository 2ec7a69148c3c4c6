"""Timing contenders in turns, so that a busy moment on the machine hits all of them."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any


def race(contenders: Mapping[str, Callable[[], Any]], rounds: int) -> tuple[dict[str, float], dict[str, Any]]:
    """Each contender's median time in seconds, and its last result."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    results = {}
    for _ in range(rounds):
        for name, run in contenders.items():
            start = time.perf_counter()
            results[name] = run()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times) for name, times in seconds.items()}, results


def report(work: str, seconds: Mapping[str, float], agreement: str = "") -> float:
    """Print the two times and their ratio, and return it."""
    (first, ours), (second, theirs) = seconds.items()
    print(f"{work}: {first} {ours:.3g} s, {second} {theirs:.3g} s, ratio {theirs / ours:.2f}. {agreement}", flush=True)
    return theirs / ours
