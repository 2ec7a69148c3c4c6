"""The files of a claims history, read through the ledger for `glmcred experience` and `glmcred equivalence`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from glmcred.errors import ModelError
from glmcred.pricing.portfolio.book import open_book
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.paths import files_of
from glmcred.pricing.portfolio.portfolio import unused_name
from glmcred.pricing.portfolio.sources import Source
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.sections import Claims, Policies

_FILL_IN = "Fill them in or remove them."


@dataclass(frozen=True)
class HistoryFiles:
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
        return [*self.group, self.period] if self.period else list(self.group)

    @property
    def files(self) -> list[Path]:
        return [path for given in (self.file, self.claims) if given for path in files_of(given)]


class HistoryRows(NamedTuple):
    rows: pd.DataFrame
    """The rows that are used, with the groups, the period, the columns asked for, and their total of the response."""
    exposure: str | None
    """The column of `rows` with the exposure, in years."""
    claims: pd.DataFrame | None
    """The single claims, if they have a file."""
    set_aside: pd.DataFrame


def number_columns(names: Sequence[object]) -> ModelColumns:
    """Those of `names` that are text, as columns that must hold a number in every row."""
    columns = tuple(dict.fromkeys(name for name in names if isinstance(name, str)))
    return ModelColumns(numbers=columns, complete=dict.fromkeys(columns, _FILL_IN))


def read_history(history: HistoryFiles, columns: ModelColumns) -> HistoryRows:
    """The history's rows, checked and joined to their claims as those of `glmcred fit` are."""
    response = history.response
    columns |= ModelColumns(levels=tuple(history.keys), complete=dict.fromkeys(history.keys, _FILL_IN))
    has_totals = history.claims is not None and Source(history.file, history.fields).has_column(response)
    if has_totals:
        columns |= number_columns([response])
    with open_book(
        _as_spec(history),
        history.file,
        history.claims,
        {"": columns},
        rows_needed=True,
        shared_keys=not history.fields.get("id"),
        needs_claims=False,
    ) as book:
        portfolio = book.covers[""]
        measures = book.measures

    rows = portfolio.policies
    totals = rows[measures.amount]
    if has_totals and portfolio.reconciliation.negative:
        totals = _without_recoveries(rows, history.keys, response, totals)
    elif has_totals:
        totals = rows[response]
    exposure = _name_of_years(history, columns, list(rows.columns.drop(measures.exposure)))
    if exposure is not None:
        rows = rows.assign(**{exposure: rows[measures.exposure]})
    claims = None
    if history.claims is not None:
        claims = portfolio.claims.assign(**{response: portfolio.claims[measures.amount]})
    return HistoryRows(rows.assign(**{response: totals}), exposure, claims, book.set_aside)


def _as_spec(history: HistoryFiles) -> Spec:
    """The sections [policies] and [claims] that say what the flags do."""
    fields = history.fields
    policies = {name: fields[name] for name in Policies.model_fields if name in fields}
    if history.claims is None:
        policies["amount"] = history.response
        return Spec.model_construct(policies=Policies.model_construct(**policies), claims=None)

    by_year = bool(fields.get("date")) and not fields.get("start")
    if by_year and not history.period:
        raise ModelError("--date picks a claim's row by its year in --period, or by --start and --end.", "Give either.")
    if by_year:
        policies["year"] = history.period
    policies["id"] = fields.get("id") or list(history.group if by_year else history.keys)
    claims = {name: fields[name] for name in Claims.model_fields if name in fields}
    claims |= {"amount": history.response, "sheet": None, "nil": "count"}
    return Spec.model_construct(policies=Policies.model_construct(**policies), claims=Claims.model_construct(**claims))


def _name_of_years(history: HistoryFiles, columns: ModelColumns, in_rows: list[str]) -> str | None:
    """A name for the exposure in years. It is not that of a column in days or months, which a plan would misread."""
    fields = history.fields
    name: str | None = fields.get("exposure")
    if name is None and not fields.get("start"):
        return None
    taken = [*columns.names, history.response]
    if name is not None and name not in taken and fields.get("exposure_unit") in (None, "years"):
        return name
    return unused_name("years", [*in_rows, *taken, name or ""])


def _without_recoveries(rows: pd.DataFrame, keys: Sequence[str], response: str, claimed: "pd.Series[float]") -> Any:
    """Totals that are net of the negative claims, which were set aside, are raised to the sum of the others."""
    cells = [rows[key] for key in keys]
    totals = rows[response].clip(lower=0)
    shortfall = (claimed - totals).groupby(cells, observed=True).transform("sum").clip(lower=0)
    return totals + (shortfall * claimed / claimed.groupby(cells, observed=True).transform("sum")).fillna(0)
