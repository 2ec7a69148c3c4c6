"""Separation: levels whose effect runs off to infinity, because they have no claims, or nothing but claims."""

from collections.abc import Mapping

import numpy as np

from glmcred.arrays import Floats, Ints
from glmcred.errors import ModelError
from glmcred.glm.blocks.block import TIED, TableBlock, unit_sums
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.parts import Rows


def without_separated_levels(
    rows: Rows, tables: Mapping[str, TableBlock], certain: bool
) -> tuple[Rows, dict[str, Ints]]:
    """The cells outside all separated levels, and for each table the limit of each row: -1, 1, or 0 if it is finite.

    A separated level's cells say nothing about other levels. Without them another level may be separated, so the
    search is repeated. `certain` says whether a probability can reach 1.
    """
    limits: dict[str, Ints] = {name: np.zeros(block.size, dtype=np.int8) for name, block in tables.items()}
    while True:
        found = {name: _limits(block, *rows.table_sums(name), certain) for name, block in tables.items()}
        separated = {name: limit != 0 for name, limit in found.items() if limit.any()}
        if not separated:
            return rows, limits
        for name, limit in found.items():
            limits[name] += limit
        rows = rows.changed(passes.without_levels, separated)
        if not rows.volume:
            raise ModelError(
                "The terms tell every claim from every other row, so no rate is finite.",
                "Use fewer levels.",
                kind="complete separation",
            )


def _limits(block: TableBlock, volume: Floats, total: Floats, certain: bool) -> Ints:
    """Where each row's maximum likelihood lies, given the sums by row.

    A free level without claims has it at minus infinity (-1), and, if events can be `certain`, one with nothing but
    claims at plus infinity (1).
    """
    units = block.units
    volume = unit_sums(units, volume)
    total = unit_sums(units, total)
    is_free = units != TIED
    limits = np.zeros(block.size, dtype=np.int8)
    for side, is_extreme in ((-1, total == 0), (1, (total == volume) & certain)):
        separated = is_free & (volume > 0) & is_extreme
        if block.direction:
            # Ordered bands can only run off together with all those on one side of them.
            from_that_end = np.arange(block.ordered)[:: -side * block.direction]
            can_follow = is_free & (is_extreme | (volume == 0))
            separated[from_that_end] &= np.logical_and.accumulate(can_follow[from_that_end])
        limits[separated] = side
    return limits
