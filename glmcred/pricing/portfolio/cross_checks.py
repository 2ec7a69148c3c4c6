"""Signs that files do not belong together, though each of their rows is sound."""

import numpy as np

from glmcred.errors import counted, listed, warn
from glmcred.pricing.portfolio.database import literal
from glmcred.pricing.portfolio.ledger import Ledger
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.sections import Policies

_MOST_PAIRS = 1000
_NOT_BY_CHANCE = 10
"""Where this many claims are expected, there is none by chance once in 22,000 times."""


def warn_of_spellings(ledger: Ledger) -> None:
    """The reader sees one file at a time, and so not that one has '01' or 'North' where another has '1' or 'NORTH'."""
    source = ledger.source
    for name in (name for name in ledger.names if len(source.paths) > 1 and ledger.kind(name) == "levels"):
        levels = f"SELECT {ledger.key(name)} AS level, min(place) AS first FROM {ledger.rows} GROUP BY ALL"
        alike = ledger.database.rows(
            f"""SELECT arg_min(level, first), arg_max(level, first), [min(first), max(first)] FROM ({levels})
            GROUP BY ltrim(replace(lower(level), ' ', ''), '0') HAVING count(*) > 1 ORDER BY 3 LIMIT {_MOST_PAIRS}"""
        )
        if apart := [each for each in alike if np.ptp(source.path_numbers(each[2]))]:
            pairs = listed([f"'{one}' and '{other}'" for one, other, _ in apart], 3)
            warn(
                f"The files differ in the leading zeros, case or spaces of '{name}': {pairs} "
                f"({source.name_rows(apart[0][2], 2)}). These count as different levels; if they are the same, write "
                "them alike."
            )


def warn_if_extracts_overlap(claims: Ledger) -> None:
    """A policy may have two like claims, but not a fifth of one file's claims again in another."""
    source, columns = claims.source, ", ".join(map(claims.column, claims.names))
    if len(source.paths) < 2:
        return
    query = f"SELECT place, min(place) OVER (PARTITION BY {columns}) AS first FROM {claims.rows} ORDER BY place"
    found = claims.database.connection.execute(query).fetchnumpy()
    later, earlier = source.path_numbers(found["place"]), source.path_numbers(found["first"])
    again, sizes = found["place"][later > earlier], np.bincount(later)
    pairs, counts = np.unique(np.c_[earlier, later][later > earlier], axis=0, return_counts=True)
    if (counts > np.maximum(sizes[pairs].min(axis=1) / 5, 1)).any():
        warn(
            f"{len(again):,} rows of the claims repeat a row of an earlier file "
            f"({source.name_rows(again, len(again))}), and count again. If the files are extracts that overlap, "
            "name only the latest, or remove the repeats."
        )


def warn_of_time_without_claims(section: Policies, policies: Ledger, claims: Ledger, *, dated: bool) -> None:
    """Exposure from before or after the extract of claims lowers every rate."""
    if not policies.has("year"):
        return
    claimed = f"SELECT owner AS place, sum(count) AS count FROM {claims.rows} WHERE {claims.used} GROUP BY owner"
    found = policies.database.rows(
        f"""SELECT year, sum(exposure), COALESCE(sum(count), 0) FROM (FROM {policies.rows} WHERE {policies.used})
        LEFT JOIN ({claimed}) USING (place) WHERE exposure > 0 GROUP BY year ORDER BY year"""
    )
    years, exposure, counts = np.reshape(found, (-1, 3)).T
    shares = exposure / exposure.sum()
    if (bare := (counts == 0) & (shares * counts.sum() > _NOT_BY_CHANCE)).any():
        warn(
            f"The policies of {listed([f'{year:.0f}' for year in years[bare]])} have {shares[bare].sum():.1%} of the "
            "exposure and no claim. If their claims were not extracted, the rates are too low by about that much. Add "
            "those claims, or remove those policies."
        )
    elif dated and not section.exposure:
        _warn_if_unexpired(policies, claims)


def _warn_if_unexpired(policies: Ledger, claims: Ledger) -> None:
    """Cover that runs on after the claims were extracted cannot have claims, and so lowers every rate."""
    count, last = claims.database.row(
        f"SELECT sum(count), CAST(max(day) AS TEXT) FROM {claims.rows} WHERE {claims.used}"
    )
    if not count:
        return
    beyond = f"greatest(stop - greatest(start, DATE {literal(last)} + 1), 0)"
    (share,) = claims.database.row(
        f"SELECT sum({beyond}) / sum(stop - start) FROM {policies.rows} WHERE {policies.used}"
    )
    # By chance alone, the share after the last of n claims is about 1 / n.
    if share and share > max(0.01, _NOT_BY_CHANCE / count):
        warn(
            f"{share:.1%} of the exposure lies after the last claim's date, {last}. If the claims were extracted "
            "then, the rates are too low by about that much. End the periods on that day, or give the exposure."
        )


def compare_with_totals(spec: Spec, policies: Ledger, claims: Ledger) -> None:
    """Where the policy file has totals of its own, say how the claims file differs from them."""
    assert spec.claims is not None
    sections = {"TRUE": spec.policies} | {f"cover = {n}": cover for n, cover in enumerate(spec.covers.values())}
    for rows, section in sections.items():
        if section.count:
            _compare(policies, section.count, f"fsum(count) AS found FROM {claims.rows} WHERE {rows}", 0)
        if section.amount and spec.claims.amount:
            _compare(policies, section.amount, f"fsum(amount) AS found FROM {claims.rows} WHERE {rows}", 2)


def _compare(policies: Ledger, name: str, sums: str, decimals: int) -> None:
    both = f"""SELECT place, COALESCE({policies.number(name)}, 0) AS stated, COALESCE(found, 0) AS claimed
        FROM {policies.rows} LEFT JOIN (SELECT owner AS place, {sums} GROUP BY owner) USING (place)"""
    differing = "FILTER (abs(stated - claimed) > 0.011)"
    count, first, stated, claimed = policies.database.row(
        f"SELECT count(*) {differing}, min(place, 5) {differing}, fsum(stated), fsum(claimed) FROM ({both})"
    )
    if count:
        warn(
            f"'{name}' disagrees with the claims file on {counted(count, 'policy row')} "
            f"({policies.source.name_rows(first, count)}). It adds up to {stated:,.{decimals}f}, and the claims file "
            f"has {claimed:,.{decimals}f} for these policies. The claims file decides."
        )
