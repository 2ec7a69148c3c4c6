"""Simulated books, each with a tariff of its own and a later year, monitored without the files in between."""

import numpy as np

import glmcred as gc
from glmcred.review.monitoring.alerts import alerts
from glmcred.review.monitoring.factors import monitored_factors
from glmcred.review.monitoring.sums import AMOUNTS, COUNTS, breakdowns_of
from glmcred.tariff.core.record import tables_of
from tests.pricing.monitoring.books import claims_of, policies_of

FREQUENCY = gc.GLM(
    "poisson", response="claims", exposure="years", terms=["area", gc.Bands("age", [26, 41, 61]), "fuel"]
)
SEVERITY = gc.GLM("gamma", response="amount", exposure="claims", terms=["fuel"])


def with_claims(policies, seed, drift=1.0, spread=1.0):
    claims = claims_of(policies, seed, drift, spread)
    counts = np.bincount(claims.index, minlength=len(policies)) * 1.0
    return policies.assign(claims=counts, amount=np.bincount(claims.index, claims["amount"], len(policies)))


def fitted(policies, seed, spread=1.0):
    history = with_claims(policies, seed, spread=spread)
    frequency = FREQUENCY.fit(history).tariff()
    return frequency, frequency * SEVERITY.fit(history[history["claims"] > 0]).tariff()


def alerts_of(later, frequency, cost):
    volume = later["years"].to_numpy()
    measures = {
        AMOUNTS: (later["amount"].to_numpy(), cost.predict(later).to_numpy()),
        COUNTS: (later["claims"].to_numpy(), frequency.predict(later).to_numpy()),
    }
    factors = monitored_factors(tables_of(cost), later, volume)
    return alerts({"all": breakdowns_of(later, volume, measures, factors, None)})


def book_of(rows):
    return policies_of(rows, 2025).astype({"area": "category", "fuel": "category"}).assign(policy=0)


def alerts_of_books(books, rows, earlier_years, spread, drift):
    """For each book, its alerts and its number of claims in town, where the frequency is times `drift`."""
    policies = book_of(rows)
    history = policies.assign(years=policies["years"] * earlier_years)
    is_town = (policies["area"] == "town").to_numpy()
    found = []
    for seed in range(books):
        later = with_claims(policies, books + seed, np.where(is_town, drift, 1), spread)
        found.append((alerts_of(later, *fitted(history, seed, spread)), later["claims"] @ is_town))
    return found
