"""What one version of a spec can take over from another: the files as they were read, and the fits.

Each is kept under a digest of all that it was made from. So an edit need not say what it touches, and cannot be wrong
about it.
"""

import dataclasses
import datetime
import hashlib
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from glmcred.errors import ModelError, diverted_warnings, pass_on
from glmcred.findings import Finding
from glmcred.glm.details import model_details
from glmcred.glm.model import GLM
from glmcred.glm.result import Fit
from glmcred.pricing.portfolio.book import Book
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.in_force import InForce
from glmcred.pricing.portfolio.kept_files import KeptFiles, keeping
from glmcred.pricing.portfolio.portfolio import Portfolio
from glmcred.pricing.run.columns import columns_to_rate
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.models import FittedModels, fit_model
from glmcred.pricing.run.projecting import Experience
from glmcred.pricing.run.workflow import book_in_force, reading
from glmcred.pricing.spec.sections import MODELS
from glmcred.pricing.spec.values import Section
from glmcred.tariff.rating.sources import source_of

T = TypeVar("T")
Stamps: TypeAlias = dict[Path, tuple[int, int] | None]

_SINGLE_VALUES = (str, int, float, type(None), np.generic, datetime.date, Path)
_NOT_FOR_READING = {"terms", *MODELS, "level", "tariff", "validation", "loadings", "trend", "override", "change"}
"""The fields of a spec and of a cover that bear on the reading only through the columns that they need."""


class Recent(Generic[T]):
    """The values that were used last, each with the warnings that came with it."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._kept: OrderedDict[Hashable, tuple[T, list[Finding]]] = OrderedDict()
        self._lock = threading.Lock()

    def newest_first(self) -> list[Any]:
        """The keys."""
        with self._lock:
            return list(reversed(self._kept))

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """The value under the key, which is made if it is not there. Either way its warnings are given."""
        with self._lock:
            found = self._kept.get(key)
        if found is None:
            findings: list[Finding] = []
            with diverted_warnings(findings.append):
                found = (make(), findings)
        with self._lock:
            self._kept[key] = found
            self._kept.move_to_end(key)
            if len(self._kept) > self._most:
                self._kept.popitem(last=False)
        value, findings = found
        for finding in findings:
            pass_on(finding)
        return value


@dataclass(frozen=True)
class _Reading:
    """What a book was read from and for."""

    source: str
    """A digest of the files' stamps, and of the spec's fields on them."""
    ways: frozenset[tuple[str, str]]
    """Each column, and whether it is read as levels or as numbers."""
    needs: frozenset[tuple[str | None, str, str]]
    """By cover: each column that is fetched, or that is checked to be complete or positive."""
    sets_rows_aside: bool

    @classmethod
    def of(cls, inputs: Inputs) -> "_Reading":
        spec = inputs.spec
        by_cover: dict[str | None, ModelColumns] = {name: models.columns for name, models in inputs.models.items()}
        if inputs.in_force is None:
            by_cover[None] = inputs.other_columns
        every = ModelColumns()
        needs = set()
        for cover, columns in by_cover.items():
            every |= columns
            for need in ("names", "complete", "positive"):
                needs |= {(cover, need, name) for name in getattr(columns, need)}
        fields = [
            {name: value for name, value in section if name not in _NOT_FOR_READING | {"covers"}}
            for section in (spec, *spec.covers.values())
        ]
        outlines = {
            name: (list(own.models), bool(own.level), bool(own.level and own.level.development))
            for name, own in spec.by_cover.items()
        }
        source = digest([stamps_of(inputs), fields, outlines, every.known])
        ways = frozenset(every.wanted.kinds.items())
        return cls(source, ways, frozenset(needs), spec.policies.bad_rows != "stop")

    def serves(self, wanted: "_Reading") -> bool:
        """A book with more columns will do, unless it may lack rows for a fault in one of those."""
        if self.sets_rows_aside:
            return self == wanted
        return self.source == wanted.source and self.ways >= wanted.ways and self.needs >= wanted.needs


class Memory:
    """The steps of a run that take time. Each is as `workflow` has it, but is done only once."""

    def __init__(self) -> None:
        self._files: Recent[KeptFiles] = Recent(1)
        self._books: Recent[Book] = Recent(3)
        self._in_force: Recent[InForce | None] = Recent(3)
        self._covers: Recent[FittedModels] = Recent(40)
        self._fits: Recent[tuple[Fit, Any]] = Recent(200)

    def remembering(self, inputs: Inputs) -> Inputs:
        """The same inputs, with models whose fits are remembered."""
        return replace(inputs, models={name: replace(own, fitter=self._fit) for name, own in inputs.models.items()})

    def book(self, inputs: Inputs) -> Book:
        """Its rows are checked and joined again only for a column that is new, or is now read in another way."""
        with self._keeping_files(inputs):
            return self._books.get(self._reading_for(inputs), lambda: _read(inputs))

    def _keeping_files(self, inputs: Inputs) -> AbstractContextManager[None]:
        return keeping(self._files.get(digest(stamps_of(inputs)), KeptFiles))

    def _reading_for(self, inputs: Inputs) -> _Reading:
        wanted = _Reading.of(inputs)
        return next((known for known in self._books.newest_first() if known.serves(wanted)), wanted)

    def fitted(self, inputs: Inputs, experience: Experience) -> FittedModels:
        """A cover's fits. Where only [tariff] has changed, not even their rows need be looked at."""
        models = experience.models
        spec = {name: value for name, value in models.spec if name != "tariff"}
        key = (self._reading_for(inputs), models.cover, digest([spec, models.priors]))
        return replace(self._covers.get(key, lambda: models.fit(experience.portfolio)), models=models)

    def in_force(self, inputs: Inputs, experience: Mapping[str, Experience]) -> InForce | None:
        columns = [columns_to_rate(each.models.terms, each.models.priors.values()) for each in experience.values()]
        key = digest([_Reading.of(inputs).source, columns, inputs.other_columns])
        with self._keeping_files(inputs):
            return self._in_force.get(key, lambda: book_in_force(inputs, experience))

    def _fit(self, model: GLM, select: bool, portfolio: Portfolio) -> tuple[Fit, Any]:
        columns = list(model_details(model).columns)
        if model.prior is not None:
            columns += source_of(model.prior).columns or portfolio.policies.columns
        frames = [portfolio.policies]
        if model.exposure == portfolio.measures.count:
            # A model of the claims' size takes only its levels from the policies.
            frames.append(portfolio.claims)
        rows = [[frame[column] for column in columns if column in frame] for frame in frames]
        return self._fits.get(digest([model, select, rows]), lambda: fit_model(model, select, portfolio))


