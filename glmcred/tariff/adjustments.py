"""Commercial changes to a tariff. Each gives the new covers and a sentence that records the step."""

import math
from collections.abc import Callable
from dataclasses import replace
from decimal import ROUND_HALF_UP, Context, Decimal
from numbers import Integral
from types import EllipsisType
from typing import TypeAlias

import numpy as np

from glmcred.arrays import Floats
from glmcred.data.axes import UNSEEN_LABEL, Axis, Intervals, edge_label
from glmcred.data.levels import MISSING, level_key, spelt_as
from glmcred.errors import ModelError, as_number, counted, quoted, require_choice, require_flag, suggestion
from glmcred.tariff.constraint_checks import warn_of_nested_effects, warn_of_two_way_tables, with_one_table
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.keys import KeyedTable
from glmcred.tariff.core.merging import rebased_part
from glmcred.tariff.core.tables import CredibilityTable, GridTable, LinearTable, Table

Covers: TypeAlias = tuple[Cover, ...]
Adjusted: TypeAlias = tuple[Covers, str]


def cover_named(covers: Covers, name: str) -> Cover:
    named = {cover.name: cover for cover in covers if cover.name}
    if not named:
        raise ModelError(f"The tariff has no cover {name!r}: it is not a sum of named covers.")
    require_choice("cover", name, named)
    return named[name]


def rebase(covers: Covers, term: str, level: object, cover: str | None) -> Adjusted:
    def rebased(table: Table) -> tuple[Table, float]:
        if isinstance(table, LinearTable):
            base = as_number("level", level, above=0 if table.log else None)
            distance = math.log(base) - math.log(table.base) if table.log else base - table.base
            if abs(table.coefficient * distance) > 700:
                raise ModelError(f"At {base:g}, '{term}' has a relativity of 0 or infinity. Check the unit.")
            return replace(table, base=base), math.exp(table.coefficient * distance)
        if isinstance(table, CredibilityTable):
            raise ModelError(f"'{term}' has no base level: its relativities are against the collective.")
        row = _row_of(table, level)
        position = tuple(map(int, np.unravel_index(row, table.shape)))
        parts = tuple(rebased_part(part, row) for part in table.parts)
        factor = float(table.relativity[row])
        return replace(table, relativity=table.relativity / factor, base=position, parts=parts), factor

    return _change(covers, term, cover, rebased), _step(cover, f"Rebased '{term}' to {_shown(level)}.")


def round_relativities(covers: Covers, decimals: int, term: str | None, cover: str | None) -> Adjusted:
    if isinstance(decimals, bool) or not isinstance(decimals, Integral) or not 0 <= decimals <= 15:
        raise ModelError(f"decimals must be a whole number from 0 to 15, not {decimals!r}.")
    unit, context = Decimal(10) ** -int(decimals), Context(prec=330, rounding=ROUND_HALF_UP)

    def halves_up(values: Floats) -> Floats:
        # By the decimal form, as a spreadsheet does: 1.005 gives 1.01.
        return np.array([float(context.quantize(Decimal(repr(value)), unit)) for value in values.tolist()])

    def rounded(table: Table) -> tuple[Table, float]:
        if term is None and isinstance(table, LinearTable):
            return table, 1.0
        result = _mapped(_keyed(table, "rounded"), halves_up)
        if not result.relativity.all() or (isinstance(result, CredibilityTable) and result.default == 0):
            raise ModelError(f"A relativity of '{table.name}' would be rounded to 0. Keep more decimals, or cap first.")
        return result, 1.0

    which = "the relativities" if term is None else f"'{term}'"
    changed = _change(covers, ... if term is None else term, cover, rounded)
    return changed, _step(cover, f"Rounded {which} to {counted(decimals, 'decimal')}.")


def cap(covers: Covers, term: str, lower: float | None, upper: float | None, cover: str | None) -> Adjusted:
    low = 0.0 if lower is None else as_number("lower", lower, above=0)
    high = math.inf if upper is None else as_number("upper", upper, above=0)
    if (lower is None and upper is None) or low > high:
        raise ModelError("Give lower=, upper= or both, with the lower cap not above the upper one.")
    limits = [f"at least {edge_label(low)}"] * (lower is not None) + [f"at most {edge_label(high)}"] * (high < math.inf)
    whole = _on_one_table(covers, term, cover, "cap")
    capped = _change(whole, term, cover, lambda t: (_mapped(_keyed(t, "capped"), lambda r: r.clip(low, high)), 1.0))
    for each in _chosen(capped, cover):
        warn_of_two_way_tables(each, term, "cap", lambda _: (low, high))
        warn_of_nested_effects(each, term, low, high)
    return capped, _step(cover, f"Capped '{term}' to {' and '.join(limits)}.")


def override(covers: Covers, term: str, level: object, relativity: float, cover: str | None) -> Adjusted:
    value, changes = as_number("relativity", relativity, above=0), []

    def overridden(table: Table) -> tuple[Table, float]:
        table = _keyed(table, "overridden")
        row, values = _row_of(table, level), table.relativity.copy()
        changes.append(f"'{table.labels[row]}' from {values[row]:.6g}")
        values[row] = value
        return replace(table, relativity=values), 1.0

    def limits(table: GridTable) -> tuple[Floats, Floats]:
        is_set = np.arange(len(table.relativity)) == _row_of(table, level)
        return np.where(is_set, value, 0), np.where(is_set, value, np.inf)

    changed = _change(_on_one_table(covers, term, cover, "override"), term, cover, overridden)
    for each in _chosen(changed, cover):
        warn_of_two_way_tables(each, term, "override", limits)
    return changed, _step(cover, f"Overrode '{term}' at {' and '.join(changes)} to {edge_label(value)}.")


