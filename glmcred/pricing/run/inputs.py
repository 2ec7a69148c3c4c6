"""A spec with all that it names: the policies and claims, the existing tariffs, and the tables of areas."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from glmcred.data.reader import read_table
from glmcred.data.writing.drafts import checksum
from glmcred.errors import ModelError, quoted
from glmcred.pricing.portfolio.paths import files_of
from glmcred.pricing.run.models import Models, check_models
from glmcred.pricing.run.steps import faults_of, section_name
from glmcred.pricing.spec import Loaded, Spec, load_spec
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.tariff import Tariff, load_tariff


@dataclass(frozen=True, eq=False)
class Inputs:
    loaded: Loaded
    policies: Any
    """A list of files, or a frame."""
    claims: Any
    models: dict[str, Models]
    """By cover."""
    tariffs: Mapping[str, Tariff]
    """The priors and the current tariff, by their names in the spec."""
    checksums: Mapping[str, str]
    """Of all but the policies and claims."""
    files: Sequence[Path]

    @property
    def spec(self) -> Spec:
        return self.loaded.spec

    @property
    def current(self) -> Tariff | str | None:
        if (section := self.spec.current) is None:
            return None
        return self.tariffs[section.file] if section.file else section.column

    @property
    def price_rules(self) -> PriceRules:
        """The priors' fees, limit and minimum, which carry over, and the spec's in place of those of the same name."""
        section, priors = self.spec.tariff, _priors(self.spec)
        carried = [self.tariffs[written]._price for written in dict.fromkeys(priors.values())]
        names = dict.fromkeys([*(name for rules in carried for name, _ in rules.fees), *section.fees])
        rules = PriceRules()
        for name in names:
            amounts = [dict(each.fees).get(name) for each in carried]
            rules = rules.with_fee(name, _agreed(section.fees.get(name), amounts, f"fees.{name}"))
        own = section.limit_change and (section.limit_change.column, section.limit_change.down, section.limit_change.up)
        if limit := _agreed(own, [each.limit for each in carried], "limit_change"):
            rules = rules.with_limit(*limit)
        return rules.with_minimum(_agreed(section.minimum, [each.minimum for each in carried], "minimum") or 0)


def open_inputs(spec_file: str | os.PathLike[str], policies: Any = None, claims: Any = None) -> Inputs:
    """Everything that can be checked before the policies are read is checked here."""
    loaded = load_spec(Path(spec_file))
    spec = loaded.spec
    if claims is not None and not spec.claims:
        raise ModelError(f"Claims were given, so '{spec_file}' needs a section [claims] that names their columns.")
    side_files: dict[str, Path] = {}

    def locate(written: str, field: str) -> Path:
        path = side_files[written] = loaded.locate(written, field)
        if not path.is_file():
            raise ModelError(f"{field} is '{written}', and there is no file '{path}'. Paths are relative to the spec.")
        return path

    named = {written: section_name(*place) for place, written in _priors(spec).items()}
    if spec.current and spec.current.file:
        named[spec.current.file] = "current"
    tariffs = {}
    for written, section in named.items():
        with faults_of(section):
            tariffs[written] = load_tariff(locate(written, "file" if section == "current" else "prior"))
    areas = {}
    for key, entry in spec.entries_in_use.items():
        if file := entry.arguments.get("areas"):
            with faults_of(f"terms.{key}"):
                path, coordinates = locate(file, "areas"), entry.arguments.get("coordinates", ())
                areas[key] = read_table(path, text=[spec.column_of(key)], numbers=coordinates)
    models = {
        cover: Models(own, cover, {section: _prior(spec, cover, section, tariffs) for section in own.models}, areas)
        for cover, own in spec.by_cover.items()
    }
    check_models(models.values())
    sources = _source(loaded, "policies", policies), _source(loaded, "claims", claims) if spec.claims else None
    checksums = {loaded.path.name: hashlib.sha256(loaded.content).hexdigest()}
    checksums |= {written: checksum(path) for written, path in side_files.items()}
    data = [path for source in sources if isinstance(source, list) for path in source]
    files = [path.absolute() for path in (loaded.path, *data, *side_files.values())]
    return Inputs(loaded, *sources, models, tariffs, checksums, files)


def _source(loaded: Loaded, section: str, given: Any) -> Any:
    if given is None:
        return files_of(loaded.files(section))
    paths = given if isinstance(given, list | tuple) else [given]
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        return files_of([Path(path) for path in paths])
    if isinstance(given, list | tuple):
        raise ModelError(f"{section}= takes a file, a list of files, or one frame. Join several frames first.")
    return given


def _priors(spec: Spec) -> dict[tuple[str, str], str]:
    """Each prior's file, by cover and model."""
    covers = spec.by_cover.items()
    return {(cover, name): model.prior for cover, own in covers for name, model in own.models.items() if model.prior}


def _prior(spec: Spec, cover: str, section: str, tariffs: Mapping[str, Tariff]) -> Tariff | None:
    own, priors = spec.by_cover[cover], _priors(spec)
    if (written := priors.get((cover, section))) is None:
        return None
    prior, place = tariffs[written], f"[{section_name(cover, section)}] prior '{written}'"
    if priors.get((cover, "frequency")) == priors.get((cover, "severity")) == written:
        raise ModelError(
            f"{place} is also the prior of severity, so its relativities would count twice. Give each model its own, "
            "such as frequency.json and severity.json, or correct the whole tariff in [pure_premium]."
        )
    if cover:
        if cover in prior.covers:
            prior = replace(prior.cover(cover), _price=PriceRules())
        elif len(prior._covers) > 1:
            raise ModelError(f"{place} has the covers {quoted(prior.covers)}, and none is '{cover}'. Name them alike.")
        elif list(priors.values()).count(written) > 1:
            raise ModelError(f"{place} is one tariff for several covers. Give each cover a prior of its own.")
        # The spec says who has the cover.
        prior = replace(prior, _covers=(replace(prior._covers[0], name="", when=None),))
    # An unmarked loading that the spec gives again, as a margin, is replaced.
    again = [name for name in own.tariff.margins if any(name not in each.margins for each in prior._covers)]
    # The claims that the models see lack what the claim loadings stand for, and the run works those out afresh.
    return prior._without(loadings=[*own.claim_loadings, *again])


def _agreed(own: Any, carried: Sequence[Any], field: str) -> Any:
    values = {value for value in carried if value is not None}
    if own is None and len(values) > 1:
        raise ModelError(f"The priors differ in {field}, so neither can carry over. Give {field} in [tariff].")
    return own if own is not None else next(iter(values), None)
