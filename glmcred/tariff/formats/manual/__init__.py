"""A tariff as a rate manual to print and to file: one HTML page, with all that is needed to work out a rate by hand."""

import datetime
from importlib import resources
from pathlib import Path

import jinja2

from glmcred.data.writing.drafts import write_files
from glmcred.errors import ModelError
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import TariffRecord, covers_of, definitions_of, price_of
from glmcred.tariff.formats.limits import require_text
from glmcred.tariff.formats.manual.tables import MOST_DECIMALS, is_rounded_for_print, printed_covers, shown
from glmcred.tariff.formats.manual.worked_quote import worked_quote


def write(tariff: TariffRecord, path: Path, title: object = None, effective: object = None) -> None:
    """`title` is by default the file's name, and `effective` the date that the tariff records."""
    require_text(tariff, "a web page")
    if title is not None and not isinstance(title, str):
        raise ModelError(f"title must be a text, not {title!r}.")
    covers = printed_covers(tariff)
    source = resources.files(__package__).joinpath("template.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string(source).render(
        title=title or path.stem.replace("_", " "),
        effective=_effective_date(effective, tariff),
        order=_order_of_calculation(tariff),
        definitions={name: expression.text for name, expression in definitions_of(tariff).items()},
        covers=covers,
        decimals=MOST_DECIMALS if is_rounded_for_print(tariff) else None,
        quote=worked_quote(tariff, covers),
    )
    write_files({path: page.encode("utf-8")})


def _effective_date(effective: object, tariff: TariffRecord) -> str:
    if effective is None:
        return tariff.provenance.get("effective", "")
    try:
        return datetime.date.fromisoformat(str(effective).removesuffix(" 00:00:00")).isoformat()
    except ValueError:
        raise ModelError(f"effective must be a date such as '2026-04-01', not {effective!r}.") from None


def _order_of_calculation(tariff: TariffRecord) -> list[str]:
    covers = covers_of(tariff)
    steps = []
    if definitions_of(tariff):
        steps.append("Work out the derived columns, as they are defined below.")
    factors = "its loadings and by " if any(cover.loadings for cover in covers) else ""
    if len(covers) == 1:
        steps.append(f"Multiply the base rate by {factors}the policy's relativity from each table.")
    else:
        steps.append(
            f"For each cover, multiply its base rate by {factors}the policy's relativity from each of its tables."
        )
        steps.append("Add up the covers that the policy has.")
    steps += _price_rules(price_of(tariff))
    if any(cover.when for cover in covers):
        steps.append("A policy without any cover pays nothing, and no fee or minimum.")
    return [*steps, "The result is the rate for one unit of exposure, such as a year. Multiply it by the exposure."]


def _price_rules(price: PriceRules) -> list[str]:
    steps = [f"Add {shown(amount)} for '{name}'." for name, amount in price.fees]
    if price.limit:
        steps.append(f"Hold the rate within {price.limit}, the last rate. A policy without a last rate has no limit.")
    if price.minimum:
        steps.append(f"Raise the rate to the minimum of {shown(price.minimum)}, if it is lower.")
    if price.rounding:
        steps.append(f"Round to the nearest multiple of {price.rounding:,.10g}, a half upwards.")
    else:
        steps.append("Nothing is rounded on the way.")
    return steps
