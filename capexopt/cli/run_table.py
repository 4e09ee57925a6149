"""The runs of `capexopt sweep --table`: a column a key, a row a run."""

import math
import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from capexopt import limits
from capexopt.cli import typed
from capexopt.errors import ScenarioError
from capexopt.scenario.scenario import Scenario
from capexopt.studies.sweep_runs import Column, Runs, dotted_keys, key_of, runs_of_columns
from capexopt.tables import Options, Table, TableError, Wanted, find_table, options
from capexopt.tables.cells import WithUnit, fold, is_ditto, listing, split_heading, text
from capexopt.tables.decimals import decide_decimals
from capexopt.tables.grid import require_at_most
from capexopt.tables.headers import Heading
from capexopt.tables.numbers import Reading, plain_digits, read_number

Cells = list[tuple[int, Any]]
"""A column's cells, each with its row."""

_UNIT = re.compile(
    r"[(\[].*[)\]]|[^\d\s][^\d(\[]*/[^\d]+|1/\w+|%|[kMG]Wp?|years?|hours?|months?", re.IGNORECASE
)
_SPELT_UNIT = re.compile(r"(?<![a-z])[kMGT]W|watt|%|per ?cent|month", re.IGNORECASE)  # as in "USD per kW"
_NO_UNIT = {"-", "–", "$", "€", "£", "[-]", "(-)"}  # in a row of units; a sign alone does not say per what
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt):?", re.IGNORECASE)
_FOOTNOTE = re.compile(r"(?:sources?|notes?|quelle)\s*:.*|[*#] .*|```", re.IGNORECASE | re.DOTALL)
_HOLDS_TEXT = re.compile(
    r"(?:.*\.)?(?:name|file|sheet|member|technology|(?:\w+_)?column)|.*\.where\..*", re.IGNORECASE
)
_READERS = options.READERS | {"header": lambda rows: options.read_header(typed.value(f"[{rows}]"))}


def table_options(arguments: Namespace) -> Options:
    """What the flags say about how the table was saved."""
    given: dict[str, Any] = {}
    for name, read in _READERS.items():
        if (raw := getattr(arguments, name)) is None:
            continue
        flag = Options(as_flags=True).spelled(name)
        if arguments.table is None:
            raise ScenarioError("says how to read a table. Give --table too, or leave it out.", flag)
        try:
            given[name] = read(raw)
        except ValueError as fault:
            raise ScenarioError(str(fault), flag) from None
    return Options(**given, as_flags=True)


def _title(heading: Heading, keys: list[str]) -> str:
    """One heading from a header of several rows: a section over its key, or a key over its unit."""
    if len(heading.parts) < 2:
        return heading.full
    parts = [part for part in heading.parts if part not in _NO_UNIT]
    dotted = ".".join(split_heading(part)[0] for part in parts if not _UNIT.fullmatch(part)).replace(" ", "_")
    name = dotted if dotted.casefold() in keys else split_heading(heading.name or heading.full)[0]
    own = [part for part in (heading.name, *heading.below) if part in parts]
    spelt = [part.removeprefix("in ") for part in heading.below if _SPELT_UNIT.search(part)]
    units = _units(own) or _units(parts) or spelt
    if len(set(map(fold, units))) > 1:
        raise TableError(f"gives {name} the units {listing(units)}. Keep one.")
    return f"{name} ({units[0]})" if units else name


def _units(parts: list[str]) -> list[str]:
    found = (part.strip("()[] ") if _UNIT.fullmatch(part) else split_heading(part)[1] for part in parts)
    return list(filter(None, found))


def _is_unit(cell: str) -> bool:
    return cell in _NO_UNIT or bool(_UNIT.fullmatch(cell))


def _read_cells(table: Table) -> list[Cells]:
    """Each column's cells, trimmed, with None for a blank and with `--fill-down` applied."""
    filled = table.columns_to_fill()
    columns: list[Cells] = [[] for _ in table.names]
    for number, row in table.rows():
        table.require_no_overflow(number, row)
        cells = [(text(cell) or None) if isinstance(cell, str) else cell for cell in row[: len(columns)]]
        if all(cell is None for cell, name in zip(cells, table.names, strict=True) if name):
            continue
        if list(map(text, cells)) == table.names:  # the header again, on a new page
            continue
        if _FOOTNOTE.fullmatch(text(cells[0])) and all(cell is None for cell in cells[1:]):
            table.notes.append(f"Left out row {number} as a footnote.")
            continue
        require_at_most(len(columns[0]) + 1, limits.SWEEP_RUNS, "rows")
        for place, (column, cell) in enumerate(zip(columns, cells, strict=True)):
            as_above = is_ditto(text(cell)) or (cell is None and place in filled)
            column.append((number, column[-1][1] if as_above and column else cell))
    return columns


