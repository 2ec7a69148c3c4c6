"""A relativity for each area on a map."""

import hashlib
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.data.axes import Levels
from glmcred.data.columns import as_frame, numbers, require_columns
from glmcred.data.keys import spelt_as
from glmcred.data.levels import MISSING, encode
from glmcred.errors import DataError, ModelError, counted, quoted
from glmcred.findings import setting
from glmcred.glm.blocks.block import Traits
from glmcred.glm.blocks.shapes import on_plane
from glmcred.glm.blocks.shrunk import LargeMapBlock, MapBlock
from glmcred.glm.terms.random_effect import RandomEffect
from glmcred.glm.terms.term import BlockBuilder, OnColumn, is_list

MOST_EXACT_AREAS = 1_000
MOST_AREAS = 250_000
_SAME_PLACE = 1e-5
"""Degrees: about a metre, and more than single precision loses."""


@dataclass(frozen=True)
class Spatial(OnColumn):
    """A relativity for each area, from its own experience and that of the areas around it.

    Parameters
    ----------
    column : str
        The column of areas, such as postcodes. The tariff rates by it, and needs no coordinates.
    coordinates : (str, str)
        The columns of each area's longitude and latitude, in degrees.
    areas : frame, optional
        A frame with `column` and the coordinates, which may list areas without policies. They are rated from their
        neighbours. By default the coordinates come from the data that is fitted.
    zones : int, optional
        Rounds the map to that many relativities.
    missing : bool, default False
        Whether policies without an area get a row of their own. Otherwise they are an error.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> areas = pd.DataFrame({"postcode": range(40), "long": [4 + step / 20 for step in range(40)], "lat": 51.0})
    >>> data = pd.DataFrame({"postcode": range(0, 40, 2), "years": 1000, "claims": range(60, 260, 10)})
    >>> term = gc.Spatial("postcode", coordinates=("long", "lat"), areas=areas)
    >>> fit = gc.GLM("poisson", response="claims", exposure="years", terms=[term]).fit(data)
    >>> fit.predict(pd.DataFrame({"postcode": [9, 29]})).round(1).tolist()
    [0.1, 0.2]
    """

    coordinates: Sequence[str]
    _: KW_ONLY
    areas: Any = field(default=None, compare=False, repr=False)
    zones: int | None = None
    missing: bool = False
    _digest: bytes = field(default=b"", init=False, repr=False)
    """Stands for `areas` where terms are compared."""

    def __post_init__(self) -> None:
        super().__post_init__()
        names = tuple(self.coordinates) if is_list(self.coordinates) else ()
        if len(names) != 2 or not all(isinstance(name, str) for name in names) or len({self.column, *names}) != 3:
            raise ModelError(
                f"coordinates= of '{self.column}' takes the names of two other columns, longitude first, as in "
                'coordinates=("long", "lat").'
            )
        self._keep("coordinates", names)
        if self.zones is not None and not (isinstance(self.zones, Integral) and 2 <= self.zones <= 1_000):
            raise ModelError(f"zones= of '{self.column}' must be a whole number from 2 to 1,000, not {self.zones!r}.")
        if self.areas is not None:
            columns = [self.column, *names]
            try:
                frame = as_frame(self.areas, columns)
                require_columns(frame, columns)
                keys, places = self._located(frame)
            except DataError as error:
                raise error.within(f"{_areas()} of '{self.column}'") from None
            self._keep("areas", frame[columns].copy())
            self._keep("_digest", hashlib.sha256(repr(keys).encode() + places.tobytes()).digest())

    @property
    def _traits(self) -> Traits:
        return Traits("spatial", by_level=True, shrunk=True, own_variance=True)

    @property
    def _fitted_columns(self) -> tuple[str, ...]:
        return (self.column, *self.coordinates) if self.areas is None else self.columns

    def _block(self, builder: BlockBuilder) -> MapBlock:
        sample = builder.sample
        present = sample.levels(self.column, self.missing)
        listed = sample.places(self.column, self.coordinates) if self.areas is None else self.areas
        keys, places = self._located(listed)
        keys = spelt_as(keys, present)
        unplaced = sorted(set(present) - {*keys, MISSING})
        if unplaced:
            count = counted(len(unplaced), "area")
            raise DataError(
                f"'{self.column}' has {count} that {_areas()} does not list: {quoted(unplaced)}.",
                f"Add them with their coordinates, or check that they are written as there, like '{keys[0]}'.",
                kind="unlisted level",
                column=self.column,
            )
        axis = Levels(self.column, (*keys, MISSING) if self.missing else tuple(keys), unseen=True)
        fields = {"longitudes_and_latitudes": places, "points": on_plane(places)}
        if len(keys) <= MOST_EXACT_AREAS:
            return MapBlock.on(self, axis, **fields)
        return LargeMapBlock.on(self, axis, own=RandomEffect(self.column), **fields)

    def _located(self, frame: pd.DataFrame) -> tuple[list[str], Floats]:
        """The areas' keys, and their longitudes and latitudes."""
        coded = encode(frame, self.column, allow_missing=True)
        keys = np.array(coded.keys, dtype=object)
        is_area = keys != MISSING
        has_area = is_area.take(coded.codes)
        values = np.column_stack([numbers(frame, name, allow_missing=True) for name in self.coordinates])[has_area]
        codes = coded.codes[has_area]
        if not is_area.any():
            raise DataError(f"'{self.column}' has no areas.", column=self.column)
        if is_area.sum() > MOST_AREAS:
            problem = f"'{self.column}' has {len(keys):,} areas; the limit is {MOST_AREAS:,}."
            raise DataError(problem, "Use larger ones.", kind="too many levels", column=self.column)

        def refuse(faulty: Bools, fault: str, remedy: str) -> None:
            areas = keys[np.unique(codes[faulty])]
            if len(areas):
                problem = f"'{self.column}' has {counted(len(areas), 'area')} with {fault}: {quoted(areas)}."
                raise DataError(problem, remedy, kind="faulty coordinates", column=self.column)

        places = np.full((len(keys), 2), np.inf)
        np.fmin.at(places, codes, values)
        argument = setting("coordinates=", spec="coordinates")
        order = f"Give degrees, with the longitude first: {argument} has {quoted(self.coordinates)}."
        for name, own, limit in zip(self.coordinates, values.T, (180, 90), strict=True):
            refuse(
                np.isnan(own), f"a missing coordinate in '{name}'", f"Fill it in, or list the areas with {_areas()}."
            )
            refuse(np.abs(own) > limit, f"a coordinate in '{name}' outside the range -{limit} to {limit}", order)
        refuse(
            (values - places[codes]).max(axis=1) > _SAME_PLACE,
            f"coordinates that differ between its rows, in {quoted(self.coordinates)}",
            "Give each area one place, such as its centre.",
        )
        return keys[is_area].tolist(), places[is_area]


def _areas() -> str:
    """The setting that lists the areas, as the user writes it."""
    return setting("areas=", spec="areas")
