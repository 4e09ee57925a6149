"""numpy's scalars and arrays as Python's own, so that whatever takes the one takes the other."""

from typing import Any

import numpy as np


def as_builtin(value: Any) -> Any:
    """A numpy scalar as the Python value that it prints as, and an array as a list. All else is unchanged."""
    if isinstance(value, np.ndarray) and value.ndim > 0:
        return [as_builtin(entry) for entry in value]
    return as_builtin_scalar(value)


def as_builtin_scalar(value: Any) -> Any:
    """`as_builtin`, but an array of one dimension or more stays an array."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.floating):
        return float(str(value))  # np.float32(0.1) means 0.1, not 0.10000000149
    if isinstance(value, np.timedelta64):
        return str(value)  # it counts as an integer, which would read "240 months" as 240 years
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[s]").item()
    if isinstance(value, np.generic):
        return value.item()
    return value
