"""A table on two columns."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from glmcred.errors import ModelError, require_flag
from glmcred.findings import setting
from glmcred.glm.blocks.block import Traits
from glmcred.glm.blocks.fixed import TwoWayBlock
from glmcred.glm.blocks.shrunk import ShrunkTwoWayBlock
from glmcred.glm.terms.factor import Factor
from glmcred.glm.terms.smooth import Smooth
from glmcred.glm.terms.term import BlockBuilder, OneWay, Term


@dataclass(frozen=True)
class Interaction(Term):
    """A two-way table, on top of whatever terms the model has on the two columns.

    Parameters
    ----------
    a, b : str or term
        The two sides. A column's name stands for the model's own table on it, or else for a factor. A `Factor`,
        `Bands`, `Spline` or `Smooth` gives the side levels of its own, such as wider bands.
    shrink : bool, default False
        Whether each cell is believed only as far as its volume and its neighbours allow. A side on a number then has
        at most 20 bands, unless it is given with its edges.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> data = pd.DataFrame({"age": [20, 20, 50, 50], "fuel": ["diesel", "petrol"] * 2, "claims": [60, 20, 10, 10]})
    >>> terms = [gc.Bands("age", [25], base=50), gc.Factor("fuel", base="petrol"), gc.Interaction("age", "fuel")]
    >>> gc.GLM("poisson", response="claims", terms=terms).fit(data).predict(data).round(1).tolist()
    [60.0, 20.0, 10.0, 10.0]
    """

    a: OneWay | str
    b: OneWay | str
    _: KW_ONLY
    shrink: bool = False

    @property
    def name(self) -> str:
        """The two columns, joined by a colon."""
        return ":".join(self.columns)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the two sides."""
        return tuple(side if isinstance(side, str) else side.column for side in (self.a, self.b))

    def __post_init__(self) -> None:
        for side in (self.a, self.b):
            if not isinstance(side, str | OneWay):
                given = repr(side) if isinstance(side, Term) else f"a {type(side).__name__}"
                raise ModelError(f"An interaction joins two factors, bands or splines, or Smooth terms, not {given}.")
        if self.columns[0] == self.columns[1]:
            raise ModelError(f"An interaction needs two different columns, but got '{self.columns[0]}' twice.")
        require_flag(f"shrink= of '{self.name}'", self.shrink)
        self._keep("shrink", bool(self.shrink))

    @property
    def _traits(self) -> Traits:
        return Traits("interaction", crossed=True, shrunk=self.shrink)

    def _block(self, builder: BlockBuilder) -> TwoWayBlock:
        a, b = self._on_one_column(builder.terms)
        if not self.shrink:
            return TwoWayBlock(self, (builder.block(a), builder.block(b)))
        # A side keeps its bands only if the interaction itself was given their edges.
        sides = (
            builder.side(a, widened=not (a is self.a and a._has_edges)),
            builder.side(b, widened=not (b is self.b and b._has_edges)),
        )
        rated = [term.name for term in builder.terms]
        return ShrunkTwoWayBlock(self, sides, alone=(a.column not in rated, b.column not in rated))

    def _check(self, terms: Sequence[Term]) -> None:
        self._on_one_column(terms)

    def _on_one_column(self, terms: Sequence[Term]) -> tuple[OneWay, OneWay]:
        return self._side(self.a, terms), self._side(self.b, terms)

    def _rests_on(self, other: Term, terms: Sequence[Term]) -> str:
        return f"part of '{self.name}'" if isinstance(other, OneWay) and other.column in self.columns else ""

    def _side(self, side: OneWay | str, terms: Sequence[Term]) -> OneWay:
        """The term that gives a side its levels, once it is known to go with the column's main effects."""
        column = side if isinstance(side, str) else side.column
        mains = [term for term in terms if term.name == column and not (term._traits.random or term._traits.chooses)]
        if isinstance(side, str):
            side = self._table_on(column, mains)
        if side._traits.shrunk and not self.shrink:
            shrink = setting("shrink=True", spec="shrink = true")
            raise ModelError(
                f"'{column}' is shrunk, which the interaction '{self.name}' would undo.",
                f"Give that {shrink} too, or a side of its own, such as Bands with a few edges.",
            )
        for term in [side, *mains]:
            self._refuse_undoing(term, is_own_side=term == side and side in mains)
        return side

    def _refuse_undoing(self, term: Term, is_own_side: bool) -> None:
        """Refuse a constraint on one of the two columns that this table could undo.

        Fixed relativities are safe only if the model's term that has them is itself the side of an unshrunk table.
        """
        traits = term._traits
        if traits.control or traits.monotone:
            constraint = "control" if traits.control else "monotone"
            raise ModelError(
                f"'{term.name}' is a {constraint} term, which the interaction '{self.name}' would undo.",
                "Keep one or the other.",
            )
        if traits.fixed and self.shrink:
            raise ModelError(
                f"The shrunk '{self.name}' would undo the fixed relativities of '{term.name}'.",
                "Keep one or the other.",
            )
        if traits.fixed and not is_own_side:
            raise ModelError(
                f"'{self.name}' could undo the fixed relativities of '{term.name}'.",
                "List the term that has them on its own, and give the interaction just the column's name.",
            )

    def _table_on(self, column: str, mains: Sequence[Term]) -> OneWay:
        """The side that a column's name stands for: the model's own table on it, or else a new one."""
        tables = [term for term in mains if isinstance(term, OneWay)]
        if tables:
            return tables[0]
        if all(term._traits.by_level for term in mains):
            return Factor(column, shrink=self.shrink)
        if self.shrink:
            return Smooth(column)
        raise ModelError(f"'{column}' is a linear term, but '{self.name}' needs a table.", "Use Bands or Spline.")
