"""Cross-validation on DuckDB or Spark, where the rows stay and only sums come back."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from glmcred.data.columns import require_columns
from glmcred.data.engine.cells import above_volume, with_observations
from glmcred.data.engine.checks import witnesses
from glmcred.data.engine.source import Source, double
from glmcred.errors import DataError, counted
from glmcred.glm.distributions.families import Family
from glmcred.review.validation import engine_sums
from glmcred.review.validation.engine_folds import MOST_VALUES, rows_where, with_folds
from glmcred.review.validation.folds import Folds, empty_fold
from glmcred.review.validation.measures import Validation, from_folds
from glmcred.review.validation.rates import constant
from glmcred.review.validation.sums import level_of
from glmcred.tariff.rating.engine import exact_tariff
from glmcred.tariff.rating.engine_query import check_policies, with_rate


def validate_on_engine(data: Any, folds: Folds, by: Sequence[str], /, **how: Any) -> Validation:
    """`how` has the arguments of the split."""
    source, measures = Source(data), (folds.target.response, folds.target.ratio, folds.target.exposure)
    require_columns(source, filter(None, measures))
    folds.target.observe(witnesses(source, measures, (), above_volume(source, measures[0], measures[2])))
    source, parts = with_folds(source, **how)
    sums = {"total": "sum(total)", "volume": "sum(volume)"}
    sizes, found = with_observations(source, *measures).tally({"fold": "fold"}, sums)
    parts = replace(parts, fold_of=sizes["fold"].to_numpy())

    tested, figures, unrated, distinct = [], {}, 0, 0
    for fold, label in enumerate(parts.labels):
        training = parts.training(fold)
        if not (found["volume"][parts.fold_of == fold].any() and found["volume"][training].any()):
            raise empty_fold(label)
        flat_rate = double(found["total"][training].sum() / found["volume"][training].sum())
        exposed = f" AND {source.number(measures[2])} > 0" if measures[2] else ""
        with folds.watching(label):
            fitted = folds.fit(rows_where(source, f"fold {'<' if parts.forward else '<>'} {fold}"))
            rated = _rated(Source(rows_where(source, f"fold = {fold}{exposed}")), fitted, folds)
        family = folds.target.judge
        ruled_out = "product = 0" if family.power > 0 else "FALSE"
        rated = with_observations(rated, *measures).derive(
            rate=f"CASE WHEN {ruled_out} THEN {flat_rate} ELSE product END"
        )
        _check_rates(rated, family)
        totals = {
            "rows": "count(*)",
            "exposure": "sum(volume)",
            "actual": "sum(total)",
            "expected": "sum(volume * rate)",
            "deviance": engine_sums.deviance_sql(family, "rate"),
            "null_deviance": engine_sums.deviance_sql(family, flat_rate),
        }
        *values, zeros, rates = rated.totals(
            [*totals.values(), f"count(CASE WHEN {ruled_out} THEN 1 END)", "approx_count_distinct(rate)"]
        )
        figures[label] = dict(zip(totals, values, strict=True)) | {"rows": int(values[0])}
        unrated, distinct = unrated + int(zeros), max(distinct, int(rates))
        tested.append(rated)

    actual, expected = (sum(each[name] for each in figures.values()) for name in ("actual", "expected"))
    sums = engine_sums.sums_sql(family, level_of(family, actual, expected))
    ranked, lift = engine_sums.ranked_and_lift(tested, sums, family, distinct > MOST_VALUES)
    cuts = {column: engine_sums.by_column(tested, sums, family, column, folds.tables) for column in by}
    result = from_folds(parts.scheme, folds.target, figures, ranked, lift, cuts)
    return replace(result, notes=tuple(folds.report(unrated)))


def _rated(source: Source, fitted: Any, folds: Folds) -> Source:
    """With the column `product`: the expected cost, with unseen levels at base."""
    source = source.derive(product=double(1))
    for factor in fitted if isinstance(fitted, tuple) else [fitted]:
        if (number := constant(factor)) is not None:
            rate = double(number)
        elif isinstance(factor, str):
            rate = source.number(factor)
        else:
            checked = check_policies(source, exact_tariff(factor)._at_cost(), "base")
            for column, rows in checked.at_base.items():
                folds.note_unseen(column, rows, [])
            source, rate = with_rate(source, checked.tariff), "rate"
        source = source.on(source.backend.select(source.frame, [*source.aliases, f"product * {rate} AS product"]))
    return source


def _check_rates(rated: Source, family: Family) -> None:
    faults = {"a missing rate": "rate IS NULL"}
    faults |= {"a negative rate": "rate < 0"} if family.power > 0 else {}
    faults |= {"a probability of 1 or above": "rate >= 1"} if family.name == "binomial" else {}
    counts = rated.totals([f"count(CASE WHEN {test} THEN 1 END)" for test in faults.values()])
    for fault, count in zip(faults, counts, strict=True):
        if count:
            raise DataError(
                f"{counted(int(count), 'held-out row has', 'held-out rows have')} {fault}. Correct the model."
            )
