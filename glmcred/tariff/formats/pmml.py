"""A tariff as PMML 4.4: derived fields for the tables, and a model that returns their product."""

import math
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from glmcred.data.axes import Intervals, Levels
from glmcred.data.keys import MISSING
from glmcred.data.writing.drafts import write_files
from glmcred.tariff.core.continuous import LARGEST_EXPONENT
from glmcred.tariff.core.cover import NO, YES, Cover
from glmcred.tariff.core.keys import Band, axis_keys, distinct_names, levels_by_column, number_columns
from glmcred.tariff.core.listing import rate_columns
from glmcred.tariff.core.price import ChangeLimit, Rounding
from glmcred.tariff.core.record import TariffRecord, covers_of, definitions_of, price_of, rated_columns, tables_of
from glmcred.tariff.core.tables import InterpolatedTable, KeyedTable, LinearTable, Table
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.lookups import (
    FAR,
    PLAIN_NUMBER,
    allows_missing_level,
    listed_rows,
    open_axes,
    padded_keys,
    spellings,
    unseen_key,
)

_NUMBER = rf"^\[{PLAIN_NUMBER}\]$"
_LONG_FLOAT = r"^\[-?[0-9][.][0-9]+E-?[0-9]+\]$"
"""How evaluators on Java print a float from 1e7, or below 0.001, when it is given for a text field."""


def write(tariff: TariffRecord, path: Path) -> None:
    limits.require_text(tariff, "PMML")
    document = _Document(tariff).root()
    ElementTree.indent(document, " ")
    # An XML parser would turn a bare carriage return into a line feed.
    content = ElementTree.tostring(document, "utf-8", xml_declaration=True).replace(b"\r", b"&#13;")
    # The engine PMML4S keeps only the last piece of a constant that its parser delivers in pieces. CDATA comes whole.
    content = re.sub(rb"(<Constant [^>]*>)([^<]*)", rb"\1<![CDATA[\2]]>", content)
    write_files({path: content + b"\n"})


def _node(tag: str, *children: Element, text: str | None = None, **attributes: str) -> Element:
    node = Element(tag, attributes)
    node.extend(children)
    node.text = text
    return node


def _apply(function: str, *arguments: Element | str | float, **attributes: str) -> Element:
    return _node("Apply", *map(_expression, arguments), function=function, **attributes)


def _expression(value: Element | str | float) -> Element:
    if isinstance(value, Element):
        return value
    if isinstance(value, str):
        return _node("Constant", text=value, dataType="string")
    return _node("Constant", text=repr(float(value)), dataType="double")


def _field(name: str) -> Element:
    return _node("FieldRef", field=name)


def _if_present(name: str, result: Element) -> Element:
    """A comparison with a missing value is an error in JPMML. An `if` without an alternative gives a missing value."""
    return _apply("if", _apply("isNotMissing", _field(name)), result)


def _is_in(name: str, keys: Collection[str]) -> Element:
    return _apply("isIn", _field(name), *map(_bracketed, keys))


def _types(data_type: str) -> dict[str, str]:
    return {"optype": "continuous" if data_type == "double" else "categorical", "dataType": data_type}


def _bracketed(key: str) -> str:
    """Evaluators trim text, and take empty text for a missing value. Brackets keep a key whole."""
    return f"[{key}]"


