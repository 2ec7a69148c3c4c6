"""What `glmcred fit` and `glmcred demo` show: the decision on one screen, and the tables only on request."""

from contextlib import nullcontext
from pathlib import Path

from glmcred.cli import console
from glmcred.errors import counted
from glmcred.pricing.level.exhibits import INDICATION
from glmcred.pricing.run import summary
from glmcred.pricing.run.chosen import chosen_terms
from glmcred.pricing.run.inputs import open_inputs
from glmcred.pricing.run.result import Result
from glmcred.pricing.run.saving import drafts_for, output_names, write_outputs
from glmcred.pricing.run.steps import gathering_findings
from glmcred.pricing.run.workflow import run


def fit(spec_file: Path, out: Path, policies: Path | None, claims: Path | None, verbose: bool = False) -> None:
    # The warnings of the run and of its files are shown as one list.
    with gathering_findings([]):
        inputs = open_inputs(spec_file, policies, claims)
        with drafts_for(inputs, out) as drafts, nullcontext() if verbose else console.brief_progress():
            result = run(inputs)
            write_outputs(result, drafts)
    console.say(f"\n{_decision(result, verbose)}")
    if verbose:
        console.say(f"\nWrote {', '.join(output_names(inputs.spec))} in '{out}'.")
        console.say(f"\n{_tables(result)}")
    else:
        console.say(f"\nThe rates are in '{out / 'tariff.xlsx'}', and all else in '{out / 'report.html'}'.")
        console.say("--verbose prints each step and the reconciliation, and what any auto entry chose.")


def demo(folder: Path) -> None:
    from glmcred.pricing.demo.writing import run_demo

    with console.brief_progress():
        result, _, fleets = run_demo(folder)
    console.say(f"\n{_decision(result, verbose=False)}")
    console.say(f"\n{fleets}")
    console.say(f"\nOpen '{folder / 'report.html'}' and '{folder / 'tariff.xlsx'}'. To rate policies:")
    tariff = console.argument(folder / "tariff.json")
    policies = console.argument(folder / "policies.csv")
    console.say(f"  glmcred rate {tariff} {policies} --out rated.csv")
    console.say("To look at each factor, change it, and see the effect at once:")
    console.say(f"  glmcred workbench {console.argument(folder / 'spec.toml')}")


def _decision(result: Result, verbose: bool) -> str:
    parts = []
    if any(own.level for own in result.inputs.spec.by_cover.values()):
        parts.append(console.table_of_totals(INDICATION, result.exhibits[INDICATION]))
    lines = list(summary.sentences(result, verbose=verbose))
    if result.findings:
        lines.append(f"{counted(len(result.findings), 'warning is', 'warnings are')} above, and in the report.")
    return "\n\n".join([*parts, "\n".join(lines)])


def _tables(result: Result) -> str:
    parts = []
    chosen = chosen_terms(result.inputs.spec, result.fitted.values())
    if chosen:
        parts.append(chosen)
    parts.append("Reconciliation: read = used + set aside")
    parts += [console.table_of_totals(heading, table) for heading, table in result.reconciliation.items()]
    return "\n\n".join(parts)
