"""An expression's tree as the SQL of each database, so that all give the same values.

Only this SQL is ever run, and never the user's text. The databases' own functions differ in how they round, divide
whole numbers, count months and treat missing values, so most are spelt out from a few that agree. What is undefined,
such as a division by 0, is NULL.
"""

import re
from collections.abc import Callable

from glmcred.data.expressions.dialects import FRAGMENTS
from glmcred.data.expressions.tree import COMPARISONS, Node
from glmcred.errors import ModelError

MOST_CHARACTERS = 300_000
YES = ("true", "t", "y", "yes", "1", "1.0")
NO = ("false", "f", "n", "no", "0", "0.0")
"""The words, in any case, by which a column says true or false."""
_CONDITIONS = (*COMPARISONS, "in", "like", "is null", "and", "or", "not")
_MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}
_LAST_DAY = 3_000_000
"""More days than lie between any two dates."""


class Writer:
    """Writes nodes in one dialect. `column` gives the SQL that refers to a column, and `literal` that of a text."""

    def __init__(self, dialect: str, column: Callable[[str], str], literal: Callable[[str], str]) -> None:
        self._dialect = dialect
        self._own = FRAGMENTS[dialect]
        self._column = column
        self._literal = literal
        self._written: dict[Node, str] = {}
        self._characters = 0

    def value(self, node: Node) -> str:
        if node in self._written:
            return self._written[node]
        sql = self._sql(node)
        if node.operation in _CONDITIONS and not self._own.has_truth_values:
            sql = f"CASE WHEN {sql} THEN 1 WHEN NOT {sql} THEN 0 END"
        # Many operations are spelt out with an operand in several places, so the SQL can double with each.
        self._characters += len(sql)
        if len(sql) > MOST_CHARACTERS or self._characters > 20 * MOST_CHARACTERS:
            raise ModelError(f"Its SQL would have over {MOST_CHARACTERS:,} characters.", "Nest fewer functions.")
        self._written[node] = sql
        return sql

    def _condition(self, node: Node) -> str:
        if node.operation in _CONDITIONS and not self._own.has_truth_values:
            return self._sql(node)
        return self.value(node) if self._own.has_truth_values else f"({self.value(node)} = 1)"

    def _sql(self, node: Node) -> str:
        operation = node.operation
        if operation == "column":
            return self._input(node)
        if operation == "numeral" and node.kind == "number":
            return self._number(float(str(node.value)))
        if operation in ("constant", "numeral"):
            return self._constant(node)
        if operation in _CONDITIONS:
            return self._test(node)
        if operation in ("case", "coalesce", "nullif", "least", "greatest"):
            return self._choice(node)
        if operation.startswith("as "):
            return self._cast(node)
        kinds = {node.kind, *(operand.kind for operand in node.operands)}
        operands = [self.value(operand) for operand in node.operands]
        if "date" in kinds:
            return self._on_dates(node, operands)
        if "text" in kinds:
            return self._on_text(node, operands)
        return self._on_numbers(node, operands)

    def _input(self, node: Node) -> str:
        column = self._column(str(node.value))
        if node.kind == "number":
            return self._own.number_input.format(column)
        if node.kind == "date":
            return self._own.date_input.format(column)
        text = self._own.trim.format(f"CAST({column} AS {self._own.text})")
        if node.kind == "text":
            return f"NULLIF({text}, '')"
        return (
            f"CASE WHEN LOWER({text}) IN {YES} THEN {self._truth(True)} "
            f"WHEN LOWER({text}) IN {NO} THEN {self._truth(False)} END"
        )

    def _constant(self, node: Node) -> str:
        value = node.value
        if value is None:
            truth_type = "BOOLEAN" if self._own.has_truth_values else "INTEGER"
            types = {"number": self._own.double, "text": self._own.text, "date": "DATE", "boolean": truth_type}
            return f"CAST(NULL AS {types[str(node.kind)]})"
        if isinstance(value, bool):
            return self._truth(value)
        if isinstance(value, float):
            return self._number(value)
        text = self._literal(str(value))
        return self._own.date_input.format(text) if node.kind == "date" else text

    def _truth(self, value: bool) -> str:
        return str(value).upper() if self._own.has_truth_values else str(int(value))

    def _number(self, value: float) -> str:
        """Without an exponent, most databases would read a decimal or a whole number."""
        digits = repr(float(value))
        return self._own.constant.format(digits if "e" in digits else f"{digits}e0")

    def _double(self, sql: str) -> str:
        return f"CAST({sql} AS {self._own.double})"

    def _compared(self, node: Node) -> str:
        """An operand of a comparison."""
        sql = self.value(node)
        return self._own.exact_text.format(sql) if node.kind == "text" else sql

    def _test(self, node: Node) -> str:
        operation = node.operation
        first = node.operands[0]
        if operation in ("and", "or"):
            return f"({self._condition(first)} {operation.upper()} {self._condition(node.operands[1])})"
        if operation == "not":
            return f"(NOT {self._condition(first)})"
        if operation == "is null":
            return f"({self.value(first)} IS NULL)"
        if operation == "like":
            return self._like(self._compared(first), str(node.value))
        others = ", ".join(self.value(operand) for operand in node.operands[1:])
        if operation == "in":
            return f"({self._compared(first)} IN ({others}))"
        return f"({self._compared(first)} {operation} {others})"

    def _like(self, text: str, pattern: str) -> str:
        """Only % and _ are special in the pattern, and case counts."""
        if self._dialect == "sqlite":
            wildcards = {"%": "*", "_": "?", "*": "[*]", "?": "[?]", "[": "[[]"}
            return f"({text} GLOB {self._literal(re.sub('[%_*?[]', lambda found: wildcards[found[0]], pattern))})"
        if self._dialect == "sqlserver":
            pattern = pattern.replace("[", "[[]")
        elif self._dialect in ("postgres", "spark", "bigquery"):
            pattern = pattern.replace("\\", "\\\\")
        return f"({text} LIKE {self._literal(pattern)})"

    def _choice(self, node: Node) -> str:
        """An operation whose result is one of its operands."""
        operation = node.operation
        if operation == "case":
            *branches, otherwise = node.operands
            pairs = zip(branches[::2], branches[1::2], strict=True)
            whens = " ".join(f"WHEN {self._condition(test)} THEN {self.value(result)}" for test, result in pairs)
            return f"CASE {whens} ELSE {self.value(otherwise)} END"
        if operation == "coalesce":
            return f"COALESCE({', '.join(map(self.value, node.operands))})"
        first = self._compared(node.operands[0])
        second = self.value(node.operands[1])
        if operation == "nullif" or self._own.extremes_skip_null:
            return f"{operation.upper()}({first}, {second})"
        sign = "<=" if operation == "least" else ">="
        return f"CASE WHEN {first} {sign} {second} OR {second} IS NULL THEN {first} ELSE {second} END"

    def _cast(self, node: Node) -> str:
        (operand,) = node.operands
        if node.operation == "as text":
            return self._as_text(operand)
        sql = self.value(operand)
        if node.operation == "as boolean" and operand.kind == "number":
            return f"CASE WHEN {sql} <> 0 THEN {self._truth(True)} WHEN {sql} = 0 THEN {self._truth(False)} END"
        if node.kind != "number":
            return sql
        if operand.kind == "boolean":
            condition = self._condition(operand)
            return f"CASE WHEN {condition} THEN {self._number(1)} WHEN NOT {condition} THEN {self._number(0)} END"
        if operand.kind == "text":
            sql = self._own.text_as_number.format(sql)
        if node.operation == "as number":
            return sql
        # As DuckDB casts a double: to the nearest whole number, and from a half to the even one.
        floor = self._own.floor.format
        to_even = f"2 * {floor(f'{sql} / 2 + 0.5')}"
        return f"CASE WHEN {sql} - {floor(sql)} = 0.5 THEN {to_even} ELSE {floor(f'{sql} + 0.5')} END"

    def _as_text(self, node: Node) -> str:
        sql = self.value(node)
        if node.kind == "date":
            return self._own.date_as_text.format(sql)
        if node.kind == "boolean":
            return f"CASE WHEN {self._condition(node)} THEN 'true' WHEN NOT {self._condition(node)} THEN 'false' END"
        if node.kind == "number":
            whole = f"CAST(CAST({sql} AS {self._own.whole}) AS {self._own.text})"
            is_whole = f"{sql} = {self._own.floor.format(sql)} AND ABS({sql}) < 1e16"
            return f"CASE WHEN {is_whole} THEN {whole} ELSE CAST({sql} AS {self._own.text}) END"
        return sql

    def _on_text(self, node: Node, operands: list[str]) -> str:
        own = self._own
        operation = node.operation
        if operation == "||":
            return own.concat.format(*operands)
        if operation == "length":
            return self._double(own.length.format(*operands))
        if operation == "trim":
            return own.trim.format(*operands)
        if operation == "right":
            return own.right.format(*operands, node.value)
        if isinstance(node.value, tuple):
            return own.substring.format(*operands, *node.value)
        if operation == "replace" and self._dialect == "sqlserver":
            operands[0] = own.exact_text.format(operands[0])
        return f"{operation.upper()}({', '.join(operands)})"

    def _on_numbers(self, node: Node, operands: list[str]) -> str:
        operation = node.operation
        if len(operands) == 2:
            return self._arithmetic(operation, *operands)
        (x,) = operands
        own = self._own
        if operation == "round":
            return self._round(x, node.value)
        forms = {
            "negative": "(-({0}))",
            "abs": "ABS({0})",
            "floor": own.floor,
            "ceil": "(-(" + own.floor.format("-({0})") + "))",
            "trunc": own.trunc,
            "sqrt": "CASE WHEN {0} >= 0 THEN SQRT({0}) END",
            "exp": "CASE WHEN {0} < -700 THEN 0 WHEN {0} <= 700 THEN EXP({0}) END",
            "ln": f"CASE WHEN {{0}} > 0 THEN {own.ln} END",
            "log10": f"CASE WHEN {{0}} > 0 THEN {own.log10} END",
        }
        return forms[operation].format(x)

    def _arithmetic(self, operation: str, x: str, y: str) -> str:
        quotient = f"({x} / NULLIF({y}, 0))"
        if operation == "/":
            return quotient
        if operation == "//":
            return self._own.trunc.format(quotient)
        if operation == "%":
            return f"({x} - {y} * {self._own.trunc.format(quotient)})"
        if operation == "power":
            is_defined = f"{x} > 0 OR ({x} = 0 AND {y} >= 0) OR ({x} < 0 AND {y} = {self._own.floor.format(y)})"
            return f"CASE WHEN {is_defined} THEN POWER({x}, {y}) END"
        return f"({x} {operation} {y})"

    def _round(self, x: str, digits: object) -> str:
        """A half goes away from 0."""
        assert isinstance(digits, int)
        scale = self._number(10.0 ** abs(digits))
        if digits:
            x = f"({x} * {scale})" if digits > 0 else f"({x} / {scale})"
        rounded = f"(SIGN({x}) * {self._own.floor.format(f'ABS({x}) + 0.5')})"
        if not digits:
            return rounded
        return f"({rounded} / {scale})" if digits > 0 else f"({rounded} * {scale})"

    def _on_dates(self, node: Node, operands: list[str]) -> str:
        operation = node.operation
        if operation == "quarter":
            return self._own.floor.format(f"({self._part('month', *operands)} + 2) / 3")
        if operation in ("year", "month", "day"):
            return self._part(operation, *operands)
        if operation == "make_date":
            return self._make_date(*operands)
        first, second = operands
        if operation in ("date_diff", "date_sub") and node.value != "day":
            count = self._boundaries_crossed if operation == "date_diff" else self._whole_parts
            return count(str(node.value), first, second)
        if operation in ("date_diff", "date_sub"):
            return self._double(self._own.days_between.format(first, second))
        if node.kind == "number":
            return self._double(self._own.days_between.format(second, first))
        if node.operands[0].kind == "number":
            return self._add_days(second, first)
        return self._add_days(first, second if operation == "+" else f"(-({second}))")

    def _part(self, part: str, date: str) -> str:
        letters = {"year": "Y", "month": "m", "day": "d"}
        return self._double(self._own.part.format(date, part=part.upper(), letter=letters[part]))

    def _add_days(self, date: str, days: str) -> str:
        added = self._own.add_days.format(date, self._own.trunc.format(days))
        return f"CASE WHEN ABS({days}) < {_LAST_DAY} THEN {added} END"

    def _make_date(self, year: str, month: str, day: str) -> str:
        floor = self._own.floor.format
        date = self._own.add_days.format(
            self._own.first_of_month.format(floor(year), floor(month)), floor(f"{day} - 1")
        )
        in_range = f"{year} BETWEEN 1 AND 9999 AND {month} BETWEEN 1 AND 12 AND {day} BETWEEN 1 AND 31"
        return f"CASE WHEN {in_range} THEN CASE WHEN {self._part('day', date)} = {day} THEN {date} END END"

    def _boundaries_crossed(self, part: str, start: str, end: str) -> str:
        """date_diff: from 31 December to 1 January is one year."""

        def number_of(date: str) -> str:
            year = self._part("year", date)
            if part == "year":
                return year
            months = f"12 * {year} + {self._part('month', date)} - 1"
            return f"({months})" if part == "month" else self._own.floor.format(f"({months}) / 3")

        return f"({number_of(end)} - {number_of(start)})"

    def _whole_parts(self, part: str, start: str, end: str) -> str:
        """date_sub: completed years, quarters or months. A month is also complete on its last day."""

        def is_incomplete(earlier: str, later: str) -> str:
            is_no_month_end = f"{self._part('day', self._own.add_days.format(later, '1'))} <> 1"
            has_earlier_day = f"{self._part('day', later)} < {self._part('day', earlier)}"
            return f"{earlier} <= {later} AND {has_earlier_day} AND {is_no_month_end}"

        incomplete = f"CASE WHEN {is_incomplete(start, end)} THEN 1 WHEN {is_incomplete(end, start)} THEN -1 ELSE 0 END"
        months = f"({self._boundaries_crossed('month', start, end)} - {incomplete})"
        return months if part == "month" else self._own.trunc.format(f"({months} / {_MONTHS_IN[part]})")
