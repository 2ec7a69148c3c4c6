"""Which distribution a random effect has, given the model's family and link."""

from glmcred.errors import ModelError
from glmcred.findings import setting
from glmcred.glm.distributions.effects import Beta, EffectDistribution, Gamma, Normal
from glmcred.glm.distributions.families import BINOMIAL, POISSON, Family, PowerFamily
from glmcred.glm.distributions.links import IDENTITY, LOG, LOGIT, Link
from glmcred.glm.terms import RandomEffect


def distribution_of(effect: RandomEffect, family: Family, link: Link) -> EffectDistribution:
    """The conjugate distribution or the normal one, as the effect asks, if the family and the link take it."""
    if effect.slopes:
        _require_normal_effects(effect, family, link)
    conjugate = effect.distribution == "conjugate"
    if family is BINOMIAL:
        if link is LOGIT:
            return Beta() if conjugate else Normal()
        remedy = 'Use link="logit".'
    elif not isinstance(family, PowerFamily):
        remedy = 'Use the family "poisson": the random effect then carries the overdispersion.'
    elif family.power == 0 and link is IDENTITY:
        return Normal()
    elif link is not LOG:
        remedy = 'Use link="log".'
    elif conjugate:
        return Gamma()
    elif family is POISSON:
        return Normal()
    else:
        argument = setting("distribution=", spec="distribution")
        remedy = f'Leave {argument} at "conjugate": normal effects would price new levels too low.'
    raise ModelError(
        f"The {family.name} family with the {link.name} link takes no {effect.distribution} random effect such as "
        f"'{effect.column}'.",
        remedy,
        kind="no such random effect",
        column=effect.column,
    )


def _require_normal_effects(effect: RandomEffect, family: Family, link: Link) -> None:
    if family.power == 0 and link is IDENTITY:
        return
    if not ((family is POISSON and link is LOG) or (family is BINOMIAL and link is LOGIT)):
        problem = (
            f"The {family.name} family with the {link.name} link takes no random slopes, which '{effect.name}' has."
        )
        remedy = "They need the Poisson, binomial or normal family with its default link."
    elif effect.distribution != "normal":
        problem = f"The slopes of '{effect.name}' need normal effects."
        remedy = 'Add distribution="normal".'
    else:
        return
    raise ModelError(problem, remedy, kind="no such random effect", column=effect.column)
