"""From a formula, as R and statsmodels write it, to a model's arguments. Nothing in it is evaluated."""

import ast
import keyword
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from glmcred.errors import ModelError, quoted, warn
from glmcred.glm.design.log_exposure import exposure_from_logarithm
from glmcred.glm.distributions.families import BINOMIAL, FamilyChoice, family_of
from glmcred.glm.terms import Bands, Factor, Linear, RandomEffect, Smooth, Term
from glmcred.glm.terms.by_type import Column, Product
from glmcred.glm.terms.term import OnColumn
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.tables import LinearTable
from glmcred.tariff.tariff import Tariff

_TOKEN = re.compile(r"""`([^`]+)`|\bQ\(\s*(?:"([^"]+)"|'([^']+)')\s*\)|"[^"]*"|'[^']*'|[^\W\d][\w.]*""")
"""A name in backticks or in patsy's Q(), a text in quotes, or a plain name."""
_EFFECT = re.compile(r"\(([^()|]*)\|([^()]*)\)")
_NAME = re.compile(r"[^\W\d][\w.]*")
_SUBTRACTED_OFFSET = re.compile(r"-\s*offset\s*\(")
_LOGARITHMS = ("log", "np.log", "numpy.log")
_FORMS = "A term is a column, C(x), log(x), bands(x, edges), s(x), (1 | a/b), offset(log(x)) or offset(x)."


class _Offset(NamedTuple):
    column: str
    is_logarithm: bool
    """Whether the column holds a logarithm already, as in offset(x). Otherwise it is offset(log(x))."""

    @property
    def as_exposure(self) -> str:
        return exposure_from_logarithm(self.column) if self.is_logarithm else self.column

    @property
    def as_table(self) -> LinearTable:
        if self.is_logarithm:
            return LinearTable(self.column, log=False, coefficient=1.0, base=0.0)
        return LinearTable(self.column, log=True, coefficient=1.0, base=1.0)


@dataclass(frozen=True)
class CombinedEffect(RandomEffect):
    """(1 | a:b:c): a level for each combination of the columns, whatever other terms the model has on them."""

    within: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.within, self.column)

    def _path(self, terms: Sequence[Term]) -> tuple[str, ...]:
        return self.columns

    def _check(self, terms: Sequence[Term]) -> None:
        """It needs no other term."""


def arguments_of(formula: str, family: FamilyChoice, options: Mapping[str, Any]) -> dict[str, Any]:
    """The `options`, with the response, the terms and the offsets of the formula."""
    if not isinstance(formula, str):
        raise ModelError('from_formula takes a formula as text, such as "claims ~ area", and then the family.')
    reader = _Reader(formula)
    left, tilde, right = reader.text.partition("~")
    if not tilde or "~" in right:
        raise ModelError(f'A formula has one ~ between the response and the terms, as in "claims ~ area": {formula!r}.')
    if "terms" in options or (left.strip() and {"response", "ratio"} & options.keys()):
        raise ModelError("The formula already gives the response and the terms, so leave those arguments out.")
    arguments = dict(options)
    if left.strip():
        remedy = "Name a column of totals, and give its volume or number of trials with exposure=."
        arguments["response"] = reader.column(left, f"The response of a formula is a column. {remedy}")
    arguments["terms"], offsets = reader.terms(right)
    if offsets:
        arguments |= _roles_of_offsets(offsets, family, options)
    return arguments


def _roles_of_offsets(offsets: list[_Offset], choice: FamilyChoice, options: Mapping[str, Any]) -> dict[str, Any]:
    """The `exposure` and the `prior` that the offsets stand for.

    An exposure also weighs its row, and only for counts does an offset come to the same. So for counts without an
    exposure the first offset is that. All others multiply into the prior.
    """
    family = family_of(choice)
    if (options.get("link") or family.links[0]) != "log":
        raise ModelError('An offset multiplies the rate, which takes link="log". Or give the volume with exposure=.')
    exposure = options.get("exposure")
    prior = options.get("prior")
    for offset in offsets:
        if offset.column == exposure or (isinstance(prior, str) and offset.column == prior):
            raise ModelError(f"'{offset.column}' is an offset, and exposure= or prior= too. Give each column once.")

    roles: dict[str, Any] = {}
    if exposure is None and family.power == 1 and family is not BINOMIAL:
        first, *offsets = offsets
        roles["exposure"] = first.as_exposure
        if offsets:
            warn(
                f"Of several offsets, the first is taken for the exposure: the rates are for one unit of "
                f"'{first.as_exposure}', and are multiplied by {quoted([each.column for each in offsets])}.",
                "Name the exposure with exposure=, and leave it out of the formula.",
                kind="several offsets",
                column=first.column,
            )
    if offsets:
        roles["prior"] = _prior_of(offsets, prior)
    return roles


