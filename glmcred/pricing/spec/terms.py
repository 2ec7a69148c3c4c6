"""The entries of [terms]. An entry's fields are the arguments of the library's term of that type."""

from dataclasses import MISSING, fields
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from pydantic import Field, create_model

from glmcred.glm import terms
from glmcred.pricing.spec.values import (
    Columns,
    Control,
    Coordinates,
    Edges,
    FilePath,
    Level,
    Levels,
    Name,
    Positive,
    Section,
)

TYPES: dict[str, Any] = {
    "factor": terms.Factor,
    "bands": terms.Bands,
    "linear": terms.Linear,
    "spline": terms.Spline,
    "random": terms.RandomEffect,
    "interaction": terms.Interaction,
    "smooth": terms.Smooth,
    "spatial": terms.Spatial,
    "auto": terms.Auto,
}

# Where a spec writes an argument otherwise than the term's own annotation says.
_WRITTEN_AS: dict[str, Any] = {
    "a": Name,
    "areas": FilePath,
    "b": Name,
    "base": Level,
    "column": Name,
    "columns": Columns,
    "control": Control,
    "coordinates": Coordinates,
    "edges": Edges,
    "fixed": dict[str, Positive],
    "groups": dict[str, list[Level]],
    "levels": Levels,
    "parent": Name,
}

PYTHON_ONLY = {
    "slopes": "Random slopes give a table for each value of their columns, so they are fitted in Python. Save "
    "fit.tariff(at=...), which a spec can take as its prior.",
}
"""The arguments that a spec does not have, and why."""


class Entry(Section):
    type: str

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that are written. `column` is needed only where the entry's key is not the column."""
        return {name: value for name, value in self if name in self.model_fields_set and name != "type"}

    @property
    def sides(self) -> list[str]:
        """The keys of an interaction's two entries."""
        return [self.arguments[side] for side in ("a", "b") if side in self.arguments]


def _entry_class(name: str, term: Any) -> type[Entry]:
    """The section whose fields are the term's arguments."""
    declared: dict[str, Any] = {"type": (Literal[name], ...)}
    for field in fields(term):
        if field.name.startswith("_") or field.name in PYTHON_ONLY:
            continue
        required = field.default is MISSING and field.name != "column"
        declared[field.name] = (_WRITTEN_AS.get(field.name, field.type), ... if required else None)
    return create_model(f"{term.__name__}Entry", __base__=Entry, __module__=__name__, **declared)


ENTRIES = {name: _entry_class(name, term) for name, term in TYPES.items()}
# Pickle finds a class by its name in its module.
globals().update({entry.__name__: entry for entry in ENTRIES.values()})
if TYPE_CHECKING:
    AnyEntry: TypeAlias = Entry
else:
    AnyEntry = Annotated[reduce(or_, ENTRIES.values()), Field(discriminator="type")]
