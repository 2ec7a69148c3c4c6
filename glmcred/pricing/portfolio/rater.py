"""A tariff's rates for a file's rows: all faults at once, and a count of the levels that it has not seen."""

import re
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import UNSEEN, Levels, Unseen
from glmcred.data.levels import encode
from glmcred.errors import DataError, counted, diverted_warnings, warn
from glmcred.findings import Finding
from glmcred.tariff.core.cover import Cover, has_cover
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import CredibilityTable, GridTable
from glmcred.tariff.rating.rates import rates_of

_FATES = {
    "base": "rated at the base level",
    "collective": "rated at the collective",
    "new": "rated without experience of their own",
}


class Rater:
    """Rates the pieces of a source, and keeps count of the rows whose levels the tariff has not seen."""

    def __init__(self, tariff: TariffRecord, unseen: Unseen, title: str) -> None:
        self.tariff, self.unseen, self.title = tariff, unseen, title
        self.rows = 0
        self._unseen_rows = Counter[tuple[str, str]]()
        self._warned: set[str] = set()

    def rates(self, frame: pd.DataFrame, part: str = "") -> Floats:
        """Or the faults of every column at once. `part` leads the messages where the frame is not all the rows."""

        def once(finding: Finding) -> None:
            message = str(finding)
            kind = re.sub(r"[0-9][0-9,.]*", "", message.split(": ")[0])
            if not part or kind not in self._warned:
                self._warned.add(kind)
                warn(part + message)

        try:
            with diverted_warnings(once):
                rates = rates_of(self.tariff, frame, self.unseen)
        except DataError as first:
            faults = dict.fromkeys([*self._faults(frame), str(first)])
            raise DataError("\n- ".join([f"{part}{self.title} cannot be rated:", *faults])) from None
        with diverted_warnings():
            self._count_unseen(frame)
        return rates

    def _faults(self, frame: pd.DataFrame) -> Iterator[str]:
        for cover in self.tariff._covers:
            for table in cover.tables:
                try:
                    with diverted_warnings():
                        Cover(1.0, (table,), when=cover.when).rate(frame, self.unseen)
                except DataError as error:
                    yield str(error)

    def _count_unseen(self, frame: pd.DataFrame) -> None:
        found: dict[tuple[str, str], int] = {}
        for cover in self.tariff._covers:
            rows = frame if cover.when is None else cover.policies(frame, has_cover(frame, cover.when))
            for table in cover.tables:
                counts = {}
                if isinstance(table, CredibilityTable):
                    counts[table.name, "new"] = int((table.groups.locate(rows) == UNSEEN).sum())
                for axis in table.axes if isinstance(table, GridTable) else ():
                    if isinstance(axis, Levels) and (axis.unseen or self.unseen == "base"):
                        coded = encode(rows, axis.column, allow_missing=True, ordered=False, known=axis.keys)
                        unknown = ~pd.Index(coded.keys).isin(axis.keys)
                        counts[axis.column, "collective" if axis.unseen else "base"] = int(unknown[coded.codes].sum())
                found |= {key: max(count, found.get(key, 0)) for key, count in counts.items()}
        self.rows += len(frame)
        self._unseen_rows.update(found)

    def tell_of_unseen(self) -> list[str]:
        """Warns of the rows at a factor's base. Returns the others, and each random effect's even if there are none."""
        lines = []
        for (name, fate), count in self._unseen_rows.items():
            share = f"{count:,} of {counted(self.rows, 'row')} ({count / max(self.rows, 1):.1%})"
            line = f"Unseen in '{name}': {share}{f', {_FATES[fate]}' * bool(count)}."
            if count and fate == "base":
                warn(line)
            elif count or fate == "new":
                lines.append(line)
        return lines
