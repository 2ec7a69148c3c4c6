"""Finding the policy row of each claim."""

import re
from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats, Ints
from glmcred.data.axes import look_alikes
from glmcred.data.columns import name_rows
from glmcred.data.exposure import Periods
from glmcred.data.levels import MISSING, encode, level_key
from glmcred.errors import counted, warn

NO_POLICY = -1
NO_PERIOD = -2

_TEXT: Final = "string[pyarrow]"
_DIGITS = re.compile(r"[0-9]+")


class Keys(NamedTuple):
    """A number for each row, the same in both files for the same key; NO_POLICY where no policy has it."""

    policies: Ints
    claims: Ints


def number_keys(
    policies: pd.DataFrame, policy_id: Sequence[str], claims: pd.DataFrame | None = None, claim_id: Sequence[str] = ()
) -> Keys:
    """Keys match as levels do, so 17, 17.0 and "17" are one key. An incomplete key matches nothing."""
    rows = len(policies)
    keys: Ints = np.zeros(rows + (0 if claims is None else len(claims)), dtype=np.int64)
    for position, column in enumerate(policy_id):
        known = _key_texts(policies, column)
        if claims is None:
            codes: Ints = pd.factorize(known)[0]
        else:
            codes = _shared_codes(known, _key_texts(claims, claim_id[position]), claim_id[position])
        combined = pd.factorize(keys * len(codes) + codes)[0] if position else codes
        keys = np.where((keys < 0) | (codes < 0), NO_POLICY, combined)
    return Keys(keys[:rows], np.where(np.isin(keys[rows:], keys[:rows]), keys[rows:], NO_POLICY))


def _key_texts(frame: pd.DataFrame, column: str) -> "pd.Series[str]":
    """Each row's `level_key`, or NA. Few texts differ from their key, so only those go through Python."""
    values = frame[column]
    if pd.api.types.infer_dtype(values) == "string":
        texts = values.astype(_TEXT).reset_index(drop=True)
        respelt = texts.str.contains(r"\.0+$|^(?:[Tt]rue|[Ff]alse)$", na=False)
        if respelt.any():
            texts = texts.mask(respelt, texts[respelt].map(level_key))
    else:
        coded = encode(frame, column, allow_missing=True, ordered=False)
        texts = pd.Series(coded.keys, dtype=_TEXT).iloc[coded.codes].reset_index(drop=True)
    return texts.mask(texts.fillna(MISSING) == MISSING)


def _shared_codes(known: "pd.Series[str]", claimed: "pd.Series[str]", column: str) -> Ints:
    """A code for each key of the policies and then of the claims; -1 for a missing one."""
    codes, distinct = pd.factorize(pd.concat([known, claimed], ignore_index=True))
    # Codes go by first appearance, so those of the policies come first.
    count = codes[: len(known)].max(initial=-1) + 1
    if count == len(distinct):
        return codes
    # Only keys that are equal but for zeros, case and spaces are worth a closer look.
    outlines = distinct.str.lower().str.replace(r"[0\s]", "", regex=True)
    similar = distinct[:count][outlines[:count].isin(outlines[count:])]
    if len(similar) and _padded_on_one_side(list(claimed.dropna().unique()), list(distinct[:count])):
        warn_of_padding(column)
        return np.append(pd.factorize(distinct.map(_unpadded))[0], -1)[codes]
    warn_of_look_alikes(column, list(distinct[count:]), list(similar))
    return codes


def warn_of_padding(column: str) -> None:
    warn(
        f"'{column}' has leading zeros in only one of the two files, as when the other holds it as a number. "
        "The keys were matched without them."
    )


def warn_of_look_alikes(column: str, unknown: Sequence[str], known: Sequence[str]) -> None:
    if alike := look_alikes(unknown, known).replace("as the tariff does", "as the policy file does"):
        warn(f"Some values of '{column}' among the claims match no policy. {alike}")


def _padded_on_one_side(claimed: list[str], known: list[str]) -> bool:
    """Whether one file holds plain whole numbers, and the other the same with zeros in front and no clash."""
    for plain, padded in ((claimed, known), (known, claimed)):
        if all(_DIGITS.fullmatch(key) and key == _unpadded(key) for key in plain):
            stripped = set(map(_unpadded, padded))
            if len(stripped) == len(padded) and not (stripped - set(padded)).isdisjoint(plain):
                return True
    return False


