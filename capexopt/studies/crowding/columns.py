"""The columns that a history can have, and which of them a heading means."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches

from capexopt.scenario import units
from capexopt.scenario.values import Amount
from capexopt.tables import TableError
from capexopt.tables.numbers import Reading

_NEAR = 0.8  # "instal cost" is 0.96 like "install cost", and "investment" 0.74 like "investment credit"
_NO_UNIT = ("", "-", "–")


@dataclass(frozen=True)
class Quantity:
    """What a column holds. `rule` says in words what `allows` tests."""

    name: str
    unit: str
    rule: str = "a finite number"
    allows: Callable[[float], bool] = math.isfinite
    other_names: tuple[str, ...] = ()

    def amount(
        self, value: float | None, cell: Reading, heading_unit: str, others_have_units: bool
    ) -> Amount:
        """A cell's number in the standard unit. The ValueError reads on from "which"."""
        if value is None or not math.isfinite(value):
            raise ValueError("is no number. Correct it, or leave it blank.")
        unit = f"{cell.currency} {cell.unit}".strip()
        sign = unit if units.is_currency(unit) and heading_unit else None  # it does not say per what
        if sign or not unit:
            unit = heading_unit
        is_cost = self.unit == "money/MW"  # per kW and per MW are both usual
        if value and not unit and (is_cost or others_have_units):
            usual = units.in_words("money/kW" if is_cost else self.unit or "%")
            raise ValueError(f"needs its unit. Add it, or a heading like '{self.name} ({usual})'.")
        if unit == "%" and not cell.unit and 0 < value < 1:
            raise ValueError(f"could be {value:g}% or {100 * value:g}%. Write the % sign in the cell.")
        factor, currency = self.conversion(unit)
        units.require_one_currency(sign, currency)
        if not self.allows(value * factor):
            raise ValueError(f"is out of range. Give {self.rule}.")
        return Amount(value * factor, self.unit, currency or sign)

    def conversion(self, unit: str) -> tuple[float, str | None]:
        """How many of the standard unit make one `unit`, and the currency that `unit` names."""
        if self.name in ("added", "ordered"):  # a year's sum is also its mean rate
            unit = re.sub(r"\s*(/|\bper\b)\s*(year|yr|y|a)$", "", unit, flags=re.IGNORECASE)
        if re.match(r"/|per\b", unit):
            unit = f"money {unit}"
        return units.conversion(unit, self.unit) if unit else (1.0, None)

    def fits(self, unit: str) -> bool:
        try:
            self.conversion(unit)
        except ValueError:
            return False
        return True


_NOT_NEGATIVE = ("a number of at least 0", lambda value: value >= 0)
QUANTITIES = (
    Quantity("year", "year"),
    Quantity("technology", ""),
    Quantity("added", "MW", *_NOT_NEGATIVE, ("additions", "capacity added", "added capacity")),
    Quantity("ordered", "MW", *_NOT_NEGATIVE, ("orders",)),
    Quantity("capacity", "MW", *_NOT_NEGATIVE),
    Quantity("install_cost", "money/MW", "a number above 0", lambda cost: cost > 0, ("installation cost",)),
    Quantity("production_subsidy", "money/MWh"),
    Quantity("strike", "money/MWh", *_NOT_NEGATIVE, ("strike price", "tariff", "feed in tariff")),
    Quantity("term", "year", "at least 0.1 years, or 0 for none", lambda term: term == 0 or term >= 0.1),
    Quantity("install_subsidy", "money/MW"),
    Quantity("investment_credit", "", "a share from 0 to below 1 (30% is 0.3)", lambda share: 0 <= share < 1),
)
NAMES = {name.replace("_", " "): each for each in QUANTITIES for name in (each.name, *each.other_names)}


def says_no_unit(cell: str) -> bool:
    """In a row of units. A currency alone does not say per what."""
    return cell in _NO_UNIT or units.is_currency(cell)


def is_unit(cell: str) -> bool:
    return says_no_unit(cell) or any(quantity.fits(_bare(cell)) for quantity in QUANTITIES)


def _bare(unit: str) -> str:
    """A unit without what sets it off from a name, as in "added, in MW" or "added [MW]"."""
    unit = re.sub(r"^[\s,:(\[]*(in )?|[\s)\]]*$", "", unit)
    return "" if unit in _NO_UNIT else unit


def meaning(heading: str) -> tuple[Quantity, str] | None:
    """A heading's quantity and unit, as in `added_mw` or `Install cost (EUR/kW)`; None for another column."""
    spaced = " ".join(unicodedata.normalize("NFKC", heading).replace("_", " ").split())
    for name in sorted(NAMES, key=len, reverse=True):
        pattern = name.replace(" ", "[ -]?")
        found = re.fullmatch(rf"{pattern}(\W.*|[kMG]Wp?|)", spaced, re.IGNORECASE)
        if found is None:
            continue
        quantity, unit = NAMES[name], _bare(found[1])
        try:
            quantity.conversion(unit)
        except ValueError as fault:
            remedy = f"If it is not the column {quantity.name}, rename it."
            raise TableError(f"has the column {heading!r}, which {fault} {remedy}") from None
        return quantity, unit
    words = re.split(r"[(\[,]", spaced.casefold())[0].split()
    for count in range(len(words), 0, -1):  # the last words may be a unit
        if is_unit(" ".join(words[count:])) and (
            close := get_close_matches(" ".join(words[:count]), NAMES, n=1, cutoff=_NEAR)
        ):
            raise TableError(
                f"has the column {heading!r}, which is not known. "
                f"Did you mean {NAMES[close[0]].name}? If not, rename it."
            )
    return None
