"""What all terms have in common, and the builder that turns them into blocks."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from glmcred.errors import ModelError, as_number, require_choice, require_flag, require_name
from glmcred.findings import setting
from glmcred.glm.blocks.block import MIX, Block, Traits
from glmcred.glm.blocks.fixed import OneWayBlock
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.blocks.shrunk import ShrunkBlock, as_side


class Term(ABC):
    """A frozen description of one table of a model.

    A new kind of term gives its `_traits` and its `_block`. The other methods matter only to terms that depend on
    others. They are private because the terms are public classes: other packages use the functions of `combining.py`.
    """

    @property
    @abstractmethod
    def name(self) -> str:
        """The name of the term's table."""

    if TYPE_CHECKING:
        # Not abstract at run time, because `Auto` has `columns` as a field.
        @property
        def columns(self) -> Sequence[str]: ...

    @property
    @abstractmethod
    def _traits(self) -> Traits:
        """What other code may know of the term."""

    @abstractmethod
    def _block(self, builder: "BlockBuilder") -> Block:
        """The term as the solver takes it, with its levels or bands taken from the data."""

    @property
    def _fitted_columns(self) -> Sequence[str]:
        """The columns that fitting reads: those that rate a policy, and perhaps more, such as coordinates."""
        return self.columns

    def _expanded(self, terms: Sequence["Term"], sample: Sample) -> tuple["Term", ...]:
        """The terms that take this one's place once the data is known. Most stand for themselves."""
        return (self,)

    def _has_one_level(self, sample: Sample) -> bool:
        """Whether all the exposure lies in one row of the table, so that there is nothing to compare."""
        return self._traits.by_level and sample.count_levels(self.name) < 2

    def _check(self, terms: Sequence["Term"]) -> None:  # noqa: B027
        """Refuse a model whose other terms do not go with this one."""

    def _on_one_column(self, terms: Sequence["Term"]) -> tuple["Term", ...]:
        """The term itself, or an interaction's sides."""
        return (self,)

    def _path(self, terms: Sequence["Term"]) -> tuple[str, ...]:
        """The columns that make up one of the term's levels, outermost first, such as make and then model."""
        return tuple(self.columns)

    def _rests_on(self, other: "Term", terms: Sequence["Term"]) -> str:
        """Why `other` cannot leave the model while this term stays; '' if it can."""
        return ""

    def _keep(self, field: str, value: object) -> None:
        """Store a copy of an argument, so that the caller's list or dict cannot change the term."""
        object.__setattr__(self, field, value)


class BlockBuilder:
    """Makes the blocks of a model's terms from its data. Each is made once, also where an interaction uses it again."""

    def __init__(self, terms: Sequence[Term], sample: Sample) -> None:
        self.terms = terms
        self.sample = sample
        self._blocks: dict[Term, Any] = {}
        self._sides: dict[tuple[Term, bool], ShrunkBlock] = {}

    def block(self, term: Term) -> Any:
        if term not in self._blocks:
            self._blocks[term] = term._block(self)
        return self._blocks[term]

    def side(self, term: Term, widened: bool) -> ShrunkBlock:
        """The term's block as the side of a shrunk interaction. If `widened`, it has at most 20 bands."""
        if (term, widened) not in self._sides:
            self._sides[term, widened] = as_side(self.block(term), self.sample, widened)
        return self._sides[term, widened]


@dataclass(frozen=True)
class OnColumn(Term):
    """A term on one column."""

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
            value = getattr(self, field.name)
            if field.name == "control" and isinstance(value, str):
                self._require_mix(value)
            elif field.type is bool or field.name == "control":
                require_flag(f"{field.name}= of '{self.column}'", value)
                self._keep(field.name, bool(value))
        traits = self._traits
        if traits.monotone is not None:
            require_choice("monotone", traits.monotone, ("increasing", "decreasing"))

    def _require_mix(self, control: str) -> None:
        if control != MIX:
            raise ModelError(f"control= of '{self.column}' must be True or False, or \"mix\", not {control!r}.")

    def _require_base(self, base: object) -> None:
        if is_list(base) or isinstance(base, Mapping):
            raise ModelError(f"base= of '{self.column}' takes one level or value, not a {type(base).__name__}.")
        if self._traits.control is True and base is None:
            name = setting("base=", spec="base")
            mix = setting('control="mix"', spec='control = "mix"')
            raise ModelError(
                f"The control term '{self.column}' needs {name}, the level at which the tariff holds it. Or hold it at "
                f"the portfolio's mix, with {mix}."
            )

    def _require_number(self, what: str, value: object, above: float | None = None) -> None:
        as_number(f"{what} of '{self.column}'", value, above=above)

    def _keep_fixed(self, fixed: Mapping[Any, float] | None) -> None:
        """Check and store the relativities that the user holds fixed."""
        if fixed is None:
            return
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
    def _block(self, builder: BlockBuilder) -> OneWayBlock: ...

    @property
    def _has_edges(self) -> bool:
        """Whether the user has chosen its bands."""
        return False


def is_list(value: object) -> bool:
    """Whether an argument lists several values. Text and mappings do not."""
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)
