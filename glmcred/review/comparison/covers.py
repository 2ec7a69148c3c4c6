"""Each cover's policies, with their claims and their current, indicated and proposed rates."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.columns import numbers, volumes
from glmcred.data.status import FlaggedRows, StatusCount, refusals
from glmcred.errors import DataError, counted, diverted_warnings, quoted, warn
from glmcred.glm.result import Fit
from glmcred.tariff.core.cover import has_cover
from glmcred.tariff.core.record import covers_of, price_of, with_price
from glmcred.tariff.core.tables import Table
from glmcred.tariff.rating.sources import source_of
from glmcred.tariff.tariff import Tariff

ALL_COVERS = "All covers"
BASES = ("current", "indicated", "proposed")


@dataclass(frozen=True, eq=False, kw_only=True)
class CoverReview:
    """What a run knows of one cover."""

    name: str = ""
    policies: pd.DataFrame
    """Those with the cover, on the index that they have among all policies."""
    count: str | None = None
    amount: str | None = None
    fits: Mapping[str, Fit] = field(default_factory=dict)
    current: Tariff | str | None = None
    """The cover's own current rates, unless the current tariff has a cover of its name."""


@dataclass(frozen=True)
class Tariffs:
    """The three sets of rates that a review compares."""

    current: Tariff | str | None
    """A tariff, or the name of a column of rates."""
    indicated: Tariff
    proposed: Tariff


@dataclass(frozen=True, eq=False)
class CoverRates:
    """The policies of one cover, or of all covers together, with their claims and their rates."""

    name: str
    policies: pd.DataFrame
    exposure: Floats
    count: Floats | None
    amount: Floats | None
    rates: Mapping[str, Floats]
    """For each of BASES. There may be no current ones, and a current rate of 0 marks a new policy."""
    tables: Mapping[str, Sequence[Table]]
    """For each basis whose rates are one product of tables."""

    def comparable(self) -> "CoverRates | None":
        """The policies that have both a current and a proposed rate, if there are any."""
        if "current" not in self.rates:
            return None
        kept = (self.exposure > 0) & (self.rates["current"] > 0) & (self.rates["proposed"] > 0)
        if not kept.any():
            return None
        if kept.all():
            return self
        return replace(
            self,
            policies=self.policies[kept],
            exposure=self.exposure[kept],
            count=None if self.count is None else self.count[kept],
            amount=None if self.amount is None else self.amount[kept],
            rates={basis: rates[kept] for basis, rates in self.rates.items()},
        )


def rate_covers(
    policies: pd.DataFrame, exposure: str | None, tariffs: Tariffs, covers: Sequence[CoverReview]
) -> list[CoverRates]:
    """Each cover's policies and, if there are several covers, all the policies. The last has the rates charged."""
    if len(covers) == 1 and len(covers[0].policies) == len(policies):
        (cover,) = covers
        return [_rate_cover(cover, exposure, replace(tariffs, current=cover.current or tariffs.current))]
    by_cover = []
    for cover in covers:
        current = cover.current or _cover_alone(tariffs.current, cover.name)
        if current is None and len(covers) == 1:
            current = tariffs.current
        indicated = _cover_alone(tariffs.indicated, cover.name) or tariffs.indicated
        proposed = _cover_alone(tariffs.proposed, cover.name) or tariffs.proposed
        # What the whole tariffs have to warn of, they say once, for all the policies.
        with nullcontext() if cover.current else diverted_warnings():
            by_cover.append(_rate_cover(cover, exposure, Tariffs(current, indicated, proposed)))
    return [*by_cover, _rate_whole(policies, exposure, tariffs, by_cover)]


def covers_in_force(in_force: pd.DataFrame, tariff: Tariff, covers: Sequence[CoverReview]) -> list[CoverReview]:
    """The same covers on the book in force, which has no claims. The tariff says which policies have each."""
    conditions = {cover.name: cover.when for cover in covers_of(tariff)}
    found = []
    for cover in covers:
        when = conditions.get(cover.name)
        policies = in_force if when is None else in_force[has_cover(in_force, when)]
        found.append(CoverReview(name=cover.name, policies=policies, current=cover.current))
    return found


