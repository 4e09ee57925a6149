"""The time limit, Ctrl-C, the progress line and the count of iterations of the solve under way."""

import logging
import math
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import monotonic
from typing import Any

from tqdm import tqdm

from capexopt.errors import SolveError

_BAR_WIDTH = 22
CUT_SHORT = "time limit ended"  # words of every note on a part of a result that more time would give


class OutOfTime(SolveError):
    """The time limit has passed, so no retry is worth making."""


@dataclass
class _Watch:
    seconds: float
    deadline: float
    line: Any
    log: bool = False
    interrupted: bool = False
    iterations: int = 0

    def interrupt(self, *_: Any) -> None:
        """Compiled libraries sometimes swallow a KeyboardInterrupt, so `tick` raises it again."""
        self.interrupted = True
        raise KeyboardInterrupt

    def worth_logging(self, _: logging.LogRecord) -> bool:
        """Pyomo logs Ctrl-C as an error in the component that it was building."""
        return not self.interrupted


_current: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watch(seconds: float, show: bool = True, log: bool = False) -> Iterator[None]:
    """Limit the work inside to `seconds`. Progress shows on a terminal; with `log`, IPOPT prints its own."""
    if _current.get() is not None:
        yield
        return
    visible = show and not log and sys.stderr is not None and sys.stderr.isatty()
    line = tqdm(bar_format="{elapsed} {desc}", delay=1.5, leave=False, miniters=0) if visible else None
    token = _current.set(current := _Watch(seconds, monotonic() + seconds, line, log))
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    listening = usual and threading.current_thread() is threading.main_thread()
    if listening:
        signal.signal(signal.SIGINT, current.interrupt)
        logging.getLogger("pyomo.core").addFilter(current.worth_logging)
    try:
        yield
    finally:
        if listening:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            logging.getLogger("pyomo.core").removeFilter(current.worth_logging)
        _current.reset(token)
        if line is not None:
            line.close()
        if current.interrupted:
            raise KeyboardInterrupt from None


def within(share: float) -> AbstractContextManager[None]:
    """Limit the work inside to a share of the time that is left."""
    return _with_deadline(lambda deadline: deadline - (1 - share) * (deadline - monotonic()))


def unlimited() -> AbstractContextManager[None]:
    """For brief work that must not be left half done."""
    return _with_deadline(lambda _: math.inf)


@contextmanager
def _with_deadline(moved: Callable[[float], float]) -> Iterator[None]:
    if (current := _current.get()) is None:
        yield
        return
    deadline, current.deadline = current.deadline, moved(current.deadline)
    try:
        yield
    finally:
        current.deadline = deadline


def tick(stage: str | None = None) -> None:
    """Say what is being done, and stop if time is up."""
    if (current := _current.get()) is None:
        return
    if current.interrupted:
        raise KeyboardInterrupt
    if monotonic() > current.deadline:
        raise OutOfTime(
            f"no checked answer within the time limit of {current.seconds:g} s. "
            "Raise time_limit (--time-limit), or allow a larger tolerance."
        )
    if current.line is not None:
        if stage:
            current.line.set_description_str(stage, refresh=False)
        current.line.update()


def bar(share: float) -> str:
    return str(tqdm.format_meter(share, 1, 0, ncols=_BAR_WIDTH, bar_format="|{bar}|"))


def wants_log() -> bool:
    current = _current.get()
    return current is not None and current.log


def count_iterations(more: int = 0) -> int:
    """Add to IPOPT's iterations in the work under way, and give their number so far."""
    current = _current.get()
    if current is None:
        return 0
    current.iterations += more
    return current.iterations


def seconds_left() -> float:
    current = _current.get()
    return 1e6 if current is None else min(max(current.deadline - monotonic(), 0.01), 1e6)
