"""Cross-validation on DuckDB or Spark, where the rows stay and only sums come back."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from glmcred.data.columns import require_columns
from glmcred.data.engine.cells import above_volume, with_observations
from glmcred.data.engine.checks import witnesses
from glmcred.data.engine.source import Source, double
from glmcred.errors import DataError, counted
from glmcred.glm.distributions.families import Family
from glmcred.review.validation import engine_sums
from glmcred.review.validation.engine_folds import MOST_VALUES, rows_where, with_folds
from glmcred.review.validation.experience import Target
from glmcred.review.validation.folds import FoldFitter, empty_fold
from glmcred.review.validation.measures import Validation, validation_of_folds
from glmcred.review.validation.sums import level_of_experience
from glmcred.tariff.rating.engine import with_rates


class _TestedFold(NamedTuple):
    rated: Source
    """The held-out rows, with the columns `total`, `volume` and `rate`."""
    figures: dict[str, float]
    rows_at_zero: int
    """Those whose rate was 0, and is now the flat rate."""
    distinct_rates: int


def validate_on_engine(data: Any, fitter: FoldFitter, by: Sequence[str], /, **splitting: Any) -> Validation:
    """`splitting` has the arguments of `with_folds`."""
    source = Source(data)
    _check_experience(source, fitter.target)
    source, parts = with_folds(source, **splitting)
    sums = {"total": "sum(total)", "volume": "sum(volume)"}
    folds, found = _with_experience(source, fitter.target).tally({"fold": "fold"}, sums)
    parts = replace(parts, fold_of=folds["fold"].to_numpy())

    tested = {}
    for fold, label in enumerate(parts.labels):
        training = parts.training(fold)
        if not (found["volume"][parts.fold_of == fold].any() and found["volume"][training].any()):
            raise empty_fold(label)
        flat_rate = found["total"][training].sum() / found["volume"][training].sum()
        with fitter.in_fold(label):
            cost = fitter.fit(rows_where(source, f"fold < {fold}" if parts.forward else f"fold <> {fold}"))
            rated, counts = with_rates(_held_out(source, fold, fitter.target), cost, "all at base", "cost")
            fitter.count_at_base(counts)
        tested[label] = _test_fold(rated, fitter.target, flat_rate)
    return _validation(parts.scheme, tested, fitter, by)


def _check_experience(source: Source, target: Target) -> None:
    """The checks of memory, on a few rows that stand for every kind of value."""
    columns = (target.response, target.ratio, target.exposure)
    require_columns(source, filter(None, columns))
    target.observe(witnesses(source, columns, (), above_volume(source, target.response, target.exposure)))


def _with_experience(source: Source, target: Target) -> Source:
    return with_observations(source, target.response, target.ratio, target.exposure)


def _held_out(source: Source, fold: int, target: Target) -> Source:
    exposed = f"{source.number(target.exposure)} > 0" if target.exposure else "TRUE"
    return Source(rows_where(source, f"fold = {fold} AND {exposed}"))


def _test_fold(rated: Source, target: Target, flat_rate: float) -> _TestedFold:
    """`rated` has the expected cost of the held-out rows in its column `cost`."""
    family = target.family_in_use
    at_zero = "cost = 0" if family.power > 0 else "FALSE"
    rated = _with_experience(rated, target).derive(rate=f"CASE WHEN {at_zero} THEN {double(flat_rate)} ELSE cost END")
    faults = _faults_of_rates(family)
    counts = [f"count(CASE WHEN {condition} THEN 1 END)" for condition in (at_zero, *faults.values())]
    distinct, rows_at_zero, *faulty = map(int, rated.totals(["approx_count_distinct(rate)", *counts]))
    for fault, rows in zip(faults, faulty, strict=True):
        if rows:
            problem = f"{counted(rows, 'held-out row has', 'held-out rows have')} {fault}."
            raise DataError(problem, "Correct the model.", kind="impossible rate", rows=rows)
    return _TestedFold(rated, engine_sums.figures_of_fold(rated, family, flat_rate), rows_at_zero, distinct)


def _faults_of_rates(family: Family) -> dict[str, str]:
    """What a rate must not be, in words and in SQL."""
    faults = {"a missing rate": "rate IS NULL"}
    if family.power > 0:
        faults["a negative rate"] = "rate < 0"
    if family.name == "binomial":
        faults["a probability above 1"] = "rate > 1"
    return faults


def _validation(scheme: str, tested: dict[Any, _TestedFold], fitter: FoldFitter, by: Sequence[str]) -> Validation:
    family = fitter.target.family_in_use
    figures = {label: fold.figures for label, fold in tested.items()}
    actual = sum(each["actual"] for each in figures.values())
    expected = sum(each["expected"] for each in figures.values())
    sums = engine_sums.segment_sums_sql(family, level_of_experience(family, actual, expected))
    folds = [fold.rated for fold in tested.values()]
    many_rates = any(fold.distinct_rates > MOST_VALUES for fold in tested.values())
    ranked, lift = engine_sums.ranked_and_lift(folds, sums, family, many_rates)
    by_column = {column: engine_sums.ratios_by_column(folds, sums, family, column, fitter.tables) for column in by}
    result = validation_of_folds(scheme, fitter.target, figures, ranked, lift, by_column)
    notes = fitter.warn_once(sum(fold.rows_at_zero for fold in tested.values()))
    return replace(result, notes=tuple(notes))
