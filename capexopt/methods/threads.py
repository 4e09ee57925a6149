"""Work side by side on threads, which pays where numpy spends it on long arrays."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

import loky

_MOST_THREADS = 4  # more would only wait for the interpreter's lock
Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def usable_threads() -> int:
    """One in a worker's process, as its siblings have the other cores. OMP_NUM_THREADS is also heeded."""
    if multiprocessing.parent_process() is not None:
        return 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    most = min(int(asked), _MOST_THREADS) if asked.isdecimal() else _MOST_THREADS
    return max(min(loky.cpu_count(), most), 1)


def side_by_side(work: Callable[[Job], Outcome], jobs: Sequence[Job], threads: int) -> list[Outcome]:
    """Each job runs in a copy of this context, so that the time limit and Ctrl-C reach it."""
    if min(threads, len(jobs)) <= 1:
        return [work(job) for job in jobs]
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(copy_context().run, work, job) for job in jobs]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)
