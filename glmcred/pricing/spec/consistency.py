"""The faults of a spec that lie between its fields."""

import unicodedata
from collections.abc import Iterator
from itertools import chain, product
from typing import Any

from glmcred.data.levels import level_key
from glmcred.errors import ModelError, quoted, suggestion
from glmcred.pricing.spec.level_checks import faults_between_levels, faults_of_one_level
from glmcred.pricing.spec.sections import MODELS, Claims, Policies, Spec

_MOST_DERIVED = 200


def undefined_terms(document: dict[str, Any]) -> Iterator[str]:
    """The terms that a model lists and [terms] lacks.

    They are read from the unchecked document, so that these faults show beside those of single fields.
    """
    defined = document.get("terms", {})
    if not isinstance(defined, dict):
        return
    owners = {"": document}
    if isinstance(document.get("covers"), dict):
        owners |= {f"covers.{name}.": cover for name, cover in document["covers"].items()}
    for (place, owner), section in product(owners.items(), MODELS):
        for name in _listed_terms(owner, section):
            if name not in defined:
                offer = suggestion(name, defined)
                yield f"[{place}{section}] terms has '{name}', which [terms] does not define.{offer}"


def _listed_terms(owner: Any, section: str) -> list[str]:
    """The names in a model's `terms`, as far as the document has the right shape."""
    if not isinstance(owner, dict) or not isinstance(owner.get(section), dict):
        return []
    names = owner[section].get("terms")
    if not isinstance(names, list):
        return []
    return [name for name in names if isinstance(name, str)]


def contradictions(spec: Spec) -> Iterator[str]:
    """The faults of a spec whose fields are each sound. One that only some covers have names them."""
    yield from _in_exposure(spec)
    yield from _in_expressions(spec)
    yield from _in_covers(spec)
    yield from _in_claims_of_covers(spec)
    yield from _in_cover_names(spec)
    found = {name: list(_in_one_cover(each)) for name, each in spec.by_cover.items()}
    for fault in dict.fromkeys(chain(*found.values())):
        covers = [name for name, faults in found.items() if fault in faults]
        yield fault if len(covers) == len(found) else f"For the cover {quoted(covers)}: {fault}"
    yield from _in_terms(spec)
    if spec.validation and spec.validation.folds and spec.validation.holdout:
        yield "[validation] has both folds and holdout. Keep one."
    yield from _in_tariff(spec)
    yield from _in_current(spec)
    yield from faults_between_levels(spec)


def _in_one_cover(spec: Spec) -> Iterator[str]:
    yield from _in_models(spec)
    if spec.claims is None:
        yield from _in_policy_totals(spec)
    else:
        yield from _in_join(spec.policies, spec.claims)
        yield from _in_claims_file(spec, spec.claims)
    yield from _in_fixed(spec)
    yield from faults_of_one_level(spec)


def _in_covers(spec: Spec) -> Iterator[str]:
    claims = spec.claims
    if claims and claims.cover and not spec.covers:
        yield "[claims] cover sorts the claims into covers, so the spec needs a section such as [covers.theft]."
    if claims and spec.covers and not claims.cover:
        yield "[claims] needs cover: the column that says which of [covers] a claim falls under."
    if len({each.unit for each in spec.by_cover.values()}) > 1:
        yield "The covers' rates are in different units, and do not add up. Give each both frequency and severity."


def _in_claims_of_covers(spec: Spec) -> Iterator[str]:
    claims = spec.claims
    owners: dict[str, str] = {}
    for name, cover in spec.covers.items():
        if claims and (cover.count or cover.amount):
            yield f"[covers.{name}] count and amount are for a spec without [claims]. Use claims = [...]."
        if claims and not cover.claims:
            yield f"[covers.{name}] needs claims: the values of the column that [claims] cover names."
        if not claims and cover.claims:
            yield f"[covers.{name}] claims picks rows of a claims file, and there is no [claims]. Use count and amount."
        if not claims and not (cover.count or cover.amount):
            yield f"[covers.{name}] needs count, amount or both: the columns that hold this cover's claims."
        for level in cover.claims or ():
            owner = owners.get(level_key(level), name)
            if owner != name:
                yield f"The claims '{level}' are under both '{owner}' and '{name}', so they would be charged twice."
            owners[level_key(level)] = owner


