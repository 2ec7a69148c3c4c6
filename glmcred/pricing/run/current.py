"""The rates in force: of the whole policy, of each cover, and what they allow for the cost of claims."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.errors import ModelError, diverted_warnings
from glmcred.pricing.level.trend import EFFECTIVE, recorded_effective
from glmcred.pricing.portfolio.periods import decimal_year
from glmcred.pricing.run.balance import PricedCover, product_of
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.totals import RatedPolicies
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.sections import LARGE_CLAIMS
from glmcred.review.comparison import current_rates
from glmcred.tariff.core.cover import has_cover
from glmcred.tariff.core.price import ChangeLimit
from glmcred.tariff.core.record import TREND, at_cost, covers_of, margins_in, price_of, scaled, with_covers, with_price
from glmcred.tariff.tariff import Tariff

MODEL = "Model"
"""In the provenance of a model's own tariff, which is a cost and was never charged as it is."""
CHECKSUM = "SHA-256 of "
"""Leads the name of each input file in the provenance of a run's tariffs."""


def current_tariff(inputs: Inputs, covers: Mapping[str, PricedCover]) -> Tariff | str | None:
    """That of [current], or else the one that the priors make up."""
    if isinstance(inputs.current, Tariff):
        tariff = with_optional_covers(inputs.current, inputs.spec)
        return _as_charged(tariff, inputs.price_rules.limit)
    if inputs.current is not None or not any(cover.models.priors for cover in covers.values()):
        return inputs.current
    tariffs = {}
    rules_of_files = []
    for name, cover in covers.items():
        whole = _whole_prior(inputs, cover)
        if whole is None:
            tariffs[name] = _loaded_alike(cover)
        else:
            tariffs[name] = _cover_of(whole, name)
            rules_of_files.append(price_of(whole))
    tariff = Tariff.from_covers(tariffs, when=inputs.spec.optional_covers) if inputs.spec.covers else tariffs[""]
    if not rules_of_files:
        return with_price(tariff, replace(inputs.price_rules, limit=None, minimum=None))
    rules = next((each for each in rules_of_files if each), rules_of_files[0])
    if not _share_a_column(rules.limit, inputs.price_rules.limit):
        rules = replace(rules, limit=None)
    return _as_charged(with_price(tariff, rules), inputs.price_rules.limit)


def with_optional_covers(tariff: Tariff, spec: Spec) -> Tariff:
    """The spec says who has a cover where the tariff does not, as a typed manual cannot."""
    covers = []
    for cover in covers_of(tariff):
        covers.append(replace(cover, when=cover.when or spec.optional_covers.get(cover.name)))
    return with_covers(tariff, covers)


def _as_charged(tariff: Tariff, new_limit: ChangeLimit | None) -> Tariff:
    """The tariff in force, with the rates that its limit on change has led to.

    Where the new limit reads the same column, that column has moved on and holds those rates. Limiting the tariff
    against it once more would add a step that nobody has paid.
    """
    rules = price_of(tariff)
    if new_limit is None or not _share_a_column(rules.limit, new_limit):
        return tariff
    return with_price(tariff, replace(rules, limit=ChangeLimit(new_limit.column, down=0.0, up=0.0)))


def _share_a_column(old: ChangeLimit | None, new: ChangeLimit | None) -> bool:
    return old is not None and new is not None and old.column == new.column


def _whole_prior(inputs: Inputs, cover: PricedCover) -> Tariff | None:
    """The cover's prior as its file has it, if that is a tariff that was charged, and not a model's own."""
    section = cover.models.spec.pure_premium
    if section is None or section.prior is None:
        return None
    tariff = inputs.tariffs[section.prior]
    return None if MODEL in tariff.provenance else tariff


def _cover_of(tariff: Tariff, name: str) -> Tariff:
    own = product_of([tariff.cover(name) if name in tariff.covers else tariff])
    if not name:
        return own
    # The spec says who has the cover.
    return with_covers(own, [replace(covers_of(own)[0], when=None)])


def _loaded_alike(cover: PricedCover) -> Tariff:
    """The priors with this run's balance and loadings, so that what differs is the cost. A model without one stays."""
    tariff = product_of(cover.models.priors.get(section, own) for section, own in cover.model_tariffs.items())
    new = covers_of(cover.tariff)[0]
    for name, factor in new.loadings:
        if not any(name in dict(each.loadings) for each in covers_of(tariff)):
            tariff = tariff.with_loading(name, factor, margin=name in new.margins)
    return scaled(tariff, cover.balance)


