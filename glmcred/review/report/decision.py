"""The report's first page, on which a committee decides. It prints on two sheets."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.data.columns import volumes
from glmcred.display import readable
from glmcred.errors import counted
from glmcred.findings import Finding
from glmcred.review.charts import svg
from glmcred.review.charts.checks import dislocation_chart, lift_chart
from glmcred.review.charts.svg_elements import Drawing
from glmcred.review.comparison import RateReview
from glmcred.review.comparison.covers import charged_rates
from glmcred.review.comparison.dislocation import LEAST_SHARE, Dislocation, signed
from glmcred.review.report.blocks import (
    PageBlock,
    TextColumn,
    TextTable,
    changes,
    drawn,
    facts_of,
    figures,
    percentages,
    table_of,
)
from glmcred.review.report.changes import double_lift_drawing, segments_of, segments_table
from glmcred.review.report.contents import Contents
from glmcred.review.report.rendering import Page
from glmcred.review.validation.measures import Validation, deviance_explained
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import covers_of, price_of

ON_THE_ROWS_FITTED = ", on the rows fitted"
"""The end of the heading of a validation that held no rows out."""
_SUBJECTS = {"Claim counts": "counts", "Claim amounts": "amounts", "Capped claim amounts": "capped amounts"}
_MOVERS = 8
_MOST_FINDINGS = 8
_LONGEST_FINDING = 330
_CHARACTERS_OF_FINDINGS = 1900
"""So many fit on the second sheet."""
_LOADED = "Base rate with loadings"


def decision_page(contents: Contents) -> Page:
    review = contents.rate_review
    blocks = []
    if contents.dislocation:
        blocks.append(PageBlock(facts=_headline(contents.dislocation, review)))
    else:
        blocks += rates_blocks(contents)
    if review and len(review.level):
        blocks.append(_change_by_cover(review))
    if contents.level_tables:
        heading, table = next(iter(contents.level_tables.items()))
        link = ("level", "How the level was set") if len(contents.level_tables) > 1 else None
        blocks.append(replace(level_block(heading, table), link=link))
    if review and review.limits_change and len(review.business):
        blocks.append(_renewals_and_new_business(review))
    if contents.dislocation:
        blocks += _who_moves(contents.dislocation, contents)
    if contents.validation:
        blocks.append(_prediction(contents))
    if contents.contest is not None:
        blocks.append(_contest(contents.contest, review))
    if contents.findings is not None:
        blocks.append(_leading_findings(contents.findings))
    return Page("decision", "The decision" if contents.dislocation else "Summary", blocks)


def _headline(moves: Dislocation, review: RateReview | None) -> dict[str, str]:
    facts = {}
    if review and review.dislocation is moves:
        whole = review.level.iloc[-1]
        if review.has_indication:
            facts["Indicated change"] = signed(whole["indicated_change"])
        if review.limits_change and len(review.business):
            facts["Proposed for renewals"] = signed(review.business["change"].iloc[0])
            facts["Proposed for new business"] = signed(review.business["change"].iloc[1])
    if len(facts) < 2:
        facts["Proposed change"] = signed(moves.change)
    low, high = moves.quantiles[[0.05, 0.95]]
    facts["Middle 90% of the changes"] = f"{low:+z,.0%} to {high:+z,.0%}"
    return facts


def _change_by_cover(review: RateReview) -> PageBlock:
    level = review.level
    bases = ["indicated", "proposed"] if review.has_indication else ["proposed"]
    columns = [TextColumn(basis.capitalize(), changes(level[f"{basis}_change"]), group="Change") for basis in bases]
    if len(level) > 1 or level.index[0]:
        columns.insert(0, TextColumn("Cover", list(level.index), numeric=False))
    columns.append(TextColumn("Mean move", percentages(level["relativity_change"], 1)))
    decimals = 0 if level["current"].max() >= 1000 else 2
    for basis in ("current", *bases):
        columns.append(TextColumn(basis.capitalize(), figures(level[basis], decimals), group="Premium"))
    columns.append(TextColumn("Policies", figures(level["policies"])))

    notes = ["The mean move is what the new relativities alone do to a policy's rate, up or down."]
    if review.dislocation is None:
        notes.append("Only these covers have current rates, so whole policies cannot be compared.")
    elif len(level) > 1:
        notes.append("Only the last row has fees and limits.")
    if review.on_book_in_force:
        notes.append("The premiums are a year's, on the book in force.")
    if review.new_policies:
        notes.append(f"{counted(review.new_policies, 'further policy has', 'further policies have')} no current rate.")
    if not (review.limits_change and len(review.business)):
        notes += review.what_limits_do()
    table = TextTable(columns, total=len(level) > 1 and review.dislocation is not None)
    return PageBlock("The change by cover" if len(level) > 1 else "The change", tables=[table], note=" ".join(notes))


def level_block(heading: str, table: pd.DataFrame) -> PageBlock:
    listed = table_of(table, ratios=True)
    if table.select_dtypes("number").empty:
        # The frame is ready to print, and its columns may be the user's covers.
        labels = listed.columns[: -len(table.columns)]
        own = zip(listed.columns[len(labels) :], table.columns, strict=True)
        listed = TextTable([*labels, *(replace(column, heading=str(name), numeric=True) for column, name in own)])
    return PageBlock(heading, tables=[listed], note=table.attrs.get("note", ""))


def _renewals_and_new_business(review: RateReview) -> PageBlock:
    business = review.business
    middle = zip(changes(business["low_change"]), changes(business["high_change"]), strict=True)
    columns = [
        TextColumn("", list(business.index), numeric=False),
        TextColumn("Current mean rate", [readable(rate, 5) for rate in business["current"]]),
        TextColumn("Proposed mean rate", [readable(rate, 5) for rate in business["proposed"]]),
        TextColumn("Change", changes(business["change"])),
        TextColumn("Middle 90% of the changes", [f"{low} to {high}" for low, high in middle]),
    ]
    note = " ".join(["New business is the same policies without the limit on change.", *review.what_limits_do()])
    return PageBlock("Renewals and new business", tables=[TextTable(columns)], note=note)


def _who_moves(moves: Dislocation, contents: Contents) -> list[PageBlock]:
    picture = replace(dislocation_chart(moves, trimmed=True), title="", x_name="")
    chart = svg.draw(picture, "Distribution of changes in premium", svg.HALF, 170)
    link = ("dislocation", "All changes")
    distribution = PageBlock("Who pays more, who pays less", charts=[chart], link=link, beside=True)

    segments = segments_of(moves, contents.rate_review)
    movers = _largest_moves(segments[segments["share"] >= LEAST_SHARE])
    block = PageBlock("Who moves most", beside=True)
    if not len(movers):
        return [distribution, replace(block, text=[f"No segment with {LEAST_SHARE:.0%} of the exposure moves."])]
    note = f"Among segments with {LEAST_SHARE:.0%} of the exposure or more."
    return [distribution, replace(block, tables=[segments_table(movers, contents.wording)], note=note)]


def _largest_moves(segments: pd.DataFrame) -> pd.DataFrame:
    """From the largest rise to the largest fall. Both are shown only where both are among the large moves."""
    change = segments["proposed_change"].round(3).to_numpy()
    by_size = [row for row in np.argsort(-abs(change), kind="stable") if change[row]]
    large = [row for row in by_size if abs(change[row]) >= abs(change).max() / 2]
    rises = [row for row in large if change[row] > 0]
    falls = [row for row in large if change[row] < 0]
    chosen = dict.fromkeys([*rises[: _MOVERS // 2], *falls[: _MOVERS // 2], *by_size])
    return segments.iloc[sorted(list(chosen)[:_MOVERS])]


def _prediction(contents: Contents) -> PageBlock:
    validations = contents.validation.values()
    held_out = [validation.folds is not None for validation in validations]
    columns = [
        TextColumn("", list(map(_subject, contents.validation)), numeric=False),
        TextColumn("Actual / expected", percentages(map(_actual_to_expected, validations), 1)),
        TextColumn("Gini", figures([validation.gini for validation in validations], 3)),
        TextColumn("Deviance explained", percentages(map(deviance_explained, validations), 1)),
    ]
    if all(held_out):
        note = "On rows that the models were not fitted to."
    elif any(held_out):
        note = ""
        columns.insert(1, TextColumn("Held out", ["yes" if each else "no" for each in held_out], numeric=False))
    else:
        note = "No rows were held out, and the rows that a model was fitted to flatter it."
    note += " The Gini is 0 for a flat rate, and higher the better the rates put risks in order."

    review = contents.rate_review
    if review and review.double_lift:
        chart = _leading_double_lift(review)
        note += " In the chart, the better rates lie nearer to the actual ones at both ends."
    else:
        heading, validation = max(contents.validation.items(), key=lambda item: item[1].actual)
        picture = replace(lift_chart(validation), title=_subject(heading))
        chart = drawn(picture, f"Lift: {heading}", paired=True)
    return PageBlock("How well the model predicts", charts=[chart], tables=[TextTable(columns)], note=note.strip())


def _leading_double_lift(review: RateReview) -> Drawing:
    cover = review.leading_double_lift
    return double_lift_drawing(cover, review.double_lift[cover], fitted=review.has_indication, paired=True)


def _subject(heading: str) -> str:
    """A validation's heading in a few words: 'theft: counts' for 'theft: Claim counts, on the rows fitted'."""
    cover, colon, subject = heading.removesuffix(ON_THE_ROWS_FITTED).rpartition(": ")
    return cover + colon + _SUBJECTS.get(subject, subject) if cover else subject


