"""The fixed part as a matrix that is never built: each table's basis, and the rows' codes.

The parameters are the intercept, then each term's. A linear term's column is standardised.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from glmcred.arrays import Floats, Ints, dense
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.lookup import DesignLookup, PackBasis
from glmcred.glm.solver.rows.parts import Rows


class Basis(Protocol):
    """A table's contribution to the linear predictor is offset + basis @ parameters."""

    @property
    def basis(self) -> Any: ...

    @property
    def offset(self) -> Floats: ...

    @property
    def labels(self) -> Sequence[str]: ...


class Design:
    """The matrix X of (1.2), with the place and the label of each parameter."""

    def __init__(self, rows: Rows, terms: Mapping[str, Basis | None], volume_gram: Floats | None = None) -> None:
        """`terms` has a basis for each table, and None for each linear term."""
        self.rows = rows
        self.terms: Mapping[str, Any] = terms
        self.places: dict[str, Ints] = {}
        self.labels = ["intercept"]
        for name, table in terms.items():
            labels = [name] if table is None else [f"{name}[{label}]" for label in table.labels]
            self.places[name] = np.arange(len(self.labels), len(self.labels) + len(labels))
            self.labels += labels
        self.size = len(self.labels)
        # The intercept is looked up with the first pack that the model uses.
        used = sorted({rows.outline.tables[name][0] for name, table in terms.items() if table is not None}) or [0]
        packs = {number: self._pack(number, has_intercept=number == used[0]) for number in used}
        linear = {name: int(self.places[name][0]) for name, table in terms.items() if table is None}
        self.lookup = DesignLookup(self.size, packs, linear)
        if volume_gram is not None:
            self.volume_gram = volume_gram

    @cached_property
    def volume_gram(self) -> Floats:
        """X' diag(volume) X."""
        return self.rows.add_up(passes.two_way_weights, self.lookup, passes.volumes, {}).fixed

    def _pack(self, number: int, has_intercept: bool) -> PackBasis:
        """The bases of a pack's tables side by side, with a row for each of its codes."""
        outline = self.rows.outline
        size = outline.packs[number].size
        intercepts = 1 if has_intercept else 0
        parameters: list[Ints] = [np.arange(intercepts)]
        bases: list[Any] = [np.ones((size, intercepts))]
        offset = np.zeros(size)
        for name, table in self.terms.items():
            if table is not None and outline.tables[name][0] == number:
                levels = outline.tables[name][1]
                parameters.append(self.places[name])
                bases.append(table.basis[levels])
                offset += table.offset[levels]
        entries = size * sum(map(len, parameters))
        filled = sum(each.nnz if sparse.issparse(each) else np.count_nonzero(each) for each in bases)
        if entries > 2**14 and filled < entries / 10:
            basis = sparse.hstack([sparse.csr_array(each) for each in bases], format="csr")
        else:
            basis = np.hstack([dense(each) for each in bases])
        return PackBasis(np.concatenate(parameters), basis, offset)
