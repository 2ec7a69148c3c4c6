"""A relativity for each of many levels, with credibility."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Literal

from glmcred.data.axes import Intervals
from glmcred.errors import ModelError, quoted, require_choice, require_name, suggestion
from glmcred.findings import setting
from glmcred.glm.blocks.block import EffectBlock, Traits
from glmcred.glm.terms.linear import Linear
from glmcred.glm.terms.term import BlockBuilder, OnColumn, OneWay, Term, is_list


@dataclass(frozen=True)
class RandomEffect(OnColumn):
    """A relativity for each level, shrunk towards the collective by its credibility.

    Parameters
    ----------
    column : str
        The column of levels, such as fleets or car models. There may be millions.
    parent : str, optional
        The column of another term, within whose levels or bands these lie.
    variance : float, optional
        The variance between levels. By default it is estimated.
    kappa : float, optional
        In place of `variance`, the weight that earns a credibility of one half.
    distribution : {"conjugate", "normal"}, default "conjugate"
        The levels' distribution: the family's conjugate one, which gives Bühlmann-Straub's formula, or a GLMM's.
    missing : bool, default False
        Whether missing values are one more level. Otherwise they are an error.
    slopes : list of str, optional
        Columns of numbers, such as the year, on which each level has a slope of its own. The levels' intercepts and
        slopes are normal, with a full covariance. Give each column an ordinary term too, for the collective's trend.

    Notes
    -----
    With a `parent`, a level is the pair, so one model name under two makes is two levels. Nesting goes to any depth.
    Effects without a parent are crossed.

    The variance is that of the relativities; of the probabilities for beta effects; or of the linear predictor for
    normal ones, whose credibility is the level's effective degrees of freedom. In `Fit.variance_table`, `cv` is the
    coefficient of variation of the levels' rates. The p-value is that of the likelihood ratio test of a variance of
    zero, halved because zero is a boundary. Where levels are very unequal and the interval disagrees with the test,
    trust the test. A variance that the data cannot show, as with a single level or two effects that group the rows
    alike, is an error.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> data = pd.DataFrame({"fleet": ["A", "B", "C"], "years": 100, "claims": [5, 10, 15]})
    >>> fleet = gc.RandomEffect("fleet", kappa=10)
    >>> fit = gc.GLM("poisson", response="claims", exposure="years", terms=[fleet]).fit(data)
    >>> fit.relativities()[["level", "credibility", "relativity"]].round(2)
      level  credibility  relativity
    0     A          0.5        0.75
    1     B          0.5        1.00
    2     C          0.5        1.25
    """

    _: KW_ONLY
    parent: str | None = None
    variance: float | None = None
    kappa: float | None = None
    distribution: Literal["conjugate", "normal"] = "conjugate"
    missing: bool = False
    slopes: Sequence[str] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        """The parent's column, if there is one, and its own."""
        return (self.column,) if self.parent is None else (self.parent, self.column)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_name(f"parent= of '{self.column}'", self.parent)
        require_choice("distribution", self.distribution, ("conjugate", "normal"))
        if self.variance is not None and self.kappa is not None:
            raise ModelError(f"Give variance= or kappa= for '{self.column}', not both: each implies the other.")
        if self.variance is not None and not (isinstance(self.variance, Real) and self.variance == 0):
            self._require_number("The variance, unless 0,", self.variance, above=0)
        if self.kappa is not None and not (isinstance(self.kappa, Real) and self.kappa == math.inf):
            self._require_number("kappa", self.kappa, above=0)
        self._keep_slopes()

    def _keep_slopes(self) -> None:
        if not is_list(self.slopes):
            raise ModelError(f"slopes= of '{self.column}' takes a list of columns, as in slopes=[\"year\"].")
        self._keep("slopes", tuple(self.slopes))
        for column in self.slopes:
            if not isinstance(column, str):
                raise ModelError(f"slopes= of '{self.column}' takes the names of columns, not {column!r}.")
            if column in self.columns or self.slopes.count(column) > 1:
                raise ModelError(f"The random effect on '{self.column}' names '{column}' twice.", "Keep one of them.")
        if self.slopes and (self.variance is not None or self.kappa is not None):
            raise ModelError(
                f"With slopes, '{self.column}' has a whole covariance, which is estimated.",
                "Leave out variance= and kappa=.",
            )

    @property
    def _traits(self) -> Traits:
        estimated = self.variance is None and self.kappa is None
        return Traits(
            "randomeffect",
            random=True,
            by_level=True,
            own_variance=estimated and self.parent is None,
            slopes=tuple(self.slopes),
        )

    def _block(self, builder: BlockBuilder) -> EffectBlock:
        columns = self._path(builder.terms)
        axes = [_bands_of(parent, builder) for parent in columns[:-1]]
        bands = tuple(axis for axis in axes if axis is not None)
        slopes = tuple(builder.block(Linear(column)) for column in self.slopes)
        return EffectBlock(self, builder.sample.path(columns, self.missing, bands), slopes=slopes)

    def _check(self, terms: Sequence[Term]) -> None:
        self._path(terms)
        with_slopes = [term.name for term in terms if term._traits.slopes]
        if len(with_slopes) > 1:
            raise ModelError(f"Only one random effect of a model can have slopes, but {quoted(with_slopes)} do.")
        if sum(term.name == self.column and term._traits.own_variance for term in terms) > 1:
            raise ModelError(
                f"'{self.column}' has a shrunk table and a random effect, which both give each level credibility, so "
                "their variances cannot be told apart.",
                "Keep one of them.",
            )

    def _path(self, terms: Sequence[Term]) -> tuple[str, ...]:
        parents = {term.name: term.columns[0] for term in terms if term._traits.random and len(term.columns) > 1}
        known = [column for term in terms if not term._traits.crossed for column in _named_by(term)]
        path = [self.column]
        while path[0] in parents:
            parent = parents[path[0]]
            if parent in path:
                raise ModelError(f"'{parent}' is nested within itself. Correct the parent= of the random effects.")
            if parent not in known:
                effect = setting(f"RandomEffect('{parent}')", spec='type = "random"')
                raise ModelError(
                    f"The parent of '{path[0]}', '{parent}', is not a term of the model.",
                    f"Add it, as {effect} or as a factor.{suggestion(parent, set(known) - set(path))}",
                )
            path.insert(0, parent)
        return tuple(path)

    def _rests_on(self, other: Term, terms: Sequence[Term]) -> str:
        alone = not any(each.name == other.name for each in terms if each is not other)
        return f"parent of '{self.name}'" if self.parent == other.name and alone else ""


def _named_by(term: Term) -> Sequence[str]:
    """The columns that a term gives a one-way table, and that can therefore be a parent."""
    return term.columns if term._traits.chooses else [term.name]


def _bands_of(parent: str, builder: BlockBuilder) -> Intervals | None:
    """The bands of the parent's first table, unless a term tells its single values apart."""
    own = [term for term in builder.terms if term.name == parent]
    tables = [term for term in own if isinstance(term, OneWay)]
    if not tables or any(term._traits.by_level for term in own):
        return None
    axis: Intervals = builder.block(tables[0]).axis
    return axis
