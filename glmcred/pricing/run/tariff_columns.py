"""The columns of the priors and of the current tariff, under the names that they have in this run.

The reader finds a column whatever its case, spaces and underscores. A tariff compares names exactly, so a prior's
'Area' would stand beside the spec's 'area' as a second table, which no cap or override would bind.
"""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from glmcred.data.expressions import Expression
from glmcred.data.reader.header import folded
from glmcred.errors import DataError, ModelError, diverted_warnings
from glmcred.pricing.portfolio.sources import Source
from glmcred.pricing.spec import Spec
from glmcred.tariff.core.derived import Definitions, joined_definitions
from glmcred.tariff.core.record import definitions_of, rated_columns, renamed, without_definitions
from glmcred.tariff.tariff import Tariff


class ExistingTariffs(NamedTuple):
    tariffs: dict[str, Tariff]
    """They take their derived columns as given, since the run derives those once, as it reads the policies."""
    definitions: Definitions
    """Of them all."""
    of_priors: Definitions
    """Those that the new tariff inherits."""


def in_names_of_run(
    tariffs: Mapping[str, Tariff], priors: Collection[str], spec: Spec, policies: Any
) -> ExistingTariffs:
    """`tariffs` are by their files, of which `priors` are priors."""
    header = _header(policies, spec) if tariffs else []
    spellings = _Spellings(_named_in(spec), header)
    respelt = {}
    for file, tariff in tariffs.items():
        respelt[file] = renamed(tariff, spellings.of(rated_columns(tariff)))
    of_priors: Definitions = {}
    for file in priors:
        _require_spec_to_agree(definitions_of(respelt[file]), spec, file)
        of_priors = joined_definitions(of_priors, definitions_of(respelt[file]))
    definitions = of_priors
    for file in tariffs.keys() - priors:
        respelt[file] = _apart(respelt[file], {**of_priors, **spec.definitions}, header)
        definitions = joined_definitions(definitions, definitions_of(respelt[file]))
    return ExistingTariffs({file: without_definitions(each) for file, each in respelt.items()}, definitions, of_priors)


def _header(policies: Any, spec: Spec) -> list[str]:
    """A file that cannot be read has none. It is for the ledger to say why."""
    if not isinstance(policies, list):
        return [str(name) for name in getattr(policies, "column_names", getattr(policies, "columns", ()))]
    with suppress(DataError, OSError), diverted_warnings():
        return Source(policies[:1], spec.policies.reader_options).header
    return []


def _named_in(spec: Spec) -> list[str]:
    """The spec's names for the columns that a tariff may read. Where it has two spellings, the first counts."""
    names: list[str] = []
    for key, entry in spec.entries_in_use.items():
        if not entry.sides:
            names += entry.arguments.get("columns") or [spec.column_of(key)]
    names += [*spec.optional_covers.values(), *spec.columns]
    for own in spec.by_cover.values():
        section = own.tariff
        names += [column for name in (*section.rebase, *section.cap, *section.override) for column in name.split(":")]
    return names


class _Spellings:
    def __init__(self, in_spec: Iterable[str], header: Collection[str]) -> None:
        self._header = set(header)
        self._names = [*in_spec, *header]

    def of(self, columns: Collection[str]) -> dict[str, str]:
        """The spec's spelling of each of a tariff's columns, or else the file's."""
        spellings = {}
        for column in columns:
            is_one_of_several = sum(folded(name) == folded(column) for name in self._header) > 1
            if not is_one_of_several:
                spellings[column] = next((name for name in self._names if folded(name) == folded(column)), column)
        return spellings


def _are_alike(stored: Expression, own: Expression) -> bool:
    """The stored one has had the kinds of its inputs settled by the data."""
    return own.with_kinds(stored.input_kinds).sql("duckdb") == stored.sql("duckdb")


def _require_spec_to_agree(definitions: Definitions, spec: Spec, file: str) -> None:
    for name, own in spec.definitions.items():
        if name in definitions and not _are_alike(definitions[name], own):
            raise ModelError(
                f"The prior '{file}' derives '{name}' as {definitions[name].text}, and [columns] as {own.text}. One "
                "tariff can hold only one of them.",
                "Define it alike, or give the new one another name.",
                kind="two definitions",
                column=name,
            )


def _apart(current: Tariff, others: Definitions, header: Collection[str]) -> Tariff:
    """The current tariff keeps its own definition, under another name, where the run means something else by one."""
    present = set(map(folded, header))
    names = {}
    for name, expression in definitions_of(current).items():
        if name in others:
            means_another = not _are_alike(expression, others[name])
        else:
            means_another = folded(name) in present and all(folded(column) in present for column in expression.columns)
        if means_another:
            names[name] = f"{name} (current)"
    return renamed(current, names)
