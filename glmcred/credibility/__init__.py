"""Classical credibility models and experience rating."""

from glmcred.credibility import matrix, parametric, scalar
from glmcred.credibility.matrix import *  # noqa: F403
from glmcred.credibility.parametric import *  # noqa: F403
from glmcred.credibility.scalar import *  # noqa: F403

__all__ = [*matrix.__all__, *parametric.__all__, *scalar.__all__]
