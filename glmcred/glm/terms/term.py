"""What all terms have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from glmcred.errors import ModelError, as_number, require_choice, require_flag, require_name
from glmcred.glm.blocks.block import Block, Traits
from glmcred.glm.blocks.fixed import OneWayBlock
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.blocks.shrunk import as_side


class Term(ABC):
    """A new kind of term gives its `_traits` and its `_block`. The other methods are for terms that rest on others."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The name of the term's table."""

    if TYPE_CHECKING:
        # A term may also have them as an argument.
        @property
        def columns(self) -> Sequence[str]: ...

    @property
    @abstractmethod
    def _traits(self) -> Traits: ...

    @abstractmethod
    def _block(self, setting: "Setting") -> Block: ...

    @property
    def _fitted_columns(self) -> Sequence[str]:
        """The columns that fitting reads."""
        return self.columns

    def _expanded(self, terms: Sequence["Term"], sample: Sample) -> tuple["Term", ...]:
        """The terms that it stands for."""
        return (self,)

    def _pairs(self, terms: Sequence["Term"]) -> tuple[list["Term"], int]:
        """The interactions that it asks to be searched among, and the most of them to add."""
        return [], 0

    def _has_one_level(self, sample: Sample) -> bool:
        return self._traits.by_level and sample.count_levels(self.name) < 2

    def _check(self, terms: Sequence["Term"]) -> None:  # noqa: B027
        """Refuse a model whose other terms do not go with this one."""

    def _on_one_column(self, terms: Sequence["Term"]) -> tuple["Term", ...]:
        """The term itself, or an interaction's sides."""
        return (self,)

    def _path(self, terms: Sequence["Term"]) -> tuple[str, ...]:
        """The columns that make up one of its levels, outermost first."""
        return tuple(self.columns)

    def _rests_on(self, other: "Term", terms: Sequence["Term"]) -> str:
        """Why `other` cannot leave the model while this term stays; '' if it can."""
        return ""

    def _keep(self, field: str, value: object) -> None:
        """Store a copy of an argument, so that the caller's list or dict cannot change the term."""
        object.__setattr__(self, field, value)


class Setting:
    """A model's terms and its data. A term's block is made once, also where another term uses it again."""

    def __init__(self, terms: Sequence[Term], sample: Sample) -> None:
        self.terms, self.sample = terms, sample
        self._made: dict[Any, Any] = {}

    def block(self, term: Term) -> Any:
        if term not in self._made:
            self._made[term] = term._block(self)
        return self._made[term]

    def side(self, term: Term, widened: bool) -> Any:
        """The term's block as the side of a shrunk interaction."""
        if (term, widened) not in self._made:
            self._made[term, widened] = as_side(self.block(term), self.sample, widened)
        return self._made[term, widened]


@dataclass(frozen=True)
class OnColumn(Term):
    column: str

    @property
    def name(self) -> str:
        """The name of the term's table, which is its column's."""
        return self.column

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that a policy is rated by."""
        return (self.column,)

    def __post_init__(self) -> None:
        require_name(type(self).__name__, self.column)
        if self.column is None:
            raise ModelError(f"{type(self).__name__} takes the name of a column, not None.")
        for field in fields(self):
            if field.type is bool:
                require_flag(f"{field.name}= of '{self.column}'", getattr(self, field.name))
                self._keep(field.name, bool(getattr(self, field.name)))
        traits = self._traits
        if traits.monotone is not None:
            require_choice("monotone", traits.monotone, ("increasing", "decreasing"))

    def _require_base(self, base: object) -> None:
        if is_list(base) or isinstance(base, Mapping):
            raise ModelError(f"base= of '{self.column}' takes one level or value, not a {type(base).__name__}.")
        if self._traits.control and base is None:
            raise ModelError(f"The control term '{self.column}' needs base=, the level at which the tariff holds it.")

    def _require_number(self, what: str, value: object, above: float | None = None) -> None:
        as_number(f"{what} of '{self.column}'", value, above=above)

    def _keep_fixed(self, fixed: Mapping[Any, float] | None) -> None:
        if fixed is not None:
            if not isinstance(fixed, Mapping):
                raise ModelError(
                    f"fixed= of '{self.column}' must map levels to relativities, not be a {type(fixed).__name__}."
                )
            for level, relativity in fixed.items():
                self._require_number(f"The fixed relativity for '{level}'", relativity, above=0)
            self._keep("fixed", dict(fixed))


@dataclass(frozen=True)
class OneWay(OnColumn):
    """A table on one column, which can also be the side of an interaction."""

    @abstractmethod
    def _block(self, setting: Setting) -> OneWayBlock: ...

    @property
    def _has_edges(self) -> bool:
        """Whether the user has chosen its bands."""
        return False


def is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)
