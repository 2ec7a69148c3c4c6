"""From the text of an expression to its tree. What this file does not name is refused."""

import re
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

from sqlglot import TokenType, exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import SqlglotError

from glmcred.data.expressions.tree import Node, iso_date
from glmcred.errors import ModelError, counted, quoted

MOST_CHARACTERS = 10_000
MOST_BRACKETS = 16
"""How deep brackets and CASE may nest."""
MOST_DEPTH = 64
"""How many operations may build on one another."""

_ANY_NUMBER = MOST_CHARACTERS
FUNCTIONS = {
    **dict.fromkeys(("abs", "floor", "ceil", "trunc", "sqrt", "exp", "ln", "log10"), (1, 1)),
    "round": (1, 2),
    "power": (2, 2),
    **dict.fromkeys(("least", "greatest", "coalesce", "concat"), (1, _ANY_NUMBER)),
    "nullif": (2, 2),
    "if": (3, 3),
    **dict.fromkeys(("lower", "upper", "trim", "length"), (1, 1)),
    **dict.fromkeys(("left", "right", "starts_with", "ends_with", "contains"), (2, 2)),
    "substring": (2, 3),
    "replace": (3, 3),
    **dict.fromkeys(("year", "quarter", "month", "day"), (1, 1)),
    "date_part": (2, 2),
    **dict.fromkeys(("date_diff", "date_sub", "make_date"), (3, 3)),
}
"""Each with the fewest and the most arguments that it takes."""
_SYNONYMS = {
    "ceiling": "ceil",
    "log": "log10",
    "pow": "power",
    "ifnull": "coalesce",
    "substr": "substring",
    "len": "length",
    "datepart": "date_part",
    "datediff": "date_diff",
    "datesub": "date_sub",
}
_DATE_PARTS = ("year", "quarter", "month", "day")
_CALL = "call_"
"""Put before a function's name, so that sqlglot hands over its arguments as they were written."""

_SYMBOLS = {*"+-*/%^(),=<>.", "//", "**", "||", "::", "==", "<>", "!=", "<=", ">="}
_MAY_PRECEDE_BRACKET = {"and", "or", "not", "in", "between", "like", "ilike", "case", "when", "then", "else"}
_MAY_PRECEDE_BRACKET |= {"cast", "try_cast", "extract", "from"}
_OPERATORS: dict[type, str] = {
    exp.Add: "+",
    exp.Sub: "-",
    exp.Mul: "*",
    exp.Div: "/",
    exp.IntDiv: "//",
    exp.Mod: "%",
    exp.Pow: "power",
    exp.EQ: "=",
    exp.NEQ: "<>",
    exp.LT: "<",
    exp.LTE: "<=",
    exp.GT: ">",
    exp.GTE: ">=",
    exp.And: "and",
    exp.Or: "or",
}
_CASTS = {
    **dict.fromkeys(("TINYINT", "SMALLINT", "INT", "BIGINT"), "as whole"),
    **dict.fromkeys(("DOUBLE", "FLOAT"), "as number"),
    **dict.fromkeys(("TEXT", "VARCHAR"), "as text"),
    "DATE": "as date",
    "BOOLEAN": "as boolean",
}
_QUOTING = 'Text goes between single quotes, and a name with a space or such as "end" between double quotes.'


class Mention(NamedTuple):
    """Where the text names a column."""

    column: str
    start: int
    stop: int


class Parsed(NamedTuple):
    root: Node
    mentions: list[Mention]
    """In the order of the text."""


def parse(text: str) -> Parsed:
    if len(text) > MOST_CHARACTERS:
        raise ModelError(f"It has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}.")
    if re.search("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff]", text):
        raise ModelError("It holds a control character.", "Type it again.")
    dialect = DuckDB()
    try:
        tokens = dialect.tokenize(text)
        _screen(tokens, text)
        (tree,) = dialect.parser().parse_into(exp.Condition, tokens, text)
    except (SqlglotError, RecursionError) as error:
        details = getattr(error, "errors", None)
        place = f" near '{details[0]['highlight'][:40]}'" if details and details[0].get("highlight") else ""
        raise ModelError(f"It cannot be read{place}.", f"Check its brackets and quotes. {_QUOTING}") from None
    builder = _TreeBuilder()
    root = builder.node(tree, 0)
    return Parsed(root, sorted(set(builder.mentions), key=lambda mention: mention.start))


