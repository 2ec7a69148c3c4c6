"""A commented first spec from the columns of a user's files."""

import datetime
import hashlib
import os
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from glmcred.findings import Finding
from glmcred.pricing.first_spec.guesses import Answers, Guesses
from glmcred.pricing.first_spec.reading import read_all
from glmcred.pricing.first_spec.roles import Roles, find_roles
from glmcred.pricing.first_spec.suggesting import Suggestion, suggest_terms
from glmcred.pricing.spec.writing import toml_key, toml_list, toml_value

_SEAL = "# Until you edit this file, init with a flag such as --exposure may write it again: "
_DAYS_FOR_DEVELOPMENT = 720
"""A link ratio takes two whole years."""
_DAYS_FOR_TREND = 1085
"""A fitted trend takes three."""


class FirstSpec(NamedTuple):
    text: str
    account: list[str]
    """What was taken for each role and why, and what was left out."""
    findings: list[Finding]
    """The questions, and the faults of the data."""


def first_spec(
    policies: Path, claims: Path | None, folder: Path, answers: Answers, options: Mapping[str, Any]
) -> FirstSpec:
    """A spec that is to lie in `folder`. The reader's options but `sheet` hold for both files."""
    own = {name: value for name, value in options.items() if value is not None}
    shared = {name: value for name, value in own.items() if name != "sheet"}
    frame = read_all(policies, own)
    roles = find_roles(frame, None if claims is None else read_all(claims, shared), answers)
    terms = suggest_terms(frame, roles)
    introduction = (
        f"A first spec for {policies.name} ({len(frame):,} rows). Every line is a guess from the columns' values "
        "and names, so check it, and that the law lets you rate on each term."
    )
    sections = [_comment(introduction), _policies({"file": _relative(policies, folder)} | own, roles.policies)]
    files = {"policies": roles.policies}
    if claims and roles.claims:
        sections.append(_claims({"file": _relative(claims, folder)} | shared, roles.claims))
        files["claims"] = roles.claims
    sections += [_terms(terms), _models(terms, roles), _level(roles), _tariff(terms)]
    texts = ["\n".join(lines) for lines in sections]
    body = "".join(f"{text}\n\n" for text in texts if text)
    findings = [finding for found in files.values() for finding in (*found.questions.values(), *found.warnings)]
    account = _account(files, terms)
    if _can_develop(roles):
        account.append("The claims can be developed by the chain ladder: see the lines of [level] in the spec.")
    return FirstSpec(_sealed(body), account, findings)


def _account(files: Mapping[str, Guesses], terms: Sequence[Suggestion]) -> list[str]:
    lines = []
    for section, found in files.items():
        lines += [f"[{section}]", *(f"  {line}" for line in _taken(found))]
    lines.append(f"Terms: {', '.join(term.column for term in terms if term.fields) or 'none'}")
    return lines + [f"  {term.column} is left out: {term.remark}." for term in terms if not term.fields]


def is_untouched(text: str) -> bool:
    """Whether a spec is still as `init` wrote it, so that nothing is lost with it."""
    return text == _sealed(text.rpartition(_SEAL)[0])


def _sealed(body: str) -> str:
    return f"{body}{_SEAL}{hashlib.sha256(body.encode()).hexdigest()[:8]}\n"


def _relative(path: Path, folder: Path) -> str:
    """The path from the spec's folder, or the whole path if the two have only the root or the drive in common."""
    path = path.parent.resolve() / path.name
    folder = folder.resolve()
    return (Path(os.path.relpath(path, folder)) if path.parts[:2] == folder.parts[:2] else path).as_posix()


def _policies(fields: dict[str, Any], found: Guesses) -> Iterator[str]:
    yield from _section("policies", fields, found)
    if found.span and "as_of" not in (*found.taken, *found.questions):
        yield f"# as_of = {found.span[1]}  # the day up to which the claims are known"
    yield '# bad_rows = "set_aside"  # to go on without faulty rows, whose exposure and claims then leave the rates'
    if found.get("id"):
        yield '# repeated = "set_aside"  # the same for all rows of a key that repeats'


def _claims(fields: dict[str, Any], found: Guesses) -> Iterator[str]:
    yield from _section("claims", fields, found)
    if found.get("amount"):
        yield "# cap = 100_000  # what lies above comes back as a loading"


