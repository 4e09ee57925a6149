"""Moving numbers between numpy arrays and Pyomo variables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.common.numeric_types import RegisterNumericType

from capexopt.scenario.values import Amount

RegisterNumericType(Amount)  # or Pyomo prints a warning when a block first computes with a scenario's number


def write(variables: Iterable[Any], values: np.ndarray) -> None:
    for variable, value in zip(variables, values.ravel().tolist(), strict=True):
        variable.set_value(value, skip_validation=True)


def read(variables: Iterable[Any]) -> np.ndarray:
    return np.array([variable.value or 0.0 for variable in variables], dtype=float)
