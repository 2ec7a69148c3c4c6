"""What `init` has taken for each role and why, and what it has to ask."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from glmcred.errors import quoted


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
class Findings:
    """For one file, by the fields of its section in the spec."""

    taken: dict[str, Taken] = field(default_factory=dict)
    questions: dict[str, str] = field(default_factory=dict)
    candidates: dict[str, list[str]] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    """Of the data, each with the way past it."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The columns that must not be terms, with the reason."""

    def take(self, role: str, value: Any, reason: str) -> None:
        self.taken[role] = Taken(value, reason)

    def get(self, role: str) -> Any:
        return self.taken[role].value if role in self.taken else None

    def ask(self, role: str, question: str, candidates: list[str], otherwise: str = "") -> None:
        offer = f" Candidates: {', '.join(quoted([each]) for each in candidates[:12])}." if candidates else ""
        way = f"Run init again with --{role} COLUMN" if role in _FLAGS else f"Set {role} in the spec"
        self.questions[role] = f"{question}{offer} {way}{otherwise}."
        self.candidates[role] = candidates

    def leave_out(self, columns: list[str], reason: str) -> None:
        self.left_out = dict.fromkeys(columns, reason) | self.left_out

    @property
    def columns(self) -> list[str]:
        """Those that have a role."""
        values = [each.value for role, each in self.taken.items() if role != "exposure_unit"]
        return [column for value in values for column in (value if isinstance(value, list) else [value])]


_FLAGS = ("exposure", "count", "amount", "id")
GIVEN = "you named it"
