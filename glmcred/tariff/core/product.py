"""The product of many tables' relativities, for many policies.

Looking up a relativity costs far more than arithmetic on small codes. So neighbouring small tables are multiplied out
into one, and the policies go through in pieces that stay in the processor's cache.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints
from glmcred.data.status import Treatment
from glmcred.tariff.core.tables import CodedRelativities, KeyedTable, Table

_MOST_COMBINATIONS = 2**15
_PIECE = 2**15


def product(base_rate: float, tables: Sequence[Table], frame: pd.DataFrame, treatment: Treatment) -> Floats:
    """Each policy's base rate times its relativity in each table."""
    rates = np.full(len(frame), base_rate)
    for run in _runs(tables):
        keyed = [table for table in run if isinstance(table, KeyedTable)]
        if keyed:
            _multiply(rates, [table.coded(frame, treatment) for table in keyed])
        else:
            rates *= run[0].rate(frame, treatment)
    return rates


def _runs(tables: Sequence[Table]) -> Iterator[list[Table]]:
    """Neighbouring tables whose rows have few combinations. A continuous table stands alone.

    The runs depend on the tariff only, so that a policy's rate is the same in any frame, to the last digit.
    """
    run: list[Table] = []
    combinations = 1
    for table in tables:
        rows = _MOST_COMBINATIONS + 1 if table.is_continuous else len(table.relativity) + 1
        if run and combinations * rows > _MOST_COMBINATIONS:
            yield run
            run = []
            combinations = 1
        run.append(table)
        combinations *= rows
    if run:
        yield run


def _multiply(rates: Floats, tables: Sequence[CodedRelativities]) -> None:
    """Multiply the rates in place by a run of tables, through one table of all their combinations."""
    first, *others = tables
    combined = first.relativities
    for other in others:
        combined = np.multiply.outer(combined, other.relativities).ravel()
    for start in range(0, len(rates), _PIECE):
        piece = slice(start, start + _PIECE)
        codes: Ints = first.codes[piece].astype(np.int16 if others else np.intp)
        for other in others:
            codes *= len(other.relativities)
            codes += other.codes[piece].astype(np.int16, copy=False)
        rates[piece] *= combined.take(codes)
