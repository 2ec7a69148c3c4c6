"""Where every row, year of exposure, claim and amount went, from the files to the tariff's premium."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.pricing.portfolio.ledger import Subtotal


class Account(NamedTuple):
    """Totals under some headings: read = used + set aside."""

    headings: tuple[str, ...]
    read: Sequence[float]
    set_aside: Mapping[str, Sequence[float]]
    used: Sequence[float]

    @classmethod
    def of(cls, subtotals: Iterable[Subtotal], headings: Sequence[str]) -> "Account":
        """The subtotals added up over their covers. `headings` name their first totals."""
        nothing = np.zeros(len(headings))
        by_reason: dict[str | None, Floats] = {}
        for subtotal in subtotals:
            by_reason[subtotal.reason] = by_reason.get(subtotal.reason, nothing) + subtotal.totals[: len(headings)]
        read = sum(by_reason.values(), nothing)
        used = by_reason.pop(None, nothing)
        set_aside = {str(reason): totals.tolist() for reason, totals in by_reason.items()}
        return cls(tuple(headings), read.tolist(), set_aside, used.tolist())

    def table(self) -> pd.DataFrame:
        lines = {
            "Read": self.read,
            "Set aside": np.reshape(list(self.set_aside.values()), (-1, len(self.headings))).sum(axis=0),
            **{f"- {reason}": totals for reason, totals in self.set_aside.items()},
            "Used": self.used,
        }
        table = pd.DataFrame(list(map(list, lines.values())), pd.Index(lines, name=""), list(self.headings))
        whole = [name for name in ("rows", "claims") if name in table and (table[name] % 1 == 0).all()]
        return table.astype(dict.fromkeys(whole, "int64"))


class Stage(NamedTuple):
    """The portfolio's total after a step on the way from claims to premium."""

    step: str
    total: float


@dataclass(frozen=True)
class Reconciliation:
    """One cover's accounts, and the totals of its claims after each step before the fit."""

    policies: Account
    claims: Account
    claimed: float
    """The amount of the claims used, as read; their number, if the tariff is one of frequencies."""
    indexed: float
    trended: float
    """After the trends of `Book.trended`, and before the cap. Without those it is `indexed`."""
    capped: float
    negative: float
    """The indexed and trended amounts below 0 on the policies used, which were set aside."""
    notes: tuple[str, ...] = ()

    def tables(self, stages: Sequence[Stage]) -> dict[str, pd.DataFrame]:
        accounts = {"Policies": self.policies.table(), "Claims": self.claims.table()}
        return accounts | {"From claims to premium": bridge(stages)}


def bridge(stages: Sequence[Stage]) -> pd.DataFrame:
    """The total after each step, and the change that the step made."""
    totals = np.array([stage.total for stage in stages])
    steps = pd.Index([stage.step for stage in stages], name="")
    table = pd.DataFrame({"change": np.diff(totals, prepend=np.nan), "total": totals}, steps)
    table.loc[np.abs(table["change"]) < 1e-10 * totals, "change"] = np.nan
    return table
