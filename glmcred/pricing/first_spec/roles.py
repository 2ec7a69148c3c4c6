"""The roles of the files' columns, from their values and names."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.errors import DataError, counted, suggestion
from glmcred.findings import Finding
from glmcred.pricing.first_spec.claims_file import read_claims
from glmcred.pricing.first_spec.dates import find_as_of
from glmcred.pricing.first_spec.exposure import exposure_of, find_exposure
from glmcred.pricing.first_spec.guesses import Answers, Guesses
from glmcred.pricing.first_spec.joining import Join, given_part
from glmcred.pricing.first_spec.keys import find_own_key, leave_out_serial_numbers
from glmcred.pricing.first_spec.outcomes import Outcomes
from glmcred.pricing.first_spec.premiums import leave_out_premiums
from glmcred.pricing.first_spec.values import floats, is_number
from glmcred.pricing.portfolio.leaks import leak_in

_NOT_BY_CHANCE = 20
"""So many claims do not fail to occur by chance."""


class Roles(NamedTuple):
    policies: Guesses
    claims: Guesses | None
    counts: Floats | None
    """Each row's number of claims, as far as it is known."""


class _RowClaims(NamedTuple):
    """What is known of each policy row's claims."""

    possible_counts: list[Floats]
    """Several, until the user says which column counts the claims."""
    amounts: Floats | None

    @property
    def counts(self) -> Floats | None:
        return self.possible_counts[0] if self.possible_counts else None


def find_roles(policies: pd.DataFrame, claims: pd.DataFrame | None, answers: Answers) -> Roles:
    _check_answers(answers, policies, claims)
    found = Guesses()
    if claims is None:
        of_claims = None
        outcomes = Outcomes(policies, answers)
        known = _roles_in_one_file(policies, outcomes, found)
    else:
        of_claims = Guesses()
        outcomes = Outcomes(policies, answers._replace(amount=None))
        known = _roles_in_two_files(Join(policies, claims), outcomes, answers, found, of_claims)
    find_as_of(policies, claims, found, of_claims)
    cost = None if known.amounts is None else float(known.amounts.mean())
    leave_out_premiums(policies.drop(columns=found.columns), known.counts, cost, found)
    outcomes.leave_out(found)
    leave_out_serial_numbers(policies, found)
    _leave_out_leaks(policies, known, found)
    return Roles(found, of_claims, known.counts)


def _roles_in_one_file(policies: pd.DataFrame, outcomes: Outcomes, found: Guesses) -> _RowClaims:
    _find_exposure_beside(outcomes, outcomes.possible_claims, found)
    outcomes.find_claims(found)
    key = outcomes.answers.key
    measures = [name for name in (*found.columns, *found.left_out) if name not in key and is_number(policies[name])]
    find_own_key(policies.drop(columns=measures), found, key)
    _note_bad_rows(policies, found)
    counts = _values_of("count", policies, found)
    return _RowClaims(outcomes.possible_claims if counts is None else [counts], _values_of("amount", policies, found))


def _roles_in_two_files(
    join: Join, outcomes: Outcomes, answers: Answers, found: Guesses, of_claims: Guesses
) -> _RowClaims:
    join.find_key(found, of_claims, answers.key)
    read_claims(join, of_claims, answers.amount)
    known = _RowClaims(outcomes.possible_claims, None)
    if join.parts:
        counts = join.per_row(np.ones(len(join.claims)))
        outcomes.check_against(counts, found)
        amounts = _values_of("amount", join.claims, of_claims)
        known = _RowClaims([counts], None if amounts is None else join.per_row(amounts))
    _find_exposure_beside(outcomes, known.possible_counts, found)
    return known


def _find_exposure_beside(outcomes: Outcomes, claims: list[Floats], found: Guesses) -> None:
    given = outcomes.answers.exposure
    taken = [name for name in (*outcomes.columns, *(found.get("id") or ())) if name != given]
    taken = [name for name in taken if is_number(outcomes.policies[name])]
    find_exposure(outcomes.policies.drop(columns=taken), claims, found, given)


def _values_of(role: str, rows: pd.DataFrame, found: Guesses) -> Floats | None:
    return floats(rows[found.get(role)]) if found.get(role) else None


