"""What the policies need to know of the model that they are added to."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from capexopt.equations.conditions import Conditions
from capexopt.equations.market import SAME_TIME
from capexopt.equations.producer import Totals
from capexopt.equations.scales import Scales
from capexopt.mesh.timeline import Timeline

ASIDE = SAME_TIME / 2
"""Where a block jumps on a date, it is shown the times this far before and after in place of the date."""
_VARYING = ("install_cost", "operating_cost", "fixed_cost", "hours", "demand", "carbon")


class Frame(Protocol):
    model: Any
    market: Any  # a Market, or an HourlyMarket
    scales: Scales
    dates: np.ndarray

    @property
    def running(self) -> Timeline:
        """The points at which plants earn."""

    @property
    def ordering(self) -> Timeline:
        """The points at which they are ordered."""

    def totals(self, t: float, owners: frozenset[int] | None = None) -> Totals:
        """X, K and B as Pyomo expressions, of all producers or of some owners."""

    def inputs(self, t: float, owners: frozenset[int] | None = None) -> Conditions:
        """Before any payments, for the technology of some owners."""


def timeline_of(frame: Frame, on: str) -> Timeline:
    return frame.ordering if on == "installation" else frame.running


class Moment(NamedTuple):
    """A time that blocks see, and the points that it stands for."""

    time: float
    running: int | None
    ordering: int | None
    after_jump: bool = False

    def point(self, on: str) -> int | None:
        return self.ordering if on == "installation" else self.running


def moments_of(frame: Frame, jumps: Iterable[float]) -> dict[float, Moment]:
    """By the time that blocks are shown, in order."""
    running = {t: k for k, t in enumerate(frame.running.times.tolist())}
    ordering = {t: k for k, t in enumerate(frame.ordering.times.tolist())}
    jumps, moments = set(jumps), {}
    for t in sorted({*running, *ordering}):
        shown = t - ASIDE if t in jumps else t
        moments[shown] = Moment(t, running.get(t), ordering.get(t))
        if t in jumps and t < frame.market.end:
            moments[t + ASIDE] = Moment(t, running.get(t), None, after_jump=True)
    return moments


def by_time(now: Conditions, count: int) -> list[Conditions]:
    """Conditions over `count` times as one set for each, in Python's floats, which Pyomo handles fastest."""
    columns = [column.tolist() for column in varying(now, count)]
    return [with_varying(now, row) for row in zip(*columns, strict=True)]


def varying(now: Conditions, count: int) -> list[np.ndarray]:
    """What can differ between `count` times: the costs, and so on, and then the price's coefficients."""
    return [
        np.broadcast_to(each, count)
        for each in (*(getattr(now, name) for name in _VARYING), *now.coefficients)
    ]


def with_varying(now: Conditions, row: Sequence[Any]) -> Conditions:
    return Conditions(*now[:4], *row[: len(_VARYING)], tuple(row[len(_VARYING) :]))  # type: ignore[call-arg]
