"""`glmcred experience`: existing rates, corrected by each risk's own claims."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from glmcred.credibility import experience_rating
from glmcred.data.axes import Levels, Unseen
from glmcred.data.writing import write_table
from glmcred.data.writing.drafts import TARIFF_FILES, check_targets, drafting
from glmcred.errors import DataError, ModelError, counted, diverted_warnings, warn
from glmcred.pricing.portfolio.book import open_book
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.paths import files_of
from glmcred.pricing.portfolio.portfolio import unused_name
from glmcred.pricing.portfolio.rater import Rater
from glmcred.pricing.portfolio.sources import Source
from glmcred.pricing.rating import open_tariff
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.sections import Claims, Policies
from glmcred.progress import announce
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.tables import GridTable, Table
from glmcred.tariff.tariff import Tariff

OUTPUTS = ("experience.csv", *TARIFF_FILES, "set_aside.csv")

_AS_FLAGS = {
    r"start and end, or year, in \[policies\] and date in \[claims\]": "--date with --period, or --start and --end",
    r"end_inclusive = true(?: in \[policies\])?": "--end-inclusive",
    r"end_inclusive = false(?: in \[policies\])?": "--end-exclusive",
    r'bad_rows = "set_aside" in \[\w+\]': "--bad-rows set_aside",
    r'repeated = "set_aside" in \[policies\]': "--repeated set_aside",
    r'exposure_unit = "(\w+)" in \[policies\], or "years"': r"--exposure-unit \1, or --exposure-unit years",
    r"Check id in \[policies\] and \[claims\]": "Check --id, or without it --group and --period",
    r"or give start and end in \[policies\] in place of year": "or give --id, --start and --end",
    r"claim in \[claims\]": "--claim",
    r"such as the year, to id\b": "such as the year, to --id",
    r"\bTo fit without": "To rate without",
    r"nothing to fit": "nothing to rate",
}


@dataclass(frozen=True)
class History:
    """The files, and their columns."""

    file: Path
    claims: Path | None
    group: Sequence[str]
    period: str | None
    response: str
    fields: Mapping[str, Any]
    """Further fields of a spec's [policies] and [claims]."""

    @property
    def keys(self) -> list[str]:
        return [*self.group, *filter(None, [self.period])]

    @property
    def files(self) -> list[Path]:
        return [path for given in (self.file, self.claims) if given for path in files_of(given)]


class Experience(NamedTuple):
    rows: pd.DataFrame
    """Those used, with the groups, the period, the columns asked for, and their total of the response."""
    exposure: str | None
    """The column of `rows` with the exposure, in years."""
    claims: pd.DataFrame | None
    """The single claims, if they have a file."""
    set_aside: pd.DataFrame


def read_history(history: History, columns: ModelColumns) -> Experience:
    """The files go through the ledger, as those of `glmcred fit` do."""
    fields = history.fields
    response = history.response
    keys = tuple(history.keys)
    own, of_claims = (
        {name: fields[name] for name in kind.model_fields if name in fields} for kind in (Policies, Claims)
    )
    has_totals = history.claims is not None and Source(history.file, fields).has_column(response)
    columns |= ModelColumns(levels=keys, numbers=(response,) * has_totals)
    columns |= ModelColumns(complete=dict.fromkeys([*keys, *[response] * has_totals], "Fill them in or remove them."))
    claims = None
    if history.claims is None:
        own["amount"] = response
    else:
        by_year = bool(fields.get("date") and not fields.get("start"))
        if by_year and not history.period:
            raise ModelError(
                "--date picks a claim's row by its year in --period, or by --start and --end. Give either."
            )
        own |= {"id": fields.get("id") or list(history.group if by_year else keys)}
        own |= {"year": history.period} if by_year else {}
        of_claims |= {"amount": response, "sheet": None, "nil": "count"}
        claims = Claims.model_construct(**of_claims)
    spec = Spec.model_construct(policies=Policies.model_construct(**own), claims=claims)
    rules = {"rows_needed": True, "shared_keys": not fields.get("id"), "needs_claims": False}
    with _speaking_of_flags(), open_book(spec, history.file, history.claims, {"": columns}, **rules) as book:  # type: ignore[arg-type]
        portfolio = book.covers[""]
        measures = book.measures
    rows = portfolio.policies
    exposure = fields.get("exposure") or (measures.exposure if fields.get("start") else None)
    totals = rows[measures.amount]
    if has_totals:
        totals = (
            _without_recoveries(rows, keys, response, totals) if portfolio.reconciliation.negative else rows[response]
        )
    single = portfolio.claims.assign(**{response: portfolio.claims[measures.amount]}) if claims else None
    if exposure and (exposure in columns.names or exposure == response):
        exposure = unused_name(exposure, [*rows.columns, response])
    years = {exposure: rows[measures.exposure]} if exposure else {}
    return Experience(rows.assign(**years, **{response: totals}), exposure, single, book.set_aside)


