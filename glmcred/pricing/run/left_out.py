"""The columns and pairs that a cover's models leave out, ranked for the report."""

import numpy as np
import pandas as pd

from glmcred.errors import diverted_warnings
from glmcred.pricing.first_spec.names import PREMIUM, is_called
from glmcred.pricing.portfolio.book import Book
from glmcred.pricing.run.balance import PricedCover
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.pricing import Pricing
from glmcred.progress import announce
from glmcred.review.factors.importance import importance, sampled
from glmcred.review.factors.left_out import MOST_COLUMNS_IN_PAIRS, LeftOut, rank_left_out
from glmcred.review.validation.experience import RatedExperience, Target
from glmcred.tariff.core.record import named_tables_of
from glmcred.tariff.rating.sources import source_of


def left_out_by_cover(inputs: Inputs, book: Book, pricing: Pricing) -> dict[str, LeftOut]:
    """Nothing beyond memory, where only the columns that the spec names are read."""
    if not book.in_memory:
        return {}
    announce("Looking at the columns that the models leave out")
    return {name: _left_out(inputs, book, cover) for name, cover in pricing.covers.items()}


def _left_out(inputs: Inputs, book: Book, cover: PricedCover) -> LeftOut:
    policies = cover.experience.for_fitting(cover.policies.frame)
    exposed = policies[cover.policies.volume] > 0
    policies = policies if exposed.all() else policies[exposed]
    models = source_of(tuple(cover.fitted.fits.values()))
    spare = _spare_columns(inputs, book, {column for table in models.tables for column in table.columns})
    if len(spare) != len(policies):
        spare = spare.loc[policies.index]
    crossed = [table.columns for table in models.tables]
    # What rating these policies has to warn of, the fits have said.
    with diverted_warnings():
        rated = _most_important_first(cover, policies)
        frame = pd.concat([policies[rated], spare], axis=1)
        return rank_left_out(frame, _measures(cover, policies), list(spare.columns), rated, crossed)


def _spare_columns(inputs: Inputs, book: Book, fitted: set[str]) -> pd.DataFrame:
    """Those that the spec does not read, and those that only another cover or the current tariff rates."""
    measures = book.measures
    covers = inputs.spec.covers.values()
    limit = inputs.price_rules.limit
    not_factors = {measures.exposure, measures.count, measures.amount, measures.uncapped, book.period, book.time}
    not_factors |= {cover.when for cover in covers} | {cover.current for cover in covers}
    not_factors |= {limit.column if limit else None, inputs.current if isinstance(inputs.current, str) else None}
    read = [column for column in book.policies.columns if column not in not_factors | fitted]
    spare = pd.DataFrame(index=book.policies.index) if book.spare is None else book.spare
    unread = [column for column in spare.columns if column not in not_factors and column not in book.policies.columns]
    frames: list[pd.DataFrame] = [book.policies[read], spare[unread]]
    candidates = pd.concat(frames, axis=1)
    # A premium predicts the claims, but a tariff that rated on it would need the old prices for good.
    return candidates.drop(columns=[column for column in candidates if is_called(str(column), PREMIUM)])


def _measures(cover: PricedCover, policies: pd.DataFrame) -> dict[str, RatedExperience]:
    spec = cover.models.spec
    measures = cover.experience.reported.measures
    volume = policies[cover.policies.volume].to_numpy()
    rates = [source_of(fit).at_cost().rates(policies) for fit in cover.fitted.fits.values()]
    family = Target().family_in_use
    found = {}
    if spec.frequency:
        found["claim counts"] = RatedExperience(policies[measures.count].to_numpy(), volume, rates[0], family)
    if spec.prices_amounts:
        cost = cover.balance * np.prod(rates, axis=0)
        found["claim amounts"] = RatedExperience(policies[measures.amount].to_numpy(), volume, cost, family)
    return found


def _most_important_first(cover: PricedCover, policies: pd.DataFrame) -> list[str]:
    """The columns that have a table of their own, but for random effects."""
    tables = named_tables_of(cover.tariff)
    tables = {name: table for name, table in tables.items() if len(table.columns) == 1 and table.groups is None}
    columns = list(dict.fromkeys(table.name for table in tables.values()))
    if len(columns) <= MOST_COLUMNS_IN_PAIRS:
        return columns
    ranked = importance(tables, *sampled(policies, policies[cover.policies.volume].to_numpy(), columns))
    return list(dict.fromkeys(tables[name].name for name in ranked.index))
