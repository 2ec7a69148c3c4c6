"""`glmcred equivalence`, which reads a history by the flags of `experience`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from glmcred.cli import console, flags
from glmcred.cli import experience as shared
from glmcred.cli.experience import FaultyRows
from glmcred.cli.flags import UnseenLevels, reader_options


class CountDistribution(StrEnum):
    poisson = "poisson"


def equivalence(
    history: Annotated[Path, Argument(metavar="HISTORY", help="The risks' past exposure, claims and rating columns.")],
    group: shared.Group,
    response: shared.Response,
    out: Annotated[Path | None, Option(metavar="DIR", help="A folder for equivalence.csv, with every risk.")] = None,
    tariff: shared.TariffFile = None,
    prior: shared.Prior = None,
    exposure: flags.Exposure = None,
    exposure_unit: shared.ExposureUnit = None,
    start: shared.Start = None,
    end: shared.End = None,
    end_inclusive: shared.EndInclusive = None,
    period: shared.Period = None,
    power: Annotated[float, Option(metavar="NUMBER", help="The variance power: 2 for severity, 0 for normal.")] = 1,
    claims: shared.Claims = None,
    key: shared.Key = None,
    date: shared.Date = None,
    claim: shared.Claim = None,
    bad_rows: shared.BadRows = FaultyRows.stop,
    repeated: shared.Repeated = FaultyRows.stop,
    within_variance: Annotated[
        CountDistribution | None, Option(help="That of Poisson counts. Default: estimated.")
    ] = None,
    kappa: Annotated[
        float | None, Option(metavar="NUMBER", help="The kappa that both use. Default: Buhlmann-Straub's estimate.")
    ] = None,
    unseen: flags.Unseen = UnseenLevels.error,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    delimiter: flags.Delimiter = None,
    decimal: flags.Decimal = None,
    day_first: flags.DayFirst = None,
) -> None:
    """Show Buhlmann-Straub and the HGLM side by side."""
    if tariff and prior:
        raise typer.BadParameter("give the existing rates by either --tariff FILE or --prior COLUMN.")
    layout = shared.layout_of(
        exposure, exposure_unit, start, end, end_inclusive, claims, key, date, claim, bad_rows, repeated
    )
    from glmcred.pricing.equivalence import show_equivalence
    from glmcred.pricing.history_files import HistoryFiles

    options = reader_options(sheet, encoding, delimiter, decimal, day_first)
    files = HistoryFiles(history, claims, group, period, response, layout | options)
    poisson = within_variance is CountDistribution.poisson
    console.say(show_equivalence(files, tariff or prior, out, unseen.value, power=power, poisson=poisson, kappa=kappa))
