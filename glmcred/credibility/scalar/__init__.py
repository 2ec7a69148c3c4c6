"""Credibility models with one figure for each group, and experience rating."""

from glmcred.credibility.scalar.one_level import buhlmann_straub
from glmcred.credibility.textbook_tables import textbook

__all__ = ["buhlmann_straub", "textbook"]
