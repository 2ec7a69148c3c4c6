"""A model fitted on each fold in turn, and what the folds met with, so that the user hears of it once."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from glmcred.data.status import Status, StatusCount
from glmcred.errors import DataError, GlmcredError, counted, diverted_warnings, pass_on, quoted
from glmcred.findings import Finding, setting
from glmcred.glm.model import GLM
from glmcred.progress import announce
from glmcred.review.validation.experience import Target, notes_on_margins
from glmcred.tariff.core.tables import Table
from glmcred.tariff.rating.sources import RateSource, source_of

_RATED_AT_BASE = {
    Status.UNSEEN: "a level of '{}' that the training rows lack",
    Status.MISSING: "a missing value in '{}', which the training rows lack",
    Status.OUT_OF_RANGE: "a value of '{}' that the fitted term cannot take",
}


def empty_fold(label: object) -> DataError:
    return DataError(f"Fold {label} has no exposure to train or to test on.", "Ask for fewer folds.", kind="empty fold")


class FoldFitter:
    """With `family_from_first_fit`, that fit gives the family: deviances add up only at one power or theta."""

    def __init__(self, model: GLM | Callable[[Any], Any], target: Target, *, family_from_first_fit: bool) -> None:
        self.target = target
        self.tables: list[Table] = []
        """Those of the latest fit."""
        self._model = model
        self._awaits_family = family_from_first_fit
        self._notes_on_margins: list[str] = []
        self._at_base: dict[tuple[str, Status], list[StatusCount]] = defaultdict(list)
        self._folds_of_finding: dict[Finding, list[str]] = defaultdict(list)

    @contextmanager
    def in_fold(self, label: object) -> Iterator[None]:
        """Warnings are kept for `warn_once`, and an error names the fold."""

        def keep(finding: Finding) -> None:
            # The money at stake differs from fold to fold, even where the finding reads the same.
            self._folds_of_finding[replace(finding, rows=None, money=None)].append(str(label))

        announce(f"Fold {label} of the validation")
        with diverted_warnings(keep):
            try:
                yield
            except GlmcredError as error:
                raise error.within(f"In fold {label} of the validation") from error

    def fit(self, training: Any) -> RateSource:
        """The expected cost, by the model as it is fitted on these rows."""
        fitted = self._model.fit(training) if isinstance(self._model, GLM) else self._model(training)
        if self._awaits_family:
            self.target = replace(self.target, family=fitted.family)
            self._awaits_family = False
        source = source_of(fitted if isinstance(fitted, tuple) else (fitted,))
        self.tables = source.tables
        self._notes_on_margins = notes_on_margins(source)
        return source.at_cost()

    def count_at_base(self, counts: Iterable[StatusCount]) -> None:
        """Keep count of the held-out rows for which a table had no relativity."""
        for count in counts:
            if count.status in _RATED_AT_BASE:
                self._at_base[count.column, count.status].append(count)

    def warn_once(self, rows_at_zero: int) -> list[str]:
        """Give the warnings of all the folds together. Returns the notes for the result."""
        findings = [_finding_at_base(counts) for counts in self._at_base.values()]
        if rows_at_zero:
            findings.append(_finding_at_zero(rows_at_zero))
        for finding in findings:
            pass_on(finding)
        of_fits = [finding.within(_named_folds(labels)) for finding, labels in self._folds_of_finding.items()]
        if of_fits:
            lead = f"The validation's fits gave {counted(len(of_fits), 'warning')}, kept in its notes."
            pass_on(Finding(f"{lead} {of_fits[0]}", kind="warnings in folds"))
        return [*map(str, findings + of_fits), *self._notes_on_margins]


def _finding_at_base(counts: list[StatusCount]) -> Finding:
    """One finding for the counts of one column and status in several folds."""
    status = counts[0].status
    rows = sum(count.rows for count in counts)
    what = _RATED_AT_BASE[status].format(counts[0].column)
    levels = dict.fromkeys(value for count in counts for value in count.values)
    if levels and status is Status.UNSEEN:
        what += f" ({quoted(levels)})"
    return Finding(
        f"{counted(rows, 'held-out row has', 'held-out rows have')} {what}. The validation rates such rows at the base "
        "level.",
        kind=status.value,
        column=counts[0].column,
        rows=rows,
    )


def _finding_at_zero(rows: int) -> Finding:
    return Finding(
        f"{counted(rows, 'held-out row has', 'held-out rows have')} a rate of 0, as a level without claims in the "
        "training rows does. The validation rates such rows at the training rows' mean.",
        "Group thin levels, or use " + setting("a RandomEffect.", spec='type = "random".'),
        kind="held-out rate of 0",
        rows=rows,
    )


def _named_folds(labels: list[str]) -> str:
    distinct = list(dict.fromkeys(labels))
    return f"{'Fold' if len(distinct) == 1 else 'Folds'} {', '.join(distinct)}"
