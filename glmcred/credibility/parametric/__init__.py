"""Models that assume a distribution: limited fluctuation, Bayes premiums and the laws of claim counts."""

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

__all__ = [
    "CountLaw",
    "bayes",
    "bonus_malus_table",
    "claim_counts",
    "coverage_probability",
    "esscher_premium",
    "full_credibility_standard",
    "limited_fluctuation",
    "lindley",
    "partial_credibility",
]
