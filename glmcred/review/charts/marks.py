"""The elements of an SVG drawing, which the template writes out and escapes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from glmcred.review.charts.scales import shortened

WIDE, HALF = 940, 460
FONT_SIZE = 12
TITLE_HEIGHT = 22


class Mark(NamedTuple):
    tag: str
    attributes: Mapping[str, object]
    text: str = ""
    hint: str = ""
    """What the browser shows to a reader who points at it."""


class Drawing(NamedTuple):
    description: str
    width: int
    height: int
    marks: Sequence[Mark]


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height


def text(words: str, x: float, y: float, style: str = "", turn: int = 0) -> Mark:
    """`style` has the template's classes, such as 'middle' and 'end'."""
    place = f"translate({x:.0f} {y:.0f})" + f"rotate({turn})" * bool(turn)
    return Mark("text", {"transform": place, "class": style or None}, words)


def title(words: str) -> list[Mark]:
    return [text(shortened(words, 60), 0, 14, "title")] if words else []


def rectangle(box: Box, attributes: Mapping[str, object], hint: str = "") -> Mark:
    sizes = dict(zip(("x", "y", "width", "height"), (f"{size:.1f}" for size in box), strict=True))
    return Mark("rect", {**sizes, **attributes}, hint=hint)


def width_of(*labels: str) -> float:
    """Of the longest, roughly: the browser chooses the font. Chinese and Japanese characters are twice as wide."""
    return 0.56 * FONT_SIZE * max((len(label) + sum(c > "\u2e7f" for c in label) for label in labels), default=0)


class Slant(NamedTuple):
    """How labels along the foot of a chart are turned so as not to touch, and the room that they take."""

    turn: int
    height: float
    overhang: float
    """To the left of the chart."""

    @classmethod
    def of(cls, labels: Sequence[str], room: float) -> "Slant":
        longest = width_of(*labels)
        if longest + 4 <= room:
            return cls(0, 20, 0)
        if room > 1.5 * FONT_SIZE:
            reach = (0.77 * width_of(label) - (place + 0.5) * room for place, label in enumerate(labels))
            return cls(-40, 20 + 0.65 * longest, max(reach))
        return cls(-90, 12 + longest, 0)

    def label(self, words: str, x: float, foot: float) -> Mark:
        if not self.turn:
            return text(words, x, foot + 15, "middle")
        return text(words, x + 4, foot + (12 if self.turn > -90 else 5), "end", self.turn)
