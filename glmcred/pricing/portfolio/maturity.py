"""Signs that the claims do not reach as far as the cover does, which lowers every rate."""

import datetime

import numpy as np

from glmcred.errors import listed, warn
from glmcred.findings import setting
from glmcred.pricing.portfolio.ledger import Ledger
from glmcred.pricing.portfolio.periods import date_in_sql, earning
from glmcred.pricing.spec import Spec

_NOT_BY_CHANCE = 10
"""Where this many claims are expected, there is none by chance once in 22,000 times."""
_NOTABLE_SHARE = 0.01
_RECENT_DAYS = (91, 30)
_EARLIER_YEARS = 3
_THIN = 0.75
_SIGNIFICANCE = 1e-4


def warn_of_time_without_claims(spec: Spec, policies: Ledger, claims: Ledger) -> None:
    """At most one warning: of years without claims, of cover that has not run, or of claims that thin out."""
    if not policies.has("year"):
        return
    last_claim = None
    if spec.claims and spec.claims.date:
        (last_claim,) = claims.database.row(f"SELECT max(day) FROM {claims.rows} WHERE {claims.used}")
    if spec.claims and _warn_of_years_without_claims(spec, policies, claims):
        return
    if _warn_of_unearned_cover(spec, policies, claims, last_claim):
        return
    if last_claim:
        _warn_if_claims_thin_out(spec, policies, claims, spec.policies.as_of or last_claim)
    elif spec.policies.as_of:
        _warn_of_undated_later_claims(spec.policies.as_of, policies, claims)


def _warn_of_years_without_claims(spec: Spec, policies: Ledger, claims: Ledger) -> bool:
    claimed = f"SELECT owner AS place, sum(count) AS count FROM {claims.rows} WHERE {claims.used} GROUP BY owner"
    found = policies.database.rows(
        f"""SELECT year, sum(earned), COALESCE(sum(count), 0) FROM (FROM {policies.rows} WHERE {policies.used})
        LEFT JOIN ({claimed}) USING (place) WHERE earned > 0 GROUP BY year ORDER BY year"""
    )
    years, exposure, counts = np.reshape(found, (-1, 3)).T
    shares = exposure / exposure.sum()
    without_claims = (counts == 0) & (shares * counts.sum() > _NOT_BY_CHANCE)
    if not without_claims.any():
        return False
    share = float(shares[without_claims].sum())
    warn(
        f"The policies of {listed([f'{year:.0f}' for year in years[without_claims]])} have {share:.1%} of the "
        "exposure and no claim. If their claims were not extracted, the rates are too low by about that much.",
        setting(
            spec="Add those claims, or leave those policies out with where or as_of in [policies].",
            flags="Add those claims, or remove those policies.",
        ),
        kind="year without claims",
        column=spec.policies.year or spec.policies.start,
        money=_claims_lacking(claims, share),
    )
    return True


def _warn_of_unearned_cover(spec: Spec, policies: Ledger, claims: Ledger, last_claim: datetime.date | None) -> bool:
    """Cover after the last claim's date, or after today, can have had no claims."""
    section = spec.policies
    today = datetime.date.today()
    last_day = min(last_claim or today, today)
    (runs_on,) = policies.database.row(f"SELECT max(until) > {date_in_sql(last_day)} + 1 FROM {policies.rows}")
    if not runs_on:
        return False
    by_then = earning(policies, section, last_day).exposure
    (share,) = policies.database.row(
        f"""SELECT 1 - fsum(least({by_then}, earned)) / NULLIF(fsum(earned), 0)
        FROM {policies.rows} WHERE {policies.used}"""
    )
    # By chance alone, the share after the last of n claims is about 1 / n.
    by_chance = _NOT_BY_CHANCE / (claims.total("count", claims.used) or 1) if last_day == last_claim else 0
    if share is None or share <= max(_NOTABLE_SHARE, by_chance):
        return False
    if last_day == last_claim:
        when = f"the last claim's date, {last_day}. If the claims were extracted then,"
    else:
        when = "today, and can have had no claims. So"
    warn(
        f"{share:.1%} of the exposure lies after {when} the rates are too low by about that much.",
        setting(
            spec="Set as_of in [policies] to the day up to which the claims are known.",
            flags="End the periods on the day up to which the claims are known, or give the earned exposure.",
        ),
        kind="unearned cover",
        column=section.end or section.year,
        money=_claims_lacking(claims, share),
    )
    return True