def _screen(tokens: Sequence[Any], text: str) -> None:
    """Refuse, before the parser sees them, all queries, unlisted functions, other symbols and deep nesting."""
    if not tokens:
        raise ModelError("It is empty.")
    depth = 0
    for number, token in enumerate(tokens):
        if token.comments:
            raise ModelError("It holds a comment.", "Put that after the closing quote, behind a #.")
        if token.token_type in (TokenType.STRING, TokenType.NUMBER):
            continue
        word = text[token.start : token.end + 1].lower()
        is_name = token.token_type == TokenType.IDENTIFIER or bool(re.fullmatch(r"\w+( \w+)?", word))
        follows_distinct = number > 0 and tokens[number - 1].token_type == TokenType.DISTINCT
        _require_allowed(word, is_name, may_be_from=depth > 0 or follows_distinct)
        if word in ("(", "case"):
            depth += 1
        elif word in (")", "end"):
            depth = max(depth - 1, 0)
        if depth > MOST_BRACKETS:
            raise ModelError(f"Its brackets and CASE nest more than {MOST_BRACKETS} deep, which is the limit.")
        is_called = number + 1 < len(tokens) and tokens[number + 1].token_type == TokenType.L_PAREN
        is_type = number > 0 and tokens[number - 1].token_type in (TokenType.ALIAS, TokenType.DCOLON)
        if is_name and is_called and not is_type and word not in _MAY_PRECEDE_BRACKET:
            token.token_type = TokenType.VAR
            token.text = _CALL + _function_named(word)


def _require_allowed(word: str, is_name: bool, may_be_from: bool) -> None:
    """FROM may belong to EXTRACT, or to IS DISTINCT FROM."""
    if word in ("select", "with", "values", "table") or (word == "from" and not may_be_from):
        raise ModelError(f"It holds a query ('{word}'), and may only work on the columns of its own row.", _QUOTING)
    if not is_name and word not in _SYMBOLS:
        raise ModelError(f"It has '{word[:40]}', which is none of the operators that it may use.", _QUOTING)


def _function_named(word: str) -> str:
    name = _SYNONYMS.get(word, word)
    if name not in FUNCTIONS:
        raise ModelError(
            f"It calls {word[:40]}(), which is none of the functions that it may use.",
            f"They are {', '.join(sorted(FUNCTIONS))}.",
        )
    return name


