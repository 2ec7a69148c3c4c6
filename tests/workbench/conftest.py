import threading
from contextlib import ExitStack

import pytest

from glmcred.workbench.server import opened
from tests.pricing.editing.book import ONE_COVER, written


@pytest.fixture
def serve(tmp_path):
    """Starts a workbench on a spec of the small book, in this process."""

    def start(spec=ONE_COVER):
        server = stack.enter_context(opened(written(tmp_path, spec)))
        thread = threading.Thread(target=server.answer_until_stopped)
        thread.start()
        stack.callback(thread.join)
        stack.callback(setattr, server, "should_exit", True)
        return server

    with ExitStack() as stack:
        yield start