def _leave_out_leaks(policies: pd.DataFrame, known: _RowClaims, found: Guesses) -> None:
    """Columns that follow from the claims."""
    exposure = exposure_of(policies, found)
    counts = known.counts
    for name in policies.columns.difference([*found.columns, *found.left_out], sort=False):
        values = policies[name]
        evidence = next(filter(None, (leak_in(values, each, known.amounts) for each in known.possible_counts)), "")
        if evidence:
            found.leave_out([name], f"it gives away the claims: {evidence}")
        elif counts is None or not is_number(values) or not _lowest_never_claim(floats(values), counts, exposure):
            continue
        elif np.median(floats(values)) <= 10 and (floats(values) >= counts).all():
            found.leave_out([name], "it is never below the number of claims, and so seems to include them")
        else:
            found.leave_out([name], "no row with its lowest value has a claim")
            problem = f"{name!r} is left out: no row with its lowest value has a claim, as if it included the claims."
            remedy = "If it is known before the cover starts, add it to the terms; if it says who has cover, use where."
            found.warnings.append(Finding(problem, remedy, kind="leak", column=name))


def _lowest_never_claim(values: Floats, counts: Floats, exposure: Floats | None) -> bool:
    """As with a history of claims that was extracted after the period, or with a rate made from one."""
    lowest = values == values.min()
    weights = np.ones(len(values)) if exposure is None or exposure.sum() <= 0 else exposure
    by_chance = np.sum(counts > 0) * weights[lowest].sum() / weights.sum()
    return bool(by_chance > _NOT_BY_CHANCE and not counts[lowest].any())


def _check_answers(answers: Answers, policies: pd.DataFrame, claims: pd.DataFrame | None) -> None:
    with_amounts = policies if claims is None else claims
    named = [
        ("exposure", answers.exposure, policies),
        ("count", answers.count_column, policies),
        ("amount", answers.amount, with_amounts),
    ]
    for written in answers.key:
        of_policies, of_claims = (written, "") if claims is None else given_part(written, policies)
        named += [("id", of_policies, policies), ("id", of_claims or None, with_amounts)]
    for flag, column, frame in named:
        if column is None:
            continue
        if column not in frame.columns:
            file = "policy" if frame is policies else "claims"
            problem = f"--{flag} names '{column}', which is no column of the {file} file."
            raise DataError(problem, suggestion(column, list(frame.columns)).strip(), kind="no column", column=column)
        if flag != "id" and not is_number(frame[column]):
            problem = f"--{flag} names '{column}', which holds no numbers."
            raise DataError(problem, "Name another column.", kind="not a number", column=column)


def _note_bad_rows(policies: pd.DataFrame, found: Guesses) -> None:
    """The faults at which fit will stop, in a portfolio without a claims file."""
    exposure = _values_of("exposure", policies, found)
    count = _values_of("count", policies, found)
    amount = _values_of("amount", policies, found)
    faults: dict[str, Bools] = {}
    if exposure is not None:
        faults["an exposure that is missing or negative"] = policies[found.get("exposure")].isna().to_numpy() | (
            exposure < 0
        )
    if exposure is not None and count is not None:
        faults["claims but no exposure"] = (exposure == 0) & (count > 0)
    if count is not None and amount is not None:
        faults["an amount but no claim"] = (count == 0) & (amount > 0)
        faults["a claim but an empty amount"] = policies[found.get("amount")].isna().to_numpy() & (count > 0)
    # The claims with an empty amount are missing from the sum of amounts, so the count comes first.
    claims = amount if count is None else np.maximum(count, 0 if amount is None else amount > 0)
    for fault, rows in faults.items():
        if rows.any():
            problem = f"{counted(int(rows.sum()), 'row has', 'rows have')} {fault}, at which fit will stop."
            remedy = f'Correct the file, or set bad_rows = "set_aside" in [policies]. {_effect(rows, exposure, claims)}'
            found.warnings.append(Finding(problem, remedy.strip(), kind="bad rows", rows=int(rows.sum())))


def _effect(rows: Bools, exposure: Floats | None, claims: Floats | None) -> str:
    """A sentence on what it does to the mean rate if these rows are set aside."""
    years = np.ones(len(rows)) if exposure is None else exposure.clip(0)
    if claims is None or not (claims.sum() > 0 and years[~rows].sum() > 0):
        return ""
    change = (claims[~rows].sum() / claims.sum()) / (years[~rows].sum() / years.sum()) - 1
    share = claims[rows].sum() / claims.sum()
    return f"That takes out {share:.1%} of the claims, and moves the mean rate by about {change:+z.1%}."
