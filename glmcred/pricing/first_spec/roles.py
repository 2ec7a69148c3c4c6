"""The roles of the files' columns, from their values and names."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import DataError, counted, suggestion
from glmcred.pricing.first_spec.claims_file import read_claims
from glmcred.pricing.first_spec.exposure import find_exposure
from glmcred.pricing.first_spec.guesses import Answers, Findings
from glmcred.pricing.first_spec.keys import Join, find_own_key
from glmcred.pricing.first_spec.outcomes import Outcomes
from glmcred.pricing.first_spec.premiums import leave_out_premiums
from glmcred.pricing.first_spec.values import floats, is_number
from glmcred.pricing.portfolio.leaks import leak_in

_MEASURES = ("exposure", "count", "amount")


class Roles(NamedTuple):
    policies: Findings
    claims: Findings | None
    counts: Floats | None
    """Each row's number of claims, as far as it is known."""


def find_roles(policies: pd.DataFrame, claims: pd.DataFrame | None, answers: Answers) -> Roles:
    _check(answers, policies, claims)
    found, of_claims, amounts = Findings(), None, None
    outcomes = Outcomes(policies, answers if claims is None else answers._replace(amount=None))
    possible = outcomes.possible_claims
    if claims is not None:
        join, of_claims = Join(policies, claims), Findings()
        join.settle(found, of_claims, answers.key)
        read_claims(join, of_claims, answers.amount)
        if join.links:
            possible = [join.per_row(np.ones(len(claims)))]
            outcomes.check_against(possible[0], found)
            amounts = join.per_row(floats(claims[amount])) if (amount := of_claims.get("amount")) else None
    no_exposures = [name for name in outcomes.columns if name != answers.exposure]
    find_exposure(policies.drop(columns=no_exposures), possible, found, answers.exposure)
    if claims is None:
        outcomes.settle(found)
        possible = [floats(policies[count])] if (count := found.get("count")) else possible
        amounts = floats(policies[amount]) if (amount := found.get("amount")) else None
        others = [name for name in (*found.columns, *found.left_out) if name not in answers.key]
        find_own_key(policies.drop(columns=[x for x in others if is_number(policies[x])]), found, answers.key)
        _note_bad_rows(policies, found)
    counts, cost = possible[0] if possible else None, None if amounts is None else float(amounts.mean())
    leave_out_premiums(policies.drop(columns=found.columns), counts, cost, found)
    outcomes.leave_out(found)
    rest = policies.drop(columns=[*found.columns, *found.left_out])
    for name in rest.columns:
        if evidence := next(filter(None, (leak_in(rest[name], each, amounts) for each in possible)), ""):
            found.leave_out([name], f"it gives away the claims: {evidence}")
        elif counts is not None and is_number(rest[name]) and _includes(floats(rest[name]), counts):
            found.leave_out([name], "it is never below the number of claims, and so seems to include them")
    return Roles(found, of_claims, counts)


def _includes(values: Floats, counts: Floats) -> bool:
    """As a history of claims does that was extracted after the period."""
    claims_by_chance = np.sum(values == 0) * np.mean(counts > 0)
    return bool(claims_by_chance > 20 and np.median(values) <= 10 and (values >= counts).all())


def _check(answers: Answers, policies: pd.DataFrame, claims: pd.DataFrame | None) -> None:
    theirs = policies if claims is None else claims
    named = [("exposure", answers.exposure, policies), ("count", answers.count_column, policies)]
    named.append(("amount", answers.amount, theirs))
    for part in answers.key:
        own, _, other = (part, "", "") if claims is None or part in policies.columns else part.partition("=")
        named += [("id", own, policies), ("id", other or None, theirs)]
    for flag, column, frame in named:
        if column is not None and column not in frame.columns:
            file = "policy" if frame is policies else "claims"
            offer = suggestion(column, list(frame.columns))
            raise DataError(f"--{flag} names '{column}', which is no column of the {file} file.{offer}")
        if column is not None and flag != "id" and not is_number(frame[column]):
            raise DataError(f"--{flag} names '{column}', which holds no numbers. Name another column.")


def _note_bad_rows(policies: pd.DataFrame, found: Findings) -> None:
    exposure, count, amount = (floats(policies[x]) if (x := found.get(role)) else None for role in _MEASURES)
    faults = {}
    if exposure is not None:
        faults["an exposure that is missing or negative"] = policies[found.get("exposure")].isna() | (exposure < 0)
        if count is not None:
            faults["claims but no exposure"] = pd.Series((exposure == 0) & (count > 0))
    if count is not None and amount is not None:
        faults["an amount but no claim"] = pd.Series((count == 0) & (amount > 0))
        faults["a claim but an empty amount"] = policies[found.get("amount")].isna() & (count > 0)
    for fault, rows in faults.items():
        if rows.any():
            found.faults.append(
                f"{counted(int(rows.sum()), 'row has', 'rows have')} {fault}, at which fit will stop. Correct the "
                'file, or set bad_rows = "set_aside" in [policies].'
            )