def _without_recoveries(rows: pd.DataFrame, keys: Sequence[str], response: str, claimed: "pd.Series[float]") -> Any:
    """Totals that are net of the negative claims, which were set aside, are raised to the sum of the others."""
    cells = [rows[key] for key in keys]
    totals = rows[response].clip(lower=0)
    shortfall = (claimed - totals).groupby(cells, observed=True).transform("sum").clip(lower=0)
    return totals + (shortfall * claimed / claimed.groupby(cells, observed=True).transform("sum")).fillna(0)


@contextmanager
def _speaking_of_flags() -> Iterator[None]:
    """The ledger's messages name the fields of a spec."""

    def respelt(message: str) -> str:
        for field, flag in _AS_FLAGS.items():
            message = re.sub(field, flag, message)
        return message

    try:
        with diverted_warnings(lambda finding: warn(respelt(str(finding)))):
            yield
    except (DataError, ModelError) as error:
        raise type(error)(respelt(str(error))) from None


def rate_experience(
    history: History, prior: Path | str | None, out: Path, unseen: Unseen, rules: Mapping[str, Any]
) -> str:
    """`prior` is a tariff's file, a column of the history, or None for its mean.

    `rules` are arguments of `experience_rating`. Returns the text that the command ends with.
    """
    tariff_file, column = (prior, None) if isinstance(prior, Path) else (None, prior)
    inputs = [*history.files, *filter(None, [tariff_file])]
    check_targets([out / name for name in OUTPUTS], inputs)
    tariff = open_tariff(tariff_file) if tariff_file else None
    numbers = tuple(name for name in (column, rules["share_below_cap"]) if isinstance(name, str))
    columns = ModelColumns(numbers=numbers, complete=dict.fromkeys(numbers, "Fill them in or remove them."))
    if tariff:
        columns |= ModelColumns.of_tariff(tariff._at_cost())
    rows, exposure, claims, set_aside = read_history(history, columns)

    announce(f"Rating the experience of {counted(len(rows), 'row')}")
    names = {"group": list(history.group), "period": history.period, "response": history.response, "exposure": exposure}
    given = {name: value for name, value in {**names, **rules, "claims": claims}.items() if value is not None}
    lines = []
    if tariff:
        rater = Rater(tariff._at_cost(), unseen, f"'{history.file}'")
        # A policy without any cover has no experience.
        rows = rows[(rater.rates(rows) > 0) | (rows[history.response] > 0)]
        lines = rater.tell_of_unseen()
    elif column is None:
        tariff = _mean_rate(rows, given)
    result = experience_rating(rows, prior=column or _rating_unseen(tariff, unseen), **given)
    corrected = tariff * result.tariff(corrections_only=True) if tariff else result.tariff()
    announce("Writing the tables")
    with drafting(out, inputs) as drafts:
        write_table(_with_groups(result.table), drafts / "experience.csv")
        write_table(set_aside, drafts / "set_aside.csv")
        for name in TARIFF_FILES:
            corrected.save(drafts / name)
    return "\n".join([*lines, "", result.summary(), "", f"Wrote {', '.join(OUTPUTS)} in '{out}'"])


def _mean_rate(rows: pd.DataFrame, given: Mapping[str, Any]) -> Tariff:
    """That of the whole history, in today's money and fully reported."""
    if not rows[response := given["response"]].any():
        raise DataError(f"The history has no claims in '{response}', and so no mean. Give --tariff or --prior.")
    names = ("group", "period", "response", "exposure", "inflation", "development")
    levelling = {name: given[name] for name in names if name in given}
    with diverted_warnings():
        table = experience_rating(rows, prior=Tariff((Cover(1.0),)), collective=1, kappa=1, **levelling).table
    mean = float(table["actual"].sum() / table["expected"].sum())
    return Tariff((Cover(mean),), (f"Took the portfolio's mean rate, {mean:.6g}.",))


def _rating_unseen(tariff: Any, unseen: Unseen) -> Any:
    """For "base", the tariff with a row for unseen levels in each table, at the relativity of its base level."""

    def widened(table: Table) -> Table:
        if not isinstance(table, GridTable):
            return table
        axes = list(table.axes)
        relativity = table.relativity.reshape(table.shape)
        for side, (axis, base) in enumerate(zip(table.axes, table.base, strict=True)):
            if isinstance(axis, Levels) and not axis.unseen:
                axes[side], relativity = replace(axis, unseen=True), relativity.take([*range(axis.size), base], side)
        return GridTable(tuple(axes), relativity.ravel(), table.base)

    covers = (replace(cover, tables=tuple(map(widened, cover.tables))) for cover in tariff._covers)
    return replace(tariff, _covers=tuple(covers)) if unseen == "base" else tariff


def _with_groups(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename_axis([unused_name(str(name), table.columns) for name in table.index.names]).reset_index()
