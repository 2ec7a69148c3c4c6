"""Edits of a spec's text that leave its comments, its order and its layout as they are."""

import difflib
import re
import tomllib
from collections.abc import MutableMapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Array

from glmcred.errors import ModelError
from glmcred.pricing.editing.settings import written

Place: TypeAlias = tuple[str, ...]
"""The keys that lead to a value, such as ("tariff", "cap", "age", "upper")."""

_SPACING = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|#.*|(?P<comma>,) *(?=[^ #])|(?P<brace> *})""")


class SpecDocument:
    """A spec's `text`, and the plain `values` that it holds. Each edit is made to both, and they must then agree."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.values = tomllib.loads(text)

    def get(self, place: Place, default: Any = None) -> Any:
        found: Any = self.values
        for key in place:
            if not isinstance(found, dict) or key not in found:
                return default
            found = found[key]
        return found

    def put(self, place: Place, value: Any) -> None:
        """Set a value. None removes it, with the tables that it leaves empty."""
        if value is None:
            self._remove(place)
            return
        if _same(self.get(place), value):
            return
        *outer, key = place
        if outer and not isinstance(self.get(tuple(outer)), dict):
            self.put(tuple(outer), {key: value})
            return
        document = tomlkit.parse(self.text)
        _table_at(self.values, outer)[key] = value
        with suppress(TOMLKitError, ValueError):
            table = _table_at(document, outer)
            if not _edit_list(table.get(key), value):
                table[key] = _item(place, value, may_be_section=_has_header(self.text, outer))
        self._accept(document, place)

    def _remove(self, place: Place) -> None:
        if self.get(place) is None:
            return
        *outer, key = place
        if len(self.get(tuple(outer))) == 1 and _may_go_when_empty(outer):
            self._remove(tuple(outer))
            return
        document = tomlkit.parse(self.text)
        del _table_at(self.values, outer)[key]
        with suppress(TOMLKitError):
            del _table_at(document, outer)[key]
        self._accept(document, place)

    def _accept(self, document: tomlkit.TOMLDocument, place: Place) -> None:
        text = document.as_string()
        if not _holds(text, self.values):
            raise ModelError(
                f"The spec is laid out in a way in which {'.'.join(place)} cannot be changed for you.",
                "Change it in the spec's text.",
                kind="layout of the spec",
            )
        tidied = _tidied(self.text, text)
        self.text = tidied if _holds(tidied, self.values) else text


def _tidied(before: str, after: str) -> str:
    """The text after an edit, with each comment that has a line of its own still above what it stood above.

    tomlkit counts the comments above a heading as part of the section before. So it would remove them with that
    section, and put that section's new lines below them.
    """
    old = before.split("\n")
    new = after.split("\n")
    lines: list[str] = []
    for kind, old_start, old_end, start, end in difflib.SequenceMatcher(None, old, new, autojunk=False).get_opcodes():
        if kind == "equal":
            lines += new[start:end]
            continue
        added = list(map(_spaced, new[start:end]))
        place = len(lines)
        if kind == "insert" and any(added) and next(filter(None, new[end:]), "").startswith("["):
            while place and (_is_comment(lines[place - 1]) or not lines[place - 1]):
                place -= 1
        if place < len(lines):
            passage = "\n".join(added).strip("\n")
            added = ["", passage] if passage.startswith("[") else [passage]
        lines[place:place] = added
        lines += [line for line in old[old_start:old_end] if _is_comment(line) and line not in new]
    return "\n".join(lines).rstrip("\n") + "\n"


def _spaced(line: str) -> str:
    """With one space after each comma, and before each brace that closes, where tomlkit leaves none or two."""

    def mended(found: re.Match[str]) -> str:
        if found["comma"]:
            return ", "
        return " }" if found["brace"] and "{ " in line else found[0]

    return _SPACING.sub(mended, line)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _same(old: Any, new: Any) -> bool:
    """To Python, true equals 1."""
    return bool(old == new) and isinstance(old, bool) == isinstance(new, bool)


def _holds(text: str, values: dict[str, Any]) -> bool:
    try:
        return tomllib.loads(text) == values
    except tomllib.TOMLDecodeError:
        return False


def _table_at(document: Any, keys: Sequence[str]) -> MutableMapping[str, Any]:
    for key in keys:
        document = document[key]
    table: MutableMapping[str, Any] = document
    return table


def _may_go_when_empty(keys: Sequence[str]) -> bool:
    """The spec itself and a cover mean something even with nothing in them."""
    return bool(keys) and not (keys[0] == "covers" and len(keys) <= 2)


def _has_header(text: str, keys: Sequence[str]) -> bool:
    """Whether the table is the whole spec or a section, and not written within a line."""
    for line in text.splitlines():
        with suppress(tomllib.TOMLDecodeError):
            if line.lstrip().startswith("[") and SpecDocument(line).get(tuple(keys)) is not None:
                return True
    return not keys


def _item(place: Place, value: Any, *, may_be_section: bool) -> Any:
    """A new table is written within a line. Sections are not, nor overrides, which so get a line and a reason each."""
    if not isinstance(value, dict):
        return tomlkit.item(value)
    if may_be_section and (len(place) == 1 or "override" in place[1:3]):
        holds_only_sections = all(
            isinstance(each, dict) and "override" in (*place, key)[1:3] for key, each in value.items()
        )
        section = tomlkit.table(is_super_table=holds_only_sections)
        for key, each in value.items():
            section[key] = _item((*place, key), each, may_be_section=True)
        if not holds_only_sections:
            section.add(tomlkit.nl())
        return section
    return tomlkit.value(written(value))


def _edit_list(items: Any, wanted: Any) -> bool:
    """Take items out of a list and put others in, so that it keeps its lines. False if that cannot give `wanted`."""
    if not (isinstance(items, Array) and isinstance(wanted, list)):
        return False
    for position in reversed(range(len(items))):
        if items[position] not in wanted:
            del items[position]
    for position, item in enumerate(wanted):
        if item not in items:
            items.insert(position, item)
    return bool(items.unwrap() == wanted)


def with_reason(before: str, after: str, title: str, reason: str) -> str:
    """The text `after` a change, with its reason as a comment.

    Lines that are new get it at their end, so that it goes when they go. Otherwise it stands above the first line
    that changed, after the change's title.
    """
    reason = _on_one_line(reason)
    lines = after.split("\n")
    matcher = difflib.SequenceMatcher(None, before.split("\n"), lines, autojunk=False)
    edits = [(kind, start, end) for kind, _, _, start, end in matcher.get_opcodes() if kind != "equal"]
    if not (reason and edits):
        return after
    changed = [number for _, start, end in edits for number in range(start, end) if _is_assignment(lines[number])]
    remark = f"# {_on_one_line(title)}. Reason: {reason}"
    if changed and all(kind == "insert" for kind, _, _ in edits):
        for number in changed:
            lines[number] += f"  # {reason}"
    else:
        lines.insert(changed[0] if changed else edits[0][1], remark)
    commented = "\n".join(lines)
    # Within a string of several lines, it would be no comment.
    return commented if _holds(commented, tomllib.loads(after)) else f"{after.rstrip()}\n{remark}\n"


def _is_assignment(line: str) -> bool:
    return "=" in line and not line.lstrip().startswith(("[", "#"))


def _on_one_line(text: str) -> str:
    return " ".join("".join(sign if sign.isprintable() else " " for sign in text).split())
