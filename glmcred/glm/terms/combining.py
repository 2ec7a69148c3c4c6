"""How a model's terms fit together: their names, their columns, and those that others rest on."""

from collections.abc import Iterable, Sequence

from glmcred.errors import ModelError
from glmcred.glm.blocks.block import Blocks, Traits
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.terms.factor import Factor
from glmcred.glm.terms.term import BlockBuilder, Term


def traits_of(term: Term) -> Traits:
    """What other packages may know of a term, whatever its class."""
    return term._traits


def sides_of(term: Term, terms: Sequence[Term]) -> tuple[Term, ...]:
    """An interaction's two sides as terms, in a model of these `terms`. Most other terms are one side."""
    return term._on_one_column(terms)


def as_terms(terms: Iterable[Term | str]) -> tuple[Term, ...]:
    """The terms, with a factor for each plain name, once they are known to fit together."""
    if isinstance(terms, str) and any(sign in terms for sign in "~+"):
        names = [name.strip() for name in terms.rpartition("~")[2].split("+")]
        raise ModelError(
            f"terms= takes a list of columns' names and terms, not a formula. Write terms={names!r}, or use "
            "GLM.from_formula."
        )
    if isinstance(terms, str | Term) or not isinstance(terms, Iterable):
        raise ModelError(f"terms= takes a list. Write terms=[{terms!r}].")
    listed = tuple(Factor(term) if isinstance(term, str) else term for term in terms)
    for term in listed:
        if not isinstance(term, Term):
            raise ModelError(
                f"{term!r} is no term. Use a column's name, Factor, Bands, Smooth, Spline, Linear, Interaction, "
                "RandomEffect, Spatial or Auto."
            )
    for term in named_terms(listed).values():
        term._check(listed)
    return listed


def named_terms(terms: Sequence[Term]) -> dict[str, Term]:
    """Each term under its name. Where terms share a column, all but one have their kind added."""
    named: dict[str, Term] = {}
    seen = set()
    for term in terms:
        traits = term._traits
        # An interaction is the same whichever side comes first.
        identity = (traits.kind, frozenset(term.columns) if traits.crossed else term.name)
        if identity in seen and traits.chooses:
            raise ModelError("The model has two terms Auto.", "List all their columns in one.")
        if identity in seen:
            raise ModelError(f"The model has two terms {type(term).__name__} on '{term.name}'.", "Keep one of them.")
        seen.add(identity)
        # A random effect keeps the plain name, because a fit's `variances` is indexed by the effects' own columns.
        effects = [other.name for other in terms if other._traits.random and other is not term]
        if term.name in named or term.name in effects:
            named[f"{term.name} ({traits.kind})"] = term
        else:
            named[term.name] = term
    return named


def blocks_of(terms: Sequence[Term], sample: Sample) -> Blocks:
    """Each term's block, under the term's name."""
    builder = BlockBuilder(terms, sample)
    return Blocks({name: builder.block(term) for name, term in named_terms(terms).items()})


def rating_columns(terms: Sequence[Term]) -> tuple[str, ...]:
    """The columns that a policy is rated by."""
    return tuple(dict.fromkeys(column for term in terms for column in (*term.columns, *term._traits.slopes)))


def fitted_columns(terms: Sequence[Term]) -> tuple[str, ...]:
    """The columns that fitting reads: the rating columns, and a map's coordinates."""
    return tuple(dict.fromkeys(column for term in terms for column in (*term._fitted_columns, *term._traits.slopes)))


def on_one_column(terms: Sequence[Term]) -> list[Term]:
    """The terms, with each interaction replaced by its two sides, and without `Auto`."""
    return [each for term in terms for each in term._on_one_column(terms)]


def needed_by(term: Term, terms: Sequence[Term]) -> str:
    """Why the term cannot leave the model while the others stay; '' if it can."""
    reasons = [other._rests_on(term, terms) for other in terms if other is not term]
    return next((reason for reason in reasons if reason), "")
