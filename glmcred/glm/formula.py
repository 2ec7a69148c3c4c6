"""From a formula, as R and statsmodels write it, to a model's arguments. Nothing in it is evaluated."""

import ast
import keyword
import math
import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

from glmcred.errors import ModelError
from glmcred.glm.distributions.families import BINOMIAL, FamilyChoice, family_of
from glmcred.glm.terms import Bands, Factor, Linear, RandomEffect, Smooth, Term
from glmcred.glm.terms.by_type import Column, Product
from glmcred.glm.terms.term import OnColumn

_TOKEN = re.compile(r"""`([^`]+)`|\bQ\(\s*(?:"([^"]+)"|'([^']+)')\s*\)|"[^"]*"|'[^']*'|[^\W\d][\w.]*""")
_EFFECT = re.compile(r"\(([^()|]*)\|([^()]*)\)")
_NAME = re.compile(r"[^\W\d][\w.]*")
_FORMS = "A term is a column, C(x), log(x), bands(x, edges), s(x), (1 | a/b) or offset(log(x))."


def arguments_of(formula: str, family: FamilyChoice, options: Mapping[str, Any]) -> dict[str, Any]:
    """The `options`, with the response, the terms and the offset of the formula."""
    if not isinstance(formula, str):
        raise ModelError('from_formula takes a formula as text, such as "claims ~ area", and then the family.')
    reader, arguments = _Reader(formula), dict(options)
    left, tilde, right = reader.text.partition("~")
    if not tilde or "~" in right:
        raise ModelError(f'A formula has one ~ between the response and the terms, as in "claims ~ area": {formula!r}.')
    if "terms" in options or (left.strip() and {"response", "ratio"} & options.keys()):
        raise ModelError("The formula already gives the response and the terms, so leave those arguments out.")
    if left.strip():
        remedy = "Name a column of totals, and give its volume or number of trials with exposure=."
        arguments["response"] = reader.column(left, f"The response of a formula is a column. {remedy}")
    arguments["terms"], offsets = reader.terms(right)
    law = family_of(family)
    if offsets and (options.get("link") or law.links[0]) != "log":
        raise ModelError('An offset multiplies the rate, which takes link="log". Or give the volume with exposure=.')
    # An exposure also weighs its row. Only for counts does an offset come to the same.
    roles = ["exposure", "prior"] if law.power == 1 and law is not BINOMIAL else ["prior"]
    roles = [role for role in roles if options.get(role) is None]
    if len(offsets) > len(roles) or options.get("exposure") in offsets:
        raise ModelError(
            f"The offset on '{offsets[-1]}' is one too many beside the other offsets, exposure= and prior=. Give each "
            "column once, and multiply several into one."
        )
    return arguments | dict(zip(roles, offsets, strict=False))


