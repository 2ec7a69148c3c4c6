"""What a column's values look like."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import softmax

from glmcred.arrays import Floats
from glmcred.pricing.portfolio.leaks import MOST_ROWS

Column: TypeAlias = "pd.Series[Any]"


class Growth(NamedTuple):
    """The power of a column to which claims are proportional. That of an exposure is 1, in theory."""

    power: float = 0.0
    error: float = np.inf

    def exceeds(self, power: float) -> bool:
        """Whether it is at least this, and above 0 beyond chance."""
        return self.power >= max(power, 2.5 * self.error)

    @property
    def may_be_proportional(self) -> bool:
        """Whether it is above 0 beyond chance, and not far from 1."""
        return self.exceeds(0.5) and abs(self.power - 1) < 0.1 + 2.5 * self.error

    def is_below(self, power: float) -> bool:
        """Whether it is below this beyond chance."""
        return self.power + 2.5 * self.error < power


def is_number(values: Column) -> bool:
    return values.dtype.kind in "iuf" and bool(values.notna().any())


def is_date(values: Column) -> bool:
    if values.dtype.kind in "biufM":
        return values.dtype.kind == "M"
    texts = values.dropna().head(50).astype(str)
    return len(texts) > 0 and bool(texts.str.match(r"\d+[-/.]\w+[-/.]\d+|\d+ ?[A-Za-z]{3,} ?\d{4}").all())


def floats(values: Column) -> Floats:
    """The values as numbers, with 0 for what is missing."""
    numbers: Floats = np.nan_to_num(values.to_numpy(dtype=float, na_value=0), posinf=0, neginf=0)
    return numbers


def numbers_in(frame: pd.DataFrame) -> dict[str, Floats]:
    return {column: floats(frame[column]) for column in frame.columns if is_number(frame[column])}


def is_whole(values: Floats) -> bool:
    return bool((values % 1 == 0).all())


def is_few_codes(values: Floats) -> bool:
    """Whether the values are a flag or a few classes, and so no sums of money."""
    return bool(values.max() <= 12 and len(np.unique(values)) <= 12)


def is_year(values: Column) -> bool:
    return is_number(values) and is_whole(floats(values)) and 1950 <= values.min() <= values.max() <= 2100


def is_skewed(values: Floats) -> bool:
    """Whether the positive values have the long tail of claims, which ages and serial numbers lack."""
    positive = values[values > 0]
    if len(np.unique(positive)) < min(20, max(3, len(positive) / 2)):
        return False
    return bool(positive.std() > 0.4 * positive.mean() and positive.max() > 2.5 * np.median(positive))


def is_code(values: Column) -> bool:
    """Whether the values could number policies or claims: text with digits, or whole numbers that are no sizes."""
    known = values.dropna()
    if len(known) < 0.95 * len(values) or is_date(values):
        return False
    if not is_number(values):
        return bool(known.head(1000).astype(str).str.contains(r"\d").mean() > 0.9)
    numbers = floats(known)
    if not is_whole(numbers) or numbers.min() < 0:
        return False
    is_dense = np.ptp(numbers) < 3 * known.nunique()
    is_one_length = numbers.min() >= 10_000 and len(f"{numbers.min():.0f}") == len(f"{numbers.max():.0f}")
    return bool(is_dense or (is_one_length and not is_skewed(numbers)) or np.mean(np.diff(numbers) >= 0) > 0.99)


def rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's, on evenly spaced rows. It is 0 if either has fewer than three values there."""
    rows = slice(None, None, len(first) // 20_000 + 1)
    ranks = pd.DataFrame({"first": first[rows], "second": second[rows]}).rank()
    return float(ranks["first"].corr(ranks["second"])) if ranks.nunique().min() > 2 else 0.0


def move_together(first: Floats, second: Floats) -> bool:
    """Whether one is the other on another scale, such as its logarithm."""
    # A wide file has thousands of pairs, and a glance at a hundred rows rules out nearly all.
    rows = slice(None, None, len(first) // 100 + 1)
    ranks = [np.searchsorted(np.sort(values[rows]), values[rows]) for values in (first, second)]
    if all(map(np.ptp, ranks)) and abs(np.corrcoef(ranks[0], ranks[1])[0, 1]) < 0.7:
        return False
    return abs(rank_correlation(first, second)) > 0.999


def growth(values: Floats, counts: Floats) -> Growth:
    """The slope b of the Poisson regression log E(counts) = a + b log(values), with its sandwich standard error."""
    rows = np.flatnonzero(values > 0)[:: len(values) // MOST_ROWS + 1]
    logs = np.log(values[rows])
    claims = counts[rows].clip(0)
    if np.count_nonzero(claims) < 5 or np.ptp(logs) < 1e-6:
        return Growth()
    # A few rows with very many claims must not decide.
    claims = np.minimum(claims, np.quantile(claims[claims > 0], 0.95))
    logs -= claims @ logs / claims.sum()
    distinct, repeats = np.unique(logs, return_counts=True)

    def score(power: float) -> float:
        """The mean of the logarithms under the model, which is 0 at the estimate since they are centred."""
        exponents = power * distinct
        return float(np.average(distinct, weights=repeats * np.exp(exponents - exponents.max())))

    if score(-10) * score(10) >= 0:
        return Growth()
    power = brentq(score, -10, 10, xtol=1e-3)
    expected = claims.sum() * softmax(power * logs)
    return Growth(power, float(np.linalg.norm((claims - expected) * logs) / (expected @ logs**2)))
