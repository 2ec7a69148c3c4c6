"""Many narrow bands, each believed as far as its data and its neighbours allow."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

from glmcred.data.axes import Intervals, Levels
from glmcred.data.keys import spelt_as
from glmcred.data.levels import MISSING, level_key
from glmcred.errors import DataError, ModelError, counted, quoted, suggestion
from glmcred.findings import setting
from glmcred.glm.blocks.block import Control, Traits
from glmcred.glm.blocks.fixed import MOST_LEVELS
from glmcred.glm.blocks.grids import SMOOTH_BANDS, fine_edges, on_prior_edges
from glmcred.glm.blocks.sample import Distribution, Sample
from glmcred.glm.blocks.shrunk import ShrunkBlock
from glmcred.glm.terms.bands import checked_edges, find_band, refuse_many_bands
from glmcred.glm.terms.term import BlockBuilder, OneWay, is_list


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
    control : bool or "mix", default False
        Whether the term is fitted but left out of the tariff. True holds it at `base`. "mix" holds it at the
        portfolio's mix, so that the tariff is balanced to the claims whatever the base.

    Notes
    -----
    Each distinct value has a band, up to 100 of them. Beyond that the cuts lie at the exposure's quantiles `(1 - cos(pi
    k / 100)) / 2`, and a heavy value takes one band only. As the side of a shrunk interaction, the column has up to 20
    bands of equal exposure, on the edges of this table.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> data = pd.DataFrame({"age": [20, 21, 22, 23, 24], "years": 500, "claims": [100, 77, 73, 55, 51]})
    >>> fit = gc.GLM("poisson", response="claims", exposure="years", terms=[gc.Smooth("age", base=24)]).fit(data)
    >>> fit.relativities()["relativity"].round(1).tolist()
    [1.8, 1.6, 1.3, 1.2, 1.0]
    """

    edges: Sequence[float] | int | None = None
    _: KW_ONLY
    levels: Sequence[Any] | None = None
    jumps: bool = True
    base: Any = None
    monotone: Literal["increasing", "decreasing"] | None = None
    missing: bool = False
    control: Control = False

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

    def _block(self, builder: BlockBuilder) -> ShrunkBlock:
        shapes = ["trend", "curve"]
        if self.jumps:
            shapes.append("steps")
        # A random effect on the same column already is each value's own part.
        has_effect = any(term.name == self.column and term._traits.own_variance for term in builder.terms)
        if self.jumps and not has_effect:
            shapes.append("own")
        block = self._on_bands(builder.sample) if self.levels is None else self._on_levels(self.levels, builder.sample)
        return replace(block, shape_names=tuple(shapes))

    def _has_one_level(self, sample: Sample) -> bool:
        if self.levels is not None:
            # For its errors: a slip in the list must not pass for a column of one level.
            self._on_levels(self.levels, sample)
            return sample.count_levels(self.column) < 2
        if self.edges is not None:
            return False
        # One value beside missing ones makes two levels.
        return len(self._values(sample).values) < 2 and sample.count_levels(self.column) < 2

    def _values(self, sample: Sample) -> Distribution:
        """The column's numbers. If it holds text, the error offers the two terms that can take text."""
        try:
            return sample.distribution(self.column)
        except DataError as error:
            finding = error.findings[0]
            if finding.kind != "not a number":
                raise
            levels = setting("levels=", spec="levels")
            factor = setting(f"Factor('{self.column}', shrink=True)", spec='type = "factor" with shrink = true')
            remedy = (
                f"Correct them. If they are levels in an order, list it with {levels}; if they have none, use {factor}."
            )
            raise DataError.of([replace(finding, remedy=remedy)]) from None

    def _on_bands(self, sample: Sample) -> ShrunkBlock:
        edges = SMOOTH_BANDS if self.edges is None else self.edges
        refuse_many_bands(self.column, edges)
        if isinstance(edges, int):
            distribution = self._values(sample)
            edges = on_prior_edges(fine_edges(distribution, edges), sample.prior_edges(self.column), distribution)
        axis = Intervals(self.column, tuple(edges), self.missing)
        base = None if self.base is None else find_band(axis, self.base)
        return ShrunkBlock.on(replace(self, edges=axis.edges), axis, base=base, in_order=len(edges) + 1)

    def _on_levels(self, levels: Sequence[Any], sample: Sample) -> ShrunkBlock:
        present = sample.levels(self.column, self.missing)
        keys = spelt_as([level_key(level) for level in levels], present)
        if self.missing:
            keys.append(MISSING)
        unlisted = [key for key in present if key not in keys]
        if unlisted:
            name = setting("levels=", spec="levels")
            raise ModelError(
                f"'{self.column}' has {counted(len(unlisted), 'level')} that {name} does not list: {quoted(unlisted)}.",
                "Give each its place in the order.",
                kind="unlisted level",
                column=self.column,
            )
        axis = Levels(self.column, tuple(keys), unseen=True)
        return ShrunkBlock.on(self, axis, base=self._base_row(keys), in_order=len(levels))

    def _base_row(self, keys: list[str]) -> int | None:
        if self.base is None:
            return None
        (base,) = spelt_as([level_key(self.base)], keys)
        if base not in keys:
            raise ModelError(
                f"'{self.column}' has no level '{base}' to be its base.{suggestion(base, keys)}",
                kind="no such level",
                column=self.column,
            )
        return keys.index(base)
