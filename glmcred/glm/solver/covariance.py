"""The covariance of the coefficients: the model's (3.4), or a sandwich (3.5)."""

from functools import partial

import numpy as np

from glmcred.arrays import Floats, dense
from glmcred.errors import ModelError, warn
from glmcred.glm.solver.control import CONTROL
from glmcred.glm.solver.dispersion import FEW_CLUSTERS
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.information import Information
from glmcred.glm.solver.rows import passes


def model_covariance(statistics: FitStatistics) -> Floats:
    """(3.4): phi A^-1, from the expected information. It allows for the random effects."""
    precision = statistics.iterate.expected_information.precision
    return statistics.coefficient_dispersion * precision.covariance(statistics.active_constraints)


def sandwich_covariance(statistics: FitStatistics, kind: str, by_cluster: bool) -> Floats:
    """(3.5): A^-1 M A^-1, from the observed information. The meat M is by row, or `by_cluster`.

    HC1 allows for the parameters by one factor, and HC3 by each row's leverage (MacKinnon and White 1985).
    """
    problem = statistics.iterate.problem
    if statistics.df_residual < CONTROL.least_df_residual:
        raise ModelError(
            "The terms fit every row exactly, so no residual is left for robust errors.",
            "Use fewer terms.",
            kind="no dispersion",
        )
    information = statistics.iterate.observed_information
    root = information.precision.root(statistics.active_constraints)
    if not by_cluster:
        meat = root.T @ _row_meat(statistics, information, kind) @ root
    else:
        meat = root.T @ _cluster_meat(statistics, information) @ root
    if problem.shrinkage:
        # The penalties' part of the uncertainty is what the data's information leaves of the whole.
        meat += statistics.table_dispersion * (np.eye(len(meat)) - root.T @ information.precision.gram @ root)
    return np.asarray(root @ meat @ root.T)


def _row_meat(statistics: FitStatistics, information: Information, kind: str) -> Floats:
    """The variance of the profiled score g_beta - C' R^-1 g_v, where each row's score has its own square as variance.

    The pseudo-observations' scores have the variance that the model gives them.
    """
    iterate = statistics.iterate
    problem = iterate.problem
    leverage_root = None
    if kind == "HC3":
        if iterate.distributions:
            raise ModelError(
                'robust="HC3" takes each row\'s leverage without random effects.',
                'Use "HC1", or cluster=.',
                kind="unsupported errors",
            )
        columns = iterate.expected_information.precision.root(statistics.active_constraints)
        leverage_root = problem.design.lookup.tables(problem.criterion, columns, {})
    # The levels have absorbed a part of each residual. HC1 also allows for the coefficients' part.
    rows = statistics.options.rows
    inflation = (rows if kind == "HC1" else rows - statistics.rank) / statistics.df_residual
    squares = problem.structure.blocks(partial(passes.squared_scores, iterate.tables, leverage_root))
    diagonal = squares.diagonal + statistics.dispersion * iterate.pseudo_weight / inflation
    sensitivity = information.sensitivity
    by_level = diagonal[:, None] * sensitivity / 2 - squares.cross
    if squares.upper is not None:
        by_level += squares.upper @ sensitivity
    half = sensitivity.T @ by_level
    return np.asarray(inflation * (squares.fixed + half + half.T))


def _cluster_meat(statistics: FitStatistics, information: Information) -> Floats:
    """The sum of the squares of the clusters' profiled scores, times G / (G - 1) * (n - 1) / (n - k)."""
    iterate = statistics.iterate
    problem = iterate.problem
    # Within a cluster that holds whole levels, their scores cancel against their pseudo-observations'.
    crossing = [name for name in problem.distributions if not problem.rows.lies_within(problem.effect_of(name), None)]
    volume, scores, by_level = problem.rows.add_up(
        passes.cluster_scores, problem.design.lookup, iterate.tables, crossing
    )
    clusters = int(np.count_nonzero(volume))
    _check_number_of_clusters(clusters)
    # The profiled scores, scores - the sum of by_level @ sensitivity, are too large to form, so the square is expanded.
    squares = dense(scores.T @ scores)
    of_pseudo_observations = np.zeros((problem.design.size, problem.design.size))
    spans = problem.structure.spans
    for name in crossing:
        sensitivity = information.sensitivity[spans[name]]
        crossed = dense(by_level[name].T @ scores)
        for other in crossing:
            crossed -= (by_level[name].T @ by_level[other]) @ information.sensitivity[spans[other]] / 2
        half = sensitivity.T @ crossed
        squares -= half + half.T
        pseudo_weight = iterate.pseudo_weight[spans[name]]
        of_pseudo_observations += statistics.dispersion * (sensitivity.T * pseudo_weight) @ sensitivity
    rows = statistics.options.rows
    inflation = clusters / (clusters - 1) * (rows - 1) / (rows - statistics.rank)
    return np.asarray(of_pseudo_observations + inflation * squares)


def _check_number_of_clusters(clusters: int) -> None:
    if clusters < 2:
        raise ModelError(
            "cluster= names a column with one value, but clustered errors need many clusters.", kind="few clusters"
        )
    if clusters < FEW_CLUSTERS:
        warn(
            f"With only {clusters} clusters, clustered standard errors are unreliable and usually too small.",
            "Cluster by a column with more values, or leave cluster= out.",
            kind="few clusters",
        )
