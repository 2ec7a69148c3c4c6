"""The amount, the claim number and the later dates among the columns of a claims file."""

import pandas as pd

from glmcred.arrays import Floats
from glmcred.findings import Finding
from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.dates import find_report_and_booking
from glmcred.pricing.first_spec.guesses import GIVEN, Guesses, reasons
from glmcred.pricing.first_spec.joining import Join
from glmcred.pricing.first_spec.keys import numbers_the_rows
from glmcred.pricing.first_spec.names import is_called, is_identifier
from glmcred.pricing.first_spec.totals import totals_among
from glmcred.pricing.first_spec.values import Column, is_code, is_few_codes, is_skewed, is_whole, is_year, numbers_in

_NO_AMOUNT = f"{names.CLAIM_NUMBER}|{names.COUNT}|.*((?<!pa)id|no|nr|number|type|code)"


def read_claims(join: Join, found: Guesses, amount: str | None) -> None:
    claims = join.claims
    key = [part.of_claims for part in join.parts]
    rest = claims.drop(columns=[*key, *found.columns], errors="ignore")
    if amount:
        found.take("amount", amount, GIVEN)
    else:
        _find_amount(rest, join, found)
    if not key:
        return
    amounts = [found.get("amount"), *found.candidates.get("amount", [])]
    _find_claim_number(rest.drop(columns=amounts, errors="ignore"), claims.groupby(key, dropna=False).ngroup(), found)
    if found.get("date"):
        claim = claims.groupby([*key, found.get("claim")], dropna=False).ngroup() if found.get("claim") else None
        has_payments = claim is not None and claim.duplicated().any()
        find_report_and_booking(claims, join.own_dates(), claim if has_payments else None, found)


def _find_amount(claims: pd.DataFrame, join: Join, found: Guesses) -> None:
    numbers = {name: values for name, values in numbers_in(claims).items() if _may_be_amount(name, values, join)}
    skewed = [name for name, values in numbers.items() if _has_long_tail(claims[name], values)]
    named = [name for name in numbers if is_called(name, names.AMOUNT)]
    totals = totals_among(named or skewed, numbers)
    if not set(totals) & set(skewed):
        # A name alone does not outweigh another column that has the look of money.
        totals += [name for name in skewed if numbers[name].mean() > 100 or not is_whole(numbers[name])]
    if len(totals) == 1 and (named or numbers[totals[0]].mean() > 100 or not is_whole(numbers[totals[0]])):
        signs = {
            "its name says so": named,
            "its values have the long tail of claims": totals[0] in skewed,
            "the other amounts are parts or forms of it": len(named or skewed) > 1,
        }
        found.take("amount", totals[0], reasons(signs))
    else:
        question = "Which column of the claims is their amount? Until you say, the rates are frequencies."
        found.ask("amount", question, totals or list(numbers))


def _may_be_amount(name: str, values: Floats, join: Join) -> bool:
    column = join.claims[name]
    if values.max() <= 0 or is_few_codes(values) or is_year(column) or is_called(name, names.PREMIUM):
        return False
    if (is_identifier(name) or is_called(name, _NO_AMOUNT)) and not _is_evidently_money(name, column, values):
        return False
    return not (join.parts and join.repeats_policy(name))


def _is_evidently_money(name: str, column: Column, values: Floats) -> bool:
    """A long tail outweighs the name of a number if there are cents, or if the name may as well mean the claim."""
    return _has_long_tail(column, values) and (not is_whole(values) or is_called(name, "claim"))


def _has_long_tail(column: Column, values: Floats) -> bool:
    return is_skewed(values) and not is_code(column)


def _find_claim_number(claims: pd.DataFrame, policy: "pd.Series[int]", found: Guesses) -> None:
    """It has about as many values as there are policies, or else it counts 1, 2, 3 within each."""
    policies = policy.nunique()
    claims_by = {}
    unsure = []
    for name in _possible_numbers(claims):
        values = claims[name]
        is_named = is_called(name, names.CLAIM_NUMBER)
        pairs = pd.concat([policy, values], axis=1).drop_duplicates()
        is_fine = values.nunique() > 0.9 * policies
        joins_rows = len(pairs) < len(claims)
        is_likely = (is_named and is_fine) or (len(pairs) > policies and (is_named or is_fine))
        if (is_likely or is_named) and joins_rows and _is_placeholder(values, policy):
            _note_placeholder(name, values, found)
        elif is_likely:
            claims_by[name] = len(pairs)
        elif is_fine and joins_rows:
            unsure.append(name)
        else:
            _note_if_count(name, values, found)
    candidates = names.preferring(list(claims_by), names.CLAIM_NUMBER)
    if candidates:
        # A number for each payment is finer than one for each claim.
        name = min(candidates, key=claims_by.__getitem__)
        found.take("claim", name, f"it numbers the claims: {len(claims):,} rows are {claims_by[name]:,} claims")
    elif unsure:
        found.ask("claim", "Are rows that share a number payments on one claim? Each counts as a claim now.", unsure)


def _possible_numbers(claims: pd.DataFrame) -> list[str]:
    complete = [name for name in claims.columns if claims[name].notna().all()]
    return [name for name in complete if is_called(name, names.CLAIM_NUMBER) or is_code(claims[name])]


def _note_if_count(name: str, values: Column, found: Guesses) -> None:
    if is_called(name, names.COUNT) and values.dtype.kind in "iuf" and values.max() > 1:
        problem = f"{name!r} may count claims, but fit takes each row of a claims file as one claim."
        found.warnings.append(Finding(problem, kind="count in a claims file", column=name))


def _is_placeholder(values: Column, policy: "pd.Series[int]") -> bool:
    """Whether one value stands on the claims of many policies, and is not just the first of each policy's numbers."""
    policies_by_value = policy.groupby(values, observed=True).nunique()
    if policies_by_value.max() <= max(5, 0.02 * policy.nunique()):
        return False
    has_several = values.groupby(policy).nunique() > 1
    return not (has_several.mean() > 0.02 and numbers_the_rows(values, policy))


def _note_placeholder(name: str, values: Column, found: Guesses) -> None:
    if values.nunique() < 2:
        return
    rows = values.value_counts()
    problem = (
        f"{name!r} is not taken for the claims' number, since {rows.iloc[0]:,} rows of many policies have "
        f"'{rows.index[0]}' in it. Each row counts as a claim."
    )
    remedy = "If the rows are payments, give each claim a number of its own, and set claim in [claims]."
    found.warnings.append(Finding(problem, remedy, kind="placeholder", column=name, rows=int(rows.iloc[0])))
