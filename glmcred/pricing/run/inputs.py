"""A spec with all that it names: the policies and claims, the existing tariffs, and the tables of areas."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from glmcred.data.reader import read_table
from glmcred.data.writing.drafts import checksum
from glmcred.errors import ModelError, diverted_warnings, quoted
from glmcred.findings import Finding, in_notation
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.paths import files_of
from glmcred.pricing.run.models import Models, check_models
from glmcred.pricing.run.steps import faults_of, section_name
from glmcred.pricing.run.tariff_columns import ExistingTariffs, in_names_of_run
from glmcred.pricing.spec import Loaded, Spec, load_spec
from glmcred.pricing.spec.level import FIXED_EXPENSES
from glmcred.tariff.core.price import ChangeLimit, PriceRules
from glmcred.tariff.core.record import TREND, covers_of, price_of, with_covers, without_loadings
from glmcred.tariff.tariff import Tariff, load_tariff


@dataclass(frozen=True, eq=False)
class Inputs:
    loaded: Loaded
    policies: Any
    """A list of files, or a frame."""
    claims: Any
    in_force: list[Path] | None
    """The files of [current] policies."""
    models: dict[str, Models]
    """By cover."""
    existing: ExistingTariffs
    price_rules: PriceRules
    checksums: Mapping[str, str]
    """Of all but the policies and claims."""
    files: Sequence[Path]
    findings: Sequence[Finding]
    """The warnings of the spec and its side files, which a run passes on with its own."""

    @property
    def spec(self) -> Spec:
        return self.loaded.spec

    @property
    def tariffs(self) -> Mapping[str, Tariff]:
        """The priors and the current tariff, by their names in the spec."""
        return self.existing.tariffs

    @property
    def derived_columns(self) -> ModelColumns:
        """How those of their columns that they derive are to be read."""
        return ModelColumns(definitions=self.existing.definitions)

    @property
    def current(self) -> Tariff | str | None:
        """The tariff in force, or the column with its rates."""
        section = self.spec.current
        if section is None:
            return None
        return self.tariffs[section.file] if section.file else section.column

    def with_current_columns(self, by_cover: Mapping[str, ModelColumns]) -> dict[str, ModelColumns]:
        """Each cover's columns, and that with its current rates."""
        columns = dict(by_cover)
        for name, cover in self.spec.covers.items():
            if cover.current:
                columns[name] |= ModelColumns(numbers=(cover.current,))
        return columns

    @property
    def other_columns(self) -> ModelColumns:
        """What the limit on change and the current rates read."""
        limit = self.price_rules.limit
        columns = ModelColumns(numbers=(limit.column,) if limit else ())
        if isinstance(self.current, str):
            columns |= ModelColumns(numbers=(self.current,))
        elif self.current is not None:
            # A policy that the current tariff cannot rate is only left out of the comparison.
            columns |= replace(ModelColumns.of_tariff(self.current), complete={}, positive=())
        return columns


def open_inputs(spec_file: str | os.PathLike[str], policies: Any = None, claims: Any = None) -> Inputs:
    return inputs_of(load_spec(Path(spec_file)), policies, claims)


def inputs_of(loaded: Loaded, policies: Any = None, claims: Any = None) -> Inputs:
    """Everything that can be checked before the policies are read is checked here."""
    findings: list[Finding] = []
    with diverted_warnings(findings.append), in_notation("spec"):
        return _checked_inputs(loaded, policies, claims, findings)


def _checked_inputs(loaded: Loaded, policies: Any, claims: Any, findings: list[Finding]) -> Inputs:
    spec = loaded.spec
    side_files = _SideFiles(loaded)
    policies, claims = data_of(loaded, policies, claims)
    existing = in_names_of_run(side_files.tariffs(), dict.fromkeys(_prior_files(spec).values()), spec, policies)
    tariffs = existing.tariffs
    areas = side_files.areas()
    models = {}
    for cover, own in spec.by_cover.items():
        charged = own.with_expenses_charged()
        priors = {name: _prior(spec, cover, name, tariffs) for name, model in own.models.items() if model.prior}
        models[cover] = Models(charged, cover, priors, areas)
    check_models(models.values())

    in_force = None
    if spec.current and spec.current.policies:
        in_force = files_of(loaded.locate_all(spec.current.policies, "[current] policies"))
    checksums = {loaded.path.name: hashlib.sha256(loaded.content).hexdigest()}
    checksums |= {written: checksum(path) for written, path in side_files.paths.items()}
    data_files = [path for source in (policies, claims, in_force) if isinstance(source, list) for path in source]
    files = [path.absolute() for path in (loaded.path, *data_files, *side_files.paths.values())]
    rules = _price_rules(spec.with_expenses_charged(), tariffs)
    return Inputs(loaded, policies, claims, in_force, models, existing, rules, checksums, files, findings)


