"""The values of an indexed component, carried to the times of another mesh."""

from numbers import Real
from typing import Any

import numpy as np


def value_at(values: dict[Any, float], index: Any) -> float | None:
    """A value from another mesh. One that is indexed by time is interpolated."""
    if index in values:
        return values[index]
    time, line = along_time(values, index)
    times = sorted(line)
    return float(np.interp(time, times, [line[t] for t in times])) if line else None


def along_time(values: dict[Any, Any], index: Any) -> tuple[float, dict[float, Any]]:
    """The time in an index from another mesh, and by time the values whose other indices are the same."""
    parts = index if isinstance(index, tuple) else (index,)
    keys = {key if isinstance(key, tuple) else (key,): value for key, value in values.items()}
    for place, time in enumerate(parts):
        if isinstance(time, float):
            rest = parts[:place] + parts[place + 1 :]
            line = {
                key[place]: value
                for key, value in keys.items()
                if len(key) == len(parts) and key[:place] + key[place + 1 :] == rest
            }
            if line and all(isinstance(t, Real) for t in line):
                return time, line
    return np.nan, {}
