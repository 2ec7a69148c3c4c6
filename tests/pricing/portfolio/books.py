"""The ledger on its own, without a fit."""

from dataclasses import replace
from types import SimpleNamespace

import pandas as pd

from glmcred.errors import diverted_warnings
from glmcred.pricing.portfolio.book import open_book
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.spec.reading import parse_spec

MODELS = "[frequency]\nterms = []\n[severity]\nterms = []\n"
BY_AREA = ModelColumns(levels=("area",), complete={"area": "Fill them in."})


def spec_of(policies='id = "id"\nexposure = "years"', claims='amount = "amount"', rest=""):
    return f"[policies]\n{policies}\n" + ("" if claims is None else f"[claims]\n{claims}\n") + f"{rest}\n{MODELS}"


def book_of(spec, policies, claims=None, columns=BY_AREA, **options):
    """The book, with its rows as frames and its `warnings`. A dict of columns stands for a frame."""
    spec, findings = parse_spec(spec), []
    sources = [pd.DataFrame(each) if isinstance(each, dict) else each for each in (policies, claims)]
    columns = columns if isinstance(columns, dict) else dict.fromkeys(spec.by_cover, columns)
    with diverted_warnings(findings.append), open_book(spec, *sources, columns, **options) as book:
        covers = book.covers
        if not book.in_memory:
            covers = {name: replace(c, policies=c.policies.df(), claims=c.claims.df()) for name, c in covers.items()}
        said = {"findings": findings, "warnings": list(map(str, findings))}
        return SimpleNamespace(**{**vars(book), "covers": covers}, whole=book, sole=covers.get(""), **said)


def by_area(rows, column):
    return rows.groupby(rows["area"].astype(str))[column].sum().to_dict()


def lines(account):
    """An account's table as lists."""
    table = account if isinstance(account, pd.DataFrame) else account.table()
    return {label: list(values) for label, *values in table.itertuples()}
