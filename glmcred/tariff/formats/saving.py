"""Writing the files of one tariff together."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from glmcred.data.writing import replacing
from glmcred.errors import ModelError


def write_files(contents: Mapping[Path, bytes]) -> None:
    """All are on the disk before the first takes its place, so that a full disk leaves no mixture of old and new."""
    with ExitStack() as stack:
        for path, content in contents.items():
            if path.is_dir():
                raise ModelError(f"'{path}' is a folder. Save the tariff under another name.")
            with stack.enter_context(replacing(path)).open("wb") as draft:
                draft.write(content)
                draft.flush()
                os.fsync(draft.fileno())
