"""The currency in which to word the faults of a scenario that could not be read."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from capexopt.scenario import units
from capexopt.scenario.builtin import as_builtin
from capexopt.scenario.section import Section
from capexopt.scenario.values import Amount

# Free text, in which three capitals ("2030 GAS") are no currency.
_WITHOUT_MONEY = ("name", "fleet", "file", "where", "demand_column", "availability")
_DEEPEST = 5  # a supply step's year table lies at depth 5; the limit also ends a dict that holds itself


def likely_currency(raw: Any) -> str:
    """The currency that the unvalidated keys name most often, or "money" if they name none."""
    counts = Counter(_currencies(raw, _DEEPEST))
    return max(counts, key=counts.__getitem__, default="money")


def _currencies(value: Any, depth: int) -> Iterator[str]:
    if isinstance(value, Amount) and value.currency:
        yield value.currency
    elif isinstance(value, str):
        yield from units.currencies_in(value)
    elif depth > 0:
        for part in _parts(value):
            yield from _currencies(part, depth - 1)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Section):
        value = value._given()
    if isinstance(value, Mapping) or hasattr(type(value), "items"):  # also a year table or a Series
        return [part for key, part in value.items() if str(key).strip().casefold() not in _WITHOUT_MONEY]
    entries = as_builtin(value)
    return list(entries) if isinstance(entries, list | tuple) else []
