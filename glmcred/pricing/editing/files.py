"""The spec's file, and the draft beside it that holds the unsaved steps."""

import hashlib
import json
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from glmcred.data.writing.drafts import replacing, write_files
from glmcred.errors import GlmcredError, ModelError, quoted
from glmcred.pricing.editing.edits import Step
from glmcred.pricing.spec import Loaded, Spec, parse_spec
from glmcred.pricing.spec.reading import MOST_BYTES, decode

CHANGED_ON_DISK = "changed on disk"


@dataclass(frozen=True)
class Draft:
    steps: Sequence[Step]
    position: int
    checksum: str
    """Of the file as it was when it was last read or saved."""


class SpecFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.draft_path = path.with_name(f"{path.name}.draft")
        self.output_folder = path.with_name(f"{path.stem}-tariff")
        self.checksum = ""
        """Of the file that the steps started from, or were last saved to."""
        self.saved_text: str | None = None
        self._content = b""
        self._named_files: set[str] = set()

    def adopt(self, loaded: Loaded) -> None:
        """Take this to be what the file holds."""
        self.checksum = hashlib.sha256(loaded.content).hexdigest()
        self.saved_text = loaded.text
        self._content = loaded.content
        self.allow_files_of(loaded)

    def allow_files_of(self, loaded: Loaded) -> None:
        self._named_files |= _named_files(loaded.spec)

    def on_disk(self) -> tuple[str, str]:
        """The file's text and checksum at this moment. One that is gone counts as empty."""
        content = b""
        text = ""
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
        with suppress(GlmcredError):
            text = decode(content, "")
        return text, hashlib.sha256(content).hexdigest()

    def holding(self, text: str) -> Loaded:
        """The spec as it would be read if the file held this text. It may name no file that the saved one does not."""
        content = self._content
        if text != self.saved_text:
            line_end = "\r\n" if b"\r\n" in content else "\n"
            content = text.replace("\n", line_end).encode("utf-8", errors="replace")
            text = decode(content, "The spec")
        spec = parse_spec(text)
        others = sorted(_named_files(spec) - self._named_files)
        if others:
            raise ModelError(
                f"The workbench reads only the files that the saved spec names, and {quoted(others)} is none of them.",
                f"Name it in '{self.path.name}' itself, and load that again.",
                kind="another file",
            )
        return Loaded(spec, self.path, text, content)

    def save(self, text: str, over: str = "") -> None:
        """Write the file whole or not at all. If it has changed meanwhile, `over` must be its present checksum."""
        loaded = self.holding(text)
        if self.on_disk()[1] not in (self.checksum, over):
            raise ModelError(
                f"'{self.path.name}' has changed on disk since it was read, and stays as it is.",
                "Look at the difference, and choose which version to keep.",
                kind=CHANGED_ON_DISK,
            )
        target = self.path.resolve()
        if target.exists() and not os.access(target, os.W_OK):
            raise ModelError(f"'{self.path.name}' is read-only.", "Allow writing to it, and save again.")
        with replacing(target) as draft:
            draft.write_bytes(loaded.content)
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
        self.adopt(loaded)

    def keep_draft(self, steps: Sequence[Step], position: int) -> None:
        """There is a draft for as long as the last step, or the present one, is not what the file holds."""
        if steps[position].text == self.saved_text and steps[-1].text == self.saved_text:
            self.draft_path.unlink(missing_ok=True)
        else:
            write_files({self.draft_path: json.dumps(asdict(Draft(steps, position, self.checksum))).encode()})

    def draft(self) -> Draft | None:
        try:
            found = json.loads(self.draft_path.read_bytes())
            steps = [Step(str(step["title"]), str(step["text"])) for step in found["steps"]]
            return Draft(steps, range(len(steps))[found["position"]], str(found["checksum"]))
        except FileNotFoundError:
            return None
        except (ValueError, LookupError, TypeError):
            raise ModelError(
                f"'{self.draft_path}' is no draft of the workbench, which keeps unsaved work under that name.",
                "Move or delete it.",
            ) from None


def _named_files(spec: Spec) -> set[str]:
    named = [spec.policies.file, spec.claims.file if spec.claims else None]
    if spec.current:
        named += [spec.current.file, spec.current.policies]
    named += [model.prior for own in spec.by_cover.values() for model in own.models.values()]
    named += [entry.arguments.get("areas") for entry in spec.terms.values()]
    return {name for each in named if each for name in ([each] if isinstance(each, str) else each)}
