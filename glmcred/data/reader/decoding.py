"""From bytes to text: by the byte-order mark, else as UTF-8, else in the likeliest code page."""

import codecs
import re
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa

from glmcred.data.reader.options import how_to_set
from glmcred.errors import DataError, ModelError, quoted
from glmcred.findings import Finding

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# What Windows, DOS and old Macs save in, likeliest first.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1254", "cp1257", "cp1253", "cp1255", "cp1256"),
    *("cp850", "mac_roman", "cp932", "gb18030", "cp949", "cp950"),
)
_WESTERN = ("àâæçéèêëîïôœùûü", "äöüßé", "áéíóúñüç", "áàâãçéêíóôõú", "àèéìòù", "åäöæøé", "áðéíóúýþæö")
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1254": ("çğöşüâ\N{LATIN SMALL LETTER DOTLESS I}i\N{COMBINING DOT ABOVE}",),
    "cp850": _WESTERN,
    "mac_roman": _WESTERN,
}
_SIGN_AMONG_LETTERS = re.compile(r"[^\W\d_][^\w\x00-\x7f\xa0\u2013\u2014\u2019][^\W\d_]|[¹²³¼½¾][a-z]")
_ODD_LETTERS = re.compile(r"[a-z][À-ÞŒŠŽŸ]|[À-ÿ]{4}")
_SIGNS = "€£¥§°²³ºªµ«»\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2026"
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_PADDING = re.compile(rb'(?<!\0)\0{1,255}(?=[,;|\t"\r\n])')
_HIGH = re.compile(rb"[\x80-\xff]")


@dataclass(frozen=True)
class Decoded:
    """A file's text, in UTF-8."""

    utf8: bytes
    note: str = ""
    """What was guessed, if anything."""

    @property
    def text(self) -> str:
        return self.utf8.decode("utf-8")

    @property
    def notes(self) -> list[Finding]:
        return [Finding(self.note, kind="encoding guessed")] if self.note else []


def decode(content: bytes, name: str, encoding: str | None = None) -> Decoded:
    if encoding is not None:
        _require_known(encoding)
    mark = next((mark for mark in _MARKS if content.startswith(mark)), b"")
    encoding = _MARKS.get(mark) or encoding or _unmarked_utf16(content)
    content = content[len(mark) :]
    note = ""
    if encoding is None and not _is_utf8(content):
        encoding, note = _guess(content, name)
    is_utf8 = encoding == "utf-8" and _is_utf8(content)
    utf8 = content if encoding is None or is_utf8 else _to_utf8(content, name, encoding)
    # DOS and mainframe transfers end a file with Ctrl-Z, and pad it and its cells with nulls.
    utf8 = utf8.rstrip(b"\x1a\0")
    if b"\0" in utf8:
        utf8 = _PADDING.sub(b"", utf8)
    if b"\0" in utf8:
        raise DataError(
            f"'{name}' is not a text file: line {_line_at(utf8, utf8.index(0))} holds a null character. "
            f"Save it as CSV, xlsx or Parquet, or set {how_to_set('encoding')}."
        )
    return Decoded(utf8, note)


def _require_known(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise ModelError(f'{encoding!r} is not an encoding. Try "utf-8", "utf-16" or "cp1252".') from None


def _is_utf8(content: bytes) -> bool:
    try:
        # Arrow checks the bytes without making a copy of them.
        ends = pa.py_buffer(np.array([0, len(content)]))
        pa.Array.from_buffers(pa.large_string(), 1, [None, ends, pa.py_buffer(content)]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and delimiters leave every other byte of UTF-16 empty."""
    even = content[:2000:2].count(0)
    odd = content[1:2000:2].count(0)
    if max(even, odd) <= min(len(content), 2000) / 8 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _to_utf8(content: bytes, name: str, encoding: str) -> bytes:
    try:
        text = content.decode(encoding)
        # EBCDIC ends its lines with a character of its own.
        return (text if "\n" in text or "\r" in text else text.replace("\x85", "\n")).encode("utf-8")
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        raise DataError(
            f"'{name}' is not valid {encoding} at line {_line_at(content, start)}. It may be cut off or in another "
            f"encoding: export it again, or set {how_to_set('encoding')}."
        ) from None


def _line_at(content: bytes, position: int) -> int:
    return 1 + max(content.count(b"\n", 0, position), content.count(b"\r", 0, position))


def _guess(content: bytes, name: str) -> tuple[str, str]:
    """The likeliest encoding of bytes that are not UTF-8, and the note that tells the user of the guess."""
    lines = (line for line in content.splitlines() if not line.isascii())
    sample = list(islice(dict.fromkeys(lines), 5000))
    words = list(dict.fromkeys(word for line in sample for word in _WORD.findall(line) if _HIGH.search(word)))
    if _is_ebcdic(content):
        encoding = "cp037"
        words = [content[:8]]
    elif sum(_is_utf8(word) for word in words) > len(words) / 5:
        # Partly UTF-8, so that any code page would split a level in two. Decoding it names the line.
        return "utf-8", ""
    else:
        encoding = _latin_code_page(words) or _other_code_page(b"\n".join(sample[:200]), name)
    examples = quoted([word.decode(encoding, "replace") for word in words[:3]])
    return encoding, (
        f"'{name}' is not in UTF-8 and was read as {encoding}, which gives {examples}. "
        f"To confirm or change that, set {how_to_set('encoding')}."
    )


def _is_ebcdic(content: bytes) -> bool:
    head = content[:2000]
    digits = sum(0xF0 <= byte <= 0xF9 for byte in head)
    return digits > len(head) / 10 and not re.search(rb"[0-9\n]", head)


def _latin_code_page(words: list[bytes]) -> str | None:
    """The first code page that spells words of one language. Statistics fail on a table's few accents."""
    spelt = {page: b" ".join(words).decode(page, "replace") for page in _ALPHABETS}
    plausible = [page for page, text in spelt.items() if not _SIGN_AMONG_LETTERS.search(text)]
    plausible = [page for page in plausible if not _ODD_LETTERS.search(spelt[page])]
    languages = [(page, alphabet) for page, alphabets in _ALPHABETS.items() for alphabet in alphabets]
    for page, alphabet in [*languages, ("cp1252", "".join(_WESTERN) + "šž")]:
        if page in plausible and all(sign.isascii() or sign in alphabet + _SIGNS for sign in set(spelt[page].lower())):
            return page
    return None


def _other_code_page(sample: bytes, name: str) -> str:
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES), preemptive_behaviour=False).best()
    if best is None:
        raise DataError(
            f"'{name}' is not in UTF-8, and its encoding cannot be told. Save it as UTF-8, "
            f"or set {how_to_set('encoding')}."
        )
    return min(best.could_be_from_charset, key=lambda page: (*_CODE_PAGES, page).index(page))
