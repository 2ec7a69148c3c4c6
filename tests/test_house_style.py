"""The rules of docs/contributing.md that can be read off the source."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest

import glmcred

ROOT = Path(glmcred.__file__).parent


@pytest.fixture(scope="module")
def nodes():
    """Each node of the source, with its package and its place."""
    found = []
    for path in ROOT.rglob("*.py"):
        file = path.relative_to(ROOT)
        tree = ast.parse(path.read_text(encoding="utf-8"))
        found += [(file.parts[0], f"{file}:{getattr(node, 'lineno', 0)}", node) for node in ast.walk(tree)]
    return found


def names_defined_by(node):
    if isinstance(node, ast.FunctionDef):
        return [node.name]
    if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
        return [node.attr]
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        return [node.id]
    return []


def test_no_package_uses_the_private_names_of_another(nodes):
    owners = defaultdict(set)
    for package, _, node in nodes:
        for name in names_defined_by(node):
            owners[name].add(package)
    uses = []
    for package, place, node in nodes:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("glmcred."):
            uses += [f"{place} {each.name}" for each in node.names if re.match("_[a-zA-Z]", each.name)]
        elif isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
            is_own = getattr(node.value, "id", "") in ("self", "cls") or package in owners[node.attr]
            uses += [] if is_own or not owners[node.attr] else [f"{place} {node.attr}"]
    assert uses == []


def test_every_warning_has_a_kind(nodes):
    calls = [(place, node) for _, place, node in nodes if isinstance(node, ast.Call)]
    warnings = [(place, call) for place, call in calls if getattr(call.func, "id", "") == "warn"]
    assert len(warnings) > 100
    assert [place for place, call in warnings if not any(each.arg == "kind" for each in call.keywords)] == []
