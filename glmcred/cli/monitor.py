"""`glmcred monitor`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from glmcred.cli import console
from glmcred.errors import counted, listed

if TYPE_CHECKING:
    from glmcred.review.monitoring.figures import MonitoringFigures


def monitor(
    spec: Annotated[Path, Argument(metavar="SPEC", help="The TOML file that says how the data is read.")],
    tariff: Annotated[Path, Option(metavar="FILE", help="The tariff that was sold.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for monitor.html and monitor.csv.")],
    as_of: Annotated[
        str | None, Option(metavar="DATE", help="The last day of the data, such as 2026-06-30, in place of the spec's.")
    ] = None,
    policies: Annotated[Path | None, Option(metavar="FILE", help="A policy file in place of the spec's.")] = None,
    claims: Annotated[Path | None, Option(metavar="FILE", help="A claims file in place of the spec's.")] = None,
) -> None:
    """Set a tariff against later claims, and say what is beyond chance."""
    from glmcred.data.writing.drafts import check_targets
    from glmcred.pricing.monitoring.files import SpecFiles
    from glmcred.pricing.monitoring.from_python import as_day
    from glmcred.pricing.monitoring.monitor import OUTPUTS, FrozenTariff, monitor_tariff
    from glmcred.tariff.tariff import load_tariff

    day = as_day(as_of)
    files = SpecFiles.open(spec, policies, claims)
    check_targets([out / name for name in OUTPUTS], [*files.paths, tariff])
    with console.brief_progress():
        result = monitor_tariff(files, FrozenTariff(load_tariff(tariff), tariff), day)
        result.save(out)
    console.say(f"\n{_totals(result.figures)}\n")
    console.say("\n".join([*result.notes, _verdict(result.figures)]))
    console.say(f"\nEach cell is in '{out / 'monitor.csv'}', and the report in '{out / 'monitor.html'}'.")


def _totals(figures: "MonitoringFigures") -> str:
    import pandas as pd

    from glmcred.review.monitoring.sums import ALL

    totals = figures.table[(figures.table["by"] == ALL) & (figures.table["level"] == ALL)]
    prefixes = {"amounts": "", "counts": "count_"} if figures.in_amounts else {"counts": "count_"}
    rows = {}
    for _, total in totals.iterrows():
        for measure, prefix in prefixes.items():
            if pd.notna(total[f"{prefix}ratio"]):
                label = measure if len(totals) == 1 else f"{total['cover']}: {measure}"
                rows[label] = {
                    "actual": f"{total[f'{prefix}actual']:,.0f}",
                    "expected": f"{total[f'{prefix}expected']:,.0f}",
                    "ratio": f"{total[f'{prefix}ratio']:.2f}",
                    "95% interval": f"{total[f'{prefix}lower']:.2f} to {total[f'{prefix}upper']:.2f}",
                }
    return console.table_of_totals("Actual against expected", pd.DataFrame(rows).T)


def _verdict(figures: "MonitoringFigures") -> str:
    if not len(figures.alerts):
        return f"Nothing is beyond chance, in the {counted(figures.cells, 'cell')} looked at."
    cells = figures.alerts[["cover", "by", "level"]].drop_duplicates().itertuples(index=False)
    several_covers = len(figures.covers) > 1
    segments = []
    for cover, by, level in cells:
        segment = figures.segment(by, level)
        segments.append(f"{segment} in {cover}" if several_covers else segment)
    return f"Beyond chance, of the {counted(figures.cells, 'cell')} looked at: {listed(segments, 8)}."
