"""`glmcred workbench`: fit a spec, and serve the page on which it is edited."""

import gc
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path

from glmcred.cli import console
from glmcred.workbench.server import opened


def serve(spec: Path, port: int, *, browser: bool) -> None:
    # Other commands end before their garbage matters. This one runs all day.
    gc.set_threshold(20_000)
    with console.brief_progress(), opened(spec, port) as server:
        console.say(f"\nThe workbench is at this address, until you press Ctrl-C:\n{server.address}")
        if browser:
            # A browser in a terminal returns only when it is closed.
            threading.Thread(target=webbrowser.open, args=(server.address,), daemon=True).start()
        with suppress(KeyboardInterrupt):
            server.answer_until_stopped()
    draft = server.session.file.draft_path
    console.say(f"Stopped. Your unsaved steps are kept in '{draft}'." if draft.exists() else "Stopped.")
