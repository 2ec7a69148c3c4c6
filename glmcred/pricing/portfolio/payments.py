"""Claims that come as several rows: payments, reserves and reversals under one number."""

from collections.abc import Sequence

from glmcred.errors import counted, warn
from glmcred.pricing.portfolio.keys import key_columns
from glmcred.pricing.portfolio.ledger import Ledger


def sum_payments(claims: Ledger, key: Sequence[str], name: str, dating: Sequence[str]) -> None:
    """A policy's sound rows with one number in `name`, under one cover, are one claim.

    All its rows take the columns `dating` from the earliest of them, and `reported` from the first report. Adds
    `claim`, the place of the earliest row; `leads`, which is true for that row; `count`; and `net`, the whole amount.
    """
    number = f"PARTITION BY {', '.join(key_columns(key))}, {claims.key(name)}, cover"
    # Rows that are left out make a claim of their own, and so does each bad row.
    claim = f"{number}, {claims.kept}, CASE WHEN {claims.kept} AND NOT ({claims.used}) THEN place END"
    in_order = f"{claim} ORDER BY {', '.join(dating)}, place"
    earliest = ", ".join(f"first_value({column}) OVER ({in_order}) AS earliest_{column}" for column in dating)
    is_partly_kept = (
        "FALSE" if claims.kept == "TRUE" else f"NOT ({claims.kept}) AND bool_or({claims.kept}) OVER ({number})"
    )
    summed = f"""SELECT *, {earliest}, first_value(place) OVER ({in_order}) AS claim, {is_partly_kept} AS is_rest,
        min(COALESCE(reported, booked)) OVER ({claim}) AS first_reported,
        fsum(amount) OVER ({claim}) AS total, fsum(abs(amount)) OVER ({claim}) AS moved FROM {claims.rows}"""
    replaced = ", ".join(f"earliest_{column} AS {column}" for column in dating)
    redated = " OR ".join(f"{column} <> earliest_{column}" for column in dating)
    # Payments and their reversals cancel only to rounding.
    net = "CASE WHEN abs(total) < 1e-12 * moved THEN 0 ELSE total END"
    claims.rows = claims.database.table(
        f"""SELECT * REPLACE ({replaced}, first_reported AS reported), ({redated}) AND {claims.kept} AS redated,
        place = claim AS leads, (place = claim AND NOT is_rest)::DOUBLE AS count, {net} AS net FROM ({summed})"""
    )
    _warn_of_redated_rows(claims, name)
    _warn_of_parted_claims(claims, key, name)


def _warn_of_redated_rows(claims: Ledger, name: str) -> None:
    count, places = claims.find("redated")
    if count:
        warn(
            f"In '{claims.source.name}', {counted(count, 'row has', 'rows have')} a later date or period than another "
            f"row of the same claim in '{name}' ({places}). Each claim is dated by its earliest row.",
            "If these are dates of payment, name the date of the accident instead.",
            kind="claim with several dates",
            column=name,
            rows=count,
            money=claims.total("amount", "redated"),
        )


def _warn_of_parted_claims(claims: Ledger, key: Sequence[str], name: str) -> None:
    """A year in the key may be that of the payment, and then parts the rows of one claim."""
    if len(key) < 2:
        return
    keys = key_columns(key)
    numbered = f"""(SELECT {", ".join(keys)}, {claims.key(name)} AS number, min(place) AS place, fsum(amount) AS amount
        FROM {claims.rows} WHERE {claims.kept} GROUP BY ALL)"""
    (numbers_start_again,) = claims.database.row(f"SELECT count(*) > 2 * count(DISTINCT number) FROM {numbered}")
    if numbers_start_again:
        return
    for part, column in zip(key, keys, strict=True):
        others = ", ".join(each for each in keys if each != column)
        is_year = f"regexp_matches(CAST({column} AS TEXT), '^(19|20)[0-9][0-9]($|-)')"
        parted = f"""SELECT min(place) AS place, fsum(amount) AS amount FROM {numbered} GROUP BY {others}, number
            HAVING count(*) > 1 AND bool_and({is_year})"""
        count, first, money = claims.database.row(f"SELECT count(*), min(place, 5), fsum(amount) FROM ({parted})")
        if count:
            warn(
                f"In '{claims.source.name}', {counted(count, 'claim')} in '{name}' cannot be summed, since the rows "
                f"differ in '{part}' ({claims.source.name_rows(first, count)}). Each part counts as a claim.",
                f"If '{part}' dates the payment, give each row that of its accident.",
                kind="parted claim",
                column=part,
                rows=count,
                money=money,
            )
