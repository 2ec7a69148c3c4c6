"""`glmcred init`: a first spec for a user's files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from glmcred.cli import console
from glmcred.data.writing.drafts import check_targets, drafting, require_suffix
from glmcred.errors import ModelError, pass_on
from glmcred.pricing.first_spec.guesses import Answers
from glmcred.pricing.first_spec.writing import first_spec, is_untouched


def write_first_spec(
    policies: Path, claims: Path | None, out: Path, answers: Answers, options: Mapping[str, Any]
) -> None:
    require_suffix(out, [".toml"], "--out")
    check_targets([out], [])
    if out.exists() and not (any(answers) and is_untouched(out.read_text(encoding="utf-8", errors="replace"))):
        raise ModelError(f"'{out}' exists already, and stays as it is. Name another file with --out.")
    with console.step(f"Reading '{policies}'"):
        spec = first_spec(policies, claims, out.parent, answers, options)
    with drafting(out.parent, [policies]) as drafts:
        (drafts / out.name).write_text(spec.text, encoding="utf-8")
    console.say("\n".join(spec.account))
    for finding in spec.findings:
        pass_on(finding)
    console.say(f"Wrote '{out}'. Check its suggestions, then run: glmcred fit {console.argument(out)} --out tariff")
