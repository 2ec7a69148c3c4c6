"""Many narrow bands, each believed as far as its data and its neighbours allow."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

from glmcred.data.axes import Intervals, Levels
from glmcred.data.keys import spelt_as
from glmcred.data.levels import MISSING, level_key
from glmcred.errors import DataError, ModelError, counted, quoted, suggestion
from glmcred.glm.blocks.block import Traits
from glmcred.glm.blocks.fixed import MOST_LEVELS
from glmcred.glm.blocks.grids import SMOOTH_BANDS, fine_edges
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.blocks.shrunk import ShrunkBlock
from glmcred.glm.terms.bands import checked_edges, find_band, refuse_many_bands
from glmcred.glm.terms.term import OneWay, Setting, is_list


@dataclass(frozen=True)
class Smooth(OneWay):
    """A table on a number, or on levels in an order, whose smoothness the data decides.

    Its log relativities are the sum of a trend, a curve, steps between neighbouring bands, and a part that is each
    band's own. The variance of each is estimated by restricted likelihood.

    Parameters
    ----------
    column : str
        A column of numbers, or of `levels`.
    edges : list of float, or int, optional
        The inner edges, or the most bands to cut. By default there are up to 100, finer in the tails.
    levels : list, optional
        The column's levels in their order, if it holds no numbers.
    jumps : bool, default True
        Whether the table may jump between neighbouring bands. If not, it is a trend and a curve only.
    base : optional
        The band whose relativity is 1: a value in it, its label, or a level. By default, that with the most exposure.
    monotone : {"increasing", "decreasing"}, optional
        The order that the relativities must keep.
    missing : bool, default False
        Whether missing values get a row of their own. Otherwise they are an error.
    control : bool, default False
        Whether the term is fitted but left out of the tariff, which holds it at `base`.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> data = pd.DataFrame({"age": [20, 21, 22, 23, 24], "years": 500, "claims": [100, 77, 73, 55, 51]})
    >>> fit = gc.GLM("poisson", response="claims", exposure="years", terms=[gc.Smooth("age", base=24)]).fit(data)
    >>> fit.relativities()["relativity"].round(1).tolist()
    [1.9, 1.6, 1.4, 1.2, 1.0]
    """

    edges: Sequence[float] | int | None = None
    _: KW_ONLY
    levels: Sequence[Any] | None = None
    jumps: bool = True
    base: Any = None
    monotone: Literal["increasing", "decreasing"] | None = None
    missing: bool = False
    control: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_base(self.base)
        if self.edges is not None:
            self._keep("edges", checked_edges(self.column, self.edges))
        if self.levels is None:
            return
        if self.edges is not None:
            raise ModelError(f"Give edges= for numbers or levels= for text in '{self.column}', not both.")
        if not is_list(self.levels) or isinstance(self.levels, set | frozenset):
            raise ModelError(f"levels= of '{self.column}' takes a list of its levels in their order.")
        self._keep("levels", tuple(self.levels))
        keys = [level_key(level) for level in self.levels]
        if not 2 <= len(keys) <= MOST_LEVELS or len(set(keys) - {MISSING}) < len(keys):
            raise ModelError(
                f"levels= of '{self.column}' must list from 2 to {MOST_LEVELS:,} levels, each once and none missing, "
                f"not {quoted(keys)}."
            )

    @property
    def _traits(self) -> Traits:
        return Traits("smooth", self.control, monotone=self.monotone, by_level=self.levels is not None, shrunk=True)

    @property
    def _has_edges(self) -> bool:
        return self.edges is not None

    def _block(self, setting: Setting) -> ShrunkBlock:
        # A random effect on the same column is each value's own part.
        own = not any(term.name == self.column and term._traits.own_variance for term in setting.terms)
        kinds = ("trend", "curve", *["steps"] * self.jumps, *["own"] * (self.jumps and own))
        block = self._on_bands(setting.sample) if self.levels is None else self._on_levels(self.levels, setting.sample)
        return replace(block, kinds=kinds)

    def _has_one_level(self, sample: Sample) -> bool:
        if self.levels is not None:
            self._on_levels(self.levels, sample)
            return sample.count_levels(self.column) < 2
        # One value beside missing ones makes two levels.
        return self.edges is None and len(self._values(sample).values) < 2 and sample.count_levels(self.column) < 2

    def _values(self, sample: Sample) -> Any:
        try:
            return sample.distribution(self.column)
        except DataError as error:
            if "no number" not in str(error):
                raise
            finding = str(error).rpartition(" Correct them")[0]
            raise DataError(
                f"{finding} Correct them. If they are levels in an order, list it with levels=; if they have none, "
                f"use Factor('{self.column}', shrink=True)."
            ) from None

    def _on_bands(self, sample: Sample) -> ShrunkBlock:
        edges = SMOOTH_BANDS if self.edges is None else self.edges
        refuse_many_bands(self.column, edges)
        if isinstance(edges, int):
            edges = fine_edges(self._values(sample), edges)
        axis = Intervals(self.column, tuple(edges), self.missing)
        base = None if self.base is None else find_band(axis, self.base)
        block: ShrunkBlock = ShrunkBlock.on(replace(self, edges=axis.edges), axis, base=base, in_order=len(edges) + 1)
        return block

    def _on_levels(self, levels: Sequence[Any], sample: Sample) -> ShrunkBlock:
        present = sample.levels(self.column, self.missing)
        keys = spelt_as([level_key(level) for level in levels], present) + [MISSING] * self.missing
        if unlisted := [key for key in present if key not in keys]:
            raise ModelError(
                f"'{self.column}' has {counted(len(unlisted), 'level')} that levels= does not list: "
                f"{quoted(unlisted)}. Give each its place in the order."
            )
        base = None if self.base is None else spelt_as([level_key(self.base)], keys)[0]
        if base is not None and base not in keys:
            raise ModelError(f"'{self.column}' has no level '{base}' to be its base.{suggestion(base, keys)}")
        axis, row = Levels(self.column, tuple(keys), unseen=True), None if base is None else keys.index(base)
        block: ShrunkBlock = ShrunkBlock.on(self, axis, base=row, in_order=len(levels))
        return block
