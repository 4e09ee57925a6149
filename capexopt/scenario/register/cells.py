"""What one cell says: its text, the name it matches, and the numbers it could be."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

from capexopt.scenario.units import conversion

_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
_WIDE_SIGNS = str.maketrans("０１２３４５６７８９．，−", "0123456789.,-")
_POWER = r"((?:[kmgt]|kilo|mega|giga|tera)?w(?:atts?)?)[ _-]?(?:p|peak|e|el|elec|ac|dc)?"
_BLANK = {"", "-", "--", "–", "—", ".", "..", "...", "…", "n/a", "#n/a", "na", "n.a.", "nan", "null", "none"}
_FOOTNOTE_MARK = re.compile(r"(?:[*†‡¹²³⁴-⁹]{1,3}|\[\w{1,2}\]|\((?:\d|[a-z])\))$")
_QUANTITY = re.compile(rf"'?([-+]?[\d.,][\d.,'’\s]*(?:e[-+]?\d+)?)\s*(?:{_POWER})?", re.IGNORECASE)
_STYLES = [  # (pattern, decimal mark); groups of two are Indian
    (re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}({group}\d\d)*({group}\d{{3}})+)([{mark}]\d*)?(e.+)?"), mark)
    for mark, group in [(".", r"[,'’\s]"), (",", r"[.'’\s]")]
]


class Reading(NamedTuple):
    """A cell's number if its decimal mark is a point, and if it is a comma; None where it cannot be."""

    point: float | None
    comma: float | None
    unit: str | None = None


def text(cell: Any) -> str:
    """A cell as a spreadsheet shows it, without outer spaces."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip().strip(_INVISIBLE)
        return cell.strip()
    if isinstance(cell, float):
        return str(cell).removesuffix(".0")
    if isinstance(cell, datetime):
        return str(cell).removesuffix(" 00:00:00")
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    return "" if cell is None else str(cell)


def fold(cell: Any) -> str:
    """A name without its letter case, spaces and underscores."""
    return "".join(unicodedata.normalize("NFKC", text(cell)).casefold().replace("_", "").split())


def filter_key(cell: Any) -> str | Decimal:
    """What a filter compares, so that 2016, "2016" and "2016.0" are one value."""
    name = fold(cell).replace("’", "'").removesuffix(".")
    return Decimal(name.replace(",", ".")) if re.fullmatch(r"-?\d+(\.\d+|,\d\d?)?", name) else name


def has_letters(cell: str) -> bool:
    return any(map(str.isalpha, cell))


def listing(values: Iterable[Any], most: int = 10) -> str:
    """The first few values, quoted, for a message."""
    shown = [repr(v[:60] if isinstance(v, str) else v) for v in islice(values, most + 1)]
    return ", ".join(shown[:most]) + (" and more" if len(shown) > most else "")


def power_unit(name: str) -> str | None:
    """The unit of power that `name` is, as in "kWp" or "(MW)"."""
    found = re.fullmatch(rf"[(\[]?{_POWER}[)\]]?", name.casefold())
    return found[1].replace("w", "W").replace("mW", "MW") if found else None


def units_in(name: str) -> set[str]:
    """The units of power that a column's name mentions, as in "capacity_kw" or "CapacityMW"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[kKMG][Ww])", " ", name)
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?i)\b([kmg]) (?=w\b)", r"\1", spaced))
    units = {unit for word in words if (unit := power_unit(word))}
    return units - {"W"} or units


def megawatts(unit: str) -> float:
    return conversion(unit, "MW")[0]


def read_number(cell: Any) -> Reading | None:
    """The numbers that a cell could be, or None if it is blank."""
    if isinstance(cell, str) and len(cell) < 20 and cell.isdecimal():
        return Reading(float(cell), float(cell))
    if not isinstance(cell, str | bool) and isinstance(cell, Real | Decimal):
        try:
            return Reading(float(cell), float(cell))
        except OverflowError:
            return Reading(math.inf, math.inf)
    written = text(cell).casefold()
    if written in _BLANK:
        return None
    written = _FOOTNOTE_MARK.sub("", written).strip().translate(_WIDE_SIGNS)
    found = len(written) < 60 and _QUANTITY.fullmatch(written)
    if not found or not re.match(r"[-+]?[.,]?\d", digits := found[1].strip()):
        return Reading(None, None)
    point, comma = (
        float(re.sub(rf"[^\de+{mark}-]", "", digits).replace(",", ".")) if style.fullmatch(digits) else None
        for style, mark in _STYLES
    )
    return Reading(point, comma, found[2] and power_unit(found[2]))
