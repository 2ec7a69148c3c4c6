"""Tariffs made of others: the product of two, and the sum of covers."""

from collections.abc import Mapping
from dataclasses import replace

from glmcred.errors import ModelError, quoted
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.derived import Definitions, joined_definitions
from glmcred.tariff.core.record import AnyTariff, TariffRecord, covers_of, definitions_of, price_of


def only_cover(tariff: TariffRecord, purpose: str) -> Cover:
    """`purpose` ends the sentence 'A sum of covers cannot ...'."""
    covers = covers_of(tariff)
    if len(covers) > 1:
        names = quoted([cover.name for cover in covers])
        raise ModelError(f"A sum of covers ({names}) cannot {purpose}. Take its covers one by one.")
    return covers[0]


def product_of(left: AnyTariff, right: TariffRecord, corrects: bool = False) -> AnyTariff:
    """A tariff of one cover multiplies each cover of a sum. See `merging.multiply` for `corrects`."""
    if price_of(left) and price_of(right):
        raise ModelError(
            "Both tariffs have fees, a limit on change or a minimum, or are rounded. Give those to the product alone."
        )
    if len(covers_of(left)) > 1:
        factor = only_cover(right, "multiply another sum")
        covers = [cover.times(factor, corrects) for cover in covers_of(left)]
    elif len(covers_of(right)) > 1:
        covers = [replace(covers_of(left)[0].times(cover, corrects), name=cover.name) for cover in covers_of(right)]
    else:
        covers = [covers_of(left)[0].times(covers_of(right)[0], corrects)]
    return type(left)(
        tuple(covers),
        left.steps + right.steps,
        {**right.provenance, **left.provenance},
        price_of(left) or price_of(right),
        joined_definitions(definitions_of(left), definitions_of(right)),
    )


def sum_of(tariffs: Mapping[str, TariffRecord], when: Mapping[str, str | None]) -> TariffRecord:
    """Each tariff as the cover of its name. `when` replaces the columns that say which policies have them."""
    priced = [name for name, tariff in tariffs.items() if price_of(tariff)]
    if priced:
        raise ModelError(
            f"The cover {quoted(priced)} has a fee, a limit on change or a minimum, or is rounded. These apply to "
            "a policy's whole rate, so give them to the sum."
        )
    covers = []
    steps = []
    provenance: dict[str, str] = {}
    definitions: Definitions = {}
    for name, tariff in tariffs.items():
        cover = only_cover(tariff, "be a cover")
        covers.append(replace(cover, name=name, when=when.get(name, cover.when)))
        steps += [f"{name}: {step}" for step in tariff.steps]
        provenance |= {f"{name}: {key}": value for key, value in tariff.provenance.items()}
        definitions = joined_definitions(definitions, definitions_of(tariff))
    return TariffRecord(tuple(covers), tuple(steps), provenance, _definitions=definitions)