def _in_cover_names(spec: Spec) -> Iterator[str]:
    """A cover gives its name to files, which some systems tell apart neither by case nor by how accents are coded."""
    earlier: dict[str, str] = {}
    for name in sorted(spec.covers):
        if not _suits_a_file(name):
            yield f"The cover '{name}' gives its name to files, so use only letters, digits, spaces, - and _ in it."
        folded = unicodedata.normalize("NFC", name.casefold())
        if folded in earlier:
            yield f"The covers '{earlier[folded]}' and '{name}' differ only in case, as their files would. Rename one."
        earlier[folded] = name


def _suits_a_file(name: str) -> bool:
    """Words of any script, with their vowel signs, accents and joiners, between spaces or hyphens."""
    if not name or name != name.strip(" -"):
        return False
    return all(sign in " -_\u200c\u200d" or unicodedata.category(sign)[0] in "LMN" for sign in name)


def _in_models(spec: Spec) -> Iterator[str]:
    if spec.pure_premium and (spec.frequency or spec.severity):
        yield "[pure_premium] takes the place of [frequency] and [severity]. Keep one or the other."
    elif not spec.models:
        yield "The spec needs [frequency], [severity] or both, or else [pure_premium]."
    elif not spec.prices_amounts and (spec.index or spec.cap or (spec.claims and spec.claims.net_negative)):
        yield "[index], cap and net_negative act on amounts, which no model prices. Add [severity]."
    if spec.frequency and spec.frequency.theta and spec.frequency.family != "negative_binomial":
        yield '[frequency] theta belongs to family = "negative_binomial".'
    for section, model in spec.models.items():
        if "terms" not in model.model_fields_set:
            yield f"[{section}] terms is missing. An empty list, terms = [], fits one rate for all."
        for name in dict.fromkeys(name for name in model.terms if model.terms.count(name) > 1):
            yield f"[{section}] terms has '{name}' more than once."


def _in_exposure(spec: Spec) -> Iterator[str]:
    policies = spec.policies
    if (policies.start is None) != (policies.end is None):
        yield "[policies] needs both start and end, or neither."
    if policies.year and (policies.start or policies.end):
        yield "[policies] year takes the place of start and end. Keep one or the other."
    if policies.repeated != "stop" and not policies.id:
        yield "[policies] repeated acts on the key that id names, and there is none."
    if policies.exposure_unit and not policies.exposure:
        yield "[policies] exposure_unit is the unit of the column that exposure names, and there is none."
    if policies.end_inclusive is not None and not policies.end:
        yield "[policies] end_inclusive describes the column that end names, and there is none."
    if policies.as_of and not (policies.start or policies.year):
        yield "[policies] as_of ends the cover on a day, so it needs start and end, or year."
    if policies.as_of and not 1900 <= policies.as_of.year <= 2999:
        yield f"[policies] as_of cannot be {policies.as_of}. Give the day up to which the claims are known."


def _in_expressions(spec: Spec) -> Iterator[str]:
    if len(spec.columns) > _MOST_DERIVED:
        yield f"[columns] has {len(spec.columns):,} entries, and the limit is {_MOST_DERIVED}."
        return
    folded = [name.casefold() for name in spec.columns]
    if len(set(folded)) < len(folded):
        yield "[columns] has names that differ only in case, which a file's columns could not. Rename one."
    for place, field in (
        ("[columns]", "definitions"),
        ("[policies] where:", "policy_filter"),
        ("[claims] where:", "claim_filter"),
    ):
        try:
            getattr(spec, field)
        except ModelError as error:
            yield f"{place} {error}"
            if field == "definitions":
                return


def _in_policy_totals(spec: Spec) -> Iterator[str]:
    if (spec.frequency or spec.severity or spec.policies.cap) and not spec.policies.count:
        yield "Without [claims], [policies] needs count: the column that holds each policy's number of claims."
    if spec.prices_amounts and not spec.policies.amount:
        yield "Without [claims], [policies] needs amount: the column that holds each policy's claim amount."


