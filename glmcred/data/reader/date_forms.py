"""Dates as people and databases write them.

A million timestamps have only a few forms, such as 00/00/0000 00:00. Python finds the fields of each form, and NumPy
reads the digits that stand there.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from glmcred.arrays import Bools, Ints
from glmcred.data.spelling import TEXT, all_bytes

Moments: TypeAlias = NDArray[np.datetime64]

# In English, French, German, Spanish, Italian, Portuguese, Dutch and the Scandinavian languages, without accents.
_MONTHS = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz mrz marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro desember",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday lundi mardi mercredi jeudi vendredi samedi dimanche "
    "montag dienstag mittwoch donnerstag freitag samstag sonntag lunes martes miercoles jueves viernes sabado domingo "
    "lunedi martedi mercoledi giovedi venerdi sabato domenica segunda-feira terca-feira quarta-feira quinta-feira "
    "sexta-feira maandag dinsdag woensdag donderdag vrijdag zaterdag zondag den"
)
_ZONE = (
    r" ?(?:z|utc|msk|uhr|[a-z]{1,4}[tz]|[a-z]+(?:/[-+a-z_0]+)+)? ?(?:[+-]00?(?::?00)?)?(?: [a-z]{2,4}[ct])?"
    r"(?: ?[\[(][^\[(]*[\])])?"
)
_CLOCKS = (
    r"(?:t|,? +(?:at? |um )?|:)(?P<hour>00?)[:h](?P<minute>00)(?::(?P<second>00)(?:[.,:]0+)?)?",
    r"(?:,? +|-)(?P<hour>00?)\.(?P<minute>00)(?:\.(?P<second>00)(?:[.,]0+)?)?",
    r"(?<=^0{8})[t _]?(?P<hour>00)(?P<minute>00)(?:(?P<second>00)(?:\.0+|000)?)?",
)
# C and Java put the year after the time.
_TIMES = [re.compile(rf"{clock} ?(?:(?P<half>[ap])\.? ?m\.?)?{_ZONE}(?P<late> 0000)?$") for clock in _CLOCKS]
_YEAR = "(?P<year>0000|00)"
_NAME = "(?P<month>[a-z]+)"
_EITHER_ORDER = re.compile(rf"(?P<day>00?)[-/. ] ?(?P<month>00?)[-/. ] ?{_YEAR}")
_COMPACT = re.compile(r"(?P<year>0000)(?P<month>00)(?P<day>00)?(?:\.0)?")
_DAYS = (
    _EITHER_ORDER,
    _COMPACT,
    re.compile(r"(?P<year>0000)[-/.年] ?(?P<month>00?|[a-z]+)[-/.月] ?(?P<day>00?)(?:[.日z]|\+00:00)?"),
    re.compile(rf"(?P<day>00?)(?:st|nd|rd|th|er)?[-/. ]*(?:de |of )?{_NAME}[-/., ]*(?:de )?{_YEAR}"),
    re.compile(rf"{_NAME}[-/. ]*(?P<day>00?)(?:st|nd|rd|th)?[-/, ]+{_YEAR}"),
)
_WHOLE_MONTHS = (
    re.compile(r"(?P<year>0000)(?:[-/m年]|-m)(?P<month>00?)月?"),
    re.compile(rf"(?P<year>0000)[-/. ]?{_NAME}"),
    re.compile(r"(?P<month>00?(?=[-/])|00)[-/.](?P<year>0000)"),
    re.compile(rf"{_NAME}[-/., ]*(?:de )?(?P<year>0000)"),
    re.compile(rf"{_NAME}\.?-?(?P<year>00)"),
)
_FIELDS = ("year", "month", "day", "hour", "minute", "second")
_CENTURIES = (19, 20, 99)
_LONGEST = 100
_PIECE = 1 << 16
_TO_FORM = bytes.maketrans(b"123456789", b"0" * 9)


class Readings(NamedTuple):
    """Each of some texts as a date, or NaT, in each order of its fields."""

    day_first: Moments
    month_first: Moments
    year_first: Moments
    """Only where the day and the year both have two digits."""
    short_year: Bools
    whole_month: Bools


class _Form(NamedTuple):
    """Where the fields of a form such as 00/00/0000 stand. A text that is no date has the defaults."""

    starts: tuple[int, ...] = (0,) * len(_FIELDS)
    """For each of `_FIELDS`, the number of digits before it."""
    lengths: tuple[int, ...] = (0,) * len(_FIELDS)
    """For each of `_FIELDS`, its number of digits: 0 if it is absent, or is a month's name."""
    named_month: int = 0
    half_of_day: int = 0
    """1 for am, 2 for pm, and 0 for a clock of 24 hours."""
    either_order: bool = False
    """Whether the day and the month may have changed places."""
    compact: bool = False
    """Whether it is digits alone, as 20240325 is."""


