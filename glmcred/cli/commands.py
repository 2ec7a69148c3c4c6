"""The commands and their flags. Each imports its work only when it runs, so that --help is quick."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from glmcred import __version__
from glmcred.cli import console, flags
from glmcred.cli.equivalence import equivalence
from glmcred.cli.experience import experience
from glmcred.cli.flags import UnseenLevels, reader_options
from glmcred.cli.init import init
from glmcred.cli.monitor import monitor
from glmcred.errors import ModelError

app = typer.Typer(
    help="Non-life insurance pricing: from policy and claim files to a tariff and its rate tables.\n\n"
    "Start with `glmcred demo`, or with `glmcred init` on your own policy file.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(asked: bool) -> None:
    if asked:
        console.say(f"glmcred {__version__}")
        raise typer.Exit


@app.callback(invoke_without_command=True)
def _before_any_command(
    context: typer.Context,
    version: Annotated[
        bool, Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    if context.invoked_subcommand is None:
        console.complain(context.get_help())
        raise typer.Exit(2)


@app.command()
def demo(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="The folder to write to.")] = Path("glmcred-demo"),
) -> None:
    """Write a simulated portfolio and its spec, and fit them."""
    from glmcred.cli import fitting

    fitting.demo(folder)


app.command()(init)


@app.command()
def fit(
    spec: Annotated[Path, Argument(metavar="SPEC", help="The TOML file that describes the data and the models.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the tariff, the report and set_aside.csv.")],
    policies: Annotated[Path | None, Option(metavar="FILE", help="A policy file in place of the spec's.")] = None,
    claims: Annotated[Path | None, Option(metavar="FILE", help="A claims file in place of the spec's.")] = None,
    verbose: Annotated[bool, Option("--verbose", help="Print each step, and the reconciliation's tables.")] = False,
) -> None:
    """Fit a tariff as a spec describes it."""
    from glmcred.cli import fitting

    fitting.fit(spec, out, policies, claims, verbose)


@app.command()
def workbench(
    spec: Annotated[Path, Argument(metavar="SPEC", help="The TOML file to work on.")],
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="The port on 127.0.0.1; 0 for any free one.")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Change a spec in the browser, and see the effect at once."""
    from glmcred.cli.workbench import serve

    serve(spec, port, browser=not no_browser)


@app.command()
def rate(
    tariff: flags.TariffFile,
    policies: flags.Policies,
    out: Annotated[Path, Option(metavar="FILE", help="The rated policies: .csv, .tsv, .xlsx or .parquet.")],
    column: Annotated[str, Option(metavar="NAME", help="The name of the column that is added.")] = "rate",
    unseen: flags.Unseen = UnseenLevels.error,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    delimiter: flags.Delimiter = None,
    decimal: flags.Decimal = None,
) -> None:
    """Add each policy's rate per unit of exposure to its row.

    A CSV file keeps the delimiter and the decimal mark of the input.
    """
    from glmcred.pricing import rating

    console.say(
        rating.rate(tariff, policies, out, column, unseen.value, reader_options(sheet, encoding, delimiter, decimal))
    )


@app.command()
def export(
    tariff: flags.TariffFile,
    to: Annotated[Path, Option(metavar="FILE", help="The file to write: .json, .xlsx, .csv, .sql, .pmml or .html.")],
    delimiter: Annotated[str | None, Option(metavar="CHAR", help="CSV: a comma, semicolon, bar, or 'tab'.")] = None,
    decimal: Annotated[str | None, Option(metavar="CHAR", help="CSV: the decimal mark, a point or a comma.")] = None,
    dialect: Annotated[
        str | None,
        Option(
            metavar="NAME", help="SQL: duckdb (default), postgres, sqlite, spark, sqlserver, snowflake or bigquery."
        ),
    ] = None,
    table: Annotated[str | None, Option(metavar="NAME", help="SQL: the table to rate. Default: policies.")] = None,
    separate_tables: Annotated[
        bool, Option("--separate-tables", help="CSV and SQL: write the rate tables to files of their own.")
    ] = False,
    quote_names: Annotated[
        bool | None,
        Option(
            "--quote-names/--no-quote-names",
            help="SQL: quote the columns' names, so that their case must match. Use --no-quote-names for a table "
            "that was created with unquoted names.",
        ),
    ] = None,
) -> None:
    """Convert a tariff to another format."""
    from glmcred.pricing import rating

    options = {"delimiter": "\t" if delimiter == "tab" else delimiter, "decimal": decimal}
    of_sql = {"dialect": dialect, "table": table, "quote_names": quote_names}
    if closing := rating.export(tariff, to, {**options, **of_sql, "separate_tables": separate_tables}):
        console.say(closing)


@app.command()
def compare(
    current: Annotated[Path, Argument(metavar="CURRENT", help="The tariff in force.")],
    proposed: Annotated[Path, Argument(metavar="PROPOSED", help="The tariff that would replace it.")],
    policies: Annotated[
        Path, Argument(metavar="POLICIES", help="The policies; or a spec (.toml), to compare on its claims too.")
    ],
    exposure: flags.Exposure = None,
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Segment by this column; repeatable. Default: those rated.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A report (.html), or the policies with both rates and the change.")
    ] = None,
    unseen: flags.Unseen = UnseenLevels.error,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    delimiter: flags.Delimiter = None,
    decimal: flags.Decimal = None,
) -> None:
    """Show who pays more and who less under a new tariff."""
    from glmcred.pricing import rating

    options = reader_options(sheet, encoding, delimiter, decimal)
    if policies.suffix.lower() == ".toml":
        from glmcred.pricing.monitoring.comparing import compare_on_claims

        if exposure or unseen is not UnseenLevels.error or any(options.values()):
            raise ModelError("A spec says how its files are read and rated.", "With one, give only --out and --by.")
        console.say(compare_on_claims((current, proposed), policies, out, by or []))
        return
    console.say(rating.compare((current, proposed), policies, out, exposure, by or [], unseen.value, options))


app.command()(monitor)
app.command()(experience)
app.command()(equivalence)
