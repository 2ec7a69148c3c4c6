"""The search for the columns by which each claim finds its policy's row."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import quoted
from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.dates import cover_dates, date_columns, days_between, days_of, take_cover_dates
from glmcred.pricing.first_spec.guesses import GIVEN, Guesses
from glmcred.pricing.first_spec.keys import FEW_REPEATS, may_be_key, repeats, take_key
from glmcred.pricing.first_spec.names import is_called, is_identifier
from glmcred.pricing.first_spec.values import Column, floats, is_number, is_skewed, is_year

_MOST_CLAIMS = 0.9


class KeyPart(NamedTuple):
    """A part of the key, under its name in each file."""

    of_policies: str
    of_claims: str

    def __str__(self) -> str:
        return f"{self.of_policies}={self.of_claims}"


def given_part(written: str, policies: pd.DataFrame) -> tuple[str, str]:
    """The two columns of an --id such as 'policy=contract'. That of the claims is '' if it is not given."""
    if written in policies.columns:
        return written, ""
    of_policies, _, of_claims = written.partition("=")
    return of_policies, of_claims


class _Hashes:
    """A file's columns as hashes, alike whether the file holds a key as a number or pads it with zeros."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self._rows = rows
        self._known: dict[str, Column] = {}

    def of(self, columns: Sequence[str]) -> Column:
        hashes = self._of_column(columns[0])
        for name in columns[1:]:
            hashes = hashes * 31 + self._of_column(name)
        return hashes

    def _of_column(self, name: str) -> Column:
        if name not in self._known:
            codes, levels = pd.factorize(self._rows[name])
            texts = pd.Series(levels).astype(str).str.replace(r"^0+(?=\d+$)|\.0$", "", regex=True)
            hashes = pd.util.hash_array(texts.to_numpy(dtype=object), categorize=False)
            self._known[name] = pd.Series(np.append(hashes, np.uint64(0))[codes])
        return self._known[name]


