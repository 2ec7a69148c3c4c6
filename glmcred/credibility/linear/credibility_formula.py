"""The matrix credibility step, for many groups at once. The first axis of an array runs over the groups."""

from typing import NamedTuple

import numpy as np

from glmcred.arrays import Bools, Floats, divide

SINGULAR = 1e-11
"""A correlation matrix with an eigenvalue below this has lost a dimension, rounding aside."""


class OwnInformation(NamedTuple):
    """What each group's own experience says of its vector, in a form that allows it to say nothing of some part."""

    precision: Floats
    """The inverse of the covariance matrix of the observed vector."""
    score: Floats
    """The precision times the observed vector."""


class Collective(NamedTuple):
    """The collective vector is `known` plus an unknown combination of the columns of `free`."""

    known: Floats
    free: Floats

    @classmethod
    def of(cls, given: Floats) -> "Collective":
        """From a vector with NaN for each entry that is to be estimated."""
        return cls(np.nan_to_num(given), np.eye(len(given))[:, np.isnan(given)])


class VectorCredibility(NamedTuple):
    """The collective vector, and each group's estimate, credibility matrix and matrix of mean squared errors."""

    collective: Floats
    collective_precision: Floats
    """The precision of the estimated part of the collective."""
    estimate: Floats
    credibility: Floats
    mse: Floats


def credibility_step(
    information: OwnInformation, between_variance: Floats, collective: Collective
) -> VectorCredibility:
    """The credibility estimates of vectors (Bühlmann and Gisler 2005, eqs. 7.16 to 7.18, 7.23 and 7.26).

    With B the between variance and P a group's precision, its credibility matrix is Z = B P (I + B P)^-1, and
    estimate = collective + Z (observed - collective).

    Neither the between matrix nor a precision is inverted, so either may be singular.
    """
    identity = np.eye(len(between_variance))
    free = collective.free
    complement = np.linalg.inv(identity + between_variance @ information.precision)
    precision = information.precision @ complement
    score = np.einsum("gji,gj->gi", complement, information.score)

    total_precision = precision.sum(axis=0)
    collective_precision = free.T @ total_precision @ free
    collective_mse = free @ np.linalg.solve(collective_precision, free.T)
    mean = collective.known + collective_mse @ (score.sum(axis=0) - total_precision @ collective.known)

    estimate = mean + (score - np.einsum("gij,j->gi", precision, mean)) @ between_variance
    mse = complement @ (between_variance + collective_mse @ complement.mT)
    return VectorCredibility(mean, collective_precision, estimate, between_variance @ precision, mse)


def correlations(covariance: Floats) -> Floats:
    """Covariance matrices without their units. A variable without variance gets a row of zeros."""
    deviation = np.sqrt(np.abs(np.diagonal(covariance, axis1=-2, axis2=-1)))
    return divide(covariance, deviation[..., :, None] * deviation[..., None, :], 0.0)


def has_full_rank(covariance: Floats) -> Bools:
    return np.asarray(np.linalg.eigvalsh(correlations(covariance)).min(axis=-1, initial=1.0) > SINGULAR)


def without_negative_eigenvalues(covariance: Floats) -> Floats:
    """The nearest positive semidefinite matrix (Bühlmann and Gisler 2005, section 7.3.5), on the scale given."""
    values, vectors = np.linalg.eigh(covariance)
    return covariance if values[0] >= 0 else (vectors * np.maximum(values, 0)) @ vectors.T