def _actual_to_expected(validation: Validation) -> float:
    return validation.actual / validation.expected if validation.expected else np.nan


def _contest(contest: pd.DataFrame, review: RateReview | None) -> PageBlock:
    columns = [
        TextColumn("Difference in deviance", figures(contest["difference"], 1)),
        TextColumn("Standard error", figures(contest["standard_error"], 1)),
        TextColumn("Verdict", list(contest["verdict"]), numeric=False),
    ]
    if len(contest) > 1:
        columns.insert(0, TextColumn("Cover", list(contest.index), numeric=False))
    charts = []
    if review and review.double_lift:
        charts.append(_leading_double_lift(review))
    return PageBlock(
        "Which tariff predicts better", charts=charts, tables=[TextTable(columns)], note=contest.attrs["note"]
    )


def _leading_findings(findings: Sequence[Finding]) -> PageBlock:
    heading = "What needs attention"
    if not findings:
        return PageBlock(heading, ["There were no warnings."])
    shown = [
        replace(finding, problem=textwrap.shorten(finding.problem, _LONGEST_FINDING, placeholder=" …"), remedy="")
        for finding in findings[:_MOST_FINDINGS]
    ]
    while sum(len(str(finding)) for finding in shown[1:]) > _CHARACTERS_OF_FINDINGS - _LONGEST_FINDING:
        shown.pop()
    notes = []
    if any(finding.money for finding in shown):
        notes.append("The figure is the claims or the premium at stake.")
    if len(shown) < len(findings):
        notes.append(f"These are the first {len(shown)} of {len(findings):,} warnings.")
    return PageBlock(heading, findings=shown, note=" ".join(notes), link=("warnings", "All warnings, with remedies"))


