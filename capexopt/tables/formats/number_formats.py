"""What a spreadsheet's number format says about the number that it shows."""

import re
from functools import lru_cache
from typing import NamedTuple

from capexopt.tables.cells import Percent, WithUnit

_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')  # the parts of a format that scale nothing
_UNIT = re.compile(
    r"(?<![a-zA-Z])(?:(?:[A-Za-z$€£]+/)?[kMG]W(?:h|p|el?)?(?:/[a-z]+)?|[A-Z$€£]+/(?:GJ|t)|months)(?![\w/·*-])"
)
_IN_THOUSANDS = re.compile(r"[0#],(?![0#])")  # 0,"MW" shows 5000 as 5MW, so the unit is not the number's


class Sign(NamedTuple):
    """What a format shows beside a number."""

    unit: str  # "%", or a unit such as kW or EUR/MWh
    scale: float = 1.0  # what turns a percentage into a fraction


def unit_sign(shown: str) -> Sign | None:
    found = _UNIT.search(shown)
    return Sign(found[0]) if found else None


@lru_cache(maxsize=256)
def sign_of(number_format: str) -> Sign | None:
    digits = _LITERAL.sub("", number_format)
    if "%" in digits:
        return Sign("%")
    if re.search(r'"\s*%\s*"|\\%', number_format):  # 0"%" shows 5 as 5%
        return Sign("%", 0.01)
    if _IN_THOUSANDS.search(digits):
        return None
    return unit_sign(re.sub(r'[\\"]|_.|\[\$|(?:-\w+)?\]', "", number_format))


def as_shown(number: float, sign: Sign | None = None) -> float:
    """A percentage or a quantity if it has such a sign, and else an int where it is whole."""
    if sign is None:
        return int(number) if float(number).is_integer() else number
    if sign.unit == "%":
        return Percent(number * sign.scale)
    quantity = WithUnit(number)
    quantity.unit = sign.unit
    return quantity
