"""The forms beside each screen, filled in from the spec. Each button names an action of `editing.edits`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from glmcred.errors import quoted
from glmcred.pricing.editing import settings
from glmcred.pricing.editing.document import Place
from glmcred.pricing.editing.edits import name_in_section, section_texts
from glmcred.pricing.editing.quoting import known_levels, policy_as_typed
from glmcred.pricing.editing.settings import Setting
from glmcred.pricing.editing.state import State
from glmcred.pricing.run.adjusting import overrides_of
from glmcred.pricing.spec.terms import ENTRIES
from glmcred.review.report.blocks import heading_of
from glmcred.tariff.core.tables import KeyedTable

_MOST_OFFERED = 500


@dataclass(frozen=True)
class Field:
    setting: Setting
    text: str = ""
    kinds: Sequence[str] = ()
    """If it is only for some kinds of term: those."""
    offered: Sequence[str] = ()
    """Texts to choose from, though others may be typed."""


@dataclass(frozen=True)
class Form:
    heading: str
    buttons: Mapping[str, str]
    """The words on each, by its action. The Enter key presses the first."""
    fields: Sequence[Field] = ()
    cover: str = ""
    subject: str = ""
    note: str = ""
    grid: Mapping[str, Sequence[Field]] = field(default_factory=dict)
    """Rows of flags, each under its name."""
    may_be_for_all: bool = False
    """Whether it changes one of several covers, unless the user asks for them all."""
    sends_all: bool = False
    """Otherwise only the fields that were changed are sent."""
    is_folded: bool = False


def _section_form(
    state: State, heading: str, action: str, section: Place, fields: Sequence[Setting], cover: str = ""
) -> Form:
    texts = section_texts(state, section, fields)
    return Form(heading, {action: "Apply"}, [Field(each, texts[each.name]) for each in fields], cover)


def tariff_forms(state: State) -> list[Form]:
    return [
        _section_form(state, "Target and limits", "target", ("tariff",), settings.OF_THE_TARGET),
        _section_form(state, "Tables, loadings and fees", "tables", ("tariff",), settings.OF_THE_TABLES),
    ]


def level_form(state: State) -> Form:
    return _section_form(state, "The level's assumptions", "level", ("level",), settings.OF_THE_LEVEL)


def cover_forms(state: State, cover: str) -> list[Form]:
    models = state.spec.by_cover[cover].models
    grid = {
        key: [_flag(f"{section}.{key}", section, key in model.terms) for section, model in models.items()]
        for key in state.spec.terms
    }
    terms = Form("Terms", {"models": "Refit"}, cover=cover, grid=grid, may_be_for_all=_has_covers(state))
    forms = [terms] if grid else []
    forms += [replace(form, is_folded=bool(grid)) for form in adding_forms(state, cover)]
    if cover:
        own = ("covers", cover)
        change = _section_form(state, "This cover's change", "cover", own, settings.OF_A_COVER, cover)
        level = _section_form(state, "This cover's level", "level", (*own, "level"), settings.OF_THE_LEVEL, cover)
        forms.append(replace(change, is_folded=True))
        forms.append(replace(level, is_folded=True, note="An empty field keeps the assumption for all covers."))
    return forms


def adding_forms(state: State, cover: str, first: str = "") -> list[Form]:
    """The columns and the pairs are offered by what they would gain, unless one is to come `first`."""
    left_out = state.result.left_out.get(cover) if state.result else None
    ranked = [first, *(left_out.columns.index if left_out else ()), *state.columns]
    rated = {state.table_name(key) for key in state.listed(cover)}
    columns = [name for name in ranked if name in state.columns and name not in rated]
    sections = list(state.spec.by_cover[cover].models)
    models = [_flag(section, section, section == sections[0]) for section in sections]
    form = Form("", {}, cover=cover, may_be_for_all=_has_covers(state), sends_all=True)
    forms = []
    if columns:
        kind = replace(settings.KIND, choices={"": "As suits it", **settings.KINDS})
        fields = [_choice("column", "Column", columns), Field(kind), *models]
        forms.append(replace(form, heading="Add a term", buttons={"add": "Add"}, fields=fields))
    # An interaction would undo a term's order.
    free = [key for key in state.listed(cover) if not state.spec.terms[key].arguments.get("monotone")]
    sides = [key for key in free if state.spec.is_table(key)]
    if len(sides) > 1:
        key_of = {state.table_name(key): key for key in sides}
        pairs = [pair for pair in (left_out.pairs.index if left_out else ()) if key_of.keys() >= set(pair)]
        a, b = [key_of[column] for column in pairs[0]] if pairs else sides[:2]
        fields = [_choice("a", "One term", sides, a), _choice("b", "The other", sides, b), *models]
        forms.append(replace(form, heading="Add a two-way table", buttons={"pair": "Add"}, fields=fields))
    return forms


def factor_forms(state: State, cover: str, name: str) -> list[Form]:
    keys = state.entries_of(cover, name)
    forms = [_term_form(state, cover, key) for key in keys]
    if not keys and name in state.columns:
        forms.append(adding_forms(state, cover, name)[0])
    if not isinstance(state.cover(cover).named_tables.get(name), KeyedTable):
        return forms
    section = ("tariff", "cap", name_in_section(state, ("tariff", "cap"), name))
    cap = _section_form(state, "Cap", "cap", section, settings.OF_A_CAP, cover)
    note = "A cap holds in every cover." if _has_covers(state) else ""
    cap = replace(cap, subject=name, note=note, is_folded=not any(each.text for each in cap.fields))
    return [_levels_form(state, cover, name), *forms, cap]


def _levels_form(state: State, cover: str, name: str) -> Form:
    known = {field for key in state.entries_of(cover, name) for field in type(state.spec.terms[key]).model_fields}
    buttons = {"override": "Override"}
    fields = [Field(settings.RELATIVITY)]
    note = "An override leaves the fit as it is."
    if "fixed" in known:
        buttons["fix"] = "Fix and refit"
        note += " The other terms are refitted around a fixed relativity."
    if "groups" in known:
        buttons["group"] = "Group"
        fields.append(Field(settings.GROUP))
    elif "edges" in known:
        buttons["group"] = "Join"
    if "base" in known:
        buttons["base"] = "Make the base"
    buttons["release"] = "Release"
    overridden = [each.level for each in overrides_of(state.spec) if each.term == name and each.cover in (None, cover)]
    if overridden:
        note += f" Overridden now: {quoted(dict.fromkeys(overridden), 8)}."
    fields.append(Field(settings.LEVEL))
    return Form("Selected levels", buttons, fields, cover, name, note, may_be_for_all=_has_covers(state))


def _term_form(state: State, cover: str, key: str) -> Form:
    kind = state.spec.terms[key].type
    kinds = list(settings.KINDS) if kind in settings.KINDS else [kind]
    texts = section_texts(state, ("terms", key), settings.OF_A_TERM)
    fields = [Field(settings.KIND, kind)] if kind in settings.KINDS else []
    for setting in settings.OF_A_TERM:
        having = [each for each in kinds if setting.name in ENTRIES[each].model_fields]
        if having:
            fields.append(Field(setting, texts[setting.name], having if len(kinds) > 1 else ()))
    fields += [
        _flag(section, section, key in model.terms) for section, model in state.spec.by_cover[cover].models.items()
    ]
    return Form(f"The term {key}", {"term": "Refit"}, fields, cover, key, may_be_for_all=_has_covers(state))


def policy_form(state: State, typed: Mapping[str, str]) -> Form:
    levels = known_levels(state.tariff)
    limit = state.inputs.price_rules.limit
    hints = {limit.column: "The last rate, for the limit on change. New business has none."} if limit else {}
    fields = [
        Field(
            Setting(column, column, "text", hints.get(column, "")), text, offered=levels.get(column, [])[:_MOST_OFFERED]
        )
        for column, text in policy_as_typed(state.tariff, typed).items()
    ]
    return Form("The policy", {"quote": "Rate it"}, fields, sends_all=True)


def _flag(name: str, section: str, is_on: bool) -> Field:
    return Field(Setting(name, heading_of(section), "flag"), "true" if is_on else "")


def _choice(name: str, label: str, options: Sequence[str], chosen: str = "") -> Field:
    return Field(Setting(name, label, "text", choices={each: each for each in options}), chosen or options[0])


def _has_covers(state: State) -> bool:
    return len(state.spec.covers) > 1
