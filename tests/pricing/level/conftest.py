import pytest

import glmcred as gc
from tests.cli.running import write


@pytest.fixture
def run(tmp_path):
    """Runs a spec's text on frames. Further frames are saved beside it, as CSV files of their names."""

    def run(text, policies, claims=None, **files):
        return gc.run_spec(write(tmp_path, text, **files)[1], policies, claims)

    return run
