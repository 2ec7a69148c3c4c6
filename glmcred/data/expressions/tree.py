"""An expression as a tree of allowed operations, and the kind of value that each of its nodes has."""

import datetime
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from glmcred.errors import ModelError

Kind: TypeAlias = Literal["number", "text", "date", "boolean"]
Signature: TypeAlias = tuple[Kind, ...]
"""The kind of an operation's result, and then that of each operand."""

KINDS: tuple[Kind, ...] = ("number", "text", "date", "boolean")
IN_WORDS = {"number": "a number", "text": "text", "date": "a date", "boolean": "true or false"}
COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")

_SIGNATURES: dict[str, list[Signature]] = {
    "+": [("number", "number", "number"), ("date", "date", "number"), ("date", "number", "date")],
    "-": [("number", "number", "number"), ("number", "date", "date"), ("date", "date", "number")],
    **{name: [("number", "number", "number")] for name in ("*", "/", "//", "%", "power")},
    **{name: [("number", "number")] for name in ("negative", "abs", "floor", "ceil", "trunc", "round")},
    **{name: [("number", "number")] for name in ("sqrt", "exp", "ln", "log10")},
    **{name: [("boolean", "boolean", "boolean")] for name in ("and", "or")},
    "not": [("boolean", "boolean")],
    # Digits between quotes, by which values are ordered.
    "numeral": [("number",), ("text",)],
    "is null": [("boolean", kind) for kind in KINDS],
    "like": [("boolean", "text")],
    "||": [("text", "text", "text")],
    **{name: [("text", "text")] for name in ("lower", "upper", "trim", "substring", "right")},
    "replace": [("text", "text", "text", "text")],
    "length": [("number", "text")],
    **{name: [("number", "date")] for name in ("year", "quarter", "month", "day")},
    **{name: [("number", "date", "date")] for name in ("date_diff", "date_sub")},
    "make_date": [("date", "number", "number", "number")],
    "as number": [("number", "number"), ("number", "text"), ("number", "boolean")],
    "as whole": [("number", "number"), ("number", "text"), ("number", "boolean")],
    "as text": [("text", "text"), ("text", "number"), ("text", "date"), ("text", "boolean")],
    "as date": [("date", "date")],
    "as boolean": [("boolean", "boolean"), ("boolean", "number")],
}


@dataclass(eq=False)
class Node:
    """An operation on its operands, a constant, or a column. All mentions of one column share a node."""

    operation: str
    operands: tuple["Node", ...] = ()
    value: object = None
    """A constant's value, a column's name, or a setting of the operation, such as the part of a date."""
    kind: Kind | None = None
    label: str = ""
    """The operation as the user wrote it, where that differs."""


def nodes_of(root: Node) -> Iterator[Node]:
    """Each node once, and after its operands."""
    seen: set[Node] = set()

    def visit(node: Node) -> Iterator[Node]:
        if node not in seen:
            seen.add(node)
            for operand in node.operands:
                yield from visit(operand)
            yield node

    return visit(root)


def iso_date(text: object) -> datetime.date | None:
    """The date, if the text is one in the form 2025-12-31."""
    if not (isinstance(text, str) and re.fullmatch("[0-9]{4}-[0-9]{2}-[0-9]{2}", text)):
        return None
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        return None


def infer_kinds(root: Node, result: Kind | None = None) -> tuple[str, ...]:
    """Give every node its kind, from the operations alone. Returns the columns that they leave open.

    A column that is cast is read as what it is cast to, and '2025-12-31' is a date unless it has to be text.
    Where nothing decides, an operation takes its first signature: in `a - b` the columns are numbers.
    """
    nodes = list(nodes_of(root))
    inference = _Inference(nodes)
    if result and root.kind not in (None, result):
        raise ModelError(f"It gives {IN_WORDS[str(root.kind)]}, where {IN_WORDS[result]} is needed.")
    if result:
        inference.settle({root: result})
    for node in nodes:
        if node.operation.startswith("as ") and node.operands[0].operation == "column":
            inference.take_first_signature(node)
    for node in nodes:
        if node.operation in ("constant", "numeral") and node.value is not None:
            inference.take_first_signature(node)
    open_columns = tuple(str(node.value) for node in nodes if node.operation == "column" and node.kind is None)
    for node in sorted(nodes, key=lambda node: not node.operands):
        inference.take_first_signature(node)
    return open_columns