def _section(name: str, fields: dict[str, Any], found: Guesses) -> Iterator[str]:
    yield f"[{name}]"
    for field, value in fields.items():
        yield f"{field} = {toml_value(value)}"
    yield from _taken(found)
    for role, question in found.questions.items():
        yield from _comment(str(question))
        if role not in found.taken:
            candidates = [] if role == "id" else found.candidates[role]
            yield f"# {role} = {toml_value(candidates[0] if candidates else '...')}"


def _taken(found: Guesses) -> Iterator[str]:
    for role, (value, reason) in found.taken.items():
        if isinstance(value, list) and len(value) == 1:
            value = value[0]
        written = value.isoformat() if isinstance(value, datetime.date) else toml_value(value)
        yield f"{role} = {written}  # {reason}"


def _terms(terms: Sequence[Suggestion]) -> Iterator[str]:
    yield "[terms]"
    yield "# Each table is believed as far as its claims allow. A smooth one cuts a number into many narrow bands."
    for term in terms:
        if term.fields:
            yield f"{toml_key(term.column)} = {toml_value(term.fields)}  # {term.remark}"
    for term in terms:
        if not term.fields:
            yield f"# {toml_key(term.column)} is left out: {term.remark}."
    crossable = [term.column for term in terms if _has_few_rows(term) and "control" not in term.fields]
    if len(crossable) > 1:
        yield "# To search for interactions, add this entry to a model's terms:"
        yield f"# pairs = {toml_value({'type': 'auto', 'columns': crossable})}"


def _has_few_rows(term: Suggestion) -> bool:
    return term.fields.get("type") in ("smooth", "factor")


def _models(terms: Sequence[Suggestion], roles: Roles) -> Iterator[str]:
    used = [term.column for term in terms if term.fields]
    found = roles.claims or roles.policies
    has_count = roles.claims or found.get("count") or found.candidates.get("count")
    if not has_count and (found.get("amount") or found.candidates.get("amount")):
        yield from ("[pure_premium]", 'family = "tweedie"', "power = 1.5  # leave it out to estimate it")
        yield from _model_fields(used, roles)
        return
    yield from ("[frequency]", 'family = "poisson"')
    yield from _model_fields(used, roles)
    if found.get("amount") or ("count" in found.questions and "amount" in found.questions):
        yield from ("", "[severity]", 'family = "gamma"', "# Amounts say less than counts, so no table of many levels.")
        yield from _model_fields([term.column for term in terms if _has_few_rows(term)], roles)


def _model_fields(terms: list[str], roles: Roles) -> Iterator[str]:
    yield toml_list("terms", terms)
    if roles.policies.cluster:
        yield f"cluster = {toml_value(roles.policies.cluster)}  # the rows of one policy are not independent evidence"


def _can_develop(roles: Roles) -> bool:
    """The chain ladder needs the claims' later dates, and more than a year of them."""
    span = roles.policies.span
    has_dates = roles.claims is not None and bool(roles.claims.get("reported") or roles.claims.get("booked"))
    return has_dates and span is not None and (span[1] - span[0]).days > _DAYS_FOR_DEVELOPMENT


def _level(roles: Roles) -> Iterator[str]:
    """Its lines are comments, since they set the price, and only the user knows when the rates will be sold."""
    if roles.policies.span is None:
        return
    first, last = roles.policies.span
    effective = (pd.Timestamp(last) + pd.offsets.MonthBegin(4)).date()
    yield "# The rates above are those of the claims so far. To price the claims to come, take the # from these lines:"
    yield "# [level]"
    yield f"# effective = {effective}  # the day from which the new rates are sold"
    if _can_develop(roles):
        yield '# development = "chain_ladder"  # for late claims, and amounts that still grow'
    if (last - first).days > _DAYS_FOR_TREND:
        yield '# trend = "fitted"  # or a rate a year, such as 0.03'
    else:
        yield "# trend = 0.03  # a year; the files are too short to show it"
    if (roles.claims or roles.policies).get("amount"):
        yield "# expenses = { variable = 0.17, profit = 0.05, fixed = 25 }  # put in your own"


def _tariff(terms: Sequence[Suggestion]) -> Iterator[str]:
    if any(term.fields and "control" not in term.fields for term in terms):
        yield "# For tables that can be filed, these lines merge the rows whose relativities are within about 3%:"
        yield "# [tariff]"
        yield "# simplify = 0.03"


def _comment(text: str) -> Iterator[str]:
    printable = "".join(sign if sign.isprintable() else " " for sign in text)
    yield from textwrap.wrap(printable, 110, initial_indent="# ", subsequent_indent="# ")
