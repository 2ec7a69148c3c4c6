"""The claims in a policy file. A count is a small whole number that is mostly 0; its amount is positive where it is."""

from itertools import combinations

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import counted
from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.exposure import exposure_of
from glmcred.pricing.first_spec.guesses import GIVEN, Answers, Findings
from glmcred.pricing.first_spec.names import is_called
from glmcred.pricing.first_spec.values import growth, is_skewed, is_whole, move_together, numbers_in

_MONEY = f"{names.AMOUNT}|{names.CLAIMS}"
_OR_FILE = ", or with --claims FILE"
_LIKE_CLAIMS = "it looks like claims; rate on it only if it is known before the cover starts"


class Outcomes:
    """The columns that may hold claims."""

    def __init__(self, policies: pd.DataFrame, answers: Answers) -> None:
        self.policies, self.answers = policies, answers
        self.numbers = {
            name: each
            for name, each in numbers_in(policies).items()
            if name in (answers.count_column, answers.amount)
            or (each.max() > 0 and not is_called(name, f"{names.HISTORY}|{names.PREMIUM}|{names.EXPOSURE}"))
        }
        whole = [name for name in self.numbers if self._may_count(name) or name == answers.count_column]
        sums = [name for name in self.numbers if name not in whole or name == answers.amount]
        self.amounts = {count: [name for name in sums if self._goes_with(name, count)] for count in whole}
        """For each column that may be a count, those that may be its amount."""
        self.sparse = [name for name in sums if np.mean(self.numbers[name] <= 0) > 0.5 and self._is_money(name)]
        evident = [name for name in whole if is_called(name, names.CLAIMS) or self._has_amount(name)]
        # A count says more than a flag that there was a claim.
        self.counts = [name for name in evident if not any(self._is_flag_of(name, other) for other in evident)]
        self.lone = [name for name in whole if name not in evident and _is_mostly_none(self.numbers[name])]
        """Those that only look like counts, as a number of children may."""

    @property
    def columns(self) -> list[str]:
        """The counts and their amounts."""
        return list(dict.fromkeys(name for count in self.counts for name in (count, *self.amounts[count])))

    @property
    def possible_claims(self) -> list[Floats]:
        given = self.answers.count_column
        counts = [self.numbers[name] for name in ([given] if given else self.counts or self.lone)]
        amounts = [x for x in self._bare_amounts() if x == self.answers.amount or is_called(x, _MONEY)]
        return counts or [(self.numbers[name] > 0).astype(float) for name in amounts]

    def settle(self, found: Findings) -> None:
        """For a portfolio without a claims file."""
        counts, amount = self._best_counts(found), self.answers.amount
        if len(counts) == 1 and (
            self._is_evident(counts[0]) or self.answers.count_column or self._grows(counts[0], found)
        ):
            self._take_count(counts[0], found)
            self._settle_amount(counts[0], found)
            return
        amounts = [amount] if amount else list(dict.fromkeys(x for count in counts for x in self.amounts[count]))
        bare = self._bare_amounts()
        if not set(counts) - set(self.lone) and (amount or any(is_called(name, _MONEY) for name in bare)):
            self._take_total(bare, None, found)
        elif counts:
            found.ask("count", "Which column is the number of claims?", counts)
            found.leave_out(counts, "it may be the number of claims")
            if amounts:
                found.ask("amount", "Which column is their amount?", amounts, ", unless --count settles it")
        elif bare:
            found.ask("amount", "No column looks like a number of claims. Is one their amount?", bare, _OR_FILE)
        else:
            found.ask("count", "No column looks like claims. Which holds their number?", [], _OR_FILE)

    def check_against(self, joined: Floats, found: Findings) -> None:
        """Beside a claims file the policies' own count is only compared with it."""
        complete = [name for name in self.counts + self.lone if self.policies[name].notna().all()]
        agreeing = [name for name in complete if np.mean(self.numbers[name][joined > 0] > 0) > 0.9]
        if self.answers.count_column:
            found.take("count", self.answers.count_column, GIVEN)
        elif len(agreeing) == 1 and np.mean(self.numbers[agreeing[0]] == joined) > 0.9:
            found.take("count", agreeing[0], "it agrees with the claims file, and fit compares the two")

    def leave_out(self, found: Findings) -> None:
        """Other covers' claims are no more known in advance than these."""
        exposure = exposure_of(self.policies, found)
        suspects = [name for name in self.sparse if is_called(name, f"{names.BLANK}|{names.CLAIMS}|{names.AMOUNT}")]
        for name in self.lone + self.sparse:
            if exposure is not None:
                rise = growth(exposure, (self.numbers[name] > 0).astype(float))
                if rise.exceeds(0.3) or (is_called(name, names.BLANK) and not rise.is_below(0.3)):
                    suspects.append(name)
            elif is_called(name, names.BLANK):
                suspects.append(name)
        found.leave_out(self.columns + suspects, _LIKE_CLAIMS)

    def _may_count(self, name: str) -> bool:
        values = self.numbers[name]
        if not is_whole(values) or np.mean(values < 0) > 0.01 or is_called(name, names.PERIOD):
            return False
        is_small = np.median(values[values > 0]) <= 10 and values.min() <= 1
        # Rows that sum many policies have large counts and few zeros.
        is_summed = np.mean(values == 0) < 0.5 and len(np.unique(values)) < max(0.9 * len(values), 100)
        says_count = is_called(name, names.COUNT) or (
            is_called(name, names.CLAIMS) and not is_called(name, names.AMOUNT)
        )
        return bool(
            (
                is_small
                and (values == 0).any()
                and np.sum(values == 1) > max(0.6 * np.sum(values == 2), 0.15 * np.sum(values > 0))
            )
            or (says_count and (is_small or is_summed))
        )

    def _is_money(self, name: str) -> bool:
        return is_called(name, _MONEY) or is_skewed(self.numbers[name])

    def _goes_with(self, amount: str, count: str) -> bool:
        paid, claimed = self.numbers[amount] > 0, self.numbers[count] > 0
        strays, without = np.sum(paid & ~claimed), np.sum(~claimed)
        is_testable = without >= 5 or is_called(amount, names.AMOUNT)
        is_close = strays <= min(0.2 * paid.sum(), 0.1 * without) and paid[claimed].mean() > 0.4
        return bool(amount != count and is_testable and is_close)

    def _has_amount(self, count: str) -> bool:
        """A flag beside a sum may as well be an optional cover and its sum insured."""
        amounts = self.amounts[count]
        if self.numbers[count].max() == 1:
            amounts = [name for name in amounts if is_called(name, f"{names.CLAIMS}|{names.BLANK}")]
        return any(map(self._is_money, amounts))

    def _is_evident(self, count: str) -> bool:
        is_named = any(is_called(name, names.CLAIMS) for name in (count, *self.amounts.get(count, ())))
        return count in self.counts and (is_named or self.numbers[count].max() > 1)

    def _is_flag_of(self, flag: str, count: str) -> bool:
        first, second = self.numbers[flag], self.numbers[count]
        return bool(first.max() == 1 < second.max() and np.mean((first > 0) == (second > 0)) > 0.99)

    def _grows(self, count: str, found: Findings) -> bool:
        exposure = exposure_of(self.policies, found)
        return exposure is not None and growth(exposure, self.numbers[count]).exceeds(0.3)

    def _bare_amounts(self) -> list[str]:
        if self.answers.amount:
            return [self.answers.amount]
        return names.preferring(names.preferring(self.sparse, names.AMOUNT), names.CLAIMS)

    def _best_counts(self, found: Findings) -> list[str]:
        if self.answers.count_column:
            return [self.answers.count_column]
        if self.answers.amount:
            fitting = [name for name, amounts in self.amounts.items() if self.answers.amount in amounts]
            return [name for name in fitting if not any(self._is_flag_of(name, other) for other in fitting)]
        if total := _sum_among(self.counts, self.numbers):
            return [total]
        paired = [name for name in self.counts if self.amounts[name]]
        if len(paired) == 1 and is_called(paired[0], names.CLAIMS):
            return paired
        if any(self._grows(name, found) for name in self.counts):
            return [name for name in self.counts if self._is_evident(name) or self._grows(name, found)]
        return self.counts or [name for name in self.lone if self._grows(name, found)] or self.lone

    def _take_count(self, count: str, found: Findings) -> None:
        values = self.numbers[count]
        signs = [f"it holds whole numbers up to {values.max():,.0f}, {np.mean(values == 0):.0%} of them 0"]
        signs += ["its name says so"] * is_called(count, names.CLAIMS)
        signs += ["it grows with the exposure"] * self._grows(count, found)
        found.take("count", count, GIVEN if self.answers.count_column else "; ".join(signs))
        if empty := int(self.policies[count].isna().sum()):
            found.faults.append(
                f"{count!r} is empty in {counted(empty, 'row')}, at which fit will stop. If that means no claim, fill "
                "in 0: setting those rows aside would raise every rate."
            )

    def _settle_amount(self, count: str, found: Findings) -> None:
        amounts = [self.answers.amount] if self.answers.amount else self.amounts[count]
        if any(map(self._is_money, amounts)) or self.answers.amount:
            self._take_total(amounts, count, found)
        elif unpaired := amounts or [name for name in self.sparse if is_called(name, f"{names.AMOUNT}|{names.BLANK}")]:
            question = f"No column clearly holds the amounts of {count!r}, so the rates are frequencies. Does one?"
            found.ask("amount", question, unpaired)

    def _take_total(self, amounts: list[str], count: str | None, found: Findings) -> None:
        counts = None if count is None else self.numbers[count]
        totals = totals_among(amounts, self.numbers, counts)
        found.leave_out(amounts, _LIKE_CLAIMS)
        if self.answers.amount:
            found.take("amount", totals[0], GIVEN)
        elif len(totals) > 1:
            found.ask("amount", "Which column is the claims' whole amount?", totals)
        elif counts is not None and _is_average(totals[0], self.numbers[totals[0]], counts):
            question = f"Is {totals[0]!r} the total of a row's claims? It looks like their average."
            found.ask("amount", question, totals, ", or add a column with the total")
        else:
            reason = f"it is positive where {count!r} is" if count else "it is mostly 0, and its name says so"
            found.take(
                "amount", totals[0], reason + ", and the other amounts are parts or forms of it" * (len(amounts) > 1)
            )


