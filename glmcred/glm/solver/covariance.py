"""The covariance of the coefficients: from the model, or a sandwich."""

from functools import partial

import numpy as np

from glmcred.arrays import Floats
from glmcred.errors import ModelError, warn
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.information import Information
from glmcred.glm.solver.rows import passes

FEW_CLUSTERS = 20


def model_covariance(statistics: FitStatistics) -> Floats:
    """Dispersion times the inverse of the expected information, which allows for the random effects."""
    return statistics.dispersion * statistics.iterate.expected_information.precision.covariance(statistics.pooled)


def sandwich_covariance(statistics: FitStatistics, kind: str = "HC0") -> Floats:
    """White's covariance, or the clustered one if the rows have clusters, around the observed information.

    HC1 allows for the parameters by one factor, and HC3 by each row's leverage (MacKinnon and White 1985).
    """
    iterate = statistics.iterate
    if statistics.df_residual < 1e-6:
        raise ModelError("The terms fit every row exactly, so no residual is left for robust errors. Use fewer terms.")
    information = iterate.observed_information
    root = information.precision.root(statistics.pooled)
    if iterate.problem.rows.outline.cluster is None:
        meat = root.T @ _row_meat(statistics, information, kind) @ root
    else:
        meat = root.T @ _cluster_meat(statistics, information) @ root
    if iterate.problem.shrinkage:
        # The priors' part of the uncertainty is what the data's information leaves of the whole.
        meat += statistics.dispersion * (np.eye(len(meat)) - root.T @ information.precision.gram @ root)
    return np.asarray(root @ meat @ root.T)


def _row_meat(statistics: FitStatistics, information: Information, kind: str) -> Floats:
    """The rows' squared scores, and the variance that the model gives the pseudo-observations' scores."""
    iterate, response, rows = statistics.iterate, information.response, statistics.options.rows
    root = None
    if kind == "HC3":
        if iterate.distributions:
            raise ModelError('robust="HC3" takes each row\'s leverage without random effects. Use "HC1", or cluster=.')
        columns = iterate.expected_information.precision.root(statistics.pooled)
        root = iterate.problem.design.lookup.tables(iterate.problem.criterion, columns, {})
    # The levels have absorbed a part of each residual.
    inflation = (rows if kind == "HC1" else rows - statistics.rank) / statistics.df_residual
    fixed, cross, diagonal, upper = iterate.problem.structure.blocks(
        partial(passes.squared_scores, iterate.tables, root)
    )
    diagonal += statistics.dispersion * iterate.pseudo_weight / inflation
    half = response.T @ (diagonal[:, None] * response / 2 - cross + (0 if upper is None else upper @ response))
    return np.asarray(inflation * (fixed + half + half.T))


def _cluster_meat(statistics: FitStatistics, information: Information) -> Floats:
    iterate, problem = statistics.iterate, statistics.iterate.problem
    # Within a cluster that holds whole levels, their scores cancel against their pseudo-observations'.
    crossing = [name for name in problem.distributions if not problem.rows.lies_within(name, None)]
    volume, sums, levels = problem.rows.add_up(passes.cluster_scores, problem.design.lookup, iterate.tables, crossing)
    count = int(np.count_nonzero(volume))
    if count < 2:
        raise ModelError("cluster= names a column with one value, but clustered errors need many clusters.")
    if count < FEW_CLUSTERS:
        warn(f"With only {count} clusters, clustered standard errors are unreliable and usually too small.")
    meat = np.zeros((problem.design.size, problem.design.size))
    for name in crossing:
        span = problem.structure.spans[name]
        response = information.response[span]
        sums -= levels[name] @ response
        meat += statistics.dispersion * (response.T * iterate.pseudo_weight[span]) @ response
    rows = statistics.options.rows
    return np.asarray(meat + sums.T @ sums * count / (count - 1) * (rows - 1) / (rows - statistics.rank))
