"""The unit of a column, from what is given or from its cells, its heading or the file's title."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from capexopt.scenario.register import power

_ENERGY = re.compile(
    r"(?:(?<![a-z])(?i:([kmgt]?)w(?:[-. ]| ?[·⋅*×] ?)?h(?:ours?|rs?)?)|([kMGT])Wh"
    r"|(?i:(kilo|mega|giga|tera)watt[ -]?hours?))(?![a-z])"
    r"(\s*/\s*h(?![a-z]))?"
)
_PER_ENERGY = re.compile(r"(?:/|per)[\s_]*([kmg])wh|(?:eur|usd|gbp|ct|cents?)[\s_]*([kmg])wh", re.IGNORECASE)
_HUNDREDTHS = re.compile(r"(?<![a-zø])(?:ct|c|cents?|p|pence|øre|öre|ore|rp|c€|€ct)(?![a-z])|¢", re.I)
_CURRENCY = re.compile(r"[A-Z]{3}|[$€£¥₹]")
_CURRENCY_ALONE = re.compile(rf"[(\[]({_CURRENCY.pattern})[)\]]")
_CURRENCY_IN_NAME = re.compile(r"_(eur|usd|gbp)$", re.IGNORECASE)
_PERCENT = re.compile(r"%|percent|(?<![a-z])pct", re.IGNORECASE)
_MEGAWATTS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_UP_TO_A_SCALE = r"(?: [^\s;)\]]+){0,2}"  # the rest of "MWh x 1000" or "thousand MWh"
NO_CURRENCY = "money/MWh"  # the unit of a price that names none
MIXED = " as well as "  # joins the units that a column's rows have
_LONGEST_UNIT = 30  # characters of a cell that holds a unit and no more than a word or two


class Unit(NamedTuple):
    name: str
    factor: float = 1.0  # to MW or MWh, to a share, or to money/MWh
    is_energy: bool = False  # of each interval


def _power(written: str) -> Unit | None:
    """Energy comes first, as "Wind under 50 kW (MWh)" is in MWh."""
    if energies := list(_ENERGY.finditer(written)):
        found = energies[-1]
        prefix = (found[1] or found[2] or found[3] or "")[:1].casefold()
        if re.search(r"(?:/|per)[\s_]*$", written[: found.start()]):
            raise ValueError("names a price and not a power")
        as_power = f"{written[: found.start()]} {prefix}W {written[found.end() :]}"
        scale = power.scale_in(as_power)
        if scale != 1 and power.is_unclear(as_power):
            raise ValueError("names no single unit")
        name = found[0] if scale == 1 else f"{scale:g} {found[0]}"
        return Unit(name, scale * _MEGAWATTS[prefix], is_energy=not found[4])
    units = power.units_in(written)
    if len(units) > 1 or (units and power.is_unclear(written)):
        raise ValueError("names no single unit")
    if not units:
        return None
    (unit,) = units
    return Unit(unit, power.megawatts(unit))


def _price(written: str) -> Unit | None:
    found = _PER_ENERGY.search(written)
    if not found:
        return None
    prefix = (found[1] or found[2]).casefold()
    money = re.split(r"[(\[]", written[: found.end()])[-1].strip()
    hundredths = 0.01 if _HUNDREDTHS.search(money) else 1.0
    return Unit(money, hundredths / _MEGAWATTS[prefix])


def _share(written: str) -> Unit | None:
    if _PERCENT.search(written):
        return Unit("%", 0.01)
    return Unit("shares of 1") if written.strip().casefold() in ("1", "share", "p.u.") else None


_KINDS = {  # how to read each kind of unit, what a column is in if it names none, and examples
    "power": (_power, "MW", '"MW", "GW" or "MWh"'),
    "price": (_price, NO_CURRENCY, '"EUR/MWh" or "ct/kWh"'),
    "share": (_share, "", '"%" or "share"'),
}


def names_a_unit(cell: str) -> bool:
    return len(cell) < _LONGEST_UNIT and bool(_ENERGY.search(cell) or power.units_in(cell) or cell == "%")


def currencies_in(clues: Sequence[str], words: Iterable[str]) -> set[str]:
    """What may be a currency without an energy, as in "price (GBP)", written as a price's unit."""
    found = [
        word for clue in clues for each in (_CURRENCY_ALONE, _CURRENCY_IN_NAME) for word in each.findall(clue)
    ]
    return {f"{word.upper()}/MWh" for word in (*found, *filter(_CURRENCY.fullmatch, words))}


def in_titles(name: str, titles: Sequence[str]) -> list[str]:
    """What titles say of a column's unit, as in "electricity in kW", or else of all columns'."""
    own = re.compile(rf"(?<!\w){re.escape(name)} in (?=(([^\s,;]+){_UP_TO_A_SCALE}))")
    opening = r"\b(?:values|figures|data|werte) in|\bunits?:|einheit:|[(\[]"
    general = re.compile(rf"(?:{opening})\s*(?=(([^\s,;)\]]+){_UP_TO_A_SCALE}))", re.I)
    found = (each for pattern in (own, general) for title in titles for each in pattern.findall(title))
    return [phrase if power.scale_in(phrase) != 1 else word for phrase, word in found]


def _single(read: Callable[[str], Unit | None], clue: str) -> Unit | None:
    found = {unit[1:]: unit for unit in map(read, clue.split(MIXED)) if unit}
    if len(found) > 1:
        raise ValueError("names no single unit")
    return next(iter(found.values()), None)


def stated_unit(kind: str, clues: Sequence[str]) -> Unit | None:
    """The unit that the file itself names, if it is clear."""
    try:
        return next(filter(None, (_single(_KINDS[kind][0], clue) for clue in clues)), None)
    except ValueError:
        return None


def find_unit(
    kind: str, name: str, given: str | None, clues: Sequence[str], option: str, notes: list[str]
) -> Unit:
    """`clues` may name the unit of the column `name`, the surest first.

    The ValueError reads on from the file's name.
    """
    read, default, examples = _KINDS[kind]
    remedy = f"Set {option}, such as {examples}."
    for clue in clues if given is None else [given]:
        try:
            unit = _single(read, clue)
        except ValueError as fault:
            raise ValueError(f"has for {name!r} the unit {clue!r}, which {fault}. {remedy}") from None
        if unit is None:
            continue
        if given is None and (unit.factor != 1 or unit.is_energy):
            each = " in each interval" * unit.is_energy
            notes.append(f"{name!r} is in {unit.name}{each}, as the file says. Set {option} if not.")
        return unit
    if given is not None:
        raise ValueError(f"is given the unit {given!r} for {name!r}, which is no unit of {kind}. {remedy}")
    if default:
        notes.append(f"{name!r} names no unit, so it is taken as {default}. Set {option} if not.")
    return Unit(default)
