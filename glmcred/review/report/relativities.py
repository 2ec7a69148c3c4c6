"""The block on one of a tariff's tables: its charts, its figures, and a few sentences."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints
from glmcred.display import readable
from glmcred.errors import counted
from glmcred.review.charts import svg
from glmcred.review.charts.corrections import is_correction, model_of
from glmcred.review.charts.description import Picture, largest
from glmcred.review.charts.scales import short_number
from glmcred.review.charts.shrinkage import credible_parts, groups_of, shrinkage_chart
from glmcred.review.charts.svg_elements import Drawing
from glmcred.review.charts.tables import (
    band_edges,
    is_two_way,
    linear_at,
    linear_range,
    lines_of,
    map_of,
    part_chart,
    spaced,
    table_chart,
    volume_of,
)
from glmcred.review.report.blocks import PageBlock, TextColumn, TextTable, drawn, figures, percentages, spans
from glmcred.review.report.jumps import jump_note
from glmcred.review.report.wording import Wording
from glmcred.tariff.core.tables import CredibilityTable, GridTable, InterpolatedTable, LinearTable, Part, Table

FEW_LEVELS = 3
"""A factor with no more levels than this has one small chart."""
_MOST_ROWS = 120
_MOST_ROWS_OPEN = 15
_ROWS_BESIDE_CHART = 10
"""The chart of so short a table stands beside its figures."""
_EXTREMES = 10
_VOLUME_HEADINGS = {"frequency": ("Exposure", "Claims"), "severity": ("Claims", "Amount")}
_READING_A_FACTOR = (
    "A relativity of 1.200 makes the rate 20% higher than at the base level, other things being equal. Lines and "
    "shading are 95% intervals, which for a shrunk table are against its mean. Grey bars show the volume and grey "
    "points the experience: one-way experience makes no allowance for the other factors, and own experience does."
)
_READING_AN_EFFECT = (
    "A level's own experience counts in proportion to its credibility, which grows with its weight: expected claims "
    "for frequency, and claims for severity."
)
_WithBase: TypeAlias = GridTable | InterpolatedTable


def table_block(
    name: str,
    table: Table,
    wording: Wording | None = None,
    *,
    coordinates: Floats | None = None,
    data: pd.DataFrame | None = None,
    exposure: str | None = None,
) -> PageBlock:
    """Any table's block. `coordinates` make it a map, and `data` gives a linear term its range and its exposure."""
    wording = wording or Wording.of([table], data)
    if isinstance(table, LinearTable):
        chart = drawn(table_chart(table, "", data, exposure), f"Relativities of {name}", paired=True)
        return PageBlock(text=[_linear_text(table, data)], charts=[chart], tables=[_linear_figures(table, data)])
    if coordinates is not None:
        return _map_block(name, table, wording, coordinates)
    if isinstance(table, CredibilityTable):
        return _effect_block(name, table, wording)
    return _factor_block(name, table, wording)


def _factor_block(name: str, table: _WithBase, wording: Wording) -> PageBlock:
    size = len(table.relativity)
    listed = replace(_sampled_figures(table, wording), folded=size > _MOST_ROWS_OPEN)
    text = list(filter(None, [_factor_text(table, wording), jump_note(table)]))
    if _is_flat(table.relativity):
        text = [f"This table is flat: all its {counted(size, 'row has', 'rows have')} one relativity."]
        if is_two_way(table):
            return PageBlock(text=text, tables=[replace(listed, folded=True)])
    return PageBlock(text=text, charts=_factor_charts(name, table, wording), tables=[listed], note=_READING_A_FACTOR)


def _is_flat(relativity: Floats) -> bool:
    return bool(np.allclose(relativity, relativity[:1], rtol=1e-6, atol=0))


def _factor_charts(name: str, table: _WithBase, wording: Wording) -> list[Drawing]:
    """Each model's table over its experience. The tariff's is drawn too, if it is long or is not their product."""
    description = f"Relativities of {name}"
    size = len(table.relativity)
    lines = lines_of(table)
    if size <= FEW_LEVELS and not is_two_way(table):
        return [svg.draw(wording.picture(table.columns, table_chart(table, "")), description, svg.SMALL, 140)]
    if len(lines) == 1 or is_two_way(table):
        picture = wording.picture(table.columns, table_chart(table, ""))
        return [drawn(picture, description, paired=size <= _ROWS_BESIDE_CHART)]

    pictures: list[Picture] = [part_chart(table, part) for part in table.parts if "relativity" in part.columns]
    product = np.prod([line.values for line in lines[1:]], axis=0)
    if size > _MOST_ROWS_OPEN or not _is_flat(product / table.relativity):
        with_volume = [part for part in table.parts if "exposure" in part.columns]
        volumes = tuple(Part(part.name, {"exposure": part.columns["exposure"]}) for part in with_volume)
        pictures.insert(0, table_chart(replace(table, parts=volumes), "Tariff"))
    # Charts stand in pairs, so of an odd number the first is wide.
    first_paired = len(pictures) % 2
    return [
        drawn(wording.picture(table.columns, picture), f"{description}: {picture.title}", paired=place >= first_paired)
        for place, picture in enumerate(pictures)
    ]


