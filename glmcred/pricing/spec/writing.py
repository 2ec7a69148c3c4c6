"""Names and values as TOML spells them."""

import json
import re
from typing import Any


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)


def toml_value(value: Any) -> str:
    """TOML's strings, numbers and lists are JSON's, but for the delete character."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{toml_key(name)} = {toml_value(each)}" for name, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_list(name: str, items: list[str]) -> str:
    """On one line, if that is short enough."""
    line = f"{name} = {toml_value(items)}"
    if len(line) <= 110:
        return line
    return "\n".join([f"{name} = [", *(f"    {toml_value(item)}," for item in items), "]"])
