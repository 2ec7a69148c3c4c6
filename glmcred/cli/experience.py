"""`glmcred experience` and its flags."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from glmcred.cli import console, flags
from glmcred.cli.flags import UnseenLevels, reader_options
from glmcred.errors import warn


class Balance(StrEnum):
    expected = "expected"
    actual = "actual"


class Unit(StrEnum):
    years = "years"
    months = "months"
    days = "days"


class FaultyRows(StrEnum):
    stop = "stop"
    set_aside = "set_aside"


def _number(text: str) -> Any:
    return Option(metavar="NUMBER", help=text)


def _factors(text: str) -> Any:
    return Option(metavar="PERIOD=FACTOR", help=f"A period's factor to {text}; repeatable.")


def _number_or_column(text: str) -> Any:
    return Option(metavar="NUMBER|COLUMN", help=text)


def _column(text: str) -> Any:
    return Option(metavar="COLUMN", help=text)


_GROUP = "The risk, such as a fleet; repeatable."
_RESPONSE = "The claims: their number or their amount."

Group = Annotated[list[str], _column(_GROUP)]
Response = Annotated[str, _column(_RESPONSE)]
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
BadRows = Annotated[FaultyRows, Option(help="Stop at faulty rows, or rate without them.")]
Repeated = Annotated[FaultyRows, Option(help="Stop at an --id that repeats, or rate without its rows and claims.")]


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
    bad_rows: FaultyRows = FaultyRows.stop,
    repeated: FaultyRows = FaultyRows.stop,
) -> dict[str, Any]:
    """The flags that describe a history's files, as the fields of a spec that mean the same."""
    if key and not claims:
        raise typer.BadParameter("--id is the key of the file that --claims names.")
    for flag, column in {"--claim": claim, "--date": date}.items():
        if column and not claims:
            raise typer.BadParameter(f"{flag} is a column of the file that --claims names.")
    if repeated != FaultyRows.stop and not key:
        raise typer.BadParameter("--repeated acts on the key that --id names.")
    _check_exposure_flags(exposure, exposure_unit, start, end, end_inclusive)
    if date and start and not key:
        raise typer.BadParameter("with --start and --end, --date picks among the rows of one policy, so it needs --id.")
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


def _check_exposure_flags(
    exposure: str | None, exposure_unit: Unit | None, start: str | None, end: str | None, end_inclusive: bool | None
) -> None:
    if exposure_unit and not exposure:
        raise typer.BadParameter("--exposure-unit is the unit of the column that --exposure names.")
    if (start is None) != (end is None):
        raise typer.BadParameter("give both --start and --end, or neither.")
    if end_inclusive is not None and not end:
        raise typer.BadParameter("--end-inclusive and --end-exclusive describe the column that --end names.")


def _choices(flag: str, texts: list[str] | None, backtest: bool) -> Any:
    """The flag's value; for a backtest, the list of those to try. "none" is a plan without the rule."""
    if not texts:
        return None
    values = [None if text == "none" else flags.number_or_name(text) for text in texts]
    if flag != "--cap" and any(isinstance(value, str) for value in values):
        raise typer.BadParameter("it takes a number.", param_hint=flag)
    if flag == "--decay":
        values = [1.0 if value is None else value for value in values]
    if backtest:
        return values
    if len(values) > 1:
        warn(f"Of the values of {flag}, only the last counts.", "To try each, give --backtest.", kind="repeated flag")
    return values[-1]


def _numbers(flag: str, text: str | None, example: str) -> tuple[float | None, ...] | None:
    """Numbers between commas, of which "none" stands for one that is left out."""
    if text is None:
        return None
    try:
        return tuple(None if part.strip() == "none" else float(part) for part in text.split(","))
    except ValueError:
        raise typer.BadParameter(f"it takes numbers between commas, such as {example}.", param_hint=flag) from None


def _development(texts: list[str] | None) -> dict[str, float] | str | None:
    if texts and len(texts) == 1 and "=" not in texts[0] and isinstance(flags.number_or_name(texts[0]), str):
        return texts[0]
    return flags.factors_by_period(texts, "--development")


