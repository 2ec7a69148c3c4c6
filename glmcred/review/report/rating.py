"""The report's sections on the tariff's tables: rating factors and random effects."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from glmcred.arrays import Ints
from glmcred.data.axes import Intervals
from glmcred.display import readable
from glmcred.errors import counted
from glmcred.review.plots.canvas import largest, short_number
from glmcred.review.plots.relativities import draw_table, linear_at, linear_range, lines_of, volume_of
from glmcred.review.plots.shrinkage import credible_parts, draw_shrinkage, groups_of
from glmcred.review.report.blocks import Block, Column, Grid, chart, figures, percentages, spans
from glmcred.tariff.listing import base_label
from glmcred.tariff.tables import CredibilityTable, GridTable, LinearTable, Part, Table

_MOST_ROWS = 48
_EXTREMES = 10
_VOLUME_HEADINGS = {"frequency": ("Exposure", "Claims"), "severity": ("Claims", "Amount")}


def factor_blocks(tables: Mapping[str, Table], frame: pd.DataFrame | None, exposure: str | None) -> list[Block]:
    blocks = []
    for name, table in tables.items():
        if isinstance(table, CredibilityTable):
            continue
        if isinstance(table, LinearTable):
            text, grid = _linear_text(table, frame), _linear_grid(table, frame)
        else:
            text, grid = _factor_text(table), _factor_grid(table)
        picture = chart(partial(draw_table, table, "", frame, exposure), f"Relativities of {name}")
        blocks.append(Block(name, [text], charts=[picture], grids=[grid]))
    return blocks


def effect_blocks(tables: Mapping[str, Table]) -> list[Block]:
    return [_effect(name, table) for name, table in tables.items() if isinstance(table, CredibilityTable)]


def _effect(name: str, table: CredibilityTable) -> Block:
    size, (volume, _) = len(table.relativity), volume_of(table)
    text = [f"{counted(size, 'level')}. A level that is not in the table gets a relativity of {table.default:.3f}."]
    if not size:
        return Block(name, text)
    if np.allclose(table.relativity, table.default, rtol=1e-9, atol=0):
        return Block(name, [*text, "So does every level: the data shows no differences between them beyond chance."])
    text[0] += f" The others run from {table.relativity.min():.3f} to {table.relativity.max():.3f}."
    if len(table.columns) > 1:
        text[0] += f" They multiply the relativity of the level's {table.columns[-2]}."
    charts = [chart(partial(draw_table, table, "", None, None), f"Relativities of {name}")]
    for part in credible_parts(table):
        if np.nanmax(part.columns["credibility"], initial=0) > 0:
            draw = partial(draw_shrinkage, groups_of(part), f"Credibility of {part.name}", "Relativity")
            charts.append(chart(draw, f"Credibility of {name} for {part.name}"))
        else:
            text.append(f"For {part.name}, the data shows no differences between the levels beyond chance.")
    if size <= _MOST_ROWS:
        return Block(name, text, charts=charts, grids=[_grid(table, np.arange(size))])
    order = np.argsort(table.relativity, kind="stable")
    selections = {
        f"The {_EXTREMES} largest levels": np.argsort(-np.nan_to_num(volume), kind="stable")[:_EXTREMES],
        f"The {_EXTREMES} highest relativities": order[::-1][:_EXTREMES],
        f"The {_EXTREMES} lowest relativities": order[:_EXTREMES],
    }
    text[0] += " The exported rate tables list every level."
    return Block(name, text, charts=charts, grids=[_grid(table, rows, title) for title, rows in selections.items()])


def _factor_text(table: GridTable) -> str:
    sentences = [f"Base level: {base_label(table)}."]
    if len(table.axes) == 2:
        sentences.append("These relativities multiply those of any table on either column alone.")
    for part in table.parts:
        bases = np.flatnonzero(part.columns.get("status", np.array([""])) == "base")
        if len(bases) and table.base_row not in bases:
            sentences.append(f"The intervals for {part.name} compare each level with {table.labels[bases[0]]}.")
        if _spans_rows(table, part) and len(table.relativity) <= _MOST_ROWS:
            sentences.append(f"Where a band of {part.name} spans several rows, its totals stand on the first.")
    return " ".join(sentences)


def _factor_grid(table: GridTable) -> Grid:
    size = len(table.relativity)
    if size <= _MOST_ROWS:
        return _grid(table, np.arange(size))
    rows: Ints
    if len(table.axes) == 1 and isinstance(table.axes[0], Intervals):
        rows, which = np.linspace(0, size - 1, _MOST_ROWS // 3).round().astype(np.intp), "evenly spaced"
    else:
        rows, which = largest(volume_of(table)[0], _MOST_ROWS // 2), "the largest"
    shown = np.union1d(rows, [table.base_row])
    return _grid(table, shown, f"{len(shown)} of {size:,} rows, {which}. The rate tables have all.")


def _grid(table: GridTable | CredibilityTable, rows: Ints, caption: str = "") -> Grid:
    labels = table.labels
    repeats_tariff, earlier = len(lines_of(table)) == 1, set[str]()
    columns = [
        Column("Level", [labels[row] for row in rows], numeric=False),
        Column("Relativity", figures(table.relativity[rows], 3), group="" if repeats_tariff else "Tariff"),
    ]
    for part in table.parts:
        # Among sampled rows, the total of a band that spans several would pass for one row's.
        with_totals = len(rows) == len(labels) or not _spans_rows(table, part)
        columns += [c for c in _part_columns(part, rows, not repeats_tariff, with_totals) if c.heading not in earlier]
        earlier |= set(_VOLUME_HEADINGS.get(part.name, ()))
    notes = [_note(table, int(row)) for row in rows]
    return Grid(columns + [Column("Note", notes, numeric=False)] * any(notes), caption)


def _spans_rows(table: GridTable | CredibilityTable, part: Part) -> bool:
    """Whether the part has wider bands than the table. Its totals then stand on the first row of each."""
    return isinstance(table, GridTable) and bool(np.isnan(part.columns.get("exposure", 0.0)).any())


def _part_columns(part: Part, rows: Ints, with_relativity: bool, with_totals: bool) -> list[Column]:
    known = {name: values[rows] for name, values in part.columns.items()}
    cells: dict[str, list[str]] = {}
    if with_relativity and "relativity" in known:
        cells["Relativity"] = figures(known["relativity"], 3)
    if "lower" in known and "upper" in known:
        cells["95% interval"] = spans(figures(known["lower"], 2), figures(known["upper"], 2))
    if "credibility" in known:
        cells["Credibility"] = percentages(known["credibility"], int(not (known["credibility"] >= 0.1).any()))
    headings = _VOLUME_HEADINGS.get(part.name, ("Exposure", "Response"))
    for name, heading in zip(("exposure", "response"), headings, strict=True):
        if with_totals and name in known:
            cells[heading] = figures(known[name])
    return [Column(heading, text, group=part.name.capitalize()) for heading, text in cells.items() if any(text)]


def _note(table: GridTable | CredibilityTable, row: int) -> str:
    notes = ["base"] * (isinstance(table, GridTable) and row == table.base_row)
    for part in table.parts:
        prefix = f"{part.name}: " * (len(table.parts) > 1)
        status, group = (str(part.columns[name][row]) if name in part.columns else "" for name in ("status", "group"))
        if status not in ("", "base"):
            notes.append(prefix + status)
        if group and np.count_nonzero(part.columns["group"] == group) > 1:
            notes.append(f"in group {group}")
    return "; ".join(dict.fromkeys(notes))


def _linear_text(table: LinearTable, frame: pd.DataFrame | None) -> str:
    if table.log:
        step, shift = f"Doubling {table.column}", np.log(2)
    else:
        shift = 10 ** np.floor(np.log10(np.ptp(linear_range(table, frame)) / 2))
        step = f"Adding {short_number(shift)} to {table.column}"
    change = 100 * np.expm1(table.coefficient * shift)
    return (
        f"{step} {'raises' if change >= 0 else 'lowers'} the rate by {readable(abs(change), 3)}%. "
        f"The relativity is 1 at {base_label(table)}."
    )


def _linear_grid(table: LinearTable, frame: pd.DataFrame | None) -> Grid:
    low, high = linear_range(table, frame)
    spaced = (np.geomspace if table.log else np.linspace)(low, high, 6)
    digits = 1 - np.floor(np.log10(np.gradient(spaced))).astype(int)
    x = np.unique([round(float(value), int(digit)) for value, digit in zip(spaced, digits, strict=True)])
    own, *parts = (linear_at(table, line, x) for line in lines_of(table))
    columns = [
        Column(table.column, [short_number(value) for value in x]),
        Column("Relativity", figures(own.values, 3), group="Tariff" if parts else ""),
    ]
    for line in parts or [own]:
        if parts:
            columns.append(Column("Relativity", figures(line.values, 3), group=line.name))
        if line.ends:
            columns.append(Column("95% interval", spans(*(figures(end, 2) for end in line.ends)), group=line.name))
    return Grid(columns, "At some values")
