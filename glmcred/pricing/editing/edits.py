"""What an actuary can do to a spec. Each edit gives a new text and a title, and nothing is fitted here."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from glmcred.errors import ModelError, listed, quoted, require_choice
from glmcred.pricing.editing import settings
from glmcred.pricing.editing.document import Place, SpecDocument, with_reason
from glmcred.pricing.editing.settings import Setting, written
from glmcred.pricing.editing.state import State
from glmcred.pricing.spec.terms import ENTRIES
from glmcred.review.report.wording import Wording
from glmcred.tariff.core.keys import Band, axis_keys, row_keys
from glmcred.tariff.core.samples import value_in
from glmcred.tariff.core.tables import KeyedTable

_BANDS_AT_FIRST = 8
_MOST_LEVELS_OF_A_NUMBER = 12
_MOST_LEVELS_OF_A_FACTOR = 50


@dataclass(frozen=True)
class Step:
    """A version of the spec, and what was done to reach it."""

    title: str
    text: str


@dataclass(frozen=True)
class Edit:
    action: str
    """One of `ACTIONS`, or "text", for which the whole spec is typed."""
    cover: str = ""
    all_covers: bool = False
    """Whether what the cover shares with others changes for them too."""
    subject: str = ""
    """The name of the cover's table; for "term", the key of the entry."""
    rows: Sequence[int] = ()
    """Of that table."""
    typed: Mapping[str, str] = field(default_factory=dict)
    """The fields that were changed, by name."""
    reason: str = ""

    def applied_to(self, state: State) -> Step:
        if self.action == "text":
            return Step("Edited the spec's text", re.sub(r"\r\n?", "\n", self.typed.get("text", state.text)))
        require_choice("an action", self.action, ACTIONS)
        editor = _Editor(state, self)
        title = ACTIONS[self.action](editor)
        if editor.document.text == state.text:
            raise ModelError("This changes nothing in the spec.", kind="no change")
        if editor.own_cover:
            title = f"{self.cover}: {title}"
        return Step(title, with_reason(state.text, editor.document.text, title, self.reason))


def section_texts(state: State, section: Place, fields: Sequence[Setting]) -> dict[str, str]:
    """The fields of a section as they would be typed. One figure for the trend shows as its two parts."""
    document = SpecDocument(state.text)
    if section[-1] == "level" and not isinstance(document.get((*section, "trend"), {}), dict):
        document.get(section)["trend"] = _trends(state, section)
    return {each.name: each.text_of(document.get((*section, *each.keys))) for each in fields}


def _trends(state: State, level: Place) -> dict[str, Any]:
    own = state.spec.by_cover[level[1]] if level[0] == "covers" else state.spec
    return dict(own.trends)


def name_in_section(state: State, section: Place, table: str) -> str:
    """How `cap` or `override` names a table: as it already does, if it does, which may be by an entry's key."""
    names = [*SpecDocument(state.text).get(section, {}), table, *state.spec.terms]
    return next((name for name in names if state.table_name(name) == table), table)


