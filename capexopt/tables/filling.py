"""Cells that stand for the cell above: ditto marks, and blanks in the columns that `fill_down` names."""

from collections.abc import Sequence
from itertools import pairwise

from capexopt.tables.cells import is_ditto

_REPEATS = 0.2  # a table that writes a value once may still repeat it at a new page or group


def filled_down(cells: Sequence[str], blanks_too: bool) -> list[str]:
    """The column with each ditto mark, and perhaps each blank, replaced by the cell above."""
    filled, above = [], ""
    for cell in cells:
        if not (is_ditto(cell) or (blanks_too and not cell)):
            above = cell
        filled.append(above)
    return filled


def written_once(cells: Sequence[str]) -> bool:
    """Whether the column looks as if it gave each value only in the first row that has it."""
    values = [cell for cell in cells if cell]
    if not values or not cells[0] or len(values) == len(cells):
        return False
    return sum(upper == lower for upper, lower in pairwise(values)) <= _REPEATS * len(values)
