"""Rates against experience: by segment, by deviance, and by how they rank the risks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats, divide, sum_by
from glmcred.data.columns import as_frame, name_rows, refuse_rows
from glmcred.display import Summary, summarise
from glmcred.errors import ModelError, counted, pass_on
from glmcred.findings import Finding, setting
from glmcred.glm.design.log_exposure import with_exposure
from glmcred.glm.distributions.families import FamilyChoice, family_of
from glmcred.review.validation.experience import (
    RatedExperience,
    Target,
    family_label,
    notes_on_margins,
    rated_experience,
)
from glmcred.review.validation.intervals import ratio_table
from glmcred.review.validation.ranking import LIFT_BANDS, Ranked, bands_of, equal_shares, lorenz, numbered, ranks
from glmcred.review.validation.segments import Banding, Segments, segment
from glmcred.review.validation.sums import segment_sums
from glmcred.selection.splits import column_names
from glmcred.tariff.core.tables import Table
from glmcred.tariff.prior import Prior
from glmcred.tariff.rating.sources import source_of
from glmcred.threads import meanwhile

Rates: TypeAlias = "Prior | pd.Series[float] | tuple[Any, ...]"


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """How rates fared against experience. Get one from `validate` or `cross_validate`.

    Attributes
    ----------
    scheme : str
        Which rows were tested, in words.
    family : str or family
        The family of the deviance and of the intervals.
    rows : int
        The number of rows tested. Rows without exposure do not count.
    exposure, actual, expected : float
        Their totals.
    deviance : float
        Lower is better. Compare two only on the same rows and family. It is infinite, with a warning, if a row with
        a rate of 0 has a claim.
    null_deviance : float
        The deviance of one flat rate: the mean of the training rows, or for `validate` of the rows given.
    gini : float
        One less twice the area under the Lorenz curve, and so 0 for a flat rate. It is not normalised, and it
        ignores the level of the rates.
    lorenz : pandas.DataFrame
        The share of the `actual` total against the share of `exposure`, from the lowest rate up, in at most 500 points.
    lift : pandas.DataFrame
        Actual against expected in ten bands of equal exposure, from the lowest rates up.
    actual_vs_expected : dict of pandas.DataFrame
        The table of `actual_vs_expected` for each column of `by`.
    folds : pandas.DataFrame or None
        From `cross_validate`, the figures of each fold.
    rates : pandas.Series or None
        From `cross_validate` in memory, each row's rate by the fit that did not see it. It is missing where the row
        was not tested.
    notes : tuple of str
        What the validation warned of, and what it left out of a tariff's rates.
    """

    scheme: str
    family: FamilyChoice
    rows: int
    exposure: float
    actual: float
    expected: float
    deviance: float
    null_deviance: float
    gini: float
    lorenz: pd.DataFrame
    lift: pd.DataFrame
    actual_vs_expected: Mapping[str, pd.DataFrame]
    folds: pd.DataFrame | None = None
    rates: "pd.Series[float] | None" = None
    notes: tuple[str, ...] = ()

    def summary(self) -> Summary:
        """The figures and the tables, for reading."""
        tables = {}
        if self.folds is not None and len(self.folds) > 1:
            tables["Folds"] = self.folds
        tables["Lift"] = self.lift
        tables |= {f"By {column}": table for column, table in self.actual_vs_expected.items()}
        return summarise(f"Validation: {self.scheme}", validation_facts(self), tables, self.notes)

    def __repr__(self) -> str:
        return f"<Validation: {self.scheme}; deviance {self.deviance:,.1f}, Gini {self.gini:.3f}>"


def deviance_explained(validation: Validation) -> float:
    """One less the deviance over that of a flat rate."""
    return 1 - validation.deviance / validation.null_deviance if 0 < validation.null_deviance < np.inf else np.nan


def validation_facts(validation: Validation) -> dict[str, object]:
    explained = deviance_explained(validation)
    return {
        "Rows": validation.rows,
        "Exposure": validation.exposure,
        "Actual": validation.actual,
        "Expected": validation.expected,
        "Actual / expected": f"{validation.actual / validation.expected:.1%}" if validation.expected else "",
        f"Deviance ({family_label(validation.family)})": validation.deviance,
        "Deviance of a flat rate": validation.null_deviance,
        "Deviance explained": f"{explained:.2%}" if np.isfinite(explained) else "",
        "Gini": f"{validation.gini:.3f}" if np.isfinite(validation.gini) else "",
    }


def validate(
    data: Any,
    rates: Rates,
    *,
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    family: FamilyChoice | None = None,
    by: str | Iterable[str] = (),
) -> Validation:
    """Judge rates against experience: by their deviance, by how they rank the risks, and segment by segment.

    Parameters
    ----------
    data : data frame
        A pandas, Polars or Arrow frame. Rows without exposure carry no weight.
    rates : Fit, Tariff, credibility result, str, Series, function or tuple
        Rates per unit of exposure. Text names a column, a Series is on the data's index, and a function goes from the
        frame to its rates. A tuple of those and of numbers is their product. A tariff's margins, fees and limits are
        left out, as they are no expected claims.
    response : str, optional
        The column of actual totals, such as claims. A fit supplies its own, as it does the next three.
    ratio : str, optional
        In place of `response`, a column that is already divided by the exposure.
    exposure : str, optional
        The column of exposures. Without one, each row counts as 1.
    family : str, Tweedie or NegativeBinomial, optional
        Chooses the deviance and the intervals. The default, ``"quasipoisson"``, suits counts and amounts alike;
        ``Tweedie(1.5)`` is the usual choice for amounts.
    by : str or list of str, optional
        Columns, in the model or not, for which to give actual against expected.

    Returns
    -------
    Validation

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> policies = pd.DataFrame({"old": [2.0, 2, 3, 3], "new": [1.0, 2, 3, 5], "claims": [1, 3, 2, 6]})
    >>> result = gc.review.validate(policies, "new", response="claims")
    >>> result.actual, result.expected, round(result.gini, 3)
    (12.0, 11.0, 0.292)
    """
    target = Target(response, ratio, exposure, family).completed_by(rates)
    frame, experience = rated_experience(as_frame(with_exposure(data, target.exposure)), rates, target)
    flat_rate = np.broadcast_to(experience.total.sum() / experience.volume.sum(), len(frame))
    columns = column_names("by=", by, frame)
    source = source_of(rates)
    result = validation_of_rows("the rows given", frame, experience, flat_rate, target, columns, source.tables)
    return replace(result, notes=(*notes_on_margins(source), *result.notes))


def validation_of_rows(
    scheme: str,
    frame: pd.DataFrame,
    experience: RatedExperience,
    flat_rate: Floats,
    target: Target,
    by: Sequence[str],
    tables: Sequence[Table],
    folds: Mapping[Any, Bools | slice] | None = None,
) -> Validation:
    """The validation of rows in memory. `folds` has the rows of each fold, by its label."""
    notes = _warn_of_infinite_deviance(frame, experience)
    figures = {}
    ranked = []
    lift_bands = np.empty(len(frame), dtype=np.int8)

    def rank_each_fold() -> None:
        for label, rows in (folds or {"": slice(None)}).items():
            fold = experience.at(rows)
            places = ranks(fold.rate)
            ranked.append(Ranked.of(places, fold.volume, fold.total))
            lift_bands[rows] = bands_of(ranked[-1].exposure)[places]
            figures[label] = fold.figures(flat_rate[rows])

    with meanwhile(rank_each_fold):
        cuts = [segment(frame, column, experience.volume, tables) for column in by]
    lift, *by_column = ratio_tables(experience, [Segments(lift_bands, pd.RangeIndex(LIFT_BANDS)), *cuts])
    result = validation_of_folds(scheme, target, figures, ranked, lift, dict(zip(by, by_column, strict=True)))
    return replace(result, folds=result.folds if folds else None, notes=notes)


def _warn_of_infinite_deviance(frame: pd.DataFrame, experience: RatedExperience) -> tuple[str, ...]:
    """Returns the warning's text, if there is one, for the validation's notes."""
    ruled_out = experience.certain(experience.rate) & (experience.total != experience.expected)
    rows = int(ruled_out.sum())
    if not rows:
        return ()
    finding = Finding(
        f"The deviance is infinite, because {counted(rows, 'row has', 'rows have')} experience that the rate rules "
        f"out, such as a claim at a rate of 0 ({name_rows(frame, ruled_out)}).",
        "Group the level that had no claims, or use " + setting("a RandomEffect.", spec='type = "random".'),
        kind="infinite deviance",
        rows=rows,
    )
    pass_on(finding)
    return (str(finding),)


def validation_of_folds(
    scheme: str,
    target: Target,
    figures: Mapping[Any, Mapping[str, float]],
    ranked: Sequence[Ranked],
    lift: pd.DataFrame,
    by_column: Mapping[str, pd.DataFrame],
) -> Validation:
    """The validation of all the folds together, from each one's figures and ranking."""
    folds = pd.DataFrame(list(figures.values()), index=pd.Index(list(figures), name="fold"))
    curve, gini = lorenz(ranked)
    gini_of_folds = [lorenz([fold])[1] for fold in ranked] if len(ranked) > 1 else [gini]
    return Validation(
        scheme=scheme,
        family=target.family or target.family_in_use.name,
        **{str(name): column.sum().item() for name, column in folds.items()},
        gini=gini,
        lorenz=curve,
        lift=numbered(lift),
        actual_vs_expected=by_column,
        folds=folds.assign(gini=gini_of_folds),
    )


