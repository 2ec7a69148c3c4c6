"""A plan as JSON, with its prior. docs/formats.md specifies the format, and every version of it opens for good."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from glmcred.credibility.experience.rules import Rules, groups_of
from glmcred.data.writing.drafts import write_files
from glmcred.errors import DataError, GlmcredError, ModelError, quoted, suggestion, warn
from glmcred.tariff.formats import json_reading, json_writing, limits
from glmcred.tariff.prior import ModelResult, Prior
from glmcred.tariff.tariff import Tariff, tariff_of

AnyRules = TypeVar("AnyRules", bound=Rules)

FORMAT = "glmcred plan"
VERSION = 1
MOST_ENTRIES = 10_000
"""The limit on each list of a plan's own: its columns, weights, factors and shares."""

_COLUMNS = ("period", "response", "ratio", "exposure")
_TABLES = ("share_below_cap", "inflation", "development")
# The fields of version 1. They are listed here, so that a new field of a plan cannot change that version unnoticed.
_FIELDS = (
    *("group", *_COLUMNS, "as_of", "power", "needs_claims"),
    *("cap", "share_below_cap", "split", "primary_share", "excess_weight"),
    *("inflation", "development", "decay", "weights", "floor", "ceiling", "limit_change"),
    *("kappa", "within_variance", "between_variance", "collective", "collective_mse", "off_balance", "prior"),
)


def write_plan(plan: Rules, path: str | os.PathLike[str]) -> None:
    path = _as_path(path)
    if path.suffix.lower() != ".json":
        raise ModelError(f"A plan is saved as JSON, and '{path.name}' does not end in .json.")
    if not path.parent.is_dir():
        raise ModelError(f"There is no folder '{path.parent}' to save '{path.name}' in.", "Create it first.")
    write_files({path: _encoded(plan, path.name)})


def read_plan(path: str | os.PathLike[str], kind: type[AnyRules]) -> AnyRules:
    path = _as_path(path)
    if path.is_dir():
        raise DataError(f"'{path}' is a folder.", "Give the plan's file, such as plan.json in a saved rating.")
    try:
        limits.require_small_file(path)
        record = json_reading.parse_json(path.read_bytes(), path.name)
    except OSError as error:
        raise DataError(f"'{path}' cannot be read: {error.strerror}.", "Check the path.") from None
    _require_a_known_version(record, path.name)
    try:
        return kind(**_arguments(record))
    except GlmcredError as error:
        raise DataError.of(error.findings).within(f"In '{path.name}'") from None


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"Give the path of a file, not a {type(path).__name__}.")
    return Path(path).expanduser()


def _encoded(plan: Rules, name: str) -> bytes:
    record = {"format": FORMAT, "version": VERSION, **{field: getattr(plan, field) for field in _FIELDS}}
    record["group"] = list(groups_of(plan))
    for field in _TABLES:
        if isinstance(record[field], Mapping):
            record[field] = list(record[field].items())
    if plan.kappa == math.inf:
        record["kappa"] = "inf"
    record["prior"] = _prior_record(plan.prior, name)
    try:
        _require_plain_fields(record)
    except DataError as error:
        raise ModelError.of(error.findings).within("The plan cannot be saved") from None
    content = (json_writing.laid_out(record, "") + "\n").encode("utf-8", "backslashreplace")
    limits.require_within(name, len(content), limits.MOST_BYTES, "bytes")
    return content


def _prior_record(prior: Prior | None, name: str) -> Any:
    if isinstance(prior, str | None):
        return prior
    tariff = None
    if isinstance(prior, Tariff):
        tariff = prior
    elif isinstance(prior, ModelResult):
        try:
            tariff = prior.tariff()
        except ModelError:
            tariff = None
    if tariff is None:
        warn(
            f"The plan's prior has no tariff, so '{name}' does not hold it.",
            "Give it again as prior= when you rate, or put its rates in a column.",
            kind="prior not saved",
        )
        return None
    limits.require_savable(tariff)
    return json.loads(json_writing.encode(tariff, name))


def _require_a_known_version(record: Any, name: str) -> None:
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise DataError(f'\'{name}\' is not a plan: it has no "format": "{FORMAT}".', "Give a file from Plan.save.")
    version = record.get("version")
    if type(version) is not int or version < 1:
        raise DataError(f"'{name}' has no version, which is a whole number from 1.", "Save the plan again.")
    if version > VERSION:
        raise DataError(
            f"'{name}' is a plan of version {version}, which is newer than this glmcred: it opens up to {VERSION}.",
            "Upgrade glmcred.",
            kind="newer version",
        )


def _arguments(record: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `Plan`. Every field must be there, since a default would hide a lost one."""
    for field in record:
        if field not in ("format", "version", *_FIELDS):
            raise DataError(f"The field '{field}' is unknown.{suggestion(field, _FIELDS)}")
    lacking = [field for field in _FIELDS if field not in record]
    if lacking:
        raise DataError(f"The plan lacks {quoted(lacking)}.", "Correct the file, or save the plan again.")
    _require_plain_fields(record)
    arguments = {field: record[field] for field in _FIELDS}
    for field in _TABLES:
        if isinstance(record[field], list):
            arguments[field] = _table(field, record[field])
    if record["kappa"] == "inf":
        arguments["kappa"] = math.inf
    if not isinstance(record["prior"], str | None):
        arguments["prior"] = tariff_of(json_reading.decode(json.dumps(record["prior"]).encode(), "prior"))
    return arguments


def _require_plain_fields(record: dict[str, Any]) -> None:
    for field in _COLUMNS:
        if not isinstance(record[field], str | None):
            raise DataError(f"{field} must be the name of a column, as text, not {record[field]!r}.")
    for field, value in record.items():
        if isinstance(value, dict) and field != "prior":
            raise DataError(f"{field} cannot be an object.", "Correct the file.")
        if isinstance(value, list | tuple) and len(value) > MOST_ENTRIES:
            raise DataError(f"{field} has {len(value):,} entries, and the limit for a plan file is {MOST_ENTRIES:,}.")
    if len(record["group"] if isinstance(record["group"], list) else "") > limits.MOST_COLUMNS:
        raise DataError(f"group has more than {limits.MOST_COLUMNS} columns, which is the limit for a plan file.")


def _table(field: str, pairs: list[Any]) -> dict[Any, Any]:
    for pair in pairs:
        if not isinstance(pair, list) or len(pair) != 2 or type(pair[0]) not in (int, float, str):
            raise DataError(f"{field} must be a list of pairs, each a key and its figure.", "Correct the file.")
    table = dict(pairs)
    if len(table) < len(pairs):
        raise DataError(f"{field} gives a key twice.", "Remove one.")
    return table
