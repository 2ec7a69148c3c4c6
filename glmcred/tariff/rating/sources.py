"""The source of rates: one interface to a column, a function, a fit, a tariff or a credibility result.

`source_of` converts whatever the user gave, once. No other code asks which of those it was.

A model's rate is a chain: its own factors times its prior's rate, which may be a model's in turn. The margins and price
rules of a tariff at the end of the chain come on top, and `at_cost` leaves them out where rates meet claims.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.columns import numbers, refuse_rows, require_columns
from glmcred.data.status import FlaggedRows, Treatment, by_column, unratable_rows
from glmcred.errors import DataError, ModelError, diverted_warnings
from glmcred.tariff.core import record
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.derived import Definitions, with_derived
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import Table


class RatingModel(ABC):
    """What a fit or a credibility result supplies, so that it can be a source of rates."""

    if TYPE_CHECKING:

        @property
        def _prior(self) -> Any:
            """The prior, or None. A subclass may hold it as a field."""

    @property
    @abstractmethod
    def _own_columns(self) -> tuple[str, ...]:
        """The columns that the model reads, apart from its prior's."""

    @property
    def _own_tables(self) -> Sequence[Table]:
        """The tables by which it rates, apart from its prior's."""
        return ()

    def _shown_tables(self) -> dict[str, Table]:
        """The tables that a chart or a report shows of it, by name."""
        return {}

    def _factors(self, frame: pd.DataFrame, treatment: Treatment) -> tuple[Floats, Any]:
        """The model's own rates, and the prior that they multiply, or None."""
        own, prior = self._corrections()
        return own.rate(frame, treatment), prior

    def _corrections(self) -> tuple[Cover, Any]:
        """The same as tables, which is how an engine rates."""
        raise ModelError(
            "An engine can rate by tables only, and this model has no tariff. Fetch the rows into memory; or, for a "
            "prior, put its rates in a column and name that."
        )