def _claims_lacking(claims: Ledger, share: float) -> float | None:
    """The amount that a share of the exposure without claims would have, at the cost of the rest."""
    amount = claims.total("amount", claims.used)
    if amount is None or share >= 1:
        return None
    return amount * share / (1 - share)


def _warn_if_claims_thin_out(spec: Spec, policies: Ledger, claims: Ledger, last_day: datetime.date) -> None:
    """The last weeks against the same weeks of earlier years; or, if there are none, against the time before."""
    from scipy.special import bdtr

    assert spec.claims is not None
    stop = f"{date_in_sql(last_day)} + 1"
    spans = []
    for days in _RECENT_DAYS:
        spans += [(f"{stop} - {days + 365 * back}", f"{stop} - {365 * back}") for back in range(_EARLIER_YEARS + 1)]
        spans.append((f"{stop} - {days + 365}", f"{stop} - {days}"))
    # An exposure that a column gives may have been earned by the last day already.
    until = f"least(until, {stop})" if spec.policies.exposure else "until"
    by_dates = f"""SELECT start, {until} AS until, fsum(earned) AS earned FROM {policies.rows}
        WHERE {policies.used} AND {until} > start GROUP BY ALL"""
    overlaps = (f"greatest(least(until, {end}) - greatest(start, {begin}), 0)" for begin, end in spans)
    sums = ", ".join(f"COALESCE(fsum(earned * {overlap} / (until - start)), 0)" for overlap in overlaps)
    exposures = np.reshape(policies.database.row(f"SELECT {sums} FROM ({by_dates})"), (len(_RECENT_DAYS), -1))
    sums = ", ".join(f"COALESCE(sum(count) FILTER (day >= {begin} AND day < {end}), 0)" for begin, end in spans)
    counts = np.reshape(claims.database.row(f"SELECT {sums} FROM {claims.rows} WHERE {claims.used}"), exposures.shape)
    for days, exposure, count in zip(_RECENT_DAYS, exposures, counts, strict=True):
        has_earlier_years = exposure[1:-1].sum() > exposure[0] / 2
        earlier = slice(1, -1) if has_earlier_years else slice(-1, None)
        if not (exposure[0] > 0 and count[earlier].sum() > 0):
            continue
        expected = exposure[0] * count[earlier].sum() / exposure[earlier].sum()
        # Given their total, the recent claims are binomial, with the recent share of the exposure.
        chance = bdtr(
            count[0], int(count[0] + count[earlier].sum()), exposure[0] / (exposure[0] + exposure[earlier].sum())
        )
        if count[0] < _THIN * expected and chance < _SIGNIFICANCE:
            before = "the same weeks of earlier years" if has_earlier_years else "the time before"
            warn(
                f"The claims thin out towards {last_day}: the last {days} days have {count[0]:,.0f}, where {before} "
                f"would give {expected:,.0f}. If the others are not reported yet, the rates are too low.",
                setting(
                    spec="Develop the claims with [level], or set as_of in [policies] to an earlier day.",
                    flags="Give the latest period's --development.",
                ),
                kind="immature claims",
                column=spec.claims.date,
                money=_claims_lacking(claims, (expected - count[0]) / (expected - count[0] + _used(claims))),
            )
            return


def _used(claims: Ledger) -> float:
    return claims.total("count", claims.used) or 0.0


def _warn_of_undated_later_claims(as_of: datetime.date, policies: Ledger, claims: Ledger) -> None:
    """Claims on rows that start after `as_of` show that those on rows which span it include later ones too."""
    cut = f"{date_in_sql(as_of)} + 1"
    on_later_rows = claims.total("count", f"owner IN (SELECT place FROM {policies.rows} WHERE start >= {cut})")
    spanning = f"{claims.used} AND owner IN (SELECT place FROM {policies.rows} WHERE stop > {cut})"
    count = claims.total("count", spanning)
    if on_later_rows and count:
        warn(
            f"The claims run beyond as_of, {as_of}, and have no date. So the rows that span that day keep all their "
            f"{count:,.0f} claims but only a part of their exposure, and the rates are too high.",
            "Give the claims' date in [claims], or set as_of to the day up to which they are known.",
            kind="undated claims after as_of",
            money=claims.total("amount", spanning),
        )
