"""A relativity for each level."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from glmcred.data.axes import UNSEEN_LABEL, Levels
from glmcred.data.keys import spelt_as
from glmcred.data.levels import MISSING, level_key, level_label
from glmcred.errors import ModelError, counted, quoted, suggestion, warn
from glmcred.glm.blocks.block import Traits
from glmcred.glm.blocks.fixed import MOST_LEVELS, OneWayBlock
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.blocks.shrunk import ShrunkBlock
from glmcred.glm.terms.term import OneWay, Setting, is_list


@dataclass(frozen=True)
class Factor(OneWay):
    """A relativity for each level of a column, whatever its dtype.

    Parameters
    ----------
    column : str
        The column. In a model's list of terms, a plain name stands for a factor.
    base : optional
        The level or group whose relativity is 1. By default, the one with the most exposure.
    groups : dict, optional
        Maps a name to the levels that share one relativity.
    fixed : dict, optional
        Maps a level or group to a relativity that is held. The other terms are fitted around it.
    missing : bool, default False
        Whether missing values get a level of their own. Otherwise they are an error.
    control : bool, default False
        Whether the term is fitted but left out of the tariff, which holds it at `base`.
    shrink : bool, default False
        Whether each level is believed only as far as its volume allows. An unseen level then gets the collective's
        relativity.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> data = pd.DataFrame({"area": ["A", "B", "C"], "years": [400, 100, 100], "claims": [40, 18, 22]})
    >>> area = gc.Factor("area", groups={"town": ["B", "C"]})
    >>> fit = gc.GLM("poisson", response="claims", exposure="years", terms=[area]).fit(data)
    >>> fit.relativities()["relativity"].round(2).tolist()
    [1.0, 2.0, 2.0]
    """

    _: KW_ONLY
    base: Any = None
    groups: Mapping[str, Sequence[Any]] | None = field(default=None, hash=False)
    fixed: Mapping[Any, float] | None = field(default=None, hash=False)
    missing: bool = False
    control: bool = False
    shrink: bool = False

    def __post_init__(self) -> None:
        self._keep_fixed(self.fixed)
        super().__post_init__()
        self._require_base(self.base)
        if self.groups is not None:
            if not isinstance(self.groups, Mapping) or not all(map(is_list, self.groups.values())):
                raise ModelError(
                    f"groups= of '{self.column}' must map each group's name to a list of its levels, "
                    "such as {'rural': ['A', 'B']}."
                )
            self._keep("groups", {name: tuple(levels) for name, levels in self.groups.items()})

    @property
    def _traits(self) -> Traits:
        each = self.shrink and not self.groups
        return Traits("factor", self.control, bool(self.fixed), by_level=True, shrunk=self.shrink, own_variance=each)

    def _block(self, setting: Setting) -> OneWayBlock:
        sample = setting.sample
        # A policy number shows in the first rows, and is then refused before all of it is sorted.
        self._refuse_many_levels(sample.levels_at_a_glance(self.column, 2 * MOST_LEVELS), sample)
        keys = list(sample.levels(self.column, self.missing))
        self._refuse_many_levels(len(keys), sample)
        if self.missing and MISSING not in keys and self.shrink:
            keys.append(MISSING)
        elif self.missing and MISSING not in keys:
            warn(f"'{self.column}' has no missing values to fit a level on, so the tariff will refuse them.")
        group_of = self._group_of(keys)
        keys += [key for key in group_of if key not in keys]
        names = [group_of.get(key, level_label(key)) for key in keys]
        first: dict[str, int] = {}
        unit = np.array([first.setdefault(name, level) for level, name in enumerate(names)] + [len(keys)] * self.shrink)

        def find(level: Any, role: str) -> int:
            (key,) = spelt_as([level_key(level)], [*keys, *names])
            if key in keys or key in names:
                return keys.index(key) if key in keys else names.index(key)
            options = [*keys, *group_of.values()]
            raise ModelError(f"'{self.column}' has no level '{key}' {role}.{suggestion(key, options)}")

        axis, form = Levels(self.column, tuple(keys), self.shrink), ShrunkBlock if self.shrink else OneWayBlock
        block = form(self, axis, unit, names + [UNSEEN_LABEL] * self.shrink, grouped=bool(self.groups))
        fixed = [(find(level, "to fix"), relativity) for level, relativity in (self.fixed or {}).items()]
        return block.holding(fixed, None if self.base is None else find(self.base, "to be its base"))

    def _refuse_many_levels(self, count: int, sample: Sample) -> None:
        if count > MOST_LEVELS or count > max(100, 0.9 * sample.length):
            raise ModelError(
                f"'{self.column}' has {count:,} levels or more, too many for a factor (at most {MOST_LEVELS:,}, and "
                f"well under one for each row). Use Bands('{self.column}', ...) for a number, or "
                f"RandomEffect('{self.column}') for a code such as a policy number."
            )

    def _group_of(self, keys: list[str]) -> dict[str, str]:
        """The name of the group that each grouped level is in."""
        column, group_of = self.column, dict[str, str]()
        for name, levels in (self.groups or {}).items():
            for key in spelt_as([level_key(level) for level in levels], keys):
                if group_of.setdefault(key, level_key(name)) != level_key(name):
                    raise ModelError(f"Level '{key}' of '{column}' is in both '{group_of[key]}' and '{name}'.")
        ungrouped = [key for key in keys if key not in group_of]
        if clashing := [key for key in ungrouped if key in group_of.values()]:
            raise ModelError(f"The group '{clashing[0]}' of '{column}' is named after a level outside it. Rename it.")
        if absent := [key for key in group_of if key not in keys]:
            message = f"groups= of '{column}' names {counted(len(absent), 'level')} not in the data: {quoted(absent)}."
            if {group_of[key] for key in absent} - {group_of[key] for key in keys if key in group_of}:
                raise ModelError(message + suggestion(absent[0], keys))
            warn(f"{message} They get their group's relativity; check their spelling.")
        return group_of
