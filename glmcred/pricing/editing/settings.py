"""The fields of a spec that can be set one by one: their words, and the way from typed text to a value and back."""

import datetime
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal

from glmcred.errors import ModelError
from glmcred.pricing.spec.writing import toml_key, toml_value

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")


@dataclass(frozen=True)
class Setting:
    name: str
    """Its keys within its section, joined by dots."""
    label: str
    kind: Literal["number", "percent", "date", "text", "level", "list", "flag", "toml"] = "number"
    hint: str = ""
    choices: Mapping[str, str] = field(default_factory=dict)
    """If only these may be chosen: the words for each text."""
    words: tuple[str, ...] = ()
    """What may be typed in place of a number."""

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(self.name.split("."))

    def value_of(self, typed: str) -> Any:
        """None for an empty field, which leaves the setting out of the spec."""
        typed = typed.strip()
        if not typed:
            return None
        if self.kind == "text":
            return typed
        if self.kind == "level":
            return _level(typed)
        if self.kind in ("flag", "toml") or typed in self.words:
            return self._toml(typed)
        if self.kind == "list":
            if typed.startswith("[") or "," not in typed:
                return self._toml(typed)
            return [_level(item.strip()) for item in typed.split(",") if item.strip()]
        if self.kind == "date":
            return self._date(typed)
        return self._number(typed)

    def text_of(self, value: Any) -> str:
        if value is None or (self.kind == "flag" and value is False):
            return ""
        if isinstance(value, str):
            return value
        if self.kind == "percent" and not isinstance(value, bool):
            return f"{100 * value:.12g}"
        return written(value)

    def _number(self, typed: str) -> float:
        digits = typed.replace("_", "")
        if self.kind == "percent":
            digits = digits.removesuffix("%").strip()
        if not _NUMBER.fullmatch(digits):
            raise self._refusal(typed, " or ".join(["a number such as 1.25, without commas", *self.words]))
        if self.kind == "percent":
            return float(Decimal(digits) / 100)
        return int(digits) if re.fullmatch(r"[-+]?[0-9]{1,15}", digits) else float(digits)

    def _date(self, typed: str) -> datetime.date:
        try:
            return datetime.date.fromisoformat(typed)
        except ValueError:
            raise self._refusal(typed, "a date such as 2026-04-01") from None

    def _toml(self, typed: str) -> Any:
        """A single word needs no quotes."""
        try:
            return tomllib.loads(f"value = {typed}")["value"]
        except (ValueError, RecursionError):
            if typed.isidentifier():
                return typed
            raise self._refusal(typed, "written as in a spec") from None

    def _refusal(self, typed: str, wanted: str) -> ModelError:
        return ModelError(f"{self.label} must be {wanted}, not '{typed[:80]}'.", kind="typed value", column=self.name)


def _level(typed: str) -> str | float:
    """A number, unless that would be spelt otherwise, as '01' would."""
    if re.fullmatch(r"-?(0|[1-9][0-9]{0,14})", typed):
        return int(typed)
    if _NUMBER.fullmatch(typed) and str(float(typed)) == typed:
        return float(typed)
    return typed


def written(value: Any) -> str:
    """A value as TOML within one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{toml_key(key)} = {written(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(written, value)) + "]"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return toml_value(value)


KINDS = {
    "factor": "Factor",
    "bands": "Bands",
    "smooth": "Smooth",
    "spline": "Spline",
    "linear": "Linear",
    "random": "Random effect",
}
"""The types that a term on one column can be given."""

KIND = Setting("type", "Kind", "text", choices=KINDS)
RELATIVITY = Setting("relativity", "Relativity")
GROUP = Setting("name", "Name of the group", "text")
LEVEL = Setting("level", "Or type a level", "text")

OF_A_TERM = (
    Setting("edges", "Edges", "list", "Such as 21, 26, 31; or a number of bands."),
    Setting("levels", "Levels in order", "list", "For a column of text, such as low, medium, high."),
    Setting("df", "Degrees of freedom"),
    Setting("zones", "Zones"),
    Setting("base", "Base", "level"),
    Setting("monotone", "Order", "text", choices={"": "Free", "increasing": "Increasing", "decreasing": "Decreasing"}),
    Setting("parent", "Within the term", "text"),
    Setting(
        "control",
        "Charged",
        "toml",
        choices={"": "Yes", "mix": "No, held at its mix", "true": "No, held at its base"},
    ),
    Setting("log", "On the logarithm", "flag"),
    Setting("shrink", "Shrink by credibility", "flag"),
    Setting("missing", "Rate missing values", "flag"),
)
OF_A_CAP = (Setting("lower", "Lowest relativity"), Setting("upper", "Highest relativity"))

_CHANGE = Setting("change", "Selected change", "percent")
_LOADINGS = Setting("loadings", "Loadings", "toml", "Such as { expenses = 1.25 }.")
OF_A_COVER = (_CHANGE, _LOADINGS)
OF_THE_TARGET = (
    _CHANGE,
    Setting("rebalance", "Or the total premium", hint="A sum, or true for the indicated total.", words=("true",)),
    Setting("limit_change.down", "Largest fall", "percent"),
    Setting("limit_change.up", "Largest rise", "percent"),
    Setting("limit_change.column", "Against the column", "text"),
    Setting("minimum", "Minimum rate"),
    Setting("round_rate", "Round the rate to"),
)
OF_THE_TABLES = (
    Setting("simplify", "Simplify within", "percent"),
    Setting("round", "Round to decimals"),
    _LOADINGS,
    Setting("fees", "Fees", "toml", "Such as { policy = 25 }."),
)
OF_THE_LEVEL = (
    Setting("effective", "Rates are sold from", "date", "Such as 2026-04-01. A trend needs it."),
    Setting("trend.frequency", "Frequency trend", "percent", words=("fitted",)),
    Setting("trend.severity", "Severity trend", "percent", "Each is a rate a year, or fitted.", words=("fitted",)),
    Setting("development", "Development", "toml", "chain_ladder, or such as { counts = { 2025 = 1.2 } }."),
    Setting("large_claims", "Large-claim loading"),
    Setting("credibility", "Credibility", hint="From 0 to 1, or true to work it out.", words=("true",)),
    Setting("expenses.variable", "Variable expenses", "percent"),
    Setting("expenses.profit", "Profit", "percent"),
    Setting("expenses.fixed", "Fixed expenses"),
)
