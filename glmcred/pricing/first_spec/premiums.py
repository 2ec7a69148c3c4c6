"""Columns that look like premiums. A tariff that rated on one would need the old tariff's prices for good."""

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import quoted
from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.guesses import Findings
from glmcred.pricing.first_spec.names import is_called
from glmcred.pricing.first_spec.values import growth, numbers_in


def leave_out_premiums(policies: pd.DataFrame, counts: Floats | None, cost: float | None, found: Findings) -> None:
    """`cost` is the mean amount of a row's claims."""
    numbers = {name: each for name, each in numbers_in(policies).items() if name not in found.left_out}
    named = [name for name, each in numbers.items() if is_called(name, names.PREMIUM) and not _is_few_codes(each)]
    found.leave_out(named, "it looks like a premium")
    sums = {name: each for name, each in numbers.items() if np.mean(each < 0) < 0.01 and not _is_few_codes(each)}
    suspects = _total_and_parts(sums)
    if counts is not None:
        suspects += [name for name, each in sums.items() if name not in suspects and _prices_risk(each, counts, cost)]
    if suspects := [name for name in suspects if name not in named]:
        found.leave_out(suspects, "its values look like a premium's")
        found.faults.append(
            f"Left out, as the values look like premiums: {', '.join(quoted([name]) for name in suspects)}. If one is "
            "a rating factor, add it to the terms."
        )


def _is_few_codes(values: Floats) -> bool:
    return bool(values.max() <= 12 and len(np.unique(values)) <= 12)


def _total_and_parts(numbers: dict[str, Floats]) -> list[str]:
    """The covers' premiums add up to the policy's."""
    if len(numbers) < 3:
        return []
    columns, rows = np.array(list(numbers)), len(next(iter(numbers.values())))
    table = np.column_stack([each[:: rows // 5000 + 1] for each in numbers.values()])
    for place in range(len(columns) if len(table) > 5 * len(columns) else 0):
        total, others = table[:, place], np.delete(table, place, axis=1)
        # Ages add up too, and sums insured do, but those have few values or are far larger.
        if len(np.unique(total)) > min(150, len(total) / 2) and 0 < np.median(total) < 20_000:
            is_part = np.abs(np.linalg.lstsq(others, total)[0] - 1) < 0.2
            if is_part.sum() > 1 and np.isclose(others @ is_part, total, rtol=0.01).mean() > 0.9:
                return [str(columns[place]), *np.delete(columns, place)[is_part].tolist()]
    return []


def _prices_risk(values: Floats, counts: Floats, cost: float | None) -> bool:
    """Whether it is a sum of money of the claims' own order, with which they grow."""
    distinct, cents = len(np.unique(values)), np.abs((values * 100 + 0.5) % 1 - 0.5) < 1e-4
    if np.median(values) <= 0 or (distinct < len(values) / 2 and not (cents.all() and distinct > 300)):
        return False
    has_order = 0.2 < cost / values.mean() < 2.5 if cost else 20 < np.median(values) < 5000 and (values % 1).any()
    return bool(has_order) and growth(values, counts).exceeds(0.4)
