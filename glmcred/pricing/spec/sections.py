"""The sections of a spec and their fields, each checked on its own."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field

from glmcred.data.expressions import Expression, parse_definitions, parse_expression, with_definitions
from glmcred.glm.terms import OneWay
from glmcred.pricing.spec.level import EXPENSES, FITTED, FIXED_EXPENSES, Change, RateLevel, Trends
from glmcred.pricing.spec.terms import TYPES, AnyEntry, Entry
from glmcred.pricing.spec.values import (
    Columns,
    Date,
    FilePath,
    FilePaths,
    Level,
    Levels,
    Name,
    Positive,
    Section,
    Total,
)
from glmcred.tariff.core.price import SMALLEST_UNIT
from glmcred.tariff.core.record import CLAIM_LOADINGS, TREND

MODELS = ("frequency", "severity", "pure_premium")
LARGE_CLAIMS, NEGATIVE_CLAIMS = CLAIM_LOADINGS
_Amended = TypeVar("_Amended", bound=Section)


class FileSection(Section):
    file: FilePaths | None = None
    sheet: Name | None = None
    encoding: Name | None = None
    delimiter: Name | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    bad_rows: Literal["stop", "set_aside"] = "stop"
    id: Columns | None = None
    amount: Name | None = None
    cap: Positive | None = None
    where: Name | None = None

    @property
    def reader_options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("sheet", "encoding", "delimiter", "decimal", "day_first")}


class Policies(FileSection):
    exposure: Name | None = None
    exposure_unit: Literal["years", "months", "days"] | None = None
    start: Name | None = None
    end: Name | None = None
    end_inclusive: bool | None = None
    year: Name | None = None
    repeated: Literal["stop", "set_aside"] = "stop"
    count: Name | None = None
    as_of: Date | None = None


class Claims(FileSection):
    date: Name | None = None
    claim: Name | None = None
    nil: Literal["set_aside", "count"] = "set_aside"
    cover: Name | None = None
    net_negative: bool = False
    reported: Name | None = None
    booked: Name | None = None


class Index(Section):
    column: Name
    factors: dict[str, Positive]


class Model(Section):
    terms: list[Name] = Field(default_factory=list)
    prior: FilePath | None = None
    variance_method: Literal["likelihood", "pearson"] | None = None
    robust: bool = False
    cluster: Name | None = None
    drop_one: bool = False
    select: bool = False


class Frequency(Model):
    family: Literal["poisson", "quasipoisson", "negative_binomial"] = "poisson"
    theta: Positive | None = None


class Severity(Model):
    family: Literal["gamma", "inverse_gaussian"] = "gamma"


class PurePremium(Model):
    family: Literal["tweedie"] = "tweedie"
    power: Annotated[float, Field(gt=1, lt=2)] | None = None


class Trend(Section):
    rate: Annotated[float, Field(gt=-1, lt=1)]
    years: Annotated[float, Field(ge=-50, le=50)]


class Cover(Section):
    claims: Levels | None = None
    count: Name | None = None
    amount: Name | None = None
    when: Name | None = None
    current: Name | None = None
    cap: Positive | None = None
    frequency: Frequency | None = None
    severity: Severity | None = None
    pure_premium: PurePremium | None = None
    loadings: dict[str, Positive] = Field(default_factory=dict)
    index: Index | None = None
    trend: Trend | None = None
    override: dict[str, dict[str, Positive]] = Field(default_factory=dict)
    level: RateLevel | None = None
    change: Change | None = None


class Bounds(Section):
    lower: Positive | None = None
    upper: Positive | None = None


class ChangeLimit(Section):
    column: Name
    down: Annotated[float, Field(ge=0, le=1)] | None = None
    up: Annotated[float, Field(ge=0)] | None = None


class Adjustments(Section):
    trend: Trend | None = None
    loadings: dict[str, Positive] = Field(default_factory=dict)
    fees: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    rebase: dict[str, Level] = Field(default_factory=dict)
    simplify: Annotated[float, Field(ge=0, le=1)] | None = None
    cap: dict[str, Bounds] = Field(default_factory=dict)
    override: dict[str, dict[str, Positive]] = Field(default_factory=dict)
    round: Annotated[int, Field(ge=1, le=15)] | None = None
    limit_change: ChangeLimit | None = None
    minimum: Annotated[float, Field(ge=0)] | None = None
    round_rate: Annotated[float, Field(ge=SMALLEST_UNIT)] | None = None
    rebalance: Total = False
    change: Change | None = None

    @property
    def margins(self) -> dict[str, float]:
        """The factor of the trend and of each loading, by name."""
        if self.trend is None:
            return dict(self.loadings)
        return {TREND: (1 + self.trend.rate) ** self.trend.years, **self.loadings}


class Current(Section):
    file: FilePath | None = None
    column: Name | None = None
    policies: FilePaths | None = None


class Validation(Section):
    folds: Annotated[int, Field(ge=2, le=100)] | None = None
    holdout: Annotated[float, Field(gt=0, lt=1)] | None = None
    group: Columns | None = None
    period: Name | None = None
    seed: Annotated[int, Field(ge=0)] = 0


class Spec(Section):
    policies: Policies
    claims: Claims | None = None
    index: Index | None = None
    terms: dict[str, AnyEntry] = Field(default_factory=dict)
    frequency: Frequency | None = None
    severity: Severity | None = None
    pure_premium: PurePremium | None = None
    covers: dict[str, Cover] = Field(default_factory=dict)
    level: RateLevel | None = None
    current: Current | None = None
    tariff: Adjustments = Field(default_factory=Adjustments)
    validation: Validation | None = None
    columns: dict[Name, Name] = Field(default_factory=dict)

    @property
    def by_cover(self) -> dict[str, "Spec"]:
        """Each cover as a spec of its own, with what it leaves out taken from this one. A sole cover has no name."""
        if not self.covers:
            return {"": self}
        return {name: self._of_cover(cover) for name, cover in self.covers.items()}

    def _of_cover(self, cover: Cover) -> "Spec":
        changes: dict[str, Any] = {"covers": {}, "index": cover.index or self.index}
        if cover.pure_premium:
            changes |= {"frequency": None, "severity": None}
        elif cover.frequency or cover.severity:
            changes["pure_premium"] = None
        for section in MODELS:
            if own := getattr(cover, section):
                changes[section] = _amended(getattr(self, section) or own, own, own.model_fields_set)
        if self.claims:
            changes["claims"] = _amended(self.claims, cover, ["cap"])
        else:
            changes["policies"] = _amended(self.policies, cover, ["cap", "count", "amount"])
        if cover.level:
            changes["level"] = (self.level or RateLevel()).amended(cover.level)
        margins = {"loadings": self.tariff.loadings | cover.loadings, "trend": cover.trend or self.tariff.trend}
        changes["tariff"] = self.tariff.model_copy(update=margins)
        return Spec.model_construct(**dict(self) | changes)

    @property
    def definitions(self) -> dict[str, Expression]:
        """The columns of [columns], each on the policy file's own columns."""
        return parse_definitions(self.columns)

    @property
    def policy_filter(self) -> Expression | None:
        where = self.policies.where
        return with_definitions(where, self.definitions, "boolean") if where else None

    @property
    def claim_filter(self) -> Expression | None:
        return parse_expression(self.claims.where, "boolean") if self.claims and self.claims.where else None

    def with_expenses_charged(self) -> "Spec":
        """The spec with the expenses of [level] among the margins and the fees of [tariff]."""
        if self.level is None or self.level.expenses is None:
            return self
        expenses = self.level.expenses
        charges = {"loadings": {EXPENSES: expenses.margin, **self.tariff.loadings}}
        if expenses.fixed:
            charges["fees"] = {FIXED_EXPENSES: expenses.fixed * expenses.margin, **self.tariff.fees}
        return self.model_copy(update={"tariff": self.tariff.model_copy(update=charges)})

    @property
    def trends(self) -> dict[str, float | str]:
        """The trend of [level] in "frequency" and in "severity", each a rate or "fitted".

        A single rate is one of the amounts, if any are priced. "fitted" is for all that the models price.
        """
        trend = self.level.trend if self.level else None
        if isinstance(trend, Trends):
            return dict(trend)
        trends: dict[str, float | str] = {"frequency": 0.0, "severity": 0.0}
        if trend == FITTED and self.unit != "a claim":
            trends["frequency"] = FITTED
        if trend is not None:
            trends["severity" if self.prices_amounts else "frequency"] = trend
        return trends

    @property
    def optional_covers(self) -> dict[str, str]:
        """For each cover that not every policy has, the column that says who does."""
        return {name: cover.when for name, cover in self.covers.items() if cover.when}

    @property
    def cap(self) -> float | None:
        """The most that a single claim counts for."""
        return (self.claims or self.policies).cap

    @property
    def claim_loadings(self) -> list[str]:
        """The names of the loadings for the claims that the models do not see."""
        names = []
        if self.cap:
            names.append(LARGE_CLAIMS)
        if self.claims and self.claims.net_negative:
            names.append(NEGATIVE_CLAIMS)
        return names

    @property
    def models(self) -> dict[str, Model]:
        """By section, in the order in which they are fitted."""
        return {name: getattr(self, name) for name in MODELS if getattr(self, name)}

    @property
    def prices_amounts(self) -> bool:
        """Whether the rate is an amount of money, and not a claim frequency."""
        return any(each.severity or each.pure_premium for each in self.by_cover.values())

    @property
    def unit(self) -> str:
        """What a rate is: an amount for a year or for a claim, or a number of claims."""
        if not self.prices_amounts:
            return "claims a year"
        first_cover = next(iter(self.by_cover.values()))
        return "a claim" if list(first_cover.models) == ["severity"] else "a year"

    @property
    def entries_in_use(self) -> dict[str, Entry]:
        """The entries that some model uses, alone or in an interaction."""
        models = [model for each in self.by_cover.values() for model in each.models.values()]
        keys = [key for model in models for name in model.terms for key in self.members(name)]
        return {key: self.terms[key] for key in keys}

    def members(self, key: str) -> list[str]:
        """The keys of an interaction's two entries; for any other entry, its own."""
        return self.terms[key].sides or [key]

    def is_table(self, key: str) -> bool:
        """Whether the entry is a one-way table, as the side of an interaction must be."""
        return issubclass(TYPES[self.terms[key].type], OneWay)

    def column_of(self, key: str) -> str:
        """The column behind an entry's key. Any other name is a column already."""
        return getattr(self.terms.get(key), "column", None) or key


def _amended(section: _Amended, by: Section, fields: Iterable[str]) -> _Amended:
    """The section, with those of the `fields` replaced that `by` gives."""
    given = {name: getattr(by, name) for name in fields if getattr(by, name) is not None}
    return section.model_copy(update=given)
