"""Choosing among experience plans by how well each foretells later periods."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlogy

from glmcred.arrays import Bools, Floats, divide, sum_by
from glmcred.credibility.common.arguments import option
from glmcred.credibility.common.structural_parameters import Assumptions
from glmcred.credibility.experience.bounds import bounds_of
from glmcred.credibility.experience.cells import HistoryColumns
from glmcred.credibility.experience.description import figure
from glmcred.credibility.experience.estimation import estimate_plan
from glmcred.credibility.experience.history import PeriodExperience, experience_of
from glmcred.credibility.experience.loss_run import LossRun, draft_plan, read_loss_run
from glmcred.credibility.experience.modification import account_estimates
from glmcred.credibility.experience.periods import age_weights, later_than
from glmcred.credibility.experience.rules import Rules, is_list
from glmcred.credibility.experience.shares import with_share
from glmcred.errors import DataError, GlmcredError, ModelError, counted, diverted_warnings, suggestion
from glmcred.tariff.prior import Prior

NO_EXPERIENCE = "no experience"

_QUINTILES = 5
_FIRST_PERIODS = 2
_MOST_PLANS = 1000
_ALWAYS_SHOWN = ("cap", "decay", "split")
_CHOICES = (
    *("share_below_cap", "primary_share", "excess_weight", "floor", "ceiling", "balance"),
    *("collective", "within_variance", "between_variance", "kappa"),
)
_CHOICES_OF_LISTS = ("weights", "limit_change")
_RULES_OF_A_LIMIT = {"cap": ("share_below_cap",), "split": ("primary_share", "excess_weight")}
_OF_THE_HISTORY = ("inflation", "development", "as_of")


class QuintileTest(NamedTuple):
    """Loss ratios of five groups of accounts, from the lowest modifications to the highest."""

    manual: Floats
    """Before the modification. They should rise."""
    modified: Floats
    """After it. They should be level."""
    efficiency: float
    """The variance of the second over that of the first."""


def backtest(
    data: Any,
    *,
    group: str | Sequence[str],
    prior: Prior,
    period: str,
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    power: float = 1.0,
    claims: Any = None,
    cap: Any = None,
    decay: Any = 1.0,
    split: Any = None,
    **rules: Any,
) -> pd.DataFrame:
    """How well each of several experience plans would have foretold a portfolio's claims.

    For each period after the first two, each plan is estimated and applied on the periods before, and its rates are set
    against that period's claims, uncapped.

    Parameters
    ----------
    data, group, prior, period, response, ratio, exposure, power, claims
        As in `experience_rating`. `power` is also that of the deviance.
    cap, decay, split
        As there, or a list of values to try, in which None is no cap or no split. Every combination is one plan.
    **rules
        Other arguments of `experience_rating`. Any rule or parameter may be a list to try, such as `ceiling=[1.5, 2]`.

    Returns
    -------
    DataFrame
        A row for each `plan` and one for "no experience", the best first: its rules; its `deviance`, the `difference`
        from the best and the `standard_error` of that, paired by account; and the quintile test: the `efficiency`,
        where lower is better, and the loss ratios `manual_1` to `manual_5` and `modified_1` to `modified_5`.

    Examples
    --------
    >>> import glmcred as gc
    >>> states = gc.credibility.textbook("hachemeister").assign(usual=1865)
    >>> columns = {"group": "state", "period": "quarter", "ratio": "average_claim", "exposure": "claims"}
    >>> gc.review.backtest(states, **columns, prior="usual", decay=[1, 0.7])["plan"].tolist()
    ['decay 0.7', 'decay 1', 'no experience']
    """
    if period is None:
        raise ModelError(f"A backtest needs {option('period')}, since it sets earlier periods against later ones.")
    of_history = {name: rules.pop(name, None) for name in _OF_THE_HISTORY}
    candidates = _candidates({"cap": cap, "decay": decay, "split": split, **rules})
    columns: dict[str, Any] = {"group": group, "prior": prior, "period": period, "response": response, "ratio": ratio}
    columns |= {"exposure": exposure, "power": power, "inflation": of_history["inflation"]}
    history = _History(data, claims, of_history["as_of"], of_history["development"])

    uncapped = history.read(draft_plan(**columns)[0])
    later = experience_of(uncapped.cells, uncapped.rules)
    is_tested = _tested_entries(later)
    later = later.only(is_tested)
    varied = [name for name in candidates[0] if any(each[name] != candidates[0][name] for each in candidates)]
    rows = [{"plan": NO_EXPERIENCE}]
    deviances = [_deviances(later, np.ones(len(later.expected)), uncapped.rules.power)]
    for candidate in candidates:
        name = ", ".join(_in_words(rule, candidate[rule]) for rule in varied) or "experience"
        draft, given = draft_plan(**columns, **candidate)
        try:
            modification = history.foretell(draft, given, candidate.get("balance"))[is_tested]
        except GlmcredError as error:
            raise error.within(f"In the backtest of {name}") from None
        shown = {rule: value for rule, value in candidate.items() if rule in (*_ALWAYS_SHOWN, *varied)}
        rows.append({"plan": name, **shown, **_quintile_columns(later, modification)})
        deviances.append(_deviances(later, modification, uncapped.rules.power))
    return _table(rows, np.array(deviances), [*dict.fromkeys([*_ALWAYS_SHOWN, *varied])])


def quintile_test(premium: Floats, claims: Floats, modification: Floats) -> QuintileTest:
    """The quintile test of Fisher and others, *Individual Risk Rating*, on groups of equally many accounts."""
    order = np.argsort(modification, kind="stable")
    quintile = np.empty(len(order), dtype=np.intp)
    quintile[order] = np.arange(len(order)) * _QUINTILES // len(order)
    losses = sum_by(quintile, claims, _QUINTILES)
    manual = divide(losses, sum_by(quintile, premium, _QUINTILES))
    modified = divide(losses, sum_by(quintile, premium * modification, _QUINTILES))
    return QuintileTest(manual, modified, float(np.var(modified) / np.var(manual)) if np.var(manual) > 0 else np.nan)


def best_rules(table: pd.DataFrame) -> dict[str, Any]:
    """The rules of the best plan with experience in a backtest's table."""
    best = table[table["plan"] != NO_EXPERIENCE].iloc[0]
    return dict(best[table.columns[1 : list(table.columns).index("deviance")]])


