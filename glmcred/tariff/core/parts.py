"""What the models said of a table's rows: intervals, exposure, claims and credibility. None of it enters a rate."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmcred.arrays import Ints

PART_COLUMNS = (
    "relativity",
    "lower",
    "upper",
    "status",
    "exposure",
    "response",
    "weight",
    "observed",
    "credibility",
    "group",
)
TEXT_COLUMNS = ("status", "group")
SUMMED_COLUMNS = ("exposure", "response", "weight")
PRIOR = "prior"
"""The name of the part that holds a prior's relativities. The parts beside it are then corrections to those."""


@dataclass(frozen=True, eq=False)
class Part:
    """What one model ('frequency', 'severity', 'experience') said of a table's rows.

    It informs the reader and never enters a rate. `columns` has some of PART_COLUMNS, each with a value for
    every row of the table: text for TEXT_COLUMNS, else floats with NaN for 'does not apply'.
    """

    name: str
    columns: Mapping[str, NDArray[Any]]

    @property
    def is_prior(self) -> bool:
        return self.name == PRIOR and list(self.columns) == ["relativity"]

    def at(self, rows: Ints) -> "Part":
        """The part on other rows; -1 is one that it lacks. A row that is split has its sums on its first piece."""
        is_repeat = np.ones(len(rows), dtype=bool)
        is_repeat[np.unique(rows, return_index=True)[1]] = False
        columns = {}
        for name, values in self.columns.items():
            columns[name] = np.append(values, "" if name in TEXT_COLUMNS else np.nan)[rows]
            if name in SUMMED_COLUMNS:
                columns[name][is_repeat] = np.nan
        return Part(self.name, columns)

    def rebased(self, base_row: int) -> "Part":
        """The part scaled to 1 at another base. Its intervals keep their width, which is against its own base."""
        if "relativity" not in self.columns:
            return self
        scale = self.columns["relativity"][base_row]
        scaled = {name: self.columns[name] / scale for name in ("relativity", "lower", "upper") if name in self.columns}
        return Part(self.name, {**self.columns, **scaled})


def parts_at(parts: Iterable[Part], rows: Ints) -> tuple[Part, ...]:
    return tuple(part.at(rows) for part in parts)


def joined_parts(left: tuple[Part, ...], right: tuple[Part, ...]) -> tuple[Part, ...]:
    """The parts of a product of two tables on the same rows. Two priors' relativities become their product."""
    priors = [part.columns["relativity"] for part in left + right if part.is_prior]
    if len(priors) < 2:
        return left + right
    others = (part for part in left + right if not part.is_prior)
    return (Part(PRIOR, {"relativity": np.prod(priors, axis=0)}), *others)
