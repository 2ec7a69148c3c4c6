"""A spec's files, read for tariffs that already exist, and each cover's part of those tariffs."""

import datetime
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from glmcred.errors import ModelError, quoted, warn
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.run.inputs import data_of
from glmcred.pricing.spec import Loaded, Spec, load_spec
from glmcred.tariff.core.derived import Definitions, joined_definitions
from glmcred.tariff.core.keys import levels_by_column, number_columns
from glmcred.tariff.core.record import at_cost, covers_of, definitions_of, price_of, tables_of, with_covers
from glmcred.tariff.tariff import Tariff

_ROWS_OF_A_PART = 500_000


@dataclass(frozen=True, eq=False)
class SpecFiles:
    """Only the policies and the claims: a spec's priors and its current tariff play no part here."""

    loaded: Loaded
    policies: Any
    """A list of files, or a frame."""
    claims: Any

    @classmethod
    def open(cls, spec_file: str | os.PathLike[str], policies: Any = None, claims: Any = None) -> "SpecFiles":
        loaded = load_spec(Path(spec_file))
        return cls(loaded, *data_of(loaded, policies, claims))

    @property
    def paths(self) -> list[Path]:
        data = [path for source in (self.policies, self.claims) if isinstance(source, list) for path in source]
        return [path.absolute() for path in (self.loaded.path, *data)]


def valued_at(spec: Spec, as_of: datetime.date) -> Spec:
    if not (spec.policies.start or spec.policies.year):
        raise ModelError(
            f"The cover cannot end on {as_of}, since the spec gives the policies no dates.",
            "Name start and end, or year, in [policies].",
        )
    return spec.model_copy(update={"policies": spec.policies.model_copy(update={"as_of": as_of})})


def costs_by_cover(spec: Spec, tariff: Tariff, name: str) -> dict[str, Tariff]:
    """For each of the spec's covers, the tariff without margins and price rules. Messages call it `name`."""
    cost = at_cost(tariff)
    if not spec.covers:
        return {"": cost}
    covers = {cover.name: cover for cover in covers_of(cost)}
    if len(spec.covers) == len(covers) == 1:
        covers = dict(zip(spec.covers, covers.values(), strict=True))
    lacking = [cover for cover in spec.covers if cover not in covers]
    if lacking:
        own = f"Its covers are {quoted(tariff.covers)}" if tariff.covers else "It is one rate for the whole policy"
        raise ModelError(
            f"{name} has no cover {quoted(lacking)}, which the spec has. {own}.",
            "Name them alike; or, to take all claims together, remove [covers] from a copy of the spec.",
            kind="covers differ",
        )
    others = [cover for cover in covers if cover not in spec.covers]
    if others:
        warn(f"{name} has the cover {quoted(others)}, and the spec has no claims for it.", kind="covers differ")
    # The spec says who has the cover.
    return {cover: with_covers(cost, [replace(covers[cover], name="", when=None)]) for cover in spec.covers}


def with_definitions_of(spec: Spec, tariffs: Iterable[Tariff]) -> Spec:
    """The spec that also derives the columns which the tariffs derive, and as they do."""
    definitions: Definitions = {}
    for tariff in tariffs:
        definitions = joined_definitions(definitions, definitions_of(tariff))
    own = spec.definitions
    texts = {name: expression.text for name, expression in definitions.items() if own.get(name) != expression}
    return spec.model_copy(update={"columns": spec.columns | texts})


def columns_to_read(tariffs: Iterable[Tariff]) -> ModelColumns:
    """What the tariffs rate, derived or not. A value that one of them cannot rate is no fault of the file."""
    columns = ModelColumns()
    for tariff in tariffs:
        known = levels_by_column(tables_of(tariff))
        conditions = tuple(cover.when for cover in covers_of(tariff) if cover.when)
        limit = price_of(tariff).limit
        numbers = (*sorted(number_columns(tables_of(tariff))), *([limit.column] if limit else []))
        columns |= ModelColumns(levels=tuple(known), numbers=numbers, either=conditions, known=known)
    return columns


def in_parts(policies: Any, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
    """A frame as it is, or a DuckDB relation in frames that fit in memory, with these columns at least."""
    if isinstance(policies, pd.DataFrame):
        yield policies
        return
    for batch in policies.to_arrow_reader(_ROWS_OF_A_PART):
        yield (batch.select(columns) if columns else batch).to_pandas(strings_to_categorical=True)
