"""What the error in an estimated variance adds to the uncertainty of a relativity.

Few levels say little of their variance. Were it taken as known, their intervals would be too narrow, and those of a
flat table would have no width at all.
"""

import numpy as np
from scipy import linalg, special

from glmcred.arrays import Bools, Floats
from glmcred.glm.distributions.effects import NORMAL_QUANTILE, TAIL
from glmcred.glm.solver.fit_statistics import FitStatistics

FEW_LEVELS = 30
_QUADRATURE_POINTS = 64


def new_level_variance(name: str, statistics: FitStatistics) -> float:
    """The variance of a random effect, on the scale of the link, at a level without experience."""
    iterate = statistics.iterate
    weight_at_zero = float(iterate.distributions[name].weight(np.zeros(1))[0])
    return statistics.dispersion / (iterate.kappas[name] * weight_at_zero)


def added_variance_of_levels(name: str, statistics: FitStatistics, has_data: Bools) -> Floats:
    """The variance that is added for each level of a random effect, and last for a new level.

    It has two parts. The error in the credibility z of an effect u adds 2 (u (1 - z)) ** 2 / f, where f is the sum of
    all z ** 2 (Kass and Steffey 1989). The error in the conditional variance puts Student's distribution in the
    normal's place, with Satterthwaite's f / (1 - z) ** 2 degrees of freedom.
    """
    iterate = statistics.iterate
    is_estimated = name in iterate.distributions and statistics.options.estimated(name)
    if not is_estimated or has_data.sum() >= FEW_LEVELS:
        return np.broadcast_to(0.0, len(has_data) + 1)
    credibility = statistics.effective_df(name).clip(0, 1)
    freedom = max(float(credibility @ credibility), 2.0)
    shrinkage = 1 - np.append(credibility, 0)
    conditional_variance = np.append(statistics.conditional_variances(name), new_level_variance(name, statistics))
    effect = np.append(iterate.estimate.effects[name], 0)
    widening = special.stdtrit(freedom / np.maximum(shrinkage, 1e-3) ** 2, 1 - TAIL) / NORMAL_QUANTILE
    return np.asarray(conditional_variance * (widening**2 - 1) + 2 * (effect * shrinkage) ** 2 / freedom)


def added_covariance_of_table(name: str, statistics: FitStatistics) -> Floats | None:
    """The covariance that is added for a shrunk table's parameters. None if they are many enough to do without.

    It is the mean squared error over the posterior of one factor on the table's variances, less that at the estimate.
    For a flat table, all shapes count alike.
    """
    shrunk = statistics.shrunk[name]
    dispersion = statistics.table_dispersion
    if shrunk.parameters >= FEW_LEVELS or not dispersion > 0:
        return None
    model = statistics.working_model
    variances = np.array(list(shrunk.variances.values()))
    estimate = float(variances.sum())
    mixture = variances / estimate if estimate else np.full(len(variances), 1 / len(variances))
    root = model.precision.shrinkage.penalties[name].root(mixture)
    if not root.size:
        return None

    # In the directions of the eigenvectors, both the penalty and the data treat the parameters one by one.
    information, score = model.left_over(name, mixture)
    eigenvalues, rotation = linalg.eigh(information / dispersion)
    eigenvalues = np.maximum(eigenvalues, 0)
    directions = root @ rotation
    if eigenvalues[-1] * dispersion <= 1e-9 * np.sum(directions[:, -1] ** 2) * model.precision.gram[0, 0]:
        # Unshrunk terms already give all that this table could.
        return None
    excess = _excess_error(estimate, eigenvalues, rotation.T @ score / dispersion)
    return np.asarray(directions @ excess @ directions.T)


def _excess_error(estimate: float, information: Floats, score: Floats) -> Floats:
    """For independent parameters of one variance: their mean squared error, less that if the `estimate` were known.

    `information` and `score` are what the fit at that estimate leaves over. The prior of the standard deviation is
    half-Cauchy, so even steps of an angle have equal prior probability.
    """
    credibility = np.minimum(estimate * information, 1 - 1e-9)
    weight = information / (1 - credibility)
    score = score / (1 - credibility)

    angles = np.pi / 2 * (np.arange(_QUADRATURE_POINTS)[:, None] + 0.5) / _QUADRATURE_POINTS
    variances = (estimate + 1 / weight[-1]) * np.tan(angles) ** 2
    conditional = variances / (1 + variances * weight)
    conditional_at_estimate = estimate * (1 - credibility)
    posterior = special.softmax((conditional * score**2 - np.log1p(variances * weight)).sum(axis=1) / 2)
    errors = (conditional - conditional_at_estimate) * score
    return np.asarray(errors.T * posterior @ errors + np.diag(posterior @ conditional - conditional_at_estimate))