class _Inference:
    """Settles each kind on which all the possible signatures of an operation agree, and what follows from that."""

    def __init__(self, nodes: list[Node]) -> None:
        self._users: dict[Node, list[Node]] = {node: [] for node in nodes}
        for node in nodes:
            for operand in node.operands:
                self._users[operand].append(node)
        self._waiting = dict.fromkeys(reversed(nodes))
        self.settle({})

    def take_first_signature(self, node: Node) -> None:
        self.settle(dict(zip((node, *node.operands), _possible_signatures(node)[0], strict=True)))

    def settle(self, kinds: Mapping[Node, Kind]) -> None:
        for node, kind in kinds.items():
            self._give(node, kind)
        while self._waiting:
            node, _ = self._waiting.popitem()
            signatures = _possible_signatures(node)
            for position, member in enumerate((node, *node.operands)):
                if len({signature[position] for signature in signatures}) == 1:
                    self._give(member, signatures[0][position])

    def _give(self, node: Node, kind: Kind) -> None:
        if node.kind is None:
            node.kind = kind
            self._waiting.update(dict.fromkeys([*self._users[node], node]))


def _possible_signatures(node: Node) -> list[Signature]:
    """Those that agree with the kinds that are settled so far."""
    members = (node, *node.operands)
    possible = []
    for signature in _signatures(node):
        # One column may be several of the operands, and has one kind in all.
        wanted = dict(zip(members, signature, strict=True))
        if all((member.kind or wanted[member]) == kind for member, kind in zip(members, signature, strict=True)):
            possible.append(signature)
    if not possible:
        raise _mismatch(node)
    return possible


def _signatures(node: Node) -> list[Signature]:
    count = len(node.operands)
    if node.operation == "constant" and node.value is not None:
        return [(kind,) for kind in _kinds_of_constant(node.value)]
    if node.operation in ("column", "constant", "coalesce", "nullif", "least", "greatest"):
        return [(kind, *[kind] * count) for kind in KINDS]
    if node.operation in (*COMPARISONS, "in"):
        return [("boolean", *[kind] * count) for kind in KINDS]
    if node.operation == "case":
        # Its operands are a condition and a result for each branch, and then the result of ELSE.
        condition: Kind = "boolean"
        return [(kind, *[condition, kind] * (count // 2), kind) for kind in KINDS]
    return _SIGNATURES[node.operation]


def _kinds_of_constant(value: object) -> tuple[Kind, ...]:
    if isinstance(value, bool):
        return ("boolean",)
    if isinstance(value, float):
        return ("number",)
    return ("date", "text") if iso_date(value) else ("text",)


def _mismatch(node: Node) -> ModelError:
    described = dict.fromkeys(_described(operand) for operand in node.operands if operand.kind)
    name = node.label or node.operation
    if described:
        problem = f"{name} cannot take {' and '.join(list(described)[:3])}."
    else:
        problem = f"{name} cannot give {IN_WORDS[str(node.kind)]}."
    return ModelError(
        problem,
        "Write numbers without quotes and dates as '2025-12-31', or convert with CAST(x AS VARCHAR) or the like.",
    )


def _described(node: Node) -> str:
    kind = IN_WORDS[str(node.kind)]
    if node.operation == "column":
        return f"{kind} (the column '{node.value}', as it is used)"
    if node.operation == "constant" and isinstance(node.value, str):
        return f"{kind} ('{node.value[:40]}')"
    return kind


def column_kinds(root: Node) -> Mapping[str, Kind]:
    """After `infer_kinds`: how each column is read, in the order in which they are named."""
    return {str(node.value): node.kind for node in nodes_of(root) if node.operation == "column" and node.kind}