class _Editor:
    """Each public method makes one kind of edit in `document`, and returns its title."""

    def __init__(self, state: State, edit: Edit) -> None:
        self._state = state
        self._spec = state.spec
        self._edit = edit
        self.document = SpecDocument(state.text)
        if edit.cover or edit.subject:
            state.cover(edit.cover)
        is_own = len(self._spec.covers) > 1 and not edit.all_covers
        self.own_cover = edit.cover if is_own else ""
        """The cover to which the edit is confined, if it is."""

    # The tariff and its level

    def target(self) -> str:
        limit = ("tariff", "limit_change")
        title = self._set(("tariff",), settings.OF_THE_TARGET)
        if list(self.document.get(limit, {})) == ["column"] and self._spec.tariff.limit_change:
            self.document.put(limit, None)
        elif self.document.get(limit) and "column" not in self.document.get(limit) and self._spec.current:
            self.document.put((*limit, "column"), self._spec.current.column)
        return _sentence([title])

    def tables(self) -> str:
        return _sentence([self._set(("tariff",), settings.OF_THE_TABLES)])

    def cover(self) -> str:
        return _sentence([self._set(("covers", self._edit.cover), settings.OF_A_COVER)])

    def level(self) -> str:
        section = ("covers", self._edit.cover, "level") if self._edit.cover else ("level",)
        is_one_figure = not isinstance(self.document.get((*section, "trend"), {}), dict)
        if is_one_figure and any(name.startswith("trend.") for name in self._edit.typed):
            self.document.put((*section, "trend"), _trends(self._state, section))
        return _sentence([self._set(section, settings.OF_THE_LEVEL)])

    def cap(self) -> str:
        self.own_cover = ""
        name = name_in_section(self._state, ("tariff", "cap"), self._edit.subject)
        return f"{self._edit.subject}: {self._set(('tariff', 'cap', name), settings.OF_A_CAP)}"

    def _set(self, section: Place, fields: Sequence[Setting]) -> str:
        said = []
        for each in fields:
            if each.name in self._edit.typed:
                value = each.value_of(self._edit.typed[each.name])
                self.document.put((*section, *each.keys), value)
                said.append(_in_words(each, value))
        return "; ".join(said)

    # The models' terms

    def models(self) -> str:
        """Each typed name is a model and an entry's key, as in 'frequency.area'. It is listed unless it is empty."""
        said = []
        for name, wanted in self._edit.typed.items():
            section, _, key = name.partition(".")
            require_choice("a term", key, self._spec.terms)
            self._list(key, section, bool(wanted))
            said.append(f"added {key} to {section}" if wanted else f"dropped {key} from {section}")
        return _sentence(said)

    def term(self) -> str:
        require_choice("a term", self._edit.subject, self._spec.terms)
        typed = self._edit.typed
        key = self._edit.subject
        said = []
        if "type" in typed or any(each.name in typed for each in settings.OF_A_TERM):
            key = self._own_entry(key)
            if "type" in typed:
                said.append(self._change_kind(key, typed["type"]))
            known = ENTRIES[self.document.get(("terms", key, "type"))].model_fields
            said.append(self._set(("terms", key), [each for each in settings.OF_A_TERM if each.name in known]))
        for section in self._sections():
            if section in typed:
                self._list(key, section, bool(typed[section]))
                said.append(f"added to {section}" if typed[section] else f"dropped from {section}")
        return f"{self._edit.subject}: {'; '.join(filter(None, said))}"

    def _change_kind(self, key: str, kind: str) -> str:
        """The fields that the new kind does not have are removed."""
        require_choice("the kind", kind, settings.KINDS)
        entry = ("terms", key)
        lost = [name for name in self.document.get(entry) if name not in ENTRIES[kind].model_fields]
        self.document.put((*entry, "type"), kind)
        for name in lost:
            self.document.put((*entry, name), None)
        if kind == "bands" and self.document.get((*entry, "edges")) is None:
            self.document.put((*entry, "edges"), _BANDS_AT_FIRST)
        return f"{kind}, without its {listed(lost)}" if lost else kind

    def add(self) -> str:
        column = self._edit.typed.get("column", "")
        require_choice("a column", column, self._state.columns)
        kind = self._edit.typed.get("type", "")
        unused = [key for key in self._spec.terms if self._state.table_name(key) == column]
        unused = [key for key in unused if self._spec.terms[key].type != "auto"]
        if unused and kind in ("", self._spec.terms[unused[0]].type):
            return self._add(unused[0])
        key = self._new_key(column)
        entry = _first_entry(self._state.columns[column], kind)
        self.document.put(("terms", key), entry if key == column else {**entry, "column": column})
        return self._add(key)

    def pair(self) -> str:
        a, b = (self._edit.typed.get(side, "") for side in "ab")
        for side in (a, b):
            require_choice("a term", side, self._spec.terms)
        for key, entry in self._spec.terms.items():
            if set(entry.sides) == {a, b}:
                return self._add(key)
        key = self._new_key(f"{a}:{b}")
        self.document.put(("terms", key), {"type": "interaction", "a": a, "b": b, "shrink": True})
        return self._add(key)

    def _add(self, key: str) -> str:
        sections = [section for section in self._sections() if self._edit.typed.get(section)]
        if not sections:
            raise ModelError("Choose the models that get the term.")
        for section in sections:
            self._list(key, section, True)
        return f"Added {key} to {' and '.join(sections)}"

    def _sections(self) -> list[str]:
        self._state.cover(self._edit.cover)
        return list(self._spec.by_cover[self._edit.cover].models)

    def _covers(self) -> list[str]:
        return [self.own_cover] if self.own_cover else list(self._spec.by_cover)

    def _terms(self, cover: str, section: str) -> list[str]:
        shared = self.document.get((section, "terms"))
        return list(self.document.get(("covers", cover, section, "terms"), shared))

    def _put_terms(self, cover: str, section: str, terms: list[str]) -> None:
        own = ("covers", cover, section, "terms")
        if terms != self._terms(cover, section):
            self.document.put(own if self.own_cover or self.document.get(own) is not None else own[2:], terms)

    def _list(self, key: str, section: str, wanted: bool) -> None:
        for cover in self._covers():
            if section in self._spec.by_cover[cover].models:
                terms = self._terms(cover, section)
                if not wanted:
                    self._put_terms(cover, section, [each for each in terms if each != key])
                elif key not in terms:
                    self._put_terms(cover, section, [*terms, key])

    def _new_key(self, name: str) -> str:
        keys = (name if number == 1 else f"{name}_{number}" for number in count(1))
        return next(key for key in keys if self.document.get(("terms", key)) is None)

    def _own_entry(self, key: str) -> str:
        """The key of an entry that can be changed. For one cover, that is a copy of any entry that others use too."""
        cover = self.own_cover
        others = {name: own for name, own in self._spec.by_cover.items() if cover and name != cover}
        if not any(key in own.entries_in_use or key in self._state.listed(name) for name, own in others.items()):
            return key
        entry = dict(self.document.get(("terms", key)))
        if "column" in ENTRIES[entry["type"]].model_fields:
            entry["column"] = self._spec.column_of(key)
        copy = self._new_key(f"{key}_{cover}")
        self.document.put(("terms", copy), entry)
        for section in self._sections():
            self._put_terms(cover, section, [copy if each == key else each for each in self._terms(cover, section)])
        for crossed in dict.fromkeys(each for section in self._sections() for each in self._terms(cover, section)):
            for side in "ab":
                if self.document.get(("terms", crossed, side)) == key:
                    self.document.put(("terms", self._own_entry(crossed), side), copy)
        return copy

    # The levels of one table

    def override(self) -> str:
        relativity = self._relativity()
        self._remove_overrides()
        section = ("covers", self.own_cover, "override") if self.own_cover else ("tariff", "override")
        name = name_in_section(self._state, section, self._edit.subject)
        for label in self._labels():
            self.document.put((*section, name, label), relativity)
        return f"Overrode {self._levels_in_words()} to {relativity:g}"

    def fix(self) -> str:
        relativity = self._relativity()
        key = self._entry("fixed", "Only a factor or bands can have a fixed relativity. Change its kind, or override.")
        self._remove_from(("terms", key, "fixed"))
        for label in self._labels():
            self.document.put(("terms", key, "fixed", label), relativity)
        return f"Fixed {self._levels_in_words()} at {relativity:g}"

    def base(self) -> str:
        key = self._entry("base", "This kind of term has no base.")
        first, *others = self._keys()
        if others:
            raise ModelError("Select one level to be the base.")
        base = _plain(value_in(first)) if isinstance(first, Band) else self._labels()[0]
        self.document.put(("terms", key, "base"), base)
        return f"Made {self._levels_in_words()} the base"

    def group(self) -> str:
        keys = self._keys()
        if len(keys) < 2:
            raise ModelError("Select two levels or more.")
        if any(isinstance(key, Band) for key in keys):
            return self._join_bands(keys)
        groups = ("terms", self._entry("groups", "Only a factor has groups. Change its kind first."), "groups")
        name = self._edit.typed.get("name", "").strip() or " + ".join(self._labels())
        self._ungroup(groups)
        self.document.put((*groups, name), [*self.document.get((*groups, name), []), *self._levels()])
        return f"Grouped {self._levels_in_words()}"

    def _join_bands(self, bands: Sequence[Any]) -> str:
        rows = self._rows()
        if rows[-1] - rows[0] >= len(rows) or not all(isinstance(band, Band) for band in bands):
            raise ModelError("Only bands that lie side by side can be joined.")
        place = ("terms", self._entry("edges", "This kind of term has no edges. Change it to bands first."), "edges")
        edges = self.document.get(place)
        if not isinstance(edges, list):
            edges = [_plain(edge) for edge in self._table().axes[0].edges]
        self.document.put(place, [edge for edge in edges if not bands[0].lower < edge < bands[-1].upper])
        return f"Joined {self._levels_in_words()}"

    def release(self) -> str:
        """Take the levels' overrides, fixed relativities and groups away."""
        self._remove_overrides()
        if self.own_cover and any(self._override_places(("tariff", "override"))):
            raise ModelError("This override is for all covers.", "Release it for them all.")
        for key in self._state.entries_of(self._edit.cover, self._table().name):
            groups = self.document.get(("terms", key, "groups"), {})
            named = [level for levels in groups.values() for level in levels]
            if any(map(self._is_selected, [*named, *self.document.get(("terms", key, "fixed"), {})])):
                own = self._own_entry(key)
                self._remove_from(("terms", own, "fixed"))
                self._ungroup(("terms", own, "groups"))
        return f"Released {self._levels_in_words()}"

    def _relativity(self) -> float:
        relativity = settings.RELATIVITY.value_of(self._edit.typed.get("relativity", ""))
        if relativity is None or relativity <= 0:
            raise ModelError("Type a relativity above 0, such as 1.25.", kind="typed value", column="relativity")
        return float(relativity)

    def _table(self) -> KeyedTable:
        tables = self._state.cover(self._edit.cover).named_tables
        require_choice("a table", self._edit.subject, tables)
        table = tables[self._edit.subject]
        if not isinstance(table, KeyedTable):
            raise ModelError(f"'{table.name}' has no levels.", "Change it to bands first.")
        return table

    def _rows(self) -> list[int]:
        """Those that are selected, and that of a level that is typed."""
        table = self._table()
        rows = set(self._edit.rows)
        if level := self._edit.typed.get("level", "").strip():
            rows.add(table.row_of(level))
        if not rows or min(rows) < 0 or max(rows) >= len(table.relativity):
            raise ModelError("Select levels first, on the chart or in the table.")
        return sorted(rows)

    def _labels(self) -> list[str]:
        """As the spec names the rows: before they are simplified, when one of them may be several."""
        shown = self._table()
        table = self._state.cover(self._edit.cover, indicated=True).named_tables[self._edit.subject]
        assert isinstance(table, KeyedTable)
        labels = table.labels
        rows = self._rows()
        if labels != shown.labels:
            rows = [row for row, key in enumerate(row_keys(table)) if self._is_selected(tuple(map(value_in, key)))]
        for row in rows:
            if table.row_of(labels[row]) != row:
                raise ModelError(f"Two rows of '{table.name}' read '{labels[row]}'.", "Rename that level in the data.")
        return [labels[row] for row in rows]

    def _keys(self) -> list[Any]:
        axis = self._table().only_axis
        if axis is None:
            raise ModelError("That needs a factor or bands on one column.", "This table's rows can be overridden.")
        keys = axis_keys(axis)
        return [keys[row] for row in self._rows()]

    def _levels(self) -> list[str]:
        if not all(isinstance(key, str) for key in self._keys()):
            raise ModelError("The row for unseen levels cannot join a group.")
        return self._keys()

    def _levels_in_words(self) -> str:
        table = self._table()
        wording = Wording.of([table], self._state.pricing.policies.frame)
        labels = table.labels
        words = [wording.level(table.columns, labels[row]) for row in self._rows()]
        return f"{self._edit.subject} {quoted(words, 3)}"

    def _entry(self, field: str, refusal: str) -> str:
        """The key of the table's entry that has this field."""
        keys = self._state.entries_of(self._edit.cover, self._table().name)
        if not keys:
            raise ModelError("This table has no entry in [terms].", "Add a term on its column first.")
        for key in keys:
            if field in type(self._spec.terms[key]).model_fields:
                return self._own_entry(key)
        raise ModelError(refusal)

    def _is_selected(self, level: object) -> bool:
        """A spec may name a band by any value in it."""
        with suppress(ModelError):
            return self._table().row_of(level) in self._rows()
        return False

    def _remove_from(self, place: Place) -> None:
        for level in list(filter(self._is_selected, self.document.get(place, {}))):
            self.document.put((*place, level), None)

    def _override_places(self, section: Place) -> Iterator[Place]:
        for name, levels in list(self.document.get(section, {}).items()):
            if self._state.table_name(name) == self._edit.subject and any(map(self._is_selected, levels)):
                yield (*section, name)

    def _remove_overrides(self) -> None:
        sections: list[Place] = [("covers", cover, "override") for cover in self._covers()]
        if not self.own_cover:
            sections.append(("tariff", "override"))
        for section in sections:
            for place in self._override_places(section):
                self._remove_from(place)

    def _ungroup(self, groups: Place) -> None:
        for name, levels in list(self.document.get(groups, {}).items()):
            staying = [level for level in levels if not self._is_selected(level)]
            self.document.put((*groups, name), staying or None)


