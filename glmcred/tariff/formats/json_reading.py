"""From JSON to a tariff, with the place of any fault."""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmcred.data.axes import Axis, Groups, Intervals, Levels
from glmcred.data.levels import level_key
from glmcred.errors import DataError, quoted, suggestion
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.price import ChangeLimit, PriceRules
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import PART_COLUMNS, TEXT_COLUMNS, CredibilityTable, GridTable, LinearTable, Part, Table
from glmcred.tariff.core.versions import require_version
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.json_writing import FORMAT

_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NOT_FINITE = {None: math.nan, "inf": math.inf, "-inf": -math.inf}


def read(path: Path) -> TariffRecord:
    limits.require_small_file(path)
    return decode(path.read_bytes(), path.name)


def decode(content: bytes, source: str) -> TariffRecord:
    record = parse_json(content, source)
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise DataError(f'\'{source}\' is not a tariff: it has no "format": "{FORMAT}". Give a file from Tariff.save.')
    require_version(source, record.get("version"))
    root = _Node(record, source, "").having(
        "format", "version", "covers", optional=("steps", "provenance", "fees", "limit_change", "minimum")
    )
    nodes = root["covers"].items(least=1)
    count = len(nodes) + sum(len(node["tables"].sequence()) for node in nodes)
    limits.require_within(source, count, limits.MOST_TABLES, "tables and covers")
    covers = tuple(map(_cover, nodes))
    rows = sum(len(table.relativity) for cover in covers for table in cover.tables)
    limits.require_within(source, rows, limits.MOST_ROWS, "rows")
    root["covers"].require_distinct(cover.name for cover in covers)
    if len(covers) > 1 and not all(cover.name for cover in covers):
        raise root["covers"].fault("must each have a name")
    provenance = root.get("provenance", {})
    origins = {name: provenance[name].text() for name in provenance.fields()}
    return TariffRecord(covers, root.get("steps", []).texts(), origins, _price(root))


def parse_json(content: bytes, source: str) -> Any:
    """The values of a JSON file within the limits, in which no object gives a field twice."""

    def fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if repeated := _repeated(name for name, _ in pairs):
            raise DataError(f"'{source}' gives the field {quoted(repeated)} twice in one object. Remove one.")
        return dict(pairs)

    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        raise DataError(f"'{source}' is not encoded in UTF-8, as JSON must be. Save it as UTF-8.") from None
    limits.require_within(source, text.count(","), limits.MOST_VALUES, "values")
    limits.require_within(source, text.count('"') // 2, limits.MOST_VALUES, "values")
    limits.require_within(source, text.count("[") + text.count("{"), limits.MOST_VALUES // 2, "lists and objects")
    brackets = np.frombuffer(re.sub(r"[^][{}]+", "", _STRING.sub("", text)).encode(), dtype=np.uint8)
    depth = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1)).cumsum(dtype=np.int32)
    limits.require_within(source, int(depth.max(initial=0)), limits.DEEPEST, "levels of nesting")
    try:
        return json.loads(text, object_pairs_hook=fields, parse_int=lambda x: int(x) if len(x) < 19 else float(x))
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise DataError(f"'{source}' is not valid JSON at {place}: {error.msg}. Correct it or save it again.") from None


def _repeated(values: Iterable[Hashable]) -> list[Hashable]:
    return [value for value, count in Counter(values).items() if count > 1]


class _Node:
    """A value in the file, which knows its place there."""

    def __init__(self, value: Any, source: str, place: str) -> None:
        self.value, self.source, self.place = value, source, place

    def fault(self, problem: str, hint: str = "") -> DataError:
        return DataError(f"In '{self.source}', {self.place or 'the tariff'} {problem}.{hint or ' Correct the file.'}")

    def fields(self) -> dict[str, Any]:
        if not isinstance(self.value, dict):
            raise self.fault("must be an object")
        return self.value

    def having(self, *required: str, optional: Sequence[str] = ()) -> "_Node":
        for name in self.fields():
            if name not in (*required, *optional):
                raise self.fault(f"has the unknown field '{name}'", suggestion(name, [*required, *optional]))
        return self

    def get(self, name: str, default: Any) -> "_Node":
        return _Node(self.fields().get(name, default), self.source, f"{self.place}.{name}".lstrip("."))

    def __getitem__(self, name: str) -> "_Node":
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

    def at(self, position: int) -> "_Node":
        return _Node(self.value[position], self.source, f"{self.place}[{position}]")

    def items(self, length: int | None = None, least: int = 0) -> list["_Node"]:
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
            raise self.fault(f"must be a number{' above 0' * positive}, not {json.dumps(self.value)[:40]}")
        return float(self.value)

    def amount(self, most: float = math.inf) -> float:
        if not 0 <= self.number() <= most:
            raise self.fault(f"must be {'0 or more' if math.isinf(most) else f'from 0 to {most:g}'}, not {self.value}")
        return float(self.value)

    def numbers(self, length: int | None = None, positive: bool = False) -> NDArray[np.float64]:
        low, values = 0 if positive else -math.inf, enumerate(self.sequence(length))
        return np.array(
            [x if type(x) is float and low < x < math.inf else self.at(at).number(positive) for at, x in values]
        )

    def require_distinct(self, values: Iterable[Hashable]) -> None:
        if repeated := _repeated(values):
            raise self.fault(f"repeats {quoted(repeated)}")