def ratio_tables(experience: RatedExperience, cuts: Sequence[Segments]) -> list[pd.DataFrame]:
    """Actual against expected, for each way to cut the rows."""
    all_sums = segment_sums(experience, cuts)
    return [ratio_table(sums, cut.labels, experience.family) for sums, cut in zip(all_sums, cuts, strict=True)]


def actual_vs_expected(
    data: Any,
    rates: Rates,
    *,
    by: str,
    bands: Banding = None,
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    family: FamilyChoice | None = None,
) -> pd.DataFrame:
    """Compare actual and expected totals for each level of a column.

    Parameters
    ----------
    data, rates
        As for `validate`.
    by : str
        Any column, in the model or not. Missing values get a row of their own.
    bands : int or list of float, optional
        A number of bands of equal exposure, or their inner edges. By default a number is cut into the model's own
        bands, or else into ten.
    response, ratio, exposure, family
        As for `validate`.

    Returns
    -------
    pandas.DataFrame
        By level: `exposure`, the totals `actual` and `expected`, the same per unit of exposure as `actual_rate` and
        `expected_rate`, their `ratio`, and its 95% interval from `lower` to `upper`.

    Notes
    -----
    Counts get Garwood's or Clopper and Pearson's exact interval, widened where there is more variance. Quasi-Poisson,
    and Tweedie below power 2, get Jeffreys's Poisson interval for the total counted in claims of size variance / mean.
    Gamma and inverse Gaussian totals get that of a gamma distribution with their coefficient of variation, and normal
    ones a symmetric interval.

    The dispersion comes from the scatter of rows about their own level's ratio, so a misfit does not widen its own
    interval, and amounts with one row for each level have none. A number is cut into bands only if it has more than 30
    values, and many dates are cut into months or years.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> policies = pd.DataFrame({"old": [2.0, 2, 3, 3], "new": [1.0, 2, 3, 5], "claims": [1, 3, 2, 6]})
    >>> table = gc.review.actual_vs_expected(policies, "old", by="new", bands=[3], response="claims")
    >>> table["ratio"].round(2).to_dict()
    {'< 3': 1.0, '>= 3': 1.33}
    """
    if not isinstance(by, str):
        raise ModelError("by= names one column. For several at once, use validate(..., by=[...]).actual_vs_expected.")
    target = Target(response, ratio, exposure, family).completed_by(rates)
    frame, experience = rated_experience(as_frame(with_exposure(data, target.exposure)), rates, target)
    (table,) = ratio_tables(experience, [segment(frame, by, experience.volume, source_of(rates).tables, bands)])
    return table


