"""`glmcred demo`: a simulated portfolio, its spec and their fit."""

from pathlib import Path

from glmcred.data.writing.drafts import check_targets, checksum, drafting
from glmcred.errors import DataError, quoted
from glmcred.pricing.demo.fleets import side_by_side
from glmcred.pricing.demo.simulation import Simulated, policies_in_force, simulate, with_report_dates
from glmcred.pricing.run.inputs import open_inputs
from glmcred.pricing.run.result import Result
from glmcred.pricing.run.saving import output_names, write_outputs
from glmcred.pricing.run.workflow import run
from glmcred.pricing.spec import parse_spec
from glmcred.progress import announce

INPUTS = ("policies.csv", "claims.csv", "in_force.csv", "spec.toml")
RECORD = ".demo-checksums"
"""Lists what an earlier demo wrote, so that its files can be told from the user's, and from those they edited."""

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

# Each table is believed as far as its data allows, and no bands are picked by hand.
[terms]
area = { type = "factor", base = "C", shrink = true }
fuel = { type = "factor", base = "petrol", shrink = true }
driver_age = { type = "smooth", base = 40 }
vehicle_age = { type = "smooth", base = 3 }
sum_insured = { type = "linear", log = true, base = 20_000 }
make = { type = "random" }
model = { type = "random", parent = "make" }
pairs = { type = "auto", columns = ["area", "fuel", "driver_age", "vehicle_age"] }  # searches for interactions

[frequency]
family = "poisson"
terms = ["area", "fuel", "driver_age", "vehicle_age", "make", "model", "pairs"]

[severity]
family = "gamma"
terms = ["fuel", "driver_age", "sum_insured", "make"]

[validation]
holdout = 0.2
"""


def run_demo(folder: Path) -> tuple[Result, list[str], str]:
    """The run, the files written, and the text on the fleets."""
    names = [*INPUTS, *output_names(parse_spec(SPEC))]
    check_targets([folder / name for name in (*names, RECORD)], [])
    _refuse_users_files(folder, names)
    with drafting(folder, []) as drafts:
        announce("Simulating a portfolio of company cars")
        portfolio = simulate()
        result = run(open_inputs(_write_inputs(portfolio, drafts)))
        write_outputs(result, drafts)
        (drafts / RECORD).write_text("".join(_entry(drafts / name) for name in names), encoding="utf-8")
        announce("Rating the fleets by credibility")
        fleets = side_by_side(portfolio.policies, result.fitted[""].fits["frequency"])
    return result, names, fleets


def _write_inputs(portfolio: Simulated, folder: Path) -> Path:
    """Returns the spec's path."""
    frames = {
        "policies.csv": portfolio.policies,
        "claims.csv": with_report_dates(portfolio.claims),
        "in_force.csv": policies_in_force(portfolio.policies),
    }
    for name, frame in frames.items():
        frame.to_csv(folder / name, index=False, lineterminator="\n", encoding="utf-8")
    (folder / "spec.toml").write_text(SPEC, encoding="utf-8")
    return folder / "spec.toml"


def _refuse_users_files(folder: Path, names: list[str]) -> None:
    record = folder / RECORD
    entries = record.read_text(encoding="utf-8", errors="replace") if record.exists() else ""
    if others := [name for name in names if (folder / name).exists() and _entry(folder / name) not in entries]:
        raise DataError(
            f"'{folder}' already has {quoted(others, 8)}, not as a demo wrote them, so nothing was written. "
            "Name a new folder for the demo, or use `glmcred fit` to run a spec that you have edited."
        )


def _entry(path: Path) -> str:
    return f"{checksum(path)}  {path.name}\n"