@dataclass(frozen=True, eq=False)
class CurrentRates:
    """The current rates of the policies that changes are measured on. They are 0 for a new policy."""

    inputs: Inputs
    covers: Mapping[str, PricedCover]
    policies: RatedPolicies
    """In memory, and with all covers."""

    @cached_property
    def whole(self) -> Floats | None:
        """With fees and limits. Where only the covers have current rates, their sum."""
        if self._tariff is not None:
            return self._rates(self._tariff)
        by_cover = [self.of_cover(name) for name in self.covers]
        known = [rates for rates in by_cover if rates is not None]
        return np.sum(known, axis=0) if len(known) == len(by_cover) else None

    def of_cover(self, name: str) -> Floats | None:
        source = self._source_of(name)
        return None if source is None else self._rates(source) * self.has_cover(name)

    def has_cover(self, name: str) -> Bools:
        when = self.inputs.spec.optional_covers.get(name)
        return np.ones(len(self._frame), dtype=bool) if when is None else has_cover(self._frame, when)

    def cost_of(self, name: str) -> Floats:
        """What a cover's current rates allow for claims, at the date for which they were made."""
        cover = self.covers[name]
        spec = cover.models.spec
        source = self._source_of(name)
        from_priors = self.inputs.current is None and not isinstance(source, str)
        if source is None or (from_priors and len(cover.models.priors) < len(spec.models)):
            raise ModelError(
                f"credibility weighs the {cover.models.in_words('claims')} against their current rates, and there "
                "are none.",
                "Name them in [current], or with a cover's own current, or give each of its models a prior.",
                kind="no complement",
            )
        if isinstance(source, Tariff) and self._knows_its_cost(name, source):
            return self._rates(at_cost(source, [TREND])) * self.has_cover(name)
        if spec.level is None or spec.level.expenses is None:
            raise ModelError(
                "credibility needs the cost in the current rates, but they do not say what their margins are, so "
                "their expenses would count as claims.",
                "Give expenses in [level], and they are taken off. If those rates have none, write expenses = {}.",
                kind="no complement",
            )
        margins = np.prod(list(spec.tariff.loadings.values()))
        return self._rates(source) * self.has_cover(name) * (1 - self._share_of_fees(name)) / margins

    def years_old(self, name: str) -> float | None:
        """From the day on which a cover's current rates took effect to that of the new ones, if both are known."""
        level = self.covers[name].models.spec.level
        file = self._file_of(name)
        then = None if file is None else recorded_effective(file)
        if level is None or level.effective is None or then is None:
            return None
        return decimal_year(level.effective) - decimal_year(then)

    def large_claims_of(self, name: str) -> float | None:
        """The loading in the file that the cover's current rates come from."""
        file = self._file_of(name)
        if file is None or not (name in file.covers or len(covers_of(file)) == 1):
            return None
        return dict(covers_of(_cover_of(file, name))[0].loadings).get(LARGE_CLAIMS)

    @property
    def _frame(self) -> pd.DataFrame:
        return self.policies.frame

    @cached_property
    def _tariff(self) -> Tariff | str | None:
        return current_tariff(self.inputs, self.covers)

    def _rates(self, source: Tariff | str) -> Floats:
        # The review names the policies that have no current rate.
        with diverted_warnings():
            return current_rates(source, self._frame)

    def _source_of(self, name: str) -> Tariff | str | None:
        column = self.inputs.spec.covers[name].current if name else None
        if column:
            return column
        if isinstance(self._tariff, Tariff) and name in self._tariff.covers:
            return self._tariff.cover(name)
        return self._tariff if len(self.covers) == 1 else None

    def _file_of(self, name: str) -> Tariff | None:
        """The tariff, as its file has it, that the cover's current rates come from."""
        if isinstance(self._source_of(name), str):
            return None
        if isinstance(self.inputs.current, Tariff):
            return self.inputs.current
        priors = [model.prior for model in self.covers[name].models.spec.models.values() if model.prior]
        return self.inputs.tariffs[priors[0]] if priors else None

    def _knows_its_cost(self, name: str, source: Tariff) -> bool:
        """A run's tariff marks every margin that it has. A typed manual may hold margins that it does not name."""
        file = self._file_of(name)
        if file is not None and any(key == EFFECTIVE or key.startswith(CHECKSUM) for key in file.provenance):
            return True
        return bool(margins_in(source) - {TREND})

    def _share_of_fees(self, name: str) -> float:
        """The share of a cover's current premium that pays for the spec's fees.

        Those come first out of what the whole premium has beyond the covers', and then out of all covers alike.
        """
        volumes = self.policies.volumes
        by_cover = [self.of_cover(each) for each in self.covers]
        of_covers = np.sum([rates for rates in by_cover if rates is not None], axis=0)
        whole = of_covers if self.whole is None else self.whole
        fees = self.inputs.price_rules.total_fee * volumes[of_covers > 0].sum()
        beyond_covers = max(volumes @ ((whole - of_covers) * (of_covers > 0)), 0.0)
        share = float(max(fees - beyond_covers, 0.0) / (volumes @ of_covers)) if fees else 0.0
        if share >= 1:
            raise ModelError(
                f"The fees are more than the current {self.covers[name].models.in_words('rates')}, so those allow "
                "nothing for claims.",
                "Check that fixed in expenses, the fees and the current rates are all for one year.",
                kind="no complement",
            )
        return share
