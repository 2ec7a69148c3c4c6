"""The finding: the record behind every warning and error.

Code that reacts to a finding reads its fields, and never its text. `errors.warn`, `DataError` and `ModelError` carry
findings to the user.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Literal

Notation = Literal["python", "spec", "flags"]
_notation: ContextVar[Notation] = ContextVar("notation", default="python")


@dataclass(frozen=True)
class Finding:
    """Something that is wrong, or that needs a look before money is charged.

    Attributes
    ----------
    problem
        What was found, in whole sentences that name the column and the values.
    remedy
        What the user can do about it.
    kind
        A few words that all findings of one cause share, such as "unseen level".
    column
        The column that is concerned, if there is one.
    rows
        How many rows are concerned, if that is known.
    money
        The claims or the premium at stake, in the portfolio's currency, if that is known.
    places
        Where it arose, from the outside in, such as ("theft", "frequency"). They lead the text.
    """

    problem: str
    remedy: str = ""
    kind: str = ""
    column: str | None = None
    rows: int | None = None
    money: float | None = None
    places: tuple[str, ...] = ()

    def __str__(self) -> str:
        sentences = f"{self.problem} {self.remedy}" if self.remedy else self.problem
        return ": ".join([*self.places, sentences])

    def within(self, place: str) -> "Finding":
        """The same finding, said to have arisen in `place`. An empty place adds nothing."""
        if not place:
            return self
        return replace(self, places=(place, *self.places))

    def repeats(self, earlier: "Finding") -> bool:
        """Whether `earlier` says the same, of the same place or of a more exact one."""
        if (self.problem, self.remedy) != (earlier.problem, earlier.remedy):
            return False
        innermost = earlier.places[len(earlier.places) - len(self.places) :]
        return innermost == self.places


def most_money_first(findings: Iterable[Finding]) -> list[Finding]:
    """The findings by the money at stake. Those without a figure follow, in the order in which they arose."""
    return sorted(findings, key=lambda finding: (finding.money is None, -abs(finding.money or 0.0)))


@contextmanager
def in_notation(notation: Notation) -> Iterator[None]:
    """Findings that arise inside name their settings as the user gave them: in Python, in a spec or as flags."""
    earlier = _notation.set(notation)
    try:
        yield
    finally:
        _notation.reset(earlier)


def setting(python: str | None = None, *, spec: str | None = None, flags: str | None = None) -> str:
    """A setting's name, or a whole remedy, in the notation that the user works in.

    Where that notation is not given, the first that is given stands in for it. For example,
    `setting("shrink=True", spec="shrink = true")` is the first in a call from Python, and the second in `glmcred fit`.
    """
    spellings = {"python": python, "spec": spec, "flags": flags}
    own = spellings[_notation.get()]
    if own is not None:
        return own
    return next(spelling for spelling in spellings.values() if spelling is not None)
