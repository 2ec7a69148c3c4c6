"""The report's sections on the tariff's tables: rating factors and random effects."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints
from glmcred.data.axes import Intervals
from glmcred.display import readable
from glmcred.errors import counted
from glmcred.glm.result import Fit
from glmcred.review.charts.corrections import apart_from_priors, corrects, model_of
from glmcred.review.charts.marks import Drawing
from glmcred.review.charts.scales import short_number
from glmcred.review.charts.shapes import largest
from glmcred.review.charts.shrinkage import credible_parts, groups_of, shrinkage_chart
from glmcred.review.charts.tables import linear_at, linear_range, lines_of, map_of, part_alone, table_chart, volume_of
from glmcred.review.report.blocks import Block, Column, Grid, drawn, figures, percentages, spans
from glmcred.review.report.jumps import jump_notes
from glmcred.review.validation.rates import coordinates_of
from glmcred.tariff.core.listing import base_label
from glmcred.tariff.core.tables import CredibilityTable, GridTable, LinearTable, Part, Table

_MOST_ROWS = 120
_MOST_ROWS_OPEN = 15
_FEW_ROWS = 10
"""The chart of so short a table stands beside its figures."""
_EXTREMES = 10
_VOLUME_HEADINGS = {"frequency": ("Exposure", "Claims"), "severity": ("Claims", "Amount")}


def table_blocks(
    tables: Mapping[str, Table], fits: Collection[Fit], frame: pd.DataFrame | None, exposure: str | None
) -> tuple[list[Block], list[Block]]:
    """The rating factors, and the random effects."""
    factors, effects = [], []
    for name, table in apart_from_priors(tables, fits).items():
        if (coordinates := coordinates_of(table, fits)) is not None and not isinstance(table, LinearTable):
            factors.append(_map(name, table, coordinates))
        elif isinstance(table, CredibilityTable):
            effects.append(_effect(name, table))
        elif isinstance(table, LinearTable):
            picture = drawn(table_chart(table, "", frame, exposure), f"Relativities of {name}", paired=True)
            factors.append(
                Block(name, [_linear_text(table, frame)], charts=[picture], grids=[_linear_grid(table, frame)])
            )
        else:
            factors.append(factor_block(name, table))
    return factors, effects


def factor_block(name: str, table: GridTable) -> Block:
    grid = _factor_grid(table)
    grid = replace(grid, folded=len(table.relativity) > _MOST_ROWS_OPEN)
    text = [_factor_text(table), *jump_notes(table)]
    if _is_flat(table.relativity):
        text = [f"This table is flat: all its {counted(len(table.relativity), 'row has', 'rows have')} one relativity."]
        if len(table.axes) == 2:
            return Block(name, text, grids=[replace(grid, folded=True)])
    return Block(name, text, charts=_charts(name, table), grids=[grid])


def _is_flat(relativity: Floats) -> bool:
    return bool(np.allclose(relativity, relativity[:1], rtol=1e-6, atol=0))


def _charts(name: str, table: GridTable) -> list[Drawing]:
    """Each model's table over its experience. The tariff's is drawn too, if it is long or is not their product."""
    description = f"Relativities of {name}"
    if len(lines_of(table)) == 1 or len(table.axes) == 2:
        return [drawn(table_chart(table, "", None, None), description, paired=len(table.relativity) <= _FEW_ROWS)]
    volumes = tuple(Part(p.name, {"exposure": p.columns["exposure"]}) for p in table.parts if "exposure" in p.columns)
    pictures = [
        table_chart(part_alone(table, part), part.name.capitalize(), None, None)
        for part in table.parts
        if "relativity" in part.columns
    ]
    product = np.prod([line.values for line in lines_of(table)[1:]], axis=0)
    if len(table.relativity) > _MOST_ROWS_OPEN or not _is_flat(product / table.relativity):
        pictures.insert(0, table_chart(replace(table, parts=volumes), "Tariff", None, None))
    # Charts stand in pairs, so of an odd number the first is wide.
    odd = len(pictures) % 2
    return [drawn(each, f"{description}: {each.title}", paired=place >= odd) for place, each in enumerate(pictures)]


def _map(name: str, table: GridTable | CredibilityTable, coordinates: Floats) -> Block:
    areas = map_of(table, "", coordinates)
    size, relativity = len(areas.values), areas.values
    if _is_flat(relativity):
        return Block(name, [f"This map is flat: all its {counted(size, 'area has', 'areas have')} one relativity."])
    text = f"{counted(size, 'area')}, whose relativities run from {relativity.min():.3f} to {relativity.max():.3f}."
    if empty := int((areas.volume == 0).sum()):
        text += f" Of these, {counted(empty, 'has', 'have')} no experience, and only the neighbours to go by."
    picture = drawn(areas, f"Map of {name}")
    return Block(name, [text], charts=[picture], grids=_notable_rows(table))


def _effect(name: str, table: CredibilityTable) -> Block:
    size = len(table.relativity)
    text = [f"{counted(size, 'level')}. A level that is not in the table gets a relativity of {table.default:.3f}."]
    if not size:
        return Block(name, text)
    if np.allclose(table.relativity, table.default, rtol=1e-9, atol=0):
        return Block(name, [*text, "So does every level: the data shows no differences between them beyond chance."])
    text[0] += f" The others run from {table.relativity.min():.3f} to {table.relativity.max():.3f}."
    if len(table.columns) > 1:
        text[0] += f" They multiply the relativity of the level's {table.columns[-2]}."
    few = size <= _FEW_ROWS and len(table.parts) == 1
    charts = [drawn(table_chart(table, "", None, None), f"Relativities of {name}", paired=few)]
    for part in credible_parts(table):
        if np.nanmax(part.columns["credibility"], initial=0) > 0:
            picture = shrinkage_chart(groups_of(table, part), f"Credibility of {part.name}", "Relativity")
            charts.append(drawn(picture, f"Credibility of {name} for {part.name}", paired=few or len(table.parts) == 2))
        else:
            text.append(f"For {model_of(part.name)}, the data shows no differences between the levels beyond chance.")
    text[0] += " The exported rate tables list every level." * (size > _MOST_ROWS)
    return Block(name, text, charts=charts, grids=_notable_rows(table))


def _notable_rows(table: GridTable | CredibilityTable) -> list[Grid]:
    if (size := len(table.relativity)) <= _MOST_ROWS:
        return [replace(_grid(table, np.arange(size)), folded=size > _MOST_ROWS_OPEN)]
    order = np.argsort(table.relativity, kind="stable")
    volume = np.nan_to_num(volume_of(table)[0])
    by_size = {f"The {_EXTREMES} largest levels": np.argsort(-volume, kind="stable")[:_EXTREMES]}
    selections = (by_size if volume.any() else {}) | {
        f"The {_EXTREMES} highest relativities": order[::-1][:_EXTREMES],
        f"The {_EXTREMES} lowest relativities": order[:_EXTREMES],
    }
    return [replace(_grid(table, rows, caption), folded=True) for caption, rows in selections.items()]


def _factor_text(table: GridTable) -> str:
    sentences = [f"Base level: {base_label(table)}."]
    if len(table.axes) == 2:
        sentences.append("These relativities multiply those of any table on either column alone.")
    if any(map(corrects, table.parts)):
        sentences.append("A correction multiplies what the prior charges.")
    for part in table.parts:
        bases = np.flatnonzero(part.columns.get("status", np.array([""])) == "base")
        if "credibility" in part.columns:
            if _is_flat(part.columns["relativity"]):
                sentences.append(f"The {part.name}{' table' * (not corrects(part))} came out flat.")
            continue
        if len(bases) and table.base_row not in bases:
            sentences.append(f"The intervals for {part.name} compare each level with {table.labels[bases[0]]}.")
        if _spans_rows(table, part) and len(table.relativity) <= _MOST_ROWS:
            sentences.append(f"Where a band of {part.name} spans several rows, its totals stand on the first.")
    return " ".join(dict.fromkeys(sentences))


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
        earlier |= set(_VOLUME_HEADINGS.get(model_of(part.name), ()))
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
    headings = _VOLUME_HEADINGS.get(model_of(part.name), ("Exposure", "Response"))
    for name, heading in zip(("exposure", "response"), headings, strict=True):
        if with_totals and name in known:
            cells[heading] = figures(known[name])
    return [Column(heading, text, group=part.name.capitalize()) for heading, text in cells.items() if any(text)]


def _note(table: GridTable | CredibilityTable, row: int) -> str:
    notes = ["base"] * (isinstance(table, GridTable) and row == table.base_row)
    statuses = {str(part.columns["status"][row]) if "status" in part.columns else "" for part in table.parts}
    for part in table.parts:
        prefix = f"{part.name}: " * (len(statuses) > 1)
        status, group = (str(part.columns[name][row]) if name in part.columns else "" for name in ("status", "group"))
        if status not in ("", "base"):
            notes.append(prefix + status)
        if group and np.count_nonzero(part.columns["group"] == group) > 1:
            notes.append(f"in group {group}")
    return "; ".join(dict.fromkeys(notes))


def _linear_text(table: LinearTable, frame: pd.DataFrame | None) -> str:
    if not table.coefficient:
        return f"This term is flat: {table.column} does not change the rate."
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
