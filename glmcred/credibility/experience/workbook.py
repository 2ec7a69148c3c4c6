"""A rating's workbook: a sheet that quotes a loss run by live formulas, the plan, and the accounts."""

import io
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import xlsxwriter

from glmcred.credibility.experience.application import AppliedPlan
from glmcred.credibility.experience.description import kappa_unit, plan_facts
from glmcred.credibility.experience.plan_sheet import write_plan_sheet
from glmcred.credibility.experience.quote_sheet import QuoteSheet
from glmcred.credibility.experience.rules import groups_of
from glmcred.tariff.formats.workbook.appendix import write_appendix
from glmcred.tariff.formats.workbook.page import Page

_MOST_ROWS = 50_000
"""Longer tables take minutes to write, and the CSV files hold them whole."""


def write_workbook(applied: AppliedPlan, accounts: pd.DataFrame, more: Mapping[str, pd.DataFrame], path: Path) -> None:
    """`accounts` is the rating's table, with the accounts' names as columns. `more` are further sheets."""
    plan = applied.plan
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"title": "Experience rating", "comments": "Written by glmcred"})
        quote = Page(book, "Quote")
        facts = {**plan_facts(plan), "Unit of kappa": kappa_unit(plan)}
        references = write_plan_sheet(Page(book, "Plan"), plan, facts)
        QuoteSheet(quote, applied, references).write()
        for title, table in {"Accounts": accounts, **more}.items():
            shown = table.head(_MOST_ROWS)
            # As text, since an account's number is no amount.
            keys = accounts.columns[: len(groups_of(plan))].intersection(shown.columns)
            shown = shown.astype(dict.fromkeys(keys, str))
            if len(table) > _MOST_ROWS:
                shown.attrs["note"] = (
                    f"These are the first {_MOST_ROWS:,} of {len(table):,} rows. The CSV file has all."
                )
            write_appendix(Page(book, title), title, shown)
    path.write_bytes(content.getvalue())
