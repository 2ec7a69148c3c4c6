"""Terms that the data chooses."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import combinations
from numbers import Integral
from typing import NamedTuple, NoReturn

from glmcred.errors import ModelError, quoted
from glmcred.glm.blocks.block import Traits
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.terms.factor import Factor, most_factor_levels
from glmcred.glm.terms.interaction import Interaction
from glmcred.glm.terms.random_effect import RandomEffect
from glmcred.glm.terms.smooth import Smooth
from glmcred.glm.terms.term import BlockBuilder, Term, is_list

MOST_FACTOR_LEVELS = 30


@dataclass(frozen=True)
class Auto(Term):
    """A table with credibility for each of several columns, and for the pairs of them that the data asks for.

    A column of numbers gets a `Smooth`, and one of up to 30 levels a shrunk `Factor`. One of more levels gets a
    `RandomEffect` if that suits the family and the data, or else a shrunk `Factor` too. Missing values get a row of
    their own. `Fit.terms` holds what was chosen, ready to edit and fit again.

    Parameters
    ----------
    columns : list of str
        The columns. One that has a term of its own in the model keeps it, and only takes part in the search for pairs.
    interactions : int, default 6
        The most two-way tables to add.

    Notes
    -----
    Where a random effect would follow noise, as on overdispersed counts, a column of up to 300 levels gets a shrunk
    `Factor`. No pair has a column of many levels, a map or a constraint. A column that cannot be fitted is left out,
    with a note. In a model of over 1,000 parameters, the random effects that `Auto` chose get no p-value.

    Wide data is screened first. Pairs are sought among the 30 columns that show most, and of the other columns those
    that show nothing are left out. Every `Smooth` without `edges` gets fewer bands the less it shows, to keep the
    tables near 1,500 rows in all.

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
        taken = _columns_with_terms(terms)
        return tuple(_suited(column, sample) for column in self.columns if column not in taken)


def _suited(column: str, sample: Sample) -> Term:
    """The one-way term that `Auto` gives a column."""
    is_number, missing = sample.kind(column)
    if is_number:
        return Smooth(column, missing=missing)
    if sample.count_levels(column) <= MOST_FACTOR_LEVELS:
        return Factor(column, missing=missing, shrink=True)
    return RandomEffect(column, missing=missing)


def _may_interact(column: str, terms: Sequence[Term]) -> bool:
    """Whether a column takes part in the search for pairs.

    A column of many levels does not, nor does one with a constraint that a two-way table would undo.
    """
    own = [term for term in terms if term.name == column]
    for term in own:
        traits = term._traits
        if traits.random or traits.kind == "spatial" or traits.control or traits.fixed or traits.monotone:
            return False
    return bool(own)


class Expansion(NamedTuple):
    """A model's terms once the data is known, before the search for interactions."""

    written: tuple[Term, ...]
    """The terms that the user gave."""
    terms: tuple[Term, ...]
    notes: tuple[str, ...] = ()
    """For the summary: which columns are left out, and why."""

    @property
    def searched_columns(self) -> set[str]:
        """The columns that `Auto` lists."""
        return {column for term in self.written if isinstance(term, Auto) for column in term.columns}

    @property
    def chosen(self) -> list[Term]:
        """The one-way terms that `Auto` has chosen."""
        columns = self.searched_columns - _columns_with_terms(self.written)
        return [term for term in self.terms if term.name in columns and not term._traits.crossed]

    @property
    def chosen_effects(self) -> list[RandomEffect]:
        return [term for term in self.chosen if isinstance(term, RandomEffect)]

    def pairs(self, columns: Collection[str]) -> tuple[list[Term], int]:
        """The interactions among these columns that `Auto` may add, and the most of them that it is to add."""
        for auto in self.written:
            if isinstance(auto, Auto) and auto.interactions:
                free = [column for column in auto.columns if column in columns and _may_interact(column, self.terms)]
                crossed = [set(term.columns) for term in self.terms if term._traits.crossed]
                pairs = [pair for pair in combinations(free, 2) if set(pair) not in crossed]
                return [Interaction(a, b, shrink=True) for a, b in pairs], int(auto.interactions)
        return [], 0

    def replacing(self, replacements: Mapping[Term, Term]) -> "Expansion":
        return self._replace(terms=tuple(replacements.get(term, term) for term in self.terms))

    def without(self, terms: Collection[Term], note: str) -> "Expansion":
        return self._replace(terms=tuple(term for term in self.terms if term not in terms), notes=(*self.notes, note))


def expanded(terms: Sequence[Term], sample: Sample, takes_effects: bool) -> Expansion:
    """The terms with `Auto`'s one-way tables in its place, and without the shrunk ones on a column of one level.

    `takes_effects` says whether the family and link have a conjugate random effect.
    """
    expansion = Expansion(tuple(terms), tuple(each for term in terms for each in term._expanded(terms, sample)))
    if not takes_effects:
        effects = expansion.chosen_effects
        expansion = expansion.replacing({effect: as_shrunk_factor(effect, sample) or effect for effect in effects})
    for column in sorted(_constant_columns(expansion.terms, sample)):
        on_it = [term for term in expansion.terms if term._traits.shrunk and column in term.columns]
        expansion = expansion.without(on_it, f"'{column}' has one level with exposure, so it is left out.")
    for repeated, original in _repeated_effects(expansion.terms, terms, sample).items():
        note = f"'{repeated.name}' groups the rows as '{original.name}' does, so it is left out."
        expansion = expansion.without([repeated], note)
    return expansion


def as_shrunk_factor(effect: RandomEffect, sample: Sample) -> Factor | None:
    """A shrunk factor that can take a random effect's place. None if the column has too many levels."""
    most = most_factor_levels(sample)
    if sample.count_levels(effect.column) > most or len(sample.levels(effect.column, missing=True)) > most:
        return None
    return Factor(effect.column, missing=effect.missing, shrink=True)


def _columns_with_terms(terms: Sequence[Term]) -> set[str]:
    """The columns that have a one-way term of their own."""
    return {term.name for term in terms if not (term._traits.crossed or term._traits.chooses)}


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
