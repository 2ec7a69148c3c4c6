"""A level's key: a text that does not depend on how the value was stored.

1, 1.0, "1" and "1.0" share the key "1", while "01" has its own. Missing and empty values have the key "".
"""

import datetime
import enum
import re
from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from decimal import Decimal
from itertools import filterfalse
from typing import Any

import numpy as np
import pandas as pd

from glmcred.errors import DataError

MISSING = ""

_WHOLE_WITH_POINT = re.compile(r"(0|-?[1-9][0-9]*)\.0+")
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_DIGITS = re.compile(r"([0-9]+)")
_TRUTH = {"True": "TRUE", "true": "TRUE", "False": "FALSE", "false": "FALSE"}
_MOMENT = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[ T][0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?([+-][0-9:]{5,8}|Z)?")
# Time zones lie from 12 hours behind UTC to 14 ahead of it, on whole quarters of an hour.
_ZONES = [datetime.timezone(datetime.timedelta(minutes=15 * quarters)) for quarters in range(-48, 57)]


def level_key(value: Any) -> str:
    """The key of one value, of any type that a column may hold."""
    if type(value) is not str and isinstance(value, enum.Enum) and isinstance(value, str | int | float):
        value = value.value
    if isinstance(value, str):
        whole = _WHOLE_WITH_POINT.fullmatch(value) if value.endswith("0") else None
        return whole[1] if whole else _TRUTH.get(value, str(value))
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return MISSING
    if isinstance(value, float | np.floating | Decimal):
        return _fraction_key(value)
    if isinstance(value, bytes):
        return level_key(value.decode("utf-8", "backslashreplace"))
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def _fraction_key(value: float | np.floating[Any] | Decimal) -> str:
    """A whole number loses its point. Single precision goes by its decimal form."""
    if isinstance(value, Decimal):
        is_whole = value.is_finite() and value == value.to_integral_value()
        return str(int(value)) if is_whole else str(float(value))
    if isinstance(value, np.float32 | np.float16):
        value = float(str(value))
    return str(int(value)) if float(value).is_integer() else str(value)


def bare_key(key: str) -> str:
    """The key without the spaces that a column of fixed width pads it with."""
    return level_key(key.strip(" ")) if key.startswith(" ") or key.endswith(" ") else key


def key_owners(keys: Iterable[str]) -> dict[str, str]:
    """For each bare form, the key that rates it: the bare key itself, or else the first padded one."""
    owners: dict[str, str] = {}
    for key in keys:
        bare = bare_key(key)
        if bare == key or bare not in owners:
            owners[bare] = key
    return owners


def spelt_as(keys: Sequence[str], known: Collection[str]) -> list[str]:
    """Each key as the `known` ones spell it. One that is none of them stays as it is."""
    exact = _as_set(known)
    unknown = list(filterfalse(exact.__contains__, keys))
    if not unknown:
        return list(keys)
    padded_owners = key_owners(key for key in known if " " in key)
    spellings = {}
    for key in unknown:
        bare = bare_key(key)
        spellings[key] = bare if bare in exact else padded_owners.get(bare, key)
    return list(map(spellings.get, keys, keys))


def _as_set(known: Collection[str]) -> Set[str]:
    return known.keys() if isinstance(known, dict) else set(known)


def known_keys(values: Sequence[Any], known: Collection[str], column: str) -> list[str]:
    """Each value's key, spelt as the `known` key that stands for the same value if there is one."""
    exact = _as_set(known)
    keys = list(values)
    # Text that is a known key needs no further look.
    others = [place for place, value in enumerate(values) if type(value) is not str or value not in exact]
    spelt = spelt_as([level_key(values[place]) for place in others], known)
    known_moments = None
    for place, key in zip(others, spelt, strict=True):
        keys[place] = key
        if key in exact:
            continue
        value = values[place]
        moment = value if isinstance(value, datetime.datetime) else _moment(key)
        if isinstance(value, enum.Enum | bytes) and str(value) in exact:
            # Older tariffs hold keys such as Fuel.PETROL.
            keys[place] = str(value)
        elif bare_key(key) == MISSING:
            keys[place] = MISSING
        elif moment is not None:
            if known_moments is None:
                known_moments = _known_moments(known)
            keys[place] = _key_of_moment(moment, known_moments, exact, column) or key
    return keys


def _key_of_moment(
    moment: datetime.datetime, known_moments: Mapping[datetime.datetime, str], known: Collection[str], column: str
) -> str | None:
    """The known key of the same instant, of the same time on the clock, or of the same date at midnight."""
    for candidate in (moment, moment.replace(tzinfo=None)):
        if candidate in known_moments:
            return known_moments[candidate]
    if level_key(moment) in known:
        return level_key(moment)
    if moment.tzinfo and moment.time() != datetime.time():
        _refuse_other_zone(moment, known, column)
    return None


def _moment(key: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.fromisoformat(key) if _MOMENT.fullmatch(key) else None
    except ValueError:
        return None


def _known_moments(known: Collection[str]) -> dict[datetime.datetime, str]:
    """The keys with a time of day: by their instant, and by their clock, which is all that a file keeps."""
    moments = {moment: key for key in known if (moment := _moment(key))}
    return {moment.replace(tzinfo=None): key for moment, key in moments.items()} | moments


def _refuse_other_zone(moment: datetime.datetime, known: Collection[str], column: str) -> None:
    """A tariff holds a midnight as its date, so the zone of that midnight is lost."""
    if not 1 < moment.year < 9999:
        return
    for zone in _ZONES:
        there = moment.astimezone(zone)
        if there.time() == datetime.time() and level_key(there) in known:
            raise DataError(
                f"'{column}' holds '{moment}', which is the tariff's level '{level_key(there)}' in another time zone "
                f"({zone}).",
                "Convert the column to the time zone that the tariff was fitted in, or to dates.",
                kind="other time zone",
                column=column,
            )


def level_label(key: str) -> str:
    return "(missing)" if key == MISSING else key


def natural_order(key: str) -> tuple[int, float, list[Any], str]:
    """Sorts numbers by value, then 'B2' before 'B10', and the missing level last."""
    if _NUMBER.fullmatch(key):
        return 0, float(key), [], key
    pieces = _DIGITS.split(key.casefold())
    chunks = [float(piece) if place % 2 else piece for place, piece in enumerate(pieces)]
    return (2 if key == MISSING else 1), 0.0, chunks, key