def double_lift(
    data: Any,
    current: Rates,
    proposed: Rates,
    *,
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    family: FamilyChoice | None = None,
) -> pd.DataFrame:
    """Set two models against the experience, where they disagree most.

    The rows are ordered by the proposed over the current rate, and cut into ten bands of equal exposure. The better
    rates are nearer to the actual ones in the outer bands. Neither is rescaled, so balance both to one total first.

    Parameters
    ----------
    data : data frame
        As for `validate`.
    current, proposed
        Each is anything that `validate` takes as rates.
    response, ratio, exposure, family
        As for `validate`.

    Returns
    -------
    pandas.DataFrame
        By band: `exposure`, `change`, `current_rate`, `proposed_rate`, and `actual_rate` with its 95% interval from
        `lower` to `upper`.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> policies = pd.DataFrame({"old": [2.0, 2, 3, 3], "new": [1.0, 2, 3, 5], "claims": [1, 3, 2, 6]})
    >>> gc.review.double_lift(policies, "old", "new", response="claims")["actual_rate"].tolist()
    [1.0, 2.5, 6.0]
    """
    target = Target(response, ratio, exposure, family).completed_by(proposed).completed_by(current)
    whole = as_frame(with_exposure(data, target.exposure))
    frame, old = rated_experience(whole, current, target)
    _, new = rated_experience(whole, proposed, target)
    remedy = "Leave them out: their change has no ratio."
    refuse_rows(frame, old.rate <= 0, "a current rate of 0 or below", remedy, kind="rate not positive")
    return _double_lift(old, new)


def double_lift_at_one_level(total: Floats, volume: Floats, current: Floats, proposed: Floats) -> pd.DataFrame:
    """The double lift with both rates scaled to the claims, so that neither's margins nor level decide the contest."""
    total = np.maximum(total, 0)
    family = family_of("quasipoisson")
    old = RatedExperience(total, volume, current * (total.sum() / (volume @ current)), family)
    new = RatedExperience(total, volume, proposed * (total.sum() / (volume @ proposed)), family)
    return _double_lift(old, new)


def _double_lift(old: RatedExperience, new: RatedExperience) -> pd.DataFrame:
    bands = equal_shares(ranks(new.rate / old.rate), new.volume)
    (table,) = ratio_tables(new, [Segments(bands, pd.RangeIndex(int(bands.max()) + 1))])
    table = numbered(table)
    current_total = sum_by(bands, old.expected, len(table))
    columns = {
        "exposure": table["exposure"],
        "change": divide(table["expected"].to_numpy(), current_total) - 1,
        "current_rate": current_total / table["exposure"],
        "proposed_rate": table["expected_rate"],
        "actual_rate": table["actual_rate"],
        "lower": table["lower"] * table["expected_rate"],
        "upper": table["upper"] * table["expected_rate"],
    }
    return pd.DataFrame(columns)
