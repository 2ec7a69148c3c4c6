"""The examples of the README and the manual, run page by page as a reader would."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.cli.running import succeed
from tests.support import portfolio_path

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r'^```(python|sh|toml title="(.+?)")\n(.*?)^```', re.MULTILINE | re.DOTALL)
PAGES = {
    path.relative_to(ROOT).as_posix(): text
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if BLOCK.search(text := path.read_text(encoding="utf-8"))
}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "demo"
    succeed("demo", folder)
    return folder


@pytest.mark.parametrize("page", PAGES)
def test_examples_run_without_a_warning(page, demo, tmp_path, monkeypatch):
    """A page finds `demo/`, and the real files that it names in a comment `<!-- needs: ... -->`."""
    for name in " ".join(re.findall(r"<!-- needs: (.*?) -->", PAGES[page])).split():
        shutil.copy(portfolio_path(name), tmp_path)
    for module in re.findall(r"^(?:import|from) (duckdb|polars|pyspark)", PAGES[page], re.MULTILINE):
        pytest.importorskip(module)
    shutil.copytree(demo, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    names, ran = {}, 0
    for kind, file, code in BLOCK.findall(PAGES[page]):
        if file:
            Path(file).write_text(code, encoding="utf-8")
        elif kind == "python":
            exec(compile(code, page, "exec"), names)
            ran += 1
        else:
            for command in re.findall(r"^glmcred (.*)", code.replace("\\\n", " "), re.MULTILINE):
                succeed(*shlex.split(command, comments=True))
                ran += 1
    plt.close("all")
    assert ran
