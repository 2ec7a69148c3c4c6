"""A relativity for each level."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from glmcred.data.axes import UNSEEN_LABEL, Levels
from glmcred.data.keys import spelt_as
from glmcred.data.levels import MISSING, level_key, level_label
from glmcred.errors import ModelError, counted, quoted, suggestion, warn
from glmcred.findings import setting
from glmcred.glm.blocks.block import Control, Traits
from glmcred.glm.blocks.fixed import MOST_LEVELS, OneWayBlock
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.blocks.shrunk import ShrunkBlock
from glmcred.glm.terms.term import BlockBuilder, OneWay, is_list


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
    control : bool or "mix", default False
        Whether the term is fitted but left out of the tariff. True holds it at `base`. "mix" holds it at the
        portfolio's mix, so that the tariff is balanced to the claims whatever the base.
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
    control: Control = False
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
        return Traits(
            "factor",
            self.control,
            bool(self.fixed),
            by_level=True,
            shrunk=self.shrink,
            own_variance=self.shrink and not self.groups,
        )

    def _block(self, builder: BlockBuilder) -> OneWayBlock:
        keys = self._level_keys(builder.sample)
        group_of = self._group_of(keys)
        keys += [key for key in group_of if key not in keys]
        names = [group_of.get(key, level_label(key)) for key in keys]
        # The levels of a group share the parameter of the first of them.
        first_level = {name: level for level, name in reversed(list(enumerate(names)))}
        units = [first_level[name] for name in names]

        axis = Levels(self.column, tuple(keys), unseen=self.shrink)
        grouped = bool(self.groups)
        block: OneWayBlock
        if self.shrink:
            block = ShrunkBlock(self, axis, np.array([*units, len(keys)]), [*names, UNSEEN_LABEL], grouped=grouped)
        else:
            block = OneWayBlock(self, axis, np.array(units), names, grouped=grouped)
        fixed = [(self._row_of(level, keys, names, "to fix"), value) for level, value in (self.fixed or {}).items()]
        base = None if self.base is None else self._row_of(self.base, keys, names, "to be its base")
        return block.holding(fixed, base)

    def _level_keys(self, sample: Sample) -> list[str]:
        """The keys of the levels in the data. A shrunk factor can also rate missing values that it has not met."""
        # A policy number shows in the first rows, and is then refused before all of it is sorted.
        self._refuse_many_levels(sample.levels_at_a_glance(self.column, 2 * MOST_LEVELS), sample)
        keys = list(sample.levels(self.column, self.missing))
        self._refuse_many_levels(len(keys), sample)
        if not self.missing or MISSING in keys:
            return keys
        if self.shrink:
            return [*keys, MISSING]
        warn(
            f"'{self.column}' has no missing values to fit a level on, so the tariff will refuse them.",
            kind="no missing values",
            column=self.column,
        )
        return keys

    def _row_of(self, level: Any, keys: list[str], names: list[str], role: str) -> int:
        """The table's row for a level or a group that the user names."""
        (key,) = spelt_as([level_key(level)], [*keys, *names])
        if key in keys:
            return keys.index(key)
        if key in names:
            return names.index(key)
        groups = [level_key(name) for name in self.groups or {}]
        raise ModelError(
            f"'{self.column}' has no level '{key}' {role}.{suggestion(key, [*keys, *groups])}",
            kind="no such level",
            column=self.column,
        )

    def _refuse_many_levels(self, count: int, sample: Sample) -> None:
        if count <= most_factor_levels(sample):
            return
        bands = setting(f"Bands('{self.column}', ...)", spec='type = "bands"')
        effect = setting(f"RandomEffect('{self.column}')", spec='type = "random"')
        raise ModelError(
            f"'{self.column}' has {count:,} levels or more, too many for a factor (at most {MOST_LEVELS:,}, and "
            "well under one for each row).",
            f"Use {bands} for a number, or {effect} for a code such as a policy number.",
            kind="too many levels",
            column=self.column,
        )

    def _group_of(self, keys: list[str]) -> dict[str, str]:
        """The name of the group that each grouped level is in."""
        group_of: dict[str, str] = {}
        for name, levels in (self.groups or {}).items():
            group = level_key(name)
            for key in spelt_as([level_key(level) for level in levels], keys):
                if group_of.get(key, group) != group:
                    raise ModelError(f"Level '{key}' of '{self.column}' is in both '{group_of[key]}' and '{name}'.")
                group_of[key] = group
        clashing = [key for key in keys if key not in group_of and key in group_of.values()]
        if clashing:
            raise ModelError(
                f"The group '{clashing[0]}' of '{self.column}' is named after a level outside it.", "Rename it."
            )
        self._check_absent_levels(group_of, keys)
        return group_of

    def _check_absent_levels(self, group_of: Mapping[str, str], keys: list[str]) -> None:
        """A grouped level that the data lacks gets its group's relativity, but a whole group cannot be absent."""
        absent = [key for key in group_of if key not in keys]
        if not absent:
            return
        name = setting("groups=", spec="groups")
        problem = f"{name} of '{self.column}' names {counted(len(absent), 'level')} not in the data: {quoted(absent)}."
        groups_with_data = {group_of[key] for key in keys if key in group_of}
        if any(group_of[key] not in groups_with_data for key in absent):
            raise ModelError(problem + suggestion(absent[0], keys), kind="no such level", column=self.column)
        warn(
            problem,
            "They get their group's relativity; check their spelling.",
            kind="grouped level without data",
            column=self.column,
        )


def most_factor_levels(sample: Sample) -> int:
    """The most levels that a factor may have in this sample. With nearly one for each row, the column is a key."""
    return min(MOST_LEVELS, max(100, int(0.9 * sample.length)))
