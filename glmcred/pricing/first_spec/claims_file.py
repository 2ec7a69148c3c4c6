"""The amount and the claim number among the columns of a claims file."""

import pandas as pd

from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.guesses import GIVEN, Findings
from glmcred.pricing.first_spec.keys import Join
from glmcred.pricing.first_spec.names import is_called, is_identifier
from glmcred.pricing.first_spec.outcomes import totals_among
from glmcred.pricing.first_spec.values import is_code, is_skewed, is_whole, is_year, numbers_in


def read_claims(join: Join, found: Findings, amount: str | None) -> None:
    key = [link.theirs for link in join.links]
    rest = join.claims.drop(columns=[*key, *found.columns], errors="ignore")
    if amount:
        found.take("amount", amount, GIVEN)
    else:
        _find_amount(rest, join, found)
    if key:
        amounts = [found.get("amount"), *found.candidates.get("amount", [])]
        _find_claim_number(rest.drop(columns=amounts, errors="ignore"), join.claims.groupby(key).ngroup(), found)


def _find_amount(claims: pd.DataFrame, join: Join, found: Findings) -> None:
    numbers = {
        name: each
        for name, each in numbers_in(claims).items()
        if each.max() > 0
        and not (is_identifier(name) or is_year(claims[name]))
        and not is_called(
            name, f"{names.CLAIM_NUMBER}|{names.COUNT}|{names.PREMIUM}|.*((?<!pa)id|no|nr|number|type|code)"
        )
        and not (join.links and join.repeats_policy(name))
    }
    skewed = [name for name, each in numbers.items() if is_skewed(each) and not is_code(claims[name])]
    named = [name for name, each in numbers.items() if is_called(name, names.AMOUNT) and each.max() > 12]
    totals = totals_among(named or skewed, numbers)
    if len(totals) == 1 and (named or numbers[totals[0]].mean() > 100 or not is_whole(numbers[totals[0]])):
        signs = ["its name says so"] * bool(named) + ["its values have the long tail of claims"] * (totals[0] in skewed)
        signs += ["the other amounts are parts or forms of it"] * (len(named or skewed) > 1)
        found.take("amount", totals[0], "; ".join(signs))
    else:
        question = "Which column of the claims is their amount? Until you say, the rates are frequencies."
        found.ask("amount", question, totals or list(numbers))


def _find_claim_number(claims: pd.DataFrame, policy: "pd.Series[int]", found: Findings) -> None:
    """It has about as many values as there are policies, or else it starts again within each."""
    policies, claims_by, unsure = policy.nunique(), {}, []
    for name in claims.columns:
        values, is_named = claims[name], is_called(name, names.CLAIM_NUMBER)
        if values.isna().any() or not (is_named or is_code(values)):
            continue
        distinct, is_fine = (
            len(pd.concat([policy, values], axis=1).drop_duplicates()),
            values.nunique() > 0.9 * policies,
        )
        if (is_named and is_fine) or (distinct > policies and (is_named or is_fine)):
            claims_by[name] = distinct
        elif is_fine and distinct < len(claims):
            unsure.append(name)
        elif is_called(name, names.COUNT) and values.dtype.kind in "iuf" and values.max() > 1:
            found.faults.append(f"{name!r} may count claims, but fit takes each row of a claims file as one claim.")
    if candidates := names.preferring(list(claims_by), names.CLAIM_NUMBER):
        # A number for each payment is finer than one for each claim.
        name = min(candidates, key=claims_by.__getitem__)
        found.take("claim", name, f"it numbers the claims: {len(claims):,} rows are {claims_by[name]:,} claims")
    elif unsure:
        found.ask("claim", "Are rows that share a number payments on one claim? Each counts as a claim now.", unsure)
