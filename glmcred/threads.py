"""How the work is shared among the cores."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from operator import length_hint
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from glmcred.arrays import pieces

T = TypeVar("T")

_WIDE = 100
_NAME = "glmcred-worker"


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread. Its threads wait by spinning, which takes the cores from all other work."""
    limit: AbstractContextManager[Any] = _blas().limit(limits=1)
    return limit


def threads() -> int:
    """The cores that this process may use, or fewer if OMP_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(asked), cores), 1) if asked.isdecimal() else cores


def in_pieces(work: Callable[[slice], T], rows: int, width: int) -> Iterable[T]:
    """The results of `work` on runs of a matrix's rows. Threads pay off only for a wide matrix."""
    runs = list(pieces(rows, width))
    return on_threads(work, runs) if width > _WIDE else map(work, runs)


def on_threads(work: Callable[[Any], T], jobs: Iterable[Any]) -> Iterable[T]:
    """Each job's result, in their order. NumPy, SciPy and Arrow let other threads run while they loop."""
    count = _available() if length_hint(jobs, 2) >= 2 else 1
    if count < 2:
        yield from (_quietly(work, job) for job in jobs)
        return
    # Jobs and results may be large, so only a few wait at a time.
    running: deque[Future[T]] = deque()
    try:
        for job in jobs:
            running.append(_pool(count).submit(_quietly, work, job))
            if len(running) > count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        wait(running)


@contextmanager
def meanwhile(work: Callable[[], None]) -> Iterator[None]:
    """Work on arrays alone, done by the end of the block. Frames and warnings stay with the caller's thread."""
    count = _available()
    if count < 2:
        _quietly(work)
        yield
        return
    running = _pool(count).submit(_quietly, work)
    try:
        yield
    finally:
        running.result()


def _available() -> int:
    """The threads to use: one within a job, since a job that waited for jobs of its own could leave none free."""
    return 1 if threading.current_thread().name.startswith(_NAME) else threads()


def _quietly(work: Callable[..., T], *job: Any) -> T:
    """Do a job without NumPy's warnings: a trial step of the solver may overflow, and is then halved."""
    with np.errstate(all="ignore"):
        return work(*job)


@cache
def _pool(count: int) -> ThreadPoolExecutor:
    """The pool is kept, because a new thread starts on its parent's core, and a pass is over before it has moved."""
    return ThreadPoolExecutor(count, _NAME)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
