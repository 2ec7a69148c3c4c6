"""One version of a spec, with its tariff. The tariff comes first; the figures that judge it take longer, and follow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmcred.arrays import Floats
from glmcred.errors import ModelError, diverted_warnings, pass_on, suggestion
from glmcred.findings import Finding
from glmcred.pricing.editing.memory import Memory, Stamps, stamps_of
from glmcred.pricing.portfolio.book import Book
from glmcred.pricing.run.adjusting import table_name
from glmcred.pricing.run.inputs import Inputs, inputs_of
from glmcred.pricing.run.left_out import left_out_by_cover
from glmcred.pricing.run.pricing import Pricing, price
from glmcred.pricing.run.prior_checks import warn_of_priors
from glmcred.pricing.run.projecting import project
from glmcred.pricing.run.result import Result
from glmcred.pricing.run.reviewing import review
from glmcred.pricing.run.steps import gathering_findings
from glmcred.pricing.run.workflow import result_of
from glmcred.pricing.spec import Loaded, Spec
from glmcred.review.comparison.covers import charged_rates
from glmcred.review.validation.experience import RatedExperience
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import covers_of
from glmcred.tariff.tariff import Tariff


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A cover's claims of one kind, beside the rates of fits that did not see them."""

    scheme: Mapping[str, object]
    """The fields of [validation]."""
    rows: pd.Index
    """All the cover's."""
    tested: NDArray[np.bool_]
    experience: RatedExperience
    """Of the rows that were tested."""

    def has_folds_of(self, other: "HeldOut") -> bool:
        same_rows = self.rows.equals(other.rows) and np.array_equal(self.tested, other.tested)
        return same_rows and self.scheme == other.scheme


@dataclass(eq=False)
class State:
    inputs: Inputs
    stamps: Stamps
    book: Book
    pricing: Pricing
    findings: list[Finding]
    """Those up to the tariff. The result has all."""
    result: Result | None = None
    held_out: dict[tuple[str, str], HeldOut] | None = None
    """By cover, and "counts" or "amounts"."""

    @classmethod
    def of(cls, loaded: Loaded, memory: Memory) -> "State":
        """The steps of `workflow.run`, up to the tariff."""
        inputs = memory.remembering(inputs_of(loaded))
        stamps = stamps_of(inputs)
        findings: list[Finding] = []
        with diverted_warnings(), gathering_findings(findings):
            for finding in inputs.findings:
                pass_on(finding)
            book = memory.book(inputs)
            warn_of_priors(inputs)
            experience = project(inputs, book)
            in_force = memory.in_force(inputs, experience)
            fitted = {name: memory.fitted(inputs, each) for name, each in experience.items()}
            pricing = price(inputs, book, experience, fitted, in_force)
        return cls(inputs, stamps, book, pricing, findings)

    def review(self) -> None:
        """The remaining steps of `workflow.run`, which give the `result`."""
        inputs = self.inputs
        findings = list(self.findings)
        with diverted_warnings(), gathering_findings(findings):
            result = result_of(inputs, self.book, self.pricing, review(inputs, self.book, self.pricing), findings)
            result = replace(result, left_out=left_out_by_cover(inputs, self.book, self.pricing))
        self.result = result

    @property
    def spec(self) -> Spec:
        return self.inputs.spec

    @property
    def text(self) -> str:
        return self.inputs.loaded.text

    @property
    def tariff(self) -> Tariff:
        """On the columns that are rated, whether the files hold them or the spec derives them."""
        return self.pricing.tariff

    @cached_property
    def rates(self) -> Floats:
        """What each of the pricing's policies is charged."""
        with diverted_warnings():
            return charged_rates(self.tariff, self.pricing.policies.frame)

    @property
    def premium(self) -> float:
        return self.pricing.stages[-1].total

    @property
    def changed_files(self) -> list[str]:
        """The names of the files that are no longer as they were read."""
        now = stamps_of(self.inputs)
        return [path.name for path in {**self.stamps, **now} if self.stamps.get(path) != now.get(path)]

    def cover(self, name: str, *, indicated: bool = False) -> Cover:
        """As it is charged, or else as it is `indicated`, before [tariff] changes its tables."""
        covers = {cover.name: cover for cover in covers_of(self.pricing.indicated if indicated else self.tariff)}
        if name not in covers:
            raise ModelError(f"The spec has no cover '{name}'.{suggestion(name, covers)}")
        return covers[name]

    def table_name(self, key: str) -> str:
        return table_name(self.spec, key)

    def listed(self, cover: str) -> list[str]:
        """The keys of the entries that a cover's models list."""
        return list(dict.fromkeys(key for model in self.spec.by_cover[cover].models.values() for key in model.terms))

    def entries_of(self, cover: str, table: str) -> list[str]:
        """The keys of those that give it this table. One that `auto` chose, or a prior's, has none."""
        return [key for key in self.listed(cover) if self.table_name(key) == table]

    @cached_property
    def columns(self) -> dict[str, "pd.Series[float] | None"]:
        """What a term could be put on, with its values. A derived column that nothing reads yet has none."""
        book = self.book
        measures = book.measures
        added = {measures.exposure, measures.count, measures.amount, measures.uncapped, book.period, book.time}
        found: dict[str, pd.Series[float] | None] = dict.fromkeys(self.spec.columns)
        for frame in (book.spare, book.policies):
            if frame is not None:
                found |= {name: frame[name] for name in frame.columns if name not in added}
        return found
