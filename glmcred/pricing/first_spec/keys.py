"""The key of a policy file: a column that tells the rows apart, alone or with a period or a serial number."""

from collections.abc import Sequence

import pandas as pd

from glmcred.errors import counted, quoted
from glmcred.findings import Finding
from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.dates import cover_dates
from glmcred.pricing.first_spec.guesses import GIVEN, Guesses
from glmcred.pricing.first_spec.names import is_called, is_identifier
from glmcred.pricing.first_spec.values import Column, floats, is_code, is_number, is_whole, is_year

FEW_REPEATS = 0.01
"""The share of rows that may repeat a key, as a fault of the data."""
_NOT_BY_CHANCE = 20
"""So many repeats do not fail to occur by chance."""


def find_own_key(policies: pd.DataFrame, found: Guesses, given: Sequence[str]) -> None:
    """Without a claims file the key only shows rows that were exported twice, so none is required."""
    if len(given) > 1:
        take_key(policies, list(given), GIVEN, found)
        return
    periods = [name for name in policies.columns if is_period(name, policies[name])]
    dates = cover_dates(policies)
    if dates:
        periods.append(dates[0])
    possible = given or _possible_keys(policies, periods)
    for column in possible:
        key = _completed(policies, column, periods)
        if given or _tells_rows_apart(policies, key):
            take_key(policies, key, GIVEN if given else "it tells the rows apart", found)
            return
    named = [name for name in possible if is_identifier(name)]
    candidates = _never_repeating(policies, named[:1]) if named else []
    if candidates:
        question = f"{named[0]!r} repeats. Is one of the terms the rest of the key, and so no rating factor?"
        found.ask("id", question, candidates, " for each part of the key")


def _possible_keys(policies: pd.DataFrame, periods: list[str]) -> list[str]:
    """Those with the name of a key come first."""
    columns = [name for name in policies.columns if name not in periods and may_be_key(name, policies[name])]
    return sorted(columns, key=lambda name: (not is_called(name, names.KEY), not is_identifier(name)))


def may_be_key(name: str, values: Column) -> bool:
    if not _holds_labels(values):
        return False
    return is_called(name, names.KEY) or values.nunique() > max(len(values) / 40, min(100, 0.9 * len(values)))


def _holds_labels(values: Column) -> bool:
    """Whether it is text or whole numbers, and never missing."""
    if values.dtype.kind in "bMm" or values.isna().any():
        return False
    return not is_number(values) or is_whole(floats(values))


def is_period(name: str, values: Column) -> bool:
    return is_year(values) or is_called(name, names.PERIOD)


def _completed(policies: pd.DataFrame, column: str, periods: list[str]) -> list[str]:
    """The column, with what tells its rows apart: a period, another column, or both."""
    with_period = min(
        ([column, period] for period in periods), key=lambda key: repeats(policies, key), default=[column]
    )
    if repeats(policies, with_period) == repeats(policies, [column]):
        with_period = [column]
    if repeats(policies, with_period) <= FEW_REPEATS * len(policies):
        return with_period
    for key in [[column], with_period] if len(with_period) > 1 else [[column]]:
        parts = _further_parts(policies, key)
        if parts:
            return [*key, parts[0]]
    return with_period


def _further_parts(policies: pd.DataFrame, key: list[str]) -> list[str]:
    """The columns that may complete the key: serial numbers first, and then text.

    An age does not repeat within a policy either, so other numbers do not count, unless they are called a key.
    """
    columns = _never_repeating(policies, key)
    groups = policies.groupby(key, observed=True).ngroup()
    serial = [name for name in columns if is_identifier(name) or numbers_the_rows(policies[name], groups)]
    return serial + [name for name in columns if name not in serial and not is_number(policies[name])]


def _never_repeating(policies: pd.DataFrame, key: list[str]) -> list[str]:
    """The columns whose values differ between the rows that share the key, though by chance they would meet."""
    sizes = policies.groupby(key, observed=True).size().to_numpy()
    pairs = float(sizes @ (sizes - 1) / 2)
    columns = []
    for name in policies.columns:
        values = policies[name]
        if name in key or not _holds_labels(values):
            continue
        by_chance = min(pairs * float((values.value_counts(normalize=True) ** 2).sum()), len(values) - len(sizes))
        allowed = min(by_chance / 10, FEW_REPEATS * len(values))
        if by_chance >= _NOT_BY_CHANCE and repeats(policies, [*key, name]) <= allowed:
            columns.append(name)
    return columns


