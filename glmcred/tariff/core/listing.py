"""A tariff laid out for reading: its relativities, a summary, and the make-up of each policy's rate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import UNSEEN_LABEL, Unseen
from glmcred.display import Summary, readable, summarise
from glmcred.errors import diverted_warnings, listed, warn
from glmcred.tariff.core.cover import Cover, has_cover
from glmcred.tariff.core.keys import Other, banded, distinct_names, has_unseen_row, row_keys
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import PART_COLUMNS, TEXT_COLUMNS, CredibilityTable, GridTable, LinearTable, Part, Table


def rate_columns(covers: Sequence[Cover], inputs: Sequence[str] = ()) -> list[str]:
    """The names of each cover's rate, if there are several, and of the whole rate. None is one of the `inputs`."""
    wanted = [f"rate_{cover.name}" for cover in covers if len(covers) > 1] + ["rate"]
    names = distinct_names(wanted, inputs)
    if names[-1] != "rate":
        warn(f"The tariff reads a column called 'rate', so its result is called '{names[-1]}'.")
    return names


def breakdown(tariff: TariffRecord, frame: pd.DataFrame, unseen: Unseen) -> pd.DataFrame:
    covers = tariff._covers
    if len(covers) > 1:
        rates = [cover.rate(frame, unseen) for cover in covers]
        columns, rate = list(zip(rate_columns(covers), rates, strict=False)), sum(rates[1:], rates[0])
    else:
        columns, rate = _factors(covers[0], frame, unseen)
        columns += [("cover's rate", rate)] * bool(tariff._price)
    for rule, after in tariff._price.stages(rate, frame):
        columns.append((rule, after - rate))
        rate = after
    names = distinct_names((name for name, _ in columns), ["rate"])
    shown = {name: values for name, (_, values) in zip(names, columns, strict=True)}
    return pd.DataFrame({**shown, "rate": rate}, index=frame.index)


def _factors(cover: Cover, frame: pd.DataFrame, unseen: Unseen) -> tuple[list[tuple[str, Any]], Floats]:
    """The named factors of a cover's rate, and their product. A policy without the cover has no relativities."""
    covered = np.ones(len(frame), dtype=bool) if cover.when is None else has_cover(frame, cover.when)
    policies = frame if cover.when is None else cover.policies(frame, covered)
    names = distinct_names([*cover.named_tables, *(name for name, _ in cover.loadings)], ["base rate", "rate"])
    columns: list[tuple[str, Any]] = [("base rate", cover.base_rate)]
    columns += zip(names[len(cover.tables) :], (factor for _, factor in cover.loadings), strict=True)
    for name, table in zip(names, cover.tables, strict=False):
        relativity = np.full(len(frame), np.nan)
        relativity[covered] = table.rate(policies, unseen)
        columns.append((name, relativity))
    with diverted_warnings():
        rate = cover.rate(frame, unseen)
    return columns + [("has the cover", covered.astype(np.float64))] * (cover.when is not None), rate


def named_parts(table: Table) -> dict[str, Part]:
    return dict(zip(distinct_names(part.name for part in table.parts), table.parts, strict=True))


def kind_of(table: Table) -> str:
    """'factor', 'bands', 'factor x bands', 'credibility', 'credibility of bands x factor', 'linear' or 'log-linear'."""
    if isinstance(table, LinearTable):
        return "log-linear" if table.log else "linear"
    axes = " x ".join("bands" if is_banded else "factor" for is_banded in banded(table))
    if isinstance(table, CredibilityTable):
        return f"credibility of {axes}" if table.groups.bands else "credibility"
    return axes


def relativities(covers: Sequence[Cover]) -> pd.DataFrame:
    frames = [_rows(cover.name, term, table) for cover in covers for term, table in cover.named_tables.items()]
    if not frames:
        frames = [
            pd.DataFrame(columns=["cover", "term", "level", "relativity", "status"]).astype({"relativity": float})
        ]
    rows = pd.concat(frames, ignore_index=True)
    rows = rows.fillna({name: "" for name in rows.columns if name.rpartition("_")[2] in TEXT_COLUMNS})
    return rows if len(covers) > 1 else rows.drop(columns="cover")


