"""A plan in words, for its summary, its workbook, its report and the record of its tariff."""

from collections.abc import Mapping
from typing import Any

from glmcred.credibility.common.panel import weight_unit
from glmcred.credibility.experience.application import new_modification
from glmcred.credibility.experience.periods import is_by_period
from glmcred.credibility.experience.rules import Rules, groups_of
from glmcred.data.columns import require_one_response
from glmcred.display import readable


def kappa_unit(plan: Rules) -> str:
    """What the plan's weights, and so its kappa, are measured in."""
    measured = require_one_response(plan.response, plan.ratio)
    unit = weight_unit(measured, plan.exposure, plan.prior or "", plan.power)
    return f"{unit}, capped" if plan.cap is not None and plan.power != 2 else unit


def plan_facts(plan: Rules) -> dict[str, str]:
    """Each rule and parameter that the plan has, under its label."""
    facts = {"Accounts": _quoted(" / ".join(groups_of(plan)))}
    if plan.as_of is not None:
        facts["Latest period"] = str(plan.as_of)
    facts |= _rule_facts(plan)
    facts["Variance power"] = f"{plan.power:g}"
    facts["Kappa"] = figure(plan.kappa)
    facts["Collective"] = figure(plan.collective)
    facts["Off-balance factor"] = figure(plan.off_balance)
    facts["Modification of a new account"] = figure(new_modification(plan))
    return facts


def rules_sentences(plan: Rules, balance: str | None) -> tuple[str, ...]:
    """What was done, for the record of the corrected tariff."""
    facts = _rule_facts(plan)
    rules = []
    for label, text in facts.items():
        rules.append(f"claims capped at {text}" if label == "Cap" else f"{label.lower()} {text}")
    if balance is not None:
        rules.append(f"balanced to the {balance} total by the factor {figure(plan.off_balance)}")
    elif plan.off_balance != 1:
        rules.append(f"off-balance factor {figure(plan.off_balance)}")
    return (f"Experience rules: {'; '.join(rules)}.",) if rules else ()


def figure(value: float | None) -> str:
    """A number with the six digits that a reader needs to redo the arithmetic, and no trailing zeros."""
    text = readable(value, 6)
    return text.rstrip("0").removesuffix(".") if "." in text and "e" not in text else text


def _rule_facts(plan: Rules) -> dict[str, str]:
    facts = {}
    if plan.inflation is not None:
        facts["Inflation factors"] = _pairs(plan.inflation)
    if plan.development is not None:
        facts["Development factors"] = _development(plan)
    if plan.cap is not None:
        facts["Cap"] = _number_or_column(plan.cap)
        facts["Share below the cap"] = _share(plan)
    if plan.split is not None:
        facts["Split point"] = figure(plan.split)
        facts["Primary share"] = figure(plan.primary_share)
        facts["Excess weight"] = figure(plan.excess_weight)
    if plan.decay < 1:
        facts["Decay"] = f"{plan.decay:g} for each period"
    if plan.weights is not None:
        facts["Weights"] = f"{', '.join(map(figure, plan.weights))}, from the latest period back"
    if plan.floor:
        facts["Floor"] = _number_or_column(plan.floor)
    if plan.ceiling is not None:
        facts["Ceiling"] = _number_or_column(plan.ceiling)
    if plan.limit_change is not None:
        down, up = ("any" if limit is None else f"{limit * 100:g}%" for limit in plan.limit_change)
        facts["Limit on change"] = f"{down} down, {up} up"
    return facts


def _quoted(column: str) -> str:
    return f"'{column}'"


def _number_or_column(rule: Any) -> str:
    return f"the column {_quoted(rule)}" if isinstance(rule, str) else figure(rule)


def _pairs(factors: Mapping[Any, float]) -> str:
    return ", ".join(f"{key}: {value:g}" for key, value in factors.items())


def _development(plan: Rules) -> str:
    if not isinstance(plan.development, Mapping):
        return _number_or_column(plan.development)
    return _pairs(plan.development) if is_by_period(plan.development) else f"by age, {_pairs(plan.development)}"


def _share(plan: Rules) -> str:
    if not isinstance(plan.share_below_cap, Mapping):
        return _number_or_column(plan.share_below_cap)
    by = "cap" if plan.power <= 1 else f"cap / rate^{plan.power - 1:g}"
    rows = "; ".join(f"{readable(cap)}: {share:.3f}" for cap, share in plan.share_below_cap.items())
    return f"by {by}, {rows}"