def totals_among(amounts: list[str], numbers: dict[str, Floats], counts: Floats | None = None) -> list[str]:
    """Without those that are a part of another, or its average or logarithm."""

    def is_form_of(name: str, total: str) -> bool:
        own, whole = numbers[name], numbers[total]
        paid = whole > 0
        if (own.sum(), name) >= (whole.sum(), total) or not paid.any():
            return False
        if counts is not None and np.isclose(own * counts, whole, rtol=0.01)[paid].mean() > 0.95:
            return True
        return np.array_equal(own, whole) or (own.max() < 25 and move_together(own[paid], whole[paid]))

    kept = [name for name in amounts if not any(is_form_of(name, total) for total in amounts)]
    total = _sum_among(kept, numbers)
    return [total] if total else names.preferring(names.preferring(kept, names.AMOUNT), names.INCURRED)


def _sum_among(columns: list[str], numbers: dict[str, Floats]) -> str | None:
    """The largest column, if others add up to it."""
    if not 2 < len(columns) <= 10:
        return None
    *parts, total = sorted(columns, key=lambda name: numbers[name].sum())
    rows = np.flatnonzero(numbers[total])[:2000]
    for chosen in (each for size in range(2, len(parts) + 1) for each in combinations(parts, size)):
        if np.isclose(sum(numbers[name][rows] for name in chosen), numbers[total][rows], atol=0.05).mean() > 0.98:
            return total
    return None


def _is_mostly_none(values: Floats) -> bool:
    ones, twos = np.sum(values == 1), np.sum(values == 2)
    return bool(np.mean(values == 0) > 0.5 and values.max() > 1 and ones > max(twos, 0.3 * np.sum(values > 0)))


def _is_average(name: str, amounts: Floats, counts: Floats) -> bool:
    """Two claims cost at least twice as much as one, in their logarithms too."""
    one, more = (np.log(amounts[rows & (amounts > 0)]) for rows in (counts == 1, counts > 1))
    if not len(more) or is_called(name, names.AVERAGE):
        return len(more) > 0
    if min(len(one), len(more)) < 20:
        return False
    return bool(more.mean() - one.mean() + 3 * np.sqrt(one.var() / len(one) + more.var() / len(more)) < np.log(1.6))
