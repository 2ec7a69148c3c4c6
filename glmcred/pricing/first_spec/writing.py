"""A commented first spec from the columns of a user's files."""

import hashlib
import os
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from glmcred.data.reader import scan_table
from glmcred.data.reader.numerals import is_numeral
from glmcred.errors import DataError, pass_on
from glmcred.pricing.first_spec.guesses import Answers, Findings
from glmcred.pricing.first_spec.roles import Roles, find_roles
from glmcred.pricing.first_spec.suggesting import Suggestion, suggest_terms
from glmcred.pricing.first_spec.values import is_date, is_number
from glmcred.pricing.spec.writing import toml_key, toml_list, toml_value

_SEAL = "# Until you edit this file, init with a flag such as --exposure may write it again: "


class FirstSpec(NamedTuple):
    text: str
    account: list[str]
    """What was taken for each role and why, and what was left out."""
    doubts: list[str]
    """The questions, and the faults of the data."""


def first_spec(
    policies: Path, claims: Path | None, folder: Path, answers: Answers, options: Mapping[str, Any]
) -> FirstSpec:
    """A spec that is to lie in `folder`. The reader's options but `sheet` hold for both files."""
    own = {name: value for name, value in options.items() if value is not None}
    shared = {name: value for name, value in own.items() if name != "sheet"}
    frame = _read(policies, own)
    roles = find_roles(frame, None if claims is None else _read(claims, shared), answers)
    terms = suggest_terms(frame, roles)
    sections = [
        _comment(
            f"A first spec for {policies.name} ({len(frame):,} rows). Every line is a guess from the columns' values "
            "and names, so check it, and that the law lets you rate on each term."
        ),
        _policies({"file": _relative(policies, folder)} | own, roles.policies),
        _claims({"file": _relative(claims, folder)} | shared, roles.claims) if claims and roles.claims else [],
        _terms(terms),
        _models(terms, roles),
    ]
    body = "\n\n".join(text for section in sections if (text := "\n".join(section))) + "\n\n"
    files = {name: found for name, found in (("policies", roles.policies), ("claims", roles.claims)) if found}
    account = [line for name, found in files.items() for line in (f"[{name}]", *(f"  {x}" for x in _taken(found)))]
    account.append(f"Terms: {', '.join(term.column for term in terms if term.fields) or 'none'}")
    account += [f"  {term.column} is left out: {term.remark}." for term in terms if not term.fields]
    doubts = [text for found in files.values() for text in (*found.questions.values(), *found.faults)]
    return FirstSpec(_sealed(body), account, doubts)


def is_untouched(text: str) -> bool:
    """Whether a spec is still as `init` wrote it, so that nothing is lost with it."""
    return text == _sealed(text.rpartition(_SEAL)[0])


def _sealed(body: str) -> str:
    return f"{body}{_SEAL}{hashlib.sha256(body.encode()).hexdigest()[:8]}\n"


def _read(path: Path, options: Mapping[str, Any]) -> pd.DataFrame:
    """The file, in which a column is numbers or dates in spite of a few cells such as NA."""
    scan = scan_table(path, **options)
    if scan.frame.empty:
        raise DataError(f"'{path.name}' has no rows.")
    frame = scan.frame
    if numbers := [column for column in frame.columns if _mostly_numbers(frame[column])]:
        scan = scan_table(path, numbers=numbers, **options)
    for finding in (*scan.notes, *(fault.finding.within(f"In '{path.name}'") for fault in scan.faults)):
        pass_on(finding)
    frame = scan.frame
    for column in frame.columns:
        if not pd.api.types.is_scalar(next(iter(frame[column].dropna().head(1)), None)):
            frame = frame.drop(columns=column)
        elif is_date(frame[column]) and frame[column].dtype.kind != "M":
            try:
                dates = scan_table(path, dates=column, only_named=True, **options).frame[column]
            except DataError as error:
                for finding in error.findings:
                    pass_on(finding)
            else:
                frame = frame.assign(**{column: dates}) if dates.notna().any() else frame
    return frame.reset_index(drop=True)