def _price(root: _Node) -> PriceRules:
    fees = [each.having("name", "amount") for each in root.get("fees", []).items()]
    root.get("fees", []).require_distinct(each["name"].text() for each in fees)
    limit = None
    if (node := root.get("limit_change", None)).value is not None:
        down, up = node.having("column", optional=("down", "up")).get("down", None), node.get("up", None)
        if down.value is None and up.value is None:
            raise node.fault("must have 'down', 'up' or both")
        shares = (None if side.value is None else side.amount(most) for side, most in ((down, 1), (up, math.inf)))
        limit = ChangeLimit(node["column"].text(), *shares)
    amounts = tuple((each["name"].text(), each["amount"].amount()) for each in fees)
    return PriceRules(amounts, limit, root.get("minimum", 0).amount() or None)


def _cover(node: _Node) -> Cover:
    node.having("base_rate", "tables", optional=("name", "loadings", "when"))
    loadings = [each.having("name", "factor", optional=["margin"]) for each in node.get("loadings", []).items()]
    marks = {(each["name"].text(), each.get("margin", False).flag()) for each in loadings}
    node.get("loadings", []).require_distinct(name for name, _ in marks)
    return Cover(
        node["base_rate"].number(positive=True),
        tuple(map(_table, node["tables"].items())),
        tuple((each["name"].text(), each["factor"].number(positive=True)) for each in loadings),
        node.get("name", "").text(),
        frozenset(name for name, is_margin in marks if is_margin),
        node["when"].text() if "when" in node.fields() else None,
    )


def _table(node: _Node) -> Table:
    readers: dict[str, Callable[[_Node], Table]] = {"grid": _grid, "credibility": _credibility, "linear": _linear}
    kind = node["kind"].text()
    if kind not in readers:
        raise node.fault(f"is of the unknown kind '{kind}'", suggestion(kind, readers))
    return readers[kind](node)


def _linear(node: _Node) -> LinearTable:
    log = node.having("kind", "column", "log", "coefficient", "base", optional=["parts"])["log"].flag()
    return LinearTable(
        node["column"].text(), log, node["coefficient"].number(), node["base"].number(log), _parts(node, 1)
    )


def _grid(node: _Node) -> GridTable:
    node.having("kind", "axes", "base", "relativities", optional=["parts"])
    axes = tuple(map(_axis, node["axes"].items(least=1)))
    if len(axes) > 2:
        raise node["axes"].fault("must be one or two")
    rows = math.prod(axis.size for axis in axes)
    limits.require_within(node.source, rows, limits.MOST_ROWS, "rows")
    for position, axis in zip(node["base"].items(len(axes)), axes, strict=True):
        if position.number() not in range(axis.size):
            raise position.fault(f"must be a position from 0 to {axis.size - 1}")
    base = tuple(map(int, node["base"].value))
    return GridTable(axes, node["relativities"].numbers(rows, positive=True), base, _parts(node, rows))


def _axis(node: _Node) -> Axis:
    if "levels" in node.fields():
        keys = tuple(map(level_key, node.having("column", "levels", optional=["unseen"])["levels"].texts(least=1)))
        node["levels"].require_distinct(keys)
        return Levels(node["column"].text(), keys, node.get("unseen", False).flag())
    return _bands(node.having("column", "edges", "missing"), node["missing"].flag())


def _bands(node: _Node, missing: bool) -> Intervals:
    edges = tuple(node["edges"].numbers().tolist())
    if any(low >= high for low, high in pairwise(edges)):
        raise node["edges"].fault("must rise")
    return Intervals(node["column"].text(), edges, missing)


def _credibility(node: _Node) -> CredibilityTable:
    node.having("kind", "columns", "missing", "default", "groups", "relativities", optional=["parts", "bands"])
    columns, groups = node["columns"].texts(least=1), node["groups"]
    rows = len(groups.sequence())
    limits.require_within(node.source, len(columns), limits.MOST_COLUMNS, "columns in one table")
    limits.require_within(node.source, rows, limits.MOST_ROWS, "rows")
    keys = tuple(tuple(map(level_key, groups.at(row).texts(len(columns)))) for row in range(rows))
    groups.require_distinct(keys)
    bands = tuple(_bands(each.having("column", "edges"), True) for each in node.get("bands", []).items())
    node.get("bands", []).require_distinct(axis.column for axis in bands)
    for axis in bands:
        if axis.column not in columns:
            raise node["bands"].fault(f"names '{axis.column}', which is none of the table's columns")
        if strays := {key[columns.index(axis.column)] for key in keys}.difference(axis.labels):
            raise groups.fault(f"has {quoted(sorted(strays))}, where a band of '{axis.column}' must be")
    relativity, default = node["relativities"].numbers(rows, positive=True), node["default"].number(positive=True)
    known = Groups(columns, keys, node["missing"].flag(), bands)
    return CredibilityTable(known, relativity, default, _parts(node, rows))


def _parts(table: _Node, rows: int) -> tuple[Part, ...]:
    def column(node: _Node, name: str) -> NDArray[Any]:
        if name in TEXT_COLUMNS:
            return np.array(node.texts(rows), dtype=object)
        return np.array([x if type(x) is float else figure(node.at(at)) for at, x in enumerate(node.sequence(rows))])

    def figure(node: _Node) -> float:
        return _NOT_FINITE[node.value] if node.value in tuple(_NOT_FINITE) else node.number()

    nodes = [node.having("name", optional=PART_COLUMNS) for node in table.get("parts", []).items()]
    return tuple(
        Part(node["name"].text(), {name: column(node[name], name) for name in node.fields() if name != "name"})
        for node in nodes
    )