ACTIONS: Mapping[str, Callable[[_Editor], str]] = {
    "target": _Editor.target,
    "tables": _Editor.tables,
    "cover": _Editor.cover,
    "level": _Editor.level,
    "cap": _Editor.cap,
    "models": _Editor.models,
    "term": _Editor.term,
    "add": _Editor.add,
    "pair": _Editor.pair,
    "override": _Editor.override,
    "fix": _Editor.fix,
    "base": _Editor.base,
    "group": _Editor.group,
    "release": _Editor.release,
}


def _first_entry(values: Any, kind: str) -> dict[str, Any]:
    """A new entry for a column with these values. Unless a kind is given, it is one with credibility."""
    levels = 0 if values is None else values.nunique()
    entry: dict[str, Any]
    if kind:
        require_choice("the kind", kind, settings.KINDS)
        entry = {"type": kind}
    elif levels > _MOST_LEVELS_OF_A_NUMBER and values.dtype.kind in "iuf":
        entry = {"type": "smooth"}
    elif levels > _MOST_LEVELS_OF_A_FACTOR:
        entry = {"type": "random"}
    else:
        entry = {"type": "factor", "shrink": True}
    if kind == "bands":
        entry["edges"] = _BANDS_AT_FIRST
    if values is not None and values.isna().any() and "missing" in ENTRIES[entry["type"]].model_fields:
        entry["missing"] = True
    return entry


def _plain(number: Any) -> Any:
    """21 for 21.0, as one would write it."""
    return int(number) if float(number).is_integer() else float(number)


def _in_words(setting: Setting, value: Any) -> str:
    label = setting.label.lower().removeprefix("or the ")
    if setting.choices:
        return f"{label}: {setting.choices.get(setting.text_of(value), written(value)).lower()}"
    if setting.kind == "flag":
        return f"{label} {'on' if value else 'off'}"
    if value is None:
        return f"{label} removed"
    unit = "%" if setting.kind == "percent" and not isinstance(value, str) else ""
    return f"{label} {setting.text_of(value)}{unit}"


def _sentence(phrases: Sequence[str]) -> str:
    text = "; ".join(filter(None, phrases))
    return text[:1].upper() + text[1:]
