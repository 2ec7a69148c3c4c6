"""The steps of `glmcred fit`: from a spec's inputs to its tariff and its files."""
