"""The figures of a typed manual that stand outside its tables: base rates, loadings, fees and the minimum."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from glmcred.data.reader.header import folded
from glmcred.errors import warn
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.formats.rows import at_least_zero
from glmcred.tariff.formats.typed import words
from glmcred.tariff.formats.typed.cells import IN_DOUBT, Typed
from glmcred.tariff.formats.typed.contents import SingleFigure
from glmcred.tariff.formats.typed.words import is_word

SINGLE_FIGURE = f"{words.BASE_RATE}|{words.MINIMUM}|{words.FEE}|{words.LOADING}"
"""The labels that mark one."""
_BASE_RATE = "base rate"
_MINIMUM = "minimum"


class BaseAndRules(NamedTuple):
    """What the single figures say. The cover '' stands for every cover."""

    base_rates: dict[str, float]
    loadings: list[tuple[str, str, float]]
    """Each loading's cover, name and factor."""
    price: PriceRules


def base_and_rules(figures: Sequence[SingleFigure], mark_of: Callable[[Typed], str]) -> BaseAndRules:
    """`mark_of` gives the decimal mark of a cell's file."""
    base_rates = {}
    loadings = []
    price = PriceRules()
    for kind, alike in _by_kind(figures).items():
        label = alike[0].label.rstrip(": ")
        if kind == _BASE_RATE:
            base_rates = {each.cover: each.figure.required_number(mark_of(each.figure), kind) for each in alike}
        elif is_word(label, words.LOADING):
            loadings += [(each.cover, label, _loading(each, mark_of(each.figure))) for each in alike]
        else:
            amount = _amount(alike, mark_of, kind)
            price = price.with_minimum(amount) if kind == _MINIMUM else price.with_fee(label, amount)
    _warn_of_tax_beside_fees(figures)
    return BaseAndRules(base_rates, loadings, price)


def _by_kind(figures: Sequence[SingleFigure]) -> dict[str, list[SingleFigure]]:
    """The base rates, the minimum, and each loading and fee by its label. Each cover may have one of a kind."""
    kinds: dict[str, list[SingleFigure]] = {}
    for each in figures:
        label = each.label.rstrip(": ")
        kind = label
        if is_word(label, f"{words.BASE_RATE}|{words.BASE}"):
            kind = _BASE_RATE
        elif is_word(label, words.MINIMUM):
            kind = _MINIMUM
        for earlier in kinds.setdefault(kind, []):
            if folded(earlier.cover) == folded(each.cover) or not (earlier.cover and each.cover):
                remedy = " For several covers, give each a column, with its base rate under its name."
                raise each.figure.cell.fault(
                    f"'{label}' is given twice, here and in {earlier.figure.cell}. Keep one."
                    + (remedy if kind == _BASE_RATE else "")
                )
        kinds[kind].append(each)
    return kinds


def _loading(loading: SingleFigure, mark: str) -> float:
    """A factor. A tax in per cent is added to the rate; other per cents may be shares of the rate or of the cost."""
    typed = loading.figure
    factor = typed.required_number(mark, "loading", positive=False)
    if typed.unit == "%" and is_word(loading.label, words.TAX) and 0 <= factor < 1:
        return 1 + factor
    is_stored_factor = typed.unit == "%" and "%" not in typed.text and not typed.is_signed and factor >= 1
    if (typed.unit and not is_stored_factor) or not 0.5 < factor < 5:
        raise typed.cell.fault(
            f"'{loading.label.rstrip(': ')}' is {typed.shown}. Give a loading as a factor, such as 1.25, a fee in "
            "money. A quarter on top of the cost is 1.25, and a quarter of the premium is 1.3333."
        )
    return factor


def _amount(alike: Sequence[SingleFigure], mark_of: Callable[[Typed], str], kind: str) -> float:
    """A fee or the minimum, which are amounts for a whole policy."""
    given = [each for each in alike if each.figure.text] or alike[:1]
    typed = given[-1].figure
    label = given[0].label.rstrip(": ")
    if len(given) > 1:
        raise typed.cell.fault(
            f"'{label}' is given for several covers, but holds for a whole policy. Give it once: as their sum if a "
            "policy pays each, or else as the one figure."
        )
    if typed.unit == "%" or "%" in label:
        raise typed.cell.fault(f"'{label}' is {typed.shown}. Give a loading as a factor, such as 1.25, a fee in money.")
    return at_least_zero(typed.required_number(mark_of(typed), kind, positive=False), typed.cell, kind)


def _warn_of_tax_beside_fees(figures: Sequence[SingleFigure]) -> None:
    taxes = [each for each in figures if is_word(each.label, words.TAX)]
    if taxes and any(is_word(each.label, f"{words.FEE}|{words.MINIMUM}") for each in figures):
        warn(
            f"In {taxes[0].figure.cell}: '{taxes[0].label}' multiplies the rate before the fees and the minimum.",
            "If it is charged on those too, give them with the tax in them.",
            kind=IN_DOUBT,
        )
