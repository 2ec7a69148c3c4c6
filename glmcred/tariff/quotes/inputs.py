"""Inputs from which a derived column takes the values that are wanted.

No expression can be inverted in general. So it is evaluated on many inputs: each in turn is swept through a range while
the others stand still, the sweep is made finer where it crosses a wanted number, and last come combinations.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.keys import level_key
from glmcred.data.levels import encode
from glmcred.tariff.quotes.values import Value, as_number

if TYPE_CHECKING:
    from glmcred.data.expressions import Expression

Changes: TypeAlias = dict[str, Value]
"""The cells in which a policy differs from another."""

DAY = np.datetime64("2025-07-01")
USUAL: Mapping[str, Value] = {"number": 100.0, "date": DAY, "text": "A", "boolean": True}
"""For an input of each kind, the value that it has unless another is needed."""

_DAYS = np.arange(DAY - 130 * 366, DAY + 30 * 366)
_ROUND_NUMBERS = np.outer(10.0 ** np.arange(3, 11), np.arange(1, 10)).ravel()
_NUMBERS = np.unique([*range(-200, 3001), *_ROUND_NUMBERS, *-_ROUND_NUMBERS])
_REFINEMENTS = 8
_MOST_REFINED = 500
_MOST_COMBINATIONS = 20_000


class _Sweep(NamedTuple):
    """Inputs that were tried, a row for each try, and the values that they gave."""

    inputs: pd.DataFrame
    values: "pd.Series[Any]"

    def changes(self, row: int) -> Changes:
        return {name: _cell(column.iloc[row]) for name, column in self.inputs.items() if isinstance(name, str)}


def inputs_for(
    expression: "Expression",
    wanted: Sequence[Value],
    edges: Sequence[float],
    policy: Mapping[str, Value],
    preferred: Sequence[Sequence[str]],
) -> list[Changes | None]:
    """For each wanted value, the changes to the policy's inputs that give it; None if none were found.

    `preferred` has the inputs in groups, the first of which are best to change. A number that no input of a group
    hits is replaced by the nearest that lies between the same `edges`.
    """
    search = _Search(expression, wanted, policy)
    found: list[Changes | None] = [None] * len(wanted)
    for sweeps in (*(map(search.along, names) for names in preferred), search.combinations()):
        tried = []
        for sweep in sweeps:
            tried.append(sweep)
            found = [old or new for old, new in zip(found, _exact(sweep, wanted, edges), strict=True)]
            if None not in found:
                return found
        if expression.kind == "number":
            for sweep in tried:
                found = [old or _nearest(sweep, value, edges) for old, value in zip(found, wanted, strict=True)]
        if None not in found:
            break
    return found


class _Search:
    def __init__(self, expression: "Expression", wanted: Sequence[Value], policy: Mapping[str, Value]) -> None:
        self.expression = expression
        self.policy = policy
        self.wanted_texts = [value for value in wanted if isinstance(value, str)]
        self.wanted_numbers = np.unique([number for number in map(as_number, wanted) if number is not None])
        self.texts = [text.replace("''", "'") for text in re.findall(r"'((?:[^']|'')*)'", expression.text)]
        self.numbers = [float(digits) for digits in re.findall(r"(?<![\w.])[0-9]+\.?[0-9]*", expression.text)]

    def along(self, name: str) -> _Sweep:
        """One input through its range, and then missing."""
        kind = self.expression.input_kinds[name]
        column: pd.Series[Any]
        if kind == "number":
            column = pd.Series(np.append(self._numbers(name), np.nan))
        elif kind == "date":
            column = pd.Series(np.append(_DAYS, np.datetime64("NaT")).astype("datetime64[s]"))
        else:
            column = pd.Series([*self._few(name), *self._texts(), None] if kind == "text" else [True, False, None])
        return self._sweep(column.to_frame(name))

    def combinations(self) -> Iterator[_Sweep]:
        """All inputs together, each through the few values that the expression itself names."""
        names = self.expression.columns
        rows = islice(product(*([*self._few(name), None] for name in names)), _MOST_COMBINATIONS)
        yield self._sweep(pd.DataFrame(list(rows), columns=list(names)))

    def _sweep(self, inputs: pd.DataFrame) -> _Sweep:
        others = {name: self.policy[name] for name in self.expression.columns if name not in inputs}
        return _Sweep(inputs, self.expression.evaluate_with_faults(inputs.assign(**others))[0])

    def _few(self, name: str) -> list[Any]:
        kind = self.expression.input_kinds[name]
        named: list[Any]
        if kind == "number":
            named = [number + step for number in self.numbers for step in (0, -1, 1)]
        elif kind == "date":
            days = [np.datetime64(text) for text in self.texts if re.fullmatch(r"\d{4}-(0\d|1[012])-[012]\d", text)]
            named = [day + step for day in (*days, DAY) for step in (0, -1, 1)]
        elif kind == "text":
            # A pattern of LIKE gives a text that it matches, and a joined value the pieces that it was joined from.
            named = [text.replace("%", "").replace("_", "0") for text in self.texts] + self.texts
            named += [piece for key in self.wanted_texts for text in self.texts if text for piece in key.split(text)]
        else:
            named = [True, False]
        return list(dict.fromkeys([USUAL[kind], *named]))

    def _texts(self) -> list[str]:
        """Each wanted text, also behind a few characters, for an expression that takes a part of its input."""
        leads = sorted({0, *(int(number) - 1 for number in self.numbers if 1 < number < 20)})
        texts = ["0" * lead + text for lead in leads for text in self.wanted_texts]
        return texts + ["0" * length for length in range(1, 21)]

    def _numbers(self, name: str) -> Floats:
        """A range of numbers that is fine enough near each wanted one."""
        numbers = np.unique([*_NUMBERS, *self._few(name), *self.wanted_numbers])
        if self.expression.kind != "number":
            return numbers
        for _ in range(_REFINEMENTS):
            values = self._sweep(pd.DataFrame({name: numbers})).values.to_numpy(np.float64)
            finer = [_finer(numbers, values, target) for target in self.wanted_numbers[:_MOST_REFINED]]
            refined = np.unique(np.concatenate([numbers, *finer]))
            if len(refined) == len(numbers):
                break
            numbers = refined
        return numbers


def _finer(numbers: Floats, values: Floats, target: float) -> Floats:
    """Further numbers where the values cross the target: whole ones first, and decimals if none hits it."""
    rises = (values[:-1] < target) & (values[1:] >= target)
    falls = (values[:-1] >= target) & (values[1:] < target)
    crossings = np.flatnonzero(rises | falls)
    if not len(crossings):
        return np.empty(0)
    low, high = numbers[crossings[-1] : crossings[-1] + 2]
    if high - low > 1:
        return np.round(np.linspace(low, high, 101))
    return np.empty(0) if (values == target).any() else np.round(np.linspace(low, high, 101), 4)


def _exact(sweep: _Sweep, wanted: Sequence[Value], edges: Sequence[float]) -> list[Changes | None]:
    coded = encode(sweep.values.to_frame("value"), "value", allow_missing=True, ordered=False)
    code_of = {key: code for code, key in enumerate(coded.keys)}
    order = np.argsort(coded.codes, kind="stable")
    starts = np.searchsorted(coded.codes[order], np.arange(coded.size + 1))
    found: list[Changes | None] = []
    for value in wanted:
        code = code_of.get(level_key(value))
        if code is None:
            found.append(None)
        else:
            rows = order[starts[code] : starts[code + 1]]
            found.append(sweep.changes(_best_row(sweep, rows, value, edges)))
    return found


def _best_row(sweep: _Sweep, rows: Any, value: Value, edges: Sequence[float]) -> int:
    """Of the rows that give one value, that at its very end: for an age, a birthday on an edge, or else its eve."""
    if value is None:
        return int(rows[-1])
    if sweep.values.dtype.kind != "f":
        return int(rows[len(rows) // 2] if sweep.inputs.dtypes.iloc[0].kind in "fM" else rows[0])
    values = sweep.values.to_numpy()
    before = values.take(rows - 1, mode="clip")
    after = values.take(rows + 1, mode="clip")
    own = values[rows]
    is_at_end = (before < own) | (after < own) if as_number(value) in edges else (before > own) | (after > own)
    return int(rows[is_at_end][-1] if is_at_end.any() else rows[-1])


def _nearest(sweep: _Sweep, value: Value, edges: Sequence[float]) -> Changes | None:
    number = as_number(value)
    if number is None or isinstance(value, str):
        return None
    values = sweep.values.to_numpy(np.float64)
    is_alike = np.searchsorted(edges, values, side="right") == np.searchsorted(edges, number, side="right")
    distances = np.where(is_alike & ~np.isnan(values), np.abs(values - number), np.inf)
    return sweep.changes(int(distances.argmin())) if np.isfinite(distances).any() else None


def _cell(value: Any) -> Value:
    if pd.isna(value):
        return None
    if isinstance(value, pd.Timestamp):
        return np.datetime64(value.date())
    cell: Value = value.item() if isinstance(value, np.number | np.bool_) else value
    return cell
