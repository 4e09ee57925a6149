"""Who owns the capacity at the start."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from capexopt import limits
from capexopt.scenario.section import Section, invalid
from capexopt.scenario.values import quantity, whole_number

_capacity: Any = quantity("MW", least=0)
_producers = whole_number(1, limits.PRODUCERS)


class Fleet(Section):
    kind: str

    @property
    def count(self) -> int | None:
        """The number of producers n, if the fleet has one."""
        return getattr(self, "producers", None)

    @property
    def total(self) -> float:
        return float(getattr(self, "capacity"))  # noqa: B009

    @property
    def owners(self) -> tuple[Any, ...] | None:
        """A label for each producer, where producers are individuals."""
        return None

    @property
    def notes(self) -> tuple[str, ...]:
        return ()

    def sizes(self) -> np.ndarray:
        """Each producer's capacity in MW."""
        count = self.count or 1
        return np.full(count, self.total / count)


class IdenticalFleet(Fleet):
    kind: str = "identical"
    capacity: Annotated[float, _capacity]
    producers: Annotated[int | None, _producers] = None


class ExponentialFleet(Fleet):
    """Sizes are exponentially distributed, with mean capacity / producers."""

    kind: str = "exponential"
    capacity: Annotated[float, _capacity]
    producers: Annotated[int, _producers]

    def sizes(self) -> np.ndarray:
        return self.slices(np.linspace(1, 0, self.producers + 1))

    def slices(self, survival: np.ndarray) -> np.ndarray:
        """The mean size within each slice of the distribution, between falling survival probabilities."""
        moment = survival * (1 - np.log(np.maximum(survival, 1e-300)))
        return self.capacity / self.producers * np.diff(moment) / np.diff(survival)


def _read_capacities(raw: Any, info: ValidationInfo) -> tuple[float, ...]:
    if isinstance(raw, str | bytes | Mapping) or not hasattr(raw, "__len__") or getattr(raw, "ndim", 1) != 1:
        raise ValueError(f'is {repr(raw)[:40]}. Give a list, like [1000, "2 GW"].')
    if not 0 < len(raw) <= limits.PRODUCERS:
        raise ValueError(f"has {len(raw):,} entries. Give from 1 to {limits.PRODUCERS:,}.")
    sizes, faults = [], []
    for place, entry in enumerate(raw):
        try:
            plain = isinstance(entry, float) and 1e-9 < entry < 1e9
            sizes.append(float(entry if plain else _capacity.func(entry, info)))
        except ValueError as fault:
            faults.append((str(place), str(fault)))
    if faults:
        raise invalid(faults[:20])
    return tuple(sizes)


class Individuals(Fleet):
    @property
    def count(self) -> int:
        return len(self.sizes())

    @property
    def total(self) -> float:
        return float(self.sizes().sum())


class ListFleet(Individuals):
    kind: str = "list"
    capacities: Annotated[tuple[float, ...], PlainValidator(_read_capacities)]

    @property
    def owners(self) -> tuple[int, ...]:
        return tuple(range(len(self.capacities)))

    def sizes(self) -> np.ndarray:
        return np.array(self.capacities)
