"""Rows that stay with their engine. They are coded once, and each pass then visits the coded parts."""

import importlib.util
import math
import pickle
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa

from glmcred.data.engine.backends import Backend, DuckDB
from glmcred.errors import DataError, ModelError
from glmcred.glm.solver.rows.cells import Cells
from glmcred.glm.solver.rows.parts import LONGEST_PART, Rows, added
from glmcred.threads import on_threads

P = ParamSpec("P")
T = TypeVar("T")
Coder: TypeAlias = Callable[[pa.Table], Cells]

_FAN_IN = 64
"""How many partitions' sums one Spark task adds."""
_EMPTY = object()
"""Stands for the sums of a partition without any part."""


class InEngine(Rows):
    """Coded parts in temporary files or in Spark's cache. A change to them is applied again on each visit."""

    def __init__(
        self, parts: "_Spool | _Partitions", outline: Cells, changes: Sequence[Callable[[Cells], Cells]] = ()
    ) -> None:
        self._parts = parts
        self.outline = outline
        self._changes = changes

    @classmethod
    def of(cls, backend: Backend, frame: Any, coder: Coder) -> "InEngine":
        outline = coder(backend.fetch(frame.limit(1))).at(np.arange(0))
        if isinstance(backend, DuckDB):
            return cls(_Spool(backend, frame, coder), outline)
        return cls(_Partitions(frame, coder), outline)

    def _add_up(self, sums: Callable[Concatenate[Cells, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        result: T = self._parts.add_up(partial(_visit, self._changes, partial(_call, sums, args, kwargs)))
        return result

    def changed(self, change: Callable[Concatenate[Cells, P], Cells], /, *args: P.args, **kwargs: P.kwargs) -> Rows:
        return InEngine(self._parts, self.outline, [*self._changes, partial(_call, change, args, kwargs)])


def add_up_once(backend: Backend, frame: Any, sums: Callable[[pa.Table], T]) -> T:
    """A single pass over rows that need no coding. `sums` gives the sums of a batch of them."""
    if isinstance(backend, DuckDB):
        return added(on_threads(lambda batch: sums(pa.table(batch)), backend.batches(frame, LONGEST_PART)))
    result: T = _Partitions(frame, sums).add_up(_as_it_is)  # type: ignore[arg-type]
    return result


def _as_it_is(sums: T) -> T:
    return sums


def _call(function: Callable[..., T], args: tuple[Any, ...], kwargs: dict[str, Any], cells: Cells) -> T:
    return function(cells, *args, **kwargs)


def _visit(changes: Iterable[Callable[[Cells], Cells]], sums: Callable[[Cells], T], cells: Cells) -> T:
    for change in changes:
        cells = change(cells)
    return sums(cells)


class _Spool:
    """DuckDB's batches as temporary files. Reading the codes again is many times quicker than finding them again."""

    def __init__(self, backend: DuckDB, frame: Any, coder: Coder) -> None:
        # The folder is the user's alone, so nobody else can put a pickle there.
        folder = Path(tempfile.mkdtemp(prefix="glmcred-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)

        def spooled(job: tuple[int, pa.RecordBatch]) -> Path:
            number, batch = job
            path = folder / str(number)
            with path.open("wb") as file:
                pickle.dump(coder(pa.table(batch)), file, protocol=5)
            return path

        try:
            self._paths = list(on_threads(spooled, enumerate(backend.batches(frame, LONGEST_PART))))
        except OSError as error:
            raise DataError(
                f"The rows' codes cannot be kept in '{folder.parent}': {error.strerror or error}.",
                "Set the environment variable TMPDIR to a folder with room for about 50 bytes a row.",
                kind="no room",
            ) from None

    def add_up(self, sums: Callable[[Cells], Any]) -> Any:
        def visited(path: Path) -> Any:
            with path.open("rb") as file:
                return sums(pickle.load(file))

        return added(on_threads(visited, self._paths))


class _Partitions:
    """Spark caches the coded parts. It broadcasts a pass with its tables, and the executors add the sums up."""

    def __init__(self, frame: Any, coder: Coder) -> None:
        self._frame = frame.mapInArrow(partial(_coded, coder), "part binary")
        # Databricks' serverless compute refuses to cache. Each pass then codes the rows again.
        with suppress(Exception):
            self._frame.persist()
            weakref.finalize(self, _release, self._frame).atexit = False
        try:
            self._count: int = self._frame.count()
        except Exception:
            _require_package_on_workers(frame.sparkSession)
            raise

    def add_up(self, sums: Callable[[Cells], Any]) -> Any:
        frame = self._frame.mapInArrow(partial(_summed, sums), "part binary")
        count = self._count
        while count > 1:
            count = math.ceil(count / _FAN_IN)
            frame = frame.repartition(count).mapInArrow(partial(_summed, None), "part binary")
        ((result,),) = frame.collect()
        return pickle.loads(result)


def _require_package_on_workers(session: Any) -> None:
    """After a task has failed, ask a worker whether it has this package."""
    package = __name__.partition(".")[0]

    # Spark sends an inner function whole, so it runs without the package.
    def look_for_package(_: Any) -> Iterator[pa.RecordBatch]:
        yield pa.record_batch([pa.array([importlib.util.find_spec(package) is not None])], ["found"])

    found = True
    with suppress(Exception):
        found = session.range(1, numPartitions=1).mapInArrow(look_for_package, "found boolean").first().found
    if not found:
        raise ModelError(
            f"This fit visits the rows on Spark's workers, whose Python does not have the package {package}.",
            "Install it on every worker, in the driver's version: on Databricks, as a library of the cluster or with "
            "%pip install.",
            kind="package missing on workers",
        ) from None


def _release(frame: Any) -> None:
    # The session may have ended first.
    with suppress(Exception):
        frame.unpersist()


def _coded(coder: Coder, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """A partition's coded parts. Spark's batches are joined, as they are short and a pass has a cost for each part."""
    waiting = []
    rows = 0
    for batch in batches:
        waiting.append(batch)
        rows += batch.num_rows
        if rows >= LONGEST_PART:
            yield _packed(coder(pa.Table.from_batches(waiting)))
            waiting = []
            rows = 0
    if rows:
        yield _packed(coder(pa.Table.from_batches(waiting)))


def _summed(sums: Callable[[Cells], Any] | None, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The sums of a partition's parts; without `sums`, the parts are sums already."""
    parts = (pickle.loads(part.as_buffer()) for batch in batches for part in batch["part"])
    results = parts if sums is None else map(sums, parts)
    with np.errstate(all="ignore"):
        first = next(results, _EMPTY)
        if first is _EMPTY:
            return
        whole = added(chain([first], results))
    yield _packed(whole)


def _packed(part: Any) -> pa.RecordBatch:
    return pa.record_batch([pa.array([pickle.dumps(part, protocol=5)], pa.binary())], ["part"])
