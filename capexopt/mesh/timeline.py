"""What a policy block needs to know of a discretisation in time."""

from typing import Protocol

import numpy as np
from scipy.interpolate import PPoly

_NEAR_ENDS = np.geomspace(1e-7, 0.5, 60)  # shares of a span at which the wanted step is sampled


class Timeline(Protocol):
    """Points after time 0. A point on a date stands for the moment just before it."""

    @property
    def edges(self) -> np.ndarray: ...

    @property
    def times(self) -> np.ndarray: ...

    @property
    def weights(self) -> np.ndarray:
        """The years that each point stands for in an integral."""

    @property
    def middles(self) -> np.ndarray:
        """The time that each point's build rate is centred on."""

    def weights_between(self, start: float, end: float) -> np.ndarray:
        """The weights of an integral over part of the time."""

    def curve(self, values: np.ndarray, on: str) -> PPoly:
        """A payment on the channel `on`, from its values at the points."""

    def basis(self, t: np.ndarray, on: str) -> tuple[np.ndarray, np.ndarray]:
        """Along a new last axis: the points that make up such a curve at the times `t`, and their weights."""

    def split(self, values: np.ndarray, point: int) -> tuple[float, float]:
        """A price per year at a date, as the flow that its neighbours lead to and a one-off remainder."""


def graded(
    dates: np.ndarray, first: np.ndarray, last: np.ndarray, growth: float, longest: float | np.ndarray
) -> np.ndarray:
    """Edges through `dates`, with steps that start at `first` after each and end at `last` before the next.

    Steps lengthen by `growth` times the distance from the nearer date, up to `longest`.
    """
    edges = [dates[:1]]
    spans = zip(dates[:-1], dates[1:], first, last, np.broadcast_to(longest, len(first)), strict=True)
    for start, end, opening, closing, most in spans:
        t = (end - start) * np.concatenate([[0], _NEAR_ENDS, 1 - _NEAR_ENDS[-2::-1], [1]])
        step = np.minimum(np.minimum(opening + growth * t, closing + growth * (t[-1] - t)), most)
        count = np.append(0, np.cumsum(np.diff(t) * 2 / (step[1:] + step[:-1])))
        marks = np.linspace(0, count[-1], max(1, round(count[-1])) + 1)[1:-1]
        edges += [start + np.interp(marks, count, t), np.array([end])]
    return np.concatenate(edges)
