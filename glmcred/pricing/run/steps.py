"""The steps of a run: each says what it is doing, and its warnings and errors say where they arose."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from glmcred.errors import DataError, ModelError, diverted_warnings, pass_on
from glmcred.findings import Finding, in_notation, most_money_first
from glmcred.progress import announce


def section_name(cover: str, section: str) -> str:
    """A model's section as the spec heads it."""
    return f"covers.{cover}.{section}" if cover else section


def model_name(cover: str, section: str) -> str:
    """A model's name in `Run.fits`, and that of its file."""
    return f"{cover}.{section}" if cover else section


@contextmanager
def step(doing: str, subject: str = "") -> Iterator[None]:
    """Announce a step. `subject` leads its warnings."""
    announce(doing)
    with diverted_warnings(lambda finding: pass_on(finding.within(subject))):
        yield


@contextmanager
def faults_of(section: str, advice: str = "") -> Iterator[None]:
    """Errors name the spec's section, and end with the advice."""
    try:
        yield
    except (DataError, ModelError) as error:
        placed = error.within(f"[{section}]")
        if not advice:
            raise placed from None
        *others, last = placed.findings
        advised = replace(last, remedy=f"{last.remedy} {advice}".strip())
        raise placed.of([*others, advised], placed.heading) from None


@contextmanager
def noting_warnings(noted: list[Finding]) -> Iterator[None]:
    """Each different finding is added to `noted`, and passed on at once."""

    def note(finding: Finding) -> None:
        if not any(finding.repeats(earlier) for earlier in noted):
            noted.append(finding)
            pass_on(finding)

    with diverted_warnings(note):
        yield


@contextmanager
def gathering_findings(findings: list[Finding]) -> Iterator[None]:
    """The findings of a spec's run join one list, most money first, and name their settings as a spec does.

    The new ones are passed on in that order at the end, also before an error, which they may explain.
    """
    known = len(findings)
    try:
        with in_notation("spec"), diverted_warnings(), noting_warnings(findings):
            yield
    finally:
        new = most_money_first(findings[known:])
        findings[:] = most_money_first(findings)
        for finding in new:
            pass_on(finding)
