"""The steps of a run: each says what it is doing, and its warnings and errors say where they arose."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from glmcred.errors import DataError, ModelError, diverted_warnings, pass_on
from glmcred.findings import Finding
from glmcred.progress import announce

_SPELLINGS = {
    r"\bFactor\('[^']*', shrink=True\)": 'type = "factor" with shrink = true',
    r"\b(missing|shrink)=True": r"\1 = true",
    r"\bRandomEffect\('[^']*'\)|\ba RandomEffect\b": 'type = "random"',
    r"make it a margin, as in with_loading\(.*?\)": "give it again in a spec's [tariff] section",
    r"\bBands\('[^']*', \.\.\.\)": 'type = "bands"',
}


def as_in_spec(message: str) -> str:
    """The library's remedies, as a spec spells them."""
    for python, spelling in _SPELLINGS.items():
        message = re.sub(python, spelling, message)
    return message


def section_name(cover: str, section: str) -> str:
    return f"covers.{cover}.{section}" if cover else section


@contextmanager
def step(doing: str, subject: str = "") -> Iterator[None]:
    """`subject` leads the step's warnings."""
    announce(doing)
    with diverted_warnings(lambda finding: pass_on(finding.within(subject))):
        yield


@contextmanager
def faults_of(section: str, remedy: str = "") -> Iterator[None]:
    try:
        yield
    except (DataError, ModelError) as error:
        raise type(error)(f"[{section}]: {as_in_spec(str(error))}" + (f"\n{remedy}" if remedy else "")) from None


@contextmanager
def noting_warnings(noted: list[str]) -> Iterator[None]:
    """Each different warning is added to `noted`, and passed on."""

    def note(finding: Finding) -> None:
        message = as_in_spec(str(finding))
        if not any(earlier.endswith(message) for earlier in noted):
            noted.append(message)
            pass_on(replace(finding, problem=as_in_spec(finding.problem), remedy=as_in_spec(finding.remedy)))

    with diverted_warnings(note):
        yield