def add_loading(covers: Covers, name: str, factor: float, cover: str | None, margin: bool) -> Adjusted:
    if not isinstance(name, str) or not name.strip():
        raise ModelError('Give the loading a name: with_loading("expenses", 1.25).')
    require_flag("margin", margin)
    loading, chosen = (name, as_number("factor", factor, above=0)), _chosen(covers, cover)
    if any(name in dict(each.loadings) for each in chosen):
        raise ModelError(f"The tariff already has the loading '{name}'. To charge a second one, give it another name.")
    marked = {name} if margin else set()
    loaded = tuple(
        replace(each, loadings=(*each.loadings, loading), margins=each.margins | marked) if each in chosen else each
        for each in covers
    )
    return loaded, _step(cover, f"Applied the loading '{name}' of {loading[1]:.6g}{', as a margin' * bool(margin)}.")


def _on_one_table(covers: Covers, term: str, cover: str | None, action: str) -> Covers:
    _require_term(covers, term, cover)
    chosen = _chosen(covers, cover)
    return tuple(with_one_table(each, term, action) if each in chosen else each for each in covers)


def _require_term(covers: Covers, term: str, cover: str | None) -> None:
    require_choice("term", term, dict.fromkeys(name for each in _chosen(covers, cover) for name in each.named_tables))


def _chosen(covers: Covers, name: str | None) -> Covers:
    return covers if name is None else (cover_named(covers, name),)


def _change(
    covers: Covers, term: str | EllipsisType, cover: str | None, change: Callable[[Table], tuple[Table, float]]
) -> Covers:
    """`change` applied to a term's table, or to all if the term is `...`. It also gives a factor for the base rate."""
    chosen = _chosen(covers, cover)
    if term is not ...:
        _require_term(covers, term, cover)

    def changed(each: Cover) -> Cover:
        results = [change(table) if term in (..., name) else (table, 1.0) for name, table in each.named_tables.items()]
        base_rate = each.base_rate * math.prod(factor for _, factor in results)
        return replace(each, base_rate=base_rate, tables=tuple(table for table, _ in results))

    return tuple(changed(each) if each in chosen else each for each in covers)


def _keyed(table: Table, action: str) -> KeyedTable:
    if isinstance(table, LinearTable):
        raise ModelError(
            f"'{table.name}' is a linear term, so has no rows to be {action}. Fit it as Bands or a Spline."
        )
    return table


def _mapped(table: KeyedTable, function: Callable[[Floats], Floats]) -> KeyedTable:
    if isinstance(table, CredibilityTable):
        table = replace(table, default=float(function(np.array([table.default]))[0]))
    return replace(table, relativity=function(table.relativity))


def _row_of(table: KeyedTable, level: object) -> int:
    """The row for a value of each column, or else for a label as `relativities()` shows it."""
    values = tuple(level) if isinstance(level, tuple | list) else (level,)
    if len(values) == len(table.columns):
        if isinstance(table, GridTable):
            positions = [position for position in map(_position, table.axes, values) if position is not None]
            if len(positions) == len(values):
                return int(np.ravel_multi_index(positions, table.shape))
        elif (row := table.groups.row_of.get(_group_key(table, values))) is not None:
            return row
    labels = table.labels
    if isinstance(level, str) and labels.count(level) == 1:
        return labels.index(level)
    hint = f" Give a value for each of {quoted(table.columns)}, as a tuple." * (len(values) != len(table.columns))
    raise ModelError(f"'{table.name}' has no level {_shown(level)}.{hint or suggestion(level, labels)}")


def _group_key(table: CredibilityTable, values: tuple[object, ...]) -> tuple[str, ...]:
    key = []
    for column, value, known in zip(table.columns, values, table.groups.levels, strict=True):
        axis = table.groups.bands_of(column)
        band = _position(axis, value) if axis else None
        key.append(axis.labels[band] if axis and band is not None else spelt_as([level_key(value)], known)[0])
    return tuple(key)


def _position(axis: Axis, value: object) -> int | None:
    key = level_key(value)
    if not isinstance(axis, Intervals):
        others = len(axis.keys) if axis.unseen and key == UNSEEN_LABEL else None
        return axis.row_of.get(spelt_as([key], axis.keys)[0], others)
    if key == MISSING:
        return axis.size - 1 if axis.missing else None
    try:
        number = float(key)
    except ValueError:
        return axis.labels.index(key) if key in axis.labels else None
    return int(axis.band(np.array([number]))[0]) if math.isfinite(number) else None


def _shown(level: object) -> str:
    return "'" + " / ".join(map(str, level if isinstance(level, tuple | list) else [level])) + "'"


def _step(cover: str | None, sentence: str) -> str:
    return sentence if cover is None else f"{cover}: {sentence}"
