"""The commands that set the level and watch a tariff, at ten times the rows. Each runs in a process of its own.

python -m benchmarks.level_growth [POLICIES]
"""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.commands import Command, compare, measure

WRITE_FILES = """
import sys, pathlib
from tests.pricing.level import books
folder, book = pathlib.Path(sys.argv[1]), books.simulate(int(sys.argv[2]))
for name, frame in book._asdict().items():
    frame.to_csv(folder / f"{name}.csv", index=False)
spec = books.spec_of(trend='"fitted"', claims='file = "bookings.csv"').replace("as_of", 'file = "policies.csv"\\nas_of')
(folder / "spec.toml").write_text(spec + '[current]\\npolicies = "in_force.csv"\\n', encoding="utf-8")
amounts = book.bookings.groupby("policy")["amount"].sum().reindex(book.policies["policy"], fill_value=0).to_numpy()
fleets = book.policies.assign(fleet=book.policies["policy"] // 50, year=book.policies["start"].dt.year, amount=amounts)
fleets.to_csv(folder / "fleets.csv", index=False)
"""


def commands(folder: Path, first: Path) -> dict[str, Command]:
    """Those on the files of `folder`. The tariff and the plan are those made in the folder `first`."""
    spec = folder / "spec.toml"
    tariff = first / "fit" / "tariff.json"
    columns = ["--group", "fleet", "--period", "year", "--response", "amount", "--tariff", tariff]
    plan = ["--plan", first / "plan" / "plan.json", "--as-of", "2025"]
    arguments: dict[str, Command] = {
        "fit with [level]": ["fit", spec, "--out", folder / "fit"],
        "monitor": ["monitor", spec, "--tariff", tariff, "--out", folder / "monitor"],
        "compare on a spec": ["compare", tariff, folder / "fit" / "tariff.json", spec, "--out", folder / "both.html"],
        "experience": ["experience", folder / "fleets.csv", *columns, "--out", folder / "plan"],
        "experience --plan": ["experience", folder / "fleets.csv", *plan, "--out", folder / "renewal"],
    }
    return {name: ["-m", "glmcred", *words] for name, words in arguments.items()}


def main(policies: int, scratch: Path) -> None:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = str(scratch / "compiled")
    small, large = scratch / "small", scratch / "large"
    for folder, rows in ((small, policies), (large, 10 * policies)):
        folder.mkdir()
        measure(["-c", WRITE_FILES, folder, str(rows)])
    for name, command in commands(small, small).items():
        measure(command)
        compare(name, {f"{policies:,} policies": command, "ten times those": commands(large, small)[name]}, 1, 0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(int(sys.argv[1]) if sys.argv[1:] else 200_000, Path(folder))
