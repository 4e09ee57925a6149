"""The numbers that a cell could be, with a point or a comma as its decimal mark."""

import math
import re
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

from capexopt.tables.cells import Percent, WithUnit, text

_WIDE_SIGNS = str.maketrans("０１２３４５６７８９．，％−", "0123456789.,%-")
_BLANK = {"", "-", "--", "–", "—", ".", "..", "...", "…", "n/a", "#n/a", "na", "n.a.", "nan", "null", "none"}
_FOOTNOTE_MARK = re.compile(r"(?:[*†‡¹²³⁴-⁹]{1,3}|\[\w{1,2}\]|\((?:\d|[a-z])\))$", re.IGNORECASE)
_PLAIN = re.compile(r"-?[0-9]{1,19}(\.[0-9]{1,2})?")  # most cells, which need none of the rest
# A currency sign, digits with any marks, and a unit. The "1" of "1/year" belongs to the unit.
# A space can mark thousands, but a line break starts another number.
_QUANTITY = re.compile(
    r"'?([A-Z]{0,2}[$€£¥₹]|[A-Z]{3} )?\s*"
    r"([-+]?[.,]?\d(?:[\d.,'’]|[^\S\n\r](?=\d(?!/)))*(?:[eE][-+]?\d+)?)\s*(.*)",
    re.DOTALL,
)
_STYLES = {  # groups of two are Indian
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}({group}\d\d)*({group}\d{{3}})+)([{mark}]\d*)?([eE].+)?")
    for mark, group in [(".", r"[,'’\s]"), (",", r"[.'’\s]")]
}
_LONGEST = 100  # characters; anything longer is prose


class Reading(NamedTuple):
    """A cell's number if its decimal mark is a point, and if it is a comma; None where it cannot be."""

    point: float | None
    comma: float | None
    digits: str = ""  # as written, if the cell is text
    unit: str = ""  # what follows them
    currency: str = ""  # what leads them

    @property
    def is_number(self) -> bool:
        return self.point is not None or self.comma is not None

    @property
    def is_ambiguous(self) -> bool:
        return bool(self.digits) and None not in (self.point, self.comma) and self.point != self.comma

    @property
    def mark(self) -> str | None:
        """The decimal mark that the cell shows, if only one fits it."""
        if (self.point is None) == (self.comma is None):
            return None
        return "." if self.comma is None else ","

    def under(self, mark: str) -> float | None:
        return self.point if mark == "." else self.comma


NO_NUMBER = Reading(None, None)


def plain_digits(digits: str, mark: str) -> str:
    """The digits without thousands marks, and with a point for the decimal `mark`."""
    return re.sub(rf"[^\deE+{mark}-]", "", digits).replace(",", ".")


def read_number(cell: Any) -> Reading | None:
    """The numbers that a cell could be, or None if it is blank."""
    if isinstance(cell, str):
        if plain := _PLAIN.fullmatch(cell):
            return Reading(float(cell), None if plain[1] else float(cell), cell)
    elif isinstance(cell, Percent):
        return Reading(cell.points, cell.points, unit="%")
    elif isinstance(cell, WithUnit):
        return Reading(float(cell), float(cell), unit=cell.unit)
    elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        try:
            return Reading(float(cell), float(cell))
        except OverflowError:
            return Reading(math.inf, math.inf)
    written = text(cell)
    if written.casefold() in _BLANK:
        return None
    written = _FOOTNOTE_MARK.sub("", written).strip().translate(_WIDE_SIGNS)
    found = _QUANTITY.fullmatch(written) if len(written) < _LONGEST else None
    if not found:
        return NO_NUMBER
    currency, digits, unit = found.groups("")
    point, comma = (
        float(plain_digits(digits, mark)) if style.fullmatch(digits) else None
        for mark, style in _STYLES.items()
    )
    return Reading(point, comma, digits, unit, currency.strip())


def is_number(cell: Any) -> bool:
    reading = read_number(cell)
    return reading is not None and reading.is_number
