"""One typed policy's rate, taken apart."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmcred.errors import GlmcredError, diverted_warnings
from glmcred.findings import Finding, in_notation
from glmcred.pricing.editing.settings import Setting, written
from glmcred.tariff.core.keys import levels_by_column, number_columns
from glmcred.tariff.core.listing import rate_columns
from glmcred.tariff.core.record import covers_of, price_of, tables_of
from glmcred.tariff.core.samples import base_policy
from glmcred.tariff.tariff import Tariff


@dataclass(frozen=True, eq=False)
class Quote:
    """Each series is a row of `Tariff.breakdown`."""

    whole: "pd.Series[float]"
    by_cover: dict[str, "pd.Series[float]"]
    """Of a tariff with several covers, those that the policy has."""
    rate_before: float | None
    findings: list[Finding]


def policy_as_typed(tariff: Tariff, typed: Mapping[str, str]) -> dict[str, str]:
    """A text for each column that the tariff reads. Those that were not typed are at their base."""
    policy = {}
    for column, value in base_policy(tariff).items():
        text = value if isinstance(value, str) else written(value).removesuffix(".0")
        policy[column] = typed.get(column, text)
    return {column: policy[column] for column in tariff.columns if column in policy}


def known_levels(tariff: Tariff) -> dict[str, list[str]]:
    """What to offer for the columns that hold levels, or that say who has a cover."""
    conditions = {cover.when: ["yes", "no"] for cover in covers_of(tariff) if cover.when}
    return conditions | levels_by_column(tables_of(tariff))


def quote(tariff: Tariff, typed: Mapping[str, str], before: Tariff | None = None) -> Quote:
    findings: list[Finding] = []
    texts = policy_as_typed(tariff, typed)
    policy = _frame(tariff, texts)
    with diverted_warnings(findings.append), in_notation("spec"):
        whole = tariff.breakdown(policy).iloc[0]
    by_cover = {}
    rate_before = None
    with diverted_warnings():
        for name in tariff.covers if len(tariff.covers) > 1 else ():
            own = tariff.cover(name).breakdown(policy).iloc[0]
            if own["rate"]:
                by_cover[name] = own
        # The earlier tariff may have had no rate for this policy.
        with suppress(GlmcredError):
            if before is not None:
                rate_before = float(before.predict(_frame(before, policy_as_typed(before, {**typed, **texts}))).iloc[0])
    whole = whole.rename(dict(zip(rate_columns(covers_of(tariff)), tariff.covers, strict=False))) if by_cover else whole
    return Quote(whole, by_cover, rate_before, findings)


def _frame(tariff: Tariff, texts: Mapping[str, str]) -> pd.DataFrame:
    numbers = number_columns(tables_of(tariff)) - set(levels_by_column(tables_of(tariff)))
    limit = price_of(tariff).limit
    if limit:
        numbers.add(limit.column)
    row: dict[str, object] = {}
    for column, text in texts.items():
        if column in numbers:
            number = Setting(column, column).value_of(text)
            row[column] = np.nan if number is None else float(number)
        else:
            row[column] = text.strip() or None
    return pd.DataFrame([row])
