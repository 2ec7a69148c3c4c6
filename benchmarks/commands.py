"""The commands from file to file: against an earlier commit, against a copy by DuckDB, and at ten times the rows.

python -m benchmarks.commands COMMIT [ROUNDS]

Needs git, and freMTPL2 in the folder that GLMCRED_DATA names. Each command runs in a process of its own.
"""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
# In a process of its own too, since a child's peak memory starts at its parent's.
WRITE_FILES = """
import os, sys, pandas as pd
policies, claims = (pd.read_parquet(f"{os.environ['GLMCRED_DATA']}/freMTPL2{n}.parquet") for n in ("freq", "sev"))
third = policies.iloc[::3]
for name, frame in (("policies", policies), ("claims", claims)):
    frame.to_csv(f"{sys.argv[1]}/{name}.csv", index=False)
    part = frame[frame["IDpol"].isin(third["IDpol"])]
    for copies in (1, 10):
        copied = pd.concat(part.assign(IDpol=part["IDpol"].astype(int) + copy * 10**7) for copy in range(copies))
        copied.to_csv(f"{sys.argv[1]}/{name}-{copies}.csv", index=False)
"""
RUN_FROM = "import sys; sys.path.insert(0, sys.argv.pop(1)); from glmcred.cli import main; sys.exit(main())"
COPY = "import sys, duckdb; duckdb.read_csv(sys.argv[1]).write_csv(sys.argv[2])"

Command = Sequence[str | Path]


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    megabytes: float


def measure(command: Command) -> Cost:
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *command], stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        if status:
            output.seek(0)
            sys.exit(output.read().decode(errors="replace"))
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def compare(work: str, commands: Mapping[str, Command], rounds: int, warm_ups: int = 1) -> None:
    """Medians of runs in turns, after those that compile the modules, and the second's cost over the first's."""
    runs = [[measure(command) for command in commands.values()] for _ in range(warm_ups + rounds)][warm_ups:]
    first, second = (Cost(*map(statistics.median, zip(*own, strict=True))) for own in zip(*runs, strict=True))
    costs = ", ".join(
        f"{name} {cost.seconds:.2f} s and {cost.megabytes:,.0f} MB"
        for name, cost in zip(commands, (first, second), strict=True)
    )
    kinds = zip(("time", "processor time", "memory"), first, second, strict=True)
    ratios = ", ".join(f"{other / one:.2f} in {kind}" for kind, one, other in kinds)
    print(f"{work}: {costs}. Second over first: {ratios}.", flush=True)


def check_out(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def main(commit: str, rounds: int, folder: Path) -> None:
    # Both trees run from compiled modules, as an installed package does.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = str(folder / "compiled")
    earlier = check_out(commit, folder / "earlier")
    measure(["-c", WRITE_FILES, folder])
    tariff, counts = folder / "fit" / "tariff.json", folder / "fit" / "frequency.json"

    def commands(size: str = "", tree: Path = ROOT) -> dict[str, Command]:
        policies, claims = folder / f"policies{size}.csv", folder / f"claims{size}.csv"
        spec, out = earlier / "datasets" / "freMTPL2.toml", folder / f"fit{size}{'-earlier' * (tree == earlier)}"
        risks = ["--group", "Region", "--response", "ClaimNb", "--exposure", "Exposure", "--within-variance", "poisson"]
        arguments: dict[str, Command] = {
            "init": [policies, "--claims", claims, "--out", folder / f"spec{size}.toml"],
            "fit": [spec, "--policies", policies, "--claims", claims, "--out", out],
            "rate": [tariff, policies, "--out", folder / "rated.csv"],
            "compare": [tariff, tariff, policies, "--exposure", "Exposure"],
            "experience": [policies, *risks, "--tariff", counts, "--out", folder / "risks"],
            "equivalence": [policies, *risks, "--tariff", counts],
        }
        return {name: ["-c", RUN_FROM, tree, name, *words] for name, words in arguments.items()}

    compare("fit", {"now": commands()["fit"], commit: commands(tree=earlier)["fit"]}, rounds)
    copy: Command = ["-c", COPY, folder / "policies.csv", folder / "copy.csv"]
    compare("rate", {"DuckDB's copy": copy, "glmcred": commands()["rate"]}, rounds)
    for name, command in commands("-1").items():
        compare(f"{name}, growth", {"a third of the policies": command, "ten times those": commands("-10")[name]}, 1, 0)


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 3, Path(scratch))
