"""The product of many tables' relativities, for many policies.

Looking up a relativity costs far more than arithmetic on small codes. So neighbouring small tables are multiplied out
into one, and the policies go through in pieces that stay in the processor's cache.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints
from glmcred.data.axes import Unseen
from glmcred.tariff.core.tables import LinearTable, Lookup, Table

_MOST_COMBINATIONS = 2**15
_PIECE = 2**15


def product(base_rate: float, tables: Sequence[Table], frame: pd.DataFrame, unseen: Unseen) -> Floats:
    rates = np.full(len(frame), base_rate)
    for neighbours in _neighbours(tables):
        if isinstance(neighbours[0], LinearTable):
            rates *= neighbours[0].rate(frame)
        else:
            _multiply(
                rates, [table.lookup(frame, unseen) for table in neighbours if not isinstance(table, LinearTable)]
            )
    return rates


def _neighbours(tables: Sequence[Table]) -> Iterator[list[Table]]:
    """The runs depend on the tariff alone, so that a policy's rate is the same in any frame, to the last digit."""
    run, combinations = list[Table](), 1
    for table in tables:
        rows = _MOST_COMBINATIONS + 1 if isinstance(table, LinearTable) else len(table.relativity) + 1
        if run and combinations * rows > _MOST_COMBINATIONS:
            yield run
            run, combinations = [], 1
        run.append(table)
        combinations *= rows
    if run:
        yield run


def _multiply(rates: Floats, lookups: Sequence[Lookup]) -> None:
    first, *others = lookups
    combined = first.relativities
    for lookup in others:
        combined = np.multiply.outer(combined, lookup.relativities).ravel()
    for start in range(0, len(rates), _PIECE):
        piece = slice(start, start + _PIECE)
        codes: Ints = first.codes[piece].astype(np.int16 if others else np.intp)
        for lookup in others:
            codes *= len(lookup.relativities)
            codes += lookup.codes[piece].astype(np.int16, copy=False)
        rates[piece] *= combined.take(codes)
