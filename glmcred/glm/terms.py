"""The terms of a model, as frozen descriptions."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any, Literal, TypeAlias

from glmcred.errors import ModelError, as_number, require_choice


@dataclass(frozen=True)
class _OnColumn:
    column: str

    @property
    def name(self) -> str:
        return self.column

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    def __post_init__(self) -> None:
        if not isinstance(self.column, str):
            raise ModelError(f"{type(self).__name__} takes the name of a column, not {self.column!r}.")
        if getattr(self, "control", False) and getattr(self, "base", None) is None:
            raise ModelError(f"The control term '{self.column}' needs base=, the level at which the tariff holds it.")

    def _keep(self, field: str, value: object) -> None:
        """Store a copy of an argument, so that the caller's list or dict cannot change the term."""
        object.__setattr__(self, field, value)

    def _require_number(self, what: str, value: object, above: float | None = None) -> None:
        as_number(f"{what} of '{self.column}'", value, above=above)

    def _keep_fixed(self, fixed: Mapping[Any, float] | None) -> None:
        if fixed is not None:
            if not isinstance(fixed, Mapping):
                raise ModelError(f"fixed= of '{self.column}' must map levels to relativities, not be {fixed!r}.")
            for level, relativity in fixed.items():
                self._require_number(f"The fixed relativity for '{level}'", relativity, above=0)
            self._keep("fixed", dict(fixed))


@dataclass(frozen=True)
class Factor(_OnColumn):
    """A relativity for each level of a column, whatever its dtype.

    `groups` maps a name to levels that share one relativity, and `fixed` maps a level or group to a relativity
    that is held. `missing` gives missing values a level. A `control` term is fitted, but held at `base` in the
    tariff. The default base is the level with the most exposure.
    """

    _: KW_ONLY
    base: Any = None
    groups: Mapping[str, Sequence[Any]] | None = None
    fixed: Mapping[Any, float] | None = None
    missing: bool = False
    control: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep_fixed(self.fixed)
        if self.groups is not None:
            if not isinstance(self.groups, Mapping) or not all(map(_is_list, self.groups.values())):
                raise ModelError(
                    f"groups= of '{self.column}' must map each group's name to a list of its levels, "
                    "such as {'rural': ['A', 'B']}."
                )
            self._keep("groups", {name: tuple(levels) for name, levels in self.groups.items()})


@dataclass(frozen=True)
class Bands(_OnColumn):
    """A relativity for each band of a number: closed on the left, and open at both ends.

    `edges` are the inner edges, or a number of bands of equal exposure. `base` and the keys of `fixed` name a band
    by a value in it, or by its label. The other arguments are those of `Factor`.
    """

    edges: Sequence[float] | int
    _: KW_ONLY
    base: float | str | None = None
    fixed: Mapping[Any, float] | None = None
    monotone: Literal["increasing", "decreasing"] | None = None
    missing: bool = False
    control: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep_fixed(self.fixed)
        if self.monotone is not None:
            require_choice("monotone", self.monotone, ("increasing", "decreasing"))
        edges: Any = self.edges
        if isinstance(edges, Integral) and int(edges) >= 2:
            self._keep("edges", int(edges))
            return
        if not _is_list(edges):
            raise ModelError(
                f"Bands of '{self.column}' take a list of inner edges, or a number of bands from 2, not {edges!r}."
            )
        edges = list(edges)
        for edge in edges:
            self._require_number("The outer bands are open, and each edge", edge)
        if any(low >= high for low, high in pairwise(edges)):
            raise ModelError(f"The edges of '{self.column}' must rise strictly, but are {edges}. Sort them.")
        self._keep("edges", tuple(map(float, edges)))


@dataclass(frozen=True)
class Spline(_OnColumn):
    """A natural cubic spline with `df` parameters, fitted on a fine grid of bands so that its table is exact."""

    df: int = 5
    _: KW_ONLY
    base: float | str | None = None
    missing: bool = False
    control: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.df, Integral) or not 1 <= self.df <= 50:
            raise ModelError(f"df of '{self.column}' must be a whole number from 1 to 50, not {self.df!r}.")


@dataclass(frozen=True)
class Linear(_OnColumn):
    """One coefficient on a number, or on its logarithm. The relativity is 1 at `base`, by default a typical value."""

    _: KW_ONLY
    log: bool = False
    base: float | None = None
    control: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.base is not None:
            self._require_number("The base", self.base, above=0 if self.log else None)


@dataclass(frozen=True)
class RandomEffect(_OnColumn):
    """A relativity for each level, shrunk by credibility. With a `parent`, a level lies within the parent's.

    The variance between levels is estimated, unless `variance` or `kappa` is given.
    """

    _: KW_ONLY
    parent: str | None = None
    variance: float | None = None
    kappa: float | None = None
    distribution: Literal["conjugate", "normal"] = "conjugate"
    missing: bool = False

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,) if self.parent is None else (self.parent, self.column)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("distribution", self.distribution, ("conjugate", "normal"))
        if self.variance is not None and self.kappa is not None:
            raise ModelError(f"Give variance= or kappa= for '{self.column}', not both: each implies the other.")
        if self.variance not in (None, 0):
            self._require_number("The variance, unless 0,", self.variance, above=0)
        if self.kappa not in (None, math.inf):
            self._require_number("kappa", self.kappa, above=0)


OneWay: TypeAlias = Factor | Bands | Spline


@dataclass(frozen=True)
class Interaction:
    """A two-way table, on top of whatever terms the model has on the two columns.

    A column's name stands for the model's own factor, bands or spline on it, or else for a factor.
    """

    a: OneWay | str
    b: OneWay | str

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(side if isinstance(side, str) else side.column for side in (self.a, self.b))

    def __post_init__(self) -> None:
        for side in (self.a, self.b):
            if not isinstance(side, str | OneWay):
                raise ModelError(f"An interaction joins two factors, bands or splines, not {side!r}.")
        if self.columns[0] == self.columns[1]:
            raise ModelError(f"An interaction needs two different columns, but got '{self.columns[0]}' twice.")


Term: TypeAlias = OneWay | Interaction | Linear | RandomEffect


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)
