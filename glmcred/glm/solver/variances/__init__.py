"""The search for the variances of random effects and of shrunk tables."""
