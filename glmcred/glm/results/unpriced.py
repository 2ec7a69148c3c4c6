"""The status of each row of a fitted table, and the warnings of rows that the data cannot price."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmcred.errors import counted, quoted, warn
from glmcred.findings import setting
from glmcred.glm.blocks.block import TableBlock
from glmcred.tariff.core.tables import GridTable

BASE = "base"
FIXED = "fixed"
ALIASED = "aliased"
NO_CLAIMS = "no claims"
ALL_CLAIMS = "all claims"
NO_DATA = "no data"


def separation_remedy() -> str:
    """What to do about levels whose rate runs off to 0, or whose probability to 1."""
    return setting(
        "Group them with other levels (groups=, or wider bands), fix them (fixed=), or use a RandomEffect.",
        spec='Group them with other levels (groups, or wider bands), fix them (fixed), or use type = "random".',
    )


def warn_of_unpriced(name: str, block: TableBlock, table: GridTable, status: NDArray[Any]) -> None:
    """One warning for each kind of row that the data cannot price."""

    def warn_of(mark: str, fault: str, consequence: str, remedy: str) -> None:
        rows = np.flatnonzero(status == mark)
        if len(rows):
            levels = quoted(np.array(table.labels, dtype=object)[rows])
            warn(
                f"{counted(len(rows), 'level')} of '{name}' with {fault}: {levels}. {consequence}",
                remedy,
                kind=f"level with {mark}",
                column=block.term.name,
            )

    free_of_charge = "Their rate comes out at 0, which no tariff can charge."
    warn_of(NO_CLAIMS, "exposure but no claims", free_of_charge, separation_remedy())
    warn_of(ALL_CLAIMS, "an event in every trial", "Their probability comes out at 1.", separation_remedy())
    warn_of(NO_DATA, "no data in this model", *_fate_without_data(block, status))


def _fate_without_data(block: TableBlock, status: NDArray[Any]) -> tuple[str, str]:
    """What rows without data are rated at, and the remedy."""
    if len(block.axes) == 2:
        return "They get what their row and column suggest.", "Group levels to choose another relativity."
    remedy = "Group them to choose another."
    if block.ordered and NO_DATA in status[[0, block.ordered - 1]]:
        remedy = "The outer bands are open, so give only the inner edges: a value beyond them then joins the end band."
    return "They get the term's mean relativity.", remedy
