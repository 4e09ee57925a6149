"""What an Excel number format says about the number that it shows."""

import re
from functools import lru_cache

from capexopt.tables.cells import Percent

_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')  # the parts of a format that scale nothing


@lru_cache(maxsize=256)
def percent_scale(number_format: str) -> float | None:
    """What turns a number in this format into a fraction, if it is shown with a percent sign."""
    if "%" in _LITERAL.sub("", number_format):
        return 1.0
    return 0.01 if re.search(r'"\s*%\s*"|\\%', number_format) else None  # 0"%" shows 5 as 5%


def as_shown(number: float, scale: float | None = None) -> float:
    """A percentage if it has a `percent_scale`, and else an int where it is whole."""
    if scale is not None:
        return Percent(number * scale)
    return int(number) if float(number).is_integer() else number
