"""Columns that look like premiums. A tariff that rated on one would need the old tariff's prices for good."""

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import quoted
from glmcred.findings import Finding
from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.guesses import Guesses
from glmcred.pricing.first_spec.names import is_called
from glmcred.pricing.first_spec.values import growth, is_few_codes, numbers_in


def leave_out_premiums(policies: pd.DataFrame, counts: Floats | None, cost: float | None, found: Guesses) -> None:
    """`cost` is the mean amount of a row's claims."""
    numbers = {name: each for name, each in numbers_in(policies).items() if name not in found.left_out}
    named = [name for name, each in numbers.items() if is_called(name, names.PREMIUM) and not is_few_codes(each)]
    found.leave_out(named, "it looks like a premium")
    sums = {name: each for name, each in numbers.items() if np.mean(each < 0) < 0.01 and not is_few_codes(each)}
    suspects = _total_and_parts(sums)
    if counts is not None:
        suspects += [name for name, each in sums.items() if name not in suspects and _prices_risk(each, counts, cost)]
    suspects = [name for name in suspects if name not in named]
    if suspects:
        found.leave_out(suspects, "its values look like a premium's")
        problem = f"Left out, as the values look like premiums: {quoted(suspects, len(suspects))}."
        remedy = "If one is a rating factor, add it to the terms."
        found.warnings.append(Finding(problem, remedy, kind="like a premium", column=suspects[0]))


def _total_and_parts(numbers: dict[str, Floats]) -> list[str]:
    """A column and those that add up to it, as the covers' premiums do to the policy's; or none."""
    if len(numbers) < 3:
        return []
    columns = np.array(list(numbers))
    table = np.column_stack([values[:: len(values) // 5000 + 1] for values in numbers.values()])
    if len(table) <= 5 * len(columns):
        return []
    for place in range(len(columns)):
        total = table[:, place]
        others = np.delete(table, place, axis=1)
        # Ages add up too, and sums insured do, but those have few values or are far larger.
        if len(np.unique(total)) > min(150, len(total) / 2) and 0 < np.median(total) < 20_000:
            is_part = np.abs(np.linalg.lstsq(others, total)[0] - 1) < 0.2
            if is_part.sum() > 1 and np.isclose(others @ is_part, total, rtol=0.01).mean() > 0.9:
                return [str(columns[place]), *np.delete(columns, place)[is_part].tolist()]
    return []


def _prices_risk(values: Floats, counts: Floats, cost: float | None) -> bool:
    """Whether it is a sum of money of the claims' own order, with which they grow."""
    distinct = len(np.unique(values))
    is_in_cents = (np.abs((values * 100 + 0.5) % 1 - 0.5) < 1e-4).all()
    if np.median(values) <= 0 or (distinct < len(values) / 2 and not (is_in_cents and distinct > 300)):
        return False
    has_order = 0.2 < cost / values.mean() < 2.5 if cost else 20 < np.median(values) < 5000 and (values % 1).any()
    return bool(has_order) and growth(values, counts).exceeds(0.4)