class _SideFiles:
    """Reads the files that a spec names beside the policies and claims, and remembers where they lie."""

    def __init__(self, loaded: Loaded) -> None:
        self._loaded = loaded
        self.paths: dict[str, Path] = {}

    def tariffs(self) -> dict[str, Tariff]:
        spec = self._loaded.spec
        places = {written: (section_name(*model), "prior") for model, written in _prior_files(spec).items()}
        if spec.current and spec.current.file:
            places[spec.current.file] = ("current", "file")
        tariffs = {}
        for written, (section, field) in places.items():
            with faults_of(section):
                tariffs[written] = load_tariff(self._locate(written, field))
        return tariffs

    def areas(self) -> dict[str, pd.DataFrame]:
        spec = self._loaded.spec
        areas = {}
        for key, entry in spec.entries_in_use.items():
            if "areas" in entry.arguments:
                with faults_of(f"terms.{key}"):
                    path = self._locate(entry.arguments["areas"], "areas")
                    coordinates = entry.arguments.get("coordinates", ())
                    areas[key] = read_table(path, text=[spec.column_of(key)], numbers=coordinates)
        return areas

    def _locate(self, written: str, field: str) -> Path:
        path = self._loaded.locate(written, field)
        if not (path.is_file() or (path.is_dir() and field != "areas")):
            raise ModelError(
                f"{field} is '{written}', and there is no file '{path}'.", "Paths are relative to the spec."
            )
        self.paths[written] = path
        return path


def data_of(loaded: Loaded, policies: Any, claims: Any) -> tuple[Any, Any]:
    """The policies and the claims, each as a list of files or as a frame. What is given replaces the spec's files."""
    if loaded.spec.claims:
        return _source(loaded, "policies", policies), _source(loaded, "claims", claims)
    if claims is not None:
        raise ModelError(f"Claims were given, so '{loaded.path}' needs a section [claims] that names their columns.")
    return _source(loaded, "policies", policies), None


def _source(loaded: Loaded, section: str, given: Any) -> Any:
    """The files of [policies] or [claims], or the files or the frame given in their place."""
    if given is None:
        return files_of(loaded.files(section))
    paths = given if isinstance(given, list | tuple) else [given]
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        return files_of([Path(path) for path in paths])
    if isinstance(given, list | tuple):
        raise ModelError(f"{section}= takes a file, a list of files, or one frame.", "Join several frames first.")
    return given


def _prior_files(spec: Spec) -> dict[tuple[str, str], str]:
    """Each prior's file, by cover and model."""
    covers = spec.by_cover.items()
    return {(cover, name): model.prior for cover, own in covers for name, model in own.models.items() if model.prior}


def _prior(spec: Spec, cover: str, section: str, tariffs: Mapping[str, Tariff]) -> Tariff:
    """What a model takes of the tariff that it names as its prior."""
    own = spec.by_cover[cover].with_expenses_charged()
    files = _prior_files(spec)
    written = files[cover, section]
    prior = tariffs[written]
    place = f"[{section_name(cover, section)}] prior '{written}'"
    if files.get((cover, "frequency")) == files.get((cover, "severity")) == written:
        raise ModelError(
            f"{place} is also the prior of severity, so its relativities would count twice.",
            "Give each model its own, such as frequency.json and severity.json, or correct the whole tariff in "
            "[pure_premium].",
        )
    if cover:
        if cover in prior.covers:
            prior = prior.cover(cover)
        elif len(prior.covers) > 1:
            raise ModelError(
                f"{place} has the covers {quoted(prior.covers)}, and none is '{cover}'.", "Name them alike."
            )
        elif list(files.values()).count(written) > 1:
            raise ModelError(f"{place} is one tariff for several covers.", "Give each cover a prior of its own.")
        # The spec says who has the cover.
        prior = with_covers(prior, [replace(covers_of(prior)[0], name="", when=None)])
    # An unmarked loading that the spec gives again, as a margin, is replaced.
    again = [name for name in own.tariff.margins if any(name not in each.margins for each in covers_of(prior))]
    if own.level and own.level.trend is not None:
        again.append(TREND)
    # The claims that the models see lack what the claim loadings stand for, and the run works those out afresh.
    return without_loadings(prior, [*own.claim_loadings, *again])


def _price_rules(spec: Spec, tariffs: Mapping[str, Tariff]) -> PriceRules:
    """The priors' price rules, which carry over, and the spec's in place of those of the same name."""
    section = spec.tariff
    carried = [price_of(tariffs[written]) for written in dict.fromkeys(_prior_files(spec).values())]
    rules = PriceRules()
    carried_fees = [name for each in carried for name, _ in each.fees]
    if spec.level and spec.level.expenses:
        carried_fees = [name for name in carried_fees if name != FIXED_EXPENSES]
    for name in dict.fromkeys([*carried_fees, *section.fees]):
        amounts = [dict(each.fees).get(name) for each in carried]
        rules = rules.with_fee(name, _agreed(section.fees.get(name), amounts, f"fees.{name}"))
    own_limit = ChangeLimit(**dict(section.limit_change)) if section.limit_change else None
    limit = _agreed(own_limit, [each.limit for each in carried], "limit_change")
    if limit:
        rules = rules.with_limit(*limit)
    minimum = _agreed(section.minimum, [each.minimum for each in carried], "minimum")
    rounding = _agreed(section.round_rate, [each.rounding for each in carried], "round_rate")
    if rounding:
        rules = rules.with_rounding(rounding)
    return rules.with_minimum(minimum or 0)


def _agreed(own: Any, carried: Sequence[Any], field: str) -> Any:
    """The spec's own value, or else the one that the priors agree on, or None."""
    if own is not None:
        return own
    values = {value for value in carried if value is not None}
    if len(values) > 1:
        raise ModelError(f"The priors differ in {field}, so neither can carry over.", f"Give {field} in [tariff].")
    return next(iter(values), None)
