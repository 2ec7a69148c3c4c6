"""What a run found, in figures for the report and in sentences for the console."""

from collections.abc import Iterator
from typing import Any

from glmcred.display import readable
from glmcred.errors import quoted
from glmcred.pricing.run.workflow import Outcome


def model_name(cover: str, section: str) -> str:
    return f"{cover}.{section}" if cover else section


def facts(outcome: Outcome) -> dict[str, object]:
    spec, measures = outcome.inputs.spec, outcome.measures
    years, claims = outcome.totals[measures.exposure], outcome.totals[measures.count]
    found: dict[str, object] = {"Mean rate": _mean_rate(outcome), "Years of exposure": years}
    if spec.claims or all(own.policies.count for own in spec.by_cover.values()):
        found |= {"Claims": int(claims) if claims.is_integer() else claims, "Claims a year": claims / years}
    return found | ({"Note": " ".join(notes)} if (notes := _notes(outcome)) else {})


def sentences(outcome: Outcome) -> Iterator[str]:
    spec = outcome.inputs.spec
    yield from _notes(outcome)
    listed = (key for own in spec.by_cover.values() for model in own.models.values() for key in model.terms)
    used = {*spec.entries_in_use, *listed}
    if unused := [key for key in spec.terms if key not in used]:
        yield f"No model uses {quoted(unused)} of [terms]."
    covers = outcome.tariff._covers
    bases = [
        f"{cover.name}: " * bool(cover.name)
        + f"Base rate {readable(cover.base_rate, 5)} {spec.unit}"
        + "".join(f", times {readable(factor, 5)} for {name}" for name, factor in cover.loadings)
        + "."
        for cover in covers
    ]
    yield ("\n" if len(covers) > 1 else " ").join([*bases, f"Mean rate {readable(_mean_rate(outcome), 5)}."])
    if outcome.rate_review:
        yield from outcome.rate_review.headline()
    if spec.validation:
        yield from (_held_out(heading, result) for heading, result in outcome.validation.items())


def _mean_rate(outcome: Outcome) -> float:
    return outcome.totals["premium"] / outcome.totals[outcome.rows.volume]


def _notes(outcome: Outcome) -> list[str]:
    notes = [note for cover in outcome.covers.values() for note in cover.portfolio.reconciliation.notes]
    return list(dict.fromkeys(filter(None, [*notes, outcome.rows.note])))


def _held_out(heading: str, result: Any) -> str:
    ratio, gain = result.actual / result.expected, 1 - result.deviance / result.null_deviance
    cover, colon, subject = heading.rpartition(": ")
    return (
        f"{cover}{colon}Held-out {subject.lower()}: actual / expected {ratio:.3f}, Gini {result.gini:.3f}, "
        f"deviance explained {gain:.1%}."
    )
