"""What the figures of a typed table mean: factors, changes in per cent, or discounts."""

from collections.abc import Sequence
from typing import Literal

from glmcred.errors import DataError, warn
from glmcred.tariff.formats.rows import figure
from glmcred.tariff.formats.typed import words
from glmcred.tariff.formats.typed.cells import IN_DOUBT, Typed
from glmcred.tariff.formats.typed.contents import Caption, TypedEntry
from glmcred.tariff.formats.typed.words import has_word

Reading = Literal["factors", "changes", "discounts"]
_LEAST_USUAL_FACTOR = 0.75
"""A table of factors nearly always has one at least this high."""
_AS_FACTORS = f"{words.RELATIVITY}|{words.MULTIPLIER}|{words.COEFFICIENT}"


def relativities_of(entries: Sequence[TypedEntry], mark: str) -> tuple[list[float], list[str]]:
    """Each entry's relativity, and sentences on how per cents were read. Figures under one caption are read alike."""
    places: dict[Caption, list[int]] = {}
    for place, entry in enumerate(entries):
        places.setdefault(entry.caption, []).append(place)
    relativities = [1.0] * len(entries)
    notes = []
    for caption, own in places.items():
        cells = [_in_unit_of(entries[place].figure, caption, mark) for place in own]
        numbers = [typed.required_number(mark, "relativity", positive=False) for typed in cells]
        reading = _reading(cells, numbers, caption, entries[0].factors)
        for place, typed, number in zip(own, cells, numbers, strict=True):
            relativity = {"factors": number, "changes": 1 + number, "discounts": 1 - number}[reading]
            relativities[place] = figure(relativity, typed.cell, "relativity")
        if reading != "factors":
            notes.append(f"per cents are {reading}, so '{cells[-1].shown}' is a relativity of {relativity:.6g}.")
    return relativities, notes


def _in_unit_of(typed: Typed, caption: Caption, mark: str) -> Typed:
    """A plain number under a heading such as 'Discount (%)' is in per cent."""
    if typed.unit or not typed.is_number or "%" not in caption.heading:
        return typed
    share = typed.number(mark) / 100
    return typed._replace(text=f"{typed.text}%", point=share, comma=share, unit="%")


def _reading(cells: Sequence[Typed], numbers: Sequence[float], caption: Caption, factors: Sequence[str]) -> Reading:
    shares = [(typed, number) for typed, number in zip(cells, numbers, strict=True) if typed.unit == "%"]
    if not shares:
        return _reading_of_plain_numbers(cells, numbers, caption)
    reading = _reading_of_per_cents(shares, caption, factors)
    for typed, number in zip(cells, numbers, strict=True):
        if reading != "factors" and number and typed.unit != "%":
            raise typed.cell.fault(
                f"'{typed.text}' stands among {reading} such as '{shares[0][0].shown}'. Write all alike."
            )
    return reading


def _reading_of_plain_numbers(cells: Sequence[Typed], numbers: Sequence[float], caption: Caption) -> Reading:
    signed = next((typed for typed in cells if typed.is_signed), None)
    if signed:
        raise signed.cell.fault(
            f"'{signed.text}' has a plus sign, so it may be a change or an amount to add. Write a change as +20%, or "
            "as the factor 1.2. The figures of a table multiply, and cannot be added."
        )
    if not _is_headed_discount(caption):
        return "factors"
    if min(numbers) == 0 and max(numbers) < 1:
        return "discounts"
    if min(numbers) > 0 and 1 in numbers and max(numbers) < 2:
        return "factors"
    raise _discount_or_factor(max(zip(numbers, cells, strict=True))[1])


def _reading_of_per_cents(shares: Sequence[tuple[Typed, float]], caption: Caption, factors: Sequence[str]) -> Reading:
    """Signs mark changes. Without them the captions decide, and failing those a 0%, which can be no factor."""
    numbers = [number for _, number in shares]
    largest = max(shares, key=lambda share: share[1])[0]
    has_plus = any(typed.is_signed and number > 0 for typed, number in shares)
    captions = " ".join([*caption, *factors])
    says_discount = has_word(captions, words.DISCOUNT)
    says_surcharge = has_word(captions, words.SURCHARGE)
    if has_plus or min(numbers) < 0:
        # Under "Discount", a figure may stand for what is taken off if its sign is the only one, or if it has none.
        has_both_signs = has_plus and (min(numbers) < 0 or says_surcharge)
        if _is_headed_discount(caption) and max(numbers) > 0 and not has_both_signs:
            raise _discount_or_factor(largest)
        return "changes"
    if min(numbers) > 0 and max(numbers) >= 1 and not has_word(caption.heading, words.SURCHARGE):
        return "factors"
    if says_discount and not says_surcharge:
        return _reading_beside_a_discount(largest, numbers, caption)
    return _reading_without_signs(largest, numbers, says_surcharge and not says_discount, caption)


def _is_headed_discount(caption: Caption) -> bool:
    """'Discount factor' heads factors."""
    return has_word(caption.heading, words.DISCOUNT) and not has_word(caption.heading, _AS_FACTORS)


def _reading_beside_a_discount(largest: Typed, numbers: Sequence[float], caption: Caption) -> Reading:
    """The reading of per cents below 100, without signs, in a table that speaks of a discount."""
    if min(numbers) == 0 or _is_headed_discount(caption):
        return "discounts"
    if max(numbers) >= _LEAST_USUAL_FACTOR and has_word(caption.heading, _AS_FACTORS):
        return "factors"
    raise _discount_or_factor(largest)


def _reading_without_signs(largest: Typed, numbers: Sequence[float], says_surcharge: bool, caption: Caption) -> Reading:
    if says_surcharge and (min(numbers) == 0 or not has_word(caption.heading, _AS_FACTORS)):
        return "changes"
    reading: Reading = "changes" if min(numbers) == 0 else "factors"
    if 0 < max(numbers) < _LEAST_USUAL_FACTOR or (reading == "changes" and max(numbers) > 0):
        relativity = 1 + max(numbers) if reading == "changes" else max(numbers)
        warn(
            f"In {largest.cell}: '{largest.shown}' has no sign, and is read as a relativity of {relativity:.6g}.",
            f"Write a surcharge as +{largest.shown}, a discount as -{largest.shown}, "
            f"and a factor as {max(numbers):.6g}.",
            kind=IN_DOUBT,
        )
    return reading


def _discount_or_factor(typed: Typed) -> DataError:
    return typed.cell.fault(
        f"'{typed.shown}' may be what is taken off the rate, what is added to it, or what is left of it. Write a "
        "discount as -20%, a surcharge as +20%, or head the column 'Relativity' and give factors such as 0.8."
    )


def warn_if_no_relativities(name: str, relativities: Sequence[float], entries: Sequence[TypedEntry]) -> None:
    """Warn of a table that looks like an index, amounts or shares, though the base rate is not 1."""
    lowest = min(relativities)
    highest = max(relativities)
    is_money = any(entry.figure.unit not in ("", "%") for entry in entries) or has_word(name, f"{words.FEE}|fees")
    is_premiums = words.is_word(entries[0].caption.heading, words.BASE_RATE)
    if lowest > 3 or highest < 0.3 or is_money or is_premiums:
        warn(
            f"In {entries[0].figure.cell}: the figures of '{name}' run from {lowest:g} to {highest:g}, and multiply "
            "the rate as they stand.",
            "If they are an index, surcharges or amounts to add, write them as factors, such as 1.2.",
            kind=IN_DOUBT,
        )
