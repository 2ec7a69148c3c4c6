"""The page on methods and the solver's code refer to each other by the equations' numbers."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[3]


def test_each_equation_is_cited_and_each_citation_is_an_equation():
    page = (ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
    numbered = set(re.findall(r"^(?:\| )?\(([1-9]\.[0-9])\)", page, flags=re.MULTILINE))
    files = [path for name in ("solver", "distributions") for path in (ROOT / "glmcred" / "glm" / name).rglob("*.py")]
    code = "".join(path.read_text(encoding="utf-8") for path in files)
    assert set(re.findall(r'(?<=[\s"])\(([1-9]\.[0-9])\)', code)) == numbered