def _candidates(rules: dict[str, Any]) -> list[dict[str, Any]]:
    """Every combination of the rules' values."""
    choices = _values_to_try(rules)
    candidates: list[dict[str, Any]] = []
    for values in product(*choices.values()):
        candidate = dict(zip(choices, values, strict=True))
        # The rules that go with a cap or a split are dropped from the plans without one, if other plans have one.
        for limit, needing in _RULES_OF_A_LIMIT.items():
            if candidate[limit] is None and len(choices[limit]) > 1:
                candidate |= {name: None for name in needing if name in candidate}
        if candidate not in candidates:
            candidates.append(candidate)
    return candidates


def _values_to_try(rules: dict[str, Any]) -> dict[str, list[Any]]:
    choices = {}
    for name, value in rules.items():
        known = (*_ALWAYS_SHOWN, *_CHOICES, *_CHOICES_OF_LISTS)
        if name not in known:
            raise ModelError(f"A backtest has no argument {name}.{suggestion(name, [*known, *_OF_THE_HISTORY])}")
        is_choice = is_list(value) and (name not in _CHOICES_OF_LISTS or any(map(is_list, value)))
        choices[name] = [tuple(each) if is_list(each) else each for each in (value if is_choice else [value])]
        if not choices[name]:
            raise ModelError(f"{option(name)} is an empty list.", "Give at least one value to try.")
    count = math.prod(map(len, choices.values()))
    if count > _MOST_PLANS:
        raise ModelError(f"The lists make {count:,} plans, and a backtest tries at most {_MOST_PLANS:,}.")
    for limit, (share, *_) in _RULES_OF_A_LIMIT.items():
        if any(choices.get(share, ())) and len(set(choices[limit]) - {None}) > 1:
            raise ModelError(f"One {share} cannot hold for several values of {limit}.", "Leave it to be estimated.")
    return choices


def _in_words(rule: str, value: Any) -> str:
    name = rule.replace("_", " ")
    if value is None:
        return f"no {name}"
    values = value if is_list(value) else [value]
    return f"{name} {' '.join(each if isinstance(each, str) else figure(each) or 'any' for each in values)}"


