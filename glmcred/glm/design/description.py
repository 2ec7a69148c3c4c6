"""What a model says, apart from how it is fitted. Everything below `model.py` sees a `GLM` as this."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from glmcred.data.columns import require_one_response
from glmcred.errors import ModelError, require_choice, require_flag, require_name
from glmcred.glm.design.effect_distributions import distribution_of
from glmcred.glm.distributions.effects import Normal
from glmcred.glm.distributions.families import BINOMIAL, Family, FamilyChoice, NegativeBinomial, family_of
from glmcred.glm.distributions.links import IDENTITY, LINKS, Link
from glmcred.glm.terms import RandomEffect, Term
from glmcred.glm.terms.combining import as_terms, fitted_columns
from glmcred.tariff.prior import Prior, check_prior


@dataclass(frozen=True)
class Description:
    """The arguments of `GLM`, checked against each other, and what follows from them."""

    family: FamilyChoice
    _: KW_ONLY
    response: str | None = None
    ratio: str | None = None
    exposure: str | None = None
    terms: Sequence[Term | str] = ()
    link: str | None = None
    prior: Prior | None = None
    variance_method: Literal["likelihood", "pearson"] | None = None
    robust: bool | Literal["HC0", "HC1", "HC3"] = False
    cluster: str | None = None

    def __post_init__(self) -> None:
        family_of(self.family)
        object.__setattr__(self, "terms", as_terms(self.terms))
        for argument in ("response", "ratio", "exposure", "cluster"):
            require_name(f"{argument}=", getattr(self, argument))
        if isinstance(self.robust, str):
            require_choice("robust", self.robust, ("HC0", "HC1", "HC3"))
        else:
            require_flag("robust=", self.robust)
        outcome = require_one_response(self.response, self.ratio)
        check_prior(self.prior)
        if self.link is not None:
            require_choice(f"link= of the {self._family.name} family", self.link, self._family.links)
        if outcome in fitted_columns(self._terms):
            raise ModelError(f"'{outcome}' is the response, so it cannot also be a term, or among Auto's columns.")
        for term in self._terms:
            if term._traits.fixed and not self._link.multiplies:
                raise ModelError(f"The {self._link.name} link has no relativities, so '{term.name}' cannot fix any.")
        self._check_effects()

    @property
    def _terms(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if not isinstance(term, str))

    @property
    def _effects(self) -> dict[str, RandomEffect]:
        return {term.name: term for term in self.terms if isinstance(term, RandomEffect)}

    @property
    def _columns(self) -> list[str]:
        """All the columns that fitting reads, apart from the prior's."""
        named = [self.response, self.ratio, self.exposure, self.cluster, *self._policy, *fitted_columns(self._terms)]
        return [column for column in dict.fromkeys(named) if column is not None]

    @property
    def _policy(self) -> tuple[str, ...]:
        """The columns of a key that is the cluster for shrunk tables alone. See `details.by_policy`."""
        return ()

    @property
    def _sandwich(self) -> str | None:
        """The kind of robust errors."""
        if isinstance(self.robust, str):
            return self.robust
        return "HC0" if self.robust else None

    @property
    def _family(self) -> Family:
        return family_of(self.family)

    @property
    def _link(self) -> Link:
        return LINKS[self.link or self._family.links[0]]

    @property
    def _estimates_family(self) -> bool:
        """Whether Tweedie's power or the negative binomial's theta is left to the data."""
        if isinstance(self.family, str):
            return False
        if isinstance(self.family, NegativeBinomial):
            return self.family.theta is None
        return self.family.power is None

    @property
    def _by_likelihood(self) -> bool:
        """Whether the variances' equations have a likelihood behind them. For the normal family both are REML."""
        return self._link is IDENTITY or (not self._family.has_dispersion and self.variance_method != "pearson")

    @property
    def _takes_effects(self) -> bool:
        """Whether the family and link have a conjugate random effect."""
        try:
            distribution_of(RandomEffect("any"), self._family, self._link)
        except ModelError:
            return False
        return True

    def _check_effects(self) -> None:
        if self.variance_method is not None:
            require_choice("variance_method", self.variance_method, ("likelihood", "pearson"))
        for effect in self._effects.values():
            distribution = distribution_of(effect, self._family, self._link)
            if self.variance_method == "likelihood" and not self._by_likelihood:
                raise ModelError(
                    f"The {self._family.name} family has no likelihood equation for the variance of '{effect.name}'. "
                    "Leave variance_method out, and Pearson's equation is used."
                )
            if isinstance(distribution, Normal) and not self._by_likelihood:
                conjugate = "beta" if self._family is BINOMIAL else "gamma"
                raise ModelError(
                    f"Pearson's equation is for conjugate ({conjugate}) effects, but '{effect.name}' is normal. "
                    "Leave out variance_method or distribution."
                )
