"""Units of power as registers write them, with any scale: kWp, '000 kW, тыс. кВт, 万千瓦."""

import re
import unicodedata

from capexopt.scenario.units import conversion

_LATIN = r"((?:[kmgt]|kilo|mega|giga|tera)?w(?:atts?)?)[ _-]?(?:p|peak|c|e|el|elec|ac|dc)?"
_OTHER_SCRIPTS = {  # the longer spelling first
    "kW": "千瓦|キロワット|킬로와트|瓩|(?<!\\w)квт|киловатт",
    "MW": "兆瓦|メガワット|메가와트|(?<!\\w)мвт|мегаватт",
    "GW": "吉瓦|(?<!\\w)гвт",
}
_SCALE_WORDS = {
    1e2: "hundreds?",
    1e3: "thousands?|thous|thsd|ths|tsd|tausend|tys|tis|tusen|tusind|duizend"
    "|milliers?|miles|milhares|migliaia|тыс|тысяч|тис",
    1e5: "lakhs?",
    1e6: "millions?|millionen|millones|mill|mio|mln|mn|млн",
    1e7: "crores?",
}
_SCALE_SIGNS = {
    "百万": 1e6,
    "百萬": 1e6,
    "千万": 1e7,
    "万": 1e4,
    "萬": 1e4,
    "만": 1e4,
    "千": 1e3,
    "천": 1e3,
    "亿": 1e8,
    "億": 1e8,
}
_POWER_OF_TEN = re.compile(r"(?<![\d.,])(?:10 ?(?:\^|\*\*) ?|10?e\+?)(-?\d)(?!\d)")
_ZEROS = re.compile(r"(?<![\d.,])(?:10?[.,'’ ]?|['’])?000(?:[.,'’ ]?000)?(?:['’]?s)?(?![\d.,]*\d)")
_THRESHOLD = re.compile(
    r"(?:[<>≤≥]|\b(?:over|above|under|below|from|than|least|ab|über|to)) ?\d[\d.,' ]* ?[a-z]+"
)
# "mil" is a thousand in Spanish and a million in English, and "103 kW" may be 10³ kW.
_UNCLEAR_SCALE = re.compile(
    r"(?<!\w)(?:mil|[km] |tens of|10[346]|100?|0[.,]0*1) ?[kmg]w|(?<![a-z])kva(?![a-z])"
)
_GAP = "\0"
_JOINING = r"\b(?:in|en|of|de|x)\b"
_BESIDE_UNIT = re.compile(rf"\0(?:\W|{_JOINING})*{_LATIN}\b|\b{_LATIN}(?:\W|{_JOINING})*\0")
_ENERGY = re.compile(r"(?<![a-z])[kmgt]wh|[kmg]w ?[·*.]? ?[ч时時]")


def _latin_unit(word: str) -> str | None:
    found = re.fullmatch(_LATIN, word)
    return found[1].replace("w", "W").replace("mW", "MW").replace("gW", "GW") if found else None


def _normalised(name: str) -> str:
    """Lower case, with Latin names for the units and spaces around them."""
    name = re.sub("10([²³⁴⁵⁶⁹])", lambda found: f"10^{unicodedata.digit(found[1])} ", name)
    name = re.sub(r"(?<=[a-z]{2})(?=[kKMG][Ww])", " ", unicodedata.normalize("NFKC", name)).casefold()
    for unit, spellings in _OTHER_SCRIPTS.items():
        name = re.sub(spellings, f" {unit.casefold()} ", name)
    name = re.sub(r"\b([kmg]) (?=w\b)", r"\1", name.replace("_", " "))
    name = re.sub(r"(?<=[\u2e80-\ud7ff])(?=[a-z])|(?<=[a-z])(?=[\u2e80-\ud7ff])", " ", name)
    return " ".join(name.split())


def _without_scale(name: str) -> tuple[str, float]:
    """A normalised name with `_GAP` for each word that scales its unit, and the product of those words."""
    scale = 1.0
    for exponent in _POWER_OF_TEN.findall(name):
        scale *= 10.0 ** int(exponent)
    name = _POWER_OF_TEN.sub(_GAP, name)
    for zeros in _ZEROS.findall(name):
        scale *= 10.0 ** zeros.count("0")
    name = _ZEROS.sub(_GAP, name)
    for factor, words in _SCALE_WORDS.items():
        name, count = re.subn(rf"(?<![^\W\d])(?:{words})(?![^\W\d])\.?", _GAP, name)
        scale *= factor if count else 1
    for sign, factor in _SCALE_SIGNS.items():
        name, count = re.subn(rf"{sign}(?= ?[kmg]?w)", _GAP, name)
        scale *= factor if count else 1
    return name, scale


def _scaled(unit: str, scale: float) -> str:
    return unit if scale == 1 else f"{scale:.15g} {unit}"


def plain_unit(name: str) -> str | None:
    """The unit of power that `name` is, as in "kWp" or "(MW)"."""
    return _latin_unit(_normalised(name).strip("()[] "))


def power_unit(name: str) -> str | None:
    """The unit that `name` is, perhaps with a scale: "(in thousand kW)" gives "1000 kW"."""
    rest, scale = _without_scale(_normalised(name))
    rest = re.sub(rf"[()\[\]×*\0]|{_JOINING}", " ", rest)
    unit = _latin_unit(" ".join(rest.split()))
    return unit and _scaled(unit, scale)


def scale_in(name: str) -> float:
    return _without_scale(_THRESHOLD.sub(" ", _normalised(name)))[1]


def units_in(name: str) -> set[str]:
    """The units of power that a heading mentions, as in "capacity_kw" or "Capacity ('000 kW)"."""
    rest, scale = _without_scale(_THRESHOLD.sub(" ", _normalised(name)))
    units = {unit for word in re.findall(r"[^\W\d_]+", rest) if (unit := _latin_unit(word))}
    return {_scaled(unit, scale) for unit in units - {"W"} or units}


def is_unclear(name: str) -> bool:
    """Whether a heading names an energy, or a scale that could be read in two ways."""
    name = _THRESHOLD.sub(" ", _normalised(name))
    names_energy = _ENERGY.search(name) and not units_in(_ENERGY.sub(" ", name))
    rest, scale = _without_scale(name)
    scales_something_else = scale != 1 and not _BESIDE_UNIT.search(rest)  # as in "Thousand Oaks (MW)"
    return bool(names_energy or scales_something_else or _UNCLEAR_SCALE.search(rest))


def megawatts(unit: str) -> float:
    """MW per `unit`, which may start with a scale. The ValueError reads on from "it"."""
    if scaled := re.fullmatch(r"(10+|1e[+-]\d+|0\.0*1) (\w+)", unit):
        return float(scaled[1]) * conversion(scaled[2], "MW")[0]
    return conversion(unit, "MW")[0]