def _read(inputs: Inputs) -> Book:
    with reading(inputs, rows_needed=True) as book:
        if not book.in_memory:
            raise ModelError(
                "The policies are too many to hold in memory, as the workbench must.",
                "Work on a sample's file, and then give the whole to `glmcred fit` with --policies.",
                kind="beyond memory",
            )
        return book


def stamps_of(inputs: Inputs) -> Stamps:
    """The size and the time of change of each file that the spec names."""
    spec_file = inputs.loaded.path.absolute()
    named = [path for path in inputs.files if path != spec_file]
    return {file: _stamp(file) for path in named for file in (sorted(path.rglob("*")) if path.is_dir() else [path])}


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def digest(value: object) -> str:
    """Two values have one digest only if they hold the same."""
    whole = hashlib.sha256()
    for part in _parts(value):
        whole.update(part)
    return whole.hexdigest()


def _parts(value: object) -> Iterator[Any]:
    yield f"<{type(value).__qualname__}".encode()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield f"{value.dtype}{value.shape}".encode()
        yield np.ascontiguousarray(value).data
    elif isinstance(value, np.ndarray):
        yield ascii(value.tolist()).encode()
    elif isinstance(value, _SINGLE_VALUES):
        yield ascii(value).encode()
    else:
        for member in _members(value):
            yield from _parts(member)
    yield b">"


def _members(value: Any) -> Iterable[object]:
    """What a container holds. Anything unknown equals nothing, which costs a fit but cannot give a wrong one."""
    if isinstance(value, pd.DataFrame | Mapping):
        return value.items()
    if isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype):
        return value.name, value.cat.categories, value.cat.codes.to_numpy()
    if isinstance(value, pd.Series | pd.Index):
        return value.name, value.to_numpy()
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    return value if isinstance(value, list | tuple | range | Section) else [uuid.uuid4().hex]
