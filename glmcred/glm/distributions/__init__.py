"""Response families, links, and the distributions of random effects."""
