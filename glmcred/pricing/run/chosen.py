"""What the `auto` entries chose, as TOML that takes their place and gives the same tariff."""

from collections.abc import Iterable, Sequence
from typing import Any

from glmcred.glm.details import FitDetails
from glmcred.glm.terms import OneWay, Smooth, Term
from glmcred.glm.terms.combining import sides_of, traits_of
from glmcred.pricing.run.models import FittedModels
from glmcred.pricing.run.steps import section_name
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.terms import TYPES
from glmcred.pricing.spec.writing import toml_key, toml_list, toml_value

_TYPE_NAMES = {kind: name for name, kind in TYPES.items()}


def chosen_terms(spec: Spec, covers: Iterable[FittedModels]) -> str:
    """Empty if no model has such an entry. Edges and bases are left to the data where it gives the same ones again."""
    entries = _NewEntries(spec)
    sections = []
    for cover in covers:
        models = cover.models
        entries.with_edges = any(FitDetails(fit).screened for fit in cover.fits.values())
        for section, fit in cover.fits.items():
            listed = models.spec.models[section].terms
            keys = [key for key in listed if not traits_of(models.term(key)).chooses]
            if keys == listed:
                continue
            for term in models.chosen(section, fit):
                keys.append(entries.key_of(term, fit.terms, keys))
            heading = section_name(toml_key(models.cover), section) if models.cover else section
            sections.append(f"[{heading}]\n{toml_list('terms', keys)}")
    if not sections:
        return ""
    if not entries.by_key:
        return "The search found no further table that the data supports."
    lines = [f"{toml_key(key)} = {toml_value(entry)}" for key, entry in entries.by_key.items()]
    advice = "# What auto chose. To keep or edit it, add these entries to the spec's, and replace the lists of terms."
    return "\n\n".join(["\n".join([advice, "[terms]", *lines]), *sections])


class _NewEntries:
    """Entries of [terms] for the chosen terms, under keys that the spec does not use."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self.by_key: dict[str, dict[str, Any]] = {}
        self.with_edges = False
        """Whether a number's edges are written out, because a `smooth` entry alone might get others."""

    def key_of(self, term: Term, terms: Sequence[Term], listed: Sequence[str]) -> str:
        """The key of the term's entry, which is added if it is new. The model has `terms`, and lists `listed`."""
        crossed = traits_of(term).crossed
        entry: dict[str, Any] = {"type": _TYPE_NAMES[type(term)]}
        if crossed:
            for name, side in zip(("a", "b"), sides_of(term, terms), strict=True):
                tables = [key for key in listed if self._table_column(key) == side.name]
                entry[name] = tables[0] if tables else self.key_of(side, terms, listed)
        for flag in ("shrink", "missing"):
            if getattr(term, flag, False):
                entry[flag] = True
        if isinstance(term, Smooth) and self.with_edges:
            entry["edges"] = term.edges
        key = term.name
        number = 1
        while key in self._spec.terms or self.by_key.get(key, entry) != entry:
            number += 1
            key = f"{term.name}_{number}"
            if not crossed:
                entry["column"] = term.name
        self.by_key[key] = entry
        return key

    def _table_column(self, key: str) -> str | None:
        """The entry's column, if it is a one-way table."""
        entry = self.by_key.get(key) or dict(self._spec.terms[key])
        if not issubclass(TYPES[entry["type"]], OneWay):
            return None
        return entry.get("column") or key
