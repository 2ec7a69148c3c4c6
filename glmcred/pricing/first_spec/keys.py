"""The key: unique, alone or with a period, and matched by the claims file."""

from collections.abc import Sequence
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import counted, quoted
from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.exposure import cover_dates, take_dates
from glmcred.pricing.first_spec.guesses import GIVEN, Findings
from glmcred.pricing.first_spec.names import is_called, is_identifier
from glmcred.pricing.first_spec.values import Column, floats, is_code, is_number, is_skewed, is_whole, is_year

_FEW = 0.01
"""The share of rows that may repeat a key, as a fault of the data."""


class Link(NamedTuple):
    """A part of the key, under its name in each file."""

    own: str
    theirs: str


def find_own_key(policies: pd.DataFrame, found: Findings, given: Sequence[str]) -> None:
    """Without a claims file the key only shows rows that were exported twice, so none is asked for."""
    dates = cover_dates(policies)
    periods = [[name] for name in policies.columns if is_year(policies[name]) or is_called(name, names.PERIOD)]
    periods += [[dates[0]]] if dates else []
    columns = [name for name in policies.columns if _may_be_key(name, policies[name]) and [name] not in periods]
    for column in given[:1] or sorted(
        columns, key=lambda name: (not is_called(name, names.KEY), not is_identifier(name))
    ):
        keys = [list(given)] if len(given) > 1 else [[column, *period] for period in ([], *periods)]
        key = min(keys, key=lambda each: _repeats(policies, each))
        repeats, values = _repeats(policies, key), policies[column]
        if is_identifier(column) or is_code(values):
            is_key = repeats <= _FEW * len(policies)
        else:  # Other whole numbers would meet by chance.
            is_key = not repeats and (values.nunique() < 0.8 * len(values) or (len(key) == 1 and len(values) > 5000))
        if is_key or given:
            found.take("id", key, GIVEN if given else "it tells the rows apart")
            _note_repeats(policies, key, found)
            return


def _may_be_key(name: str, values: Column) -> bool:
    if values.dtype.kind in "bMm" or values.isna().any() or (is_number(values) and not is_whole(floats(values))):
        return False
    return is_called(name, names.KEY) or values.nunique() > max(len(values) / 40, min(100, 0.9 * len(values)))


def _repeats(policies: pd.DataFrame, key: list[str]) -> int:
    return int(policies.duplicated(key).sum())


def _note_repeats(policies: pd.DataFrame, key: list[str], found: Findings) -> None:
    if repeats := _repeats(policies, key):
        found.faults.append(
            f"{counted(repeats, 'row repeats', 'rows repeat')} the key {quoted(key)}, at which fit will stop. Name the "
            'whole key with --id, once for each column; or remove the repeats, or set repeated = "set_aside".'
        )


def _spelt(values: Column) -> Column:
    """Alike in both files, whether one holds numbers or pads them with zeros."""
    codes, levels = pd.factorize(values)
    texts = pd.Series(levels).astype(str).str.replace(r"^0+(?=\d+$)|\.0$", "", regex=True)
    return pd.Series(np.append(pd.util.hash_array(texts.to_numpy(dtype=object), categorize=False), np.uint64(0))[codes])


