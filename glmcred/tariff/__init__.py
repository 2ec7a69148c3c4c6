"""Tariffs: a base rate and tables of relativities, and their file formats."""
