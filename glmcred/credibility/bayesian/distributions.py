"""The scipy distributions that scipy itself lacks. Imported only where one is asked for."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import stats

from glmcred.arrays import Floats
from glmcred.credibility.bayesian.quadrature import Density, Rule


def is_discrete(distribution: Any) -> bool:
    return isinstance(getattr(distribution, "dist", distribution), stats.rv_discrete)


def _frozen(name: str, discrete: bool, support: tuple[float, float], **methods: Callable[..., Any]) -> Any:
    """A distribution without parameters, from the methods that scipy asks a subclass for."""
    base = stats.rv_discrete if discrete else stats.rv_continuous
    return type(name, (base,), methods)(a=support[0], b=support[1], name=name)()


def zero_modified(plain: Any, zero_probability: float) -> Any:
    scale = (1 - zero_probability) / plain.sf(0)
    mean = scale * plain.mean()
    variance = scale * (plain.var() + plain.mean() ** 2) - mean**2
    return _frozen(
        "zero_modified",
        True,
        plain.support(),
        _pmf=lambda self, k: np.where(k == 0, zero_probability, scale * plain.pmf(k)),
        _cdf=lambda self, k: 1 - scale * plain.sf(k),
        _sf=lambda self, k: scale * plain.sf(k),
        _ppf=lambda self, q: np.where(q <= zero_probability, 0, plain.isf(np.minimum((1 - q) / scale, 1))),
        _stats=lambda self: (mean, variance, None, None),
    )


def pareto_gamma(shape: float, rate: float, threshold: float) -> Any:
    """A Pareto claim whose index is gamma. The index can be below 1, so the claim has no mean."""
    logarithm = stats.lomax(shape, scale=rate)
    return _frozen(
        "pareto_gamma",
        False,
        (threshold, np.inf),
        _pdf=lambda self, x: logarithm.pdf(np.log(x / threshold)) / x,
        _cdf=lambda self, x: logarithm.cdf(np.log(x / threshold)),
        _sf=lambda self, x: logarithm.sf(np.log(x / threshold)),
        _ppf=lambda self, q: threshold * np.exp(logarithm.ppf(q)),
        _munp=lambda self, n: np.inf,
        _stats=lambda self: (np.inf, np.inf, None, None),
    )


def mixture(law: Callable[[Floats], Any], mixing: Rule, moment: Callable[[int], float]) -> Any:
    """`law` averaged over its parameter. `moment` is apart, since a sum over points would always look finite."""
    components = law(mixing.points)
    low, high = components.support()
    discrete = is_discrete(components)

    def averaged(method: str) -> Callable[..., Any]:
        return lambda self, x: getattr(components, method)(np.asarray(x)[..., None]) @ mixing.probabilities

    def mean_and_variance(self: Any) -> tuple[float, float, None, None]:
        mean = moment(1)
        square = moment(2)
        return mean, square - mean**2 if np.isfinite(square) else np.inf, None, None

    methods = {f"_{method}": averaged(method) for method in ("pmf" if discrete else "pdf", "cdf", "sf")}
    return _frozen("predictive", discrete, (np.min(low), np.max(high)), _stats=mean_and_variance, **methods)


def of_density(density: Density, moment: Callable[[int], float]) -> Any:
    def elementwise(function: Callable[[Any], Any]) -> Callable[..., Any]:
        return lambda self, x: np.vectorize(np.errstate(all="ignore")(function), otypes=[float])(x)

    return _frozen(
        "posterior",
        False,
        (density.range.low, density.range.high),
        _pdf=lambda self, x: np.errstate(all="ignore")(density.pdf)(np.ravel(x)).reshape(np.shape(x)),
        _cdf=elementwise(density.cdf),
        _ppf=elementwise(density.quantile),
        _munp=lambda self, n: moment(int(n)),
    )


@cache
def lindley_family() -> Any:
    """An exponential of rate theta with probability theta / (1 + theta), or else the sum of two."""
    methods = {
        "_pdf": lambda self, x, theta: theta**2 / (1 + theta) * (1 + x) * np.exp(-theta * x),
        "_sf": lambda self, x, theta: (1 + theta * x / (1 + theta)) * np.exp(-theta * x),
        "_cdf": lambda self, x, theta: 1 - self._sf(x, theta),
        "_stats": lambda self, theta: (2 / theta - 1 / (1 + theta), 2 / theta**2 - 1 / (1 + theta) ** 2, None, None),
    }
    return type("lindley", (stats.rv_continuous,), methods)(a=0, name="lindley")
