"""A cover's pages: an overview, a page for each factor, and the checks."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.columns import volumes
from glmcred.glm.details import FitDetails
from glmcred.review.charts.corrections import apart_from_priors
from glmcred.review.charts.tables import coordinates_of
from glmcred.review.comparison.covers import ALL_COVERS
from glmcred.review.factors.association import association
from glmcred.review.factors.importance import importance, rates_across, sampled
from glmcred.review.factors.left_out import NOTABLE_GAIN
from glmcred.review.report import changes, factors, models
from glmcred.review.report.blocks import PageBlock, narrow_first, table_of
from glmcred.review.report.contents import Contents
from glmcred.review.report.relativities import FEW_LEVELS, table_block
from glmcred.review.report.rendering import Page
from glmcred.review.validation.segments import segment
from glmcred.tariff.core.cover import Cover, has_cover
from glmcred.tariff.core.tables import Table

RECONCILIATION = "What was read equals what was used plus what was set aside."
_VALIDATION = (
    "Expected rates should lie within the 95% intervals of the actual ones about 19 times in 20. The Gini is 0 for a "
    "flat rate, and higher the better the rates put risks in order. Figures on held-out rows are the fair test: on "
    "the rows that it was fitted to, a model matches its own factors, and random effects make the lift look too steep."
)
_LEFT_OUT = (
    "What a table with credibility would gain on top of the model's rates, as twice the rise in log-likelihood. "
    f"A gain above {NOTABLE_GAIN:.0f} is seldom chance. The mean move is how far the table would move a rate."
)
_CONTROL = "This term is fitted so that it does not distort the others. The tariff does not charge for it."


def reconciliation_blocks(tables: Mapping[str, pd.DataFrame]) -> list[PageBlock]:
    return [
        PageBlock(name, tables=[replace(table_of(table, decimals=2), total=True)]) for name, table in tables.items()
    ]


class CoverPages:
    """The pages of one cover. Without a `cover`, those of what belongs to all covers together."""

    def __init__(self, contents: Contents, cover: Cover | None, page_id: str) -> None:
        self._contents = contents
        self._cover = cover
        self._name = None if cover is None else cover.name
        self._id = page_id
        self._wording = contents.wording
        self._fits = contents.of_cover(self._name, contents.fits)
        self._validation = contents.of_cover(self._name, contents.validation)
        self._tables = apart_from_priors(cover.named_tables, contents.fits.values()) if cover else {}
        self._controls: dict[str, dict[str, Table]] = {}
        """By the term's name, and then by model."""
        for model, fit in self._fits.items():
            for name, table in FitDetails(fit).control_tables.items():
                self._controls[name] = {**self._controls.get(name, {}), model: table}

    def page(self) -> Page:
        outline = self.outline()
        factor_pages = [self.factor_page(name) for name in self.page_ids]
        subpages = [*factor_pages, *outline.subpages[len(factor_pages) :]]
        overview = self.overview()
        if subpages and not overview:
            overview = [factors.list_of_pages(subpages)]
        return replace(outline, blocks=overview, subpages=subpages)

    def outline(self) -> Page:
        """The page, without its own blocks and those of its factors."""
        subpages = [self._empty_factor_page(name) for name in self.page_ids] + self._checks()
        heading = self._name or "Rating factors"
        if self._cover is None:
            heading = ALL_COVERS
        part = "Covers" if len(self._contents.cover_names) > 1 else ""
        return Page(self._id, heading, subpages=subpages, part=part)

    @cached_property
    def page_ids(self) -> dict[str, str]:
        """For each factor's page, by its name: the tariff's tables, the controls, and what only the review has."""
        names = [*self._tables, *self._controls]
        review = self._contents.rate_review
        if review:
            names += [change.name for change in review.relativities if self._is_own(change.cover)]
            names += [column for cover, tables in review.one_way.items() if self._is_own(cover) for column in tables]
        return {name: self.factor_id(number, name) for number, name in enumerate(dict.fromkeys(names), 1)}

    def factor_id(self, number: int, name: str) -> str:
        return f"{self._id}-factor-{number}"

    @cached_property
    def importance(self) -> pd.DataFrame | None:
        if not self._tables or self._sample is None:
            return None
        return importance(self._tables, *self._sample)

    def _is_own(self, cover_in_review: str) -> bool:
        return self._contents.owner(cover_in_review) == self._name

    @cached_property
    def _policies(self) -> tuple[pd.DataFrame, Floats] | None:
        """All the policies, and their volume under this cover."""
        data = self._contents.data
        if data is None or self._cover is None:
            return None
        volume = volumes(data, self._contents.exposure)
        if self._cover.when is not None:
            volume = volume * has_cover(data, self._cover.when)
        return (data, volume) if volume.any() else None

    @cached_property
    def _sample(self) -> tuple[pd.DataFrame, Floats] | None:
        if self._policies is None:
            return None
        data, volume = self._policies
        return sampled(data, volume, [column for column in self._columns() if column in data])

    def _all_tables(self) -> list[Table]:
        return [*self._tables.values(), *(table for own in self._controls.values() for table in own.values())]

    def _columns(self) -> list[str]:
        return list(dict.fromkeys(column for table in self._all_tables() for column in table.columns))

    def overview(self) -> list[PageBlock]:
        blocks = []
        if self.importance is not None and self._sample is not None:
            blocks.append(factors.importance_block(self.importance, self.page_ids))
            policies, volume = self._sample
            segments_by = {column: segment(policies, column, volume, self._all_tables()) for column in policies.columns}
            pairs = association(segments_by, volume)
            if len(pairs):
                blocks.append(factors.association_block(pairs))
        return blocks + models.model_blocks(self._fits)

    def _empty_factor_page(self, name: str) -> Page:
        page = Page(self.page_ids[name], name)
        if name in self._tables:
            return page
        if name in self._controls:
            return replace(page, part="Controls", introduction=_CONTROL)
        return page if self._cover is None else replace(page, part="Not rated")

    def factor_page(self, name: str) -> Page:
        blocks = []
        if name in self._tables:
            blocks.append(self._table_block(name, self._tables[name]))
        elif name in self._controls:
            blocks += self._control_blocks(name)
        return replace(self._empty_factor_page(name), blocks=blocks + self._review_blocks(name))

    def _table_block(self, name: str, table: Table) -> PageBlock:
        contents = self._contents
        coordinates = coordinates_of(table, contents.fits.values())
        return table_block(
            name, table, self._wording, coordinates=coordinates, data=contents.data, exposure=contents.exposure
        )

    def _control_blocks(self, name: str) -> list[PageBlock]:
        blocks = [
            replace(self._table_block(name, table), heading=model) for model, table in self._controls[name].items()
        ]
        if self._tables and self._policies is not None and name in self._policies[0]:
            data, volume = self._policies
            rated = [column for column in self._columns() if column in data]
            policies = data.loc[volume > 0, rated]
            levels = segment(policies, name, volume[volume > 0], self._all_tables())
            totals, by_table = rates_across(levels, self._tables, policies, volume[volume > 0])
            blocks.insert(0, factors.control_block(name, totals, by_table, self._wording))
        return blocks

    def _review_blocks(self, name: str) -> list[PageBlock]:
        """What the validation and the rate review have on one factor."""
        review = self._contents.rate_review
        blocks = []
        if review:
            own = [change for change in review.relativities if self._is_own(change.cover) and change.name == name]
            blocks += [
                changes.change_block(change, self._wording, with_indicated=review.has_indication) for change in own
            ]
        blocks += self._actual_vs_expected(name)
        if review:
            stabilities = [each for each in review.by_period if self._is_own(each.cover) and each.name == name]
            if stabilities:
                blocks.append(changes.by_period_block(stabilities, self._wording))
            for cover, tables in review.one_way.items():
                if self._is_own(cover) and name in tables:
                    blocks.append(changes.one_way_block(name, tables[name], self._wording))
        return blocks

    def _actual_vs_expected(self, column: str) -> list[PageBlock]:
        """On the rows fitted, a model matches its own factors, so those charts say little and are folded."""
        tested = {heading: each for heading, each in self._validation.items() if column in each.actual_vs_expected}
        tables = {heading: each.actual_vs_expected[column] for heading, each in tested.items()}
        if not tables:
            return []
        held_out = any(each.folds is not None for each in tested.values())
        heading = "Actual against expected" if column in self.page_ids else f"Actual against expected by {column}"
        if all(len(table) <= FEW_LEVELS for table in tables.values()):
            listed = [models.ratios_table(title, column, table, self._wording) for title, table in tables.items()]
            return [PageBlock(heading, tables=listed, folded=not held_out and column in self._tables)]
        charts = [
            models.actual_vs_expected_drawing(title, column, table, self._wording) for title, table in tables.items()
        ]
        return [PageBlock(heading, charts=narrow_first(charts), folded=not held_out and column in self._tables)]

    def _checks(self) -> list[Page]:
        contents = self._contents
        validation = [models.validation_block(heading, each) for heading, each in self._validation.items()]
        for column in dict.fromkeys(column for each in self._validation.values() for column in each.actual_vs_expected):
            if column not in self.page_ids:
                validation += self._actual_vs_expected(column)
        left_out = [
            block
            for cover, ranked in contents.left_out.items()
            if self._is_own(cover)
            for block in factors.left_out_blocks(ranked)
        ]
        drop_one = contents.of_cover(self._name, contents.drop_one)
        terms = models.choice_of_terms(self._fits, drop_one, contents.of_cover(self._name, contents.selection))
        pages = [
            Page(f"{self._id}-validation", "Validation", validation, _VALIDATION),
            Page(f"{self._id}-left-out", "What the model leaves out", left_out, _LEFT_OUT, label="Left out"),
            Page(f"{self._id}-terms", "Choice of terms", terms),
        ]
        if self._cover is not None and len(contents.cover_names) > 1:
            tables = reconciliation_blocks(contents.of_cover(self._name, contents.reconciliation))
            pages.append(Page(f"{self._id}-reconciliation", "Reconciliation", tables, RECONCILIATION))
        return [replace(page, part="Checks") for page in pages if page.blocks]
