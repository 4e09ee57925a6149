"""Decide whether 1,234 is a thousand or one, from the rest of its column and of its file.

A cell that fits only one decimal mark, as 2.5 or 1.234,5 does, is a witness for that mark. One witness may be
a slip, so it decides for other cells only if something bears it out.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from capexopt.tables.numbers import Reading, read_number
from capexopt.tables.table import Table

MARK_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_CELLS_HEARD = 5000  # different cells of each other column
_WITNESS_SHARE = 0.2  # with fewer, a column's "1,2" is more likely a list, and its "3.1" a name
_COORDINATE = re.compile(r".*\.\d{4,}")  # programs write these with a point in any file


class Witness(NamedTuple):
    row: int
    reading: Reading

    @property
    def only_groups(self) -> bool:
        """As 1,066,000, which may as well be 1,066.000 with a slip."""
        return str(self.reading.mark) not in self.reading.digits

    @property
    def is_certain(self) -> bool:
        """As 0,05 or 1.234,5, which are nothing but numbers."""
        digits = self.reading.digits.lstrip("+-")
        return digits.startswith("0") or ("." in digits and "," in digits)


@dataclass
class Decimals:
    """How to read one column's numbers. `faults` read on from "has '1,5' in row 3, which"."""

    mark: str | None = None  # for the cells that could be read two ways; None if there is no telling
    faults: dict[int, str] = field(default_factory=dict)  # by row
    blamed: list[int] = field(default_factory=list)  # the rows whose faults leave other cells undecided
    shown: set[str] = field(default_factory=set)  # the marks that cells show
    notes: list[str] = field(default_factory=list)

    def mark_of(self, reading: Reading) -> str | None:
        return self.mark if reading.is_ambiguous else reading.mark or "."

    def value(self, reading: Reading) -> float | None:
        mark = self.mark_of(reading)
        return None if mark is None else reading.under(mark)


def _two_readings(reading: Reading, option: str) -> str:
    small, large = sorted([reading.point or 0.0, reading.comma or 0.0], key=abs)
    written = "." if "." in reading.digits else ","
    return (
        f'could be {large:g} or {small:g}. Set {option} to "{_OTHER[written]}" for the first '
        f'or to "{written}" for the second.'
    )


def _is_borne_out(
    witnesses: list[Witness], unclear: list[Witness], has_small: bool, usual: str | None
) -> bool:
    """Whether witnesses for one mark are enough to decide the `unclear` cells."""
    mark = str(witnesses[0].reading.mark)
    showing = [witness for witness in witnesses if not witness.only_groups]
    if not showing:  # where thousands are marked, numbers below 1,000 have no mark
        return len(witnesses) >= len(unclear) or (has_small and usual != _OTHER[mark])
    if len(witnesses) > 1 or len(unclear) == 1 or usual == mark:
        return True
    (witness,) = showing
    three_decimals = re.search(rf"[{mark}]\d{{3}}$", witness.reading.digits)
    if three_decimals and all(mark in cell.reading.digits for cell in unclear):
        return True  # it is written just like them
    return usual is None and witness.is_certain


def _witnesses_elsewhere(others: Iterable[Sequence[tuple[int, Any]]]) -> dict[str, list[Witness]]:
    found: dict[str, list[Witness]] = {".": [], ",": []}
    for column in others:
        cells = [(row, cell) for row, cell in column[:_CELLS_HEARD] if isinstance(cell, str)]
        readings = [Witness(row, reading) for row, cell in cells if (reading := read_number(cell))]
        witnesses = [
            witness
            for witness in readings
            if witness.reading.mark
            and not witness.only_groups
            and (witness.is_certain or not _COORDINATE.fullmatch(witness.reading.digits))
            and not re.search(r"^[.,:/-]|\d$", witness.reading.unit)  # a date or a code
        ]
        if len(witnesses) >= _WITNESS_SHARE * len(readings):
            for witness in witnesses:
                found[str(witness.reading.mark)].append(witness)
    return found