class _Document:
    """The document in the making. Its methods add derived fields, and give their names or an expression of them."""

    def __init__(self, tariff: TariffRecord) -> None:
        self.tariff = tariff
        self.columns = rated_columns(tariff)
        numbers = number_columns(tables_of(tariff))
        limit = price_of(tariff).limit
        if limit:
            numbers.add(limit.column)
        self.texts = {*levels_by_column(tables_of(tariff)), *(set(self.columns) - numbers)}
        self.outputs = rate_columns(covers_of(tariff), self.columns)
        self.derived: dict[str, Element] = {}
        self._shared: dict[bytes, str] = {}

    def root(self) -> Element:
        rates = [self._cover(cover) for cover in covers_of(self.tariff)]
        total = self._price(self._derive("total", _folded("+", list(map(_field, rates)))))
        *cover_outputs, target = self.outputs
        fields = [*map(self._input, self.columns), _node("DataField", name=target, **_types("double"))]
        schema = [_node("MiningField", name=column) for column in self.columns]
        outputs = [
            _node("OutputField", _field(rate), name=name, feature="transformedValue", **_types("double"))
            for name, rate in zip(cover_outputs, rates, strict=False)
        ]
        (predicted,) = distinct_names([f"predicted_{target}"], [*self.columns, *self.derived, *self.outputs])
        model = _node(
            "RegressionModel",
            _node("MiningSchema", *schema, _node("MiningField", name=target, usageType="target")),
            _node(
                "Output", *outputs, _node("OutputField", name=predicted, feature="predictedValue", **_types("double"))
            ),
            _node("LocalTransformations", *self.derived.values()),
            _node("RegressionTable", _node("NumericPredictor", name=total, coefficient="1"), intercept="0"),
            modelName="tariff",
            functionName="regression",
        )
        header = _node("Header", _node("Application", name="glmcred"), description="A rate per unit of exposure")
        dictionary = _node("DataDictionary", *fields, numberOfFields=str(len(fields)))
        return _node("PMML", header, dictionary, model, xmlns="http://www.dmg.org/PMML-4_4", version="4.4")

    def _input(self, column: str) -> Element:
        """A derived column is an input too, and carries its definition for whoever supplies it."""
        field = _node("DataField", name=column, **_types("string" if column in self.texts else "double"))
        expression = definitions_of(self.tariff).get(column)
        if expression:
            field.append(_node("Extension", extender="glmcred", name="definition", value=expression.text))
        return field

    def _derive(self, wanted: str, expression: Element, data_type: str = "double") -> str:
        (name,) = distinct_names([wanted], [*self.columns, *self.outputs, *self.derived])
        self.derived[name] = _node("DerivedField", expression, name=name, **_types(data_type))
        return name

    def _once(self, wanted: str, expression: Element, data_type: str = "double") -> str:
        """A field that several tables may need."""
        text = ElementTree.tostring(expression)
        if text not in self._shared:
            self._shared[text] = self._derive(wanted, expression, data_type)
        return self._shared[text]

    def _key(self, column: str, known: Collection[str] = ()) -> str:
        """`level_key` in brackets, with a known key as `spellings` has it."""
        written = _apply("if", _apply("isMissing", _field(column)), "[]", _apply("concat", "[", _field(column), "]"))
        text = self._once(f"text in {column}", written, "string")
        key = _apply("replace", _apply("replace", _field(text), r"^\[ +", "["), r" +\]$", "]")
        key = _apply("replace", key, r"^\[(0|-?[1-9][0-9]*)[.]0+\]$", "[$1]")
        key = _apply("replace", _apply("replace", key, r"^\[[tT]rue\]$", "[TRUE]"), r"^\[[fF]alse\]$", "[FALSE]")
        if "NaN" not in known:
            key = _apply("replace", key, r"^\[NaN\]$", "[]")
        padded = padded_keys(known)
        if padded:
            key = _apply("if", _is_in(text, padded), _field(text), key)
        return self._once(f"key of {column}", key, "string")

    def _number(self, column: str) -> str:
        """Text that is no number becomes one that nothing rates, since a missing value may have a rate."""
        if column not in self.texts:
            return column
        key = self._key(column)
        digits = _apply("replace", _field(key), r"^\[(.*)\]$", "$1")
        truth = _apply("if", _is_in(key, ["TRUE"]), "1", _apply("if", _is_in(key, ["FALSE"]), "0", repr(-1.5 * FAR)))
        number = _apply("if", _apply("matches", _field(key), _NUMBER), digits, truth)
        return self._once(f"number in {column}", _apply("if", _apply("notEqual", _field(key), "[]"), number))

    def _price(self, cost: str) -> str:
        """Fees, the limit on change, the minimum and the rounding. A policy without any cover keeps its rate of 0."""
        price = price_of(self.tariff)
        if not price:
            return cost
        rate = _field(cost)
        for name, amount in price.fees:
            rate = _apply("+", rate, _field(self._derive(f"fee for {name}", _expression(amount))))
        if price.limit:
            rate = self._limited(rate, price.limit)
        if price.minimum:
            rate = _apply("max", rate, _field(self._derive("minimum", _expression(price.minimum))))
        rate = _if_present(cost, _apply("if", _apply("greaterThan", _field(cost), 0.0), rate, 0.0))
        if price.limit:
            last = self._last_rate(price.limit)
            rate = _apply("if", _apply("and", _apply("greaterOrEqual", last, 0.0), _apply("lessThan", last, FAR)), rate)
        if price.rounding:
            rate = self._rounded(rate, Rounding.to(price.rounding))
        return self._derive("rate to charge", rate)

    def _last_rate(self, limit: ChangeLimit) -> Element:
        given = _field(self._number(limit.column))
        return _field(self._once("last rate", _apply("if", _apply("isMissing", given), 0.0, given)))

    def _limited(self, rate: Element, limit: ChangeLimit) -> Element:
        last = self._last_rate(limit)
        if limit.down is not None:
            rate = _apply("max", rate, _apply("*", last, 1 - limit.down))
        if limit.up is not None:
            highest = _apply("if", _apply("greaterThan", last, 0.0), _apply("*", last, 1 + limit.up), FAR)
            rate = _apply("min", rate, highest)
        return rate

    def _rounded(self, rate: Element, rounding: Rounding) -> Element:
        """By `modulo`, since the result of `floor` is an integer of 32 bits."""
        units = _field(self._derive("units and a half", _apply("+", _apply("*", rate, rounding.scale), 0.5)))
        whole = _apply("-", units, _apply("modulo", units, 1.0))
        return _apply("/", _apply("*", whole, rounding.numerator), rounding.denominator)

    def _cover(self, cover: Cover) -> str:
        prefix = f"{cover.name}: " if len(covers_of(self.tariff)) > 1 else ""
        figures = [("base rate", cover.base_rate), *((f"loading for {name}", x) for name, x in cover.loadings)]
        factors = [self._derive(prefix + name, _expression(value)) for name, value in figures]
        for term, table in cover.named_tables.items():
            factors.append(self._derive(f"{prefix}relativity for {term}", self._relativity(table)))
        rate = _folded("*", list(map(_field, factors)))
        return self._derive(f"{prefix}product", rate if cover.when is None else self._if_held(cover.when, rate))

    def _if_held(self, column: str, rate: Element) -> Element:
        """The rate, 0 or a missing value, as `cover.has_cover` reads the column."""
        if column not in self.texts:
            amount = _apply("if", _apply("isMissing", _field(column)), 0.0, _field(column))
            return _apply("if", _apply("greaterThan", amount, 0.0), rate, 0.0)
        answer = self._once(f"answer in {column}", _apply("lowercase", _field(self._key(column))), "string")
        is_number = _apply("matches", _field(answer), _NUMBER)
        above_zero = _apply("and", is_number, _apply("matches", _field(answer), r"^\[[+]?[0.]*[1-9].*$"))
        otherwise = _apply("if", _apply("or", _is_in(answer, [*NO, MISSING, "nan"]), is_number), 0.0)
        return _apply("if", _apply("or", _is_in(answer, YES), above_zero), rate, otherwise)

    def _relativity(self, table: Table) -> Element:
        """A missing value where `Tariff.predict` would refuse the policy."""
        if isinstance(table, LinearTable):
            return self._linear(table)
        if isinstance(table, InterpolatedTable):
            return self._interpolated(table)
        return self._looked_up(table)

    def _looked_up(self, table: KeyedTable) -> Element:
        fields = {}
        for column in table.columns:
            bands = table.bands_of(column)
            fields[column] = self._band(bands) if bands else self._key(column, table.levels_of(column) or ())
        for axis in open_axes(table):
            fields[axis.column] = self._row_on(axis, fields[axis.column])
        found = _mapping(table, list(fields.values()))
        default = table.default
        if default is None:
            return found
        missing = allows_missing_level(table)
        usable = [
            _apply("isNotMissing", _field(name)) if table.bands_of(column) else _may_be_new(name, missing)
            for column, name in fields.items()
        ]
        if_new = _apply("if", _folded("and", usable), default)
        if not len(found[-1]):
            return if_new
        listed = _field(self._derive(f"listed relativity for {table.name}", found))
        return _apply("if", _apply("isMissing", listed), if_new, listed)

    def _linear(self, table: LinearTable) -> Element:
        name = self._number(table.column)
        x = _field(name)
        if table.log:
            x = _if_present(name, _apply("if", _apply("greaterThan", x, 0.0), _apply("ln", x)))
        distance = _apply("-", x, math.log(table.base) if table.log else table.base)
        exponent = self._derive(f"exponent for {table.column}", _apply("*", table.coefficient, distance))
        in_range = _apply("lessThan", _apply("abs", _field(exponent)), LARGEST_EXPONENT)
        return _if_present(exponent, _apply("if", in_range, _apply("exp", _field(exponent))))

    def _interpolated(self, table: InterpolatedTable) -> Element:
        points = zip(table.points, table.relativity.tolist(), strict=True)
        lines = (_node("LinearNorm", orig=repr(float(point)), norm=repr(relativity)) for point, relativity in points)
        return _node("NormContinuous", *lines, field=self._number(table.column), outliers="asMissingValues")

    def _row_on(self, axis: Levels, key: str) -> str:
        """The key, or that of the axis's row for unseen levels."""
        unseen = _apply("if", _may_be_new(key, allow_missing=False), _bracketed(unseen_key(axis.keys)))
        row = _apply("if", _is_in(key, spellings(axis.keys).values()), _field(key), unseen)
        return self._once(f"level of {axis.column}", row, "string")

    def _band(self, axis: Intervals) -> str:
        bins = [
            _node(
                "DiscretizeBin",
                _node(
                    "Interval",
                    closure="closedOpen",
                    leftMargin=repr(max(band.lower, -FAR)),
                    rightMargin=repr(min(band.upper, FAR)),
                ),
                binValue=_cell(band),
            )
            for band in axis_keys(axis)
            if isinstance(band, Band)
        ]
        missing = {"mapMissingTo": _cell(MISSING)} if axis.missing else {}
        bands = _node("Discretize", *bins, field=self._number(axis.column), dataType="string", **missing)
        return self._once(f"band of {axis.column}", bands, "string")


