"""An account's worksheet: its periods, and the arithmetic from them to its modification."""

import math
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.credibility.experience.application import AppliedPlan, account_name, has_one_rate, period_table
from glmcred.credibility.experience.bounds import floors_and_ceilings
from glmcred.credibility.experience.description import figure
from glmcred.credibility.experience.history import PeriodExperience
from glmcred.credibility.experience.rules import Rules


class Calculation(NamedTuple):
    """One line of the arithmetic: what is worked out, how, and its value."""

    name: str
    formula: str
    value: float


class Worksheet(pd.DataFrame):
    """A frame of periods that prints with its arithmetic, which `attrs["arithmetic"]` holds."""

    def __repr__(self) -> str:
        lines = arithmetic_text(self)
        width = max(map(len, lines.index), default=0)
        steps = [f"{name:<{width}}  {text}" for name, text in lines.items()]
        return "\n".join([self.attrs.get("title", ""), "", periods_text(self).to_string(), "", *steps])

    def _repr_html_(self) -> str:
        lines = arithmetic_text(self)
        rows = "".join(f"<tr><th>{escape(str(name))}</th><td>{escape(text)}</td></tr>" for name, text in lines.items())
        title = escape(self.attrs.get("title", ""))
        return f"<h3>{title}</h3>\n{periods_text(self).to_html(border=0)}\n<table>{rows}</table>"


def worksheet_of(applied: AppliedPlan, place: int) -> Worksheet:
    """The worksheet of the account at this place among the rating's."""
    plan = applied.plan
    accounts = applied.cells.groups
    first, end = np.searchsorted(accounts.codes, [place, place + 1])
    experience = applied.experience.only(slice(first, end))
    periods = period_table(plan, experience)
    if plan.period is not None:
        periods.index = periods.index.get_level_values(-1)
    worksheet = Worksheet(periods)
    as_of = "" if plan.as_of is None else f", as of {plan.as_of}"
    worksheet.attrs["title"] = f"Worksheet for {' / '.join(accounts.columns)} {account_name(applied, place)}{as_of}"
    worksheet.attrs["arithmetic"] = [
        Calculation("Weight", f"sum of {_weight_formula(plan, experience)}", float(applied.estimates.weight[place])),
        *_to_the_estimate(applied, place),
        *_to_the_modification(applied, place),
    ]
    return worksheet


def periods_text(worksheet: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(worksheet).astype(object).map(figure)


def arithmetic_text(worksheet: pd.DataFrame) -> "pd.Series[str]":
    """Each line of the arithmetic as text, by its name."""
    steps: list[Calculation] = worksheet.attrs.get("arithmetic", [])
    texts = [f"{step.formula} = {figure(step.value)}" if step.formula else figure(step.value) for step in steps]
    return pd.Series(texts, index=[step.name for step in steps], dtype=str)


def _to_the_estimate(applied: AppliedPlan, place: int) -> list[Calculation]:
    plan = applied.plan
    weight, observed, observed_primary, credibility, estimate = (float(each[place]) for each in applied.estimates)
    collective = figure(plan.collective)
    steps = [
        Calculation("Observed", "mean of observed, by weight", observed),
        Calculation("Credibility", f"{figure(weight)} / ({figure(weight)} + {figure(plan.kappa)})", credibility),
    ]
    if plan.primary_share is None or plan.excess_weight is None:
        formula = f"{collective} + {figure(credibility)} * ({figure(observed)} - {collective})"
        return [*steps, Calculation("Estimate", formula, estimate)]
    observed_excess = observed - observed_primary
    excess_credibility = plan.excess_weight * credibility
    primary_part = f"({figure(observed_primary)} - {figure(plan.primary_share)} * {collective})"
    excess_part = f"({figure(observed_excess)} - {figure(1 - plan.primary_share)} * {collective})"
    formula = f"{collective} + {figure(credibility)} * {primary_part} + {figure(excess_credibility)} * {excess_part}"
    return [
        *steps,
        Calculation("Observed, primary", "mean of primary / expected, by weight", observed_primary),
        Calculation("Observed, above the split", f"{figure(observed)} - {figure(observed_primary)}", observed_excess),
        Calculation(
            "Credibility above it", f"{figure(plan.excess_weight)} * {figure(credibility)}", excess_credibility
        ),
        Calculation("Estimate", formula, estimate),
    ]


def _weight_formula(plan: Rules, experience: PeriodExperience) -> str:
    if plan.power == 1:
        return "age_weight * expected"
    if not has_one_rate(plan, experience).all():
        return "weight"
    rate = "premium / exposure" if plan.cap is None else "share_below_cap * premium / exposure"
    return f"age_weight * expected / ({rate})^{plan.power - 1:g}"


def _to_the_modification(applied: AppliedPlan, place: int) -> list[Calculation]:
    plan = applied.plan
    estimate = float(applied.estimates.estimate[place])
    balanced = plan.off_balance * estimate
    steps = []
    if plan.off_balance != 1:
        steps.append(Calculation("Balanced", f"{figure(estimate)} * {figure(plan.off_balance)}", balanced))
    last = math.nan if applied.last is None else float(applied.last[place])
    if not math.isnan(last):
        steps.append(Calculation("Last modification", "", last))
    if plan.limit_change is not None and not math.isnan(last):
        down, up = plan.limit_change
        if down is not None:
            steps.append(Calculation("Largest fall, to", f"{figure(last)} * {figure(1 - down)}", last * (1 - down)))
        if up is not None:
            steps.append(Calculation("Largest rise, to", f"{figure(last)} * {figure(1 + up)}", last * (1 + up)))
    bounds = floors_and_ceilings(applied.cells, plan)
    if plan.floor:
        steps.append(Calculation("Floor", "", float(bounds.low[place])))
    if plan.ceiling is not None:
        steps.append(Calculation("Ceiling", "", float(bounds.high[place])))
    modification = float(applied.modification[place])
    held = "" if modification == balanced else f"{figure(balanced)}, held within the limits"
    return [*steps, Calculation("Modification", held, modification)]
