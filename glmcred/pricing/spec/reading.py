"""From a file's bytes to a checked spec, or to one message with all its faults."""

import codecs
import re
import tomllib
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PureWindowsPath
from typing import Any

from pydantic import ValidationError

from glmcred.errors import ModelError, counted
from glmcred.findings import Finding
from glmcred.pricing.spec.consistency import contradictions, undefined_terms
from glmcred.pricing.spec.messages import describe, syntax_advice
from glmcred.pricing.spec.sections import Spec

MOST_BYTES = 1_000_000
MOST_NESTING = 16
MOST_TERMS = 1_000
_MOST_FAULTS = 30

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|\'\'\'.*?(?:\'{3,5}|\Z)|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?|#[^\n]*''',
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MOST_NESTING}}}")


@dataclass(frozen=True)
class Loaded:
    """A spec, with the file that it came from."""

    spec: Spec
    path: Path
    text: str
    content: bytes

    def files(self, section: str) -> list[Path]:
        """The files or patterns that [policies] or [claims] names."""
        written: str | list[str] | None = getattr(self.spec, section).file
        if written is None:
            raise ModelError(f"[{section}] in '{self.path}' names no file. Add file = \"...\", or give --{section}.")
        return self.locate_all(written, f"[{section}] file", f", or give --{section}")

    def locate_all(self, written: str | list[str], field: str, remedy: str = "") -> list[Path]:
        names = [written] if isinstance(written, str) else written
        return [self.locate(name, field, remedy) for name in names]

    def locate(self, written: str, field: str, remedy: str = "") -> Path:
        """A path is relative to the spec, and one that was written on Windows works elsewhere too."""
        path = self.path.parent / written
        if PureWindowsPath(written).drive and not (path.exists() or Path(written).is_absolute()):
            raise ModelError(f"{field} is the Windows path '{written}'. Correct it{remedy}.")
        return path if path.exists() else self.path.parent / written.replace("\\", "/")


def load_spec(path: Path) -> Loaded:
    name = f"'{path}'"
    if path.is_dir() or path.suffix.lower() in (".csv", ".tsv", ".gz", ".xlsx", ".parquet", ".json"):
        raise ModelError(f"{name} is no spec, which is a TOML file. `glmcred init` writes one from a policy file.")
    with path.open("rb") as file:
        content = file.read(MOST_BYTES + 1)
    text = decode(content, name)
    return Loaded(parse_spec(text, name), path, text, content)


def parse_spec(text: str, name: str = "The spec") -> Spec:
    document = _parse_toml(text, name)
    if isinstance(document.get("terms"), dict) and len(document["terms"]) > MOST_TERMS:
        raise ModelError(f"{name} has {len(document['terms']):,} terms, and the limit is {MOST_TERMS:,}.")
    faults = list(islice(undefined_terms(document), _MOST_FAULTS + 1))
    try:
        spec = Spec.model_validate(document)
    except ValidationError as error:
        of_fields = [describe(fault) for fault in error.errors(include_url=False)[: _MOST_FAULTS + 1]]
        raise _error_of([*of_fields, *faults], name) from None
    if not faults:
        faults = list(islice(contradictions(spec), _MOST_FAULTS + 1))
    if faults:
        raise _error_of(faults, name)
    return spec


def _error_of(faults: list[str], name: str) -> ModelError:
    heading = f"{name} has {counted(len(faults), 'fault')}:"
    if len(faults) > _MOST_FAULTS:
        heading = f"{name} has many faults. The first {_MOST_FAULTS} are:"
    return ModelError.of([Finding(fault, kind="fault in the spec") for fault in faults[:_MOST_FAULTS]], heading)


def decode(content: bytes, name: str) -> str:
    if len(content) > MOST_BYTES:
        raise ModelError(f"{name} is larger than {MOST_BYTES:,} bytes, the limit for a spec. Is it the right file?")
    encoding = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        return re.sub(r"\r\n?", "\n", content.decode(encoding))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ModelError(f"{name} is not in UTF-8 or UTF-16 (line {line}). Save it again as UTF-8.") from None


def _parse_toml(text: str, name: str) -> dict[str, Any]:
    # Before parsing, whose time and memory grow with the square of a dotted key's length.
    outline = _STRING_OR_COMMENT.sub("s", text)
    if _LONG_KEY.search(outline) or _deepest(outline) > MOST_NESTING:
        raise ModelError(f"{name} nests more than {MOST_NESTING} deep, the limit for a spec. Check its brackets.")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        lines = [f"{name} is not valid TOML: {str(error)[:200]}."]
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip(" \t") if place else ""
        if line:
            lines.append(f"    {line[:200]}")
        lines.append(syntax_advice(line, str(error)))
        raise ModelError("\n".join(lines).rstrip(), kind="fault in the spec") from None


def _deepest(outline: str) -> int:
    """The greatest depth of brackets, in a text without its strings and comments."""
    depth = 0
    deepest = 0
    for bracket in re.findall(r"[][{}]", outline):
        depth = depth + 1 if bracket in "[{" else max(depth - 1, 0)
        deepest = max(deepest, depth)
    return deepest