class Join:
    """`parts` is the key, once `find_key` has found one."""

    def __init__(self, policies: pd.DataFrame, claims: pd.DataFrame) -> None:
        self.policies = policies
        self.claims = claims
        self.parts: list[KeyPart] = []
        self._of_policies = _Hashes(policies)
        self._of_claims = _Hashes(claims)

    def find_key(self, found: Guesses, of_claims: Guesses, given: Sequence[str]) -> None:
        """Also takes the date of the accident, and the policies' dates or year in which it lies."""
        for options in map(self._parts_given, given) if given else [self._first_parts()]:
            if len(options) != 1:
                otherwise = ", or with --id POLICY_COLUMN=CLAIMS_COLUMN if the names differ"
                found.ask("id", "By which columns does a claim find its policy?", list(map(str, options)), otherwise)
                found.leave_out([option.of_policies for option in options], "it may be the key")
                self.parts = []
                return
            self.parts.append(options[0])
        self._complete(found, of_claims)
        if not of_claims.get("date"):
            self._find_date_beside_key(found, of_claims)
        key = [part.of_policies for part in self.parts]
        reason = f"{self._matched(self.parts):.0%} of the claims find a policy by it"
        by_date = [found.get("start") or found.get("year")] if of_claims.get("date") else []
        take_key(self.policies, key, f"{GIVEN}, and {reason}" if given else reason, found, by_date)
        their_key = [part.of_claims for part in self.parts]
        if their_key != key:
            of_claims.take("id", their_key, f"its values are those of {quoted(key)}")

    def per_row(self, values: Floats) -> Floats:
        """The claims' values, summed for each policy row. Rows with one key share them."""
        of_policies, of_claims = self._keys(self.parts)
        sums = pd.Series(values).groupby(of_claims).sum()
        return floats(of_policies.map(sums) / of_policies.map(of_policies.value_counts()))

    def repeats_policy(self, column: str) -> bool:
        """Whether a column of the claims is a copy of one of the policies'."""
        matched = self._matched(self.parts)
        alike = [
            name for name in self.policies.columns if self.policies[name].dtype.kind == self.claims[column].dtype.kind
        ]
        return any(self._matched([*self.parts, KeyPart(name, column)]) > 0.95 * matched for name in alike)

    def own_dates(self) -> list[str]:
        """The claims' columns of dates, but for copies of the policies'."""
        return [name for name in date_columns(self.claims) if not self.repeats_policy(name)]

    def _keys(self, parts: Sequence[KeyPart]) -> tuple[Column, Column]:
        of_policies = self._of_policies.of([part.of_policies for part in parts])
        return of_policies, self._of_claims.of([part.of_claims for part in parts])

    def _matched(self, parts: Sequence[KeyPart]) -> float:
        """The share of the claims that find a policy by these parts."""
        of_policies, of_claims = self._keys(parts)
        # Hashing the claims' keys first is quicker, as they are fewer.
        with_claims = of_policies[of_policies.isin(of_claims)]
        return float(of_claims.isin(with_claims).mean())

    def _parts_given(self, written: str) -> list[KeyPart]:
        of_policies, of_claims = given_part(written, self.policies)
        return [KeyPart(of_policies, of_claims)] if of_claims else self._parts_for(of_policies)

    def _first_parts(self) -> list[KeyPart]:
        """The candidates for the part of the key that has the most values."""
        columns = [name for name in self.policies.columns if may_be_key(name, self.policies[name].dropna())]
        parts = [part for name in columns for part in self._parts_for(name) if self._could_be_key(part)]
        parts = [part for part in parts if is_identifier(part.of_policies)] or parts
        finest = max((part.of_policies for part in parts), key=lambda name: self.policies[name].nunique(), default="")
        return _best_named(
            [part for part in parts if part.of_policies == finest or is_called(part.of_policies, names.KEY)]
        )

    def _parts_for(self, column: str) -> list[KeyPart]:
        """The columns of the claims that hold the values of one of the policies'."""
        parts = [KeyPart(column, name) for name in self.claims.columns]
        parts = [part for part in parts if self._matched([part]) > (0 if _is_named_alike(part) else 0.5)]
        return _best_named([part for part in parts if self._could_be_key(part)] or parts)

    def _could_be_key(self, part: KeyPart) -> bool:
        """Where policies are numbered 1, 2, 3, any whole number finds one. True keys spread over them all."""
        if _is_named_alike(part):
            return True
        own = self.policies[part.of_policies]
        theirs = self.claims[part.of_claims]
        if theirs.nunique() < 0.05 * min(own.nunique(), len(theirs)) or is_called(part.of_claims, names.AMOUNT):
            return False
        if not (is_number(own) and is_number(theirs)) or is_identifier(part.of_claims):
            return True
        ranks = np.searchsorted(np.unique(floats(own)), floats(theirs)) / own.nunique()
        is_like_amount = is_skewed(floats(theirs)) and not is_skewed(floats(own)) and self._matched([part]) < 1
        return bool(0.3 < np.median(ranks) < 0.7 and np.ptp(ranks) > 0.7 and not is_like_amount)

    def _complete(self, found: Guesses, of_claims: Guesses) -> None:
        """Add what tells a policy's rows apart: further parts of the key, or a period that the claim's date picks."""
        policies = self.policies
        dates = cover_dates(policies)
        while True:
            key = [part.of_policies for part in self.parts]
            count = repeats(policies, key)
            if not count:
                return
            if dates and repeats(policies, [*key, dates[0]]) <= min(FEW_REPEATS * len(policies), count / 2):
                self._take_accident(
                    self._dates_near(policies[dates[0]].dt.year), "it picks the policy's row", of_claims
                )
                if of_claims.get("date"):
                    take_cover_dates(policies, dates, found)
                    return
            left = {name: repeats(policies, [*key, name]) for name in policies.columns if name not in key}
            helpful = sorted((name for name in left if left[name] < count / 2), key=left.__getitem__)
            part = self._next_part(helpful, found)
            if part is None:
                break
            self.parts.append(part)
        year = next((name for name in helpful if is_year(policies[name])), None)
        if year:
            self._take_accident(self._dates_near(policies[year]), "it picks the policy's row", of_claims)
        if of_claims.get("date"):
            found.take("year", year, "a policy has a row for each year, and a claim's date picks one")

    def _next_part(self, helpful: list[str], found: Guesses) -> KeyPart | None:
        """`helpful` are the policies' columns that tell most repeated keys apart."""

        def matched_with(part: KeyPart) -> float:
            return self._matched([*self.parts, part])

        free = [name for name in self.claims.columns if name not in [part.of_claims for part in self.parts]]
        parts = [KeyPart(*pair) for pair in product(helpful, free)]
        parts = [part for part in parts if self._matched([part]) > 0.5]
        parts = [part for part in parts if matched_with(part) > 0.8 * self._matched(self.parts)]
        if not parts:
            return None
        # A key rather than, say, the driver's age, which also changes from year to year.
        keys = [part for part in parts if is_identifier(part.of_policies) or is_year(self.policies[part.of_policies])]
        column = (keys or parts)[0].of_policies
        parts = [part for part in parts if part.of_policies == column]
        best = max(map(matched_with, parts))
        parts = _best_named([part for part in parts if matched_with(part) > 0.9 * best])
        of_accident = names.preferring([part.of_claims for part in parts], names.ACCIDENT)
        parts = sorted((part for part in parts if part.of_claims in of_accident), key=matched_with, reverse=True)
        if len(parts) > 1:
            question = f"Which column of the claims is {column!r}? The first candidate is taken."
            found.ask("id", question, list(map(str, parts)), " for each part of the key")
        return parts[0]

    def _dates_near(self, years: Column) -> list[str]:
        """The claims' dates that mostly lie in the policies' years."""
        dates = self.own_dates()
        return [name for name in dates if self.claims[name].dt.year.between(years.min(), years.max() + 1).mean() > 0.5]

    def _find_date_beside_key(self, found: Guesses, of_claims: Guesses) -> None:
        """Where the key alone finds the row, a date within the row's cover still shows when the claims end."""
        policies = self.policies
        dates = cover_dates(policies)
        year = next((part.of_policies for part in self.parts if is_year(policies[part.of_policies])), None)
        if dates:
            first = self._for_each_claim(days_of(policies[dates[0]]))
            last = self._for_each_claim(days_of(policies[dates[1]]))
            within = {name: days_of(self.claims[name]).between(first, last) for name in self.own_dates()}
        elif year:
            first = self._for_each_claim(policies[year])
            within = {name: self.claims[name].dt.year == first for name in self.own_dates()}
        else:
            return
        # A claim outside its row's cover is set aside, so a year that is not the calendar's must not pass.
        needed = _MOST_CLAIMS if dates else 0.995
        fitting = [name for name, rows in within.items() if rows[first.notna()].mean() > needed]
        self._take_accident(
            [name for name in fitting if self.claims[name].notna().all()],
            "it lies within the policy's cover",
            of_claims,
        )
        if of_claims.get("date") and dates:
            take_cover_dates(policies, dates, found)
        elif of_claims.get("date"):
            found.take("year", year, "each claim's date lies in it")

    def _for_each_claim(self, values: Column) -> Column:
        """A column of the policies, as each claim's first row has it."""
        of_policies, of_claims = self._keys(self.parts)
        by_key = values.set_axis(pd.Index(of_policies))
        return by_key[~by_key.index.duplicated()].reindex(of_claims).set_axis(self.claims.index)

    def _take_accident(self, dates: list[str], reason: str, of_claims: Guesses) -> None:
        """Of the dates that are named as an accident's, or else of all, the earliest."""
        if not dates:
            return
        if len(dates) > 1:
            reason += ", and is the earliest date, as that of the accident is"
        mean_days = {name: days_of(self.claims[name]).mean() for name in dates}
        in_order = sorted(dates, key=mean_days.__getitem__)
        earliest = in_order[0]
        named = names.preferring(in_order, names.ACCIDENT)
        # A day of report may be called 'claim date' too, and then follows the accident within weeks.
        is_accident = earliest in named or all(_soon_after(self.claims, earliest, name) for name in named)
        of_claims.take("date", earliest if is_accident else named[0], reason)


def _soon_after(claims: pd.DataFrame, earlier: str, later: str) -> bool:
    days = days_between(claims, earlier, later)
    return bool((days >= 0).mean() > _MOST_CLAIMS and days.median() < 90)


def _is_named_alike(part: KeyPart) -> bool:
    is_same = part.of_policies.casefold() == part.of_claims.casefold() and not is_called(part.of_policies, names.BLANK)
    are_keys = all(is_called(name, names.KEY) for name in part)
    # A bare 'id' is often each file's own serial number.
    return (is_same or are_keys) and not is_called(part.of_claims, "id|key")


def _best_named(parts: list[KeyPart]) -> list[KeyPart]:
    return [part for part in parts if _is_named_alike(part)] or parts
