"""Levels whose rate runs off to a limit, because they have no claims or nothing else."""

from collections.abc import Mapping

import numpy as np

from glmcred.arrays import Floats, Ints
from glmcred.errors import ModelError
from glmcred.glm.blocks.block import TIED, TableBlock, unit_sums
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.parts import Rows


def set_limits_aside(rows: Rows, tables: Mapping[str, TableBlock], certain: bool) -> tuple[Rows, dict[str, Ints]]:
    """The cells without those whose rate runs off to a limit, and for each table where each level runs.

    Such a level's cells say nothing about other levels.
    """
    limits: dict[str, Ints] = {name: np.zeros(block.size, dtype=np.int8) for name, block in tables.items()}
    while True:
        found = {name: limits_of(block, *rows.table_sums(name), certain) for name, block in tables.items()}
        if not any(limit.any() for limit in found.values()):
            return rows, limits
        for name, limit in found.items():
            limits[name] += limit
        rows = rows.changed(passes.without_levels, {name: limit != 0 for name, limit in found.items() if limit.any()})
        if not rows.volume:
            raise ModelError("The terms tell every claim from every other row, so no rate is finite. Use fewer levels.")


def limits_of(block: TableBlock, volume: Floats, total: Floats, certain: bool) -> Ints:
    """Where each row's maximum likelihood lies, given the sums by row.

    A free level without claims has it at minus infinity (-1), and, if events can be `certain`, one with nothing but
    claims at plus infinity (1).
    """
    units = block.units
    volume, total = unit_sums(units, volume), unit_sums(units, total)
    free = (units != TIED) & (volume > 0)
    limits = np.zeros(block.size, dtype=np.int8)
    for side, reached in ((-1, total == 0), (1, (total == volume) & certain)):
        runs = free & reached
        if block.direction:
            # Ordered bands can only run off together with all those on one side of them.
            outwards = np.arange(block.ordered)[:: -side * block.direction]
            runs[outwards] &= np.logical_and.accumulate(((reached | (volume == 0)) & (units != TIED))[outwards])
        limits[runs] = side
    return limits
