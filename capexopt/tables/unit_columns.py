"""Which of a table's columns of units speak of which column of numbers."""

import re
from collections.abc import Iterable

from capexopt.tables.cells import fold
from capexopt.tables.numbers import is_number
from capexopt.tables.table import Table

_UNIT_WORD = re.compile(r"units?(?:of)?|einheit|uom")


def is_unit_heading(name: str) -> bool:
    return bool(_UNIT_WORD.search(fold(name)))


def unit_columns(table: Table, column: int, candidates: Iterable[int]) -> list[int]:
    """Those that may give a column's unit. "Inverter unit" belongs to "Inverter", if there is one."""
    names, found = [re.sub(r"\W", "", fold(name)) for name in table.names], []
    for candidate in candidates:
        subject = _UNIT_WORD.sub("", names[candidate])
        owners = {
            place for place, other in enumerate(names) if other and other == subject != names[candidate]
        }
        if column in owners:
            return [candidate]
        if not any(is_number(row[place]) for row in table.sample for place in owners if place < len(row)):
            found.append(candidate)
    return found
