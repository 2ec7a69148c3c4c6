"""From the steps that survive the lasso to a term with fewer bands or levels."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from glmcred.arrays import Bools, Ints
from glmcred.data.axes import edge_label
from glmcred.errors import listed
from glmcred.glm.blocks.block import TableBlock
from glmcred.glm.blocks.fixed import OneWayBlock
from glmcred.glm.terms import Bands, Factor, Term

_MOST_NAMES_IN_A_GROUP = 4


class Proposal(NamedTuple):
    term: Term | None
    """What takes the term's place; None if it is dropped."""
    action: str
    """One of "keep", "merge" and "drop"."""
    detail: str = ""


def proposal_for(term: Any, block: TableBlock | None, rank: Ints | None, on: Bools) -> Proposal:
    """What to do with a term whose switches are `on`. Only bands and factors have a `rank` for each row."""
    if not on.any():
        return Proposal(None, "drop")
    if rank is None or not isinstance(block, OneWayBlock):
        return Proposal(term, "keep")
    steps_below = np.concatenate([[0], np.cumsum(on)])
    cluster = np.where(rank < 0, -1, steps_below[rank])
    if block.axis.is_banded:
        return _merged_bands(term, block, cluster)
    return _merged_levels(term, block, cluster)


def _merged_bands(term: Bands, block: OneWayBlock, cluster: Ints) -> Proposal:
    """Only the edges between two clusters stay."""
    old = block.axis.edges
    edges = [edge for band, edge in enumerate(old) if cluster[band] != cluster[band + 1]]
    if len(edges) == len(old):
        return Proposal(term, "keep")
    merged = replace(term, edges=edges)
    if isinstance(term.base, str) and block.base is not None and block.base <= len(old):
        # The base band's label may be gone, so a value in it takes its place.
        starts = (float(np.nextafter(old[0], -np.inf)), *old)
        merged = replace(merged, base=starts[block.base])
    left = f"with edges {', '.join(map(edge_label, edges))}" if edges else "beside the missing values"
    return Proposal(merged, "merge", f"{len(old) + 1} bands become {len(edges) + 1}, {left}.")


def _merged_levels(term: Factor, block: OneWayBlock, cluster: Ints) -> Proposal:
    """Each cluster becomes a group."""
    keys = block.axis.keys
    clusters = _levels_by_cluster(block, cluster)
    groups = {}
    merges = []
    for levels in clusters:
        names = list(dict.fromkeys(block.names[level] for level in levels))
        if len(names) > 1:
            merges.append(" + ".join(names))
        if len(levels) > 1 or names[0] != block.axis.labels[levels[0]]:
            name = " + ".join(names) if len(names) <= _MOST_NAMES_IN_A_GROUP else listed(names, 3)
            groups[name] = [keys[level] for level in levels]
    if not merges:
        return Proposal(term, "keep")
    merged = replace(term, groups=groups, base=None if block.base is None else keys[block.base])
    return Proposal(merged, "merge", f"{len(set(block.names))} levels become {len(clusters)}: {'; '.join(merges)}.")


def _levels_by_cluster(block: OneWayBlock, cluster: Ints) -> list[list[int]]:
    """The levels of each cluster. A level without data is in none, and stays with the group that it had."""
    members: dict[tuple[str, int], list[int]] = defaultdict(list)
    for level, place in enumerate(cluster.tolist()):
        key = ("cluster", place) if place >= 0 else ("group", int(block.unit[level]))
        members[key].append(level)
    return list(members.values())
