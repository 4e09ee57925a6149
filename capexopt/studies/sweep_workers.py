"""Where a sweep's runs are solved: in this process, in processes of the sweep's own, or on an executor."""

import math
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import loky

Record = dict[str, Any]
Change = dict[str, Any]
Finishing = Generator[tuple[int, Record], None, None]

DECLINED: Record = {"declined": True}  # by a worker that could give another answer than the sweep's process
_SOLVED_HERE = (
    "A block or a price function uses a module whose values are not those that importing it gives, such as "
    "a setting, a filled cache or a time stamp. Other processes would miss that, so the runs are solved in "
    "this one. Pass settings with functools.partial."
)

_SUBMITTED_AT_ONCE = 1024  # enough to keep a cluster busy, and few enough to cancel quickly
_LONGEST_STRETCH = 8  # runs in one job of an executor; by then the cold start of the first is paid off
_FEWEST_STRETCHES = 32  # an executor does not say how many workers it has, so leave jobs for many


@dataclass
class WarmStart:
    """The solution that a worker found last, from which it starts its next run."""

    solution: Any = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return WarmStart, ()  # a solution is not sent between processes


Task = Callable[[Change, WarmStart], Record]

_in_own_process = WarmStart()  # filled only in a sweep's own processes, which end with the sweep


def _run_in_own_process(task: Task, change: Change) -> Record:
    return task(change, _in_own_process)


def failure(status: str, reason: str, final: bool) -> Record:
    """A failure that more time or a healthy worker could mend is not final, and is tried again."""
    return {"row": {"status": status, "reason": reason, "notes": ""}, "final": final}


def _outcome(fetch: Callable[[], Record]) -> Record:
    try:
        return fetch()
    except Exception as error:  # a lost worker or a fault in one run must not end the others
        return failure("failed", f"{type(error).__name__}: {error}", final=False)


@dataclass
class _Worker:
    """One process, and the stretch of neighbouring runs that it has yet to solve.

    It is started for this sweep alone, so it has the modules' files and the working folder as they are now.
    """

    stretch: deque[tuple[int, Change]] = field(default_factory=deque)
    process: Any = field(default_factory=partial(loky.ProcessPoolExecutor, max_workers=1))

    def submit(self, task: Task, change: Change) -> Future[Record]:
        try:
            return self.process.submit(_run_in_own_process, task, change)
        except BrokenExecutor:  # the process died in its last run
            self.process.shutdown()
            self.process = loky.ProcessPoolExecutor(max_workers=1)
            return self.process.submit(_run_in_own_process, task, change)

    def take_half_of(self, other: "_Worker") -> None:
        for _ in range(math.ceil(len(other.stretch) / 2)):
            self.stretch.appendleft(other.stretch.pop())


def _in_own_processes(task: Task, waiting: dict[int, Change], count: int) -> Finishing:
    workers = [_Worker() for _ in range(count)]
    workers[0].stretch.extend(waiting.items())
    idle = deque(workers)
    running: dict[Future[Record], tuple[int, _Worker]] = {}
    unsent = len(waiting)
    try:
        while unsent or running:
            while idle and unsent:
                worker = idle.popleft()
                if not worker.stretch:
                    worker.take_half_of(max(workers, key=lambda other: len(other.stretch)))
                number, change = worker.stretch.popleft()
                running[worker.submit(task, change)] = number, worker
                unsent -= 1
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number, worker = running.pop(future)
                idle.append(worker)
                yield number, _outcome(future.result)
    finally:
        busy = [worker.process for future, (_, worker) in running.items() if not future.done()]
        for worker in workers:  # a process that is killed cannot release its locks, so idle ones just end
            worker.process.shutdown(kill_workers=worker.process in busy)


def _in_turn(task: Task, stretch: dict[int, Change], start: WarmStart) -> Iterator[tuple[int, Record]]:
    for number, change in stretch.items():
        yield number, _outcome(partial(task, change, start))


def _run_stretch(task: Task, stretch: dict[int, Change], start: WarmStart) -> dict[int, Record]:
    return dict(_in_turn(task, stretch, start))


def _record_in(future: Future[dict[int, Record]], number: int) -> Record:
    return future.result()[number]


def _on_executor(task: Task, waiting: dict[int, Change], executor: Any) -> Finishing:
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    start, runs = WarmStart(), list(waiting.items())
    length = min(max(len(runs) // _FEWEST_STRETCHES, 1), _LONGEST_STRETCH)
    unsent = deque(dict(runs[first : first + length]) for first in range(0, len(runs), length))
    running: dict[Future[dict[int, Record]], dict[int, Change]] = {}
    try:
        while unsent or running:
            while unsent and len(running) < _SUBMITTED_AT_ONCE:
                stretch = unsent.popleft()
                try:
                    running[executor.submit(_run_stretch, task, stretch, start)] = stretch
                except BrokenExecutor as error:
                    reason = f"the executor is broken: {error}"
                    yield from ((number, failure("failed", reason, final=False)) for number in stretch)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                for number in running.pop(future):
                    yield number, _outcome(partial(_record_in, future, number))
    finally:
        for future in running:
            future.cancel()


def finishing(task: Task, waiting: dict[int, Change], workers: int, executor: Any) -> Finishing:
    """Each run's number and record, as it finishes. Closing the iterator ends the sweep's processes."""
    left, count = dict(waiting), min(workers, len(waiting))
    if executor is not None or count > 1:
        elsewhere = (
            _in_own_processes(task, waiting, count)
            if executor is None
            else _on_executor(task, waiting, executor)
        )
        with closing(elsewhere):
            for number, record in elsewhere:
                if record != DECLINED:
                    del left[number]
                    yield number, record
        if left:
            warnings.warn(_SOLVED_HERE, stacklevel=3)
    yield from _in_turn(task, left, WarmStart())
