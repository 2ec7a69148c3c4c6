"""The kinds of value that a spec's fields take. Where several are allowed, one message names them all."""

import datetime
import math
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True)


def is_number(value: Any) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    return type(value) is int and abs(value) < 1e300


def _date(value: Any) -> datetime.date:
    """TOML's own date, or the same in quotes."""
    if type(value) is datetime.date:
        return value
    try:
        return datetime.date.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError("should be a date such as 2025-12-31") from None


def _columns(value: Any) -> list[str]:
    names = value if isinstance(value, list) else [value]
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError('should be a column\'s name in quotes, or a list of them such as ["policy", "year"]')
    return list(dict.fromkeys(names))


def _level(value: Any) -> Any:
    if not (isinstance(value, str | bool) or is_number(value)):
        raise ValueError("should be a level: text in quotes, or a number")
    return value


def _edges(value: Any) -> Any:
    if not (type(value) is int or (isinstance(value, list) and all(map(is_number, value)))):
        raise ValueError("should be a list of inner edges such as [21, 26, 31], or a number of bands")
    return value


def _total(value: Any) -> Any:
    if not (isinstance(value, bool) or (is_number(value) and value > 0)):
        raise ValueError("should be true, or a total above 0")
    if value is not True and value == 1:
        raise ValueError("is 1, which would make the whole premium 1. To keep the indicated total, write true")
    return value


def _control(value: Any) -> Any:
    if not (isinstance(value, bool) or value == "mix"):
        raise ValueError('should be true, false or "mix"')
    return value


def _path(value: str) -> str:
    if not value.isprintable() and any(ord(character) < 32 for character in value):
        raise ValueError(
            "holds a control character, as between double quotes \\t, \\n and \\r are no part of a path. "
            "Put the path between single quotes, or write it with /"
        )
    return value


def _paths(value: Any) -> Any:
    paths = value if isinstance(value, list) else [value]
    if not paths or not all(isinstance(path, str) and path for path in paths):
        raise ValueError('should be a file in quotes, a pattern such as "claims_*.csv", or a list of them')
    return list(map(_path, paths)) if isinstance(value, list) else _path(value)


def _levels(value: Any) -> list[Any]:
    if value == []:
        raise ValueError('should be a level, or a list of them such as ["Theft", "Fire"]')
    return list(map(_level, value if isinstance(value, list) else [value]))


def _coordinates(value: Any) -> list[str]:
    if not (isinstance(value, list) and len(value) == 2):
        raise ValueError('should be the columns of longitude and latitude, such as ["long", "lat"]')
    return [*_columns(value[0]), *_columns(value[1])]


Name: TypeAlias = Annotated[str, Field(min_length=1)]
Positive: TypeAlias = Annotated[float, Field(gt=0)]
Date: TypeAlias = Annotated[datetime.date, PlainValidator(_date)]
Columns: TypeAlias = Annotated[list[str], PlainValidator(_columns)]
Coordinates: TypeAlias = Annotated[list[str], PlainValidator(_coordinates)]
Level: TypeAlias = Annotated[str | float, PlainValidator(_level)]
Levels: TypeAlias = Annotated[list[str | float], PlainValidator(_levels)]
Edges: TypeAlias = Annotated[list[float] | int, PlainValidator(_edges)]
Total: TypeAlias = Annotated[bool | float, PlainValidator(_total)]
Control: TypeAlias = Annotated[bool | str, PlainValidator(_control)]
FilePath: TypeAlias = Annotated[Name, AfterValidator(_path)]
FilePaths: TypeAlias = Annotated[str | list[str], PlainValidator(_paths)]
