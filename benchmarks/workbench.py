"""How soon the workbench answers a change on freMTPL2, against `glmcred fit` on the same spec.

python -m benchmarks.workbench [ROUNDS]

Needs freMTPL2 in the folder that GLMCRED_DATA names. An answer runs from the request for the change until the factor's
page has arrived, with the new table, the change in premium, and who pays more. The held-out deviance follows it.
"""

import http.client
import json
import os
import shutil
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

from benchmarks.commands import ROOT, measure
from glmcred.data.reader import scan
from glmcred.pricing.editing import memory
from glmcred.workbench.server import Server, opened

CHANGES: dict[str, Callable[[int], dict[str, Any]]] = {
    "An override": lambda turn: {
        "action": "override",
        "subject": "DrivAge",
        "rows": [0],
        "typed": {"relativity": f"{1.5 + turn / 100}"},
    },
    "Other edges for a term": lambda turn: {
        "action": "term",
        "subject": "BonusMalus",
        "typed": {"edges": f"51, 60, 70, 80, 90, 100, {101 + turn}"},
    },
    "A term on a new column": lambda turn: {
        "action": "add",
        "typed": {"column": "Area", "type": "factor", "frequency": "true"},
    },
}


def ask(server: Server, path: str, **body: Any) -> dict[str, Any]:
    address = urlsplit(server.address)
    with closing(http.client.HTTPConnection("127.0.0.1", address.port)) as connection:
        connection.request("POST", f"/{path}?{address.query}", json.dumps(body))
        answer: dict[str, Any] = json.load(connection.getresponse())
    if "error" in answer:
        sys.exit(answer["error"])
    return answer


def wait_for_held_out(server: Server) -> None:
    while server.session.follow_up:
        time.sleep(0.02)


def timed(server: Server, page: str, change: dict[str, Any]) -> list[float]:
    """Seconds and processor seconds to the answer, its readings and fits, and seconds to the held-out deviance."""
    with (
        mock.patch.object(scan, "read_bytes", wraps=scan.read_bytes) as readings,
        mock.patch.object(memory, "fit_model", wraps=memory.fit_model) as fits,
    ):
        start, processor = time.perf_counter(), time.process_time()
        ask(server, "act", revision=server.session.view.revision, **change)
        assert "Pay more" in ask(server, "look", page=page)["html"]["effect"]
        answer = [time.perf_counter() - start, time.process_time() - processor, readings.call_count, fits.call_count]
    wait_for_held_out(server)
    return [*answer, time.perf_counter() - start]


def race(server: Server, fit: Callable[[], Any], rounds: int) -> None:
    contents = ask(server, "look")["html"]["contents"]
    page = contents.partition('">DrivAge<')[0].rpartition("#")[2]
    wait_for_held_out(server)
    fit()
    fits = []
    runs: dict[str, list[list[float]]] = {name: [] for name in CHANGES}
    for turn in range(rounds):
        fits.append(fit()[:2])
        # A column is new only once.
        for name in list(CHANGES)[: 3 if turn == rounds - 1 else 2]:
            runs[name].append(timed(server, page, CHANGES[name](turn)))
    whole, processor = map(statistics.median, zip(*fits, strict=True))
    print(f"glmcred fit: {whole:.2f} s, and {processor:.2f} s of the processor.")
    for name, own in runs.items():
        seconds, used, readings, refits, held_out = map(statistics.median, zip(*own, strict=True))
        print(
            f"{name}: {seconds:.2f} s, {seconds / whole:.3f} of that; of the processor {used:.2f} s, "
            f"{used / processor:.3f} of that. Files read {readings:.0f}, fits {refits:.0f}. "
            f"The held-out deviance after {held_out:.1f} s."
        )


def main(rounds: int, folder: Path) -> None:
    spec = Path(shutil.copy(ROOT / "datasets" / "freMTPL2.toml", folder))
    for name in ("freq", "sev"):
        shutil.copy(Path(os.environ["GLMCRED_DATA"]) / f"freMTPL2{name}.parquet", folder)
    with opened(spec) as server:
        thread = threading.Thread(target=server.answer_until_stopped)
        thread.start()
        try:
            race(server, partial(measure, ["-m", "glmcred", "fit", spec, "--out", folder / "out"]), rounds)
        finally:
            server.should_exit = True
            thread.join()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if sys.argv[1:] else 3, Path(scratch))