def _unpadded(key: str) -> str:
    return (key.lstrip("0") or "0") if _DIGITS.fullmatch(key) else key


def key_text(frame: pd.DataFrame, columns: Sequence[str], position: int) -> str:
    return " / ".join(level_key(frame[column].iloc[position]) for column in columns)


def repeated_keys(policies: pd.DataFrame, columns: Sequence[str], keys: Ints) -> str:
    """The fault of policy rows that share a key, or ''."""
    repeated = pd.Series(keys).duplicated(keep=False).to_numpy() & (keys != NO_POLICY)
    if not repeated.any():
        return ""
    first = int(np.argmax(repeated))
    return (
        f"{counted(len(np.unique(keys[repeated])), 'key repeats', 'keys repeat')} in '{' / '.join(columns)}', such as "
        f"'{key_text(policies, columns, first)}' ({name_rows(policies, keys == keys[first])}), so claims could count "
        "twice. Remove the repeats, or add the column that tells the rows apart, such as the year, to id."
    )


def overlaps(policies: pd.DataFrame, columns: Sequence[str], keys: Ints, periods: Periods) -> str:
    """The fault of rows that share a key and a day of cover, or ''."""
    rows = _in_order_of_time(keys, periods)
    same_policy = keys[rows][1:] == keys[rows][:-1]
    covered_until = pd.Series(periods.stop[rows]).groupby(keys[rows]).cummax().to_numpy()
    days = np.where(same_policy, covered_until[:-1] - periods.start[rows][1:], 0)
    if not (days > 0).any():
        return ""
    overlapping: Bools = np.zeros(len(keys), dtype=bool)
    overlapping[rows[1:][days > 0]] = True
    remedy = "Correct their dates, or add the column that tells the rows apart to id."
    if days.max() == 1:
        remedy = "Each overlap is one day: if the end is the first day without cover, set end_inclusive = false."
    return (
        f"{counted(int(overlapping.sum()), 'row overlaps', 'rows overlap')} an earlier period of the same policy "
        f"({name_rows(policies, overlapping)}), such as '{key_text(policies, columns, int(np.argmax(overlapping)))}'. "
        f"{remedy}"
    )


def _in_order_of_time(keys: Ints, periods: Periods) -> Ints:
    """The rows that have a key and at least a day of cover, by key and then by start."""
    rows = np.flatnonzero((keys != NO_POLICY) & (periods.stop > periods.start))
    return rows[np.lexsort((periods.start[rows], keys[rows]))]


def owners_by_key(keys: Keys) -> Ints:
    """The position of each claim's policy row, or NO_POLICY. No key may repeat among the policies."""
    return _row_with_key(keys, np.flatnonzero(keys.policies != NO_POLICY), NO_POLICY)


def owners_by_date(keys: Keys, periods: Periods, claim_days: Floats) -> Ints:
    """The position of the row of each claim's policy whose period holds its day; else NO_POLICY or NO_PERIOD."""
    # A claim outside the sound periods may belong to a row whose dates are faulty, and then shares its fate.
    faulty = np.flatnonzero((keys.policies != NO_POLICY) & ~(periods.stop >= periods.start))
    owners = np.where(keys.claims == NO_POLICY, NO_POLICY, _row_with_key(keys, faulty, NO_PERIOD))
    rows = _in_order_of_time(keys.policies, periods)
    if len(rows) == 0:
        return owners
    # Complex numbers sort by their real part and then by their imaginary one.
    starts = keys.policies[rows] + 1j * periods.start[rows]
    latest = rows[np.searchsorted(starts, keys.claims + 1j * np.nan_to_num(claim_days), side="right") - 1]
    within = (periods.start[latest] <= claim_days) & (claim_days < periods.stop[latest])
    return np.where(within & (keys.policies[latest] == keys.claims), latest, owners)


def _row_with_key(keys: Keys, rows: Ints, otherwise: int) -> Ints:
    row_of = np.full(keys.policies.max(initial=0) + 2, otherwise)
    row_of[keys.policies[rows]] = rows
    return row_of[keys.claims]