def numbers_the_rows(values: Column, groups: Column) -> bool:
    """Whether the values count 1, 2, 3 within nearly every group, in numbers or in labels such as V01."""
    if not (is_number(values) or values.head(1000).astype(str).str.contains(r"\d").all()):
        return False
    ranks = pd.Series(pd.factorize(values, sort=True)[0], values.index).groupby(groups)
    return bool(values.nunique() > 1 and (ranks.max() == ranks.nunique() - 1).mean() > 0.9)


def _tells_rows_apart(policies: pd.DataFrame, key: list[str]) -> bool:
    values = policies[key[0]]
    count = repeats(policies, key)
    if is_identifier(key[0]) or is_code(values):
        return count <= FEW_REPEATS * len(policies)
    # Other whole numbers are no key if they merely happen not to meet.
    return not count and (values.nunique() < 0.8 * len(values) or (len(key) == 1 and len(values) > 5000))


def repeats(policies: pd.DataFrame, key: list[str]) -> int:
    """The number of rows whose key an earlier row has."""
    return int(policies.duplicated(key).sum())


def take_key(policies: pd.DataFrame, key: list[str], reason: str, found: Guesses, by_date: Sequence[str] = ()) -> None:
    """`by_date` is the column of the period, where that is no part of the key since the claims go by their date."""
    found.take("id", key, reason)
    periods = [name for name in key if is_period(name, policies[name]) or policies[name].dtype.kind == "M"]
    rest = [name for name in key if name not in periods]
    policy = max(rest, key=lambda name: policies[name].nunique(), default=None)
    # A part that gives most policies several rows is most likely a period too, such as a month or a renewal.
    has_unnamed_period = len(rest) > 1 and policies[policy].nunique() <= len(policies) / 2
    if policy and ((periods and repeats(policies, rest)) or has_unnamed_period):
        found.cluster = policy
    for name in rest:
        if name != policy and _may_be_factor(name, policies[name], policies[policy]):
            found.key_factors.append(name)
            problem = f"{name!r} is a part of the key, but its values are no serial numbers, so it is a term too."
            remedy = "If it is no rating factor, take it out of the terms."
            found.warnings.append(Finding(problem, remedy, kind="factor in the key", column=name))
    _note_repeats(policies, [*key, *(name for name in by_date if name not in key)], found)


def _may_be_factor(name: str, values: Column, policy: Column) -> bool:
    """As the cover or the product is, where a policy has a row for each."""
    has_digits = values.head(1000).astype(str).str.contains(r"\d").any()
    return bool(not has_digits and not is_identifier(name) and 1 < values.nunique() < policy.nunique() / 10)


def _note_repeats(policies: pd.DataFrame, key: list[str], found: Guesses) -> None:
    count = repeats(policies, key)
    if not count:
        return
    concerned = policies.duplicated(key, keep=False)
    found.warnings.append(
        Finding(
            f"{counted(count, 'row repeats', 'rows repeat')} the key {quoted(key)}, at which fit will stop.",
            'Name the whole key with --id, once for each column; or remove the repeats. repeated = "set_aside" would '
            f"take all {int(concerned.sum()):,} rows of those keys ({concerned.mean():.2%}) out of the rates, with "
            "their claims.",
            kind="repeated key",
            column=key[0],
            rows=count,
        )
    )


def leave_out_serial_numbers(policies: pd.DataFrame, found: Guesses) -> None:
    """Beside a key of its own, a row may have a number within its client or its fleet. That is no term either."""
    free = [name for name in policies.columns if name not in found.columns and name not in found.left_out]
    counters = [name for name in free if _holds_labels(policies[name]) and not is_period(name, policies[name])]
    counters = [name for name in counters if not may_be_key(name, policies[name])]
    for owner in policies.columns:
        values = policies[owner]
        if not (may_be_key(owner, values) and is_code(values) and repeats(policies, [owner]) >= _NOT_BY_CHANCE):
            continue
        groups = pd.Series(pd.factorize(values)[0], values.index)
        # The first row of each group has the lowest number, so that number is at least as common as the groups.
        frequent = [name for name in counters if policies[name].value_counts().max() >= 0.9 * values.nunique()]
        for name in frequent:
            is_unique = repeats(policies, [owner, name]) <= FEW_REPEATS * len(values)
            if is_unique and numbers_the_rows(policies[name], groups):
                found.leave_out([name], f"it numbers the rows of each {owner!r}")
