"""Finished tariffs against the claims of a spec's files. Nothing is fitted."""
