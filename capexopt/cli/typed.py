"""Values as people type them on a command line."""

import re
import tomllib
from typing import Any

from capexopt import limits
from capexopt.errors import ScenarioError

_NEEDS_UNIT = re.compile(r"(technology|technologies\.[^.]+)\.install_cost", re.IGNORECASE)
_HOLDS_A_LIST = re.compile(r"(technologies\.[^.]+\.)?fleet\.capacities|policies", re.IGNORECASE)
_MEANT_AS_RANGE = re.compile(r"\s*[-+]?\.?\d[^=\\]*(?::|\.\.(?!/))")  # 10..30, but no path


def value(text: str) -> Any:
    """A TOML value if the text is one (0.05, [1, 2], {0 = 5, 10 = 3}), and otherwise the text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def assignments(flag: str, texts: list[str]) -> dict[str, str]:
    pairs = {}
    for text in texts:
        key, equals, rest = text.partition("=")
        if not equals or not key.strip() or not rest.strip():
            raise ScenarioError(f"{text!r} is not KEY=VALUE. Write it like {flag} discount_rate=0.05.", flag)
        if key.strip() in pairs:
            raise ScenarioError(f"{key.strip()} is given twice. Remove one.", flag)
        pairs[key.strip()] = rest
    return pairs


def values(key: str, text: str) -> list[Any]:
    """A list with commas, or FIRST:LAST:COUNT and a unit."""
    if not (span := re.fullmatch(r"\s*([^:\s]+):([^:\s]+):(\d{1,9})\s*(.*)", text)):
        if _MEANT_AS_RANGE.match(text):
            raise ScenarioError(
                f"{key}={text} is not understood. Write a list (10,20,30) or FIRST:LAST:COUNT (10:30:3)."
            )
        bracketed = text.strip().startswith("[") and not _HOLDS_A_LIST.fullmatch(key.strip())
        listed = value(text if bracketed else f"[{text}]")
        parts = listed if isinstance(listed, list) else [value(part) for part in text.split(",")]
        _refuse_mixed_units(key, parts)
        return [require_unit(key, part) for part in parts]
    first, last, count, unit = value(span[1]), value(span[2]), int(span[3]), span[4].strip()
    if not all(isinstance(end, int | float) for end in (first, last)) or not 2 <= count <= limits.SWEEP_RUNS:
        raise ScenarioError(
            f"{key}={text} is no range. Write FIRST:LAST:COUNT, with COUNT from 2 to {limits.SWEEP_RUNS:,}.",
            "--vary",
        )
    numbers = [float(f"{first + (last - first) * k / (count - 1):.12g}") for k in range(count)]
    return [require_unit(key, f"{number:.12g} {unit}" if unit else number) for number in numbers]


def _refuse_mixed_units(key: str, parts: list[Any]) -> None:
    """In "20,40 GW", the bare 20 would be MW."""
    bare = [part for part in parts if isinstance(part, int | float) and part != 0]
    if bare and any(isinstance(part, str) and re.search(r"\d", part) for part in parts):
        raise ScenarioError(f"{key} needs its unit on every value. Add it to {bare[0]}.")


def require_unit(key: str, typed: Any) -> Any:
    """Also inside a year table, or a whole section."""
    if isinstance(typed, dict):
        for inner, entry in typed.items():
            require_unit(f"{key}.{inner}", entry)
    if (found := _NEEDS_UNIT.match(key)) and isinstance(typed, int | float):
        raise ScenarioError(
            f"{found[0]} needs its unit on every value. After {typed:g}, write the currency and /kW or /MW."
        )
    return typed
