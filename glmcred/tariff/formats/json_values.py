"""The values of a JSON file from anyone, read within limits and with the place of any fault."""

import json
import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmcred.errors import DataError, quoted, suggestion
from glmcred.tariff.formats import limits

_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)


def parse_json(content: bytes, source: str) -> Any:
    """The values of a JSON file within the limits, in which no object gives a field twice."""

    def fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        repeated = _repeated(name for name, _ in pairs)
        if repeated:
            raise DataError(f"'{source}' gives the field {quoted(repeated)} twice in one object. Remove one.")
        return dict(pairs)

    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        raise DataError(f"'{source}' is not encoded in UTF-8, as JSON must be. Save it as UTF-8.") from None
    limits.require_within(source, text.count(","), limits.MOST_VALUES, "values")
    limits.require_within(source, text.count('"') // 2, limits.MOST_VALUES, "values")
    limits.require_within(source, text.count("[") + text.count("{"), limits.MOST_VALUES // 2, "lists and objects")
    limits.require_within(source, _depth(text), limits.DEEPEST, "levels of nesting")
    try:
        return json.loads(text, object_pairs_hook=fields, parse_int=_whole_number)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise DataError(f"'{source}' is not valid JSON at {place}: {error.msg}. Correct it or save it again.") from None


def _depth(text: str) -> int:
    """How deeply lists and objects nest. Python's parser would run out of stack on a file that is built for that."""
    brackets = np.frombuffer(re.sub(r"[^][{}]+", "", _STRING.sub("", text)).encode(), dtype=np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    return int(steps.cumsum(dtype=np.int32).max(initial=0))


def _whole_number(digits: str) -> int | float:
    """Python refuses to make an integer of very many digits."""
    return int(digits) if len(digits) < 19 else float(digits)


def _repeated(values: Iterable[Hashable]) -> list[Hashable]:
    return [value for value, count in Counter(values).items() if count > 1]


class JsonValue:
    """A value in the file, which knows its place there."""

    def __init__(self, value: Any, source: str, place: str) -> None:
        self.value = value
        self.source = source
        self.place = place

    def fault(self, problem: str, hint: str = "") -> DataError:
        place = f"In '{self.source}', {self.place or 'the tariff'}"
        return DataError(f"{place} {problem}.", hint.strip() or "Correct the file.", kind="faulty field")

    def fields(self) -> dict[str, Any]:
        if not isinstance(self.value, dict):
            raise self.fault("must be an object")
        return self.value

    def having(self, *required: str, optional: Sequence[str] = ()) -> "JsonValue":
        """The node itself, once it is known to have no other fields. A required one is missed when it is asked for."""
        for name in self.fields():
            if name not in (*required, *optional):
                raise self.fault(f"has the unknown field '{name}'", suggestion(name, [*required, *optional]))
        return self

    def get(self, name: str, default: Any) -> "JsonValue":
        return JsonValue(self.fields().get(name, default), self.source, f"{self.place}.{name}".lstrip("."))

    def __getitem__(self, name: str) -> "JsonValue":
        if name not in self.fields():
            raise self.fault(f"lacks the field '{name}'")
        return self.get(name, None)

    def sequence(self, length: int | None = None, least: int = 0) -> list[Any]:
        if not isinstance(self.value, list):
            raise self.fault("must be a list")
        if len(self.value) < least:
            raise self.fault("is empty")
        if length not in (None, len(self.value)):
            raise self.fault(f"has {len(self.value):,} values where {length:,} are needed")
        return self.value

    def at(self, position: int) -> "JsonValue":
        return JsonValue(self.value[position], self.source, f"{self.place}[{position}]")

    def items(self, length: int | None = None, least: int = 0) -> list["JsonValue"]:
        count = len(self.sequence(length, least))
        limits.require_within(self.source, count, limits.MOST_TABLES, f"entries in {self.place}")
        return list(map(self.at, range(count)))

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.fault("must be text, in quotes")
        return self.value

    def texts(self, length: int | None = None, least: int = 0) -> tuple[str, ...]:
        values = self.sequence(length, least)
        return tuple(value if isinstance(value, str) else self.at(at).text() for at, value in enumerate(values))

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self.fault("must be true or false")
        return self.value

    def number(self, positive: bool = False) -> float:
        if type(self.value) not in (int, float) or not math.isfinite(self.value) or (positive and self.value <= 0):
            wanted = "a number above 0" if positive else "a number"
            raise self.fault(f"must be {wanted}, not {json.dumps(self.value)[:40]}")
        return float(self.value)

    def amount(self, most: float = math.inf) -> float:
        if not 0 <= self.number() <= most:
            raise self.fault(f"must be {'0 or more' if math.isinf(most) else f'from 0 to {most:g}'}, not {self.value}")
        return float(self.value)

    def numbers(self, length: int | None = None, positive: bool = False) -> NDArray[np.float64]:
        # Most values pass the quick test. A node for each would take too long in a table of a million rows.
        low = 0 if positive else -math.inf
        values = enumerate(self.sequence(length))
        return np.array(
            [x if type(x) is float and low < x < math.inf else self.at(at).number(positive) for at, x in values]
        )

    def rising_numbers(self) -> tuple[float, ...]:
        numbers = tuple(self.numbers().tolist())
        if any(low >= high for low, high in pairwise(numbers)):
            raise self.fault("must rise")
        return numbers

    def position(self, size: int) -> int:
        if self.number() not in range(size):
            raise self.fault(f"must be a position from 0 to {size - 1}")
        return int(self.value)

    def require_distinct(self, values: Iterable[Hashable]) -> None:
        repeated = _repeated(values)
        if repeated:
            raise self.fault(f"repeats {quoted(repeated)}")
