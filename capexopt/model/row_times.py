"""Which rows of a priced constraint hold at one time of the mesh, and at which."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from capexopt.model.market_totals import MarketTotals, Reading, Span

Parts = set[Span | Reading]
"""The integrals, single times and market values in a row."""


def _single_times(parts: Parts) -> set[float]:
    spans = (each for each in parts if isinstance(each, Span) and each.end <= each.start)
    return {each.time for each in parts if isinstance(each, Reading)} | {each.end for each in spans}


def _indices_around(component: Any) -> Iterator[Any]:
    """Every part of every index of a component, and of the blocks that hold it."""
    while component.parent_block() is not None:
        for index in component.parent_component():
            yield from index if isinstance(index, tuple) else (index,)
        component = component.parent_block()


class RowTimes:
    """A constraint has a row for each time of the mesh, by its index or as a list, or for a few dates."""

    def __init__(self, totals: MarketTotals, constraint: Any, rows: Sequence[Parts]) -> None:
        self._totals, self._dates = totals, set(totals.frame.dates.tolist())
        indices = set(_indices_around(constraint))
        self._is_indexed = any({a, b} <= indices for a, b in pairwise(totals.moments))
        held = list(map(_single_times, rows))
        self._in_every_row = set.intersection(*held)  # such as a year of reference
        self._is_listed = len(rows) > 1 and self._follow_the_mesh(set.union(*held))

    def _follow_the_mesh(self, times: set[float]) -> bool:
        """Two dates can be neighbours too, on a grid."""
        points = sorted({moment.time for moment in self._totals.moments.values()})
        return any({a, b} <= times and not {a, b} <= self._dates for a, b in pairwise(points))

    def of(self, row: Any, parts: Parts) -> tuple[float, bool] | None:
        """The time, and whether it is just after a jump. None if it is priced at a date or over windows."""
        readings = [(each.time, each.after_jump) for each in parts if isinstance(each, Reading)]
        has_integral = any(isinstance(each, Span) and each.end > each.start for each in parts)
        own = self._own_time(row, times := _single_times(parts))
        listed = None
        if self._is_listed and times:
            time = max(times - self._in_every_row or times)
            listed = time, (time, True) in readings
        if readings:
            is_level = has_integral and times <= self._dates and not (self._is_indexed or self._is_listed)
            return None if is_level else own or listed or max(readings)
        if has_integral:
            return None
        if own and (not times or (self._is_indexed and (own[0] in times or times == {0}))):
            return own  # `capacity_at(t)` is then `capacity[t]`
        return listed

    def _own_time(self, row: Any, times: set[float]) -> tuple[float, bool] | None:
        """The one in its index. Among several indices a number may be no time, so the row must hold it."""
        totals = self._totals
        by_time = row.parent_component().index_set() is totals.block.policy_time
        is_plain = by_time or isinstance(row.index(), float)
        shown: Any = row.index() if is_plain else totals.place_of(row)[0]
        moment = totals.moments.get(shown)
        return (moment.time, moment.after_jump) if moment and (is_plain or moment.time in times) else None
