"""What a report is given, and which cover each piece belongs to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from glmcred.findings import Finding
from glmcred.glm.details import FitDetails
from glmcred.glm.result import Fit
from glmcred.review.comparison import RateReview
from glmcred.review.comparison.covers import ALL_COVERS
from glmcred.review.comparison.dislocation import Dislocation
from glmcred.review.factors.left_out import LeftOut
from glmcred.review.report.wording import Wording
from glmcred.review.validation.measures import Validation
from glmcred.tariff.core.record import covers_of, tables_of
from glmcred.tariff.tariff import Tariff

T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    """A mapping's keys are headings. One that starts with a cover's name, as in 'theft: Frequency', is its own."""

    tariff: Tariff
    title: str = "Tariff report"
    subtitle: str = ""
    facts: Mapping[str, object] = field(default_factory=dict)
    findings: Sequence[Finding] | None = None
    """Most money first. None if the caller does not say whether there were any."""
    reconciliation: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    fits: Mapping[str, Fit] = field(default_factory=dict)
    data: pd.DataFrame | None = None
    exposure: str | None = None
    summed: bool = False
    """Whether `data` has cells of like policies, in which a banded column holds its band's lower edge."""
    validation: Mapping[str, Validation] = field(default_factory=dict)
    dislocation: Dislocation | None = None
    drop_one: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    selection: Mapping[str, Any] = field(default_factory=dict)
    spec: str = ""
    chosen: str = ""
    """What the spec's auto entries chose, as TOML."""
    inputs: Mapping[str, str] = field(default_factory=dict)
    rate_review: RateReview | None = None
    level_tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """How the level was set, ready to print. The first is the indication; `attrs["note"]` explains each."""
    left_out: Mapping[str, LeftOut] = field(default_factory=dict)
    """By cover."""
    contest: pd.DataFrame | None = None
    """The current and the proposed tariff against the same claims, from `comparison.contest`."""

    @cached_property
    def wording(self) -> Wording:
        controls = [table for fit in self.fits.values() for table in FitDetails(fit).control_tables.values()]
        return Wording.of([*tables_of(self.tariff), *controls], None if self.summed else self.data)

    @property
    def cover_names(self) -> list[str]:
        return [cover.name for cover in covers_of(self.tariff)]

    def of_cover(self, cover: str | None, headed: Mapping[str, T]) -> dict[str, T]:
        """The pieces of one cover, under headings without its name. Those of None belong to no single cover."""
        own = {}
        for heading, piece in headed.items():
            named = [name for name in self.cover_names if name and heading.startswith(f"{name}: ")]
            name = max(named, key=len, default="")
            if self.owner(name) == cover:
                own[heading.removeprefix(f"{name}: ") if name else heading] = piece
        return own

    def owner(self, name: str) -> str | None:
        """The tariff's cover that a rate review means by this name, or None if it means them all."""
        names = self.cover_names
        if name in names:
            return name
        return names[0] if len(names) == 1 and name != ALL_COVERS else None
