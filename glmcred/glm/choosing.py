"""From a model's first terms to its last: wide data is screened, and `Auto` adds pairs and checks its effects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import pandas as pd

from glmcred.errors import ModelError, diverted_warnings, quoted, warn
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.design.description import Description
from glmcred.glm.interactions import LEAST_GAIN, TrialFit, ranked, search_pairs
from glmcred.glm.results.estimates import NO_PAIRS
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.variances.start import FirstVariances
from glmcred.glm.terms import OneWay, RandomEffect, Smooth, Term
from glmcred.glm.terms.auto import Expansion, as_shrunk_factor
from glmcred.glm.terms.term import BlockBuilder
from glmcred.progress import announce

_WIDE = 1_500
"""If the one-way tables that are left to the data would have more rows in all, their numbers get fewer bands."""
_FEW_BANDS = 10
_FEWEST_BANDS = 5
"""For a number of the user's own that shows nothing at all."""
_SOME_GAIN = 2.0
"""On wide data, a number that gains no more than this gets few bands."""
_LEAST_SHARED = 500
"""The other numbers share the rows that are left, and at least so many."""
_MOST_ROWS = 3_000
"""If the tables still have more, the columns that gain least are left out."""
_MOST_PAIRED = 30
"""Pairs are sought among so many columns: those that gain most on their own. Others that gain nothing are left out."""
_MOST_STAND_IN_LEVELS = 300
_MOST_EFFECTS = 6
"""Each pair of random effects costs as much memory as a column of the data."""
_MISLEADING = 1.5
"""A factor between Pearson's dispersion and the ratio of sums beyond which a random effect is weighed wrongly."""


class Choice(NamedTuple):
    terms: tuple[Term, ...]
    notes: tuple[str, ...]
    """For the summary: which columns are left out, and why."""
    pairs: pd.DataFrame
    """Every pair's gain when it was last ranked."""
    screened: bool
    """Whether the data was so wide that a number's bands depend on the other columns."""


def choose_terms(model: Description, expansion: Expansion, sample: Sample, first: FirstVariances) -> Choice:
    """The terms to fit. While `Auto` searches, shrunk factors stand in for its smaller random effects."""
    stand_ins = _stand_ins(expansion, sample)
    expansion = expansion.replacing(stand_ins)
    paired = expansion.searched_columns - {effect.name for effect in stand_ins}
    screen = _Screen(model, expansion, sample)
    screened = screen.is_wide
    if screened:
        expansion, unpaired = screen.narrowed()
        paired -= unpaired
    effects = {factor: effect for effect, factor in stand_ins.items() if factor in expansion.terms}

    working = replace(model, terms=expansion.terms)
    pairs, most = expansion.pairs(paired)
    search = search_pairs(working, sample, pairs, most, first)
    if effects and len(effects) <= _MOST_EFFECTS:
        trial = search.trial or TrialFit(working, sample, [], first)
        suited = {factor: effect for factor, effect in effects.items() if _suits_effect(factor.name, trial.statistics)}
        expansion = expansion.replacing(suited)

    rows = [(*pair.columns, gain, pair in search.chosen) for pair, gain in search.gains.items()]
    table = pd.DataFrame(rows, columns=NO_PAIRS.columns) if rows else NO_PAIRS
    return Choice((*expansion.terms, *search.chosen), expansion.notes, table, screened)


def _stand_ins(expansion: Expansion, sample: Sample) -> dict[Term, Term]:
    """For each of `Auto`'s random effects that has few enough levels, a shrunk factor. That is quicker to fit."""
    stand_ins: dict[Term, Term] = {}
    for effect in expansion.chosen_effects:
        factor = as_shrunk_factor(effect, sample)
        if factor is not None and sample.count_levels(effect.column) <= _MOST_STAND_IN_LEVELS:
            stand_ins[effect] = factor
    return stand_ins


def _suits_effect(name: str, statistics: FitStatistics) -> bool:
    """Whether a random effect can take its stand-in's place again, after this fit with the stand-in.

    An effect takes Pearson's dispersion, or 1 for counts, which must be near the shrunk tables' more robust one. And as
    it has no complexity penalty, it would take the scatter of amounts for differences where the stand-in shows none.
    """
    ratio = statistics.table_dispersion / statistics.dispersion
    if not statistics.iterate.problem.family.has_dispersion:
        return ratio == 1
    shows_differences = name in statistics.shrunk and statistics.shrunk[name].parameters > 1
    return shows_differences and 1 / _MISLEADING < ratio < _MISLEADING


def without_failed_effect(expansion: Expansion, error: ModelError, sample: Sample) -> Expansion:
    """After an error: the terms without the random effect of `Auto`'s that it names, or else without the largest.

    A shrunk factor takes the effect's place if it can. Otherwise the column is left out.
    """
    named = [effect for effect in expansion.chosen_effects if effect.column == error.findings[0].column]
    effect: RandomEffect = max(named or expansion.chosen_effects, key=lambda each: sample.count_levels(each.column))
    factor = as_shrunk_factor(effect, sample)
    if factor is not None:
        return expansion.replacing({effect: factor})
    note = f"'{effect.column}' has too many levels for a factor, and no random effect can be fitted, so it is left out."
    return expansion.without([effect], note)


