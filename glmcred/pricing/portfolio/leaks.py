"""Columns that give away the response: they follow from the claims, and so are not known when a policy is priced."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints
from glmcred.errors import warn

MOST_ROWS = 200_000
"""A longer portfolio is judged on evenly spaced rows."""
_FEWEST_ROWS = 20
_BANDS = 20


def warn_of_leaks(policies: pd.DataFrame, columns: Iterable[str], count: str, amount: str | None = None) -> None:
    """`count` and `amount` name each row's claims; `columns` are those of the terms."""
    counts = policies[count].to_numpy(dtype=float, na_value=0)
    amounts = None if amount is None else policies[amount].to_numpy(dtype=float, na_value=0)
    for column in dict.fromkeys(columns):
        evidence = leak_in(policies[column], counts, amounts)
        if evidence:
            warn(
                f"The term '{column}' gives away the response: {evidence}.",
                "A tariff can rate only on what is known before the cover starts. If this is not, take it out of the "
                "models' terms.",
                kind="leak",
                column=column,
                # Such a term decides who pays for all the claims.
                money=None if amounts is None else float(amounts.sum()),
            )


def leak_in(values: "pd.Series[Any]", counts: Floats, amounts: Floats | None = None) -> str:
    """How a column gives away the claims, or '' if it does not."""
    rows = slice(None, None, len(values) // MOST_ROWS + 1)
    values = values.iloc[rows]
    counts = counts[rows]
    evidence = _tells_who_claimed(_classes(values), counts) if len(values) else ""
    if evidence or amounts is None:
        return evidence
    single = (counts == 1) & (amounts[rows] > 0)
    return _tells_the_size(values[single], amounts[rows][single])


def _classes(values: "pd.Series[Any]") -> Ints:
    """A class for each common value. Rare numbers are banded, and rare levels pooled."""
    codes = pd.factorize(values)[0] + 1
    rare = (np.bincount(codes) < _FEWEST_ROWS)[codes] & (codes > 0)
    if values.dtype.kind in "iuf" and rare.any():
        numbers = values[rare].to_numpy(dtype=float)
        bands = min(_BANDS, len(numbers) // _FEWEST_ROWS + 1)
        edges = np.sort(numbers)[len(numbers) * np.arange(1, bands) // bands]
        codes[rare] = codes.max() + 1 + np.searchsorted(edges, numbers)
    else:
        codes[rare] = codes.max() + 1
    return codes


def _tells_who_claimed(classes: Ints, counts: Floats) -> str:
    """The evidence that some classes were assigned after the claims were known, or ''.

    However bad the risks, chance leaves some of them without a claim: in any mixture of Poisson counts, the numbers
    of rows with 0, 1 and 2 claims have n0 >= n1^2 / (2 n2). A class with far fewer claim-free rows is telling.
    """
    claimed = counts > 0
    rows = np.bincount(classes)
    with_claims = np.bincount(classes[claimed], minlength=len(rows))
    one = np.bincount(classes[counts == 1], minlength=len(rows)).astype(float)
    two = np.bincount(classes[counts == 2], minlength=len(rows))
    without = rows - with_claims
    by_chance = np.minimum(one**2 / (2 * two + 2), one)
    telling = (by_chance - without > 2 * np.sqrt(by_chance)) & (with_claims > without)
    certain = telling & (without <= 0.05 * by_chance)
    # Where claims are rare and nearly all of them lie in classes that mostly claim, less evidence will do.
    if claimed.mean() < 0.25 and with_claims[with_claims > without].sum() >= 0.9 * claimed.sum():
        certain = telling
    chosen = certain[classes]
    # Among many classes, a small one may be without claim-free rows by luck.
    if (by_chance - without)[certain].sum() < 6 + np.log(len(one)) or chosen.all() or claimed[~chosen].mean() > 0.7:
        return ""
    return (
        f"{claimed[chosen].mean():.0%} of the rows with certain of its values have a claim, "
        f"and {claimed[~chosen].mean():.0%} of the others"
    )


def _tells_the_size(values: "pd.Series[Any]", amounts: Floats) -> str:
    """The evidence that the column is the size of single claims, on another scale or in bands; or ''."""
    if len(np.unique(amounts)) < 2 * _FEWEST_ROWS:
        return ""
    if values.dtype.kind in "iuf" and values.nunique() > _BANDS:
        follows = abs(values.astype(float).rank().corr(pd.Series(amounts, values.index).rank())) > 0.98
    else:
        codes = pd.factorize(values, use_na_sentinel=False)[0][np.argsort(amounts)]
        sizes = np.bincount(codes)
        enough = int(len(amounts) - sizes.max()) >= _FEWEST_ROWS
        follows = enough and int(np.count_nonzero(np.diff(codes))) < len(sizes) <= _BANDS
    return "it sorts the claims by their size" if follows else ""
