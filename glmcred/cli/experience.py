"""`glmcred experience` and its flags."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from glmcred.cli import console, flags
from glmcred.cli.flags import UnseenLevels, reader_options


class Balance(StrEnum):
    expected = "expected"
    actual = "actual"


class Unit(StrEnum):
    years = "years"
    months = "months"
    days = "days"


class Treatment(StrEnum):
    stop = "stop"
    set_aside = "set_aside"


def _number(text: str) -> Any:
    return Option(metavar="NUMBER", help=text)


def _factors(text: str) -> Any:
    return Option(metavar="PERIOD=FACTOR", help=f"A period's factor to {text}; repeatable.")


def _column(text: str) -> Any:
    return Option(metavar="COLUMN", help=text)


Group = Annotated[list[str], _column("The risk, such as a fleet; repeatable.")]
Response = Annotated[str, _column("The claims: their number or their amount.")]
TariffFile = Annotated[Path | None, Option(metavar="FILE", help="The existing rates, as a tariff.")]
Prior = Annotated[str | None, _column("The existing rates, as a column. Default: the portfolio's mean.")]
Period = Annotated[str | None, _column("The period, such as the year.")]
Claims = Annotated[
    Path | None, Option(metavar="FILE", help="Single claims, with the group, the period and the response.")
]
Key = Annotated[
    list[str] | None,
    Option("--id", metavar="COLUMN", help="A key by which claims take their row's group and period; repeatable."),
]
ExposureUnit = Annotated[Unit | None, Option(help="The unit of --exposure. Default: years.")]
Start = Annotated[str | None, _column("Each row's first day of cover. With --end, it gives the exposure.")]
End = Annotated[str | None, _column("Each row's last day of cover.")]
EndInclusive = Annotated[
    bool | None,
    Option("--end-inclusive/--end-exclusive", help="Whether --end is covered, or is the first day without."),
]
Date = Annotated[
    str | None, _column("The claim's date. It picks the row from --start to --end, or else its year in --period.")
]
Claim = Annotated[str | None, _column("The claim's number. A key's rows with one number are one claim.")]
BadRows = Annotated[Treatment, Option(help="Stop at faulty rows, or rate without them.")]
Repeated = Annotated[Treatment, Option(help="Stop at an --id that repeats, or rate without its rows and claims.")]


def layout_of(
    exposure: str | None,
    exposure_unit: Unit | None = None,
    start: str | None = None,
    end: str | None = None,
    end_inclusive: bool | None = None,
    claims: Path | None = None,
    key: list[str] | None = None,
    date: str | None = None,
    claim: str | None = None,
    bad_rows: Treatment = Treatment.stop,
    repeated: Treatment = Treatment.stop,
) -> dict[str, Any]:
    """The flags that describe a history's files, as the fields of a spec that mean the same."""
    slips = {
        "--id is the key of the file that --claims names.": key and not claims,
        "--claim is a column of the file that --claims names.": claim and not claims,
        "--exposure-unit is the unit of the column that --exposure names.": exposure_unit and not exposure,
        "give both --start and --end, or neither.": (start is None) != (end is None),
        "--end-inclusive and --end-exclusive describe the column that --end names.": end_inclusive is not None
        and not end,
        "--date is a column of the file that --claims names.": date and not claims,
        "with --start and --end, --date picks among the rows of one policy, so it needs --id.": date
        and start
        and not key,
        "--repeated acts on the key that --id names.": repeated != Treatment.stop and not key,
    }
    if slip := next((text for text, made in slips.items() if made), None):
        raise typer.BadParameter(slip)
    return {
        "id": key,
        "exposure": exposure,
        "exposure_unit": exposure_unit and exposure_unit.value,
        "start": start,
        "end": end,
        "end_inclusive": end_inclusive,
        "date": date,
        "claim": claim,
        "bad_rows": bad_rows.value,
        "repeated": repeated.value,
    }


def experience(
    history: Annotated[Path, Argument(metavar="HISTORY", help="The risks' past exposure, claims and rating columns.")],
    group: Group,
    response: Response,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for experience.csv and the corrected tariff.")],
    tariff: TariffFile = None,
    prior: Prior = None,
    exposure: flags.Exposure = None,
    exposure_unit: ExposureUnit = None,
    start: Start = None,
    end: End = None,
    end_inclusive: EndInclusive = None,
    period: Period = None,
    power: Annotated[float | None, _number("The variance power: 1 (default), or 2 for severity.")] = None,
    claims: Claims = None,
    key: Key = None,
    date: Date = None,
    claim: Claim = None,
    bad_rows: BadRows = Treatment.stop,
    repeated: Repeated = Treatment.stop,
    cap: Annotated[float | None, _number("The most that a single claim counts for.")] = None,
    share_below_cap: Annotated[
        str | None, Option(metavar="NUMBER|COLUMN", help="The expected share below the cap. Default: the history's.")
    ] = None,
    inflation: Annotated[list[str] | None, _factors("today's money")] = None,
    development: Annotated[list[str] | None, _factors("fully reported claims")] = None,
    decay: Annotated[float | None, _number("The weight of a period against the next. Default: 1.")] = None,
    floor: Annotated[float | None, _number("The lowest modification.")] = None,
    ceiling: Annotated[float | None, _number("The highest modification.")] = None,
    balance: Annotated[Balance | None, Option(help="The total that the corrected rates add up to.")] = None,
    collective: Annotated[float | None, _number("The collective's modification. Default: estimated.")] = None,
    within_variance: Annotated[str | None, Option(metavar="NUMBER|poisson", help="Default: estimated.")] = None,
    between_variance: Annotated[
        str | None, Option(metavar="NUMBER|iterative", help="Default: the unbiased estimate.")
    ] = None,
    kappa: Annotated[float | None, _number("The weight that earns a credibility of one half.")] = None,
    unseen: flags.Unseen = UnseenLevels.error,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    delimiter: flags.Delimiter = None,
    decimal: flags.Decimal = None,
    day_first: flags.DayFirst = None,
) -> None:
    """Correct existing rates by each risk's own claims."""
    if tariff and prior:
        raise typer.BadParameter("give the existing rates by either --tariff FILE or --prior COLUMN.")
    layout = layout_of(exposure, exposure_unit, start, end, end_inclusive, claims, key, date, claim, bad_rows, repeated)
    rules = {
        "power": power,
        "cap": cap,
        "share_below_cap": flags.number_or_name(share_below_cap),
        "inflation": flags.factors_by_period(inflation, "--inflation"),
        "development": flags.factors_by_period(development, "--development"),
        "decay": decay,
        "floor": floor,
        "ceiling": ceiling,
        "balance": balance.value if balance else None,
        "collective": collective,
        "within_variance": flags.number_or_name(within_variance),
        "between_variance": flags.number_or_name(between_variance),
        "kappa": kappa,
    }
    from glmcred.pricing.experience import History, rate_experience

    options = reader_options(sheet, encoding, delimiter, decimal, day_first)
    files = History(history, claims, group, period, response, layout | options)
    console.say(rate_experience(files, tariff or prior, out, unseen.value, rules))
