"""What `glmcred fit` and `glmcred demo` show."""

from itertools import starmap
from pathlib import Path

from glmcred.cli import console
from glmcred.data.writing.drafts import check_targets, drafting
from glmcred.errors import counted
from glmcred.pricing.run.chosen import chosen_terms
from glmcred.pricing.run.inputs import open_inputs
from glmcred.pricing.run.saving import output_names, write_outputs
from glmcred.pricing.run.summary import sentences
from glmcred.pricing.run.workflow import Outcome, work_out


def fit(spec_file: Path, out: Path, policies: Path | None, claims: Path | None) -> None:
    inputs = open_inputs(spec_file, policies, claims)
    names = output_names(inputs.spec)
    # Before the work, so that a folder which cannot be written costs no time.
    check_targets([out / name for name in names], inputs.files)
    with drafting(out, inputs.files) as drafts:
        outcome = work_out(inputs)
        write_outputs(outcome, drafts)
    _show(outcome, names, out)


def demo(folder: Path) -> None:
    from glmcred.pricing.demo.writing import run_demo

    outcome, names, fleets = run_demo(folder)
    _show(outcome, names, folder)
    console.say(f"\n{fleets}")
    console.say(f"\nOpen '{folder / 'report.html'}' and '{folder / 'tariff.xlsx'}'. To rate policies:")
    tariff, policies = (console.argument(folder / name) for name in ("tariff.json", "policies.csv"))
    console.say(f"  glmcred rate {tariff} {policies} --out rated.csv")


def _show(outcome: Outcome, names: list[str], folder: Path) -> None:
    console.say(f"Wrote {', '.join(names)} in '{folder}'\n")
    if outcome.warnings:
        console.say(f"{counted(len(outcome.warnings), 'warning is', 'warnings are')} above, and in the report.")
    tables = starmap(console.table_of_totals, outcome.reconciliation.items())
    chosen = chosen_terms(outcome.inputs.spec, outcome.covers.values())
    parts = ["\n".join(sentences(outcome)), chosen, "Reconciliation: read = used + set aside", *tables]
    console.say("\n\n".join(filter(None, parts)))
