"""The claims in a policy file. A count is a small whole number that is mostly 0; its amount is positive where it is."""

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import counted
from glmcred.findings import Finding
from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.exposure import exposure_of
from glmcred.pricing.first_spec.guesses import GIVEN, Answers, Guesses, reasons
from glmcred.pricing.first_spec.names import is_called
from glmcred.pricing.first_spec.totals import is_average, sum_among, totals_among
from glmcred.pricing.first_spec.values import Growth, growth, is_skewed, is_whole, numbers_in, rank_correlation
from glmcred.pricing.portfolio.joining import empty_means_no_claim

_MONEY = f"{names.AMOUNT}|{names.CLAIMS}"
_OR_FILE = ", or with --claims FILE"
_LIKE_CLAIMS = "it looks like claims; rate on it only if it is known before the cover starts"


class Outcomes:
    """The columns that may hold claims.

    Attributes
    ----------
    amounts
        For each column that may be a count, those that may be its amount.
    counts
        The counts that their name or their amount bears out.
    lone
        Those that only look like counts, as a number of children may.
    sparse
        The sums of money that are mostly 0.
    dense
        Those that are seldom 0, but are called amounts of claims.
    """

    def __init__(self, policies: pd.DataFrame, answers: Answers) -> None:
        self.policies = policies
        self.answers = answers
        self.numbers = {
            name: values for name, values in numbers_in(policies).items() if self._may_be_claims(name, values)
        }
        whole = [name for name in self.numbers if name == answers.count_column or self._may_count(name)]
        sums = [name for name in self.numbers if name == answers.amount or name not in whole]
        self.amounts = {count: self._amounts_of(count, sums) for count in whole}
        self.sparse = [name for name in sums if self._is_sparse_money(name)]
        self.dense = [name for name in sums if self._is_dense_money(name)]
        evident = [name for name in whole if is_called(name, names.CLAIMS) or self._has_amount(name)]
        self.counts = self._without_flags(evident)
        self.lone = [name for name in whole if name not in evident and _is_mostly_none(self.numbers[name])]

    @property
    def columns(self) -> list[str]:
        """The counts and their amounts."""
        return list(dict.fromkeys(name for count in self.counts for name in (count, *self.amounts[count])))

    @property
    def possible_claims(self) -> list[Floats]:
        """Each column that may be the rows' numbers of claims; without any, whether each amount is above 0."""
        counts = [self.answers.count_column] if self.answers.count_column else self.counts or self.lone
        if counts:
            return [self.numbers[name] for name in counts]
        amounts = [name for name in self._bare_amounts() if name == self.answers.amount or is_called(name, _MONEY)]
        return [(self.numbers[name] > 0).astype(float) for name in amounts]

    def find_claims(self, found: Guesses) -> None:
        """Take the count and the amount, or ask for them, in a portfolio without a claims file."""
        counts = self._best_counts(found)
        if len(counts) == 1 and (self.answers.count_column or self._is_borne_out(counts[0], found)):
            self._take_count(counts[0], found)
            self._find_amount(counts[0], found)
            return
        bare = self._bare_amounts()
        has_named_amount = self.answers.amount or any(is_called(name, _MONEY) for name in bare)
        if has_named_amount and set(counts) <= set(self.lone):
            self._take_total(bare, None, found)
        elif counts:
            self._ask_for_count(counts, found)
        elif bare or self.dense:
            question = "No column looks like a number of claims. Is one their amount?"
            found.ask("amount", question, bare or self.dense, _OR_FILE)
        else:
            found.ask("count", "No column looks like claims. Which holds their number?", [], _OR_FILE)

    def check_against(self, joined: Floats, found: Guesses) -> None:
        """Beside a claims file the policies' own count is only compared with it. `joined` counts that file's rows."""
        complete = [name for name in self.counts + self.lone if self.policies[name].notna().all()]
        agreeing = [name for name in complete if np.mean(self.numbers[name][joined > 0] > 0) > 0.9]
        if self.answers.count_column:
            found.take("count", self.answers.count_column, GIVEN)
        elif len(agreeing) == 1 and np.mean(self.numbers[agreeing[0]] == joined) > 0.9:
            found.take("count", agreeing[0], "it agrees with the claims file, and fit compares the two")

    def leave_out(self, found: Guesses) -> None:
        """Other covers' claims are no more known in advance than these."""
        suspects = [name for name in self.sparse if is_called(name, f"{names.BLANK}|{_MONEY}")]
        exposure = exposure_of(self.policies, found)
        for name in self.lone + self.sparse:
            rise = Growth() if exposure is None else growth(exposure, (self.numbers[name] > 0).astype(float))
            if rise.exceeds(0.3) or (is_called(name, names.BLANK) and not rise.is_below(0.3)):
                suspects.append(name)
        found.leave_out(self.columns + self.dense + suspects, _LIKE_CLAIMS)

    def _may_be_claims(self, name: str, values: Floats) -> bool:
        if name in (self.answers.count_column, self.answers.amount):
            return True
        return values.max() > 0 and not is_called(name, f"{names.HISTORY}|{names.PREMIUM}|{names.EXPOSURE}")

    def _may_count(self, name: str) -> bool:
        values = self.numbers[name]
        if not is_whole(values) or np.mean(values < 0) > 0.01 or is_called(name, names.PERIOD):
            return False
        if not _has_thin_tail(values):
            return False
        is_small = np.median(values[values > 0]) <= 10 and values.min() <= 1
        ones = np.sum(values == 1)
        has_many_ones = ones > max(0.6 * np.sum(values == 2), 0.15 * np.sum(values > 0))
        if is_small and has_many_ones and (values == 0).any():
            return True
        says_count = is_called(name, names.COUNT) or (
            is_called(name, names.CLAIMS) and not is_called(name, names.AMOUNT)
        )
        return says_count and bool(is_small or self._counts_summed_rows(name))

    def _counts_summed_rows(self, name: str) -> bool:
        """Rows that sum many policies have large counts and few zeros. Their counts grow with their size or cost."""
        values = self.numbers[name]
        if np.mean(values == 0) >= 0.5 or len(np.unique(values)) >= max(0.9 * len(values), 100):
            return False
        others = [other for column, other in numbers_in(self.policies).items() if column != name]
        return any(rank_correlation(values, other) > 0.3 for other in others)

    def _is_money(self, name: str) -> bool:
        return is_called(name, _MONEY) or is_skewed(self.numbers[name])

    def _is_sparse_money(self, name: str) -> bool:
        return bool(np.mean(self.numbers[name] <= 0) > 0.5) and self._is_money(name)

    def _is_dense_money(self, name: str) -> bool:
        is_named = is_called(name, names.AMOUNT) and is_called(name, names.CLAIMS)
        return is_named and is_skewed(self.numbers[name]) and not self._is_sparse_money(name)

    def _amounts_of(self, count: str, sums: list[str]) -> list[str]:
        """Those of the sums that are positive about where the count is."""
        claimed = self.numbers[count] > 0
        without_claims = np.sum(~claimed)
        amounts = []
        for name in sums:
            paid = self.numbers[name] > 0
            is_testable = without_claims >= 5 or is_called(name, names.AMOUNT)
            has_few_strays = np.sum(paid & ~claimed) <= min(0.2 * paid.sum(), 0.1 * without_claims)
            if name != count and is_testable and has_few_strays and paid[claimed].mean() > 0.4:
                amounts.append(name)
        return amounts

    def _has_amount(self, count: str) -> bool:
        """A flag beside a sum may as well be an optional cover and its sum insured."""
        amounts = self.amounts[count]
        if self.numbers[count].max() == 1:
            amounts = [name for name in amounts if is_called(name, f"{names.CLAIMS}|{names.BLANK}")]
        return any(map(self._is_money, amounts))

    def _without_flags(self, counts: list[str]) -> list[str]:
        """A count says more than a flag that there was a claim."""

        def is_flag_of(flag: Floats, count: Floats) -> bool:
            return bool(flag.max() == 1 < count.max() and np.mean((flag > 0) == (count > 0)) > 0.99)

        return [
            name for name in counts if not any(is_flag_of(self.numbers[name], self.numbers[other]) for other in counts)
        ]

    def _is_evident(self, count: str) -> bool:
        is_named = any(is_called(name, names.CLAIMS) for name in (count, *self.amounts.get(count, ())))
        return count in self.counts and (is_named or self.numbers[count].max() > 1)

    def _is_borne_out(self, count: str, found: Guesses) -> bool:
        """A name is not enough for a count that has no amount and does not grow with the exposure, or with amounts."""
        rise = self._growth(count, found)
        if rise.exceeds(0.3):
            return True
        is_belied = not self.amounts[count] and (
            rise.is_below(0.15) or any(map(self._is_claimed, self.sparse + self.dense))
        )
        return self._is_evident(count) and not is_belied

    def _is_claimed(self, name: str) -> bool:
        return is_called(name, names.AMOUNT) and is_called(name, names.CLAIMS)

    def _growth(self, count: str, found: Guesses) -> Growth:
        exposure = exposure_of(self.policies, found)
        return Growth() if exposure is None else growth(exposure, self.numbers[count])

    def _bare_amounts(self) -> list[str]:
        """The likeliest amounts, for a file without a count."""
        if self.answers.amount:
            return [self.answers.amount]
        return names.preferring(names.preferring(self.sparse, names.AMOUNT), names.CLAIMS)

    def _best_counts(self, found: Guesses) -> list[str]:
        if self.answers.count_column:
            return [self.answers.count_column]
        if self.answers.amount:
            return self._without_flags(
                [name for name, amounts in self.amounts.items() if self.answers.amount in amounts]
            )
        total = sum_among(self.counts, self.numbers)
        if total:
            return [total]
        paired = [name for name in self.counts if self.amounts[name]]
        if len(paired) == 1 and is_called(paired[0], names.CLAIMS):
            return paired
        growing = [name for name in self.counts + self.lone if self._growth(name, found).exceeds(0.3)]
        if set(growing) & set(self.counts):
            return [name for name in self.counts if name in growing or self._is_evident(name)]
        return self.counts or growing or self.lone

    def _ask_for_count(self, counts: list[str], found: Guesses) -> None:
        found.ask("count", "Which column is the number of claims?", counts)
        found.leave_out(counts, "it may be the number of claims")
        amounts = (
            [self.answers.amount] if self.answers.amount else [name for count in counts for name in self.amounts[count]]
        )
        amounts = amounts or [name for name in self.sparse + self.dense if self._is_claimed(name)]
        if amounts:
            found.ask(
                "amount", "Which column is their amount?", list(dict.fromkeys(amounts)), ", unless --count settles it"
            )

    def _take_count(self, count: str, found: Guesses) -> None:
        values = self.numbers[count]
        signs = {
            f"it holds whole numbers up to {values.max():,.0f}, {np.mean(values == 0):.0%} of them 0": True,
            "its name says so": is_called(count, names.CLAIMS),
            "it grows with the exposure": self._growth(count, found).exceeds(0.3),
        }
        found.take("count", count, GIVEN if self.answers.count_column else reasons(signs))
        self._note_empty_cells(count, found)

    def _note_empty_cells(self, name: str, found: Guesses) -> None:
        cells = self.policies[name]
        empty = int(cells.isna().sum())
        if empty and not empty_means_no_claim(len(cells), len(cells) - empty, int((cells == 0).sum())):
            problem = f"{name!r} is empty in {counted(empty, 'row')}, at which fit will stop."
            remedy = "If that means no claim, fill in 0: setting those rows aside would raise every rate."
            found.warnings.append(Finding(problem, remedy, kind="missing value", column=name, rows=empty))

    def _find_amount(self, count: str, found: Guesses) -> None:
        amounts = [self.answers.amount] if self.answers.amount else self.amounts[count]
        if self.answers.amount or any(map(self._is_money, amounts)):
            self._take_total(amounts, count, found)
            return
        unpaired = [name for name in self.sparse + self.dense if is_called(name, f"{names.AMOUNT}|{names.BLANK}")]
        if amounts or unpaired:
            question = f"No column clearly holds the amounts of {count!r}, so the rates are frequencies. Does one?"
            found.ask("amount", question, amounts or unpaired)

    def _take_total(self, amounts: list[str], count: str | None, found: Guesses) -> None:
        counts = None if count is None else self.numbers[count]
        totals = totals_among(amounts, self.numbers, counts)
        total = totals[0]
        found.leave_out(amounts, _LIKE_CLAIMS)
        if self.answers.amount:
            found.take("amount", total, GIVEN)
        elif len(totals) > 1:
            found.ask("amount", "Which column is the claims' whole amount?", totals)
        elif counts is not None and is_average(total, self.numbers[total], counts):
            question = f"Is {total!r} the total of a row's claims? It looks like their average."
            found.ask("amount", question, totals, ", or add a column with the total")
        else:
            reason = f"it is positive where {count!r} is" if count else "it is mostly 0, and its name says so"
            if len(amounts) > 1:
                reason += ", and the other amounts are parts or forms of it"
            found.take("amount", total, reason)
        if count is None and found.get("amount"):
            self._note_empty_cells(total, found)


def _has_thin_tail(values: Floats) -> bool:
    """Few rows come near the largest count, whereas months, ages and classes fill their whole range."""
    positive = values[values > 0]
    return bool(values.max() < 3 or len(positive) < 50 or np.mean(positive > 0.75 * values.max()) < 0.15)


def _is_mostly_none(values: Floats) -> bool:
    ones = np.sum(values == 1)
    has_most_at_one = ones > max(np.sum(values == 2), 0.3 * np.sum(values > 0))
    return bool(np.mean(values == 0) > 0.5 and values.max() > 1 and has_most_at_one)