def _map_block(name: str, table: Table, wording: Wording, coordinates: Floats) -> PageBlock:
    areas = map_of(table, "", coordinates)
    size = len(areas.values)
    if _is_flat(areas.values):
        return PageBlock(text=[f"This map is flat: all its {counted(size, 'area has', 'areas have')} one relativity."])
    text = f"{counted(size, 'area')}, whose relativities run from {areas.values.min():.3f} to {areas.values.max():.3f}."
    empty = int((areas.volume == 0).sum())
    if empty:
        text += f" Of these, {counted(empty, 'has', 'have')} no experience, and only the neighbours to go by."
    return PageBlock(text=[text], charts=[drawn(areas, f"Map of {name}")], tables=_notable_rows(table, wording))


def _effect_block(name: str, table: CredibilityTable, wording: Wording) -> PageBlock:
    size = len(table.relativity)
    lead = f"{counted(size, 'level')}. A level that is not in the table gets a relativity of {table.default:.3f}."
    if not size:
        return PageBlock(text=[lead])
    if np.allclose(table.relativity, table.default, rtol=1e-9, atol=0):
        return PageBlock(text=[lead, "So does every level: the data shows no differences between them beyond chance."])
    lead += f" The others run from {table.relativity.min():.3f} to {table.relativity.max():.3f}."
    if len(table.columns) > 1:
        lead += f" They multiply the relativity of the level's {table.columns[-2]}."
    if size > _MOST_ROWS:
        lead += " The exported rate tables list every level."
    text = [lead]
    few = size <= _ROWS_BESIDE_CHART and len(table.parts) == 1
    charts = [drawn(wording.picture(table.columns, table_chart(table, "")), f"Relativities of {name}", paired=few)]
    for part in credible_parts(table):
        if np.nanmax(part.columns["credibility"], initial=0) > 0:
            picture = shrinkage_chart(groups_of(table, part), f"Credibility of {part.name}", "Relativity")
            charts.append(drawn(picture, f"Credibility of {name} for {part.name}", paired=few or len(table.parts) == 2))
        else:
            text.append(f"For {model_of(part.name)}, the data shows no differences between the levels beyond chance.")
    return PageBlock(text=text, charts=charts, tables=_notable_rows(table, wording), note=_READING_AN_EFFECT)


def _notable_rows(table: Table, wording: Wording) -> list[TextTable]:
    """All the rows of a short table. Of a long one, the largest, the highest and the lowest."""
    size = len(table.relativity)
    if size <= _MOST_ROWS:
        return [replace(_figures(table, np.arange(size), wording), folded=size > _MOST_ROWS_OPEN)]
    selections = {}
    volume = np.nan_to_num(volume_of(table)[0])
    if volume.any():
        selections[f"The {_EXTREMES} largest levels"] = np.argsort(-volume, kind="stable")[:_EXTREMES]
    rising = np.argsort(table.relativity, kind="stable")
    selections[f"The {_EXTREMES} highest relativities"] = rising[::-1][:_EXTREMES]
    selections[f"The {_EXTREMES} lowest relativities"] = rising[:_EXTREMES]
    return [replace(_figures(table, rows, wording, caption), folded=True) for caption, rows in selections.items()]


def _factor_text(table: _WithBase, wording: Wording) -> str:
    labels = table.labels
    sentences = [f"Base level: {wording.level(table.columns, labels[table.base_row])}."]
    if is_two_way(table):
        sentences.append("These relativities multiply those of any table on either column alone.")
    if table.is_continuous:
        sentences.append("Between two points the relativity follows a straight line. Beyond them there is no rate.")
    if any(map(is_correction, table.parts)):
        sentences.append("A correction multiplies what the prior charges.")
    for part in table.parts:
        if "credibility" in part.columns:
            if _is_flat(part.columns["relativity"]):
                noun = part.name if is_correction(part) else f"{part.name} table"
                sentences.append(f"The {noun} came out flat.")
            continue
        bases = np.flatnonzero(part.columns.get("status", np.array([""])) == "base")
        if len(bases) and table.base_row not in bases:
            base = wording.level(table.columns, labels[bases[0]])
            sentences.append(f"The intervals for {part.name} compare each level with {base}.")
        if _has_wider_bands(table, part) and len(labels) <= _MOST_ROWS:
            sentences.append(f"Where a band of {part.name} spans several rows, its totals stand on the first.")
    return " ".join(dict.fromkeys(sentences))


