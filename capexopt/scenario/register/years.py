"""The year in which each plant first ran, from numbers, text and dates.

A whole number is a year of which no more is known. A date is a year with a fraction, which is never zero.
"""

import re
from collections import defaultdict
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

from dateutil import parser

from capexopt.scenario.register.owners import is_placeholder
from capexopt.scenario.register.report import Report, rows_in_words
from capexopt.scenario.register.shares import Holding
from capexopt.tables.cells import text
from capexopt.tables.numbers import read_number

_EARLIEST, _LATEST = 1850, 2150  # no power plant is older, and none is planned for later
_CENTURY_TURNS = 40  # of two digits, 39 is a planned plant and 40 an old one
_PLACES = 6  # a mean over a plant's units can come out as 2014.9999999999998
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_NO_YEAR = re.compile(
    r"0+|-1|-?9999|-?999|-99|nat|0000-00-00|(?:1899-12-3[01]|9999-12-31|1900-01-0[01]).*"
    r"|(?:0?[01][-/.]0?[01][-/.]1900|(?:3[01][-/.]12|12[-/.]3[01])[-/.](?:1899|9999)).*"
)
_YEAR_AS_DATE = re.compile(r"1905-\d\d-\d\d")  # days 1828 to 2192 of a spreadsheet's count
_YEAR = re.compile(r"(?<!\d)(?:1[89]|2[01])\d\d(?!\d)")
_FRACTIONAL = re.compile(r"\d{4}(?:[.,]\d+)?")
_GROUPED = re.compile(r"[12][,.' ]\d{3}")
_SERIAL = re.compile(r"[1-7]\d{4}(?:\.\d+)?")
_COMPACT = re.compile(r"(\d{4})(0[1-9]|1[0-2])([0-3]\d)?")
_SHORT_DATE = re.compile(r"(?:\d\d?([-/. ])(?:\d\d?|[^\W\d]{3,9})\1|[^\W\d]{3,9}[-/ ]'?)(\d\d)")
_VAGUE = re.compile(
    r"[<>≤≥]|\d0'?(?:s|er)\b|\b(?:before|after|pre|post|vor|nach|earlier|later)(?![a-z])", re.I
)
_TWO_DIGITS = f"whose year of two digits is taken to lie from 19{_CENTURY_TURNS} to 20{_CENTURY_TURNS - 1}"


class FirstYear(NamedTuple):
    year: float | None
    assumed: str = ""  # reads on from "3 rows"


def _with_fraction(day: date) -> float:
    days_in_year = date(day.year, 12, 31).timetuple().tm_yday
    return day.year + (day.timetuple().tm_yday - 0.5) / days_in_year


def _date_in(written: str, year: int) -> float:
    """The date, if the text gives its month beyond doubt, and otherwise the year."""
    orders = (False,) if written.startswith(str(year)) else (False, True)
    try:
        days = [
            parser.parse(written, default=datetime(year, month, 15), dayfirst=order, ignoretz=True)
            for month, order in zip((1, 12), (orders[0], orders[-1]), strict=True)
        ]
    except (ValueError, OverflowError):
        return year
    return _with_fraction(days[0]) if days[0] == days[1] and days[0].year == year else year


def _read(written: str) -> FirstYear:
    if _FRACTIONAL.fullmatch(written):
        return FirstYear(round(float(written.replace(",", ".")), _PLACES))
    if _GROUPED.fullmatch(written):
        return FirstYear(float(written[0] + written[2:]))
    if _SERIAL.fullmatch(written):
        day = _SPREADSHEET_EPOCH + timedelta(int(float(written)))
        return FirstYear(_with_fraction(day), "whose number is taken as a spreadsheet's count of days")
    if _YEAR_AS_DATE.fullmatch(written):
        doubt = "whose date in 1905 is taken as written, though a year in a date's format shows so"
        return FirstYear(_date_in(written, 1905), doubt)
    if compact := _COMPACT.fullmatch(written):
        return FirstYear(_date_in("-".join(filter(None, compact.groups())), max(int(compact[1]), 1)))
    if short := _SHORT_DATE.fullmatch(written):
        digits = int(short[2])
        return FirstYear(digits + (2000 if digits < _CENTURY_TURNS else 1900), _TWO_DIGITS)
    years = sorted(set(map(int, _YEAR.findall(written))))
    if not years:
        raise ValueError
    if len(years) > 1:
        return FirstYear((years[0] + years[-1]) // 2, "whose several years are taken as the one midway")
    if _VAGUE.search(written):
        return FirstYear(years[0], "whose bound or decade is taken as the year that it names")
    return FirstYear(_date_in(written, years[0]))


def read_year(cell: Any) -> FirstYear:
    """Raises ValueError if the cell is neither a year nor a way to say that none is known."""
    written = text(cell)
    if read_number(written) is None or is_placeholder(written) or _NO_YEAR.fullmatch(written.casefold()):
        return FirstYear(None)
    found = _read(written)
    if not _EARLIEST <= (found.year or 0) < _LATEST:
        raise ValueError
    return found


def capacity_by_year(holdings: list[Holding], column: int, report: Report) -> dict[float, float]:
    """MW by first year, earliest first, without the plants that have none."""
    known: dict[str, FirstYear] = {}
    capacities: dict[float, float] = defaultdict(float)
    assumed: dict[str, set[int]] = defaultdict(set)
    faults: dict[int, tuple[str, str]] = {}
    undated: list[Holding] = []
    for holding in holdings:
        if not holding.megawatts:
            continue
        written = holding.entry.cell(column)
        try:
            found = known[written] = known.get(written) or read_year(written)
        except ValueError:
            faults[holding.entry.row] = written, "is no year or date. Write one like 2016, or leave it blank."
            continue
        if found.year is None:
            undated.append(holding)
            continue
        capacities[float(found.year)] += holding.megawatts
        if found.assumed:
            assumed[found.assumed].add(holding.entry.row)
    report.bad_cells("year_column", faults)
    for how, rows in assumed.items():
        report.inferences.append(f"Dated {rows_in_words(sorted(rows), how)}. If that is wrong, write years.")
    if undated and capacities:
        where = rows_in_words(sorted({holding.entry.row for holding in undated}), "with no first year")
        megawatts = round(sum(holding.megawatts for holding in undated), 3)
        report.inferences.append(f"The {megawatts:,} MW in {where} are taken to close like the rest.")
    elif undated and not faults:
        report.problem("year_column", "has no year for any plant that is kept. Name another column.")
    return dict(sorted(capacities.items()))
