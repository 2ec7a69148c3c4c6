"""The section [level], which takes reported claims to the cost and the price of the new rates."""

from typing import Annotated, Any, TypeAlias

from pydantic import Field, PlainValidator, model_validator

from glmcred.pricing.spec.values import Date, Positive, Section, is_number

CHAIN_LADDER = "chain_ladder"
FITTED = "fitted"
EXPENSES = "expenses"
"""The name of the margin for variable expenses and profit."""
FIXED_EXPENSES = "fixed expenses"
"""The name of the fee."""


def _yearly_rate(value: Any) -> Any:
    if value != FITTED and not (is_number(value) and -1 < value < 1):
        raise ValueError(f'should be "{FITTED}", or a rate a year between -1 and 1. A trend of 3% is 0.03')
    return value


YearlyRate: TypeAlias = Annotated[float | str, PlainValidator(_yearly_rate)]


class Trends(Section):
    frequency: YearlyRate = 0.0
    severity: YearlyRate = 0.0


class GivenDevelopment(Section):
    counts: dict[str, Positive] = Field(default_factory=dict)
    amounts: dict[str, Positive] | None = None
    """Left out, the claims that are still to come cost as much as the others, so the counts' factors apply."""


class Expenses(Section):
    variable: Annotated[float, Field(ge=0)] = 0.0
    profit: float = 0.0
    fixed: Annotated[float, Field(ge=0)] = 0.0

    @model_validator(mode="after")
    def _require_a_share_for_claims(self) -> "Expenses":
        if not 0 < 1 - self.variable - self.profit < 2:
            raise ValueError(
                f"takes {self.variable + self.profit:.0%} of the premium in variable and profit, which must be under "
                "100%. They are shares: 17% is 0.17"
            )
        return self

    @property
    def margin(self) -> float:
        """rate = (cost + fixed) * margin."""
        return 1 / (1 - self.variable - self.profit)


def _trend(value: Any) -> Any:
    return Trends.model_validate(value) if isinstance(value, dict) else _yearly_rate(value)


def _development(value: Any) -> Any:
    if isinstance(value, dict):
        return GivenDevelopment.model_validate(value)
    if value != CHAIN_LADDER:
        raise ValueError(
            f'should be "{CHAIN_LADDER}", or such as {{ counts = {{ 2025 = 1.2 }}, amounts = {{ 2025 = 1.4 }} }}'
        )
    return value


def _credibility(value: Any) -> Any:
    if not (isinstance(value, bool) or (is_number(value) and 0 <= value <= 1)):
        raise ValueError("should be true, or a weight from 0 to 1")
    return value


def _loading(value: Any) -> Any:
    if not (is_number(value) and value >= 1):
        raise ValueError("should be a factor of at least 1. A loading of 18% is 1.18")
    return float(value)


def _change(value: Any) -> Any:
    if not (is_number(value) and -1 < value < 1):
        raise ValueError("should be a share between -1 and 1. A rise of 3% is 0.03")
    return float(value)


Change: TypeAlias = Annotated[float, PlainValidator(_change)]


class RateLevel(Section):
    effective: Date | None = None
    months: Annotated[float, Field(gt=0, le=120)] = 12
    term: Annotated[float, Field(gt=0, le=120)] = 12
    development: Annotated[GivenDevelopment | str | None, PlainValidator(_development)] = None
    trend: Annotated[Trends | float | str | None, PlainValidator(_trend)] = None
    large_claims: Annotated[float | None, PlainValidator(_loading)] = None
    credibility: Annotated[bool | float, PlainValidator(_credibility)] = False
    expenses: Expenses | None = None

    def amended(self, own: "RateLevel") -> "RateLevel":
        """With the fields that a cover's own section gives, down to the single figures of `trend` and `expenses`."""
        changes = {}
        for name in own.model_fields_set:
            shared = getattr(self, name)
            changes[name] = getattr(own, name)
            if isinstance(shared, Trends | Expenses) and type(shared) is type(changes[name]):
                changes[name] = shared.model_copy(update=changes[name].model_dump(exclude_unset=True))
        return self.model_copy(update=changes)
