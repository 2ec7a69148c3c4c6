"""JSON, the exact record of a tariff. docs/formats.md specifies it."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from glmcred.data.axes import Axis, Levels
from glmcred.data.writing.drafts import write_files
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import TariffRecord, covers_of, definitions_of, price_of
from glmcred.tariff.core.tables import TEXT_COLUMNS, GridTable, InterpolatedTable, LinearTable, Part, Table
from glmcred.tariff.core.versions import version_of
from glmcred.tariff.formats import limits

FORMAT = "glmcred tariff"
_MANY_FIGURES = 10_000
"""A longer list goes through pydantic's writer, which is as exact as Python's and ten times as fast."""


def write(tariff: TariffRecord, path: Path) -> None:
    write_files({path: encode(tariff, path.name)})


def encode(tariff: TariffRecord, source: str) -> bytes:
    record = {
        "format": FORMAT,
        "version": version_of(tariff),
        "steps": list(tariff.steps),
        "provenance": {str(name): str(value) for name, value in tariff.provenance.items()},
        "covers": [_cover_record(cover) for cover in covers_of(tariff)],
        **_price_record(price_of(tariff)),
        **_if_any(definitions={name: expression.text for name, expression in definitions_of(tariff).items()}),
    }
    text = laid_out(record, "") + "\n"
    # Half a surrogate pair, as in an undecodable file name, becomes a JSON escape.
    content = text.encode("utf-8", "backslashreplace")
    limits.require_within(source, len(content), limits.MOST_BYTES, "bytes")
    limits.require_within(source, text.count(","), limits.MOST_VALUES, "values")
    return content


def laid_out(value: Any, indent: str) -> str:
    """A field to a line and a list of values on one, so that two versions of a file compare well."""
    return "".join(_pieces(value, indent))


def _pieces(value: Any, indent: str) -> Iterator[str]:
    """They are joined once, as a long table's text would otherwise be copied at every depth."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        for place, (name, item) in enumerate(value.items()):
            yield f"{',' if place else '{'}\n{inner}{_on_one_line(name)}: "
            yield from _pieces(item, inner)
        yield f"\n{indent}}}"
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for place, item in enumerate(value):
            yield f"{',' if place else '['}\n{inner}"
            yield from _pieces(item, inner)
        yield f"\n{indent}]"
    else:
        yield _on_one_line(value)


def _on_one_line(value: Any) -> str:
    if isinstance(value, list) and len(value) > _MANY_FIGURES and set(map(type, value)) <= {float, type(None)}:
        from pydantic_core import to_json

        return to_json(value).decode().replace(",", ", ")
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def _if_any(**fields: Any) -> dict[str, Any]:
    """The fields of later versions are left out where they say nothing."""
    return {name: value for name, value in fields.items() if value}


def _price_record(price: PriceRules) -> dict[str, Any]:
    fees = [{"name": name, "amount": amount} for name, amount in price.fees]
    limit = price.limit._asdict() if price.limit else None
    return _if_any(fees=fees, limit_change=limit, minimum=price.minimum, rounding=price.rounding)


def _cover_record(cover: Cover) -> dict[str, Any]:
    return {
        "name": cover.name,
        **({} if cover.when is None else {"when": cover.when}),
        "base_rate": float(cover.base_rate),
        "loadings": [
            {"name": name, "factor": float(factor), **_if_any(margin=name in cover.margins)}
            for name, factor in cover.loadings
        ],
        "tables": [{**_table_record(table), "parts": list(map(_part_record, table.parts))} for table in cover.tables],
    }


def _table_record(table: Table) -> dict[str, Any]:
    if isinstance(table, LinearTable):
        figures = {"log": bool(table.log), "coefficient": float(table.coefficient), "base": float(table.base)}
        return {"kind": "linear", "column": table.column, **figures}
    if isinstance(table, InterpolatedTable):
        layout = {"kind": "interpolated", "column": table.column, "points": list(map(float, table.points))}
        return {**layout, "base": int(table.base_row), "relativities": table.relativity.tolist()}
    if isinstance(table, GridTable):
        layout = {"kind": "grid", "axes": list(map(_axis_record, table.axes)), "base": list(map(int, table.base))}
        return {**layout, "relativities": table.relativity.tolist()}
    return {
        "kind": "credibility",
        "columns": table.columns,
        **_if_any(
            bands=[{"column": axis.column, "edges": list(map(float, axis.edges))} for axis in table.groups.bands]
        ),
        "missing": bool(table.groups.missing),
        "default": float(table.default),
        "groups": table.groups.keys,
        "relativities": table.relativity.tolist(),
    }


def _axis_record(axis: Axis) -> dict[str, Any]:
    if isinstance(axis, Levels):
        return {"column": axis.column, "levels": axis.keys, **_if_any(unseen=bool(axis.unseen))}
    return {"column": axis.column, "edges": list(map(float, axis.edges)), "missing": bool(axis.missing)}


def _part_record(part: Part) -> dict[str, Any]:
    record: dict[str, Any] = {"name": part.name}
    for name, values in part.columns.items():
        if name in TEXT_COLUMNS:
            record[name] = list(map(str, values.tolist()))
        else:
            figures = values.astype(np.float64).tolist()
            record[name] = figures if all(map(math.isfinite, figures)) else list(map(_figure, figures))
    return record


def _figure(value: float) -> float | str | None:
    """JSON has no NaN and no infinity."""
    if math.isfinite(value):
        return value
    return None if math.isnan(value) else str(value)
