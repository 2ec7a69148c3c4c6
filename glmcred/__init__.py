"""Non-life insurance pricing: GLM tariffs, credibility and HGLMs, exported as rate tables."""

from importlib import import_module
from typing import TYPE_CHECKING

from glmcred.lazy_imports import first_use

if TYPE_CHECKING:
    from glmcred import credibility, review
    from glmcred.data.reader import read_table
    from glmcred.errors import DataError, GlmcredWarning, ModelError
    from glmcred.glm.distributions.families import NegativeBinomial, Tweedie
    from glmcred.glm.model import GLM
    from glmcred.glm.result import Fit
    from glmcred.glm.terms import Auto, Bands, Factor, Interaction, Linear, RandomEffect, Smooth, Spatial, Spline
    from glmcred.pricing.monitoring.from_python import Monitoring, monitor
    from glmcred.pricing.run.from_python import Run, run_spec
    from glmcred.tariff.limit_factors import deductible_factors, limit_factors
    from glmcred.tariff.tariff import Tariff, load_tariff

__version__ = "0.3.0"

__all__ = [
    "GLM",
    "Auto",
    "Bands",
    "DataError",
    "Factor",
    "Fit",
    "GlmcredWarning",
    "Interaction",
    "Linear",
    "ModelError",
    "Monitoring",
    "NegativeBinomial",
    "RandomEffect",
    "Run",
    "Smooth",
    "Spatial",
    "Spline",
    "Tariff",
    "Tweedie",
    "credibility",
    "deductible_factors",
    "limit_factors",
    "load_tariff",
    "monitor",
    "read_table",
    "review",
    "run_spec",
]

_HOMES = {
    "data.reader": ["read_table"],
    "errors": ["DataError", "GlmcredWarning", "ModelError"],
    "glm.distributions.families": ["NegativeBinomial", "Tweedie"],
    "glm.result": ["Fit"],
    "glm.model": ["GLM"],
    "glm.terms": ["Auto", "Bands", "Factor", "Interaction", "Linear", "RandomEffect", "Smooth", "Spatial", "Spline"],
    "pricing.monitoring.from_python": ["Monitoring", "monitor"],
    "pricing.run.from_python": ["Run", "run_spec"],
    "tariff.limit_factors": ["deductible_factors", "limit_factors"],
    "tariff.tariff": ["Tariff", "load_tariff"],
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("credibility", "review", "sklearn"):
            return import_module(f"glmcred.{name}")
        return first_use(__name__, name, _HOMES)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