class _Reader:
    """Unusual names and random effects are set aside under plain names, which formulaic's parser can take."""

    def __init__(self, formula: str) -> None:
        self._prefix = "_" * (len(max(re.findall("_+", formula), key=len, default="")) + 1)
        self._aside: dict[str, str] = {}
        self._effects: dict[str, list[Term]] = {}
        self.text = _TOKEN.sub(self._plain, formula)

    def _plain(self, found: re.Match[str]) -> str:
        token = found[0]
        if quoted := found[1] or found[2] or found[3]:
            return self._set_aside(quoted)
        if token == "as.factor":
            return "factor"
        # Python's parser refuses a column called class, and reads some letters as others.
        reserved = token not in ("True", "False", "None") and any(map(keyword.iskeyword, token.split(".")))
        return self._set_aside(token) if _NAME.fullmatch(token) and (reserved or not token.isascii()) else token

    def _set_aside(self, text: str) -> str:
        name = next((name for name, known in self._aside.items() if known == text), None)
        name = name or f"{self._prefix}{len(self._aside)}x"
        self._aside[name] = text
        return name

    def _refusal(self, text: str, reason: str) -> ModelError:
        for name, written in self._aside.items():
            text = text.replace(name, written if name in self._effects else f"`{written}`")
        return ModelError(f"The formula cannot have '{text.strip()}'. {reason}")

    def column(self, text: str, reason: str = "Write the name of a column there, in backticks if need be.") -> str:
        if not _NAME.fullmatch(text.strip()) or text.strip() in self._effects:
            raise self._refusal(text, reason)
        return self._aside.get(text.strip(), text.strip())

    def terms(self, text: str) -> tuple[list[Term], list[str]]:
        """The terms, and the columns of the offsets."""
        from formulaic import Formula
        from formulaic.errors import FormulaicError

        try:
            parsed: Any = Formula(_EFFECT.sub(self._effect, text))
            products = [[factor.expr for factor in term.factors] for term in parsed]
        except (FormulaicError, SyntaxError, AttributeError):
            raise self._refusal(
                text, f"Join its terms by +, * and :, and put unusual names in backticks. {_FORMS}"
            ) from None
        if ["1"] not in products:
            raise ModelError("A tariff always has a base rate, so the formula cannot drop the intercept with 0 or -1.")
        terms: list[Term] = []
        offsets = []
        for factors in products:
            if len(factors) > 2:
                raise self._refusal(":".join(factors), "A tariff holds two-way tables only.")
            if len(factors) == 2:
                terms.append(Product(self._term(factors[0]), self._term(factors[1])))
            elif factors[0] in self._effects:
                terms += [effect for effect in self._effects[factors[0]] if effect not in terms]
            elif offset := re.fullmatch(r"offset\((?:np\.|numpy\.)?log\((.*)\)\)", factors[0]):
                offsets.append(self.column(offset[1]))
            elif factors != ["1"]:
                terms.append(self._term(factors[0]))
        return terms, offsets

    def _effect(self, found: re.Match[str]) -> str:
        if found[1].strip() != "1":
            raise self._refusal(found[0], "A random effect is a relativity for each level: (1 | a), or (1 | a/b).")
        path = [self.column(part) for part in re.split("[/:]", found[2])]
        parts = re.findall("[/:]", found[2])
        effects: list[Term] = [
            RandomEffect(column, parent=parent)
            for (parent, column), following in zip(pairwise([None, *path]), [*parts, "/"], strict=True)
            if following == "/" and column
        ]
        name = self._set_aside(found[0])
        self._effects[name] = effects
        return name

    def _term(self, text: str) -> OnColumn:
        if _NAME.fullmatch(text):
            return Column(self.column(text, "A random effect takes no part in an interaction."))
        try:
            call = ast.parse(text, mode="eval").body
        except SyntaxError:
            raise self._refusal(text, _FORMS) from None
        if not isinstance(call, ast.Call) or not call.args or ast.unparse(call.func) not in _FUNCTIONS:
            raise self._refusal(text, f"{_FORMS} Compute anything else as a column of the data.")
        column = self.column(ast.unparse(call.args[0]))
        try:
            values, named = (
                map(_literal, call.args[1:]),
                {str(each.arg): _literal(each.value) for each in call.keywords},
            )
            return _FUNCTIONS[ast.unparse(call.func)](column, *values, **named)
        except ModelError:
            raise
        except (TypeError, ValueError):
            reason = "After the column, C, bands and s take plain values for the arguments of Factor, Bands and Smooth."
            raise self._refusal(text, reason) from None


def _literal(node: ast.expr) -> Any:
    """A plain value, also as R writes it; for patsy's Treatment, its reference level."""
    if isinstance(node, ast.Name) and node.id in ("TRUE", "FALSE"):
        return node.id == "TRUE"
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "c":
        return [_literal(each) for each in node.args]
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Treatment", "contr.treatment"):
        (reference,) = [*node.args, *(each.value for each in node.keywords)] or [ast.Constant(None)]
        return _literal(reference)
    return ast.literal_eval(node)


def _factor(column: str, base: Any = None, **options: Any) -> OnColumn:
    return Column(column, categorical=True) if base is None and not options else Factor(column, base=base, **options)


def _bands(column: str, edges: Any, base: Any = -math.inf, **options: Any) -> OnColumn:
    return Bands(column, edges, base=base, **options)


def _log(column: str) -> OnColumn:
    return Linear(column, log=True)


_FUNCTIONS: dict[str, Callable[..., OnColumn]] = {
    **dict.fromkeys(("C", "factor"), _factor),
    **dict.fromkeys(("log", "np.log", "numpy.log"), _log),
    "bands": _bands,
    "s": Smooth,
}