def _sampled_figures(table: _WithBase, wording: Wording) -> TextTable:
    """All the rows of a short table, and a sample of a long one's."""
    size = len(table.relativity)
    if size <= _MOST_ROWS:
        return _figures(table, np.arange(size), wording)
    if band_edges(table):
        rows: Ints = np.linspace(0, size - 1, _MOST_ROWS // 3).round().astype(np.intp)
        which = "evenly spaced"
    else:
        rows = largest(volume_of(table)[0], _MOST_ROWS // 2)
        which = "the largest"
    shown = np.union1d(rows, [table.base_row])
    return _figures(table, shown, wording, f"{len(shown)} of {size:,} rows, {which}. The rate tables have all.")


def _figures(table: Table, rows: Ints, wording: Wording, caption: str = "") -> TextTable:
    labels = table.labels
    one_model = len(lines_of(table)) == 1
    columns = [
        TextColumn("Level", [wording.level(table.columns, labels[row]) for row in rows], numeric=False),
        TextColumn("Relativity", figures(table.relativity[rows], 3), group="" if one_model else "Tariff"),
    ]
    # Severity's volume is frequency's response, and is shown once.
    shown_already: set[str] = set()
    for part in table.parts:
        # Among sampled rows, the total of a band that spans several would pass for one row's.
        with_totals = len(rows) == len(labels) or not _has_wider_bands(table, part)
        own = _part_columns(part, rows, with_relativity=not one_model, with_totals=with_totals)
        columns += [column for column in own if column.heading not in shown_already]
        shown_already.update(_VOLUME_HEADINGS.get(model_of(part.name), ()))
    notes = [_row_note(table, int(row)) for row in rows]
    if any(notes):
        columns.append(TextColumn("Note", notes, numeric=False))
    return TextTable(columns, caption, table_rows=rows.tolist())


def _has_wider_bands(table: Table, part: Part) -> bool:
    """Whether the part has wider bands than the table. Its totals then stand on the first row of each."""
    return bool(table.axes) and bool(np.isnan(part.columns.get("exposure", 0.0)).any())


def _part_columns(part: Part, rows: Ints, *, with_relativity: bool, with_totals: bool) -> list[TextColumn]:
    known = {name: values[rows] for name, values in part.columns.items()}
    cells: dict[str, list[str]] = {}
    if with_relativity and "relativity" in known:
        cells["Relativity"] = figures(known["relativity"], 3)
    if "lower" in known and "upper" in known:
        cells["95% interval"] = spans(figures(known["lower"], 2), figures(known["upper"], 2))
    if "credibility" in known:
        cells["Credibility"] = percentages(known["credibility"], 0 if (known["credibility"] >= 0.1).any() else 1)
    headings = _VOLUME_HEADINGS.get(model_of(part.name), ("Exposure", "Response"))
    for name, heading in zip(("exposure", "response"), headings, strict=True):
        if with_totals and name in known:
            cells[heading] = figures(known[name])
    return [TextColumn(heading, text, group=part.name.capitalize()) for heading, text in cells.items() if any(text)]


def _row_note(table: Table, row: int) -> str:
    """What sets a row apart: it is the base, is fixed, has no claims, or shares its relativity with a group."""
    notes = []
    if row == table.base_row:
        notes.append("base")
    statuses = [_text_at(part, "status", row) for part in table.parts]
    for part, status in zip(table.parts, statuses, strict=True):
        if status not in ("", "base"):
            notes.append(status if len(set(statuses)) == 1 else f"{part.name}: {status}")
        group = _text_at(part, "group", row)
        if group and np.count_nonzero(part.columns["group"] == group) > 1:
            notes.append(f"in group {group}")
    return "; ".join(dict.fromkeys(notes))


def _text_at(part: Part, column: str, row: int) -> str:
    return str(part.columns[column][row]) if column in part.columns else ""


def _linear_text(table: LinearTable, data: pd.DataFrame | None) -> str:
    if not table.coefficient:
        return f"This term is flat: {table.column} does not change the rate."
    if table.log:
        distance = np.log(2)
        step = f"Doubling {table.column}"
    else:
        distance = 10 ** np.floor(np.log10(np.ptp(linear_range(table, data)) / 2))
        step = f"Adding {short_number(distance)} to {table.column}"
    change = 100 * np.expm1(table.coefficient * distance)
    return (
        f"{step} {'raises' if change >= 0 else 'lowers'} the rate by {readable(abs(change), 3)}%. "
        f"The relativity is 1 at {short_number(float(f'{table.base:.6g}'))}."
    )


def _linear_figures(table: LinearTable, data: pd.DataFrame | None) -> TextTable:
    evenly = spaced(table, *linear_range(table, data), 6)
    decimals = 1 - np.floor(np.log10(np.gradient(evenly))).astype(int)
    x = np.unique([round(float(value), int(digits)) for value, digits in zip(evenly, decimals, strict=True)])
    own, *of_models = (linear_at(table, line, x) for line in lines_of(table))
    columns = [
        TextColumn(table.column, [short_number(value) for value in x]),
        TextColumn("Relativity", figures(own.values, 3), group="Tariff" if of_models else ""),
    ]
    for line in of_models or [own]:
        if of_models:
            columns.append(TextColumn("Relativity", figures(line.values, 3), group=line.name))
        if line.interval:
            intervals = spans(figures(line.interval[0], 2), figures(line.interval[1], 2))
            columns.append(TextColumn("95% interval", intervals, group=line.name))
    return TextTable(columns, "At some values")
