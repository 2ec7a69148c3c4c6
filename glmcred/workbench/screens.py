"""What can be looked at: the report's pages, each with its forms, and the workbench's own.

A step's tables are shown at once. The pages that need its review await that, so no figure is ever an earlier step's.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from glmcred.errors import GlmcredError
from glmcred.pricing.editing.comparison import changed_lines
from glmcred.pricing.editing.files import SpecFile
from glmcred.pricing.editing.memory import Recent
from glmcred.pricing.editing.quoting import quote
from glmcred.pricing.editing.session import View
from glmcred.pricing.editing.state import State
from glmcred.pricing.run.result import Result
from glmcred.pricing.run.saving import fits_by_heading, report_arguments
from glmcred.review.report.blocks import PageBlock
from glmcred.review.report.covers import CoverPages
from glmcred.review.report.decision import level_block
from glmcred.review.report.factors import list_of_pages
from glmcred.review.report.page import contents_of, first_pages, reconciliation_page
from glmcred.review.report.rendering import Page
from glmcred.tariff.core.record import covers_of
from glmcred.tariff.core.tables import KeyedTable
from glmcred.workbench import forms
from glmcred.workbench.effect import comparison_blocks, quote_blocks
from glmcred.workbench.forms import Form

_YOUR_WORK = "Your work"
_STEPS = Page("steps", "What changed", part=_YOUR_WORK)
_QUOTE = Page("quote", "Rate a policy", part=_YOUR_WORK)
_SPEC = Page("spec", "The spec", introduction="Whatever the forms do not reach can be typed here.", part=_YOUR_WORK)
_SAVE = Page("save", "Save", part=_YOUR_WORK)


@dataclass(frozen=True)
class Screen:
    page: Page
    forms: Sequence[Form] = ()
    within: str = ""
    """The cover, of a page that belongs to one."""
    is_awaited: bool = False
    """Whether more follows with the review."""
    levels: Sequence[str] = ()
    """The rows that can be selected in the first block, in words."""
    difference: Sequence[str] = ()
    """As `changed_lines` gives it."""
    over: str = ""
    """The checksum of a spec that has changed on disk."""
    refusal: Mapping[str, str | None] | None = None
    """Of the typed policy: the `error`, and its `field`."""


class _CoverPages(CoverPages):
    def factor_id(self, number: int, name: str) -> str:
        """By its name, so that a factor keeps its address as others come and go."""
        return f"{self._id}-factor-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:12]}"


class _Report:
    """The report of one step, a page at a time. Without the `result` it has only the tables."""

    def __init__(self, state: State, result: Result | None) -> None:
        self._state = state
        self._is_reviewed = result is not None
        if result:
            self.contents = contents_of(**report_arguments(result))
        else:
            policies = state.pricing.policies
            fits = fits_by_heading(cover.fitted for cover in state.pricing.covers.values())
            self.contents = contents_of(state.tariff, fits=fits, data=policies.frame, exposure=policies.volume)
        covers = {f"cover-{number}": cover for number, cover in enumerate(covers_of(state.tariff), 1)}
        self._names = {page_id: cover.name for page_id, cover in covers.items()}
        self._covers = {
            key: _CoverPages(self.contents, cover, key) for key, cover in {**covers, "covers": None}.items()
        }

    @cached_property
    def outline(self) -> list[Page]:
        """All the pages. Those of a cover and of its factors are without their blocks."""
        pages = {page.id: page for page in first_pages(self.contents) if page.blocks}
        exhibits = [level_block(*each) for each in self.contents.level_tables.items()]
        pages.setdefault("level", Page("level", "The level", exhibits))
        covers = [own.outline() for own in self._covers.values()]
        covers = [page for page in covers if page.subpages or page.id in self._names]
        return [*pages.values(), *covers, reconciliation_page(self.contents)]

    def screen(self, wanted: Page, parent: Page) -> Screen:
        state = self._state
        own = self._covers.get(parent.id)
        cover = self._names.get(parent.id)
        factor = next((name for name, key in own.page_ids.items() if key == wanted.id), None) if own else None
        screen = Screen(wanted, within=parent.heading if wanted is not parent else "", is_awaited=not self._is_reviewed)
        if own and factor is not None:
            return self._of_factor(replace(screen, page=own.factor_page(factor)), cover, factor)
        if not self._is_reviewed:
            screen = replace(screen, page=replace(wanted, blocks=()))
        elif own and wanted is parent:
            screen = replace(screen, page=replace(wanted, blocks=own.overview() or [list_of_pages(wanted.subpages)]))
        if cover is not None:
            is_left_out = wanted.id.endswith("-left-out")
            return replace(screen, forms=(forms.adding_forms if is_left_out else forms.cover_forms)(state, cover))
        if wanted.id == "level":
            return replace(screen, forms=[forms.level_form(state)])
        return replace(screen, forms=forms.tariff_forms(state))

    def _of_factor(self, screen: Screen, cover: str | None, name: str) -> Screen:
        if cover is None:
            return screen
        screen = replace(screen, forms=forms.factor_forms(self._state, cover, name))
        table = self._state.cover(cover).named_tables.get(name)
        if not isinstance(table, KeyedTable):
            return screen
        return replace(screen, levels=[self.contents.wording.level(table.columns, label) for label in table.labels])


class Screens:
    def __init__(self, file: SpecFile, first: State) -> None:
        self._file = file
        self._reports: Recent[_Report] = Recent(4)
        self._reviewed = self._report_of(first)
        """The last report that had its review, or else the first. Its outline stays until there is another."""

    @property
    def outline(self) -> list[Page]:
        return [*self._reviewed.outline, _STEPS, _QUOTE, _SPEC, _SAVE]

    def is_saved(self, view: View) -> bool:
        return view.state.text == self._file.saved_text

    def _report_of(self, state: State) -> _Report:
        result = state.result
        return self._reports.get((state, result), lambda: _Report(state, result))

    def screen(self, view: View, page_id: str, policy: Mapping[str, str]) -> Screen:
        """A page that is gone, as a dropped term's is, gives way to its cover's; any other to the first."""
        is_reviewed = view.state.result is not None
        report = self._report_of(view.state)
        if is_reviewed:
            self._reviewed = report
        outline = (report if is_reviewed else self._reviewed).outline
        match page_id:
            case _STEPS.id:
                return _steps(view, report)
            case _QUOTE.id:
                return _quote(view, policy)
            case _SPEC.id:
                return Screen(_SPEC)
            case _SAVE.id:
                return self._saving(view)
        parent = next((page for page in outline if f"{page_id}-".startswith(f"{page.id}-")), outline[0])
        return report.screen(next((page for page in parent.subpages if page.id == page_id), parent), parent)

    def _saving(self, view: View) -> Screen:
        text, checksum = self._file.on_disk()
        difference = changed_lines(text, view.state.text)
        introduction = (
            f"The spec is '{self._file.path}'. The tariff and its report are written in '{self._file.output_folder}', "
            "as glmcred fit writes them."
        )
        over = "" if checksum == self._file.checksum else checksum
        return Screen(replace(_SAVE, introduction=introduction), difference=difference, over=over)


def _steps(view: View, report: _Report) -> Screen:
    comparison = view.comparison
    if comparison is None:
        text = "Each change is a step. You can go back to any, or compare the present one with it."
        return Screen(replace(_STEPS, blocks=[PageBlock(text=[text])]))
    introduction = f"From step {view.baseline}, here called current, to step {view.position}, called proposed."
    page = replace(_STEPS, introduction=introduction, blocks=comparison_blocks(comparison, report.contents.wording))
    return Screen(page, difference=changed_lines(comparison.before.text, comparison.after.text))


def _quote(view: View, policy: Mapping[str, str]) -> Screen:
    screen = Screen(_QUOTE, [forms.policy_form(view.state, policy)])
    try:
        quoted = quote(view.state.tariff, policy, view.comparison.before.tariff if view.comparison else None)
    except GlmcredError as error:
        page = replace(_QUOTE, introduction="The tariff has no rate for this policy.")
        return replace(screen, page=page, refusal={"error": str(error), "field": error.findings[0].column})
    return replace(screen, page=replace(_QUOTE, blocks=quote_blocks(quoted, view.baseline)))
