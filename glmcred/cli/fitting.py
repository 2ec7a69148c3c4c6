"""What `glmcred fit` and `glmcred demo` show."""

from pathlib import Path

from glmcred.cli import console
from glmcred.errors import counted
from glmcred.pricing.level.exhibits import INDICATION
from glmcred.pricing.run.chosen import chosen_terms
from glmcred.pricing.run.inputs import open_inputs
from glmcred.pricing.run.result import Result
from glmcred.pricing.run.saving import drafts_for, output_names, write_outputs
from glmcred.pricing.run.steps import gathering_findings
from glmcred.pricing.run.summary import sentences
from glmcred.pricing.run.workflow import run


def fit(spec_file: Path, out: Path, policies: Path | None, claims: Path | None) -> None:
    # The warnings of the run and of its files are shown as one list.
    with gathering_findings([]):
        inputs = open_inputs(spec_file, policies, claims)
        with drafts_for(inputs, out) as drafts:
            result = run(inputs)
            write_outputs(result, drafts)
    _show(result, output_names(inputs.spec), out)


def demo(folder: Path) -> None:
    from glmcred.pricing.demo.writing import run_demo

    result, names, fleets = run_demo(folder)
    _show(result, names, folder)
    console.say(f"\n{fleets}")
    console.say(f"\nOpen '{folder / 'report.html'}' and '{folder / 'tariff.xlsx'}'. To rate policies:")
    tariff = console.argument(folder / "tariff.json")
    policies = console.argument(folder / "policies.csv")
    console.say(f"  glmcred rate {tariff} {policies} --out rated.csv")


def _show(result: Result, names: list[str], folder: Path) -> None:
    console.say(f"Wrote {', '.join(names)} in '{folder}'\n")
    if result.findings:
        console.say(f"{counted(len(result.findings), 'warning is', 'warnings are')} above, and in the report.")
    parts = ["\n".join(sentences(result))]
    if any(own.level for own in result.inputs.spec.by_cover.values()):
        parts.insert(0, console.table_of_totals(INDICATION, result.exhibits[INDICATION]))
    chosen = chosen_terms(result.inputs.spec, result.fitted.values())
    if chosen:
        parts.append(chosen)
    parts.append("Reconciliation: read = used + set aside")
    parts += [console.table_of_totals(heading, table) for heading, table in result.reconciliation.items()]
    console.say("\n\n".join(parts))
