"""What the TOML parser and pydantic find wrong with a spec, in the spec's own words."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, get_args, get_origin

from glmcred.errors import quoted, suggestion
from glmcred.pricing.spec.sections import Spec
from glmcred.pricing.spec.terms import ENTRIES, PYTHON_ONLY
from glmcred.pricing.spec.values import Section

_EXPECTED = {
    "string_type": "should be text in quotes",
    "string_too_short": "should be a name",
    "float_type": "should be a number",
    "int_type": "should be a whole number",
    "bool_type": "should be true or false",
    "list_type": "should be a list in square brackets",
    **dict.fromkeys(("dict_type", "model_type", "model_attributes_type"), "should be a table of keys and values"),
}


def syntax_advice(line: str, error: str) -> str:
    """The likely way to mend a line that is not valid TOML. `error` is the parser's message."""
    invisible = [sign for sign in line if sign != "\t" and not sign.isprintable()]
    if "\\" in line:
        return "Put a Windows path between single quotes, as in 'C:\\data\\policies.csv', or write it with /."
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        return 'Replace its curly quotes with straight ones (").'
    if invisible:
        name = unicodedata.name(invisible[0], "control character").lower()
        return f"The line holds an invisible {name}. Type it again."
    if line.startswith("```"):
        return "Remove the lines of ``` that were copied with the spec."
    if "overwrite" in error or "twice" in error or "Duplicate" in error:
        return "A key or a section may appear only once."
    if re.search(r"[0-9] ?%", line):
        return "Write a percentage as a share: 3% is 0.03, and a loading of 25% is 1.25."
    if line:
        return (
            "Text needs quotes, and so does a key with a space, a dot or an accent. "
            "Numbers are written as 100_000 or 0.5, and true and false in lower case."
        )
    return ""


def describe(fault: Mapping[str, Any]) -> str:
    """One of pydantic's faults: its place in the spec, what is wrong, and the nearest match to a misspelling."""
    path = list(fault["loc"])
    kind = fault["type"]
    given = fault.get("input")
    if not path:
        return f"{fault['msg']}."
    owner = _owner(path)
    if path[0] == "terms" and len(path) > 2:
        del path[2]  # Pydantic puts the entry's type into the path.
    place = _place(path)
    if kind == "extra_forbidden":
        return _unknown_key(path, owner)
    if kind == "missing":
        return f"{place} is missing."
    if kind == "union_tag_not_found" or (path[0] == "terms" and len(path) == 2 and not isinstance(given, dict)):
        return f'{place} needs a type, as in {{ type = "factor" }}. The types are {quoted(ENTRIES, 12)}.'
    if kind == "union_tag_invalid":
        return f"{place} cannot have the type '{fault['ctx']['tag']}'.{suggestion(fault['ctx']['tag'], ENTRIES)}"
    if kind == "literal_error":
        options = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
        offer = suggestion(_as_written(given).strip('"'), options)
        return f"{place} cannot be {_as_written(given)}.{offer}"
    if kind == "value_error":
        return f"{place} {fault['ctx']['error']}."
    expected = _EXPECTED.get(kind, fault["msg"].removeprefix("Input "))
    advice = ""
    if isinstance(given, dict) and kind == "float_type":
        advice = ' A key with a dot needs quotes, as in "2.5" = 0.8.'
    elif path[-1] == "rate":
        advice = " A trend of 4% a year is 0.04."
    return f"{place} {expected}, not {_as_written(given)}.{advice}"


def _owner(path: list[Any]) -> type[Section]:
    """The section that holds the last key of a path."""
    if path[0] == "terms" and len(path) > 2:
        return ENTRIES.get(path[2], Spec)
    owner: type[Section] = Spec
    keys = iter(path[:-1])
    for key in keys:
        annotation = owner.model_fields[key].annotation
        if get_origin(annotation) is dict:
            next(keys, None)  # The user's name for an entry.
        inner = _section_in(annotation)
        if inner is None:
            break
        owner = inner
    return owner


def _section_in(annotation: Any) -> type[Section] | None:
    """The section that a field of this type holds, if any."""
    for kind in (annotation, *get_args(annotation)):
        if isinstance(kind, type) and not get_args(kind) and issubclass(kind, Section):
            return kind
    return None


def _unknown_key(path: list[Any], owner: type[Section]) -> str:
    key = path[-1]
    problem = f"{_place(path[:-1])} has no field '{key}'." if len(path) > 1 else f"There is no section [{key}]."
    if path[0] == "terms" and key in PYTHON_ONLY:
        return f"{problem} {PYTHON_ONLY[key]}"
    if path[0] == "terms":
        homes = [name for name, entry in ENTRIES.items() if key in entry.model_fields]
    else:
        homes = [f"[{name}]" for name, section in _top_sections().items() if key in section.model_fields]
    if homes:
        return f"{problem} It belongs to {' or '.join(homes)}."
    return problem + suggestion(key, owner.model_fields)


def _top_sections() -> dict[str, type[Section]]:
    """The sections of which a spec has at most one."""
    found = {}
    for name, field in Spec.model_fields.items():
        section = _section_in(field.annotation)
        if section and get_origin(field.annotation) is not dict:
            found[name] = section
    return found


def _place(path: list[Any]) -> str:
    """Such as '[tariff] cap.age.upper'."""
    keys = "".join(f", item {key + 1}," if isinstance(key, int) else f".{key}" for key in path[1:])
    return f"[{path[0]}] {keys[1:]}".strip()


def _as_written(value: Any) -> str:
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list):
        return "a list"
    if isinstance(value, int) and abs(value) > 1e300:
        return "so large a number"
    if isinstance(value, str):
        return f'"{value[:80]}"'
    return str(value).lower()