class RateSource(ABC):
    """Anything that gives each policy a rate per unit of exposure."""

    can_be_prior: ClassVar[bool] = True

    @property
    def columns(self) -> tuple[str, ...] | None:
        """The columns that it reads, or None if it may read any."""
        return ()

    @property
    def columns_to_fetch(self) -> tuple[str, ...] | None:
        """The same, but None also where that depends on the frame: a derived column may be given, or its inputs."""
        return None if self.definitions else self.columns

    @property
    def definitions(self) -> Definitions:
        """Those of the columns that its tariffs derive."""
        return {name: each for tariff in self.tariffs for name, each in record.definitions_of(tariff).items()}

    @property
    def tables(self) -> list[Table]:
        """The tables by which it rates, its prior's included."""
        return []

    @property
    def named_tables(self) -> dict[str, Table]:
        """The tables to show of it: a fit's own, or those of a tariff."""
        return {}

    @property
    def tariffs(self) -> list[TariffRecord]:
        """The tariff that it is, or that ends its chain of priors. Only a product can have several."""
        return []

    @property
    def factors(self) -> tuple["RateSource", ...]:
        """The sources whose product it is."""
        return (self,)

    @property
    def rates_by_row(self) -> bool:
        """Whether it can rate some of a frame's rows. A function or a Series answers for the whole frame."""
        return True

    @property
    def beyond_cost(self) -> list[str]:
        """What `at_cost` leaves out, in words: "margin 'expenses'", "fees" and so on."""
        names = []
        for tariff in self.tariffs:
            names += [f"margin '{name}'" for name in sorted(record.margins_in(tariff))]
            names += record.price_of(tariff).names
        return list(dict.fromkeys(names))

    def at_cost(self, kept_margins: Collection[str] = ()) -> "RateSource":
        """The expected cost: without price rules, and without margins but for those named."""
        return self

    def rates(self, frame: pd.DataFrame, treatment: Treatment = "error") -> Floats:
        """Each row's rate. Under "leave out" it is NaN where some table has no relativity. Never write to it."""
        rates = self._rates(frame, treatment)
        if treatment != "leave out":
            return rates
        return np.where(unratable_rows(self.flags(frame), len(frame)), np.nan, rates)

    def flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        """For each column and status, the rows that are not KNOWN to some table. It neither refuses them nor warns."""
        with diverted_warnings():
            return by_column(self._flags(frame))

    def with_derived_columns(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame with the columns that its tables read. It is for `rates` to warn of a given one that differs."""
        with diverted_warnings():
            return with_derived(self.definitions, frame)

    def as_tariff(self) -> TariffRecord:
        """The tariff that rates exactly alike: with control terms, and with no table merged into another."""
        raise ModelError(
            "An engine can rate by tables only, not by a function or a model that has no tariff. Fetch the rows into "
            "memory; or, for a prior, put its rates in a column and name that."
        )

    def require_positive(self, rates: Floats, frame: pd.DataFrame, noun: str) -> None:
        """Refuse those of its `rates` that cannot be multiplied by a correction. Messages call the source `noun`."""
        remedy = "Correct or remove them."
        if any(all(cover.when is not None for cover in record.covers_of(tariff)) for tariff in self.tariffs):
            remedy = "A policy without any of the tariff's covers has that rate. Remove such rows."
        refuse_rows(frame, rates <= 0, f"a {noun} rate of 0 or below{self._place}", remedy, kind="rate not positive")

    @property
    def _place(self) -> str:
        """Words that follow 'a rate' in a message."""
        return ""

    @abstractmethod
    def _rates(self, frame: pd.DataFrame, treatment: Treatment) -> Floats: ...

    def _corrected(self, factors: Floats, frame: pd.DataFrame, treatment: Treatment) -> Floats:
        """The rates of a model that has this source as its prior, and `factors` as its own."""
        rates = self._rates(frame, treatment)
        self.require_positive(rates, frame, "prior")
        return factors * rates

    def _flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        return []


def source_of(given: object, noun: str = "model") -> RateSource:
    """What the user gave as rates. A tuple is a product, and may hold numbers. Messages call a function `noun`."""
    source = as_source(given, noun)
    if source is None:
        raise ModelError(
            f"A {type(given).__name__} gives no rates. Give a Fit, a Tariff, a credibility result, a column name, a "
            "Series or a function from the frame to rates per unit of exposure. Fit a GLM first; wrap another "
            "library's model in a function, since its own predict may return counts or read columns by position."
        )
    return source


def as_source(given: Any, noun: str) -> RateSource | None:
    """The same, but None for what gives no rates."""
    if isinstance(given, RateSource):
        return given
    if isinstance(given, str):
        return ColumnRates(given)
    if isinstance(given, TariffRecord):
        return TariffRates(given)
    if isinstance(given, RatingModel):
        return ModelRates(given)
    if isinstance(given, pd.Series):
        return SeriesRates(given)
    if isinstance(given, tuple):
        factors = [ConstantRate.of(each) if isinstance(each, Real) else source_of(each, noun) for each in given]
        return ProductRates(tuple(factors))
    # Another library's `predict` may return counts, so it is trusted only beside a `tariff`.
    if hasattr(given, "predict") and (hasattr(given, "tariff") or type(given).__module__.startswith("glmcred.")):
        return PredictedRates(given, noun)
    if callable(given):
        return FunctionRates(given, noun)
    return None


@dataclass(frozen=True, eq=False)
class TariffRates(RateSource):
    tariff: TariffRecord

    @property
    def columns(self) -> tuple[str, ...]:
        return self.tariff.columns

    @property
    def tables(self) -> list[Table]:
        return record.tables_of(self.tariff)

    @property
    def named_tables(self) -> dict[str, Table]:
        return record.named_tables_of(self.tariff)

    @property
    def tariffs(self) -> list[TariffRecord]:
        return [self.tariff]

    def at_cost(self, kept_margins: Collection[str] = ()) -> RateSource:
        return TariffRates(record.at_cost(self.tariff, kept_margins))

    def as_tariff(self) -> TariffRecord:
        return self.tariff

    def _rates(self, frame: pd.DataFrame, treatment: Treatment) -> Floats:
        policies = record.rated_policies(self.tariff, frame)
        return record.price_of(self.tariff).apply(record.sum_of_covers(self.tariff, policies, treatment), policies)

    def _corrected(self, factors: Floats, frame: pd.DataFrame, treatment: Treatment) -> Floats:
        policies = record.rated_policies(self.tariff, frame)
        corrected = factors * record.sum_of_covers(self.tariff, policies, treatment)
        return record.price_of(self.tariff).apply(corrected, policies)

    def _flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        policies = record.rated_policies(self.tariff, frame)
        return [flagged for cover in record.covers_of(self.tariff) for flagged in cover.flags(policies)]


@dataclass(frozen=True, eq=False)
class ModelRates(RateSource):
    model: RatingModel
    kept_margins: Collection[str] | None = None
    """None for the rates as they are charged. Otherwise they are at cost, but for these margins."""

    @property
    def columns(self) -> tuple[str, ...] | None:
        of_prior = self._prior.columns
        if of_prior is None:
            return None
        derived = self.definitions
        return tuple(dict.fromkeys([*(name for name in self.model._own_columns if name not in derived), *of_prior]))

    @property
    def tables(self) -> list[Table]:
        return [*self.model._own_tables, *self._prior.tables]

    @property
    def named_tables(self) -> dict[str, Table]:
        return self.model._shown_tables()

    @property
    def tariffs(self) -> list[TariffRecord]:
        return self._prior.tariffs

    def at_cost(self, kept_margins: Collection[str] = ()) -> RateSource:
        return self if self.kept_margins is not None else replace(self, kept_margins=kept_margins)

    def as_tariff(self) -> TariffRecord:
        own, prior = self.model._corrections()
        if prior is None:
            return TariffRecord((own,))
        tariff = self._source_of(prior).as_tariff()
        covers = []
        for cover in record.covers_of(tariff):
            covers.append(replace(cover, base_rate=cover.base_rate * own.base_rate, tables=cover.tables + own.tables))
        return record.with_covers(tariff, covers)

    @property
    def _prior(self) -> RateSource:
        return self._source_of(self.model._prior)

    def _source_of(self, prior: object) -> RateSource:
        if prior is None:
            return ConstantRate(1.0)
        source = source_of(prior, "prior")
        return source if self.kept_margins is None else source.at_cost(self.kept_margins)

    def _rates(self, frame: pd.DataFrame, treatment: Treatment) -> Floats:
        own, prior = self.model._factors(self._policies(frame), treatment)
        return own if prior is None else self._source_of(prior)._corrected(own, frame, treatment)

    def _corrected(self, factors: Floats, frame: pd.DataFrame, treatment: Treatment) -> Floats:
        own, prior = self.model._factors(self._policies(frame), treatment)
        return factors * own if prior is None else self._source_of(prior)._corrected(factors * own, frame, treatment)

    def _flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        policies = self._policies(frame)
        own = [flagged for table in self.model._own_tables for flagged in table.flags(policies)]
        return own + self._prior._flags(frame)

    def _policies(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The model's own tables read a column that its prior derives just as the prior does, which also warns."""
        columns = self.model._own_columns
        if not columns:
            return frame
        with diverted_warnings():
            policies = with_derived({name: each for name, each in self.definitions.items() if name in columns}, frame)
        require_columns(policies, columns)
        return policies


@dataclass(frozen=True, eq=False)
class ColumnRates(RateSource):
    column: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    def as_tariff(self) -> TariffRecord:
        return TariffRecord((Cover.of_column(self.column),))

    @property
    def _place(self) -> str:
        return f" in '{self.column}'"

    def _rates(self, frame: pd.DataFrame, treatment: Treatment) -> Floats:
        return numbers(frame, self.column, allow_missing=treatment == "leave out")

    def _flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        is_missing = np.isnan(numbers(frame, self.column, allow_missing=True))
        if not is_missing.any():
            return []
        return [FlaggedRows.missing(frame, is_missing, self.column, "Fill them in or remove them.")]


@dataclass(frozen=True, eq=False)
class FunctionRates(RateSource):
    """A function from the frame to its rates."""

    function: Callable[[pd.DataFrame], Any]
    noun: str

    @property
    def columns(self) -> None:
        return None

    @property
    def rates_by_row(self) -> bool:
        return False

    def _rates(self, frame: pd.DataFrame, treatment: Treatment) -> Floats:
        return _one_rate_per_row(self.function(frame), frame, self.noun)


@dataclass(frozen=True, eq=False)
class PredictedRates(RateSource):
    """An object whose `predict` gives rates, and of which nothing else is known, such as a user's own wrapper."""

    predictor: Any
    noun: str

    @property
    def columns(self) -> tuple[str, ...] | None:
        return getattr(self.predictor, "columns", None)

    @property
    def named_tables(self) -> dict[str, Table]:
        return record.named_tables_of(self.predictor.tariff()) if hasattr(self.predictor, "tariff") else {}

    def _rates(self, frame: pd.DataFrame, treatment: Treatment) -> Floats:
        if treatment != "error" and "unseen" in inspect.signature(self.predictor.predict).parameters:
            return _one_rate_per_row(self.predictor.predict(frame, unseen="base"), frame, self.noun)
        return _one_rate_per_row(self.predictor.predict(frame), frame, self.noun)


@dataclass(frozen=True, eq=False)
class SeriesRates(RateSource):
    series: "pd.Series[Any]"

    can_be_prior: ClassVar[bool] = False

    @property
    def rates_by_row(self) -> bool:
        return False

    def _rates(self, frame: pd.DataFrame, treatment: Treatment) -> Floats:
        if not self.series.index.equals(frame.index):
            raise DataError("The Series of rates is not on the data's index. Give one rate for each row, in its order.")
        return numbers(self.series.to_frame("rates"), "rates")


@dataclass(frozen=True, eq=False)
class ConstantRate(RateSource):
    """A plain number in a product."""

    rate: float

    @classmethod
    def of(cls, number: Real) -> "ConstantRate":
        if not np.isfinite(float(number)):
            raise ModelError(f"Rates cannot be multiplied by {number}. Give a finite number.")
        return cls(float(number))

    def _rates(self, frame: pd.DataFrame, treatment: Treatment) -> Floats:
        return np.full(len(frame), self.rate)


@dataclass(frozen=True, eq=False)
class ProductRates(RateSource):
    """Several sources multiplied, such as a frequency and a severity."""

    sources: tuple[RateSource, ...]

    can_be_prior: ClassVar[bool] = False

    @property
    def columns(self) -> tuple[str, ...] | None:
        columns: list[str] = []
        for source in self.sources:
            if source.columns is None:
                return None
            columns += source.columns
        return tuple(dict.fromkeys(columns))

    @property
    def tables(self) -> list[Table]:
        return [table for source in self.sources for table in source.tables]

    @property
    def tariffs(self) -> list[TariffRecord]:
        return [tariff for source in self.sources for tariff in source.tariffs]

    @property
    def factors(self) -> tuple[RateSource, ...]:
        return tuple(factor for source in self.sources for factor in source.factors)

    @property
    def rates_by_row(self) -> bool:
        return all(source.rates_by_row for source in self.sources)

    def at_cost(self, kept_margins: Collection[str] = ()) -> RateSource:
        return ProductRates(tuple(source.at_cost(kept_margins) for source in self.sources))

    def _rates(self, frame: pd.DataFrame, treatment: Treatment) -> Floats:
        rates = np.ones(len(frame))
        for source in self.sources:
            rates *= source._rates(frame, treatment)
        return rates

    def _flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        return [flagged for source in self.sources for flagged in source._flags(frame)]


def _one_rate_per_row(returned: Any, frame: pd.DataFrame, noun: str) -> Floats:
    """What a user's function returned, checked."""
    try:
        rates = np.asarray(returned, dtype=np.float64)
    except (TypeError, ValueError):
        raise DataError(f"The {noun} function must return numbers: one rate for each row.") from None
    if rates.shape not in ((len(frame),), (len(frame), 1)):
        raise DataError(
            f"The {noun} function returned an array of shape {rates.shape} for {len(frame):,} rows. "
            "It must return one rate for each row."
        )
    index = returned.index if isinstance(returned, pd.Series | pd.DataFrame) else frame.index
    if not index.equals(frame.index) and index.isin(frame.index).all():
        raise DataError(
            f"The {noun} function returned the frame's index in another order, so it is unclear which rate belongs "
            "to which row. Return the rates on the frame's own index, or as an array in the order of its rows."
        )
    rates = rates.ravel()
    refuse_rows(frame, ~np.isfinite(rates), f"a missing or infinite {noun} rate", f"Correct the {noun}.")
    return rates
