"""The files of `glmcred demo`."""

from pathlib import Path

from glmcred.cli.simulation import simulate
from glmcred.data.writing import replacing
from glmcred.errors import DataError, quoted

SPEC = """\
# A simulated portfolio of company cars. To fit it again: glmcred fit spec.toml --out FOLDER

[policies]
file = "policies.csv"
id = ["policy_id", "year"]  # one row for each vehicle and year
exposure = "years"

[claims]
file = "claims.csv"
amount = "amount"
cap = 25_000  # what lies above comes back as a loading

[terms]
area = { type = "factor", base = "C" }
fuel = { type = "factor", base = "petrol" }
driver_age = { type = "bands", edges = [21, 26, 31, 51, 71], base = 40 }
vehicle_age = { type = "bands", edges = [2, 5, 10], base = 3 }
sum_insured = { type = "linear", log = true, base = 20_000 }
make = { type = "random" }
model = { type = "random", parent = "make" }

[frequency]
family = "poisson"
terms = ["area", "fuel", "driver_age", "vehicle_age", "make", "model"]

[severity]
family = "gamma"
terms = ["fuel", "driver_age", "sum_insured", "make"]

[validation]
holdout = 0.2
"""


def write_demo(folder: Path) -> Path:
    """Write policies.csv, claims.csv and spec.toml, unless other files have those names. Returns the spec's path."""
    portfolio = simulate()
    texts = {
        "policies.csv": portfolio.policies.to_csv(index=False, lineterminator="\n"),
        "claims.csv": portfolio.claims.to_csv(index=False, lineterminator="\n"),
        "spec.toml": SPEC,
    }
    contents = {folder / name: text.encode("utf-8") for name, text in texts.items()}
    if others := [path.name for path, content in contents.items() if path.exists() and not _holds(path, content)]:
        raise DataError(
            f"'{folder}' already has {quoted(others)}, with contents that are not the demo's. Nothing was written. "
            "Name a new folder for the demo, or use `glmcred fit` to run a spec that you have edited."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        if not path.exists():
            with replacing(path) as draft:
                draft.write_bytes(content)
    return folder / "spec.toml"


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
