"""One column's values in time, from every file that has it: each time once, with its row and its length."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from capexopt.scenario.hours.clocks import usual_step
from capexopt.scenario.hours.period import Period
from capexopt.scenario.hours.selection import Selection
from capexopt.scenario.hours.stamps import DAY, HOUR
from capexopt.scenario.hours.units import (
    NO_CURRENCY,
    Unit,
    currencies_in,
    find_unit,
    names_a_unit,
    stated_unit,
)
from capexopt.scenario.register.report import rows_in_words
from capexopt.tables import TableError
from capexopt.tables.cells import counted, listing

_CODES = (-999, -9999, -99999)  # that stand for "no value", except as a price
_STEADY = 12  # rows in a row at another spacing are a change of resolution, and fewer are gaps
_LASTING = 7 * 24  # the same for values with blank rows between them, which more often mark an outage
_SAME = 1e-9  # relative; values that differ by less are one value in two units


class Column(NamedTuple):
    """A column of one file, and how to read it."""

    selection: Selection
    position: int
    kind: str  # "power", "share", "price" or "capacity"
    unit: str | None  # as given for this series; the file's options may give one too


@dataclass(frozen=True)
class Points:
    """`table` has a row for each value: its `start` and `length` in minutes, `value`, `row` and `file`."""

    name: str
    table: pd.DataFrame
    files: tuple[str, ...]

    def rows_in(self, hours: np.ndarray) -> str:
        """The rows that fall in some hours, in words."""
        starts = self.table["start"].to_numpy()
        since = starts - hours[np.maximum(np.searchsorted(hours, starts, "right") - 1, 0)]
        return self._rows(self.table[(since >= 0) & (since < HOUR)])

    def rows_around(self, minute: int) -> str:
        """Where a gap is, in words."""
        after = int(self.table["start"].searchsorted(minute))
        if after == 0:
            return f"before {self._rows(self.table[:1])}"
        if after == len(self.table):
            return f"after {self._rows(self.table[-1:])}"
        return f"between {self._rows(self.table[after - 1 : after])} and {self._rows(self.table[after:][:1])}"

    def _rows(self, table: pd.DataFrame) -> str:
        if table.empty:
            return "hours that were filled"
        file = table["file"].iloc[0]
        rows = listing(table["row"][table["file"] == file].tolist(), 5)
        return f"row {rows}" + f" of {self.files[file]}" * (len(self.files) > 1)


def _lengths(starts: np.ndarray, steady: int = _STEADY) -> np.ndarray:
    """How long each value holds. The resolution may change within a file, as markets' did in 2025."""
    usual = usual_step(starts)
    to_next = pd.Series(np.append(np.diff(starts), 0))
    run = to_next.groupby((to_next.diff() != 0).cumsum()).transform("size")
    is_steady = (to_next == usual) | ((run >= steady) & (to_next <= HOUR))
    return to_next.where(is_steady).ffill().bfill().fillna(usual).to_numpy(np.int64)


def _lengths_of_rows(table: pd.DataFrame, selection: Selection) -> np.ndarray:
    """Blank rows are gaps, unless the column has a coarser step than the file for long."""
    starts, of_all = table["start"].to_numpy(), np.unique(selection.starts)
    if (usual := usual_step(starts)) == usual_step(of_all):
        own = _lengths(starts, _LASTING)
        lengths = np.where(own > usual, own, _lengths(of_all)[np.searchsorted(of_all, starts)])
    else:
        lengths = _lengths(starts)
    stated = selection.stated_lengths[np.searchsorted(selection.source.rows, table["row"])]
    return np.maximum(lengths, stated)


