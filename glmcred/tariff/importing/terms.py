"""Which columns another library's model uses, and how. Its formula is parsed here, and never evaluated."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.levels import level_key
from glmcred.errors import ModelError, quoted
from glmcred.tariff.core.cover import Cover

_LOGARITHM = r"((np|numpy|math)\.)?log(2|10)?"


class Variable(NamedTuple):
    """One side of a term."""

    text: str
    """As the formula has it, such as "C(area, Sum)"."""
    column: str | None
    """None if it is more than a column, its logarithm or its levels."""
    log: bool = False
    levels: Sequence[Any] | None = None
    """As the library takes them, with None for missing values; or None for a number."""


class FittedRows(NamedTuple):
    """The data of a fit."""

    frame: pd.DataFrame
    response: Floats
    linear_predictor: Floats
    """Without the exposure and the offset."""


class ForeignModel(NamedTuple):
    """All that the tables of another library's model are read from."""

    library: str
    levels: dict[str, Sequence[Any]]
    logs: dict[str, list[bool]]
    """For each column of numbers: False if it enters as it is, and then True if its logarithm does."""
    pairs: list[tuple[str, ...]]
    bases: dict[str, Any]
    linear_predictor: Callable[[pd.DataFrame], Any]
    """At an exposure of 1 and an offset of 0."""
    in_data: Callable[[str, Any], Any] = lambda column, level: level
    """A level as the user's data has it. A library may have turned it into another type."""
    rows: FittedRows | None = None
    """None unless the library keeps them."""
    offset: Cover | None = None
    """The relativities that the offset holds."""

    def key(self, column: str, level: Any) -> str:
        return level_key(self.in_data(column, level))


def variable_of(code: str, levels: Sequence[Any] | None) -> Variable:
    """A factor of a formula: a column, its logarithm, or its levels within C()."""
    node = parsed(code)
    if node is None:
        return Variable(code, None)
    log = False
    if isinstance(node, ast.Call) and node.args:
        function = ast.unparse(node.func)
        log = levels is None and bool(re.fullmatch(_LOGARITHM, function)) and len(node.args) == 1
        if log or (levels is not None and function == "C"):
            node = node.args[0]
    return Variable(code, _column(node), log, levels)


def parsed(code: str) -> ast.expr | None:
    """The syntax of a factor, with each name in backticks as patsy's Q("name"); None if it is no Python."""
    try:
        return ast.parse(re.sub("`([^`]*)`", lambda found: f"Q({found[1]!r})", code).strip(), mode="eval").body
    except SyntaxError:
        return None


def _column(node: ast.expr) -> str | None:
    match node:
        case ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def formulaic_terms(spec: Any) -> list[list[Variable]]:
    """Each term of a model specification of formulaic, which statsmodels and glum both use."""

    def variable(factor: Any) -> Variable:
        kind, state = spec.encoder_state.get(factor.expr, (None, {}))
        levels = list(state["categories"]) if getattr(kind, "value", "") == "categorical" else None
        if factor.eval_method.value == "lookup":
            return Variable(factor.expr, factor.expr, levels=levels)
        return variable_of(factor.expr, levels)

    return [[variable(each) for each in term.factors if each.eval_method.value != "literal"] for term in spec.terms]


def model_of_terms(
    library: str,
    terms: Sequence[Sequence[Variable]],
    coefficients: Sequence[str],
    typical: Mapping[str, float],
    linear_predictor: Callable[[pd.DataFrame], Any],
) -> ForeignModel:
    """The model with these terms. `coefficients` are its names; `typical` has a value for numbers, where known."""
    refused = [":".join(each.text for each in term) for term in terms if not _is_table(term)]
    if refused:
        raise ModelError(
            f"A tariff has no exact table for {quoted(refused)}. It holds factors, numbers, their logarithms, and "
            "interactions of two factors.",
            "Put the term's values in a column, or cut it into bands, and fit again.",
            kind="term without a table",
        )
    variables = [(each.column, each) for term in terms for each in term if each.column]
    levels = {}
    bases = {}
    for column, variable in variables:
        if variable.levels is not None and column not in levels:
            levels[column] = variable.levels
            bases[column] = _base(variable, coefficients)
    logs = {}
    for column, _ in variables:
        if column not in levels:
            logs[column] = sorted({variable.log for own, variable in variables if own == column})
            # Without a typical value, the base is where the number, or its logarithm, is 0.
            bases[column] = typical.get(column, 1.0 if True in logs[column] else 0.0)
    return ForeignModel(library, levels, logs, _pairs(terms), bases, linear_predictor)


def link_refusal(what: str) -> ModelError:
    problem = f"The model is {what}, so its rates are no product of tables."
    return ModelError(problem, "Fit a GLM with the log link.", kind="no log link")


def _pairs(terms: Sequence[Sequence[Variable]]) -> list[tuple[str, ...]]:
    """The pairs of columns that interact, each once."""
    pairs = {}
    for term in terms:
        columns = tuple(str(each.column) for each in term)
        if len(set(columns)) == 2:
            pairs[frozenset(columns)] = columns
    return list(pairs.values())


def _is_table(term: Sequence[Variable]) -> bool:
    are_factors = all(each.levels is not None for each in term)
    return all(each.column for each in term) and len(term) <= (2 if are_factors else 1)


def _base(factor: Variable, coefficients: Sequence[str]) -> Any:
    """The level without a coefficient, so that the relativities are those that the user knows. Any would do."""
    levels = factor.levels or [None]
    names = set(coefficients)
    for level in levels:
        if f"{factor.text}[T.{level}]" not in names and f"{factor.text}[{level}]" not in names:
            return level
    return levels[0]
