"""From rows to the solver's codes, by a model's blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmcred.glm.blocks.block import Block, EffectBlock, SlopeBlock, TableBlock
from glmcred.glm.blocks.sample import Path, Sample
from glmcred.glm.distributions.links import LINKS
from glmcred.glm.solver.rows.cells import Cells, Codes, pack


@dataclass(frozen=True, eq=False)
class Coding:
    """A function from a sample to its cells. It holds no rows, and so can travel to a Spark partition."""

    link: str
    tables: Mapping[str, TableBlock] = field(default_factory=dict)
    slopes: Mapping[str, SlopeBlock] = field(default_factory=dict)
    effects: Mapping[str, EffectBlock] = field(default_factory=dict)
    cluster: Path | None = None
    further: Mapping[str, TableBlock] = field(default_factory=dict)
    """Tables that the model is without, and that are wanted for their sums."""

    @property
    def axes(self) -> list[Any]:
        """Every axis on which a row is looked up."""
        blocks = [*self.tables.values(), *self.slopes.values(), *self.effects.values(), *self.further.values()]
        axes: list[Any] = [axis for block in blocks for axis in block.axes]
        if self.cluster is not None:
            axes.append(self.cluster)
        return axes

    def __call__(self, sample: Sample) -> Cells:
        """The cells of the rows that have volume."""

        def codes(block: Block) -> NDArray[Any]:
            return block.combined([sample.positions(axis) for axis in block.axes])

        def coded(tables: Mapping[str, TableBlock]) -> dict[str, Codes]:
            return {name: Codes(codes(block), block.size) for name, block in tables.items()}

        packs, tables = pack(coded(self.tables), len(sample.total))
        effects = {
            name: Codes(codes(block).astype(np.intp, copy=False), block.size) for name, block in self.effects.items()
        }
        slopes = dict(self.slopes)
        for name, effect in self.effects.items():
            slopes |= effect.slopes_by_name(name)
        cells = Cells(
            total=sample.total,
            volume=sample.volume,
            packs=packs,
            tables=tables,
            linear={name: codes(block) for name, block in slopes.items()},
            effects=effects,
            offset=None if sample.prior is None else LINKS[self.link].predictor(sample.prior),
            scatter=sample.scatter,
            squares=sample.squares,
            cluster=None if self.cluster is None else Codes(sample.positions(self.cluster), self.cluster.size),
        )
        cells = cells.with_tables(coded(self.further))
        return cells if cells.volume.all() else cells.at(np.flatnonzero(cells.volume))
