"""The README's examples, and a spec's run, in a real Jupyter kernel."""

import doctest
import os
import re
from pathlib import Path

import pytest

from glmcred.pricing.demo.simulation import simulate

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
EXAMPLES = re.findall(
    r'^```python\n(.*?)^```\n\n```text title="Output"\n(.*?)^```',
    (ROOT / "README.md").read_text(encoding="utf-8"),
    re.MULTILINE | re.DOTALL,
)
SPEC = """
policies = { exposure = "years", exposure_unit = "years", count = "claims" }
terms.area = { type = "factor" }
frequency.terms = ["area"]
"""
RUN = """
import pandas as pd
rows = pd.DataFrame({"area": ["town", "country"], "years": [400.0, 500.0], "claims": [60, 50]})
run = gc.run_spec("spec.toml", rows)
print(run.tariff.predict(rows).round(6).tolist())
"""


@pytest.fixture
def cell(tmp_path):
    """Runs a cell in a kernel without ipywidgets, and returns what it printed and what it displayed."""
    pytest.importorskip("ipykernel")
    from jupyter_client import KernelManager

    manager = KernelManager(transport="tcp", ip="127.0.0.1", connection_file=str(tmp_path / "kernel.json"))
    manager.start_kernel(cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(tmp_path)})
    client = manager.client()

    def run(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=lambda each: messages.append(each["content"]), timeout=300)
        assert reply["content"]["status"] == "ok", reply["content"]["evalue"]
        displayed = next((message["data"] for message in messages if "data" in message), {})
        return "".join(message.get("text", "") for message in messages), displayed

    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        run("import sys; sys.modules['ipywidgets'] = None")
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_the_readme_and_a_spec_run_in_a_notebook(cell, tmp_path):
    (tmp_path / "demo").mkdir()
    simulate().policies.to_csv(tmp_path / "demo" / "policies.csv", index=False)
    (tmp_path / "spec.toml").write_text(SPEC, encoding="utf-8")
    assert EXAMPLES
    for code, shown in [*EXAMPLES, (RUN, "[0.15, 0.1]\n")]:
        printed, _ = cell(code)
        assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert "<table" in cell("run.fits['frequency']")[1]["text/html"]