def rates_blocks(contents: Contents) -> list[PageBlock]:
    """The base rates, loadings and price rules. Several covers get a table, and one its own figures."""
    covers = {cover.name: facts_of(_cover_facts(cover)) for cover in covers_of(contents.tariff)}
    facts = facts_of({**_price_facts(contents), **contents.facts})
    if len(covers) == 1:
        (own,) = covers.values()
        return [PageBlock(facts=own | facts)]
    return [PageBlock(facts=facts), PageBlock("Base rates", tables=[_covers_table(covers)])]


def _covers_table(covers: Mapping[str, Mapping[str, str]]) -> TextTable:
    labels = dict.fromkeys(label for facts in covers.values() for label in facts)
    columns = [TextColumn("Cover", list(covers), numeric=False)]
    for label in sorted(labels, key=lambda label: label == _LOADED):
        columns.append(TextColumn(label, [facts.get(label, "") for facts in covers.values()]))
    return TextTable(columns)


def _cover_facts(cover: Cover) -> dict[str, object]:
    facts: dict[str, object] = {"Base rate": cover.base_rate}
    for name in dict(cover.loadings):
        factor = np.prod([factor for each, factor in cover.loadings if each == name])
        noun = "Margin" if name in cover.margins else "Loading"
        facts[f"{noun} for {name}"] = f"\N{MULTIPLICATION SIGN} {factor:.3f}"
    if cover.loadings:
        facts[_LOADED] = cover.loaded_base_rate
    return facts


def _price_facts(contents: Contents) -> dict[str, object]:
    price = price_of(contents.tariff)
    facts: dict[str, object] = {f"Fee: {name}": amount for name, amount in price.fees}
    facts["Limit on change"] = str(price.limit or "")
    facts["Minimum"] = price.minimum
    if contents.data is None:
        return facts
    volume = volumes(contents.data, contents.exposure)
    if volume.any():
        rates = charged_rates(contents.tariff, contents.data)
        low, high = np.quantile(rates, [0.05, 0.95], weights=volume, method="inverted_cdf")
        facts["Mean rate"] = float(np.average(rates, weights=volume))
        facts["Rates of the middle 90% of exposure"] = f"{readable(low, 3)} to {readable(high, 3)}"
    return facts