class _History:
    """The portfolio, read once for all the plans that read the same columns."""

    def __init__(self, data: Any, claims: Any, as_of: Any, development: Any) -> None:
        self._data = data
        self._claims = claims
        self._as_of = as_of
        self._development = development
        self._read: dict[object, LossRun] = {}

    def read(self, draft: Rules) -> LossRun:
        columns = HistoryColumns.of(draft)
        rows_are_claims = self._claims is None and (draft.cap is not None or draft.split is not None)
        key = (columns.share_below_cap, tuple(columns.limits.items()), rows_are_claims)
        if key not in self._read:
            self._read[key] = read_loss_run(
                self._data, self._claims, draft, self._as_of, self._development, estimating=True
            )
        run = self._read[key]
        return LossRun(replace(draft, as_of=run.rules.as_of, development=run.rules.development), run.cells, run.charged)

    def foretell(self, draft: Rules, given: Assumptions, balance: str | None) -> Floats:
        """For each account and tested period, the modification from the periods before it."""
        with diverted_warnings():
            rules, cells, _ = self.read(draft)
            experience = experience_of(cells, rules)
            modifications = np.ones(len(experience.expected))
            last = None
            for as_of, is_earlier, is_next in _folds(experience):
                earlier = experience.only(is_earlier)
                claims = None if self._claims is None or cells.claims is None else cells.claims.only(is_earlier)
                bounds = bounds_of(cells, rules, last)
                plan = estimate_plan(earlier, replace(rules, as_of=as_of), given, balance, bounds, claims).rules
                age_weight = age_weights(plan, earlier.period, len(earlier.expected))
                estimates = account_estimates(with_share(earlier, plan), age_weight, plan)
                modification = bounds.clip(plan.off_balance * estimates.estimate)
                modifications[is_next] = modification[experience.accounts.codes[is_next]]
                last = np.where(estimates.weight > 0, modification, np.nan)
        return modifications


def _folds(experience: PeriodExperience) -> Iterator[tuple[str, Bools, Bools]]:
    """For each tested period: the period before it, the entries up to that, and its own entries."""
    period = experience.period
    assert period is not None
    exposed = np.flatnonzero(sum_by(period.codes, experience.exposure, period.size))
    in_order = sorted(exposed, key=lambda code: -later_than(period, period.keys[code]).sum())
    if len(in_order) <= _FIRST_PERIODS:
        raise DataError(
            f"A backtest needs at least three periods, and the history has {counted(len(in_order), 'period')}.",
            "The first two give the first plan, and the third tests it.",
        )
    for place in range(_FIRST_PERIODS, len(in_order)):
        yield period.keys[in_order[place - 1]], np.isin(period.codes, in_order[:place]), period.codes == in_order[place]


def _tested_entries(experience: PeriodExperience) -> Bools:
    is_tested = np.logical_or.reduce([is_next for _, _, is_next in _folds(experience)])
    return np.asarray(is_tested & (experience.expected > 0))


def _deviances(later: PeriodExperience, modification: Floats, power: float) -> Floats:
    """Each account's Tweedie deviance over the tested periods."""
    observed = later.observed
    if power >= 2 and not observed.all():
        raise DataError(
            f"At a power of {power:g}, a period without claims has an infinite deviance.",
            "For severity, give the number of claims as the exposure. Otherwise choose a power below 2.",
        )
    if power == 1:
        half = xlogy(observed, observed / modification) - observed + modification
    elif power == 2:
        half = np.log(modification / observed) + observed / modification - 1
    else:
        half = observed ** (2 - power) / ((1 - power) * (2 - power))
        half += modification ** (2 - power) / (2 - power) - observed * modification ** (1 - power) / (1 - power)
    return later.by_account(2 * later.precision * half)[np.unique(later.accounts.codes)]


def _quintile_columns(later: PeriodExperience, modification: Floats) -> dict[str, Any]:
    test = quintile_test(later.expected, later.gross, modification)
    columns = {"efficiency": test.efficiency}
    for name, ratios in {"manual": test.manual, "modified": test.modified}.items():
        columns |= {f"{name}_{number}": ratio for number, ratio in enumerate(ratios, 1)}
    return columns


def _table(rows: list[dict[str, Any]], deviances: Floats, rules: list[str]) -> pd.DataFrame:
    """The plans, the best first. `deviances` has a row for each plan and a column for each account."""
    totals = deviances.sum(axis=1)
    differences = deviances - deviances[totals.argmin()]
    accounts = deviances.shape[1]
    # As objects, so that a row's None can go back into experience_rating.
    table = pd.DataFrame({name: pd.Series([row.get(name) for row in rows], dtype=object) for name in ["plan", *rules]})
    table["deviance"] = totals
    table["difference"] = differences.sum(axis=1)
    table["standard_error"] = np.sqrt(accounts * differences.var(axis=1, ddof=1)) if accounts > 1 else np.nan
    for name in rows[-1]:
        if name not in table:
            table[name] = [row.get(name, np.nan) for row in rows]
    return table.sort_values("deviance", kind="stable", ignore_index=True)
