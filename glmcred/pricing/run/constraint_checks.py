"""Whether the finished tariff still keeps `fixed` and `monotone`, which another table or an adjustment can break."""

import numpy as np

from glmcred.errors import listed, quoted, warn
from glmcred.pricing.spec import Spec
from glmcred.tariff.core.record import tables_of
from glmcred.tariff.core.tables import GridTable
from glmcred.tariff.tariff import Tariff


def warn_of_broken_constraints(tariff: Tariff, spec: Spec) -> None:
    """The tariff and the spec are those of one cover."""
    has_prior = any(model.prior for model in spec.models.values())
    one_way = [table for table in tables_of(tariff) if isinstance(table, GridTable) and len(table.axes) == 1]
    for key, entry in spec.entries_in_use.items():
        if entry.arguments.get("control"):
            continue
        fixed = entry.arguments.get("fixed")
        direction = entry.arguments.get("monotone")
        for table in one_way:
            if table.name != spec.column_of(key):
                continue
            # On a prior, a fixed relativity is that of the correction.
            if fixed and not has_prior:
                _warn_if_moved(table, list(fixed.values()))
            if direction and table.axes[0].is_banded:
                _warn_if_turning(table, direction, has_prior)


def _warn_if_moved(table: GridTable, fixed: list[float]) -> None:
    held = np.any([part.columns["status"] == "fixed" for part in table.parts], axis=0)
    kept = np.isclose(table.relativity[:, None], fixed, rtol=1e-9, atol=0).any(axis=1)
    moved = [f"{table.labels[row]} is {table.relativity[row]:.6g}" for row in np.flatnonzero(held & ~kept)]
    if moved:
        warn(
            f"[tariff] has moved fixed relativities of '{table.name}': {listed(moved)}.",
            kind="constraint broken",
            column=table.name,
        )


def _warn_if_turning(table: GridTable, direction: str, has_prior: bool) -> None:
    bands = len(table.axes[0].edges) + 1
    steps = np.diff(np.log(table.relativity[:bands]))
    turns = np.flatnonzero(steps < -1e-9 if direction == "increasing" else steps > 1e-9)
    if len(turns):
        suspects = "[tariff], the prior," if has_prior else "[tariff],"
        warn(
            f"'{table.name}' is to be {direction}, but in the tariff it turns at "
            f"{quoted([table.labels[row + 1] for row in turns])}.",
            f"Check {suspects} and any other entry on that column.",
            kind="constraint broken",
            column=table.name,
        )