class _Digits:
    """The digits of some texts, with the form of each text."""

    def __init__(self, texts: pa.Array) -> None:
        content = all_bytes(texts).to_pybytes()
        if not content.isascii():
            texts = pc.utf8_normalize(texts, "NFKD")
            content = all_bytes(texts).to_pybytes()
        ends = np.append(0, np.cumsum(pc.binary_length(texts).to_numpy(), dtype=np.int64))
        buffers = [None, pa.py_buffer(ends), pa.py_buffer(content.translate(_TO_FORM))]
        encoded = pa.Array.from_buffers(TEXT, len(texts), buffers).dictionary_encode()
        outlines = encoded.dictionary.to_pylist()
        self.codes = encoded.indices.to_numpy()
        self.forms = [_form(outline[: _LONGEST + 1]) for outline in outlines]
        signs = np.frombuffer(content + b"0", np.uint8) - np.uint8(ord("0"))
        self.digits = signs[signs < 10]
        counts = np.array([outline.count("0") for outline in outlines], np.int64)[self.codes]
        self.first_digit = np.cumsum(counts) - counts

    def of_form(self, attribute: Callable[[_Form], int]) -> Ints:
        """An attribute of each text's form."""
        values: Ints = np.array([attribute(form) for form in self.forms], np.int32).take(self.codes)
        return values

    def length(self, field: str) -> Ints:
        """The number of digits that one of `_FIELDS` has in each text."""
        return self.of_form(lambda form: form.lengths[_FIELDS.index(field)])

    def value(self, field: str) -> Ints:
        """The number that one of `_FIELDS` holds in each text, or 0."""
        start = self.first_digit + self.of_form(lambda form: form.starts[_FIELDS.index(field)])
        length = self.length(field)
        value = np.zeros(len(self.codes), np.int32)
        for place in range(length.max(initial=0)):
            value = np.where(place < length, 10 * value + self.digits.take(start + place, mode="clip"), value)
        return value


def read_forms(texts: pa.Array) -> Readings:
    pieces = [_read_piece(texts[start : start + _PIECE]) for start in range(0, max(len(texts), 1), _PIECE)]
    return Readings(*map(np.concatenate, zip(*pieces, strict=True)))


