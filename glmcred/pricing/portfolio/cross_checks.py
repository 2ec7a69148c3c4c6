"""Signs that files do not belong together, though each of their rows is sound."""

import numpy as np

from glmcred.errors import counted, listed, warn
from glmcred.pricing.portfolio.ledger import Ledger
from glmcred.pricing.spec import Spec

_MOST_PAIRS = 1000


def warn_of_spellings(ledger: Ledger) -> None:
    """The reader sees one file at a time, and so not that one has '01' or 'North' where another has '1' or 'NORTH'."""
    source = ledger.source
    if len(source.paths) < 2:
        return
    kept = f"{ledger.rows} WHERE {ledger.kept}"
    for name in ledger.names:
        if ledger.kind(name) != "levels":
            continue
        levels = f"SELECT {ledger.key(name)} AS level, min(place) AS first FROM {kept} GROUP BY ALL"
        alike = ledger.database.rows(
            f"""SELECT arg_min(level, first), arg_max(level, first), [min(first), max(first)] FROM ({levels})
            GROUP BY ltrim(replace(lower(level), ' ', ''), '0') HAVING count(*) > 1 ORDER BY 3 LIMIT {_MOST_PAIRS}"""
        )
        across_files = [(one, other, places) for one, other, places in alike if np.ptp(source.path_numbers(places))]
        if across_files:
            pairs = listed([f"'{one}' and '{other}'" for one, other, _ in across_files], 3)
            _, _, first_places = across_files[0]
            warn(
                f"The files differ in the leading zeros, case or spaces of '{name}': {pairs} "
                f"({source.name_rows(first_places, 2)}).",
                "These count as different levels; if they are the same, write them alike.",
                kind="levels spelt otherwise",
                column=name,
            )


def warn_if_extracts_overlap(claims: Ledger) -> None:
    """A policy may have two like claims, but a fifth of one file's claims do not come again in another by chance."""
    source = claims.source
    if len(source.paths) < 2:
        return
    columns = ", ".join(map(claims.column, claims.names))
    found = claims.database.arrays(
        f"""SELECT place, min(place) OVER (PARTITION BY {columns}) AS first, COALESCE(amount, 0) AS amount
        FROM {claims.rows} WHERE {claims.kept} ORDER BY place"""
    )
    own_file = source.path_numbers(found["place"])
    first_file = source.path_numbers(found["first"])
    repeated = own_file > first_file
    pairs_of_files, repeats = np.unique(np.c_[first_file, own_file][repeated], axis=0, return_counts=True)
    rows_of_smaller = np.bincount(own_file)[pairs_of_files].min(axis=1)
    if (repeats > np.maximum(rows_of_smaller / 5, 1)).any():
        places = found["place"][repeated]
        warn(
            f"{len(places):,} rows of the claims repeat a row of an earlier file "
            f"({source.name_rows(places, len(places))}), and count again.",
            "If the files are extracts that overlap, name only the latest, or remove the repeats.",
            kind="overlapping extracts",
            rows=len(places),
            money=float(found["amount"][repeated].sum()),
        )


def compare_with_totals(spec: Spec, policies: Ledger, claims: Ledger) -> None:
    """Where the policy file has totals of its own, say how the claims file differs from them."""
    assert spec.claims is not None
    sections = {"TRUE": spec.policies} | {f"cover = {n}": cover for n, cover in enumerate(spec.covers.values())}
    for rows, section in sections.items():
        if section.count:
            _compare(policies, section.count, claims, "count", rows)
        if section.amount and spec.claims.amount:
            _compare(policies, section.amount, claims, "amount", rows)


def _compare(policies: Ledger, name: str, claims: Ledger, measure: str, rows: str) -> None:
    """The policies' column `name` against the sums of `measure` over these rows of the claims."""
    sums = f"SELECT owner AS place, fsum({measure}) AS found FROM {claims.rows} WHERE {rows} GROUP BY owner"
    both = f"""SELECT place, COALESCE({policies.number(name)}, 0) AS stated, COALESCE(found, 0) AS claimed
        FROM (FROM {policies.rows} WHERE {policies.kept}) LEFT JOIN ({sums}) USING (place)"""
    differing = "FILTER (abs(stated - claimed) > 0.011)"
    count, first, stated, claimed = policies.database.row(
        f"SELECT count(*) {differing}, min(place, 5) {differing}, fsum(stated), fsum(claimed) FROM ({both})"
    )
    if not count:
        return
    if measure == "amount":
        decimals = 2
        money = stated - claimed
    else:
        decimals = 0
        amount = claims.total("amount", rows)
        money = (stated - claimed) * amount / claimed if amount and claimed else None
    warn(
        f"'{name}' disagrees with the claims file on {counted(count, 'policy row')} "
        f"({policies.source.name_rows(first, count)}). It adds up to {stated:,.{decimals}f}, and the claims file "
        f"has {claimed:,.{decimals}f} for these policies. The claims file decides.",
        kind="totals disagree",
        column=name,
        rows=count,
        money=money,
    )
