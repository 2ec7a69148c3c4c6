"""A tariff's rates for a file's rows: all faults at once, and a count of the levels that it has not seen."""

from collections import Counter
from dataclasses import replace

import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.status import Status, Unseen, refusals
from glmcred.errors import DataError, counted, diverted_warnings, pass_on, warn
from glmcred.findings import Finding
from glmcred.tariff.core.record import TariffRecord, covers_of
from glmcred.tariff.rating.sources import source_of

_AT_BASE = "rated at the base level"
_AT_COLLECTIVE = "rated at the collective"
_WITHOUT_EXPERIENCE = "rated without experience of their own"


class Rater:
    """Rates the pieces of a source, and keeps count of the rows whose levels the tariff has not seen."""

    def __init__(self, tariff: TariffRecord, unseen: Unseen, title: str) -> None:
        self.tariff = tariff
        self.unseen = unseen
        self.title = title
        self.rows = 0
        self._source = source_of(tariff)
        # By the table's name, and by how the rows were rated.
        self._unseen_rows = Counter[tuple[str, str]]()
        self._warned: set[tuple[str, str | None]] = set()

    def rates(self, frame: pd.DataFrame, part: str = "") -> Floats:
        """Each row's rate, or one error with the faults of every column.

        `part` leads the messages where the frame is not all the rows. A kind of warning then comes once for a column.
        """

        def once(finding: Finding) -> None:
            cause = (finding.kind, finding.column)
            if not part or cause not in self._warned:
                self._warned.add(cause)
                pass_on(finding.within(part))

        try:
            with diverted_warnings(once):
                rates = self._source.rates(frame, self.unseen)
        except DataError as first:
            faults = dict.fromkeys([*self._refusals(frame), *first.findings])
            heading = f"{self.title} cannot be rated:"
            raise DataError.of(faults, f"{part}: {heading}" if part else heading) from None
        self._count_unseen(frame)
        return rates

    def _refusals(self, frame: pd.DataFrame) -> list[Finding]:
        try:
            return refusals(self._source.flags(frame), self.unseen)
        except DataError as error:
            return list(error.findings)

    def _count_unseen(self, frame: pd.DataFrame) -> None:
        """Where several covers rate by one column, the rows count once."""
        found = Counter[tuple[str, str]]()
        for cover in covers_of(self.tariff):
            for table in cover.tables:
                if table.groups is None and not table.has_unseen_row and self.unseen == "error":
                    continue
                flags = replace(cover, tables=(table,)).flags(frame)
                if table.groups is not None:
                    count = sum(int(flagged.rows.sum()) for flagged in flags if flagged.status == Status.NEW)
                    found[table.name, _WITHOUT_EXPERIENCE] = max(count, found[table.name, _WITHOUT_EXPERIENCE])
                    continue
                for flagged in flags:
                    key = (flagged.column, _AT_COLLECTIVE if flagged.status == Status.NEW else _AT_BASE)
                    found[key] = max(int(flagged.rows.sum()), found[key])
        self.rows += len(frame)
        for key, count in found.items():
            self._unseen_rows[key] += count

    def tell_of_unseen(self) -> list[str]:
        """Warns of the rows at a factor's base. Returns a line on each other table, and on each random effect."""
        lines = []
        for (name, fate), count in self._unseen_rows.items():
            line = f"Unseen in '{name}': {count:,} of {counted(self.rows, 'row')} ({count / max(self.rows, 1):.1%})"
            line += f", {fate}." if count else "."
            if fate == _AT_BASE:
                warn(line, kind=Status.UNSEEN.value, column=name, rows=count)
            else:
                lines.append(line)
        return lines
