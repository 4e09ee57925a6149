"""Reduce a table's rows to what a fleet needs, and set aside those that are only text."""

import re
from dataclasses import dataclass
from itertools import islice
from typing import Any

from capexopt.scenario.register.cells import Reading, read_number, text
from capexopt.scenario.register.table import Table

TOTAL_WORDS = (
    "(?:sub|gesamt|zwischen)?(?:totals?|sum|summe)|totaal|total[et]|totaux|suma|somme|(?:ins)?gesamt"
)
_MAY_BE_TOTAL = re.compile("tota|sum|somme|gesamt|all ")
_CREDIT = re.compile(r"(?:(?:data )?sources?|(?:foot)?notes?|quelle|fuente|stand)\b[ \d]*:|#\s|©", re.I)
_MARKED = re.compile(r"[*†‡#¹²³]|[(\[]\w[)\]]|\d[).] ")


@dataclass(slots=True)
class Entry:
    """One row of the register."""

    row: int
    cell: Any  # the capacity, as written
    reading: Reading | None
    owner: str
    filtered: tuple[str, ...]  # its cells in the columns of `where`
    others: tuple[str, ...] | None  # its other cells, kept only if it could be a totals row
    above: frozenset[str]  # those of them that the row above has too
    overflows: bool
    megawatts: float = 0.0
    selected: bool = True


def read_entries(
    table: Table, capacity: int, owner: int | None, filtered: list[int]
) -> tuple[list[Entry], list[int]]:
    """The rows that may be plants, and the numbers of the footnotes, headings and repeated headers."""
    entries: list[Entry] = []
    remarks: list[int] = []
    trailing: set[int] = set()  # footnotes, unless a plant follows
    readings: dict[str, Reading | None] = {}
    lead = next((i for i, name in enumerate(table.header) if name and i != capacity), capacity)
    last_number, last_row, shared = table.header_row, table.header[:0], frozenset[str]()
    for number, row in table.rows():
        cell = row[capacity]
        if not isinstance(cell, str):
            reading = read_number(cell)
        elif (reading := readings.get(cell)) is None:
            reading = readings[cell] = read_number(cell)
        name = "" if owner is None else text(row[owner])
        start = [*map(text, islice(filter(None, row), 6))] or [""]
        if reading is None or reading[:2] == (None, None):
            alone = sum(map(bool, map(text, row))) == 1
            if text(cell) == table.header[capacity] or (alone and reading is None and not name):
                remarks.append(number)
                continue
            apart = number > last_number + 1 or last_number in trailing
            prose = (alone or apart) and " " in start[0] and not start[0][0].isdigit()
            if prose or _MARKED.match(start[0]) or _CREDIT.match(start[0]):
                trailing.add(number)
        elif _CREDIT.match(start[0]):  # "Source: EIA, 2021" splits into a name and a number
            trailing.add(number)
        elif trailing:
            trailing.clear()
        others, above = None, shared
        unnamed = not (text(row[lead]) if owner is None else name)
        if unnamed or lead == capacity or _MAY_BE_TOTAL.search(f"{name} {' '.join(start)}".casefold()):
            others = tuple(filter(None, (text(c) for i, c in enumerate(row) if i != capacity)))
            above = frozenset(others).intersection(map(text, last_row)) or shared
        values = tuple([text(row[i]) for i in filtered])
        entries.append(Entry(number, cell, reading, name, values, others, above, table.overflows(row)))
        last_number, last_row = number, list(row)
    return [entry for entry in entries if entry.row not in trailing], sorted([*remarks, *trailing])
