"""Credibility for vectors: several components, regression coefficients, and states that move over time."""