def _rows(cover: str, term: str, table: Table) -> pd.DataFrame:
    status = [""] * len(table.relativity)
    if isinstance(table, GridTable):
        if has_unseen_row(table):
            status = ["unseen" * (Other.LEVELS in key) for key in row_keys(table)]
        status[table.base_row] = "base"
    columns: dict[str, Any] = {"level": table.labels, "relativity": table.relativity, "status": status}
    for name, part in named_parts(table).items():
        prefix = name.replace(" ", "_")
        columns.update({f"{prefix}_{each}": part.columns[each] for each in PART_COLUMNS if each in part.columns})
    rows = pd.DataFrame(columns)
    if isinstance(table, CredibilityTable):
        unseen = pd.DataFrame({"level": [UNSEEN_LABEL], "relativity": [table.default], "status": ["unseen"]})
        rows = pd.concat([rows, unseen], ignore_index=True) if len(rows) else unseen
    rows.insert(0, "term", term)
    rows.insert(0, "cover", cover)
    return rows


def outline(cover: Cover) -> str:
    pieces = [f"base rate {readable(cover.base_rate, 6)}"]
    if cover.loadings:
        pieces.append("loadings " + listed([f"{name} {readable(factor)}" for name, factor in cover.loadings]))
    if cover.tables:
        pieces.append("tables " + listed(cover.named_tables, 12))
    return "; ".join(pieces)


def base_label(table: Table) -> str:
    """What the table's relativities are measured against."""
    if isinstance(table, GridTable):
        return table.labels[table.base_row]
    return f"{table.base:,.10g}" if isinstance(table, LinearTable) else "the collective"


def price_facts(price: PriceRules) -> dict[str, object]:
    facts: dict[str, object] = {f"Fee for {name}": amount for name, amount in price.fees}
    rules = {"Limit on change": price.limit and str(price.limit), "Minimum": price.minimum}
    return facts | {name: rule for name, rule in rules.items() if rule}


def summary(tariff: TariffRecord) -> Summary:
    covers, steps, provenance = tariff._covers, tariff.steps, tariff.provenance
    facts: dict[str, object] = {}
    tables = {}
    for cover in covers:
        prefix = f"{cover.name}: " if len(covers) > 1 else ""
        facts[f"{prefix}Base rate"] = cover.base_rate
        labels = distinct_names(
            f"{prefix}{'Margin' if name in cover.margins else 'Loading'} for {name}" for name, _ in cover.loadings
        )
        facts.update(zip(labels, (factor for _, factor in cover.loadings), strict=True))
        if cover.loadings:
            facts[f"{prefix}Loaded base rate"] = cover.loaded_base_rate
        if cover.when is not None:
            facts[f"{prefix}Only for policies with"] = cover.when
        if cover.tables:
            tables[f"{prefix}Tables"] = pd.DataFrame([_overview(*named) for named in cover.named_tables.items()])
    title = f"Tariff: the sum of {len(covers)} covers" if len(covers) > 1 else "Tariff"
    notes = ["\n".join(lines) for lines in (steps, [f"{k}: {v}" for k, v in provenance.items()]) if lines]
    return summarise(title, facts | price_facts(tariff._price), tables, notes)


def _overview(term: str, table: Table) -> dict[str, object]:
    values = table.relativity if len(table.relativity) and not isinstance(table, LinearTable) else np.array([np.nan])
    described = kind_of(table) + (f", coefficient {table.coefficient:.4g}" if isinstance(table, LinearTable) else "")
    return {
        "term": term,
        "kind": described,
        "rows": len(table.relativity),
        "base": base_label(table),
        "lowest": values.min(),
        "highest": values.max(),
    }
