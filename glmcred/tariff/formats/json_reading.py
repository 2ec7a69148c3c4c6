"""From JSON to a tariff, with the place of any fault."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmcred.data.axes import Axis, Groups, Intervals, Levels
from glmcred.data.levels import level_key
from glmcred.errors import DataError, quoted, suggestion
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.derived import Definitions, checked_definitions
from glmcred.tariff.core.price import SMALLEST_UNIT, ChangeLimit, PriceRules
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import (
    MOST_AXES,
    PART_COLUMNS,
    TEXT_COLUMNS,
    CredibilityTable,
    GridTable,
    InterpolatedTable,
    LinearTable,
    Part,
    Table,
)
from glmcred.tariff.core.versions import require_version
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.json_values import JsonValue
from glmcred.tariff.formats.json_values import parse_json as parse_json
from glmcred.tariff.formats.json_writing import FORMAT

_OPTIONAL = ("steps", "provenance", "fees", "limit_change", "minimum", "rounding", "definitions")
_NOT_FINITE = {None: math.nan, "inf": math.inf, "-inf": -math.inf}


def read(path: Path) -> TariffRecord:
    limits.require_small_file(path)
    return decode(path.read_bytes(), path.name)


def decode(content: bytes, source: str) -> TariffRecord:
    record = parse_json(content, source)
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise DataError(f'\'{source}\' is not a tariff: it has no "format": "{FORMAT}". Give a file from Tariff.save.')
    require_version(source, record.get("version"))
    root = JsonValue(record, source, "").having("format", "version", "covers", optional=_OPTIONAL)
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
    return TariffRecord(covers, root.get("steps", []).texts(), origins, _price(root), _definitions(root))


def _price(root: JsonValue) -> PriceRules:
    fees = [each.having("name", "amount") for each in root.get("fees", []).items()]
    root.get("fees", []).require_distinct(each["name"].text() for each in fees)
    amounts = tuple((each["name"].text(), each["amount"].amount()) for each in fees)
    rounding = root.get("rounding", 0)
    if 0 < rounding.amount() < SMALLEST_UNIT:
        raise rounding.fault(f"must be at least {SMALLEST_UNIT:g}")
    limit = _limit(root.get("limit_change", None))
    return PriceRules(amounts, limit, root.get("minimum", 0).amount() or None, rounding.amount() or None)


def _limit(node: JsonValue) -> ChangeLimit | None:
    if node.value is None:
        return None
    node.having("column", optional=("down", "up"))
    down = node.get("down", None)
    up = node.get("up", None)
    if down.value is None and up.value is None:
        raise node.fault("must have 'down', 'up' or both")
    fall = None if down.value is None else down.amount(most=1)
    rise = None if up.value is None else up.amount()
    return ChangeLimit(node["column"].text(), fall, rise)


def _definitions(root: JsonValue) -> Definitions:
    node = root.get("definitions", {})
    limits.require_within(root.source, len(node.fields()), limits.MOST_DEFINITIONS, "definitions")
    return checked_definitions({name: node[name].text() for name in node.fields()}, root.source)


def _cover(node: JsonValue) -> Cover:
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


def _table(node: JsonValue) -> Table:
    readers: dict[str, Callable[[JsonValue], Table]] = {
        "grid": _grid,
        "credibility": _credibility,
        "linear": _linear,
        "interpolated": _interpolated,
    }
    kind = node["kind"].text()
    if kind not in readers:
        raise node.fault(f"is of the unknown kind '{kind}'", suggestion(kind, readers))
    return readers[kind](node)


def _linear(node: JsonValue) -> LinearTable:
    log = node.having("kind", "column", "log", "coefficient", "base", optional=["parts"])["log"].flag()
    return LinearTable(
        node["column"].text(), log, node["coefficient"].number(), node["base"].number(log), _parts(node, 1)
    )


def _interpolated(node: JsonValue) -> InterpolatedTable:
    node.having("kind", "column", "points", "base", "relativities", optional=["parts"])
    points = node["points"].rising_numbers()
    rows = len(points)
    if rows < 2:
        raise node["points"].fault("must be two or more")
    relativity = node["relativities"].numbers(rows, positive=True)
    return InterpolatedTable(node["column"].text(), points, relativity, node["base"].position(rows), _parts(node, rows))


def _grid(node: JsonValue) -> GridTable:
    node.having("kind", "axes", "base", "relativities", optional=["parts"])
    axes = tuple(map(_axis, node["axes"].items(least=1)))
    if len(axes) > MOST_AXES:
        raise node["axes"].fault("must be one, two or three")
    rows = math.prod(axis.size for axis in axes)
    limits.require_within(node.source, rows, limits.MOST_ROWS, "rows")
    base = tuple(each.position(axis.size) for each, axis in zip(node["base"].items(len(axes)), axes, strict=True))
    return GridTable(axes, node["relativities"].numbers(rows, positive=True), base, _parts(node, rows))


def _axis(node: JsonValue) -> Axis:
    if "levels" in node.fields():
        keys = tuple(map(level_key, node.having("column", "levels", optional=["unseen"])["levels"].texts(least=1)))
        node["levels"].require_distinct(keys)
        return Levels(node["column"].text(), keys, node.get("unseen", False).flag())
    return _bands(node.having("column", "edges", "missing"), node["missing"].flag())


def _bands(node: JsonValue, missing: bool) -> Intervals:
    return Intervals(node["column"].text(), node["edges"].rising_numbers(), missing)


def _credibility(node: JsonValue) -> CredibilityTable:
    node.having("kind", "columns", "missing", "default", "groups", "relativities", optional=["parts", "bands"])
    columns = node["columns"].texts(least=1)
    groups = node["groups"]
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
        strays = {key[columns.index(axis.column)] for key in keys}.difference(axis.labels)
        if strays:
            raise groups.fault(f"has {quoted(sorted(strays))}, where a band of '{axis.column}' must be")
    relativity = node["relativities"].numbers(rows, positive=True)
    default = node["default"].number(positive=True)
    known = Groups(columns, keys, node["missing"].flag(), bands)
    return CredibilityTable(known, relativity, default, _parts(node, rows))


def _parts(table: JsonValue, rows: int) -> tuple[Part, ...]:
    def column(node: JsonValue, name: str) -> NDArray[Any]:
        if name in TEXT_COLUMNS:
            return np.array(node.texts(rows), dtype=object)
        return np.array([x if type(x) is float else figure(node.at(at)) for at, x in enumerate(node.sequence(rows))])

    def figure(node: JsonValue) -> float:
        return _NOT_FINITE[node.value] if node.value in tuple(_NOT_FINITE) else node.number()

    nodes = [node.having("name", optional=PART_COLUMNS) for node in table.get("parts", []).items()]
    return tuple(
        Part(node["name"].text(), {name: column(node[name], name) for name in node.fields() if name != "name"})
        for node in nodes
    )
