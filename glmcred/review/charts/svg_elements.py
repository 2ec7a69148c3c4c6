"""The elements of an SVG drawing, as data. A page's template writes them out, and escapes their text."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from glmcred.review.charts.description import Hint

FONT_SIZE = 12


class Mark(NamedTuple):
    """One SVG element."""

    tag: str
    attributes: Mapping[str, object]
    text: str = ""
    hint: str = ""
    """What the browser shows to a reader who points at it."""

    def with_hint(self, hint: Hint) -> "Mark":
        """A mark that stands for rows of a table names the first in `data-row`, and how many in `data-rows`."""
        attributes = dict(self.attributes)
        if hint.rows:
            attributes["data-row"] = hint.rows.start
        if len(hint.rows) > 1:
            attributes["data-rows"] = len(hint.rows)
        return Mark(self.tag, attributes, self.text, str(hint))


class Drawing(NamedTuple):
    description: str
    """For a reader who cannot see it."""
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
    """`style` has classes of the style sheet, such as 'middle' and 'end'. `turn` is in degrees, clockwise."""
    transform = f"translate({x:.0f} {y:.0f})"
    if turn:
        transform += f"rotate({turn})"
    return Mark("text", {"transform": transform, "class": style or None}, words)


def rectangle(box: Box, attributes: Mapping[str, object]) -> Mark:
    sizes = {name: f"{size:.1f}" for name, size in zip(("x", "y", "width", "height"), box, strict=True)}
    return Mark("rect", {**sizes, **attributes})


def width_of(*labels: str) -> float:
    """The width of the longest label, roughly: the browser chooses the font."""
    return 0.56 * FONT_SIZE * max(map(_length, labels), default=0)


def _length(label: str) -> int:
    """Chinese and Japanese characters are twice as wide as others."""
    return len(label) + sum(character > "\u2e7f" for character in label)


class FootLabels(NamedTuple):
    """How the labels along the foot of a chart are turned so as not to touch, and the room that they take."""

    turn: int
    height: float
    overhang: float
    """How far they reach beyond the left edge of the chart."""

    @classmethod
    def fitting(cls, labels: Sequence[str], room: float) -> "FootLabels":
        """`room` is the distance from one label to the next."""
        longest = width_of(*labels)
        if longest + 4 <= room:
            return cls(0, 20, 0)
        if room > 1.5 * FONT_SIZE:
            overhangs = [0.77 * width_of(label) - (place + 0.5) * room for place, label in enumerate(labels)]
            return cls(-40, 20 + 0.65 * longest, max(overhangs))
        return cls(-90, 12 + longest, 0)

    def label(self, words: str, x: float, foot: float) -> Mark:
        if not self.turn:
            return text(words, x, foot + 15, "middle")
        return text(words, x + 4, foot + (12 if self.turn > -90 else 5), "end", self.turn)
