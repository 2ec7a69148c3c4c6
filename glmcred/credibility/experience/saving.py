"""A rating's folder: its tables, its plan and its workbook; and reading it back as the last rating."""

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from glmcred.credibility.experience.application import AppliedPlan, period_table
from glmcred.credibility.experience.bridge import LastRating
from glmcred.credibility.experience.plan_file import write_plan
from glmcred.credibility.experience.rules import Rules, groups_of
from glmcred.credibility.experience.workbook import write_workbook
from glmcred.data.columns import numbers
from glmcred.data.reader import read_table
from glmcred.data.writing import write_table
from glmcred.data.writing.drafts import check_targets, drafting
from glmcred.errors import ModelError

ACCOUNTS_FILE = "experience.csv"
PERIODS_FILE = "periods.csv"
PLAN_FILE = "plan.json"
RATING_FILES = (ACCOUNTS_FILE, PERIODS_FILE, PLAN_FILE, "experience.xlsx")


def save_rating(applied: AppliedPlan, table: pd.DataFrame, folder: str | os.PathLike[str]) -> None:
    if not isinstance(folder, str | os.PathLike):
        raise ModelError(f"Give the path of a folder, not a {type(folder).__name__}.")
    folder = Path(folder).expanduser()
    check_targets([folder / name for name in RATING_FILES], [])
    with drafting(folder, []) as drafts:
        write_rating(applied, table, drafts, {})


def write_rating(applied: AppliedPlan, table: pd.DataFrame, folder: Path, more: Mapping[str, pd.DataFrame]) -> None:
    """Write `RATING_FILES`. `more` are further sheets for the workbook."""
    accounts = with_keys(table)
    write_table(accounts, folder / ACCOUNTS_FILE)
    write_table(with_keys(period_table(applied.plan, applied.experience)), folder / PERIODS_FILE)
    write_plan(applied.plan, folder / PLAN_FILE)
    write_workbook(applied, accounts, more, folder / RATING_FILES[-1])


def with_keys(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as its first columns. One that is named as a column of figures gets an underscore."""
    taken = {str(column).casefold() for column in table.columns}
    names = []
    for name in map(str, table.index.names):
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        names.append(name)
    return table.rename_axis(names).reset_index()


def read_last_rating(folder: Path, plan: Rules) -> LastRating:
    """The rating that was saved in `folder`, whose plan has been loaded."""
    groups = len(groups_of(plan))
    figures = ["weight", "expected", "actual"] if plan.split is None else ["weight", "expected", "actual", "primary"]
    accounts = _read_figures(folder / ACCOUNTS_FILE, groups, ["modification"])
    periods = _read_figures(folder / PERIODS_FILE, groups if plan.period is None else groups + 1, figures)
    return LastRating(plan, accounts["modification"], periods)


def _read_figures(path: Path, keys: int, columns: list[str]) -> pd.DataFrame:
    """Columns of a file that `with_keys` made, indexed by its keys as they are spelt."""
    names = list(read_table(path).columns[:keys])
    frame = read_table(path, text=names, numbers=columns)
    return frame[names].assign(**{column: numbers(frame, column) for column in columns}).set_index(names)
