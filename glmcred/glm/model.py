"""The model."""

from dataclasses import dataclass
from typing import Any

from glmcred.data.columns import as_frame, require_columns
from glmcred.data.engine import engine_of
from glmcred.glm.blocks.sample import Sample, checked_observations, checked_prior
from glmcred.glm.design.description import Description
from glmcred.glm.design.log_exposure import with_exposure
from glmcred.glm.diagnostics.prior_checks import warn_of_controls_in_prior
from glmcred.glm.distributions.families import FamilyChoice
from glmcred.glm.fitting import fit_sample
from glmcred.glm.formula import arguments_of
from glmcred.glm.result import Fit
from glmcred.tariff.prior import prior_columns, prior_source, warn_if_prior_rates, warn_of_cancelled_loadings


@dataclass(frozen=True)
class GLM(Description):
    """A GLM for the rate per unit of exposure, or an HGLM if `terms` has random effects.

    Parameters
    ----------
    family : str, Tweedie or NegativeBinomial
        The response's distribution. The names are "poisson", "quasipoisson", "gamma", "inverse_gaussian", "normal" and
        "binomial".
    response : str, optional
        A column of totals, such as the number or the amount of claims.
    ratio : str, optional
        In place of `response`, a column that is already divided by the exposure.
    exposure : str, optional
        The column of volumes: years for a frequency, claims for a severity, trials for a probability. By default
        every row counts 1.
    terms : list of terms or str
        The tables to fit. A column's name stands for a `Factor`.
    link : str, optional
        "log", "identity", "inverse", "logit", "probit" or "cloglog". The default is the logit for the binomial family,
        the identity for the normal one, and otherwise the logarithm, which alone gives a tariff.
    prior : str, Tariff, Fit or function, optional
        Known a priori rates, which the terms then correct: a column, a model, or a function from the frame to rates.
    variance_method : {"likelihood", "pearson"}, optional
        The equations for the variances of random effects. The default is the likelihood where the family has one.
    robust : bool or {"HC0", "HC1", "HC3"}, default False
        Sandwich standard errors. True is White's HC0; HC1 and HC3 correct it for small samples.
    cluster : str, optional
        A column within whose levels rows may be dependent, such as a policy over several years.

    Notes
    -----
    The Poisson, quasi-Poisson and negative binomial families take the log and identity links. The gamma, inverse
    Gaussian, Tweedie and normal families also take the inverse. The binomial takes the logit, probit, cloglog, log and
    identity. Under the logit and cloglog links a relativity multiplies the odds or the hazard. Under the identity,
    inverse and probit links it is added to the linear predictor.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> data = pd.DataFrame({"area": ["country", "town"], "years": [600, 400], "claims": [60, 60]})
    >>> fit = gc.GLM("poisson", response="claims", exposure="years", terms=["area"]).fit(data)
    >>> fit.predict(data).round(2).tolist()
    [0.1, 0.15]
    """

    @classmethod
    def from_formula(cls, formula: str, family: FamilyChoice, **options: Any) -> "GLM":
        """A model from a formula, as R and statsmodels write it. The formula is never evaluated as code.

        Parameters
        ----------
        formula : str
            The response, `~`, and terms joined by `+`, `*` and `:`. A number is linear and text is a factor, with its
            first level as the base. There are also `C(x)`, `log(x)`, `bands(x, edges)`, `s(x)` for a `Smooth`,
            `(1 | a/b)` for conjugate random effects, `offset(log(x))`, `offset(x)` for a logarithm, and names in
            backticks.
        family : str, Tweedie or NegativeBinomial
            As for `GLM`.
        **options
            Other arguments of `GLM`, such as `exposure` or `link`.

        Returns
        -------
        GLM
            The model, not yet fitted.

        Notes
        -----
        For counts without `exposure`, the first offset is the exposure, and rates are for one unit of it. All other
        offsets multiply into the `prior`. `(1 | a:b:c)` groups by all three columns, and `(1 + x | a)` gives random
        slopes.

        A tariff holds tables, so a formula keeps its intercept and crosses at most two columns. A crossed number, as in
        `fuel * driver_age`, gets a row for each of its values, of which there may be 1,000. That row also rates the
        values up to the next one, and the outer rows rate all beyond.

        Examples
        --------
        >>> import glmcred as gc, pandas as pd
        >>> data = pd.DataFrame({"area": ["country", "town"], "years": [600, 400], "claims": [60, 60]})
        >>> fit = gc.GLM.from_formula("claims ~ area + offset(log(years))", "poisson").fit(data)
        >>> fit.coefficients["estimate"].round(3).to_dict()
        {'intercept': -2.303, 'area[town]': 0.405}
        """
        return cls(family, **arguments_of(formula, family, options))

    def fit(self, data: Any) -> Fit:
        """Fit the model.

        Parameters
        ----------
        data : frame
            A pandas, Polars or Arrow frame, a DuckDB relation or a Spark DataFrame.

        Returns
        -------
        Fit
            The estimates, which rate policies and give the tariff.
        """
        warn_if_prior_rates(self.prior, self._effects)
        warn_of_cancelled_loadings(self.prior)
        warn_of_controls_in_prior(self._terms, self.prior)
        return fit_sample(self, self._sample(data))

    def _sample(self, data: Any) -> Sample:
        """The data, checked for this model, in memory or on its engine."""
        data = with_exposure(data, self.exposure)
        if engine_of(data):
            from glmcred.glm.design.engine import EngineSample

            return EngineSample(self, data)
        of_prior = prior_columns(self.prior)
        frame = as_frame(data, None if of_prior is None else [*self._columns, *of_prior])
        require_columns(frame, self._columns)
        total, volume = checked_observations(frame, self._family, self.response, self.ratio, self.exposure)
        prior = None if self.prior is None else checked_prior(self.prior, frame, self._family, self._link)
        return Sample(frame, total, volume, prior, prior_tables=prior_source(self.prior).tables)