def _rate_cover(cover: CoverReview, exposure: str | None, tariffs: Tariffs) -> CoverRates:
    policies = cover.policies
    proposed = charged_rates(tariffs.proposed, policies)
    # Without current rates, nothing is compared with the indicated ones.
    rates = {"indicated": proposed, "proposed": proposed}
    if tariffs.current is not None:
        rates["current"] = current_rates(tariffs.current, policies)
        rates["indicated"] = charged_rates(tariffs.indicated, policies)
    tables = {}
    for basis in BASES:
        tariff = getattr(tariffs, basis)
        if isinstance(tariff, Tariff) and len(covers_of(tariff)) == 1:
            tables[basis] = covers_of(tariff)[0].tables
    count = None if cover.count is None else numbers(policies, cover.count)
    amount = None if cover.amount is None else numbers(policies, cover.amount)
    return CoverRates(cover.name, policies, volumes(policies, exposure), count, amount, rates, tables)


def _rate_whole(
    policies: pd.DataFrame, exposure: str | None, tariffs: Tariffs, by_cover: Sequence[CoverRates]
) -> CoverRates:
    def sum_over_covers(values: Sequence[Floats | None]) -> Floats | None:
        """For each policy; None unless every cover has the values."""
        total = np.zeros(len(policies))
        for cover, own in zip(by_cover, values, strict=True):
            if own is None:
                return None
            total[policies.index.get_indexer(cover.policies.index)] += own
        return total

    rates = {
        "indicated": charged_rates(tariffs.indicated, policies),
        "proposed": charged_rates(tariffs.proposed, policies),
    }
    current = sum_over_covers([cover.rates.get("current") for cover in by_cover])
    if tariffs.current is not None:
        current = current_rates(tariffs.current, policies)
    if current is not None:
        rates["current"] = current
    count = sum_over_covers([cover.count for cover in by_cover])
    amount = sum_over_covers([cover.amount for cover in by_cover])
    return CoverRates(ALL_COVERS, policies, volumes(policies, exposure), count, amount, rates, {})


def _cover_alone(tariff: Tariff | str | None, name: str) -> Tariff | None:
    """The tariff's cover of this name, without the fees and limits, which belong to the whole policy."""
    for cover in covers_of(tariff) if isinstance(tariff, Tariff) else ():
        if cover.name == name:
            return Tariff((replace(cover, when=None),))
    return None


def without_limit_on_change(tariff: Tariff) -> Tariff:
    """The tariff as a new policy meets it."""
    return with_price(tariff, replace(price_of(tariff), limit=None))


def _applicable(tariff: Tariff, policies: pd.DataFrame) -> Tariff:
    """Policies that have no column of last rates are rated without a limit on change."""
    limit = price_of(tariff).limit
    return without_limit_on_change(tariff) if limit and limit.column not in policies else tariff


def charged_rates(tariff: Tariff, policies: pd.DataFrame) -> Floats:
    return np.asarray(_applicable(tariff, policies).predict(policies))


def warn_of_other_covers(current: Tariff | str | None, proposed: Tariff) -> None:
    if not (isinstance(current, Tariff) and current.covers and proposed.covers):
        return
    unmatched = sorted(set(current.covers) ^ set(proposed.covers))
    if unmatched:
        warn(
            f"Only one of the current and the proposed tariff has the cover {quoted(unmatched)}, so their totals may "
            "not be for the same covers.",
            "Give a cover the same name in both.",
            kind="covers differ",
        )


def current_rates(current: Tariff | str, policies: pd.DataFrame) -> Floats:
    """Each policy's current rate, from a tariff or a column. It is 0 for one that is new, or that cannot be rated."""
    if isinstance(current, str):
        return np.maximum(np.nan_to_num(numbers(policies, current, allow_missing=True)), 0)
    source = source_of(_applicable(current, policies))
    rates = source.rates(policies, "leave out")
    unrated = np.isnan(rates)
    if not unrated.any():
        return rates
    flags = [flagged for flagged in source.flags(policies) if not flagged.is_ratable]
    if unrated.all():
        raise DataError.of(refusals(flags, "error"))
    warn(
        f"The current tariff has no rate for {counted(int(unrated.sum()), 'policy', 'policies')}, with "
        f"{'; '.join(map(flagged_values, flags))}. They are left out of the comparison.",
        "Add those levels to it, to compare them too.",
        kind="no current rate",
        column=flags[0].column,
        rows=int(unrated.sum()),
    )
    return np.nan_to_num(rates)


def flagged_values(flagged: FlaggedRows | StatusCount) -> str:
    """What a tariff has no rate for, in words: "'E' in 'area'"."""
    return f"{quoted(flagged.values) or 'a value out of range'} in '{flagged.column}'"