def _may_be_new(key: str, allow_missing: bool) -> Element:
    """A long float cannot be told from a new level, and must not pass for one."""
    is_exact = _apply("not", _apply("matches", _field(key), _LONG_FLOAT))
    return is_exact if allow_missing else _apply("and", is_exact, _apply("notEqual", _field(key), "[]"))


def _cell(part: str | Band) -> str:
    return _bracketed(part) if isinstance(part, str) else f"[{part.lower!r}, {part.upper!r})"


def _mapping(table: KeyedTable, fields: Sequence[str]) -> Element:
    columns = [f"key_{place}" for place in range(1, len(fields) + 1)]
    rows = [
        _node(
            "row",
            *(_node(column, text=_cell(part)) for column, part in zip(columns, key, strict=True)),
            _node("relativity", text=repr(float(table.relativity[row]))),
        )
        for row, key in listed_rows(table).items()
    ]
    pairs = (_node("FieldColumnPair", field=name, column=column) for name, column in zip(fields, columns, strict=True))
    return _node("MapValues", *pairs, _node("InlineTable", *rows), outputColumn="relativity", dataType="double")


def _folded(function: str, operands: Sequence[Element]) -> Element:
    """Two at a time, because `product` and `sum` pass over a missing value."""
    if len(operands) == 1:
        return operands[0]
    half = len(operands) // 2
    return _apply(function, _folded(function, operands[:half]), _folded(function, operands[half:]))
