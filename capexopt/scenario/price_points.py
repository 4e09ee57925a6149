"""A price curve given as points: reading them, and the smooth curve through them."""

import re
from functools import cache
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from pydantic import ValidationInfo
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from capexopt import limits
from capexopt.scenario import units
from capexopt.scenario.builtin import as_builtin
from capexopt.scenario.section import invalid
from capexopt.scenario.values import quantity
from capexopt.tables.cells import split_heading

Points = tuple[tuple[float, float], ...]
_UNITS = ("MW", "money/MWh")
_READERS: Any = quantity(_UNITS[0], least=0), quantity(_UNITS[1])
_UNIT_SUFFIX = re.compile(r"[ _]([kMG]W|\S+/\S+)$", re.IGNORECASE)  # as in capacity_gw
_NAMES_A_PRICE = re.compile(r"pri[cx]|preis|precio|wh\b", re.IGNORECASE)
_NAMES_A_CAPACITY = re.compile(r"capa|kapaz|leistung|(?<![a-z])[kMG]W\b", re.IGNORECASE)
_FORM = 'Give a list of [capacity, price], like [["40 GW", 80], ["90 GW", 35]].'


def _unit_in(heading: str) -> str | None:
    """Brackets may hold a mere remark, as in "price (real)", unless it names kW or GW."""
    suffix = _UNIT_SUFFIX.search(heading)
    unit = split_heading(heading)[1] or (suffix[1] if suffix else "")
    is_unit = any(units.fits(unit, each) for each in _UNITS) or re.search("[kGT]W", unit, re.IGNORECASE)
    return unit if unit and is_unit else None


def _rows_of_frame(frame: Any) -> list[list[Any]]:
    """Capacity first, and each bare number with the unit of its heading."""
    headings, columns = list(map(str, frame.columns)), as_builtin(frame.to_numpy(dtype=object).T)
    for place, heading in enumerate(headings):
        if unit := _unit_in(heading):
            columns[place] = [f"{cell} {unit}" if isinstance(cell, Real) else cell for cell in columns[place]]
    if len(headings) == 2 and _NAMES_A_PRICE.search(headings[0]) and _NAMES_A_CAPACITY.search(headings[1]):
        columns.reverse()
    return [list(row) for row in zip(*columns, strict=True)]


def read_points(raw: Any, info: ValidationInfo) -> Points:
    rows = _rows_of_frame(raw) if hasattr(raw, "columns") else as_builtin(raw)
    if hasattr(rows, "items"):
        rows = list(rows.items())
    if not isinstance(rows, list | tuple):
        raise ValueError(f"is {repr(raw)[:40]}. {_FORM}")
    if not 2 <= len(rows) <= limits.PRICE_POINTS:
        raise ValueError(f"has {len(rows):,} points. Give from 2 to {limits.PRICE_POINTS}.")
    points, faults = [], []
    for place, row in enumerate(rows):
        try:
            if not isinstance(as_builtin(row), list | tuple) or len(row) != 2:
                raise ValueError(f"is {repr(row)[:40]}. {_FORM}")
            points.append((_READERS[0].func(row[0], info), _READERS[1].func(row[1], info)))
        except ValueError as fault:
            faults.append((str(place), str(fault)))
    if faults:
        raise invalid(faults)
    points.sort()
    for (low, dear), (high, cheap) in pairwise(points):
        if low == high or cheap >= dear:
            raise ValueError(
                f"does not fall from {low:g} to {high:g} MW. Give each larger capacity a lower price."
            )
    return tuple(points)


@cache
def _cubics(points: Points) -> CubicHermiteSpline:
    """The monotone cubic of Fritsch and Butland, ending on the slopes of its first and last chord."""
    capacity, price = np.array(points).T
    slopes = PchipInterpolator(capacity, price)(capacity, 1)
    slopes[[0, -1]] = (np.diff(price) / np.diff(capacity))[[0, -1]]
    return CubicHermiteSpline(capacity, price, slopes)


def through_points(points: Points, order: int, supply: Any) -> Any:
    """P or P', as the first chord plus the bend of each cubic, so that no `if` is needed."""
    curve = _cubics(points)
    first_slope = float(curve.c[2, 0])
    total = first_slope if order else float(points[0][1]) + first_slope * (supply - float(points[0][0]))
    for (low, high), (cubic, square, _, _) in zip(
        pairwise(curve.x.tolist()), curve.c.T.tolist(), strict=True
    ):
        beyond = _positive_part(supply - high)
        within = _positive_part(supply - low) - beyond
        added_slope = within * (2 * square + 3 * cubic * within)
        total = total + (
            added_slope if order else within**2 * (square + cubic * within) + added_slope * beyond
        )
    return total


def _positive_part(x: Any) -> Any:
    if hasattr(x, "is_expression_type"):
        return (x + abs(x)) / 2
    return x * (np.real(x) > 0)
