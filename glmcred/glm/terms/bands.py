"""Tables on the bands of a number: free, or along a spline."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from glmcred.data.axes import Intervals
from glmcred.errors import ModelError, as_number, suggestion
from glmcred.findings import setting
from glmcred.glm.blocks.block import TIED, Control, Traits
from glmcred.glm.blocks.fixed import MOST_LEVELS, OneWayBlock
from glmcred.glm.blocks.grids import equal_exposure_edges, natural_spline, on_prior_edges, spline_grid
from glmcred.glm.terms.term import BlockBuilder, OneWay, is_list


@dataclass(frozen=True)
class Bands(OneWay):
    """A relativity for each band of a number. Bands are closed on the left, and the outer ones are open.

    Parameters
    ----------
    column : str
        A column of numbers.
    edges : list of float, or int
        The inner edges, or a number of bands of equal exposure.
    base : float or str, optional
        The band whose relativity is 1: a value in it, or its label. By default, the one with the most exposure.
    fixed : dict, optional
        Maps a band, named as for `base`, to a relativity that is held.
    monotone : {"increasing", "decreasing"}, optional
        The order that the relativities must keep. Bands that would break it share one relativity.
    missing : bool, default False
        Whether missing values get a row of their own. Otherwise they are an error.
    control : bool or "mix", default False
        Whether the term is fitted but left out of the tariff. True holds it at `base`. "mix" holds it at the
        portfolio's mix, so that the tariff is balanced to the claims whatever the base.

    Notes
    -----
    For bands of equal exposure, each edge is the roundest number within 1% of a band's exposure from the exact cut, or
    else the nearest cut. A value is never split, so there may be fewer bands than asked for.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> data = pd.DataFrame({"age": [20, 30, 50], "years": [100, 300, 300], "claims": [20, 33, 27]})
    >>> fit = gc.GLM("poisson", response="claims", exposure="years", terms=[gc.Bands("age", [25])]).fit(data)
    >>> fit.relativities()[["level", "relativity"]].round(2)
       level  relativity
    0   < 25         2.0
    1  >= 25         1.0
    """

    edges: Sequence[float] | int
    _: KW_ONLY
    base: float | str | None = None
    fixed: Mapping[Any, float] | None = field(default=None, hash=False)
    monotone: Literal["increasing", "decreasing"] | None = None
    missing: bool = False
    control: Control = False

    def __post_init__(self) -> None:
        self._keep_fixed(self.fixed)
        super().__post_init__()
        self._require_base(self.base)
        self._keep("edges", checked_edges(self.column, self.edges))

    @property
    def _traits(self) -> Traits:
        return Traits("bands", self.control, bool(self.fixed), self.monotone)

    @property
    def _has_edges(self) -> bool:
        return True

    def _block(self, builder: BlockBuilder) -> OneWayBlock:
        edges = self.edges
        refuse_many_bands(self.column, edges)
        if isinstance(edges, int):
            distribution = builder.sample.distribution(self.column)
            of_prior = builder.sample.prior_edges(self.column)
            edges = on_prior_edges(equal_exposure_edges(distribution, edges), of_prior, distribution)
        axis = Intervals(self.column, tuple(edges), self.missing)
        block = OneWayBlock(replace(self, edges=axis.edges), axis, np.arange(axis.size), axis.labels)
        fixed = [(find_band(axis, band), relativity) for band, relativity in (self.fixed or {}).items()]
        return block.holding(fixed, None if self.base is None else find_band(axis, self.base))


@dataclass(frozen=True)
class Spline(OneWay):
    """A natural cubic spline, fitted on a fine grid of bands so that its table is exact.

    Parameters
    ----------
    column : str
        A column of numbers.
    df : int, default 5
        The number of parameters, from 1 to 50. The knots lie at quantiles of the exposure.
    base : float or str, optional
        The band whose relativity is 1: a value in it, or its label. By default, the one with the most exposure.
    missing : bool, default False
        Whether missing values get a row of their own. Otherwise they are an error.
    control : bool or "mix", default False
        Whether the term is fitted but left out of the tariff. True holds it at `base`. "mix" holds it at the
        portfolio's mix, so that the tariff is balanced to the claims whatever the base.

    Notes
    -----
    The grid has a band for each distinct value with exposure, up to 200 of them. Beyond that it has up to 100 bands,
    each at its mean value: of equal exposure, but split where they are wide. The knots are the ends of the grid, and
    the grid values at which the exposure passes 1/df, 2/df and so on; knots that would coincide move on to the next
    values. The curve is level beyond the data, and in an interaction beyond each level's data.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> data = pd.DataFrame({"age": [20, 30, 40, 50, 60], "years": 500, "claims": [100, 62, 48, 45, 50]})
    >>> age = gc.Spline("age", df=2, base=40)
    >>> fit = gc.GLM("poisson", response="claims", exposure="years", terms=[age]).fit(data)
    >>> fit.relativities()["relativity"].round(1).tolist()
    [2.1, 1.3, 1.0, 1.0, 1.1]
    """

    df: int = 5
    _: KW_ONLY
    base: float | str | None = None
    missing: bool = False
    control: Control = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_base(self.base)
        if not isinstance(self.df, Integral) or not 1 <= self.df <= 50:
            raise ModelError(f"df of '{self.column}' must be a whole number from 1 to 50, not {self.df!r}.")

    @property
    def _traits(self) -> Traits:
        return Traits("spline", self.control)

    def _block(self, builder: BlockBuilder) -> OneWayBlock:
        edges, grid = spline_grid(builder.sample.distribution(self.column), builder.sample.prior_edges(self.column))
        axis = Intervals(self.column, edges, self.missing)
        curves = np.zeros((axis.size, self.df))
        curves[: len(edges) + 1] = natural_spline(grid, self.df, self.column)
        # The bands lie on the curve. Only the row for missing values, which comes last, has a parameter to itself.
        unit = np.full(axis.size, TIED)
        unit[len(edges) + 1 :] = axis.size - 1
        base = None if self.base is None else find_band(axis, self.base)
        if base is not None and unit[base] != TIED:
            raise ModelError(f"The base of the spline on '{self.column}' must be a number, not the missing values.")
        return OneWayBlock(self, axis, unit, axis.labels, base=base, curves=curves)


def checked_edges(column: str, edges: Any) -> tuple[float, ...] | int:
    """The argument `edges` as rising inner edges, or as a number of bands."""
    if isinstance(edges, Integral) and int(edges) >= 2:
        return int(edges)
    if not is_list(edges):
        raise ModelError(f"Bands of '{column}' take a list of inner edges, or a number of bands from 2, not {edges!r}.")
    edges = list(edges)
    for edge in edges:
        as_number(f"The outer bands are open, and each edge of '{column}'", edge)
    if any(low >= high for low, high in pairwise(edges)):
        raise ModelError(f"The edges of '{column}' must rise strictly, but are {edges}.", "Sort them.")
    return tuple(map(float, edges))


def refuse_many_bands(column: str, edges: Sequence[float] | int) -> None:
    count = edges if isinstance(edges, int) else len(edges) + 1
    if count > MOST_LEVELS:
        raise ModelError(
            f"'{column}' would have {count:,} bands; the limit is {MOST_LEVELS:,}.",
            setting("Use a Spline.", spec='Use type = "spline".'),
            kind="too many bands",
            column=column,
        )


def find_band(axis: Intervals, band: Any) -> int:
    """The band with that label, or around that value. A spec's keys are text, so a number may be."""
    if band in axis.labels:
        return axis.labels.index(band)
    try:
        value = float(band) if isinstance(band, str | Real) else np.nan
    except ValueError:
        value = np.nan
    if np.isnan(value):
        raise ModelError(
            f"'{axis.column}' has no band {band!r}.",
            f"Give a value in the band, or its label.{suggestion(band, axis.labels)}",
            kind="no such level",
            column=axis.column,
        )
    return int(axis.band(np.array([value]))[0])