class _TreeBuilder:
    """From sqlglot's tree to the few operations that `tree.py` knows. The others are written in terms of those."""

    def __init__(self) -> None:
        self.mentions: list[Mention] = []
        self._columns: dict[str, Node] = {}

    def node(self, tree: Any, depth: int) -> Node:
        _require_depth(depth)
        if isinstance(tree, exp.LT | exp.LTE | exp.GT | exp.GTE):
            return Node(_OPERATORS[type(tree)], tuple(map(_as_bound, self._nodes([tree.this, tree.expression], depth))))
        if type(tree) in _OPERATORS:
            return Node(_OPERATORS[type(tree)], self._nodes([tree.this, tree.expression], depth))
        if isinstance(tree, exp.Paren):
            return self.node(tree.this, depth + 1)
        if isinstance(tree, exp.Column):
            return self._column(tree)
        if isinstance(tree, exp.Literal | exp.Boolean | exp.Null):
            return _constant(tree)
        if isinstance(tree, exp.Neg):
            return Node("negative", self._nodes([tree.this], depth), label="-")
        if isinstance(tree, exp.DPipe):
            return Node("||", tuple(map(_as_text, self._nodes([tree.this, tree.expression], depth))))
        if isinstance(tree, exp.Case):
            return self._case(tree, depth)
        if isinstance(tree, exp.Cast):
            return self._cast(tree, depth)
        if isinstance(tree, exp.Extract):
            return Node(_date_part(tree.name), self._nodes([tree.expression], depth))
        if isinstance(tree, exp.Anonymous) and tree.name.startswith(_CALL):
            return _call(tree.name.removeprefix(_CALL), self._nodes(tree.expressions, depth), depth)
        condition = self._condition(tree, depth)
        return Node("not", (condition,)) if tree.args.get("negate") else condition

    def _nodes(self, trees: Sequence[Any], depth: int) -> tuple[Node, ...]:
        return tuple(self.node(tree, depth + 1) for tree in trees)

    def _condition(self, tree: Any, depth: int) -> Node:
        if isinstance(tree, exp.Not):
            return Node("not", self._nodes([tree.this], depth))
        if isinstance(tree, exp.In) and tree.expressions:
            return Node("in", self._nodes([tree.this, *tree.expressions], depth), label="IN")
        if isinstance(tree, exp.Between) and not tree.args.get("symmetric"):
            value, low, high = map(_as_bound, self._nodes([tree.this, tree.args["low"], tree.args["high"]], depth))
            return Node("and", (Node(">=", (value, low), label="BETWEEN"), Node("<=", (value, high), label="BETWEEN")))
        is_test = isinstance(tree, exp.Is) and isinstance(tree.expression, exp.Null | exp.Boolean)
        if is_test or isinstance(tree, exp.NullSafeEQ | exp.NullSafeNEQ):
            return self._is(tree, depth)
        if isinstance(tree, exp.Like | exp.ILike):
            text, pattern = self._nodes([tree.this, tree.expression], depth)
            written = _text_constant(pattern, "The pattern of LIKE")
            if isinstance(tree, exp.ILike):
                return Node("like", (Node("lower", (text,), label="ILIKE"),), written.lower())
            return Node("like", (text,), written, label="LIKE")
        shown = tree.sql(dialect="duckdb").replace(_CALL.upper(), "") if isinstance(tree, exp.Expression) else ""
        remedy = "Add days as a number, or count with date_sub()." if isinstance(tree, exp.Interval) else _QUOTING
        raise ModelError(f"It has '{shown[:60]}', which is none of the forms that it may use.", remedy)

    def _is(self, tree: Any, depth: int) -> Node:
        """IS NULL, IS TRUE and IS DISTINCT FROM, which are never missing."""
        sides = self._nodes([tree.this, tree.expression], depth)
        if isinstance(tree, exp.Is) and isinstance(tree.expression, exp.Null):
            return Node("is null", sides[:1])
        both_missing = Node("and", tuple(Node("is null", (side,)) for side in sides))
        same = Node("coalesce", (Node("=", sides, label="IS"), both_missing))
        return Node("not", (same,)) if isinstance(tree, exp.NullSafeNEQ) else same

    def _column(self, tree: exp.Column) -> Node:
        if tree.table or not isinstance(tree.this, exp.Identifier) or "start" not in tree.this.meta or not tree.name:
            raise ModelError(f"'{tree.sql(dialect='duckdb')[:60]}' is no name of a column.", _QUOTING)
        self.mentions.append(Mention(tree.name, tree.this.meta["start"], tree.this.meta["end"] + 1))
        if tree.name not in self._columns:
            self._columns[tree.name] = Node("column", value=tree.name)
        return self._columns[tree.name]

    def _case(self, tree: exp.Case, depth: int) -> Node:
        subject = None if tree.this is None else self.node(tree.this, depth + 1)
        operands: list[Node] = []
        for branch in tree.args["ifs"]:
            condition, result = self._nodes([branch.this, branch.args.get("true")], depth)
            if subject is not None:
                condition = Node("=", (subject, condition), label="CASE")
            operands += [condition, result]
        if not operands:
            raise ModelError("Its CASE has no WHEN.")
        otherwise = tree.args.get("default")
        operands.append(Node("constant") if otherwise is None else self.node(otherwise, depth + 1))
        return Node("case", tuple(operands), label="CASE")

    def _cast(self, tree: exp.Cast, depth: int) -> Node:
        target = tree.to.this.name if isinstance(tree.to.this, exp.DataType.Type) else ""
        if target not in _CASTS or tree.args.get("format") or tree.args.get("default"):
            raise ModelError(
                f"It casts to {tree.to.sql(dialect='duckdb')[:40]}.",
                "Cast to DOUBLE, INTEGER, VARCHAR, DATE or BOOLEAN.",
            )
        (operand,) = self._nodes([tree.this], depth)
        is_text = operand.operation == "constant" and isinstance(operand.value, str)
        if target == "DATE" and is_text and not iso_date(operand.value):
            raise ModelError(f"'{str(operand.value)[:40]}' is no date.", "Write it as '2025-12-31'.")
        gives_number = _CASTS[target] in ("as whole", "as number")
        if isinstance(tree, exp.TryCast) and operand.operation == "column" and gives_number:
            # The column is read as text, so that a value which is no number is no fault.
            operand = _as_text(operand)
        return Node(_CASTS[target], (operand,), label=f"CAST to {target}")


def _require_depth(depth: int) -> None:
    if depth > MOST_DEPTH:
        raise ModelError(
            f"More than {MOST_DEPTH} of its operations build on one another, which is the limit.",
            "For many values, use IN (...) or the branches of one CASE.",
        )


def _constant(tree: Any) -> Node:
    if isinstance(tree, exp.Null):
        return Node("constant")
    if isinstance(tree, exp.Boolean) or tree.is_string:
        return Node("constant", value=tree.this)
    try:
        number = float(tree.this)
    except ValueError:
        raise ModelError(f"'{tree.this[:40]}' is no number.") from None
    if not abs(number) < 2**53:
        raise ModelError(f"The number {tree.this[:40]} is too long to be exact.", "Put a key between single quotes.")
    return Node("constant", value=number)


