"""The examples of the README and the manual, run page by page as a reader would, against the output that they show.

With GLMCRED_WRITE_OUTPUT set, an output that is empty or out of date is written into its page.
"""

import contextlib
import doctest
import io
import os
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.cli.running import succeed
from tests.support import portfolio_path

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
EXAMPLE = re.compile(
    r'^```(?P<kind>python|sh|toml title="(?P<file>[^"]+)")\n(?P<code>.*?)^```\n'
    r'(?:\n?```text title="Output"\n(?P<output>.*?)^```\n)?',
    re.MULTILINE | re.DOTALL,
)
PAGES = {
    path.relative_to(ROOT).as_posix(): text
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if EXAMPLE.search(text := path.read_text(encoding="utf-8"))
}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "demo"
    succeed("demo", folder)
    return folder


def printed_by(example, page, names):
    if example["file"]:
        Path(example["file"]).write_text(example["code"], encoding="utf-8")
        return ""
    if example["kind"] == "sh":
        commands = re.findall(r"^glmcred (.*)", example["code"].replace("\\\n", " "), re.MULTILINE)
        return "".join(succeed(*shlex.split(command, comments=True)).out for command in commands)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(example["code"], page, "exec"), names)
    return printed.getvalue()


def agrees(shown, printed):
    """Three dots stand for anything."""
    return doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)


@pytest.mark.parametrize("page", PAGES)
def test_examples_print_what_the_page_shows_and_no_warning(page, request, tmp_path, monkeypatch):
    """A page finds `demo/`, and the real files that it names in a comment `<!-- needs: ... -->`."""
    text = PAGES[page]
    for name in " ".join(re.findall(r"<!-- needs: (.*?) -->", text)).split():
        shutil.copy(portfolio_path(name), tmp_path)
    for module in re.findall(r"^(?:import|from) (polars|pyspark)", text, re.MULTILINE):
        pytest.importorskip(module)
    if "demo/" in text:
        shutil.copytree(request.getfixturevalue("demo"), tmp_path / "demo")
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")  # In a reader's terminal, pandas leaves out the columns that do not fit.
    names = {}

    def run(example):
        printed, shown = printed_by(example, page, names), example["output"]
        if shown is None or (shown and agrees(shown, printed)):
            return example[0]
        lines = "".join(f"{line.rstrip()}\n" for line in printed.strip("\n").splitlines())
        return f"{text[example.start() : example.start('output')]}{lines}```\n"

    current = EXAMPLE.sub(run, text)
    plt.close("all")
    if os.environ.get("GLMCRED_WRITE_OUTPUT"):
        (ROOT / page).write_text(current, encoding="utf-8", newline="\n")
    else:
        assert current == text