def _clash(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of rows in order of time: those that repeat a time with another value, and the rows before them."""
    before = table.shift()
    differs = (table["start"] == before["start"]) & ~np.isclose(table["value"], before["value"], _SAME, 0)
    return table[differs], before[differs]


def _once_each(table: pd.DataFrame, selection: Selection, name: str, period: Period) -> pd.DataFrame:
    later, earlier = _clash(table)
    if len(later):
        first, second = int(earlier["row"].iloc[0]), int(later["row"].iloc[0])
        remedy = "Remove one, or set time_column, or time_zone if the clock changes there."
        if where := selection.telling_apart(first, second):
            remedy = f"Keep one series with where, as in {where}."
        more = f", and so in {counted(len(later) - 1, 'more row')}" * (len(later) > 1)
        when = period.when(later["start"].iloc[0])
        raise ValueError(
            f"has two values of {name!r} for {when}, in rows {first} and {second}{more}. {remedy}"
        )
    repeats = table["start"].duplicated()
    if rows := table["row"][repeats].tolist():
        selection.source.notes.append(
            f"Left out {rows_in_words(rows, 'with the time and value of another')}."
        )
    return table[~repeats]


def _on_the_grid(table: pd.DataFrame, selection: Selection, name: str, period: Period) -> pd.DataFrame:
    """With each value's length, and its start at a whole step."""
    notes = selection.source.notes
    table = table.assign(length=_lengths_of_rows(table, selection))
    steps = sorted(set(table["length"].tolist()))
    if odd := [step for step in steps if HOUR % step]:
        rows = listing(table["row"][table["length"] == odd[0]].tolist(), 5)
        raise ValueError(
            f"has values of {name!r} that are {odd[0] / HOUR:g} hours apart (row {rows}). "
            "Give hours or whole parts of an hour, or set time_column."
        )
    if len(steps) > 1 and selection.timing and selection.timing.marks_ends:
        raise ValueError(f"changes the length of its intervals in {name!r}. Set time_column to their starts.")
    late = (table["start"] - period.starts[0]) % table["length"]
    usual = late.mode()[0]
    if rows := listing(table["row"][late != usual].tolist(), 5):
        raise ValueError(f"has a time between its steps of {steps[0]} minutes in row {rows}. Correct it.")
    if usual:
        notes.append(f"Times lie {usual} minutes into their intervals, and are taken for the whole of them.")
    if steps != [HOUR]:
        notes.append(f"Values of {' and '.join(map(str, steps))} minutes are averaged over each hour.")
    return table.assign(start=table["start"] - usual)


def _compare_units(given: Unit, stated: Unit | None, selection: Selection, name: str) -> None:
    """MW and MWh an hour are the same."""
    source, is_hourly = selection.source, selection.timing is None or selection.timing.step == HOUR
    if stated and (stated.factor != given.factor or (stated.is_energy != given.is_energy and not is_hourly)):
        try:
            source.options.overrule("unit", f"gives {name!r} in {stated.name}", source.notes)
        except TableError as error:
            raise source.error(error) from None


def _read(column: Column, period: Period) -> pd.DataFrame:
    """The ValueError reads on from the file's name."""
    selection, kind = column.selection, column.kind
    name, notes = selection.source.table.names[column.position], selection.source.notes
    is_capacity = kind == "capacity"
    if not is_capacity:  # faults in other years do not matter, but a day on each side shows the steps
        selection = selection.between(period.starts[0] - DAY, period.starts[-1] + DAY)
    values, own_unit, currencies = selection.numbers(column.position)
    clues = [own_unit, *selection.unit_clues(column.position)]
    option = "capacity_unit" if is_capacity else "its unit (--price-unit)" if kind == "price" else "unit"
    of_file = None if column.unit else selection.source.options.unit
    if kind != "power" and not (kind == "share" and stated_unit(kind, [of_file or ""])):
        of_file = None
    unit = find_unit("power" if is_capacity else kind, name, column.unit or of_file, clues, option, notes)
    if of_file:
        _compare_units(unit, stated_unit(kind, clues), selection, name)
    if kind == "price":
        named = currencies_in(clues, currencies)
        if not named and unit.name == NO_CURRENCY:  # or a column of currencies may speak of another price
            named = currencies_in([], selection.in_currency_column())
        selection.source.price_units |= {unit.name, *named}
    if kind == "share" and column.unit is None and not unit.name and any(map(names_a_unit, clues)):
        notes.append(f"{name!r} seems to be output, but is read as a share. If it is, give its capacity.")
    if kind != "price" and (coded := np.isin(values, _CODES)).any():
        rows = listing(selection.rows[coded].tolist(), 5)
        notes.append(f"In {name!r}, {values[coded][0]:g} is read as no value (row {rows}).")
        values[coded] = np.nan
    table = pd.DataFrame({"start": selection.starts, "value": values * unit.factor, "row": selection.rows})
    table = table.dropna().sort_values("start", kind="stable")
    if is_capacity:
        if unit.is_energy:
            raise ValueError(f"has energy in {name!r}, not capacity. Name another column, or set {option}.")
        return _once_each(table, selection, name, period).assign(length=0)
    if table.empty:
        return table.assign(length=0)
    table = _on_the_grid(_once_each(table, selection, name, period), selection, name, period)
    if unit.is_energy:
        table["value"] *= HOUR / table["length"]
    return table


def read_points(name: str, columns: Sequence[Column], period: Period) -> Points:
    """The ValueError starts with a file's name."""
    files = tuple(column.selection.source.name for column in columns)
    tables = []
    for place, column in enumerate(columns):
        try:
            tables.append(_read(column, period).assign(file=place))
        except ValueError as fault:
            raise ValueError(f"{files[place]} {fault}") from None
    table = pd.concat(tables, ignore_index=True).sort_values("start", kind="stable")
    if table.empty:
        during = f"from {period.when(period.starts[0])} to {period.when(period.starts[-1])}"
        raise ValueError(
            f"{', '.join(files)} has no value in {name!r} {during}. Name another column or year."
        )
    later, earlier = _clash(table)
    if len(later):
        one, other = (
            f"row {int(each['row'].iloc[0])} of {files[int(each['file'].iloc[0])]}"
            for each in (earlier, later)
        )
        raise ValueError(
            f"{one} and {other} differ in {name!r} for {period.when(later['start'].iloc[0])}. "
            "Say which file holds this series, or leave one out."
        )
    return Points(name, table.drop_duplicates("start").reset_index(drop=True), files)
