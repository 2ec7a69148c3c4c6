"""Each cover's rates on rows that its models were not fitted to.

The folds are those of [validation], or else its defaults, and so are the same for every version of a spec.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import diverted_warnings
from glmcred.findings import in_notation
from glmcred.glm.distributions.families import FamilyChoice, Tweedie, family_of
from glmcred.pricing.editing.memory import Recent, digest
from glmcred.pricing.editing.state import HeldOut, State
from glmcred.pricing.run.adjusting import overrides_of, table_name
from glmcred.pricing.run.balance import PricedCover
from glmcred.pricing.run.reviewing import Refits
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.sections import Validation
from glmcred.review.validation.cross_validation import cross_validate
from glmcred.review.validation.experience import RatedExperience
from glmcred.tariff.core.record import covers_of
from glmcred.tariff.core.tables import KeyedTable, Table
from glmcred.tariff.rating.sources import source_of

# One deviance for each kind of claims, whatever the models' families, so that any two versions can be compared.
_FAMILIES: dict[str, FamilyChoice] = {"counts": "poisson", "amounts": Tweedie(1.5)}


@dataclass(frozen=True, eq=False)
class _Validated:
    """A cover's models, fitted on each fold."""

    fits: Sequence[Any]
    """Those on all rows. They are kept, so that no other fit can come to have the id of one."""
    by_kind: dict[str, HeldOut]
    folds: list[tuple[Any, Sequence[Table]]]
    """For each fold: which rows it was not fitted to, and its tables."""


class HeldOutRates:
    """A cover is validated again only if one of its fits has changed."""

    def __init__(self) -> None:
        self._by_fits: Recent[_Validated] = Recent(16)

    def of(self, state: State) -> dict[tuple[str, str], HeldOut]:
        found: dict[tuple[str, str], HeldOut] = {}
        with diverted_warnings(), in_notation("spec"):
            for name, cover in state.pricing.covers.items():
                validated = self._of_models(cover)
                by_kind = dict(validated.by_kind)
                # The last kind is what the tariff charges for.
                kind, charged = by_kind.popitem()
                rates = charged.experience.rate * _selections(state, cover, validated)[charged.tested]
                by_kind[kind] = replace(charged, experience=replace(charged.experience, rate=rates))
                found |= {(name, kind): each for kind, each in by_kind.items()}
        return found

    def _of_models(self, cover: PricedCover) -> _Validated:
        key = (*map(id, cover.fitted.fits.values()), digest(cover.models.spec.validation))
        return self._by_fits.get(key, lambda: _validated(cover))


def _validated(cover: PricedCover) -> _Validated:
    spec = cover.models.spec
    policies = cover.experience.for_fitting(cover.policies.frame)
    measures = cover.experience.reported.measures
    volume = cover.policies.volume
    refits = Refits(cover)
    folds: list[tuple[Any, Sequence[Table]]] = []

    def factors(train: pd.DataFrame) -> Any:
        fitted = refits.factors(train)
        folds.append((train.index.get_indexer(policies.index) < 0, source_of(fitted).tables))
        return fitted

    wanted: dict[str, tuple[str, Any]] = {}
    if spec.frequency:
        wanted["counts"] = (measures.count, refits.frequency if spec.prices_amounts else factors)
    if spec.prices_amounts:
        wanted["amounts"] = (measures.amount, factors)
    scheme = dict(spec.validation or Validation())
    by_kind = {}
    for kind, (column, model) in wanted.items():
        family = _FAMILIES[kind]
        result = cross_validate(policies, model, response=column, exposure=volume, family=family, **scheme)
        rates = np.asarray(result.rates)
        tested = ~np.isnan(rates)
        totals = policies[column].to_numpy(np.float64)
        experience = RatedExperience(totals, cover.policies.volumes, rates, family_of(family))
        by_kind[kind] = HeldOut(scheme, policies.index, tested, experience.at(tested))
    return _Validated(list(cover.fitted.fits.values()), by_kind, folds)


def _selections(state: State, cover: PricedCover, validated: _Validated) -> Floats:
    """The factor by which overrides, caps and the like move each row's held-out rate.

    It is the selected rate over the indicated one. But a relativity that is overridden or capped is the same in every
    fold, so there the fold's own estimate is taken away too. Otherwise it would be charged with the noise it removes.
    """
    name = cover.models.cover
    policies = cover.policies.frame
    selected = replace(state.cover(name), when=None)
    factors = selected.rate(policies) / covers_of(cover.tariff)[0].rate(policies)
    for term, table in selected.named_tables.items():
        if isinstance(table, KeyedTable) and (rows := _rows_set_by_hand(state.spec, name, term, table)):
            is_set = np.isin(table.locate(policies), rows)
            factors[is_set] /= _fold_over_whole(table, cover, validated)[is_set]
    return factors


def _rows_set_by_hand(spec: Spec, cover: str, term: str, table: KeyedTable) -> list[int]:
    overrides = [each for each in overrides_of(spec) if each.term == term and each.cover in (None, cover)]
    caps = [cap for name, cap in spec.tariff.cap.items() if table_name(spec, name) == term]
    bounds = [bound for cap in caps for bound in (cap.lower, cap.upper) if bound]
    capped = np.flatnonzero(np.isin(table.relativity, bounds))
    return [*(table.row_of(each.level) for each in overrides), *capped.tolist()]


def _fold_over_whole(table: Table, cover: PricedCover, validated: _Validated) -> Floats:
    """Each row's relativity in the fold that held it out, over that of the whole fit. Neither's base plays a part."""
    policies = cover.policies.frame

    def relativities(tables: Sequence[Table]) -> Floats:
        own = [each.rate(policies, "all at base") for each in tables if each.factor == table.factor]
        product = np.prod([np.ones(len(policies)), *own], axis=0)
        return np.asarray(product / np.average(product, weights=cover.policies.volumes))

    whole = relativities(source_of(tuple(validated.fits)).tables)
    ratios = np.ones(len(policies))
    for held_out, tables in validated.folds:
        ratios[held_out] = (relativities(tables) / whole)[held_out]
    # A level without claims in a fold was rated at the mean.
    return np.where(ratios > 0, ratios, 1 / whole)
