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
from glmcred.glm.terms.term import BlockBuilder, Term, is_list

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
        is_frame = hasattr(self.columns, "columns")
        columns = tuple(self.columns) if is_list(self.columns) and not is_frame else ()
        if not columns or not all(isinstance(column, str) for column in columns):
            raise ModelError('Auto takes a list of the names of columns, as in Auto(["age", "fuel"]).')
        repeated = [column for column in dict.fromkeys(columns) if columns.count(column) > 1]
        if repeated:
            raise ModelError(f"Auto lists {quoted(repeated)} twice.", "Name each column once.")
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

    def _block(self, builder: BlockBuilder) -> NoReturn:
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
    """The one-way term that `Auto` gives a column."""
    is_number, missing = sample.kind(column)
    if is_number:
        return Smooth(column, missing=missing)
    if sample.count_levels(column) <= MOST_FACTOR_LEVELS:
        return Factor(column, missing=missing, shrink=True)
    return RandomEffect(column, missing=missing)


def _may_interact(own: Sequence[Term]) -> bool:
    """Whether a column with these terms takes part in the search for pairs.

    A column of many levels does not, nor does one with a constraint that a two-way table would undo.
    """
    for term in own:
        traits = term._traits
        if traits.random or traits.kind == "spatial" or traits.control or traits.fixed or traits.monotone:
            return False
    return bool(own)


class Expansion(NamedTuple):
    """A model's terms once the data is known, before the search for interactions."""

    terms: tuple[Term, ...]
    notes: tuple[str, ...]
    """For the summary: which columns are left out, and why."""
    pairs: list[Term]
    """The interactions to search among."""
    interactions: int
    """The most of them to add."""


def expanded(terms: Sequence[Term], sample: Sample, takes_effects: bool) -> Expansion:
    """The terms with `Auto`'s one-way tables in its place, and without the shrunk ones on a column of one level.

    `takes_effects` says whether the family and link have a conjugate random effect.
    """
    listed = [each for term in terms for each in term._expanded(terms, sample)]
    if not takes_effects:
        listed = [_as_shrunk_factor(term, sample) for term in listed]

    constant = _constant_columns(listed, sample)
    kept = [term for term in listed if not (term._traits.shrunk and constant.intersection(term.columns))]
    notes = [f"'{column}' has one level with exposure, so it is left out." for column in sorted(constant)]

    for repeated, original in _repeated_effects(kept, terms, sample).items():
        kept.remove(repeated)
        notes.append(f"'{repeated.name}' groups the rows as '{original.name}' does, so it is left out.")

    for term in terms:
        pairs, most = term._pairs(kept)
        if most:
            return Expansion(tuple(kept), tuple(notes), pairs, most)
    return Expansion(tuple(kept), tuple(notes), [], 0)


def _as_shrunk_factor(term: Term, sample: Sample) -> Term:
    """A shrunk factor in a random effect's place. Beyond a factor's size the effect stays, and its error says why."""
    if isinstance(term, RandomEffect) and sample.count_levels(term.column) <= MOST_LEVELS:
        return Factor(term.column, missing=term.missing, shrink=True)
    return term


def _constant_columns(terms: Sequence[Term], sample: Sample) -> set[str]:
    """The columns of shrunk terms that have one level with exposure. A random effect's parent has to stay."""
    parents = {column for term in terms if term._traits.random for column in term.columns[:-1]}
    sides = [side for term in terms if term._traits.shrunk for side in term._on_one_column(terms)]
    return {side.name for side in sides if side.name not in parents and side._has_one_level(sample)}


def _repeated_effects(terms: Sequence[Term], written: Sequence[Term], sample: Sample) -> dict[Term, Term]:
    """Each of `Auto`'s random effects that groups the rows as another effect does, with that other effect."""
    effects = [term for term in terms if term._traits.random]
    # The user's own come first, so that they are the ones to stay.
    effects.sort(key=lambda term: term not in written)
    repeated: dict[Term, Term] = {}
    for first, second in combinations(effects, 2):
        if second in written or first in repeated or second in repeated:
            continue
        if _group_alike(first.name, second.name, sample):
            repeated[second] = first
    return repeated


def _group_alike(first: str, second: str, sample: Sample) -> bool:
    """Whether the levels of two different columns match one to one, as a code and its name do."""
    count = sample.count_levels(first)
    if first == second or count != sample.count_levels(second):
        return False
    return sample.path((first, second), missing=True).size == count