def _in_join(policies: Policies, claims: Claims) -> Iterator[str]:
    if not policies.id:
        yield "[policies] needs id: the column, or the list of columns, by which a claim finds its policy."
    elif claims.id and len(claims.id) != len(policies.id):
        yield "[claims] id and [policies] id must name as many columns, in the same order."
    if policies.year and not claims.date and policies.year not in (policies.id or ()):
        yield "[policies] year takes each claim to the row of its year, so [claims] needs date. Or add the year to id."
    if policies.cap:
        yield "[policies] cap is for a spec without [claims]. Move it to [claims], where it caps single claims."


def _in_claims_file(spec: Spec, claims: Claims) -> Iterator[str]:
    if claims.nil == "count" and not claims.amount:
        yield "[claims] nil is about claims with an amount of 0, so it needs amount."
    if spec.prices_amounts and not claims.amount:
        yield "[claims] needs amount: the column that holds each claim's amount."
    if (claims.reported or claims.booked) and not claims.date:
        yield "[claims] reported and booked count from the day of the accident, so they need date."
    if claims.booked and not claims.amount:
        yield "[claims] booked dates the amounts, so it needs amount."
    dates_the_index = spec.index and spec.index.column == claims.date
    if claims.date and not (spec.policies.start or spec.policies.year or dates_the_index):
        yield "[claims] date picks the policy row whose period holds it, so [policies] needs start and end, or year."


def _in_terms(spec: Spec) -> Iterator[str]:
    responses = {name for own in spec.by_cover.values() for name in (own.policies.count, own.policies.amount)}
    for key, entry in spec.terms.items():
        given = [name for name in entry.arguments.get("columns", ()) if spec.column_of(name) in responses]
        if given:
            yield f"[terms] {key} has {quoted(given)} among its columns, which holds the claims. Take it out."
        for side in entry.sides:
            if side not in spec.terms:
                offer = suggestion(side, spec.terms)
                yield f"[terms] {key} is an interaction with '{side}', which [terms] does not define.{offer}"
            elif not spec.is_table(side):
                yield f"[terms] {key} is an interaction with '{side}', which is no factor, bands, spline or smooth."
        parent = entry.arguments.get("parent")
        if parent and parent not in spec.terms:
            offer = suggestion(parent, spec.terms)
            yield f"[terms] {key} has the parent '{parent}', which [terms] does not define.{offer}"


def _in_tariff(spec: Spec) -> Iterator[str]:
    section = spec.tariff
    for column, bounds in section.cap.items():
        if bounds.lower is None and bounds.upper is None:
            yield f"[tariff] cap.{column} needs lower, upper or both."
    limit = section.limit_change
    if limit and limit.down is None and limit.up is None:
        yield "[tariff] limit_change needs down, up or both, as shares: 0.1 is 10%."
    if any(own.tariff.trend and "trend" in own.tariff.loadings for own in spec.by_cover.values()):
        yield "[tariff] has trend, and a loading of that name. Keep one."
    twice = {name for own in spec.by_cover.values() for name in own.claim_loadings if name in own.tariff.loadings}
    for name in sorted(twice):
        yield f"The loading '{name}' is worked out from the claims. Give the one in loadings another name."


def _in_current(spec: Spec) -> Iterator[str]:
    current = spec.current
    if current and ((current.file and current.column) or not (current.file or current.column or current.policies)):
        yield "[current] needs either file, the tariff in force, or column, which holds each policy's rate."


def _in_fixed(spec: Spec) -> Iterator[str]:
    """Tables on one column are multiplied into one, so a second table there would move a fixed relativity."""
    used = dict.fromkeys(key for model in spec.models.values() for key in model.terms)
    tables = [key for key in used if spec.is_table(key)]
    for key in tables:
        if not spec.terms[key].arguments.get("fixed"):
            continue
        for other in tables:
            if other != key and spec.column_of(other) == spec.column_of(key):
                yield (
                    f"[terms] {key} has fixed relativities, which '{other}' on the same column would move. "
                    f"Use '{key}' in its place, or leave it out."
                )
        for section, model in spec.models.items():
            searched = (name for each in model.terms for name in spec.terms[each].arguments.get("columns", ()))
            if key not in model.terms and spec.column_of(key) in map(spec.column_of, searched):
                yield (
                    f"[terms] {key} has fixed relativities, which the table that auto adds in [{section}] would move. "
                    f"List '{key}' in that model's terms too."
                )
