"""Values that differ by owner: a list in the fleet's order, or a table of owner = value."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import PlainValidator, ValidationInfo

from capexopt import limits
from capexopt.readable import encodable
from capexopt.scenario.section import invalid

_FAULTS_SHOWN = 20


class ByOwner(tuple[float, ...]):
    """Values that were given under their owners' names."""

    names: tuple[str, ...]

    def items(self) -> Iterator[tuple[str, float]]:
        return zip(self.names, self, strict=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByOwner) and list(self.items()) == list(other.items())

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__


class _Indexed(tuple[float, ...]):
    """Values from a pandas Series whose index names nobody, but still says which row is which."""

    labels: list[Any]


def _in_order_of_capacities(values: list[float], labels: list[Any], capacities: Any) -> tuple[float, ...]:
    """Two Series with the same labels are aligned, as pandas would align them."""
    if not labels:
        return tuple(values)
    wanted = getattr(capacities, "labels", [])
    by_label = dict(zip(labels, values, strict=True))
    is_aligned = len(by_label) == len(labels) == len(wanted) and by_label.keys() == set(wanted)
    indexed = _Indexed(map(by_label.__getitem__, wanted) if is_aligned else values)
    indexed.labels = wanted if is_aligned else labels
    return indexed


def _are_owners(labels: list[Any], capacities: Any) -> bool:
    """Whether a pandas Series goes by name. Numbers may only count rows, so alone they name nobody."""
    has_names = any(isinstance(label, str) for label in labels)
    if capacities is None:
        return has_names
    return isinstance(capacities, ByOwner) and (has_names or set(map(str, labels)) == set(capacities.names))


def by_owner(each: Any, example: str) -> PlainValidator:
    """Validator for one value an owner, where `each` validates a single one."""

    def read(raw: Any, info: ValidationInfo) -> tuple[float, ...]:
        has_items, capacities = hasattr(raw, "items"), (info.data or {}).get("capacities")
        labels = [label for label, _ in raw.items()] if has_items else getattr(raw, "labels", [])
        named = isinstance(raw, Mapping | ByOwner) or (has_items and _are_owners(labels, capacities))
        if isinstance(raw, str | bytes) or not hasattr(raw, "__len__") or getattr(raw, "ndim", 1) != 1:
            raise ValueError(f"is {repr(raw)[:40]}. Give a list, like {example}, or a table by owner.")
        if not 0 < len(raw) <= limits.PRODUCERS:
            raise ValueError(f"has {len(raw):,} entries. Give from 1 to {limits.PRODUCERS:,}.")
        known: dict[float, float] = {}
        values, faults = [], []
        for key, entry in raw.items() if named else enumerate(raw):
            try:
                if not isinstance(entry, float):
                    values.append(float(each.func(entry, info)))
                    continue
                if entry not in known:
                    known[entry] = float(each.func(float(entry), info))
                values.append(known[entry])
            except ValueError as fault:
                faults.append((str(key), str(fault)))
        if faults:
            raise invalid(faults[:_FAULTS_SHOWN])
        if not named:
            return _in_order_of_capacities(values, labels, capacities)
        table = ByOwner(values)
        table.names = tuple(encodable(str(name)) for name in labels)
        if len(set(table.names)) < len(table):
            raise ValueError("names an owner twice. Give each owner once, or a list without names.")
        return table

    return PlainValidator(read)
