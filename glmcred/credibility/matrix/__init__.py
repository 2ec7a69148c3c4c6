"""Credibility for vectors: several components, regression coefficients, and states that move over time."""

from glmcred.credibility.matrix.components import multidimensional
from glmcred.credibility.matrix.movement import evolutionary
from glmcred.credibility.matrix.regressions import regression
from glmcred.credibility.matrix.states import state_space

__all__ = ["evolutionary", "multidimensional", "regression", "state_space"]
