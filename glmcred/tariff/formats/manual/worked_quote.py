"""One policy's rate, worked out line by line from the manual's tables."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.keys import MISSING, level_key
from glmcred.errors import diverted_warnings
from glmcred.tariff.core.cover import Cover, has_cover
from glmcred.tariff.core.keys import levels_by_column
from glmcred.tariff.core.record import TariffRecord, covers_of, price_of, rated_policies, tables_of
from glmcred.tariff.formats.manual.tables import PrintedCover, loading_in_words, part_in_words, shown
from glmcred.tariff.quotes.inputs import Changes
from glmcred.tariff.quotes.policies import PolicyMaker

_CHOICES_TRIED = 6


class QuoteLine(NamedTuple):
    step: str
    figure: str
    result: str
    is_total: bool = False


class WorkedQuote(NamedTuple):
    policy: dict[str, str]
    lines: list[QuoteLine]


def worked_quote(tariff: TariffRecord, printed: Sequence[PrintedCover]) -> WorkedQuote | None:
    """The quote of a policy away from the base levels, so that the tables show. None if no policy has a rate."""
    with diverted_warnings():
        frame = _example_policy(tariff)
        if frame is None:
            return None
        policy = rated_policies(tariff, frame)
        lines: list[QuoteLine] = []
        rate: Floats = np.zeros(1)
        for cover, own in zip(covers_of(tariff), printed, strict=True):
            if cover.when is None or has_cover(policy, cover.when)[0]:
                lines += _lines_of_cover(cover, own, policy)
                rate = rate + cover.rate(policy)
        if len(printed) > 1:
            lines.append(QuoteLine("Sum of the covers", "", _amount(rate[0]), is_total=True))
        for rule, after in price_of(tariff).stages(rate, policy):
            change = after[0] - rate[0]
            sign = "+" if change >= 0 else "\u2212"
            lines.append(
                QuoteLine(
                    _rule_in_words(rule),
                    f"{sign} {abs(change):,.{2 if after[0] >= 1 else 6}f}",
                    _amount(after[0]),
                )
            )
            rate = after
    lines.append(QuoteLine("Rate", "", _amount(rate[0]), is_total=True))
    return WorkedQuote({str(name): part_in_words(level_key(policy[name].iloc[0])) for name in policy}, lines)


def _example_policy(tariff: TariffRecord) -> pd.DataFrame | None:
    """The base policy, with each column of a table moved to a value that changes the rate, where one does."""
    maker = PolicyMaker(tariff)
    listed_levels = levels_by_column(tables_of(tariff))
    changes: Changes = {}
    rate = maker.rates(maker.frame([changes]))[0]
    for column in dict.fromkeys(column for table in tables_of(tariff) for column in table.columns):
        levels = set(listed_levels.get(column, ())) - {MISSING}
        values = maker.choices(column).items()
        choices = (own for value, own in values if level_key(value) in levels or (not levels and value != MISSING))
        tried = [changes | own for own in islice(choices, _CHOICES_TRIED)]
        rates = maker.rates(maker.frame(tried)) if tried else np.empty(0)
        moved = np.flatnonzero((rates > 0) & (rates != rate))
        if len(moved):
            changes = tried[moved[-1]]
            rate = rates[moved[-1]]
    return None if np.isnan(rate) else maker.frame([changes])


def _lines_of_cover(cover: Cover, printed: PrintedCover, policy: pd.DataFrame) -> list[QuoteLine]:
    factors = [(loading_in_words(name), factor) for name, factor in cover.loadings]
    for table, own in zip(cover.tables, printed.tables, strict=True):
        factors.append((f"Table {own.number}: {own.name}", float(table.rate(policy)[0])))
    rate = cover.base_rate
    lines = [QuoteLine(f"Base rate of {cover.name}" if cover.name else "Base rate", "", _amount(rate))]
    for step, factor in factors:
        rate *= factor
        lines.append(QuoteLine(step, f"\u00d7 {shown(factor)}", _amount(rate)))
    if cover.name:
        lines.append(QuoteLine(f"Rate of {cover.name}", "", _amount(rate), is_total=True))
    return lines


def _rule_in_words(rule: str) -> str:
    """A fee that is called "Policy fee" is not the "Policy fee fee"."""
    name = rule.removesuffix(" fee") if rule.casefold().endswith("fee fee") else rule
    return name[0].upper() + name[1:]


def _amount(value: float) -> str:
    """An amount of money to the cent, or a small rate such as a frequency to six digits."""
    return f"{value:,.2f}" if value >= 1 or value == 0 else f"{value:.6g}"