class _Column:
    def __init__(self, readings: Iterable[tuple[int, Reading]], name: str, table: Table) -> None:
        self.name = name
        self.usual = table.grid.usual_mark
        self.option = table.options.spelled("decimal")
        self.witnesses: dict[str, list[Witness]] = {".": [], ",": []}
        self.unclear: list[Witness] = []
        self.has_small = False
        for row, reading in readings:
            if mark := reading.mark:
                self.witnesses[mark].append(Witness(row, reading))
            elif reading.is_ambiguous:
                self.unclear.append(Witness(row, reading))
            elif reading.point:
                self.has_small |= abs(reading.point) < 1000
        self.decimals = Decimals(shown={mark for mark, found in self.witnesses.items() if found})

    def obey(self, mark: str) -> None:
        self.decimals.mark = mark
        fault = f"is no number with a decimal {MARK_NAMES[mark]}. Correct the cell, or {self.option}."
        self.decimals.faults = {witness.row: fault for witness in self.witnesses[_OTHER[mark]]}

    def settle(self, mark: str, reason: str) -> None:
        self.decimals.mark = mark
        row, reading = self.unclear[0]
        self.decimals.notes.append(
            f"{reading.digits!r} in row {row} of {self.name!r} is read as {reading.under(mark):g}, {reason}. "
            f"Set {self.option} if that is wrong."
        )

    def blame(self, witnesses: list[Witness], against: Witness) -> None:
        fault = (
            f"does not fit the other cells, such as {against.reading.digits!r} in row {against.row}. "
            f"Correct it, or set {self.option} to the column's decimal mark."
        )
        self.decimals.faults |= {witness.row: fault for witness in witnesses}

    def _weight(self, mark: str) -> tuple[int, int, bool]:
        witnesses = self.witnesses[mark]
        return sum(not witness.only_groups for witness in witnesses), len(witnesses), mark == self.usual

    def hear_itself(self) -> None:
        """Decide from the column's own witnesses, of which there are some."""
        mark = max(self.witnesses, key=self._weight)
        leading, odd = self.witnesses[mark], self.witnesses[_OTHER[mark]]
        if not self.unclear:  # 2.5 beside 2,5 is harmless, as each has one reading
            self.blame([witness for witness in odd if witness.only_groups], leading[0])
            return
        self.blame(odd, leading[0])
        is_clear = len(leading) > 2 * len(odd)
        if is_clear and _is_borne_out(leading, self.unclear, self.has_small, self.usual):
            self.settle(mark, f"as {leading[0].reading.digits!r} in row {leading[0].row} shows")
            return
        if not odd:
            self.blame(leading, self.unclear[0])
        self.decimals.blamed = list(self.decimals.faults)

    def hear_file(self, others: Iterable[Sequence[tuple[int, Any]]]) -> None:
        """Decide from the other columns, and failing those from the file's form."""
        elsewhere = {mark: found for mark, found in _witnesses_elsewhere(others).items() if found}
        if len(elsewhere) == 1:
            ((mark, witnesses),) = elsewhere.items()
            enough = len(witnesses) >= min(2, len(self.unclear))
            certain = any(witness.is_certain for witness in witnesses)
            is_believed = (enough or certain) if self.usual is None else (enough and certain)
            if mark == self.usual or is_believed:
                first = witnesses[0]
                self.settle(mark, f"as {first.reading.digits!r} in row {first.row} of another column shows")
                return
        doubted = set(elsewhere) == {","}
        if self.usual == "." and not doubted and all("." in cell.reading.digits for cell in self.unclear):
            self.settle(".", "as is usual in such a file")
            return
        self.decimals.faults = {row: _two_readings(reading, self.option) for row, reading in self.unclear}


def decide_decimals(
    readings: Iterable[tuple[int, Reading]],
    name: str,
    table: Table,
    others: Iterable[Sequence[tuple[int, Any]]],
) -> Decimals:
    """How to read the column `name`. `others` yields the other columns' rows and cells, if needed."""
    column = _Column(readings, name, table)
    if table.options.decimal:
        column.obey(table.options.decimal)
    elif column.decimals.shown:
        column.hear_itself()
    elif column.unclear:
        column.hear_file(others)
    return column.decimals
