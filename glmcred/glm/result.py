"""The result of a fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal, NoReturn

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide
from glmcred.data.columns import as_frame, refuse_rows
from glmcred.data.levels import level_key
from glmcred.data.status import Treatment
from glmcred.display import Summary
from glmcred.errors import ModelError, as_number, counted, diverted_warnings, quoted, require_choice, require_flag, warn
from glmcred.glm.blocks.sample import checked_observations, checked_prior
from glmcred.glm.design.log_exposure import with_exposure
from glmcred.glm.distributions.families import BINOMIAL, family_of
from glmcred.glm.distributions.links import LOG
from glmcred.glm.results.controls import held_at
from glmcred.glm.results.estimates import Estimates
from glmcred.glm.results.fixing import checked_values, fixed_at
from glmcred.glm.results.intervals import Scaled, cost_interval
from glmcred.glm.results.random_tables import FittedEffect
from glmcred.glm.results.summary import headline, summarise_fit
from glmcred.glm.results.to_statsmodels import statsmodels_result
from glmcred.glm.results.unpriced import NO_CLAIMS, separation_remedy
from glmcred.glm.terms.combining import rating_columns
from glmcred.tariff.core.continuous import LARGEST_EXPONENT
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.tables import LinearTable, Table
from glmcred.tariff.prior import Prior, times_prior, with_unseen
from glmcred.tariff.rating.rates import FittedModel
from glmcred.tariff.rating.sources import source_of
from glmcred.tariff.tariff import Tariff


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Estimates, FittedModel):
    """A fitted GLM or HGLM, as `GLM.fit` returns it. It keeps no copy of the data.

    Attributes
    ----------
    model : GLM
        The model that was fitted.
    terms : tuple
        Its terms, with the edges and bases that the data has settled, and with those that `Auto` chose.
    family : str, Tweedie or NegativeBinomial
        Its family, with the power or theta if that was estimated.
    family_interval : (float, float) or None
        The 95% interval of that estimate.
    coefficients : DataFrame
        The `estimate`, `std_error` and `p_value` of each, on the scale of the link. Shrunk ones have no p-value.
    variance_table : DataFrame
        For each random effect its variance, with an interval, its kappa and a test of zero.
    rows : int
        The number of rows with exposure.
    df_residual, deviance, null_deviance, dispersion, log_likelihood, aic, bic : float
        The usual statistics. Shrunk tables and random effects use up their effective degrees of freedom.
    convergence
        How the search ended: `converged`, its `rounds`, the fit's `passes` over the rows, and the `rule` that ended it.

    Notes
    -----
    - `null_deviance` is that of the intercept alone, with the exposures and the prior.
    - `log_likelihood` is that of the counts for the Poisson, binomial and negative binomial. Otherwise it is that of
      the ratios with variance weights, at the maximum over the dispersion; beside random effects, at `dispersion`.
      Tweedie's density is summed over the number of claims. It is NaN for quasi-Poisson, and for Tweedie powers above 2
      other than 3.
    - `aic` and `bic` count the coefficients and each estimated dispersion, power, theta or variance of a random effect,
      as R does. A shrunk table counts with its effective parameters.
    """

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of `coefficients`: robust if the model is, and for shrunk ones the posterior's."""
        return self._coefficients.covariance()

    @property
    def variances(self) -> "pd.Series[float]":
        """By random effect, in the order of the terms."""
        return self.variance_table["variance"].astype(np.float64)

    @property
    def effect_covariance(self) -> dict[str, pd.DataFrame]:
        """By random effect, the covariance between its levels of "intercept" and of each slope, in the columns' units.

        The intercept is a level's effect where the columns are 0. Without slopes, that leaves the effect's variance.
        """
        covariances = {}
        for name, row in self._variances.items():
            if name in self._slopes:
                covariances[name] = self._slopes[name].covariance_in_units()
            else:
                covariances[name] = pd.DataFrame({"intercept": row.variance}, index=["intercept"])
        return covariances

    @property
    def columns(self) -> tuple[str, ...] | None:
        """The columns that `predict` needs; None if the prior is a function, which may need any."""
        return source_of(self).columns

    def predict_interval(self, data: Any, level: float = 0.95) -> pd.DataFrame:
        """Each row's rate with an interval for it: the uncertainty of the rate, not the scatter of the claims.

        It covers the coefficients, the shrunk tables and the random effects together. A new level has the whole
        variance between levels. A prior counts as known.

        Parameters
        ----------
        data : DataFrame
            The policies, as a pandas, Polars or Arrow frame.
        level : float, default 0.95
            The probability that the interval is to have.

        Returns
        -------
        DataFrame
            `rate`, as `predict` gives it, `lower` and `upper`. The two are missing where the rate rests on an
            unshrunk level without data or without claims.
        """
        if not 0 < as_number("level=", level) < 1:
            raise ModelError(f"level= is a probability between 0 and 1, such as 0.95, not {level!r}.")
        frame = as_frame(data, self.columns)
        rate = source_of(self).rates(frame)
        with diverted_warnings():
            if not source_of(self).tariffs:
                lower, upper = cost_interval(self, frame, rate, level)
            else:
                # The prior's margins, fees and limits come on top of each bound.
                cost = source_of(self).at_cost().rates(frame)
                lowest_cost, highest_cost = cost_interval(self, frame, cost, level)
                lower = source_of(Scaled(divide(lowest_cost, cost), self)).rates(frame)
                upper = source_of(Scaled(divide(highest_cost, cost), self)).rates(frame)
        return pd.DataFrame({"rate": rate, "lower": lower, "upper": upper}, index=frame.index)

    def to_statsmodels(self, data: Any) -> Any:
        """The same fixed part as a fitted GLM of statsmodels, for its tests and measures of influence.

        All else is in the offset: the prior, fixed relativities, monotone and shrunk tables, and random effects.
        statsmodels takes that as known, so beside the last three its standard errors are smaller than this fit's.

        Parameters
        ----------
        data : DataFrame
            The data that was fitted. Rows without exposure, and levels without claims, are left out.

        Returns
        -------
        statsmodels.genmod.generalized_linear_model.GLMResults
            Its parameters have the names of `coefficients`.
        """
        frame = as_frame(with_exposure(data, self._model.exposure))
        return statsmodels_result(self, frame, source_of(self).at_cost().rates(frame))

    def residuals(self, data: Any, kind: Literal["deviance", "pearson", "response"] = "deviance") -> "pd.Series[float]":
        """Each row's residual, not scaled by the dispersion; 0 for a row without exposure.

        Parameters
        ----------
        data : DataFrame
            Rows with the response, the exposure and the rating columns.
        kind : {"deviance", "pearson", "response"}, default "deviance"
            The last is the observed rate less the fitted one.

        Returns
        -------
        Series
            The residuals, on the data's index.
        """
        require_choice("kind", kind, ("deviance", "pearson", "response"))
        model = self._model
        family = family_of(self.family)
        frame = as_frame(with_exposure(data, self._model.exposure))
        total, volume = checked_observations(frame, family, model.response, model.ratio, model.exposure)
        weighted = volume > 0
        total = total[weighted]
        volume = volume[weighted]
        rate = source_of(self).at_cost().rates(frame)[weighted]
        error = total / volume - rate
        with np.errstate(divide="ignore", invalid="ignore"):
            if kind == "deviance":
                scaled = np.sign(error) * np.sqrt(np.maximum(family.deviance(total, volume, rate), 0))
            elif kind == "pearson":
                scaled = error / np.sqrt(family.variance(rate, volume))
            else:
                scaled = error
        residuals = np.zeros(len(frame))
        residuals[weighted] = np.where(error == 0, 0, scaled)
        return pd.Series(residuals, index=frame.index, name="residual")

    def summary(self) -> Summary:
        """The fit's statistics, variances and tables, as text that a notebook shows as tables."""
        return summarise_fit(self)

    def tariff(self, corrections_only: bool = False, *, at: Mapping[str, Any] | None = None) -> Tariff:
        """The fit as a base rate and tables, times the prior. Control terms are left out.

        Parameters
        ----------
        corrections_only : bool, default False
            Whether to give the fit's own tables alone.
        at : dict, optional
            Values at which to fix columns, such as `{"year": 2026}`. Every term on those columns then goes into the
            base rate or into a table on its other columns. Random slopes need it, and become one table.

        Returns
        -------
        Tariff
            The rates of `predict`, but with each control term at its base or at the portfolio's mix.
        """
        require_flag("corrections_only=", corrections_only)
        if self._model._link is not LOG:
            raise ModelError(
                f"A tariff multiplies relativities, which takes the log link, not {self._model._link.name}. "
                'Fit with link="log", or rate with predict.'
            )
        values = checked_values(self, at)
        tables = []
        fixed = []
        steps = [f"Fitted: {headline(self)}, on {self.rows:,} rows."]
        for term, (name, table) in zip(self.terms, self._shown_tables().items(), strict=True):
            effect = self._fitted[name]
            if isinstance(effect, FittedEffect) and effect.slopes is not None:
                table = effect.at(values).described
            if not values.keys().isdisjoint(table.columns):
                fixed.append(fixed_at(table, values))
            elif term._traits.control:
                steps.append(f"Held the control term '{term.name}' at {held_at(self, name)}.")
            else:
                _require_claims(table)
                tables.append(table)
        steps += [f"Fixed '{column}' at {level_key(value)}." for column, value in values.items()]
        self._warn_of_probabilities(tables)
        cover = reduce(Cover.times, fixed, Cover(float(np.exp(self._base + self._mix_effect)), tuple(tables)))
        return times_prior(Tariff((cover,), tuple(steps)), self._model.prior, corrections_only)

    @property
    def _rating_tables(self) -> tuple[Table, ...]:
        return tuple(each.table if isinstance(each, FittedEffect) else each for each in self._fitted.values())

    @property
    def _prior(self) -> Prior | None:
        prior: Prior | None = self.model.prior
        return prior

    @property
    def _own_columns(self) -> tuple[str, ...]:
        return rating_columns(self.terms)

    @property
    def _own_tables(self) -> list[Table]:
        return [*self._tables, *(reader for slopes in self._slopes.values() for reader in slopes.readers)]

    def _shown_tables(self) -> dict[str, Table]:
        return dict(zip(self._fitted, self._tables, strict=True))

    def _corrections(self) -> tuple[Cover, Prior | None]:
        """The factors of `predict`, for an engine."""
        if self._model._link is not LOG:
            raise ModelError(
                f"An engine rates by multiplying relativities, which takes the log link, not {self._model._link.name}. "
                'Fit with link="log", or fetch the rows into memory.'
            )
        if self._slopes:
            raise ModelError(
                f"An engine rates by tables, and {quoted(self._slopes)} has random slopes, which no table holds.",
                "Rate with fit.tariff(at=...) for each value of their columns, or fetch the rows into memory.",
                kind="random slopes",
            )
        self._warn_of_probabilities(self._rating_tables)
        return Cover(float(np.exp(self._base)), self._rating_tables), self._model.prior

    def _warn_of_probabilities(self, tables: Sequence[Table]) -> None:
        """In memory `predict` refuses a probability above 1, but tables alone know no such limit."""
        if family_of(self.family) is not BINOMIAL:
            return
        highest = np.exp(self._base) * math.prod(table.relativity.max() for table in tables)
        if highest > 1 + 1e-9 or self._blocks.slopes:
            warn(
                "Under the log link these tables can multiply to a probability above 1, for combinations or values "
                "beyond the data.",
                "Check the rates of the policies, or fit with the logit link and rate with predict.",
                kind="probability above 1",
            )

    def _factors(self, frame: pd.DataFrame, treatment: Treatment) -> tuple[Floats, Any]:
        """Under any link but the logarithm, and for probabilities, the rates come from the linear predictor."""
        link = self._model._link
        family = family_of(self.family)
        prior = self._prior
        if link is LOG and family is not BINOMIAL:
            factors = Cover(float(np.exp(self._base)), self._rating_tables).rate(frame, treatment)
            if self._slopes:
                factors = factors * _as_factors(self._of_slopes(frame, treatment), frame)
            return factors, prior
        predictor = np.full(len(frame), self._base)
        prior_rates = None
        if prior is not None:
            prior_rates = checked_prior(with_unseen(prior, treatment), frame, family, link)
            predictor += link.predictor(prior_rates)
        with np.errstate(all="ignore"):
            for table in self._rating_tables:
                if isinstance(table, LinearTable):
                    predictor += table.coefficient * table.distance(frame, treatment)
                elif link.multiplies:
                    predictor += np.log(table.rate(frame, treatment))
                else:
                    predictor += table.rate(frame, treatment)
            rates = link.rate(predictor + self._of_slopes(frame, treatment))
        fault = f"no possible {family.name} rate under the {link.name} link"
        possible = np.isfinite(rates) & family.allows(rates)
        refuse_rows(frame, ~possible, fault, "They lie outside the data that was fitted. The default link avoids that.")
        if not source_of(self).tariffs:
            return rates, None
        # The tariff's margins and fees are still to come.
        return rates / prior_rates, prior

    def _of_slopes(self, frame: pd.DataFrame, treatment: Treatment) -> Floats:
        """What random slopes add to the linear predictor, beyond their effect's table."""
        for effect in self._fitted.values():
            if isinstance(effect, FittedEffect) and effect.slopes is not None:
                return effect.beyond_bases(frame, treatment)
        return np.zeros(len(frame))

    def __mul__(self, other: object) -> NoReturn:
        raise TypeError("Tariffs are multiplied, not fits: frequency.tariff() * severity.tariff().")

    def __repr__(self) -> str:
        return f"<Fit: {headline(self)}; {counted(len(self.terms), 'term')}, {self.rows:,} rows>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _as_factors(of_slopes: Floats, frame: pd.DataFrame) -> Floats:
    fault = "a value for a random slope so extreme that its rate is 0 or infinite"
    refuse_rows(frame, np.abs(of_slopes) > LARGEST_EXPONENT, fault, "Check the column's unit.")
    return np.exp(of_slopes)


def _require_claims(table: Table) -> None:
    without_claims = table.parts[0].columns["status"] == NO_CLAIMS
    if without_claims.any():
        levels = quoted(np.array(table.labels, dtype=object)[without_claims])
        raise ModelError(
            f"The tariff would charge 0 where '{table.name}' has no claims: {levels}.",
            separation_remedy(),
            kind="level with no claims",
            column=table.name,
        )
