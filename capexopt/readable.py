"""Numbers and names as people read them, wherever they are shown."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

_SURROGATES = re.compile(r"[\ud800-\udfff]")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
DIGITS = 5  # the default tolerance of a solve supports about this many
_INPUT_DIGITS = 8  # enough for what people type, and too few to show the rounding of a conversion
_FEWEST_DIGITS = 2  # so that a small policy in a large market does not seem to cost nothing
_ROUNDING = 1e-7  # of the largest number of a kind; a smaller one is what a solver leaves of zero
_MOST_PLACES = 9  # beyond that, a column holds only rounding errors
_FIXED_POINT = (1e-4, 1e15)  # outside these sizes, an exponent is easier to read than a row of zeros
# From what size a word is used, and what it stands for. A few million still read well in full.
_WORDS = ((1e12, 1e12, "trillion"), (1e9, 1e9, "billion"), (1e7, 1e6, "million"))


def _escaped(found: re.Match[str]) -> str:
    return found[0].encode("unicode_escape").decode()


def encodable(text: str) -> str:
    """Text with each lone surrogate spelt out, as in `\\udce9`. Neither UTF-8 nor pandas can hold one."""
    return _SURROGATES.sub(_escaped, text)


def printable(text: str) -> str:
    """Text with each character that XML forbids spelt out, so that names which differ still do."""
    return _NOT_IN_XML.sub(_escaped, text)


def number(value: Any) -> str:
    """A number to about five digits, with words for millions and more."""
    if value is None or math.isnan(value):
        return ""
    for least, size, word in _WORDS:
        if abs(value) >= least:
            return f"{value / size:,.2f} {word}"
    if abs(value) >= 10 ** (DIGITS - 1):
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{DIGITS}g}"


class Formatted(float):
    """A number, whole, that also says how to show it. Without `places` it is shown with an exponent."""

    places: int | None
    grouped: bool  # by thousands, which a date is not

    def __new__(cls, value: float, places: int | None = None, grouped: bool = True) -> "Formatted":
        formatted = super().__new__(cls, value)
        formatted.places = places
        formatted.grouped = grouped
        return formatted

    def __str__(self) -> str:
        if math.isnan(self):
            return ""
        if self.places is None:
            return f"{float(self):.{_INPUT_DIGITS}g}"
        separator = "," if self.grouped else ""
        return f"{float(self):z{separator}.{self.places}f}"


def places_for(size: float, digits: int) -> int:
    """The decimal places that show a number of this size to `digits` digits."""
    if not 0 < size < math.inf:
        return 0
    before_point = math.floor(math.log10(size)) + 1
    return min(max(digits - before_point, 0), _MOST_PLACES)


def places_beside(size: float, largest: float, digits: int = DIGITS) -> int:
    """The places of the largest number of the same kind, or more where they would round `size` away."""
    shared = places_for(largest, digits)
    if size < _ROUNDING * largest:
        return shared
    return max(shared, places_for(size, _FEWEST_DIGITS))


def places_by_kind(sizes: pd.Series, kinds: Any, digits: int = DIGITS) -> list[int]:
    """A price of 0.3 USD/MWh must not get the places of one of 300,000 USD/MW in the same column."""
    largest = sizes.groupby(np.asarray(kinds)).transform("max")
    return [places_beside(*pair, digits) for pair in zip(sizes, largest, strict=True)]


def as_typed(value: float, grouped: bool = True) -> Formatted:
    """An input, with as many decimal places as it needs."""
    smallest, largest = _FIXED_POINT
    if value != 0 and not smallest <= abs(value) < largest:
        return Formatted(value)
    in_full = f"{value:.{places_for(abs(value), _INPUT_DIGITS)}f}"
    decimals = in_full.partition(".")[2].rstrip("0")
    return Formatted(value, len(decimals), grouped)
