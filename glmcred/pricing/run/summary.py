"""What a run found, in figures for the report and in sentences for the console."""

from collections.abc import Iterator
from typing import Any

from glmcred.display import readable
from glmcred.errors import counted, quoted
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


def subtitle(result: Result) -> str:
    """What the report is of, in one line."""
    spec = result.inputs.spec
    parts = [result.inputs.loaded.path.name, f"{result.totals.years:,.0f} years of exposure"]
    if "Claims" in facts(result):
        parts.append(f"{result.totals.claims:,.0f} claims")
    if spec.policies.as_of:
        parts.append(f"as of {spec.policies.as_of}")
    if spec.level and spec.level.effective:
        parts.append(f"for rates from {spec.level.effective}")
    return ", ".join(parts)


def sentences(result: Result, *, verbose: bool) -> Iterator[str]:
    """Unless `verbose`, several covers get no lines of their own that the report has too."""
    spec = result.inputs.spec
    covers = covers_of(result.tariff)
    in_full = verbose or len(covers) == 1
    yield _rows_used(result)
    yield from result.notes
    unused = _unused_entries(spec)
    if unused:
        yield f"No model uses {quoted(unused)} of [terms]."
    mean_rate = f"Mean rate {readable(result.totals.mean_rate, 5)}."
    if in_full:
        separator = "\n" if len(covers) > 1 else " "
        yield separator.join([*(_base_rate(cover, spec.unit) for cover in covers), mean_rate])
    else:
        rates = [f"{cover.name} {readable(cover.loaded_base_rate, 5)}" for cover in covers]
        yield f"Base rates with loadings: {', '.join(rates)}. {mean_rate}"
    if result.review.rates:
        yield from result.review.rates.headline()
    if spec.validation and in_full:
        for heading, validation in result.review.validation.items():
            yield _held_out(heading, validation)
    elif spec.validation:
        # A cover's last validation is that of its amounts, if it has any.
        ginis = {heading.rpartition(": ")[0]: each.gini for heading, each in result.review.validation.items()}
        yield f"Held-out Gini: {', '.join(f'{cover} {gini:.3f}' for cover, gini in ginis.items())}."


def _rows_used(result: Result) -> str:
    policies = result.reconciliation["Policies"]["rows"]
    claims = result.reconciliation["Claims"]
    sentence = f"Used {policies['Used']:,} of {counted(int(policies['Read']), 'policy row')}"
    if "Claims" in facts(result):
        sentence += f" and {claims['claims']['Used']:,.0f} of {claims['claims']['Read']:,.0f} claims"
    if "amount" in claims and claims["amount"]["Read"] > 0 and claims["amount"]["Set aside"]:
        sentence += f", with {claims['amount']['Used'] / claims['amount']['Read']:.1%} of the amount"
    return f"{sentence}."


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
