"""Classical credibility models and experience rating."""

from glmcred.credibility.bayes import bayes
from glmcred.credibility.bayesian.count_laws import CountLaw
from glmcred.credibility.bonus_malus import bonus_malus_scale, bonus_malus_table
from glmcred.credibility.buhlmann_straub import buhlmann_straub
from glmcred.credibility.claim_counts import claim_counts
from glmcred.credibility.esscher import esscher_premium
from glmcred.credibility.evolutionary import evolutionary
from glmcred.credibility.experience_rating import experience_rating
from glmcred.credibility.full_credibility import (
    coverage_probability,
    full_credibility_standard,
    partial_credibility,
)
from glmcred.credibility.hierarchical import hierarchical
from glmcred.credibility.limited_fluctuation import limited_fluctuation
from glmcred.credibility.lindley import lindley
from glmcred.credibility.multidimensional import multidimensional
from glmcred.credibility.pareto_index import pareto_index
from glmcred.credibility.plan import Plan, load_plan
from glmcred.credibility.regression import regression
from glmcred.credibility.semilinear import semilinear
from glmcred.credibility.state_space import state_space
from glmcred.credibility.textbook_tables import textbook

__all__ = [
    "CountLaw",
    "Plan",
    "bayes",
    "bonus_malus_scale",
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
    "load_plan",
    "multidimensional",
    "pareto_index",
    "partial_credibility",
    "regression",
    "semilinear",
    "state_space",
    "textbook",
]
