"""The hidden sheet that holds the tariff as it was written.

It restores the digits that a spreadsheet drops, and shows which cells have been edited since.
"""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

from glmcred.errors import DataError
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.versions import require_version, version_of
from glmcred.tariff.formats import json_reading, json_writing, limits

_NOTE = "The tariff as it was written, packed. glmcred needs this sheet to load the workbook. Do not change it."
_PIECE = 30_000


def record_rows(tariff: TariffRecord, source: str, appended: Sequence[str]) -> list[list[str | float]]:
    """`appended` names the sheets that are there to be read by people only."""
    # Figures hardly pack any better at a higher level, which takes four times as long.
    packed = base64.b64encode(zlib.compress(json_writing.encode(tariff, source), level=1)).decode("ascii")
    pieces: list[list[str | float]] = [[packed[start : start + _PIECE]] for start in range(0, len(packed), _PIECE)]
    return [[json_writing.FORMAT, version_of(tariff), *appended], [_NOTE], *pieces]


def is_record(rows: Sequence[Sequence[Any]]) -> bool:
    return bool(rows) and len(rows[0]) > 1 and rows[0][0] == json_writing.FORMAT


def recorded_tariff(rows: Sequence[Sequence[Any]], source: str) -> TariffRecord:
    if not is_record(rows):
        raise DataError(
            f"'{source}' is not a tariff: it lacks the hidden sheet 'Record' that Tariff.save writes. "
            "Make the edits in a workbook that glmcred has written, or give a typed manual with the label "
            "'Base rate' to the left of its figure."
        )
    require_version(source, rows[0][1])
    try:
        packed = base64.b64decode("".join(str(row[0]) for row in rows[2:] if row))
        _require_small(packed, source)
        content = zlib.decompress(packed)
    except DataError:
        raise
    except (ValueError, zlib.error):
        raise DataError(
            f"The hidden sheet 'Record' of '{source}' has been changed. Save the tariff again, and repeat the edits."
        ) from None
    return json_reading.decode(content, source)


def appended_sheets(rows: Sequence[Sequence[Any]]) -> list[str]:
    return [str(name) for name in rows[0][2:]]


def _require_small(packed: bytes, source: str) -> None:
    """Unpacks a piece at a time, and keeps none."""
    stream = zlib.decompressobj()
    size = 0
    for start in range(0, len(packed), 4096):
        size += len(stream.decompress(packed[start : start + 4096]))
        limits.require_within(source, size, limits.MOST_BYTES, "bytes or more in its sheet 'Record'")
