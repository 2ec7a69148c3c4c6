"""A file's bytes, and what kind of file they make. The content decides, since suffixes often lie."""

import gzip
import io
import re
import zlib
from pathlib import Path

from glmcred.errors import DataError, nearest

MOST_UNPACKED = 2_000_000_000
ALWAYS_UNPACKED = 100_000_000
MOST_COMPRESSION = 200
MOST_COLUMNS = 16_384
CHUNK = 1 << 24

_FORMATS = {
    "workbook": rb"PK\x03\x04",
    "SAS data set": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport file": rb"HEADER RECORD\*{7}LIB",
    "Stata file": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook or one locked with a password",
    b"%PDF": "a PDF document",
    b"BZh91AY": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "an SQLite database",
    b"**COMPRESSED**": "a SAS library packed by PROC CPORT",
    b"$FL2": "an SPSS file",
    b"<?xml": "an XML document",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
}


def unpacked_limit(packed: int) -> int:
    """How far a file of this size may unpack. Real tables shrink about tenfold."""
    return min(MOST_UNPACKED, max(ALWAYS_UNPACKED, MOST_COMPRESSION * packed))


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise DataError(f"There is no file '{path}'.{_nearest_file(path)}", kind="no file") from None
    except (OSError, ValueError) as error:
        cause = "it is a folder" if path.is_dir() else getattr(error, "strerror", None) or error
        raise DataError(f"'{path}' cannot be read: {cause}.") from None
    return _gunzip(content, path.name) if content.startswith(b"\x1f\x8b") else content


def _nearest_file(path: Path) -> str:
    """A sentence, led by a space, that offers a file of a like name; or nothing."""
    try:
        name = nearest(path.name, sorted(entry.name for entry in path.parent.iterdir()))
    except OSError:
        return ""
    return "" if name is None else f" Did you mean '{name}'?"


def _gunzip(packed: bytes, name: str) -> bytes:
    limit = unpacked_limit(len(packed))
    size = 0
    try:
        # The size that gzip records wraps at 4 GB, so count first and keep nothing.
        with gzip.open(io.BytesIO(packed)) as stream:
            while chunk := stream.read(CHUNK):
                size += len(chunk)
                if size > limit:
                    raise DataError(
                        f"'{name}' unpacks to more than {limit // 10**6:,} MB, the limit for a gzipped file of "
                        "its size. Unpack it yourself, or save it as Parquet."
                    )
        return gzip.decompress(packed)
    except (OSError, EOFError, zlib.error) as error:
        raise damaged(name, "gzip file", error) from None


def damaged(name: str, kind: str, cause: object) -> DataError:
    return DataError(
        f"'{name}' is a damaged or incomplete {kind} ({cause}).", "Copy or export it again.", kind="damaged file"
    )


def kind_of(content: bytes, name: str) -> str:
    """'text', 'parquet', or one of the other formats that can be read."""
    for kind, start in _FORMATS.items():
        if re.match(start, content):
            return kind
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or content[4:5] == b"\x15"):
        return "parquet"
    for start, description in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise DataError(f"'{name}' is {description}. Save it as CSV, xlsx or Parquet.")
    return "text"


def require_few_columns(count: int, name: str) -> None:
    if count > MOST_COLUMNS:
        raise DataError(f"'{name}' has {count:,} columns; the limit is {MOST_COLUMNS:,}. Export fewer.")
