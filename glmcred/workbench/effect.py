"""The blocks on what a change did, and on one policy's rate."""

import pandas as pd

from glmcred.display import readable
from glmcred.pricing.editing.comparison import LEAST_MOVE, Comparison
from glmcred.pricing.editing.quoting import Quote
from glmcred.pricing.editing.session import View
from glmcred.review.report.blocks import PageBlock, TextColumn, TextTable, figures, titled
from glmcred.review.report.changes import dislocation_blocks
from glmcred.review.report.wording import Wording

_DEVIANCE = (
    "Lower is better. Both steps are fitted on the same folds, and scaled to the same claims. Counts have the Poisson "
    "deviance, and capped amounts the Tweedie deviance of power 1.5. A change that was chosen by looking at these "
    "claims is flattered by them. Simplifying is not done again in each fold, so its test is not fair."
)
_OTHER_ROWS = "The two steps hold out different rows, so their deviances cannot be compared."


def effect_blocks(view: View) -> list[PageBlock]:
    """In brief, for the side of every screen."""
    comparison = view.comparison
    if comparison is None:
        return [PageBlock(facts={"Premium": _money(view.state.premium)})]
    blocks = [PageBlock(facts={"Premium": f"{comparison.change:+z.2%}", **_shares(comparison)})]
    deviances = comparison.deviances
    if deviances is not None:
        changed = deviances[deviances["verdict"] != "unchanged"]
        text = ["The held-out deviance is unchanged."] if changed.empty and len(deviances) else []
        if len(deviances) < len(view.state.held_out or ()):
            text.append(_OTHER_ROWS)
        blocks.append(PageBlock(text=text, tables=[_deviance_table(changed, in_full=False)] if len(changed) else []))
    if findings := comparison.new_findings:
        blocks.append(PageBlock("New warnings", findings=findings))
    return blocks


def comparison_blocks(comparison: Comparison, wording: Wording) -> list[PageBlock]:
    """In full. The report's blocks call the earlier step current, and the present one proposed."""
    facts = {
        "Premium before": _money(comparison.before.premium),
        "Premium now": _money(comparison.after.premium),
        "Change": f"{comparison.change:+z.2%}",
    }
    note = f"Those who pay more or less are the shares of the exposure whose rate moves by over {LEAST_MOVE:.1%}."
    blocks = [PageBlock(facts=facts | _shares(comparison), note=note)]
    deviances = comparison.deviances
    if deviances is not None and len(deviances):
        blocks.append(PageBlock("Held-out deviance", tables=[_deviance_table(deviances, in_full=True)], note=_DEVIANCE))
    if comparison.dislocation:
        # The first block has the totals, which stand above already.
        blocks += dislocation_blocks(comparison.dislocation, None, wording)[1:]
    return blocks


def _shares(comparison: Comparison) -> dict[str, str]:
    if comparison.shares_moved is None:
        return {}
    more, less = comparison.shares_moved
    return {"Pay more": f"{more:.1%}", "Pay less": f"{less:.1%}"}


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1000 else readable(amount)


def _deviance_table(deviances: pd.DataFrame, *, in_full: bool) -> TextTable:
    labels = [titled(cover, claims) for cover, claims in deviances.index]
    differences = [_signed(difference) for difference in deviances["difference"]]
    verdicts = TextColumn("Verdict", list(deviances["verdict"]), numeric=False)
    if not in_full:
        return TextTable([TextColumn("Held out", labels, numeric=False), TextColumn("Deviance", differences), verdicts])
    columns = [
        TextColumn("Claims", labels, numeric=False),
        TextColumn("Before", figures(deviances["before"], 1)),
        TextColumn("Difference", differences),
        TextColumn("Standard error", figures(deviances["standard_error"], 1)),
    ]
    return TextTable([*columns, verdicts])


def _signed(difference: float) -> str:
    if not difference:
        return "0"
    return f"{difference:+z,.1f}" if abs(difference) < 1000 else f"{difference:+,.0f}"


def quote_blocks(quote: Quote, baseline: int) -> list[PageBlock]:
    facts = {"Rate": _figure(quote.whole["rate"])}
    if quote.rate_before:
        facts[f"At step {baseline}"] = _figure(quote.rate_before)
        facts["Change"] = f"{quote.whole['rate'] / quote.rate_before - 1:+z.2%}"
    note = "A base rate, its loadings and the relativities multiply. Covers, fees and what the limits do are added."
    blocks = [PageBlock(facts=facts, findings=quote.findings), _breakdown("Taken apart", quote.whole, note)]
    return blocks + [_breakdown(name, own) for name, own in quote.by_cover.items()]


def _breakdown(heading: str, parts: "pd.Series[float]", note: str = "") -> PageBlock:
    columns = [TextColumn("Part", list(parts.index), numeric=False), TextColumn("Figure", list(map(_figure, parts)))]
    return PageBlock(heading, tables=[TextTable(columns, total=True)], note=note, beside=True)


def _figure(value: float) -> str:
    return f"{value:z,.4f}" if 0 < abs(value) < 10 else f"{value:,.2f}"
