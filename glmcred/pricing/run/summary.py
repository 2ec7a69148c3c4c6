"""What a run found, in figures for the report and in sentences for the console."""

from collections.abc import Iterator
from typing import Any

from glmcred.display import readable
from glmcred.errors import quoted
from glmcred.pricing.run.result import Result
from glmcred.pricing.spec import Spec
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import covers_of


def facts(result: Result) -> dict[str, object]:
    spec = result.inputs.spec
    totals = result.totals
    found: dict[str, object] = {"Mean rate": totals.mean_rate, "Years of exposure": totals.years}
    if spec.claims or all(own.policies.count for own in spec.by_cover.values()):
        found["Claims"] = int(totals.claims) if totals.claims.is_integer() else totals.claims
        found["Claims a year"] = totals.claims / totals.years
    if result.notes:
        found["Note"] = " ".join(result.notes)
    return found


def sentences(result: Result) -> Iterator[str]:
    spec = result.inputs.spec
    yield from result.notes
    unused = _unused_entries(spec)
    if unused:
        yield f"No model uses {quoted(unused)} of [terms]."
    lines = [_base_rate(cover, spec.unit) for cover in covers_of(result.tariff)]
    separator = "\n" if len(lines) > 1 else " "
    yield separator.join([*lines, f"Mean rate {readable(result.totals.mean_rate, 5)}."])
    if result.review.rates:
        yield from result.review.rates.headline()
    if spec.validation:
        for heading, validation in result.review.validation.items():
            yield _held_out(heading, validation)


def _unused_entries(spec: Spec) -> list[str]:
    listed = {key for own in spec.by_cover.values() for model in own.models.values() for key in model.terms}
    used = listed | set(spec.entries_in_use)
    return [key for key in spec.terms if key not in used]


def _base_rate(cover: Cover, unit: str) -> str:
    parts = [f"Base rate {readable(cover.base_rate, 5)} {unit}"]
    parts += [f"times {readable(factor, 5)} for {name}" for name, factor in cover.loadings]
    sentence = f"{', '.join(parts)}."
    return f"{cover.name}: {sentence}" if cover.name else sentence


def _held_out(heading: str, validation: Any) -> str:
    explained = 1 - validation.deviance / validation.null_deviance
    cover, colon, subject = heading.rpartition(": ")
    return (
        f"{cover}{colon}Held-out {subject.lower()}: actual / expected {validation.actual / validation.expected:.3f}, "
        f"Gini {validation.gini:.3f}, deviance explained {explained:.1%}."
    )
