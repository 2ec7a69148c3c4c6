"""`glmcred init` and its flags."""

from pathlib import Path
from typing import Annotated

from typer import Option

from glmcred.cli import flags
from glmcred.cli.flags import reader_options


def init(
    policies: flags.Policies,
    out: Annotated[Path, Option(metavar="FILE", help="The spec to write. An edited one is never replaced.")] = Path(
        "spec.toml"
    ),
    claims: Annotated[Path | None, Option(metavar="FILE", help="The claims file, if there is one.")] = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    delimiter: flags.Delimiter = None,
    decimal: flags.Decimal = None,
    day_first: flags.DayFirst = None,
    exposure: Annotated[str | None, Option(metavar="COLUMN", help="The exposure, if init cannot tell.")] = None,
    count: Annotated[str | None, Option(metavar="COLUMN", help="The number of claims, likewise.")] = None,
    amount: Annotated[
        str | None, Option(metavar="COLUMN", help="The claims' amount, in the claims file if any.")
    ] = None,
    key: Annotated[
        list[str] | None,
        Option(
            "--id", metavar="COLUMN", help="A column of the key, or OWN=CLAIMS if the files' names differ. Repeatable."
        ),
    ] = None,
) -> None:
    """Write a commented first spec from a policy file's columns."""
    from glmcred.cli.starting import write_first_spec
    from glmcred.pricing.first_spec.guesses import Answers

    answers = Answers(exposure, count, amount, tuple(key or ()))
    write_first_spec(policies, claims, out, answers, reader_options(sheet, encoding, delimiter, decimal, day_first))