def _as_bound(node: Node) -> Node:
    """An operand of < or the like. As text, '100' would come before '25', and '02/01/2020' after '01/06/2021'."""
    if node.operation != "constant" or not isinstance(node.value, str) or iso_date(node.value):
        return node
    if re.match("[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]", node.value):
        raise ModelError(f"'{node.value[:40]}' would be compared as text.", "Write a date as '2025-12-31'.")
    if re.fullmatch("-?(0|[1-9][0-9]{0,14})([.][0-9]+)?", node.value):
        return Node("numeral", value=node.value)
    return node


def _as_text(node: Node) -> Node:
    return Node("as text", (node,))


def _call(name: str, arguments: tuple[Node, ...], depth: int) -> Node:
    fewest, most = FUNCTIONS[name]
    if not fewest <= len(arguments) <= most:
        wanted = counted(fewest, "argument")
        if most > fewest:
            wanted += " or more" if most == _ANY_NUMBER else f" or {most}"
        raise ModelError(f"{name}() takes {wanted}, not {len(arguments)}.")
    label = f"{name}()"
    first = arguments[0]
    if name in ("least", "greatest", "concat"):
        _require_depth(depth + len(arguments))
    if name in ("least", "greatest"):
        return reduce(lambda left, right: Node(name, (left, right), label=label), arguments)
    if name == "concat":
        texts = [Node("coalesce", (_as_text(argument), Node("constant", value=""))) for argument in arguments]
        return reduce(lambda left, right: Node("||", (left, right)), texts)
    if name == "coalesce" and len(arguments) == 1:
        return first
    if name == "if":
        return Node("case", arguments, label=label)
    if name == "round":
        digits = _whole_constant(arguments[1], "The digits of round()", -15, 15) if len(arguments) > 1 else 0
        return Node("round", (first,), digits, label=label)
    if name == "date_part":
        return Node(_date_part(_text_constant(first, "The part of a date")), arguments[1:], label=label)
    if name in ("date_diff", "date_sub"):
        return Node(name, arguments[1:], _date_part(_text_constant(first, "The part of a date")), label=label)
    if name in ("left", "right", "substring", "starts_with", "ends_with", "contains"):
        return _call_on_part_of_text(name, arguments)
    return Node(name, arguments, label=label)


def _call_on_part_of_text(name: str, arguments: tuple[Node, ...]) -> Node:
    text = arguments[0]
    label = f"{name}()"
    if name == "substring":
        start = _whole_constant(arguments[1], "The start of substring()", 1, 4000)
        length = _whole_constant(arguments[2], "The length of substring()", 0, 4000) if len(arguments) > 2 else 4000
        return Node("substring", (text,), (start, length), label=label)
    if name in ("left", "right"):
        length = _whole_constant(arguments[1], f"The length of {label}", 1, 4000)
        if name == "left":
            return Node("substring", (text,), (1, length), label=label)
        return Node("right", (text,), length, label=label)
    sought = _text_constant(arguments[1], f"What {label} looks for")
    if name == "contains":
        without = Node("replace", (text, arguments[1], Node("constant", value="")), label=label)
        return Node("<" if sought else "<=", (Node("length", (without,)), Node("length", (text,), label=label)))
    if name == "starts_with" or not sought:
        return Node("=", (Node("substring", (text,), (1, len(sought)), label=label), arguments[1]))
    return Node("=", (Node("right", (text,), len(sought), label=label), arguments[1]))


def _text_constant(node: Node, role: str) -> str:
    if node.operation != "constant" or not isinstance(node.value, str):
        raise ModelError(f"{role} must be text between single quotes.")
    return node.value


def _whole_constant(node: Node, role: str, lowest: int, highest: int) -> int:
    sign = 1
    if node.operation == "negative":
        sign = -1
        node = node.operands[0]
    value = node.value if node.operation == "constant" else None
    if not (isinstance(value, float) and value.is_integer() and lowest <= sign * value <= highest):
        raise ModelError(f"{role} must be a whole number from {lowest} to {highest}, written out.")
    return sign * int(value)


def _date_part(written: str) -> str:
    part = written.lower().removesuffix("s")
    if part not in _DATE_PARTS:
        raise ModelError(
            f"'{written[:40]}' is no part of a date that it may use.", f"Choose from {quoted(_DATE_PARTS)}."
        )
    return part
