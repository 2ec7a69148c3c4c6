"""Exposure in years, from the ways in which policy files give it."""

DAYS_IN_YEAR = 365.25
UNITS_IN_YEAR = {"years": 1.0, "months": 12.0, "days": DAYS_IN_YEAR}
