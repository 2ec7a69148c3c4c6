"""Classical credibility models and experience rating."""

from glmcred.credibility.matrix.components import multidimensional
from glmcred.credibility.matrix.movement import evolutionary
from glmcred.credibility.matrix.regressions import regression
from glmcred.credibility.matrix.states import state_space
from glmcred.credibility.parametric.bayes_premiums import bayes
from glmcred.credibility.parametric.bonus_malus import bonus_malus_table
from glmcred.credibility.parametric.count_laws import CountLaw
from glmcred.credibility.parametric.counts import claim_counts
from glmcred.credibility.parametric.esscher import esscher_premium
from glmcred.credibility.parametric.fluctuation import limited_fluctuation
from glmcred.credibility.parametric.lindley_claims import lindley
from glmcred.credibility.parametric.standards import (
    coverage_probability,
    full_credibility_standard,
    partial_credibility,
)
from glmcred.credibility.scalar.experience import experience_rating
from glmcred.credibility.scalar.hierarchy import hierarchical
from glmcred.credibility.scalar.one_level import buhlmann_straub
from glmcred.credibility.scalar.pareto import pareto_index
from glmcred.credibility.scalar.truncation import semilinear
from glmcred.credibility.textbook_tables import textbook

__all__ = [
    "CountLaw",
    "bayes",
    "bonus_malus_table",
    "buhlmann_straub",
    "claim_counts",
    "coverage_probability",
    "esscher_premium",
    "evolutionary",
    "experience_rating",
    "full_credibility_standard",
    "hierarchical",
    "limited_fluctuation",
    "lindley",
    "multidimensional",
    "pareto_index",
    "partial_credibility",
    "regression",
    "semilinear",
    "state_space",
    "textbook",
]
