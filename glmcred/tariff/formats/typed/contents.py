"""What has been found in a typed manual: the entries of its tables, and its single figures."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from glmcred.tariff.formats.typed.cells import Typed

_CROSSES = (r"\s+(?:[xX]|by)\s+|\s*[\u00d7\\*|]\s*", r"\s+/\s+", r"\s*:\s*", r"/", r"\s*[;,]\s+")


@dataclass(frozen=True)
class Label:
    """A level or a range in one cell; or, if `upper` is given, a range's two ends, of which one may be empty."""

    typed: Typed
    upper: Typed | None = None
    is_start: bool = False
    """Whether the table gives only the number at which each band starts."""

    @property
    def text(self) -> str:
        if self.upper is None:
            return self.typed.text
        ends = (f"{word} {each.text}" for word, each in (("from", self.typed), ("to", self.upper)) if each.text)
        return " ".join(ends)

    def __bool__(self) -> bool:
        return bool(self.text)

    def halves(self) -> tuple["Label", ...]:
        """The two levels of a cell such as 'A / 18-20'; none if it holds one."""
        pair = pair_of(self.text) if self.upper is None else None
        return tuple(Label(Typed(self.typed.cell, half)) for half in pair or ())


class Caption(NamedTuple):
    """The words that say what a table's figures are, such as discounts."""

    heading: str = ""
    """Above the figures, with any unit below it."""
    title: str = ""
    """Above the table and its levels, and in the row's own column of operations."""


class TypedEntry(NamedTuple):
    """One figure of a table."""

    factors: tuple[str, ...]
    labels: tuple[Label, ...]
    figure: Typed
    caption: Caption
    cover: str = ""
    """Empty if it holds for every cover."""


class SingleFigure(NamedTuple):
    """A base rate, a loading, a fee or a minimum."""

    label: str
    figure: Typed
    cover: str = ""


@dataclass(eq=False)
class ManualContents:
    entries: list[TypedEntry] = field(default_factory=list)
    figures: list[SingleFigure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Sentences for the tariff's summary on what was passed over."""


def pair_of(text: str) -> tuple[str, str] | None:
    """The two halves of 'area x age' and its like."""
    if len(text) >= 200:
        return None
    for cross in _CROSSES:
        halves = re.split(cross, text)
        if len(halves) == 2 and all(halves):
            return halves[0].strip(), halves[1].strip()
    return None
