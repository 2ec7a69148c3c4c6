"""A model fitted on each fold in turn, and what the folds met with, so that the user hears of it once."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import Levels
from glmcred.data.levels import MISSING, level_label
from glmcred.errors import DataError, ModelError, counted, diverted_warnings, quoted, warn
from glmcred.glm.model import GLM
from glmcred.progress import announce
from glmcred.review.validation.rates import margin_notes, read_rates, tables_of, unseen_levels
from glmcred.review.validation.sample import Target
from glmcred.tariff.core.tables import GridTable, Table


def empty_fold(label: object) -> DataError:
    return DataError(f"Fold {label} has no exposure to train or to test on. Ask for fewer folds.")


@dataclass
class Folds:
    model: GLM | Callable[[Any], Any]
    target: Target
    settles_family: bool
    """Whether the next fit gives the family: deviances add up only at one estimated power or theta."""
    tables: list[Table] = field(default_factory=list)
    margins: list[str] = field(default_factory=list)
    unseen: dict[str, dict[str, None]] = field(default_factory=dict)
    unseen_rows: dict[str, int] = field(default_factory=dict)
    folds_warned: dict[str, list[str]] = field(default_factory=dict)

    @contextmanager
    def watching(self, label: object) -> Iterator[None]:
        announce(f"Fold {label} of the validation")
        with diverted_warnings(lambda finding: self.folds_warned.setdefault(str(finding), []).append(str(label))):
            try:
                yield
            except (DataError, ModelError) as error:
                raise type(error)(f"In fold {label} of the validation: {error}") from error

    def fit(self, training: Any) -> Any:
        fitted = self.model.fit(training) if isinstance(self.model, GLM) else self.model(training)
        if self.settles_family:
            self.target, self.settles_family = replace(self.target, family=fitted.family), False
        self.tables, self.margins = tables_of(fitted), margin_notes(fitted)
        return fitted

    def note_unseen(self, column: str, rows: int, levels: Iterable[str]) -> None:
        self.unseen.setdefault(column, {}).update(dict.fromkeys(levels))
        self.unseen_rows[column] = self.unseen_rows.get(column, 0) + rows

    def rate(self, fitted: Any, frame: pd.DataFrame) -> Floats:
        return read_rates(fitted, self._with_unseen_counted(frame), "base", at_cost=True)

    def _with_unseen_counted(self, frame: pd.DataFrame) -> pd.DataFrame:
        axes = [axis for table in self.tables if isinstance(table, GridTable) for axis in table.axes]
        levels = dict.fromkeys(axis for axis in axes if isinstance(axis, Levels))
        for column in dict.fromkeys(axis.column for axis in levels):
            found = [unseen_levels(axis, frame) for axis in levels if axis.column == column]
            if not (rows := np.any([new[coded.codes] for coded, new in found], axis=0)).any():
                continue
            coded = found[0][0]
            new_keys = [coded.keys[level] for level in np.unique(coded.codes[rows])]
            self.note_unseen(column, int(rows.sum()), map(level_label, new_keys))
            if MISSING in new_keys:
                # As a label, it is one more unseen level; as a gap, it would be refused.
                labels = np.array([level_label(key) for key in coded.keys], dtype=object)
                frame = frame.assign(**{column: labels[coded.codes]})
        return frame

    def report(self, unrated: int) -> list[str]:
        """Warn, and return the notes for the result."""
        notes = [
            f"{counted(self.unseen_rows[column], 'held-out row has', 'held-out rows have')} a level of '{column}' that "
            f"the training rows lack{f' ({quoted(levels)})' * bool(levels)}. "
            "The validation rates such rows at the base level."
            for column, levels in self.unseen.items()
        ]
        if unrated:
            notes.append(
                f"{counted(unrated, 'held-out row has', 'held-out rows have')} a rate of 0, as a level without claims "
                "in the training rows does. The validation rates such rows at the training rows' mean. Group thin "
                "levels, or use a RandomEffect."
            )
        for note in notes:
            warn(note)
        of_fits = [
            f"{'Fold' if len(labels) == 1 else 'Folds'} {', '.join(dict.fromkeys(labels))}: {message}"
            for message, labels in self.folds_warned.items()
        ]
        if of_fits:
            warn(f"The validation's fits gave {counted(len(of_fits), 'warning')}, kept in its notes. {of_fits[0]}")
        return notes + of_fits + self.margins