def _check_plan_flags(
    plan: Path | None, group: list[str] | None, response: str | None, rules: dict[str, Any], backtest: bool
) -> None:
    if plan is None:
        for flag, value in {"--group": group, "--response": response}.items():
            if not value:
                raise typer.BadParameter(f"give {flag}, or a saved plan as --plan.")
        return
    fixed = [f"--{name.replace('_', '-')}" for name in rules if name not in ("as_of", "inflation", "development")]
    if backtest:
        fixed.append("--backtest")
    if fixed:
        raise typer.BadParameter(f"--plan holds all rules and parameters, so it cannot go with {', '.join(fixed)}.")


def experience(
    history: Annotated[Path, Argument(metavar="HISTORY", help="The risks' past exposure, claims and rating columns.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the tables, the plan, the report and the tariff.")],
    group: Annotated[list[str] | None, _column(_GROUP)] = None,
    response: Annotated[str | None, _column(_RESPONSE)] = None,
    plan: Annotated[
        Path | None, Option(metavar="FILE", help="A saved plan to apply. Nothing is then estimated.")
    ] = None,
    as_of: Annotated[
        str | None, Option(metavar="PERIOD", help="The latest period that the rating uses. --plan needs it.")
    ] = None,
    last: Annotated[
        Path | None, Option(metavar="DIR|FILE", help="The last rating's folder, or a table of its modifications.")
    ] = None,
    backtest: Annotated[
        bool, Option("--backtest", help="Try each --cap, --decay and --split on later periods, and rate by the best.")
    ] = False,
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
    bad_rows: BadRows = FaultyRows.stop,
    repeated: Repeated = FaultyRows.stop,
    cap: Annotated[list[str] | None, _number_or_column("The most that a single claim counts for, or none.")] = None,
    share_below_cap: Annotated[
        str | None, _number_or_column("The expected share below the cap. Default: the history's.")
    ] = None,
    split: Annotated[list[str] | None, _number("The amount up to which a claim is primary, or none.")] = None,
    primary_share: Annotated[float | None, _number("The expected share below it. Default: the history's.")] = None,
    excess_weight: Annotated[float | None, _number("The weight of the part above it. Default: estimated.")] = None,
    inflation: Annotated[list[str] | None, _factors("today's money")] = None,
    development: Annotated[list[str] | None, _factors("fully reported claims, or else a column of factors")] = None,
    decay: Annotated[list[str] | None, _number("The weight of a period against the next. Default: 1.")] = None,
    weights: Annotated[
        str | None, Option(metavar="NUMBERS", help="The weight of the latest period, the one before...: 1,0.8,0.5.")
    ] = None,
    floor: Annotated[str | None, _number_or_column("The lowest modification.")] = None,
    ceiling: Annotated[str | None, _number_or_column("The highest modification.")] = None,
    limit_change: Annotated[
        str | None, Option(metavar="DOWN,UP", help="The largest fall and rise from the last modification: 0.1,0.25.")
    ] = None,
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
        "as_of": as_of,
        "cap": _choices("--cap", cap, backtest),
        "split": _choices("--split", split, backtest),
        "primary_share": primary_share,
        "excess_weight": excess_weight,
        "share_below_cap": flags.number_or_name(share_below_cap),
        "inflation": flags.factors_by_period(inflation, "--inflation"),
        "development": _development(development),
        "decay": _choices("--decay", decay, backtest),
        "weights": _numbers("--weights", weights, "1,0.8,0.5"),
        "floor": flags.number_or_name(floor),
        "ceiling": flags.number_or_name(ceiling),
        "limit_change": _numbers("--limit-change", limit_change, "0.1,0.25"),
        "balance": balance.value if balance else None,
        "collective": collective,
        "within_variance": flags.number_or_name(within_variance),
        "between_variance": flags.number_or_name(between_variance),
        "kappa": kappa,
    }
    given = {name: value for name, value in rules.items() if value is not None}
    _check_plan_flags(plan, group, response, given, backtest)
    from glmcred.pricing.experience import ExperienceRequest, rate_experience

    request = ExperienceRequest(
        history=history,
        claims=claims,
        group=group,
        period=period,
        response=response,
        fields=layout | reader_options(sheet, encoding, delimiter, decimal, day_first),
        prior=tariff or prior,
        unseen=unseen.value,
        rules=given,
        plan=plan,
        last=last,
        backtest=backtest,
        out=out,
    )
    console.say(rate_experience(request))