def _prior_of(offsets: list[_Offset], prior: object) -> str | Tariff:
    """The product of the offsets and of the prior that is given."""
    if isinstance(prior, str):
        offsets = [*offsets, _Offset(prior, is_logarithm=False)]
    elif prior is not None:
        raise ModelError(
            f"The offset on '{offsets[-1].column}' is one too many beside prior=. Multiply it into the prior's rates."
        )
    if len(offsets) == 1 and not offsets[0].is_logarithm:
        return offsets[0].column
    return Tariff((Cover(1.0, tuple(offset.as_table for offset in offsets)),))


class _Reader:
    """Reads the terms. Unusual names and random effects first get placeholders, which formulaic's parser can take."""

    def __init__(self, formula: str) -> None:
        # More underscores than any name of the user's has, so that no placeholder is also a column.
        self._prefix = "_" * (len(max(re.findall("_+", formula), key=len, default="")) + 1)
        self._originals: dict[str, str] = {}
        """By placeholder, the text that it stands for."""
        self._groupings: dict[str, list[tuple[str, ...]]] = {}
        """By placeholder of (1 | ...), the columns of each of its random effects."""
        self._slopes: dict[frozenset[str], tuple[str, ...]] = {}
        """By the columns of a random effect, those of its slopes."""
        self.text = _TOKEN.sub(self._plain_token, formula)

    def column(self, text: str, reason: str = "Write the name of a column there, in backticks if need be.") -> str:
        """The column that a piece of the formula names."""
        name = text.strip()
        if not _NAME.fullmatch(name) or name in self._groupings:
            raise self._refusal(text, reason)
        return self._originals.get(name, name)

    def terms(self, text: str) -> tuple[list[Term], list[_Offset]]:
        """The terms and the offsets of the formula's right side."""
        entries: list[Term | tuple[str, ...]] = []
        offsets = []
        for factors in self._products(text):
            if len(factors) > 2:
                raise self._refusal(":".join(factors), "A tariff holds two-way tables only.")
            if len(factors) == 2:
                entries.append(Product(self._term(factors[0]), self._term(factors[1])))
            elif factors[0] in self._groupings:
                entries += self._groupings[factors[0]]
            elif factors[0].startswith("offset("):
                offsets += self._offsets(factors[0])
            elif factors != ["1"]:
                entries.append(self._term(factors[0]))
        return _with_random_effects(entries, self._slopes), offsets

    def _products(self, text: str) -> list[list[str]]:
        """The formula multiplied out: for each term, the text of its factors."""
        from formulaic import Formula
        from formulaic.errors import FormulaicError

        if _SUBTRACTED_OFFSET.search(text):
            raise self._refusal(text, "An offset is added. To divide by a column, put its reciprocal in another.")
        try:
            parsed: Any = Formula(_EFFECT.sub(self._grouping, text))
            products = [[factor.expr for factor in term.factors] for term in parsed]
        except (FormulaicError, SyntaxError, AttributeError):
            reason = f"Join its terms by +, * and :, and put unusual names in backticks. {_FORMS}"
            raise self._refusal(text, reason) from None
        if ["1"] not in products:
            raise ModelError("A tariff always has a base rate, so the formula cannot drop the intercept with 0 or -1.")
        return products

    def _plain_token(self, found: re.Match[str]) -> str:
        token = found[0]
        quoted_name = found[1] or found[2] or found[3]
        if quoted_name:
            return self._placeholder(quoted_name)
        if token == "as.factor":
            return "factor"
        # Python's parser refuses a column called class, and reads some letters as others.
        is_keyword = token not in ("True", "False", "None") and any(map(keyword.iskeyword, token.split(".")))
        if _NAME.fullmatch(token) and (is_keyword or not token.isascii()):
            return self._placeholder(token)
        return token

    def _placeholder(self, text: str) -> str:
        for name, original in self._originals.items():
            if original == text:
                return name
        name = f"{self._prefix}{len(self._originals)}x"
        self._originals[name] = text
        return name

    def _refusal(self, text: str, reason: str) -> ModelError:
        # Later placeholders may hold earlier ones.
        for name, original in reversed(self._originals.items()):
            text = text.replace(name, original if name in self._groupings else f"`{original}`")
        return ModelError(f"The formula cannot have '{text.strip()}'.", reason, kind="formula")

    def _grouping(self, found: re.Match[str]) -> str:
        """The placeholder of (1 | ...). As in lme4, a:b groups by both columns, and a/b stands for a and a:b."""
        reason = "A random effect is (1 | a) or (1 | a/b), or with slopes on columns (1 + x | a)."
        written = [each for each in found[1].split("+") if each.strip() != "1"]
        if not all(_NAME.fullmatch(each.strip()) for each in written):
            raise self._refusal(found[0], reason)
        slopes = tuple(dict.fromkeys(map(self.column, written)))
        paths = []
        path: tuple[str, ...] = ()
        for level in found[2].split("/"):
            path = tuple(dict.fromkeys([*path, *map(self.column, level.split(":"))]))
            paths.append(path)
            if self._slopes.get(frozenset(path), slopes) != slopes:
                raise self._refusal(found[0], "Write all slopes of one grouping in one bracket: (1 + x + y | a).")
            self._slopes[frozenset(path)] = slopes
        name = self._placeholder(found[0])
        self._groupings[name] = paths
        return name

    def _offsets(self, text: str) -> list[_Offset]:
        """The columns of offset(...), which holds a sum of columns and of their logarithms."""

        def summands(node: ast.expr) -> list[_Offset]:
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
                return summands(node.left) + summands(node.right)
            reason = "An offset is offset(log(x)), or offset(x) for a logarithm. Compute anything else as a column."
            if _is_call_of(node, _LOGARITHMS):
                assert isinstance(node, ast.Call)
                return [_Offset(self.column(ast.unparse(node.args[0]), reason), is_logarithm=False)]
            return [_Offset(self.column(ast.unparse(node), reason), is_logarithm=True)]

        call = self._call(text)
        if not _is_call_of(call, ["offset"]):
            raise self._refusal(text, _FORMS)
        return summands(call.args[0])

    def _term(self, text: str) -> OnColumn:
        if _NAME.fullmatch(text):
            return Column(self.column(text, "A random effect takes no part in an interaction."))
        call = self._call(text)
        function = _FUNCTIONS.get(ast.unparse(call.func))
        if function is None:
            raise self._refusal(text, f"{_FORMS} Compute anything else as a column of the data.")
        column = self.column(ast.unparse(call.args[0]))
        try:
            values = [_literal(each) for each in call.args[1:]]
            named = {str(each.arg): _literal(each.value) for each in call.keywords}
            return function(column, *values, **named)
        except ModelError:
            raise
        except (TypeError, ValueError):
            reason = "After the column, C, bands and s take plain values for the arguments of Factor, Bands and Smooth."
            raise self._refusal(text, reason) from None

    def _call(self, text: str) -> ast.Call:
        try:
            call = ast.parse(text, mode="eval").body
        except SyntaxError:
            raise self._refusal(text, _FORMS) from None
        if not isinstance(call, ast.Call) or not call.args:
            raise self._refusal(text, f"{_FORMS} Compute anything else as a column of the data.")
        return call


