"""Non-life insurance pricing: GLM tariffs, credibility and HGLMs, exported as rate tables."""

from importlib import import_module
from typing import Any

from glmcred import credibility, review
from glmcred.errors import DataError, GlmcredWarning, ModelError
from glmcred.glm.families import NegativeBinomial, Tweedie
from glmcred.glm.fit import Fit
from glmcred.glm.model import GLM
from glmcred.glm.terms import Bands, Factor, Interaction, Linear, RandomEffect, Spline
from glmcred.tariff.tariff import Tariff

__version__ = "0.1.0"

__all__ = [
    "GLM",
    "Bands",
    "DataError",
    "Factor",
    "Fit",
    "GlmcredWarning",
    "Interaction",
    "Linear",
    "ModelError",
    "NegativeBinomial",
    "RandomEffect",
    "Spline",
    "Tariff",
    "Tweedie",
    "credibility",
    "review",
]

_HOMES = {"read_table": "glmcred.data.reader", "load_tariff": "glmcred.tariff.formats"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(_HOMES[name]), name)
