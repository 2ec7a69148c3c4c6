"""What many tests need: reference cases, real portfolios and outside programs."""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest


def reference(name):
    """A worked case from the literature; its `source` says where from."""
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text(encoding="utf-8"))


def portfolio_path(name):
    folder = os.environ.get("GLMCRED_DATA")
    if not folder or not (Path(folder) / name).exists():
        pytest.skip(f"needs {name} in the folder that GLMCRED_DATA names")
    return Path(folder).resolve() / name


def portfolio(name):
    path = portfolio_path(name)
    return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)


def program(*names):
    """The path of the first of these programs that is installed."""
    for name in names:
        if found := shutil.which(name):
            return found
    return pytest.skip(f"needs {names[0]} on the PATH")
