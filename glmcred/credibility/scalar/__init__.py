"""Credibility models with one figure for each group, and experience rating."""
