"""How much each table moves the rates, and through which tables the rates differ across a control's levels."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide, sum_by
from glmcred.review.validation.segments import Segments
from glmcred.tariff.core.tables import Table

_MOST_ROWS = 50_000


def sampled(policies: pd.DataFrame, volume: Floats, columns: list[str]) -> tuple[pd.DataFrame, Floats]:
    """These columns of the rows with exposure. Of very many rows, a fixed sample that is drawn by exposure."""
    if len(policies) <= _MOST_ROWS:
        return policies.loc[volume > 0, columns], volume[volume > 0]
    cumulative = np.cumsum(volume)
    # One draw in each of many equal stretches of the exposure.
    draws = (np.arange(_MOST_ROWS) + np.random.default_rng(0).random(_MOST_ROWS)) / _MOST_ROWS
    rows, times_drawn = np.unique(np.searchsorted(cumulative, draws * cumulative[-1]), return_counts=True)
    return policies[columns].iloc[rows], times_drawn.astype(np.float64)


def importance(tables: Mapping[str, Table], policies: pd.DataFrame, volume: Floats) -> pd.DataFrame:
    """A row for each of a cover's tables, the most important first.

    `mean_move` is the share of the premium that the table moves between policies: sum w |r - r'| / sum w r, where r'
    is the rate without the table, scaled to the same total. From `low` to `high` lie the table's relativities for the
    middle 90% of the exposure, against their mean.
    """
    relativities = {name: table.rate(policies, "all at base") for name, table in tables.items()}
    premium = volume * np.prod(list(relativities.values()), axis=0)
    rows = []
    for own in relativities.values():
        without = divide(premium, own, 0.0)
        without *= premium.sum() / without.sum()
        low, high = np.quantile(own, [0.05, 0.95], weights=volume, method="inverted_cdf")
        mean = np.average(own, weights=volume)
        rows.append({"mean_move": abs(premium - without).sum() / premium.sum(), "low": low / mean, "high": high / mean})
    table = pd.DataFrame(rows, index=pd.Index(list(tables), name="factor"), columns=["mean_move", "low", "high"])
    return table.sort_values("mean_move", ascending=False, kind="stable")


def rates_across(
    levels: Segments, tables: Mapping[str, Table], policies: pd.DataFrame, volume: Floats
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """How the mean rate differs across the levels of a column that the tables do not charge for.

    The first frame has each level's `exposure`, its `mean_rate` against that of all policies, and a `remainder`. The
    second has a column for each table: the geometric mean of its relativities at the level, against that of all
    policies. Those columns and the remainder multiply to the mean rate.
    """
    codes = levels.codes.astype(np.intp)
    exposure = sum_by(codes, volume, len(levels.labels))

    def mean_by_level(values: Floats) -> Floats:
        return divide(sum_by(codes, values * volume, len(exposure)), exposure)

    rate = np.ones(len(policies))
    through = {}
    for name, table in tables.items():
        relativity = table.rate(policies, "all at base")
        rate *= relativity
        effect = np.log(relativity)
        through[name] = np.exp(mean_by_level(effect) - np.average(effect, weights=volume))
    by_table = pd.DataFrame(through, index=levels.labels)
    mean_rate = mean_by_level(rate) / np.average(rate, weights=volume)
    totals = {"exposure": exposure, "mean_rate": mean_rate, "remainder": mean_rate / by_table.prod(axis=1).to_numpy()}
    return pd.DataFrame(totals, index=levels.labels)[exposure > 0], by_table[exposure > 0]
