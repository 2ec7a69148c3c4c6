"""What lies between two versions of a spec: in the premium, in who pays it, and in how well the rates predict."""

import difflib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import GlmcredError, diverted_warnings
from glmcred.findings import Finding
from glmcred.pricing.editing.state import HeldOut, State
from glmcred.review.comparison.contest import contest
from glmcred.review.comparison.covers import charged_rates
from glmcred.review.comparison.dislocation import Dislocation, dislocation_of
from glmcred.review.validation.segments import segment
from glmcred.tariff.core.record import tables_of

LEAST_MOVE = 0.005
"""A policy pays more, or less, if its rate moves by more than this."""
_CLEAR = 1.96
"""Standard errors."""
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class _SharedPolicies:
    frame: pd.DataFrame
    volumes: Floats
    before: Floats
    after: Floats

    @classmethod
    def of(cls, frame: pd.DataFrame, volumes: Floats, before: Floats, after: Floats) -> "_SharedPolicies":
        """Without those that paid nothing, whose change has no percentage."""
        kept = before > 0
        if kept.all():
            return cls(frame, volumes, before, after)
        return cls(frame[kept], volumes[kept], before[kept], after[kept])


@dataclass(frozen=True, eq=False)
class Comparison:
    before: State
    after: State

    @property
    def change(self) -> float:
        """In the whole premium."""
        return self.after.premium / self.before.premium - 1

    @cached_property
    def shares_moved(self) -> tuple[float, float] | None:
        """The shares of the exposure that pay more, and that pay less."""
        shared = self._shared
        if shared is None:
            return None
        changes = shared.after / shared.before - 1
        weights = shared.volumes / shared.volumes.sum()
        return float(weights @ (changes > LEAST_MOVE)), float(weights @ (changes < -LEAST_MOVE))

    @cached_property
    def dislocation(self) -> Dislocation | None:
        """By each column that either tariff rates. None if there are no policies that both can rate."""
        shared = self._shared
        if shared is None:
            return None
        frame = shared.frame
        tables = tables_of(self.after.tariff) + tables_of(self.before.tariff)
        columns = dict.fromkeys(column for table in tables for column in table.factor)
        with diverted_warnings():
            segments = {column: segment(frame, column, shared.volumes, tables) for column in columns}
        return dislocation_of(frame, shared.volumes, shared.before, shared.after, segments)

    @cached_property
    def _shared(self) -> _SharedPolicies | None:
        """The policies with the rates of both versions. A term can set rows aside, and [level] splits them by year."""
        before = self.before
        after = self.after
        earlier = before.pricing.policies
        later = after.pricing.policies
        same_files = before.spec.policies == after.spec.policies and before.spec.current == after.spec.current
        if same_files and earlier.frame.index.equals(later.frame.index):
            dropped = {name: earlier.frame[name] for name in earlier.frame.columns.difference(later.frame.columns)}
            frame = later.frame.assign(**dropped) if dropped else later.frame
            return _SharedPolicies.of(frame, later.volumes, before.rates, after.rates)
        for policies in (later, earlier):
            with diverted_warnings(), suppress(GlmcredError):
                rates = [charged_rates(state.tariff, policies.frame) for state in (before, after)]
                return _SharedPolicies.of(policies.frame, policies.volumes, *rates)
        return None

    @property
    def new_findings(self) -> list[Finding]:
        """Those of a kind, column and place that the earlier version did not have."""
        reviewed = self.before.result and self.after.result
        old, new = (
            state.result.findings if reviewed and state.result else state.findings
            for state in (self.before, self.after)
        )
        known = {(finding.kind, finding.column, finding.places) for finding in old}
        return [finding for finding in new if (finding.kind, finding.column, finding.places) not in known]

    @property
    def deviances(self) -> pd.DataFrame | None:
        """By cover and kind of claims: the held-out deviance `before`, the `difference`, its paired `standard_error`,
        and the `verdict`. None until both versions have been validated."""
        if self.before.held_out is None or self.after.held_out is None:
            return None
        return self._deviances

    @cached_property
    def _deviances(self) -> pd.DataFrame:
        before = self.before.held_out or {}
        rows = {}
        for key, after in (self.after.held_out or {}).items():
            # On other rows the folds differ too, and chance would pass for an effect of the change.
            if key in before and before[key].has_folds_of(after):
                rows[key] = _contest(before[key], after)
        index = pd.MultiIndex.from_tuples(list(rows), names=["cover", "claims"])
        table = pd.DataFrame(list(rows.values()), index, ["before", "difference", "standard_error", "verdict"])
        if self.before.spec.tariff.simplify != self.after.spec.tariff.simplify:
            # It smooths away the noise of the whole fit, which is not that of a fold's.
            table.loc[table["verdict"] != "unchanged", "verdict"] = "no fair test"
        return table


def _contest(before: HeldOut, after: HeldOut) -> tuple[float, float, float, str]:
    """Both sets of rates meet the later version's claims, whose trend or cap may be another."""
    earlier = replace(after.experience, rate=before.experience.rate)
    figures = contest(earlier, after.experience, np.zeros(len(earlier.rate), dtype=np.intp))
    deviance, difference, error = (float(figures[name]) for name in ("current", "difference", "standard_error"))
    if abs(difference) <= _ROUNDING * deviance:
        return deviance, 0.0, 0.0, "unchanged"
    if abs(difference) <= _CLEAR * error:
        return deviance, difference, error, "within chance"
    return deviance, difference, error, "better" if difference < 0 else "worse"


def changed_lines(before: str, after: str) -> list[str]:
    """The lines that differ, each led by - or +, among a few that do not. Between such passages stands a line '@'."""
    lines = list(difflib.unified_diff(before.splitlines(), after.splitlines(), lineterm="", n=2))
    return ["@" if line.startswith("@") else line for line in lines[3:]]
