"""A tariff laid out for reading: its relativities, a summary, and the make-up of each policy's rate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import UNSEEN_LABEL
from glmcred.data.status import Unseen
from glmcred.display import Summary, readable, summarise
from glmcred.errors import diverted_warnings, listed, warn
from glmcred.tariff.core.cover import Cover, has_cover
from glmcred.tariff.core.keys import Other, distinct_names, row_keys
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import TariffRecord, covers_of, definitions_of, price_of
from glmcred.tariff.core.tables import PART_COLUMNS, TEXT_COLUMNS, GridTable, LinearTable, Part, Table


def rate_columns(covers: Sequence[Cover], inputs: Sequence[str] = ()) -> list[str]:
    """The names of each cover's rate, if there are several, and of the whole rate. None is one of the `inputs`."""
    by_cover = [f"rate_{cover.name}" for cover in covers] if len(covers) > 1 else []
    names = distinct_names([*by_cover, "rate"], inputs)
    if names[-1] != "rate":
        problem = f"The tariff reads a column called 'rate', so its result is called '{names[-1]}'."
        warn(problem, kind="name taken", column="rate")
    return names


def breakdown(tariff: TariffRecord, frame: pd.DataFrame, unseen: Unseen) -> pd.DataFrame:
    """Each policy's factors, or its covers' rates; then what each price rule adds; then its rate."""
    covers = covers_of(tariff)
    if len(covers) > 1:
        rates = [cover.rate(frame, unseen) for cover in covers]
        columns = list(zip(rate_columns(covers), rates, strict=False))
        rate = sum(rates[1:], rates[0])
    else:
        columns, rate = _factors(covers[0], frame, unseen)
        if price_of(tariff):
            columns.append(("cover's rate", rate))
    for rule, after in price_of(tariff).stages(rate, frame):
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
    if cover.when is not None:
        columns.append(("has the cover", covered.astype(np.float64)))
    with diverted_warnings():
        return columns, cover.rate(frame, unseen)


def named_parts(table: Table) -> dict[str, Part]:
    return dict(zip(distinct_names(part.name for part in table.parts), table.parts, strict=True))


def relativities(covers: Sequence[Cover]) -> pd.DataFrame:
    """Every row of every table, with its parts."""
    frames = [_rows(cover.name, term, table) for cover in covers for term, table in cover.named_tables.items()]
    if frames:
        rows = pd.concat(frames, ignore_index=True)
    else:
        rows = pd.DataFrame(columns=["cover", "term", "level", "relativity", "status"]).astype({"relativity": float})
    rows = rows.fillna({name: "" for name in rows.columns if name.rpartition("_")[2] in TEXT_COLUMNS})
    return rows if len(covers) > 1 else rows.drop(columns="cover")


def _rows(cover: str, term: str, table: Table) -> pd.DataFrame:
    columns: dict[str, Any] = {"level": table.labels, "relativity": table.relativity, "status": _statuses(table)}
    for name, part in named_parts(table).items():
        prefix = name.replace(" ", "_")
        columns.update({f"{prefix}_{each}": part.columns[each] for each in PART_COLUMNS if each in part.columns})
    rows = pd.DataFrame(columns)
    if table.groups is not None:
        unseen = pd.DataFrame({"level": [UNSEEN_LABEL], "relativity": [table.default], "status": ["unseen"]})
        rows = pd.concat([rows, unseen], ignore_index=True) if len(rows) else unseen
    rows.insert(0, "term", term)
    rows.insert(0, "cover", cover)
    return rows


def _statuses(table: Table) -> list[str]:
    statuses = [""] * len(table.relativity)
    if isinstance(table, GridTable) and table.has_unseen_row:
        statuses = ["unseen" if Other.LEVELS in key else "" for key in row_keys(table)]
    if table.base_row is not None:
        statuses[table.base_row] = "base"
    return statuses


def outline(cover: Cover) -> str:
    """A cover in one line."""
    pieces = [f"base rate {readable(cover.base_rate, 6)}"]
    if cover.loadings:
        pieces.append("loadings " + listed([f"{name} {readable(factor)}" for name, factor in cover.loadings]))
    if cover.tables:
        pieces.append("tables " + listed(cover.named_tables, 12))
    return "; ".join(pieces)


def price_facts(price: PriceRules) -> dict[str, object]:
    facts: dict[str, object] = {f"Fee for {name}": amount for name, amount in price.fees}
    if price.limit:
        facts["Limit on change"] = str(price.limit)
    if price.minimum:
        facts["Minimum"] = price.minimum
    if price.rounding:
        facts["Rounded to"] = f"{price.rounding:,.10g}"
    return facts


def summary(tariff: TariffRecord) -> Summary:
    covers = covers_of(tariff)
    facts: dict[str, object] = {}
    tables = {}
    for cover in covers:
        prefix = f"{cover.name}: " if len(covers) > 1 else ""
        facts |= {prefix + name: value for name, value in _cover_facts(cover).items()}
        if cover.tables:
            tables[f"{prefix}Tables"] = pd.DataFrame([_overview(*named) for named in cover.named_tables.items()])
    title = f"Tariff: the sum of {len(covers)} covers" if len(covers) > 1 else "Tariff"
    provenance = [f"{name}: {value}" for name, value in tariff.provenance.items()]
    notes = ["\n".join(lines) for lines in (tariff.steps, provenance) if lines]
    facts |= price_facts(price_of(tariff))
    facts |= {f"Derived column {name}": expression.text for name, expression in definitions_of(tariff).items()}
    return summarise(title, facts, tables, notes)


def _cover_facts(cover: Cover) -> dict[str, object]:
    facts: dict[str, object] = {"Base rate": cover.base_rate}
    labels = distinct_names(f"{cover.role_of(name)} for {name}" for name, _ in cover.loadings)
    facts.update(zip(labels, (factor for _, factor in cover.loadings), strict=True))
    if cover.loadings:
        facts["Loaded base rate"] = cover.loaded_base_rate
    if cover.when is not None:
        facts["Only for policies with"] = cover.when
    return facts


def _overview(term: str, table: Table) -> dict[str, object]:
    kind = table.kind
    values = table.relativity if len(table.relativity) else np.array([np.nan])
    if isinstance(table, LinearTable):
        kind = f"{kind}, coefficient {table.coefficient:.4g}"
        values = np.array([np.nan])
    return {
        "term": term,
        "kind": kind,
        "rows": len(table.relativity),
        "base": table.base_label,
        "lowest": values.min(),
        "highest": values.max(),
    }
