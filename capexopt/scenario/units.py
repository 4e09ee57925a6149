"""The one module that knows units. Past it, everything is in MW, years, hours, tonnes and money.

Hours and years are separate dimensions on purpose: an hour here is an hour of production, and only
`full_load_hours` says how many of them a year has.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from functools import cache, lru_cache

import pint

CURRENCY = "<currency>"
"""Stands in a message for the scenario's currency, which is known only once all its keys have been seen."""

HOURS_A_YEAR, HOURS_A_LEAP_YEAR = 8760, 8784
CROWDING = "money*year/MW^2"

_LONGEST_UNIT = 100  # characters; far above any real unit, and it bounds the work of pint's parser
_DEFINITIONS = (
    "MW = [power] = megawatt = MWp",
    "W = 1e-6 MW = watt = Wp",
    "kW = 1e-3 MW = kilowatt = kWp",
    "GW = 1e3 MW = gigawatt = GWp",
    "TW = 1e6 MW = terawatt = TWp",
    "hour = [production_time] = h = hr",
    "Wh = W * hour",
    "kWh = kW * hour",
    "MWh = MW * hour",
    "GWh = GW * hour",
    "TWh = TW * hour",
    "GJ = MWh / 3.6",
    "year = [calendar_time] = yr = y = a = annum",
    "month = year / 12",
    "tonne = [mass] = t = tCO2 = tCO2e",
    "kg = 1e-3 tonne = kgCO2 = kgCO2e",
    "g = 1e-6 tonne = gCO2 = gCO2e",
    "money = [money]",
    "percent = 0.01",
    "thousand = 1e3",
    "million = 1e6",
    "billion = 1e9 = bn",
)
_SPELLINGS = {
    name.casefold(): line.split(" = ")[0]
    for line in _DEFINITIONS
    for name in [line.split(" = ")[0], *line.split(" = ")[2:]]
}
_MULTIPLES = {"k": "thousand", "M": "million", "m": "million", "bn": "billion"}
_BEFORE_SYMBOL = {"K": "thousand", "T": "thousand", "M": "million", "MM": "million", "B": "billion"}  # M€, T€
# Only in a yearly mass and in this letter case, as prices are often quoted per "mt", a metric ton.
_MASSES = re.compile(r"\b([kMG])t(?:CO2e?)?\b")
_MASS_MULTIPLES = {"k": "thousand", "M": "million", "G": "billion"}
_CODES_OF_SYMBOL = {
    "$": "USD CAD AUD NZD SGD HKD MXN CLP",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY",
    "₹": "INR",
}
_NUMBER = re.compile(r"([^\d\s.+-]*)\s*([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_TOKEN = re.compile(r"(?:\^|\*\*)\s*-?\d\b|[*/()]|%|[^\s*/()^%]+|\S")


@cache
def _registry() -> pint.UnitRegistry:
    registry: pint.UnitRegistry = pint.UnitRegistry(None)
    for line in _DEFINITIONS:
        registry.define(line)
    return registry


def is_currency(word: str) -> bool:
    if re.fullmatch(r"[A-Z]{3}|[Uu]sd|[Ee]ur|[Gg]bp|kr|zł|Kč", word):
        return True
    return bool(re.fullmatch(r"[A-Z]{0,2}.", word)) and unicodedata.category(word[-1]) == "Sc"


def _read_word(word: str) -> tuple[str, str | None]:
    """A word of a unit as pint should see it, and the currency if the word is one."""
    if word in ("mW", "mWh"):
        raise ValueError(f"has the unit {word}, a milliwatt. Write M{word[1:]}.")
    for spelling in (word.casefold(), word.casefold().removesuffix("s")):
        if spelling in _SPELLINGS:
            return _SPELLINGS[spelling], None
    if word.casefold().removesuffix("s") in ("ct", "cent", "p"):
        raise ValueError(f"has the unit {word}, of no currency. Write 7 {word}/kWh as 70 {CURRENCY}/MWh.")
    if multiple := _BEFORE_SYMBOL.get(word[:-1]) if word[-1] in _CODES_OF_SYMBOL else None:
        return f"({multiple} * money)", word[-1]
    if is_currency(word):
        return "money", word.upper() if len(word) == 3 else word
    for prefix, multiple in _MULTIPLES.items():
        code = word.removeprefix(prefix)
        if word.startswith(prefix) and is_currency(code):
            return f"({multiple} * money)", code
    raise LookupError(word)


def in_words(unit: str, currency: str | None = None) -> str:
    """A standard unit for a message: in `currency`, or else in that of the scenario."""
    return unit.replace("money", currency or CURRENCY)


def example(unit: str) -> str:
    """A quantity of `unit` as a file would have it."""
    return f'"12.5 {in_words(unit)}"' if unit else "0.5"


def currencies_in(text: str) -> Iterator[str]:
    """The currencies that a quantity names, even if it is otherwise at fault."""
    found = _NUMBER.fullmatch(text.strip().replace("−", "-")[:_LONGEST_UNIT])
    if not found:
        return
    symbol, _, unit = found.groups()
    for token in _TOKEN.findall(f"{symbol} {unit}"):
        try:
            currency = _read_word(token)[1]
        except (LookupError, ValueError):
            continue
        if currency:
            yield currency


def _factor(unit: str, target: str) -> float:
    try:
        return float(_registry().Quantity(1.0, unit).to(target).magnitude)
    except Exception:  # pint's parser raises many unrelated types on malformed text
        return math.nan


@lru_cache(maxsize=512)
def conversion(unit: str, target: str) -> tuple[float, str | None]:
    """How many of `target` make one `unit`, and the currency that `unit` names.

    The ValueError for a unit that does not fit reads on from the name of a key.
    """
    remedy = f"Use a unit such as {in_words(target)}." if target else "Give a plain number."
    spaced = re.sub(r"\bper\b", "/", unit.replace("²", "^2").replace("·", "*").replace("p.a.", "/year"))
    spaced = re.sub(r"(?<=W)-(y\w*)", r"/\1", spaced)  # USD/kW-year, as capacity markets write it
    if target == "tonne/year":
        spaced = _MASSES.sub(lambda mass: f"{_MASS_MULTIPLES[mass[1]]} tonne", spaced)
    if target == CROWDING:
        spaced = re.sub(r"(?<=W) +/ +(\w+W/\w+)$", r"/(\1)", spaced)  # USD/MW per MW/year
    words, currencies = [], set()
    for token in _TOKEN.findall(spaced[:_LONGEST_UNIT]):
        if token[0] in "*/()^" or token == "1":
            words.append(token)
            continue
        try:
            word, currency = ("percent", None) if token == "%" else _read_word(token)
        except LookupError:
            raise ValueError(f"has the unknown unit {token!r}. {remedy}") from None
        words.append(word)
        currencies |= {currency} if currency else set()
    text = ("1 " if words[:1] == ["/"] else "") + " ".join(words)
    if (text, target) in (("percent", "1/year"), ("hour", "hour/year")):
        text += " / year"  # "10 %" and "3000 hours" leave the year unsaid
    factor = _factor(text, target)
    if math.isnan(factor) and _factor(f"({text}) * year / hour", target) > 0:
        remedy += " Divide a yearly amount by full_load_hours, not by 8760."
    if not 0 < factor < math.inf or len(currencies) > 1 or len(spaced) > _LONGEST_UNIT:
        raise ValueError(f"has the unit {unit[:40]!r}, which does not fit. {remedy}")
    return factor, next(iter(currencies), None)


def fits(unit: str, target: str) -> bool:
    try:
        conversion(unit, target)
    except ValueError:
        return False
    return True


def parse(text: str, target: str) -> tuple[float, str | None, bool]:
    """Read "1400 USD/kW" as a number of `target`; also give its currency and whether it had a unit."""
    found = _NUMBER.fullmatch(text.strip().replace("−", "-"))
    if not found:
        raise ValueError(f"is {text[:40]!r}, which is not a number. Write it like {example(target)}.")
    symbol, number, unit = found.groups()
    if re.match(r"[,.']?\d", unit) and not unit.startswith("1/"):
        raise ValueError(
            f"is {text[:40]!r}, which could be read in two ways. "
            f"Use a point for decimals and no thousands separator, like {example(target)}."
        )
    unit = f"{symbol} {unit}".strip()
    factor, currency = conversion(unit, target) if unit else (1.0, None)
    return float(number.replace("_", "")) * factor, currency, bool(unit)


def distinct_currencies(currencies: set[str]) -> list[str]:
    """The currencies that differ, counting a symbol and its code (€ and EUR) as one."""
    return sorted(c for c in currencies if not currencies & set(_CODES_OF_SYMBOL.get(c, "").split()))


def require_one_currency(sign: str | None, heading: str | None) -> None:
    """Of a cell and its column. The ValueError reads on from "which"."""
    if sign and heading and len(distinct_currencies({sign, heading})) > 1:
        raise ValueError(f"is in {sign}, under a heading in {heading}. Use one currency.")
