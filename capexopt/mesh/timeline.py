"""What a policy block needs to know of a discretisation in time."""

from typing import Protocol

import numpy as np
from scipy.interpolate import PPoly


class Timeline(Protocol):
    """Points after time 0. A point on a date stands for the moment just before it."""

    @property
    def times(self) -> np.ndarray: ...

    @property
    def weights(self) -> np.ndarray:
        """The years that each point stands for in an integral."""

    @property
    def middles(self) -> np.ndarray:
        """The time that each point's build rate is centred on."""

    def curve(self, values: np.ndarray, on: str) -> PPoly:
        """A payment on the channel `on`, from its values at the points."""

    def split(self, values: np.ndarray, point: int) -> tuple[float, float]:
        """A price per year at a date, as the flow that its neighbours lead to and a one-off remainder."""


def graded(
    dates: np.ndarray, first: np.ndarray, last: np.ndarray, growth: float, longest: float
) -> np.ndarray:
    """Edges through `dates`, with steps that start at `first` after each and end at `last` before the next.

    Steps lengthen by `growth` times the distance from the nearer date, up to `longest`.
    """
    edges = [dates[:1]]
    for start, end, opening, closing in zip(dates[:-1], dates[1:], first, last, strict=True):
        near = np.geomspace(1e-7, 0.5, 60)
        t = (end - start) * np.concatenate([[0], near, 1 - near[-2::-1], [1]])
        step = np.minimum(np.minimum(opening + growth * t, closing + growth * (t[-1] - t)), longest)
        count = np.append(0, np.cumsum(np.diff(t) * 2 / (step[1:] + step[:-1])))
        marks = np.linspace(0, count[-1], max(1, round(count[-1])) + 1)[1:-1]
        edges += [start + np.interp(marks, count, t), np.array([end])]
    return np.concatenate(edges)