class Join:
    """The search for the columns by which each claim finds its policy's row."""

    def __init__(self, policies: pd.DataFrame, claims: pd.DataFrame) -> None:
        self.policies, self.claims = policies, claims
        self._own, self._theirs = (cache(partial(lambda x, name: _spelt(x[name]), each)) for each in (policies, claims))
        self.links: list[Link] = []

    def settle(self, found: Findings, of_claims: Findings, given: Sequence[str]) -> None:
        """A part of `given` is a column of the policies, or that and the claims' as in 'policy=contract'."""
        for part in given or [""]:
            own, _, theirs = (part, "", "") if part in self.policies.columns else part.partition("=")
            options = [Link(own, theirs)] if theirs else self._links_of(own) if own else self._first_links()
            if len(options) != 1:
                question = "By which columns does a claim find its policy?"
                offers = [f"{each.own}={each.theirs}" for each in options]
                found.ask("id", question, offers, ", or with --id POLICY_COLUMN=CLAIMS_COLUMN if the names differ")
                found.leave_out([each.own for each in options], "it may be the key")
                self.links = []
                return
            self.links.append(options[0])
        by_date = self._complete(found, of_claims)
        own_key, their_key = map(list, zip(*self.links, strict=True))
        reason = f"{self._matched(self.links):.0%} of the claims find a policy by it"
        found.take("id", own_key, f"{GIVEN}, and {reason}" if given else reason)
        if own_key != their_key:
            of_claims.take("id", their_key, f"its values are those of {quoted(own_key)}")
        _note_repeats(self.policies, own_key + by_date, found)

    def per_row(self, values: Floats) -> Floats:
        """The claims' values, summed for each policy row. Rows with one key share them."""
        own, theirs = self._keys(self.links)
        sums = pd.Series(values).groupby(theirs).sum()
        return floats(own.map(sums) / own.map(own.value_counts()))

    def repeats_policy(self, column: str) -> bool:
        """Whether a column of the claims is a copy of one of the policies'."""
        kind, matched = self.claims[column].dtype.kind, self._matched(self.links)
        alike = [name for name in self.policies.columns if self.policies[name].dtype.kind == kind]
        return any(self._matched([*self.links, Link(name, column)]) > 0.95 * matched for name in alike)

    def _keys(self, links: Sequence[Link]) -> tuple[Column, Column]:
        own, theirs = self._own(links[0].own), self._theirs(links[0].theirs)
        for link in links[1:]:
            own, theirs = own * 31 + self._own(link.own), theirs * 31 + self._theirs(link.theirs)
        return own, theirs

    def _matched(self, links: Sequence[Link]) -> float:
        own, theirs = self._keys(links)
        return float(own[own.isin(theirs)].pipe(theirs.isin).mean())

    def _first_links(self) -> list[Link]:
        sizes = {name: self.policies[name].nunique() for name in self.policies.columns}
        columns = [name for name in sizes if _may_be_key(name, self.policies[name].dropna())]
        links = [link for name in columns for link in self._links_of(name) if self._could_number(link)]
        links = [link for link in links if is_identifier(link.own)] or links
        finest = max((link.own for link in links), key=sizes.__getitem__, default="")
        return _best_named([link for link in links if link.own == finest or is_called(link.own, names.KEY)])

    def _links_of(self, own: str) -> list[Link]:
        links = [Link(own, name) for name in self.claims.columns]
        links = [link for link in links if self._matched([link]) > (0 if _is_named_alike(link) else 0.5)]
        return _best_named([link for link in links if self._could_number(link)] or links)

    def _could_number(self, link: Link) -> bool:
        """Where policies are numbered 1, 2, 3, any whole number finds one. True keys spread over them all."""
        if _is_named_alike(link):
            return True
        own, theirs = self.policies[link.own], self.claims[link.theirs]
        if theirs.nunique() < 0.05 * min(own.nunique(), len(theirs)) or is_called(link.theirs, names.AMOUNT):
            return False
        if not (is_number(own) and is_number(theirs)) or is_identifier(link.theirs):
            return True
        ranks = np.searchsorted(np.unique(floats(own)), floats(theirs)) / own.nunique()
        is_like_amount = is_skewed(floats(theirs)) and not is_skewed(floats(own)) and self._matched([link]) < 1
        return bool(0.3 < np.median(ranks) < 0.7 and np.ptp(ranks) > 0.7 and not is_like_amount)

    def _complete(self, found: Findings, of_claims: Findings) -> list[str]:
        """Adds what tells a policy's rows apart. Returns the policies' column of the period, if claims go by date."""
        while (repeats := _repeats(self.policies, key := [link.own for link in self.links])) > 0:
            dates = cover_dates(self.policies)
            has_periods = dates and _repeats(self.policies, [*key, dates[0]]) <= min(
                _FEW * len(self.policies), repeats / 2
            )
            if dates and has_periods and self._take_date(dates[0], of_claims):
                take_dates(dates, found)
                return [dates[0]]
            left = {name: _repeats(self.policies, [*key, name]) for name in self.policies.columns if name not in key}
            helpful = sorted((name for name in left if left[name] < repeats / 2), key=left.__getitem__)
            if link := self._next_link(helpful, found):
                self.links.append(link)
                continue
            year = next((name for name in helpful if is_year(self.policies[name])), None)
            if year and self._take_date(year, of_claims):
                found.take("year", year, "a policy has a row for each year, and a claim's date picks one")
                return [year]
            break
        return []

    def _next_link(self, helpful: list[str], found: Findings) -> Link | None:
        used, matched = [link.theirs for link in self.links], self._matched(self.links)
        free = [name for name in self.claims.columns if name not in used]
        links = [
            Link(own, theirs) for own, theirs in product(helpful, free) if self._matched([Link(own, theirs)]) > 0.5
        ]
        links = [link for link in links if self._matched([*self.links, link]) > 0.8 * matched]
        # A key rather than, say, the driver's age, which also changes from year to year.
        periods = [link for link in links if is_identifier(link.own) or is_year(self.policies[link.own])]
        links = [link for link in periods or links if link.own == (periods or links)[0].own]
        best = max((self._matched([*self.links, link]) for link in links), default=0)
        links = _best_named([link for link in links if self._matched([*self.links, link]) > 0.9 * best])
        theirs = names.preferring([link.theirs for link in links], names.ACCIDENT)
        links = sorted(
            (link for link in links if link.theirs in theirs), key=lambda x: -self._matched([*self.links, x])
        )
        if len(links) > 1:
            question = f"Which column of the claims is {links[0].own!r}? The first candidate is taken."
            found.ask("id", question, [f"{x.own}={x.theirs}" for x in links], " for each part of the key")
        return links[0] if links else None

    def _take_date(self, period: str, of_claims: Findings) -> bool:
        claims, own = self.claims, self.policies[period]
        years = own if is_number(own) else own.dt.year
        dates = [name for name in claims.columns if claims[name].dtype.kind == "M" and not self.repeats_policy(name)]
        dates = [name for name in dates if claims[name].dt.year.between(years.min(), years.max() + 1).mean() > 0.5]
        if dates := names.preferring(dates, names.ACCIDENT):
            date = min(dates, key=lambda name: claims[name].dt.tz_localize(None).mean())
            reason = "it picks the policy's row" + ", and is the earliest date, as that of the accident is" * (
                len(dates) > 1
            )
            of_claims.take("date", date, reason)
        return bool(dates)


def _is_named_alike(link: Link) -> bool:
    is_same = link.own.casefold() == link.theirs.casefold() and not is_called(link.own, names.BLANK)
    # A bare 'id' is often each file's own serial number.
    is_key = all(is_called(name, names.KEY) for name in link)
    return (is_same or is_key) and not is_called(link.theirs, "id|key")


def _best_named(links: list[Link]) -> list[Link]:
    return [link for link in links if _is_named_alike(link)] or links
