"""The forms in which an MPCC is handed to IPOPT."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from capexopt.model.pairs import Pair


@dataclass(frozen=True)
class Problem:
    """Minimise `objective` subject to `rows`, and to `pair_row` = 0 for each pair.

    Only the variables in `bounded` keep their bounds. Without an objective the system must be square.
    """

    variables: list[Any]
    rows: list[Any]
    objective: Any = None
    bounded: list[Any] = field(default_factory=list)
    pairs: list[Pair] = field(default_factory=list)
    pair_row: Callable[..., Any] | None = None  # of both sides, a square root, and the parameters
    parameters: list[Any] = field(default_factory=list)  # given variables, which may change between solves
    scales: dict[int, float] = field(default_factory=dict)
    exact_hessian: bool = True  # else only the objective's, which is right where all multipliers vanish


@dataclass(frozen=True)
class Outcome:
    values: np.ndarray
    code: int  # IPOPT's status: 0 is success
    message: str
    multipliers: np.ndarray
    iterations: int
