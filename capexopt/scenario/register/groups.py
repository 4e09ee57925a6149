"""A plant with the rows that may be its units, and the groups that arithmetic alone suggests."""

import math
from dataclasses import dataclass, field

from capexopt.scenario.register.entries import Entry

_ROUNDING = 0.011  # units given to three digits add up to their plant within this
_EXACT = 1e-3  # where nothing but the sum marks the units
_MOST_UNITS = 40  # of one plant, likewise


@dataclass
class Group:
    plant: Entry
    parts: list[Entry] = field(default_factory=list)

    @property
    def total(self) -> float:
        return sum(part.megawatts for part in self.parts)

    @property
    def adds_up(self) -> bool:
        return self.plant.megawatts > 0 and math.isclose(self.total, self.plant.megawatts, rel_tol=_ROUNDING)

    @property
    def has_one_owner(self) -> bool:
        return all(part.owner in ("", self.plant.owner) for part in self.parts)


def _group_from(entries: list[Entry], place: int) -> Group | None:
    """The row at `place` and the next rows of its owner, if they add up to it."""
    plant, total = entries[place], 0.0
    for end in range(place + 1, min(place + 1 + _MOST_UNITS, len(entries))):
        if entries[end].owner not in ("", plant.owner) or total >= plant.megawatts:
            return None
        total += entries[end].megawatts
        if math.isclose(total, plant.megawatts, rel_tol=_EXACT):
            return Group(plant, entries[place + 1 : end + 1])
    return None


def groups_by_sum(entries: list[Entry], side: str) -> list[Group]:
    """The rows that equal the sum of their neighbours on one side, whatever they look like."""
    entries = entries if side == "below" else entries[::-1]
    groups, place = [], 0
    while place < len(entries):
        group = _group_from(entries, place)
        groups += [group] if group else []
        place += 1 + (len(group.parts) if group else 0)
    return groups
