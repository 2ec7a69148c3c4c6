"""Credibility models with one figure for each group, and experience rating."""

from glmcred.credibility.scalar.experience import experience_rating
from glmcred.credibility.scalar.hierarchy import hierarchical
from glmcred.credibility.scalar.one_level import buhlmann_straub
from glmcred.credibility.scalar.pareto import pareto_index
from glmcred.credibility.scalar.truncation import semilinear
from glmcred.credibility.textbook_tables import textbook

__all__ = ["buhlmann_straub", "experience_rating", "hierarchical", "pareto_index", "semilinear", "textbook"]
