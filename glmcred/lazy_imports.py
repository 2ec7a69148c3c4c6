"""Public names that are imported when they are first used, so that a command loads only the code that it runs."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module


def first_use(package: str, name: str, homes: Mapping[str, Sequence[str]]) -> object:
    """For a package's `__getattr__`. `homes` has the names that each module of glmcred lends to it."""
    for home, names in homes.items():
        if name in names:
            return vars(sys.modules[package]).setdefault(name, getattr(import_module(f"glmcred.{home}"), name))
    raise AttributeError(f"module '{package}' has no attribute {name!r}")