def _with_random_effects(
    entries: Sequence[Term | tuple[str, ...]], slopes: Mapping[frozenset[str], tuple[str, ...]]
) -> list[Term]:
    """The terms, with a random effect in the place of each different grouping of columns."""
    fixed = {entry.name for entry in entries if isinstance(entry, Term)}
    paths: dict[frozenset[str], tuple[str, ...]] = {}
    for entry in entries:
        if isinstance(entry, tuple) and frozenset(entry) not in paths:
            paths[frozenset(entry)] = entry
    left = list(paths.values())
    terms: list[Term] = []
    for entry in entries:
        if isinstance(entry, Term):
            terms.append(entry)
        elif entry in left:
            left.remove(entry)
            effect = _random_effect(entry, list(paths.values()), fixed)
            if slopes[frozenset(entry)]:
                effect = replace(effect, slopes=slopes[frozenset(entry)], distribution="normal")
            terms.append(effect)
    return terms


def _random_effect(path: tuple[str, ...], paths: list[tuple[str, ...]], fixed: set[str]) -> RandomEffect:
    if len(path) == 1:
        return RandomEffect(path[0])
    if _is_nested(path, paths, fixed):
        return RandomEffect(path[-1], parent=path[-2])
    return CombinedEffect(path[-1], within=path[:-1])


def _is_nested(path: tuple[str, ...], paths: list[tuple[str, ...]], fixed: set[str]) -> bool:
    """Whether a chain of parent= through the model's other terms leads along just these columns."""
    if any(other[-1] == path[-1] and other != path for other in paths):
        return False
    if len(path) == 1:
        return path in paths or path[0] in fixed
    return path in paths and _is_nested(path[:-1], paths, fixed)


def _is_call_of(node: ast.expr, functions: Sequence[str]) -> bool:
    """Whether it is one of these functions, with one argument."""
    if not isinstance(node, ast.Call) or ast.unparse(node.func) not in functions:
        return False
    return len(node.args) == 1 and not node.keywords


def _literal(node: ast.expr) -> Any:
    """A plain value, also as R writes it; for patsy's Treatment, its reference level."""
    if isinstance(node, ast.Name) and node.id in ("TRUE", "FALSE"):
        return node.id == "TRUE"
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "c":
        return [_literal(each) for each in node.args]
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Treatment", "contr.treatment"):
        arguments = [*node.args, *(each.value for each in node.keywords)]
        if not arguments:
            return None
        (reference,) = arguments
        return _literal(reference)
    return ast.literal_eval(node)


def _factor(column: str, base: Any = None, **options: Any) -> OnColumn:
    if base is None and not options:
        return Column(column, categorical=True)
    return Factor(column, base=base, **options)


def _bands(column: str, edges: Any, base: Any = -math.inf, **options: Any) -> OnColumn:
    return Bands(column, edges, base=base, **options)


def _log(column: str) -> OnColumn:
    return Linear(column, log=True)


_FUNCTIONS: dict[str, Callable[..., OnColumn]] = {
    **dict.fromkeys(("C", "factor"), _factor),
    **dict.fromkeys(_LOGARITHMS, _log),
    "bands": _bands,
    "s": Smooth,
}
