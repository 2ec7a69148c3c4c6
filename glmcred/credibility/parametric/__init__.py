"""Models that assume a distribution: limited fluctuation, Bayes premiums and the laws of claim counts."""