class _Screen:
    """Cuts wide data down to a size that is quick to fit, by what each column's table would gain on its own (6.8).

    It may leave out the tables that `Auto` chose, and give fewer bands to any `Smooth` that has no `edges`.
    """

    def __init__(self, model: Description, expansion: Expansion, sample: Sample) -> None:
        self._model = model
        self._expansion = expansion
        self._sample = sample
        self._builder = BlockBuilder(expansion.terms, sample)
        self._chosen = [term for term in expansion.chosen if isinstance(term, OneWay)]
        self._adjustable = [term for term in expansion.terms if term in self._chosen or _has_free_bands(term)]
        searched = expansion.searched_columns
        # Of several tables on one column, an interaction takes the first.
        first_tables = {term.name: term for term in reversed(expansion.terms) if isinstance(term, OneWay)}
        self._searched = [term for term in expansion.terms if term.name in searched and term in first_tables.values()]

    @property
    def is_wide(self) -> bool:
        if len(self._searched) > _MOST_PAIRED:
            return True
        return len(self._adjustable) * _MOST_STAND_IN_LEVELS > _WIDE and self._rows(self._adjustable) > _WIDE

    def narrowed(self) -> tuple[Expansion, set[str]]:
        """The terms that are left, and the columns that take no part in the search for pairs."""
        tables = list(dict.fromkeys([*self._searched, *self._adjustable]))
        announce(f"Screening {len(tables)} columns")
        gains = self._gains(tables, beside=())
        needed = {term.name for term in ranked(self._searched, gains)[:_MOST_PAIRED]}
        needed |= {column for term in self._expansion.terms if len(term.columns) > 1 for column in term.columns}
        flat = [term for term in self._adjustable if not gains[term] and term.name not in needed]
        if flat:
            # Two columns can hide each other's effects, so these get a second look beside the others.
            names = {term.name for term in flat}
            others = [term for term in self._cut_down(gains, flat)[0].terms if term.name not in names]
            gains |= self._gains(flat, beside=others)
            flat = [term for term in flat if gains[term] <= _SOME_GAIN]
        expansion, crowded_out = self._cut_down(gains, flat)
        if any(gains[term] > LEAST_GAIN for term in crowded_out):
            remedy = "Some of them show differences beyond chance. Give Auto fewer columns, or write their terms out."
            warn(expansion.notes[-1], remedy, kind="columns left out")
        return expansion, {term.name for term in ranked(self._searched, gains)[_MOST_PAIRED:]}

    def _gains(self, tables: Sequence[Term], beside: Sequence[Term]) -> dict[Term, float]:
        """What each of the tables would add to a model of the terms `beside`."""
        with diverted_warnings():
            sides = [self._builder.side(term, widened=True) for term in tables]
        trial = TrialFit(replace(self._model, terms=beside), self._sample, sides, FirstVariances())
        return dict(zip(tables, trial.one_way_gains(sides), strict=True))

    def _cut_down(self, gains: Mapping[Term, float], flat: Sequence[Term]) -> tuple[Expansion, list[Term]]:
        """The terms with fewer bands, and without `Auto`'s `flat` ones; and those for which there is still no room."""
        expansion = self._expansion
        left_out = [term for term in flat if term in self._chosen]
        if left_out:
            note = f"Left out, since the data shows no differences beyond chance: {_names(left_out)}."
            expansion = expansion.without(left_out, note)
        kept = [term for term in self._adjustable if term not in left_out]
        coarser = self._with_fewer_bands(kept, gains, flat)
        if coarser:
            note = "With so many columns, numbers get fewer bands, and those that show least get the fewest."
            expansion = expansion._replace(notes=(*expansion.notes, note))
        chosen = ranked([term for term in kept if term in self._chosen], gains)
        rows_so_far = accumulate(self._rows([coarser.get(term, term)]) for term in chosen)
        crowded_out = [term for term, rows in zip(chosen, rows_so_far, strict=True) if rows > _MOST_ROWS]
        if crowded_out:
            note = f"Left out, since the tables would have over {_MOST_ROWS:,} rows in all: {_names(crowded_out)}."
            expansion = expansion.without(crowded_out, note)
        return expansion.replacing(coarser), crowded_out

    def _with_fewer_bands(
        self, tables: Sequence[Term], gains: Mapping[Term, float], flat: Sequence[Term]
    ) -> dict[Term, Term]:
        """The numbers that show little get a few bands. The others share the rows that are then left."""
        if self._rows(tables) <= _WIDE:
            return {}
        numbers = [term for term in tables if isinstance(term, Smooth) and self._rows([term]) > _FEW_BANDS + 1]
        bands = {term: _FEWEST_BANDS if term in flat else _FEW_BANDS for term in numbers if gains[term] <= _SOME_GAIN}
        telling = [term for term in numbers if term not in bands]
        taken = self._rows(tables) - self._rows(numbers) + sum(bands.values())
        for term in telling:
            bands[term] = max(max(_WIDE - taken, _LEAST_SHARED) // len(telling), _FEW_BANDS)
        return {term: replace(term, edges=count) for term, count in bands.items() if count < self._rows([term]) - 1}

    def _rows(self, tables: Sequence[Term]) -> int:
        return sum(int(self._builder.block(term).size) for term in tables)


def _has_free_bands(term: Term) -> bool:
    """Whether it is a `Smooth` whose bands are left to the data. A base that is a band's label ties them down too."""
    return isinstance(term, Smooth) and term.edges is None and term.levels is None and not isinstance(term.base, str)


def _names(terms: Sequence[Term]) -> str:
    return quoted([term.name for term in terms], most=len(terms))
