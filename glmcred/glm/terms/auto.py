"""Terms that the data chooses."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import combinations
from numbers import Integral
from typing import NamedTuple, NoReturn

from glmcred.errors import ModelError, quoted
from glmcred.glm.blocks.block import Traits
from glmcred.glm.blocks.fixed import MOST_LEVELS
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.terms.factor import Factor
from glmcred.glm.terms.interaction import Interaction
from glmcred.glm.terms.random_effect import RandomEffect
from glmcred.glm.terms.smooth import Smooth
from glmcred.glm.terms.term import Setting, Term, is_list

MOST_FACTOR_LEVELS = 30


@dataclass(frozen=True)
class Auto(Term):
    """A table with credibility for each of several columns, and for the pairs of them that the data asks for.

    A column of numbers gets a `Smooth`, one of up to 30 levels a shrunk `Factor`, and one of more a `RandomEffect`
    if the family and link take one, or else a shrunk `Factor` too. Missing values get a row of their own. `Fit.terms`
    holds what was chosen, ready to edit and fit again.

    Parameters
    ----------
    columns : list of str
        The columns. One that has a term of its own in the model keeps it, and only takes part in the search for pairs.
    interactions : int, default 6
        The most two-way tables to add.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> data = pd.DataFrame({"age": [20, 40, 60] * 2, "fuel": ["diesel"] * 3 + ["petrol"] * 3})
    >>> data["claims"] = [300, 200, 150, 200, 130, 100]
    >>> fit = gc.GLM("poisson", response="claims", terms=[gc.Auto(["age", "fuel"])]).fit(data)
    >>> [type(term).__name__ for term in fit.terms]
    ['Smooth', 'Factor']
    """

    columns: Sequence[str]
    _: KW_ONLY
    interactions: int = 6

    def __post_init__(self) -> None:
        columns = tuple(self.columns) if is_list(self.columns) and not hasattr(self.columns, "columns") else ()
        if not columns or not all(isinstance(column, str) for column in columns):
            raise ModelError('Auto takes a list of the names of columns, as in Auto(["age", "fuel"]).')
        if repeated := [column for column in dict.fromkeys(columns) if columns.count(column) > 1]:
            raise ModelError(f"Auto lists {quoted(repeated)} twice. Name each column once.")
        count = self.interactions
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 0:
            raise ModelError(f"interactions= of Auto must be a whole number from 0, not {count!r}.")
        self._keep("columns", columns)

    @property
    def name(self) -> str:
        """Always "auto": the tables take the names of their columns."""
        return "auto"

    @property
    def _traits(self) -> Traits:
        return Traits("auto", shrunk=True, chooses=True)

    def _block(self, setting: Setting) -> NoReturn:
        raise ModelError("Auto has no table of its own. Fit the model first, and use the terms in Fit.terms.")

    def _on_one_column(self, terms: Sequence[Term]) -> tuple[Term, ...]:
        return ()

    def _expanded(self, terms: Sequence[Term], sample: Sample) -> tuple[Term, ...]:
        taken = {term.name for term in terms if not (term._traits.crossed or term._traits.chooses)}
        return tuple(_suited(column, sample) for column in self.columns if column not in taken)

    def _pairs(self, terms: Sequence[Term]) -> tuple[list[Term], int]:
        crossed = [set(term.columns) for term in terms if term._traits.crossed]
        free = [column for column in self.columns if _may_interact([term for term in terms if term.name == column])]
        pairs = [pair for pair in combinations(free, 2) if set(pair) not in crossed]
        return [Interaction(a, b, shrink=True) for a, b in pairs], int(self.interactions)


def _suited(column: str, sample: Sample) -> Term:
    is_number, missing = sample.kind(column)
    if is_number:
        return Smooth(column, missing=missing)
    if sample.count_levels(column) <= MOST_FACTOR_LEVELS:
        return Factor(column, missing=missing, shrink=True)
    return RandomEffect(column, missing=missing)


def _may_interact(own: Sequence[Term]) -> bool:
    """Not a column of many levels, nor one with a constraint that a two-way table would undo."""
    traits = [term._traits for term in own]
    return bool(own) and not any(
        each.random or each.kind == "spatial" or each.control or each.fixed or each.monotone for each in traits
    )


def _group_alike(first: Term, second: Term, sample: Sample) -> bool:
    columns = first.name, second.name
    if len(counts := {sample.count_levels(column) for column in columns}) > 1 or first.name == second.name:
        return False
    return sample.path(columns, missing=True).size in counts


class Expansion(NamedTuple):
    terms: tuple[Term, ...]
    notes: tuple[str, ...]
    pairs: list[Term]
    """The interactions to search among."""
    interactions: int
    """The most of them to add."""


def _without_effect(term: Term, sample: Sample) -> Term:
    """A shrunk factor in a random effect's place. Beyond a factor's size the effect stays, and its error says why."""
    if isinstance(term, RandomEffect) and sample.count_levels(term.column) <= MOST_LEVELS:
        return Factor(term.column, missing=term.missing, shrink=True)
    return term


def expanded(terms: Sequence[Term], sample: Sample, takes_effects: bool) -> Expansion:
    """The terms with `Auto`'s one-way tables in its place, and without the shrunk ones on a column of one level."""
    listed = [each for term in terms for each in term._expanded(terms, sample)]
    if not takes_effects:
        listed = [_without_effect(term, sample) for term in listed]
    parents = {column for term in listed if term._traits.random for column in term.columns[:-1]}
    single = {
        each.name
        for term in listed
        if term._traits.shrunk
        for each in term._on_one_column(listed)
        if each.name not in parents and each._has_one_level(sample)
    }
    kept = tuple(term for term in listed if not (term._traits.shrunk and single.intersection(term.columns)))
    notes = [f"'{column}' has one level with exposure, so it is left out." for column in sorted(single)]
    effects = sorted((term for term in kept if term._traits.random), key=lambda term: term not in terms)
    for first, second in combinations(effects, 2):
        if second not in terms and first in kept and second in kept and _group_alike(first, second, sample):
            kept = tuple(term for term in kept if term != second)
            notes.append(f"'{second.name}' groups the rows as '{first.name}' does, so it is left out.")
    pairs, most = next((term._pairs(kept) for term in terms if term._traits.chooses), ([], 0))
    return Expansion(kept, tuple(notes), pairs if most else [], most)
