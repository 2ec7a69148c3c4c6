"""Whether what the user has fixed or ordered still holds once the prior's tables are multiplied in."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from glmcred.data.axes import Intervals
from glmcred.errors import DataError, ModelError, diverted_warnings, warn
from glmcred.glm.blocks.block import Blocks, TableBlock
from glmcred.glm.diagnostics.constraint_checks import TOLERABLE_OFFSET
from glmcred.tariff.core.tables import GridTable, Table
from glmcred.tariff.prior import Result
from glmcred.tariff.tariff import Tariff


def warn_of_constraints_on_corrections(blocks: Blocks, tables: Mapping[str, object], prior: object) -> None:
    """A constraint binds the correction, but what is charged is its product with the prior's tables.

    A correction that is fixed at 1 says that the prior's relativity is to stay, and so it does.
    """
    for name, block in blocks.tables.items():
        held = {row: relativity for row, relativity in block.held.items() if relativity != 1}
        if not (held or block.direction):
            continue
        own = tables[name]
        assert isinstance(own, GridTable)
        covers = _prior_tables(prior, own.name)
        if not all(_hold_in_product(own, each, list(held), block) for each in covers if each):
            warn(
                f"The prior also rates by '{own.name}', and can offset its "
                f"{'fixed relativities' if held else 'monotone order'}: the constraint holds in the correction, but "
                "need not in the rates. Take that column out of the prior, or adjust the finished tariff."
            )


def _prior_tables(prior: object, column: str) -> list[list[Table]]:
    """For each of the prior's covers, its tables that read the column."""
    with suppress(ModelError), diverted_warnings():
        prior = prior.tariff() if isinstance(prior, Result) else prior
    covers = prior._covers if isinstance(prior, Tariff) else ()
    return [[table for table in cover.tables if column in table.columns] for cover in covers]


def _hold_in_product(own: GridTable, tables: list[Table], held: list[int], block: TableBlock) -> bool:
    if any(len(table.columns) > 1 for table in tables):
        return False
    (axis,) = own.axes
    if isinstance(axis, Intervals):
        axes = [axis, *(table.axes[0] for table in tables if isinstance(table, GridTable))]
        edges = sorted({edge for each in axes if isinstance(each, Intervals) for edge in each.edges}) or [1.0]
        values = pd.DataFrame({axis.column: [np.nextafter(edges[0], -np.inf), *edges]})
    else:
        values = pd.DataFrame({axis.column: axis.keys[: block.ordered or None]})
    try:
        with diverted_warnings():
            rows, prior = own.locate(values), np.log([table.rate(values) for table in tables]).sum(axis=0)
    except DataError:
        return False
    if held and np.ptp(prior[np.isin(rows, [*held, own.base_row])]) > TOLERABLE_OFFSET:
        return False
    rates = block.direction * (prior + np.log(own.relativity[rows].clip(1e-300, 1e300)))
    return bool((rates > np.maximum.accumulate(rates) - TOLERABLE_OFFSET).all())
