"""The chain ladder (Werner and Modlin, Basic Ratemaking, 2016, chapter 6)."""

from contextlib import suppress

import numpy as np

from glmcred.arrays import Bools, Floats, divide
from glmcred.errors import DataError, counted
from glmcred.tariff.core.record import TariffRecord

FEWEST_CLAIMS = 5
"""That a link ratio may rest on. It multiplies the claims of every later period."""
_RECORDED = ("count development", "amount development")


def link_totals(triangle: Floats, is_whole: Bools) -> tuple[Floats, Floats]:
    """For each link, the totals at its earlier and its later age, over the whole periods that have reached both.

    A period of less than twelve months has later accidents, and so develops more from each age than the others.
    """
    reached = np.isfinite(triangle[:, 1:]) & is_whole[:, None]
    known = reached.any(axis=0)
    earlier = np.where(reached, triangle[:, :-1], 0).sum(axis=0)
    later = np.where(reached, triangle[:, 1:], 0).sum(axis=0)
    return earlier[known], later[known]


def link_ratios(triangle: Floats, is_whole: Bools) -> Floats:
    """The volume-weighted factors from each age to the next."""
    earlier, later = link_totals(triangle, is_whole)
    return divide(later, earlier, 1.0)


def to_ultimate(triangle: Floats, is_whole: Bools) -> Floats:
    """Each period's factor from its latest age to the oldest that is known, which is taken for the ultimate."""
    links = link_ratios(triangle, is_whole)
    from_age = np.append(np.cumprod(links[::-1])[::-1], 1.0)
    latest_age = np.isfinite(triangle).sum(axis=1) - 1
    factors: Floats = from_age[np.minimum(latest_age, len(links))]
    return factors


def require_links(counts: Floats, is_whole: Bools) -> None:
    """Refuse a triangle of claim counts that is too short or too thin for the chain ladder."""
    remedy = "or give the factors, as in development = { counts = { 2025 = 1.2 }, amounts = { 2025 = 1.4 } }."
    earlier, later = link_totals(counts, is_whole)
    if not len(earlier):
        raise DataError(
            "The triangle is too short for a link ratio, which needs a whole year of accidents that ended a year or "
            "more before as_of.",
            f"Add earlier years to the files, {remedy}",
            kind="short triangle",
        )
    claims = np.minimum(earlier, later)
    thin = np.flatnonzero(claims < FEWEST_CLAIMS)
    if len(thin):
        age = int(thin[0])
        raise DataError(
            f"The triangle is too thin for the link ratio from {12 * (age + 1)} to {12 * (age + 2)} months, which "
            f"would rest on {counted(int(claims[age]), 'claim')}, and needs {FEWEST_CLAIMS}.",
            f"Join small covers, leave out a thin first year with where in [policies], {remedy}",
            kind="thin triangle",
        )


def development_provenance(counts: Floats, amounts: Floats, cover: str) -> dict[str, str]:
    """What a tariff records of the factors to ultimate, which are given from the youngest period."""
    factors = zip(_recorded_keys(cover), (counts, amounts), strict=True)
    return {key: ", ".join(f"{factor:.10g}" for factor in own) for key, own in factors}


def recorded_development(tariff: TariffRecord, cover: str) -> tuple[list[float], list[float]] | None:
    """The factors to ultimate of counts and of amounts, from the youngest period, if the tariff records them."""
    written = [tariff.provenance.get(key, "") for key in _recorded_keys(cover)]
    if not all(written):
        return None
    with suppress(ValueError):
        counts, amounts = ([float(factor) for factor in text.split(",")] for text in written)
        if all(0 < factor < np.inf for factor in counts + amounts):
            return counts, amounts
    raise DataError(
        f"The tariff records a development of '{written[0]}' and '{written[1]}', which cannot be read.",
        "Write factors above 0, from the youngest year, as 1.2, 1.05, 1.",
    )


def _recorded_keys(cover: str) -> list[str]:
    return [f"{cover}: {name}" if cover else name for name in _RECORDED]
