"""What is public stays, is documented, and is cheap to import."""

import re
import subprocess
import sys
from pathlib import Path

import glmcred as gc
from tests.interface import STORED, interface

ROOT = Path(__file__).parent.parent


def test_the_interface_is_the_stored_one():
    assert interface() == STORED.read_text(encoding="utf-8").splitlines()


def test_the_reference_names_everything_that_is_exported():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")))
    assert not {*gc.__all__, *gc.credibility.__all__, *gc.review.__all__} - named - {"credibility", "review"}


def test_importing_leaves_the_heavy_libraries_alone():
    code = "import sys, glmcred.cli.commands; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True)
    heavy = {"glum", "jinja2", "matplotlib", "scipy.stats", "scipy.optimize", "sqlglot", "duckdb", "pydantic"}
    assert "glmcred" in loaded.stdout.split()
    assert not heavy & set(loaded.stdout.split())
