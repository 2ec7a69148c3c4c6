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
_POINTS = 64


def effect_doubt(name: str, statistics: FitStatistics, has_data: Bools) -> Floats:
    """For each level of a random effect, and last for a new one.

    For the credibility, that is the correction of Kass and Steffey (1989). For the spread, Student's law takes the
    normal's place, with Satterthwaite's degrees of freedom.
    """
    iterate = statistics.iterate
    if name not in iterate.distributions or not statistics.options.estimated(name) or has_data.sum() >= FEW_LEVELS:
        return np.broadcast_to(0.0, len(has_data) + 1)
    shares, spread, shift = (
        statistics.effective_df(name).clip(0, 1),
        statistics.conditional_variances(name),
        iterate.estimate.effects[name],
    )
    prior = statistics.dispersion / (iterate.kappas[name] * iterate.distributions[name].weight(np.zeros(1))[0])
    freedom = max(float(shares @ shares), 2.0)
    shrunk, spread, shift = 1 - np.append(shares, 0), np.append(spread, prior), np.append(shift, 0)
    widening = special.stdtrit(freedom / np.maximum(shrunk, 1e-3) ** 2, 1 - TAIL) / NORMAL_QUANTILE
    return np.asarray(spread * (widening**2 - 1) + 2 * (shift * shrunk) ** 2 / freedom)


def table_doubt(name: str, statistics: FitStatistics) -> Floats | None:
    """For a shrunk table's parameters, as a covariance matrix. None if they are many enough to do without.

    It is the mean squared error over the posterior of one factor on the table's variances, less that at the estimate.
    The prior of the factor's root is half-Cauchy. For a flat table, all shapes count alike.
    """
    shrunk, model, dispersion = statistics.shrunk[name], statistics.working_model, statistics.dispersion
    if shrunk.parameters >= FEW_LEVELS or not dispersion > 0:
        return None
    variances = np.array(list(shrunk.variances.values()))
    estimate, prior = float(variances.sum()), model.precision.shrinkage.priors[name]
    root = prior.root(variances / estimate if estimate else np.full(len(variances), 1 / len(variances))).matrix
    if not root.size:
        return None
    information, score = model.left_over(name)
    # In these directions, both the prior and the data treat the parameters one by one.
    left, rotation = linalg.eigh(root.T @ information @ root / dispersion)
    directions, left = root @ rotation, np.maximum(left, 0)
    if left[-1] * dispersion <= 1e-9 * np.sum(directions[:, -1] ** 2) * model.precision.gram[0, 0]:
        # Unshrunk terms already give all that this table could.
        return None
    believed = np.minimum(estimate * left, 1 - 1e-9)
    weight = left / (1 - believed)
    score = directions.T @ score / dispersion / (1 - believed)

    angles = np.pi / 2 * (np.arange(_POINTS)[:, None] + 0.5) / _POINTS
    variances = (estimate + 1 / weight[-1]) * np.tan(angles) ** 2
    spreads, spread = variances / (1 + variances * weight), estimate * (1 - believed)
    posterior = special.softmax((spreads * score**2 - np.log1p(variances * weight)).sum(axis=1) / 2)
    errors = (spreads - spread) * score
    excess = errors.T * posterior @ errors + np.diag(posterior @ spreads - spread)
    return np.asarray(directions @ excess @ directions.T)
