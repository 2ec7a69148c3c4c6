"""What `init` has taken for each role and why, and what it has to ask."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from glmcred.errors import quoted
from glmcred.findings import Finding

GIVEN = "you named it"
"""The reason for a role that a flag has settled."""

_ROLES_WITH_FLAGS = ("exposure", "count", "amount", "id")
_ROLES_WITHOUT_COLUMNS = ("exposure_unit", "end_inclusive", "as_of")


class Answers(NamedTuple):
    """The roles that the user has settled with flags."""

    exposure: str | None = None
    count_column: str | None = None
    amount: str | None = None
    key: tuple[str, ...] = ()


class Taken(NamedTuple):
    value: Any
    reason: str


@dataclass
class Guesses:
    """Those on one file. A role is a field of the file's section in the spec, such as `exposure`."""

    taken: dict[str, Taken] = field(default_factory=dict)
    questions: dict[str, Finding] = field(default_factory=dict)
    candidates: dict[str, list[str]] = field(default_factory=dict)
    """For each role that is asked about."""
    warnings: list[Finding] = field(default_factory=list)
    """On faults of the data, and on columns whose part is in doubt."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The columns that must not be terms, with the reason."""
    key_factors: list[str] = field(default_factory=list)
    """The parts of the key that may be terms all the same."""
    cluster: str | None = None
    """The column that names a policy through all its periods, where the period is a part of the key."""
    span: tuple[datetime.date, datetime.date] | None = None
    """The first and the last day of the experience, if the rows have dates or a year."""

    def take(self, role: str, value: Any, reason: str) -> None:
        self.taken[role] = Taken(value, reason)

    def get(self, role: str) -> Any:
        return self.taken[role].value if role in self.taken else None

    def ask(self, role: str, question: str, candidates: list[str], otherwise: str = "") -> None:
        """`otherwise` goes on from the advice on how to answer."""
        if candidates:
            question += f" Candidates: {', '.join(quoted([each]) for each in candidates[:12])}."
        way = f"Run init again with --{role} COLUMN" if role in _ROLES_WITH_FLAGS else f"Set {role} in the spec"
        self.questions[role] = Finding(question, f"{way}{otherwise}.", kind=f"open {role}")
        self.candidates[role] = candidates

    def leave_out(self, columns: list[str], reason: str) -> None:
        """A column keeps the first reason that it is given."""
        self.left_out = dict.fromkeys(columns, reason) | self.left_out

    @property
    def columns(self) -> list[str]:
        """Those that have a role."""
        columns = []
        for role, (value, _) in self.taken.items():
            if role not in _ROLES_WITHOUT_COLUMNS:
                columns += value if isinstance(value, list) else [value]
        return columns


def reasons(signs: Mapping[str, object]) -> str:
    """Those of the signs that hold, in one phrase."""
    return "; ".join(sign for sign, holds in signs.items() if holds)