def _quantity(cell: Any) -> Reading | None:
    """The number in a cell of text, with or without a unit."""
    reading = read_number(cell) if isinstance(cell, str) else None
    if reading is None or not reading.is_number or re.match(r"[-.,:_]|\d(?!/)", reading.unit):
        return None
    return reading


def _values(place: int, columns: list[Cells], table: Table) -> list[Any]:
    """A key's cells as `--set` would take them, with decimal points and no thousands marks."""
    name, cells = table.names[place], columns[place]
    readings = {row: reading for row, cell in cells if (reading := _quantity(cell))}
    others = (column for other, column in enumerate(columns) if other != place)
    decimals = decide_decimals(readings.items(), name, table, others)
    for row, cell in cells:
        if row in decimals.faults:
            raise TableError(f"has {cell!r} in row {row} of {name!r}, which {decimals.faults[row]}")
    table.notes += decimals.notes
    values = []
    for row, cell in cells:
        if reading := readings.get(row):
            digits = plain_digits(reading.digits, str(decimals.mark_of(reading)))
            if reading.digits in cell:
                cell = cell.removeprefix("'").replace(reading.digits, digits, 1)
            else:
                cell = f"{reading.currency} {digits} {reading.unit}"
            values.append(_number_or_text(cell))
        elif isinstance(cell, WithUnit):
            values.append(f"{text(cell)} {cell.unit}")
        else:
            values.append(typed.value(cell) if isinstance(cell, str) else cell)
    return values


def _number_or_text(cell: str) -> Any:
    """TOML has no .5 or 007, and left as text they would miss their column's unit."""
    value = typed.value(cell)
    return float(cell) if isinstance(value, str) and re.fullmatch(r"[-+]?\d*\.?\d*", cell.strip()) else value


def _text_value(cell: Any) -> Any:
    """A name such as 1.250 or 2030-01-01 stays as it is shown."""
    value = typed.value(cell) if isinstance(cell, str) else cell
    return value if value is None or isinstance(value, str | int | list) else text(cell)


def _require_calculated(place: int, table: Table) -> None:
    """Read as a blank, a formula would leave the scenario's own value."""
    if rows := [
        row for row, column in table.layout.uncalculated if column == place and row > table.header_row
    ]:
        raise TableError(
            f"has formulas without a value in {table.names[place]!r} (row {listing(rows, 5)}). "
            "Open the workbook in a spreadsheet and save it."
        )


def _columns(table: Table, keys: list[str]) -> tuple[list[Column], list[int]]:
    titles = [_title(heading, keys) for heading in table.headings]
    if repeated := sorted({title for title in titles if title and titles.count(title) > 1}):
        raise TableError(f"has several columns named {listing(repeated)}. Rename all but one.")
    cells = _read_cells(table)
    columns = []
    for place, title in enumerate(titles):
        if not title:
            if rows := [row for row, cell in cells[place] if cell is not None]:
                table.notes.append(
                    f"Column {place + 1} has no heading and is left out (row {listing(rows, 5)})."
                )
            continue
        key = key_of(title, keys)
        if key is not None:
            _require_calculated(place, table)
        if key is None:
            values = [cell for _, cell in cells[place]]
        elif _HOLDS_TEXT.fullmatch(key):
            values = [_text_value(cell) for _, cell in cells[place]]
        else:
            values = _values(place, cells, table)
        columns.append(Column(title, key, split_heading(title)[1], values))
    rows = [row for row, _ in cells[0]]
    if _ends_in_total(columns):
        table.notes.append(
            f"Left out row {rows.pop()}, which is labelled as a total and is the sum of the rest."
        )
        columns = [replace(column, cells=column.cells[:-1]) for column in columns]
    return columns, rows


def _ends_in_total(columns: list[Column]) -> bool:
    def is_sum(cells: list[Any]) -> bool:
        above = [cell for cell in cells[:-1] if isinstance(cell, int | float)]
        return len(above) > 1 and isinstance(cells[-1], int | float) and math.isclose(cells[-1], sum(above))

    is_labelled = any(column.cells and _TOTAL.fullmatch(text(column.cells[-1])) for column in columns)
    return is_labelled and any(is_sum(column.cells) for column in columns)


def read_runs(path: Path, scenario: Scenario, how: Options) -> Runs:
    """A table's rows as changes. A column may give its unit in brackets; an empty cell changes nothing."""
    keys = dotted_keys(scenario)
    last_steps = [key.rpartition(".")[2] for key in keys]  # which may stand under their section
    wanted = Wanted([*keys, *last_steps], any_column=True, is_unit=_is_unit)
    try:
        table = find_table(path, wanted, how)
        columns, rows = _columns(table, keys)
        runs = runs_of_columns(columns, rows, table.notes)
        for change in runs.changes:
            for key, value in change.items():
                typed.require_unit(key, value)
    except TableError as error:
        raise ScenarioError(f"--table: {path.name} {error.message}") from None
    except ScenarioError as error:
        raise ScenarioError(error.problems, str(path)) from None
    return runs