def _mostly_numbers(values: "pd.Series[Any]") -> bool:
    if is_number(values) or pd.api.types.infer_dtype(values) not in ("string", "decimal"):
        return False
    texts = [str(text) for text in values.dropna().unique()[:1000]]
    numerals = [text for text in texts if is_numeral(text)]
    if any(re.search(r"^0[0-9]|^[0-9]{16}|[0-9][-/][0-9]|\.[0-9]{1,2}\.|^[A-Za-z]+[0-9]", text) for text in numerals):
        return False
    words = set(texts) - set(numerals) - {"NA", "N/A", "NULL", "NaN", "."}
    return bool(numerals) and 100 * values.isin(words).sum() <= len(values) and len(words) < len(numerals)


def _relative(path: Path, folder: Path) -> str:
    """The path from the spec's folder, or the whole path if the two have only the root or the drive in common."""
    path, folder = path.parent.resolve() / path.name, folder.resolve()
    return (Path(os.path.relpath(path, folder)) if path.parts[:2] == folder.parts[:2] else path).as_posix()


def _policies(fields: dict[str, Any], found: Findings) -> Iterator[str]:
    yield from _section("policies", fields, found)
    yield '# bad_rows = "set_aside"  # to list faulty rows in set_aside.csv and go on without them'
    if found.get("id"):
        yield '# repeated = "set_aside"  # the same for all rows of a key that repeats'


def _claims(fields: dict[str, Any], found: Findings) -> Iterator[str]:
    yield from _section("claims", fields, found)
    if found.get("amount"):
        yield "# cap = 100_000  # what lies above comes back as a loading"


def _section(name: str, fields: dict[str, Any], found: Findings) -> Iterator[str]:
    yield f"[{name}]"
    yield from (f"{field} = {toml_value(value)}" for field, value in fields.items())
    yield from _taken(found)
    for role, question in found.questions.items():
        yield from _comment(question)
        if role not in found.taken:
            yield f"# {role} = {toml_value(next(iter(found.candidates[role]), '...') if role != 'id' else '...')}"


def _taken(found: Findings) -> Iterator[str]:
    for role, (value, reason) in found.taken.items():
        single = value[0] if isinstance(value, list) and len(value) == 1 else value
        yield f"{role} = {toml_value(single)}  # {reason}"


def _terms(terms: Sequence[Suggestion]) -> Iterator[str]:
    yield "[terms]"
    yield "# Each table is believed as far as its claims allow. A smooth one cuts a number into many narrow bands."
    for term in terms:
        if term.fields:
            yield f"{toml_key(term.column)} = {toml_value(term.fields)}  # {term.remark}"
    for term in terms:
        if not term.fields:
            yield f"# {toml_key(term.column)} is left out: {term.remark}."
    if len(columns := [term.column for term in terms if _is_short(term) and "control" not in term.fields]) > 1:
        yield "# To search for interactions, add this entry to a model's terms:"
        yield f"# pairs = {toml_value({'type': 'auto', 'columns': columns})}"


def _is_short(term: Suggestion) -> bool:
    return term.fields.get("type") in ("smooth", "factor")


def _models(terms: Sequence[Suggestion], roles: Roles) -> Iterator[str]:
    used, found = [term.column for term in terms if term.fields], roles.claims or roles.policies
    has_count = roles.claims or "count" in found.taken or found.candidates.get("count")
    if not has_count and (found.get("amount") or found.candidates.get("amount")):
        yield from (
            "[pure_premium]",
            'family = "tweedie"',
            "power = 1.5  # leave it out to estimate it",
            toml_list("terms", used),
        )
        return
    yield from ("[frequency]", 'family = "poisson"', toml_list("terms", used))
    if found.get("amount") or ("count" in found.questions and "amount" in found.questions):
        yield from ("", "[severity]", 'family = "gamma"', "# Amounts say less than counts, so no table of many levels.")
        yield toml_list("terms", [term.column for term in terms if _is_short(term)])


def _comment(text: str) -> list[str]:
    printable = "".join(sign if sign.isprintable() else " " for sign in text)
    return textwrap.wrap(printable, 110, initial_indent="# ", subsequent_indent="# ")
