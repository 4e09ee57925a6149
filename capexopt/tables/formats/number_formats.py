"""What a spreadsheet's number format says about the number that it shows."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from capexopt.tables.cells import Percent, WithUnit

_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')  # the parts of a format that scale nothing
# Its groups catch the text that a format shows: quoted, escaped, a currency's sign, or bare.
_WORDS = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|General|E[-+]|([^0#?,.])')
_UNIT = re.compile(r"(?:[A-Za-z$€£]+/)?[kMG]W(?:h|p|el?)?(?:/[a-z]+)?|[A-Z$€£]+/(?:GJ|t)|months")
_IN_THOUSANDS = re.compile(r"[0#],(?![0#])")  # 0,"MW" shows 5000 as 5MW, so the unit is not the number's
SHOWN_IN_THOUSANDS = (
    "The workbook shows some numbers in thousands. They are read in full, so check their unit."
)


class Sign(NamedTuple):
    """What a format shows beside a number."""

    unit: str  # "%", or a unit such as kW or EUR/MWh
    scale: float = 1.0  # what turns a percentage into a fraction


def unit_sign(words: str) -> Sign | None:
    """Only if the words beside a number are a unit and no more, since "thousand kW" is not kW."""
    found = _UNIT.fullmatch(re.sub(r"\s*/\s*", "/", words.strip()))
    return Sign(found[0]) if found else None


@lru_cache(maxsize=256)
def sign_of(number_format: str) -> Sign | None:
    digits = _LITERAL.sub("", number_format)
    if "%" in digits:
        return Sign("%")
    if re.search(r'"\s*%\s*"|\\%', number_format):  # 0"%" shows 5 as 5%
        return Sign("%", 0.01)
    if _IN_THOUSANDS.search(digits) or re.search(r"\[[<>=]", number_format):  # a unit for some sizes only
        return None
    return unit_sign("".join(map("".join, _WORDS.findall(number_format.split(";")[0]))))


def notes_on(number_formats: Iterable[str]) -> tuple[str, ...]:
    """A heading may give the unit of what is shown, or of what is stored."""
    is_scaled = any(_IN_THOUSANDS.search(_LITERAL.sub("", each)) for each in number_formats)
    return (SHOWN_IN_THOUSANDS,) * is_scaled


def as_shown(number: float, sign: Sign | None = None) -> float:
    """A percentage or a quantity if it has such a sign, and else an int where it is whole."""
    if sign is None:
        return int(number) if float(number).is_integer() else number
    if sign.unit == "%":
        return Percent(number * sign.scale)
    quantity = WithUnit(number)
    quantity.unit = sign.unit
    return quantity
