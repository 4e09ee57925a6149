"""A table with a row for each year: its years, and its columns' numbers with their units."""

import re
from collections.abc import Callable
from typing import Any

from capexopt import limits
from capexopt.tables.cells import is_ditto, listing, text
from capexopt.tables.decimals import Decimals, decide_decimals
from capexopt.tables.grid import require_at_most
from capexopt.tables.numbers import Reading, read_number
from capexopt.tables.options import TableError
from capexopt.tables.table import Table

_YEAR = re.compile(r"'?(\d{1,4})(?:[.,]0+|-12-31|-01-01)?\s*(?:[*†]+|\(\w+\.?\))?")
_UNIT = r"[^\s()\[\],;]+/(?:[kMG][WJ]|t\b|ton|tCO|therm|MMBtu)[\w/]*|[kMG]Wp?\b(?:/year)?(?![/-])"
_IN_HEADER = re.compile(rf"(?<![^\s(\[])(?<!\d )(?:{_UNIT})")  # "Plants above 10 kW" names none
# A title must give it as the unit, and not as in "converted from EUR/GJ".
_IN_TITLE = re.compile(
    rf"(?:\b(?i:in|and|units?:)\s+|(?:^|[,;(\[]| [-–])\s*(?=(?:{_UNIT})\s*(?:$|[.,;)\]])))({_UNIT})"
)
_PRICE_LEVEL = re.compile(r"\b(?:(?:real|nominal|constant|(?:19|20)\d\d) )+(?=\S+/)")  # "in 2020 EUR/GJ"
_PER = re.compile(r"\s*(?:/|\bper\b)\s*")
# Prices that must not pass for money/MWh: in hundredths, or for another energy. A mass is no price.
_OTHER_PRICE = re.compile(r"(?:p|pence|ct?|cents?)/|(?!k?g|t)[^/]+/(?:kWh|[MG]J|therm|MMBtu)")
_CURRENCY_IN_TITLE = re.compile(r"\bin (EUR|USD|GBP|CHF|[$€£])(?![\w/])")
_MOST_ROWS = limits.TABLE_YEARS * limits.TECHNOLOGIES
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


class YearRows:
    """The rows under the header, by their numbers, without totals and footnotes. Faults raise TableError."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.headings = [heading.full for heading in table.headings]
        self.rows = self._rows()

    def _rows(self) -> dict[int, list[Any]]:
        table, width = self.table, len(self.headings)
        filled = table.columns_to_fill()
        rows: dict[int, list[Any]] = {}
        above: list[Any] = [None] * width
        for number, row in table.rows():
            table.require_no_overflow(number, row)
            written = [text(cell) for cell in row[:width]]
            if written == table.names or not any(written):  # the header again, or a remark beside the table
                continue
            is_footnote = not any(written[1:]) and not written[0][:1].isdigit()
            if is_footnote or any(map(_SUMMARY.fullmatch, written)):
                table.notes.append(
                    f"Left out row {number}, which is no year: {listing(filter(None, written), 1)}."
                )
                continue
            require_at_most(len(rows) + 1, _MOST_ROWS, "rows")
            rows[number] = above = [
                above[place] if is_ditto(cell) or (not cell and place in filled) else row[place]
                for place, cell in enumerate(written)
            ]
        return rows

    def cells(self, place: int) -> list[tuple[int, Any]]:
        """A column's cells, each with its row."""
        return [(number, row[place]) for number, row in self.rows.items()]

    def fault(self, place: int, row: int, fault: str) -> TableError:
        cell = text(self.rows[row][place])[:60]
        return TableError(f"has {cell!r} in row {row} of {self.headings[place]!r}, which {fault}")

    def unit_above(self, place: int, fits: Callable[[str], bool]) -> str:
        """For a column that names no unit: the one in the header's upper rows, or else one in a title."""
        name = self.table.names[place]
        over, titled = (
            dict.fromkeys(
                unit for cell in cells for unit in units.findall(_PER.sub("/", _PRICE_LEVEL.sub("", cell)))
            )
            for units, cells in (
                (_IN_HEADER, self.table.headings[place].above),
                (_IN_TITLE, self.table.titles),
            )
        )
        unfit = [unit for unit in titled if _OTHER_PRICE.match(unit) and fits("EUR/MWh")]
        found = list(filter(fits, over)) or list(over) or list(filter(fits, titled)) or unfit
        if len(found) > 1 or not all(map(fits, found)):
            raise TableError(
                f"has {listing(found)} above {name!r}, which gives it no single unit that fits. "
                "Put its own unit in its heading."
            )
        self.table.notes += [f"{name!r} is read in {unit}, which stands above it." for unit in found]
        return "".join(found)

    def titles_currencies(self) -> set[str]:
        """As in "Prices in USD", which gives no unit."""
        titles = [title for title in self.table.titles if "convert" not in title.casefold()]
        found = {currency for title in titles for currency in _CURRENCY_IN_TITLE.findall(title)}
        self.table.notes += [f"Its money is read in {each}, as a title says." for each in sorted(found)]
        return found

    def other_columns(self, used: set[int]) -> list[str | int]:
        """The headings, or else the numbers, of the columns that hold something and are not `used`."""
        return [
            heading or place + 1
            for place, heading in enumerate(self.headings)
            if place not in used and (heading or any(text(cell) for _, cell in self.cells(place)))
        ]

    def years(self, place: int) -> dict[int, int]:
        """The year of each row."""
        rows: dict[int, int] = {}
        for row, cell in self.cells(place):
            found = _YEAR.fullmatch(text(cell))
            if found is None:
                raise self.fault(place, row, "is no year. Write a whole number, like 2015.")
            year = int(found[1])
            if year in rows:
                raise self.fault(place, row, f"is also in row {rows[year]}. Give each year one row.")
            rows[year] = row
        return {row: year for year, row in rows.items()}

    def readings(self, place: int) -> tuple[dict[int, Reading], Decimals]:
        """A column's cells by row, without the blanks, and how to read their decimal marks."""
        table, heading = self.table, self.headings[place]
        if rows := [row for row, column in table.layout.uncalculated if column == place and row in self.rows]:
            raise TableError(
                f"has a formula without a value in row {rows[0]} of {heading!r}. Save it from a spreadsheet."
            )
        readings = {row: reading for row, cell in self.cells(place) if (reading := read_number(cell))}
        others = (self.cells(other) for other in range(len(self.headings)) if other != place)
        decimals = decide_decimals(readings.items(), heading, table, others)
        for row, fault in decimals.faults.items():
            raise self.fault(place, row, fault)
        table.notes += decimals.notes
        return readings, decimals