def _read_piece(texts: pa.Array) -> Readings:
    digits = _Digits(texts)
    year, month, day = map(digits.value, ("year", "month", "day"))
    year_length = digits.length("year")
    day_length = digits.length("day")
    short_year = year_length == 2
    whole_month = (year_length > 0) & (day_length == 0)
    compact = digits.of_form(lambda form: form.compact) > 0
    either_order = digits.of_form(lambda form: form.either_order) > 0

    # No month is the 19th or 20th, so in 25032024 those digits are the century, and the year comes last.
    year_is_last = compact & ~whole_month & np.isin(month, _CENTURIES)
    if year_is_last.any():
        year, month, day = np.where(year_is_last, [100 * month + day, year % 100, year // 100], [year, month, day])
        either_order |= year_is_last

    clock, sound = _seconds_of_day(digits)
    sound &= ~compact | np.isin(year // 100, _CENTURIES)
    month = month + digits.of_form(lambda form: form.named_month)
    day = day + whole_month
    full_year = np.where(short_year, _in_century(year), year)
    day_first = _moments(full_year, month, day, clock, sound)
    swapped = _moments(full_year, day, month, clock, sound & either_order)
    year_first = _moments(_in_century(day), month, year, clock, sound & short_year & (day_length == 2))
    return Readings(day_first, np.where(either_order, swapped, day_first), year_first, short_year, whole_month)


def _seconds_of_day(digits: _Digits) -> tuple[Ints, Bools]:
    """Each text's time in seconds after midnight, and whether a clock can show it."""
    hour, minute, second = map(digits.value, ("hour", "minute", "second"))
    half = digits.of_form(lambda form: form.half_of_day)
    hour = np.where((half > 0) & (hour < 24), hour % 12 + 12 * (half - 1), hour)
    return (hour * 60 + minute) * 60 + second, (hour < 24) & (minute < 60) & (second < 60)


def _in_century(year: Ints) -> Ints:
    """Two digits mean 1969 to 2068, as in POSIX."""
    return year + np.where(year >= 69, 1900, 2000)


def _moments(year: Ints, month: Ints, day: Ints, clock: Ints, sound: Bools) -> Moments:
    """The moments of these fields; NaT where they are not `sound`, or make no day of the calendar."""
    sound = sound & (year > 0) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(sound, 12 * year + month - 1, 0)
    starts = _first_days()
    days = starts[months] + day - 1
    seconds = np.where(sound & (days < starts[months + 1]), days * 86_400 + clock, np.iinfo(np.int64).min)
    return seconds.view("datetime64[s]")


@lru_cache(1)
def _first_days() -> Ints:
    """The first day of each month from the year 0 on, in days since 1970."""
    return np.arange("0000-01", "10000-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)


@lru_cache(10_000)
def _form(outline: str) -> _Form:
    """The form of a text in which every digit has been replaced by 0."""
    text = "".join(sign for sign in outline.lower() if not unicodedata.combining(sign))
    if "00" not in text or len(outline) > _LONGEST:
        return _Form()
    date = _date_in(text, _DAYS + _WHOLE_MONTHS)
    if date:
        return _form_of(date, None)
    for time in filter(None, (pattern.search(text) for pattern in _TIMES)):
        date = _date_in(text[: time.start()] + (time["late"] or ""), _DAYS)
        if date:
            return _form_of(date, time)
    return _Form()


def _form_of(date: re.Match[str], time: re.Match[str] | None) -> _Form:
    places = {name: _digits_of(date, name) for name in date.groupdict()}
    half_of_day = 0
    if time:
        places |= {name: _digits_of(time, name) for name in ("hour", "minute", "second")}
        half_of_day = {None: 0, "a": 1, "p": 2}[time["half"]]
        if time["late"]:
            places["year"] = _digits_of(time, "late")
    starts, lengths = zip(*(places.get(name, (0, 0)) for name in _FIELDS), strict=True)
    named_month = _month_number(date["month"])
    return _Form(starts, lengths, named_month, half_of_day, date.re is _EITHER_ORDER, date.re is _COMPACT)


def _date_in(text: str, patterns: tuple[re.Pattern[str], ...]) -> re.Match[str] | None:
    """The match of the first pattern that fits the whole text, or all of it after the name of a weekday."""
    starts = [0]
    weekday = re.match(r"([-a-z]{2,})[.,]* +(?:de[mnr] |le )?", text)
    if weekday and f" {weekday[1]}" in f" {_WEEKDAYS}":
        starts.append(weekday.end())
    for start in starts:
        for pattern in patterns:
            found = pattern.fullmatch(text, start)
            if found and (found["month"].startswith("0") or _month_number(found["month"])):
                return found
    return None


def _digits_of(found: re.Match[str], group: str) -> tuple[int, int]:
    """The number of digits before a group of the match, and within it."""
    if not found[group]:
        return 0, 0
    return found.string.count("0", 0, found.start(group)), found[group].count("0")


def _month_number(month: str) -> int:
    """The number of the one month whose name starts so; else 0."""
    numbers = [number for number, names in enumerate(_MONTHS, 1) if f" {month}" in f" {names}"]
    return numbers[0] if len(numbers) == 1 and len(month) > 2 else 0
