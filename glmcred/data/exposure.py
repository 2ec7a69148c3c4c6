"""Exposure in years, from the ways in which policy files give it."""

import numpy as np

from glmcred.arrays import Floats
from glmcred.errors import warn
from glmcred.findings import setting

DAYS_IN_YEAR = 365.25
UNITS_IN_YEAR = {"years": 1.0, "months": 12.0, "days": DAYS_IN_YEAR}
LONGEST_PERIOD_YEARS = 50
"""A longer period ends on a date such as 9999-12-31, which stands for 'still in force'."""


def warn_if_not_years(exposure: Floats, column: str) -> None:
    """Exposure in days or months gives rates that are 365 or 12 times too low."""
    positive = exposure[exposure > 0]
    if len(positive) == 0:
        return
    median, high = np.quantile(positive, [0.5, 0.99])
    if 359 <= high <= 367 and median > 20:
        unit = "days"
    elif 11.9 <= high <= 12.1 and median > 2:
        unit = "months"
    else:
        return
    warn(
        f"'{column}' is taken for years, but its values run to {high:.0f}, as if they were {unit}.",
        setting(
            spec=f'Set exposure_unit = "{unit}" in [policies], or "years" if that is right.',
            flags=f"Give --exposure-unit {unit}, or --exposure-unit years if that is right.",
        ),
        kind="unit of exposure",
        column=column,
    )
