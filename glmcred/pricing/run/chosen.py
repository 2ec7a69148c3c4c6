"""What the `auto` entries chose, as TOML that takes their place and gives the same tariff."""

from collections.abc import Iterable, Sequence
from typing import Any

from glmcred.glm.terms import OneWay, Term
from glmcred.pricing.run.balance import PricedCover
from glmcred.pricing.run.steps import section_name
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.terms import TYPES
from glmcred.pricing.spec.writing import toml_key, toml_list, toml_value

_TYPE_NAMES = {kind: name for name, kind in TYPES.items()}


def chosen_terms(spec: Spec, covers: Iterable[PricedCover]) -> str:
    """Empty if no model has such an entry. Edges and bases are left to the data, which gives the same ones again."""
    entries, sections, added = _Entries(spec), [], False
    for cover in covers:
        models = cover.models
        for section, fitted in cover.fitted.items():
            listed = models.spec.models[section].terms
            kept = [key for key in listed if not models.term(key)._traits.chooses]
            if kept != listed:
                chosen = models.chosen(section, fitted.fit)
                added |= bool(chosen)
                for term in chosen:
                    kept.append(entries.key_of(term, fitted.fit.terms, kept))
                heading = section_name(models.cover and toml_key(models.cover), section)
                sections.append(f"[{heading}]\n{toml_list('terms', kept)}")
    if not added:
        return "The search found no further table that the data supports." * bool(sections)
    lines = [f"{toml_key(key)} = {toml_value(entry)}" for key, entry in entries.new.items()]
    advice = "# What auto chose. To keep or edit it, add these entries to the spec's, and replace the lists of terms."
    return "\n\n".join(["\n".join([advice, "[terms]", *lines]), *sections])


class _Entries:
    """The new entries, under keys that the spec does not use."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self.new: dict[str, dict[str, Any]] = {}

    def key_of(self, term: Term, terms: Sequence[Term], listed: Sequence[str]) -> str:
        entry: dict[str, Any] = {"type": _TYPE_NAMES[type(term)]}
        if term._traits.crossed:
            for name, side in zip("ab", term._on_one_column(terms), strict=True):
                tables = (key for key in listed if self._table_column(key) == side.name)
                entry[name] = next(tables, None) or self.key_of(side, terms, listed)
        entry |= {flag: True for flag in ("shrink", "missing") if getattr(term, flag, False)}
        key, number = term.name, 1
        while key in self._spec.terms or self.new.get(key, entry) != entry:
            number += 1
            key = f"{term.name}_{number}"
            entry |= {} if term._traits.crossed else {"column": term.name}
        self.new[key] = entry
        return key

    def _table_column(self, key: str) -> str | None:
        entry = self.new.get(key) or dict(self._spec.terms[key])
        return (entry.get("column") or key) if issubclass(TYPES[entry["type"]], OneWay) else None
