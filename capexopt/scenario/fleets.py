"""Who owns the capacity at the start."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, ClassVar

import numpy as np

from capexopt import limits
from capexopt.errors import suggest
from capexopt.scenario.owners import ByOwner, by_owner
from capexopt.scenario.section import Fault, Rule, Section
from capexopt.scenario.values import Amount, Varying, YearTable, quantity, whole_number

_capacity = quantity("MW", least=0)
_producers = whole_number(1, limits.PRODUCERS)
COST_FACTORS = (0.01, 100)
DISCOUNT_RATES = (0, 1)
COST_FACTOR = quantity("", least=COST_FACTORS[0], most=COST_FACTORS[1], hint=": a multiple of install_cost")
DISCOUNT_RATE = quantity("1/year", least=DISCOUNT_RATES[0], most=DISCOUNT_RATES[1], hint=" (10% is 0.1)")


def _plants_do_not_reopen(fleet: Any) -> Iterator[Fault]:
    if fleet.remaining is None:
        return
    if not isinstance(fleet.remaining, YearTable):
        yield "remaining", "is one number. Give a table of year = share, which falls from 1."
        return
    for (_, before), (year, after) in pairwise(fleet.remaining.items()):
        if after > before:
            yield "remaining", f"rises from {before:g} to {after:g} in {year:g}. Give shares that only fall."


class Fleet(Section):
    kind: str
    remaining: Annotated[Varying | None, quantity("", least=0, most=1, varying=True, hint=": a share")] = None
    pipeline: Annotated[float, _capacity] = 0.0
    rules: ClassVar[tuple[Rule, ...]] = (_plants_do_not_reopen,)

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

    def own_cost_factors(self) -> np.ndarray | None:
        """Each producer's multiple of the installation cost, where they have their own."""
        return None

    def own_discount_rates(self) -> np.ndarray | None:
        """Each producer's cost of capital, where they have their own."""
        return None

    def is_anonymous(self, owner: str) -> bool:
        """Whether a name only stands for a row that gave none."""
        return self.kind == "table" and re.fullmatch(r"row \d+", owner) is not None

    @property
    def knows_its_ages(self) -> bool:
        return self.remaining is not None

    def closing(self, lifetime: float | None, origin: float) -> YearTable | None:
        """The share of the fleet not yet closed, by year. None if no plant of it ever closes."""
        if isinstance(self.remaining, YearTable):
            return self.remaining
        if lifetime is None:
            return None
        return YearTable((origin, origin + lifetime), (Amount(1), Amount(0)))

    def closing_notes(self, lifetime: float | None, origin: float) -> tuple[str, ...]:
        """What `closing` assumes of plants whose years do not fit the scenario's."""
        return ()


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


class Individuals(Fleet):
    @property
    def count(self) -> int:
        return len(self.sizes())

    @property
    def total(self) -> float:
        return float(self.sizes().sum())


def _one_value_an_owner(fleet: Any) -> Iterator[Fault]:
    owners = [str(owner) for owner in getattr(fleet.capacities, "names", range(len(fleet.capacities)))]
    for key in ("cost_factors", "discount_rates"):
        values = getattr(fleet, key)
        if values is None:
            continue
        if len(values) != len(owners):
            yield key, f"has {len(values):,} entries, and capacities has {len(owners):,}. Give one an owner."
        elif isinstance(values, ByOwner):
            for name in sorted(set(values.names) - set(owners)):
                yield f"{key}.{name}", f"is no owner in capacities. {suggest(name, owners[:50])}"


class ListFleet(Individuals):
    kind: str = "list"
    capacities: Annotated[tuple[float, ...], by_owner(_capacity, '[1000, "2 GW"]')]
    cost_factors: Annotated[tuple[float, ...] | None, by_owner(COST_FACTOR, "[0.9, 1.1]")] = None
    discount_rates: Annotated[tuple[float, ...] | None, by_owner(DISCOUNT_RATE, "[0.05, 0.08]")] = None
    rules = (*Fleet.rules, _one_value_an_owner)

    @property
    def owners(self) -> tuple[Any, ...]:
        if isinstance(self.capacities, ByOwner):
            return self.capacities.names
        return tuple(range(len(self.capacities)))

    def sizes(self) -> np.ndarray:
        return np.array(self.capacities)

    def own_cost_factors(self) -> np.ndarray | None:
        return self._in_order(self.cost_factors)

    def own_discount_rates(self) -> np.ndarray | None:
        return self._in_order(self.discount_rates)

    def _in_order(self, values: tuple[float, ...] | None) -> np.ndarray | None:
        if isinstance(values, ByOwner):
            by_name = dict(values.items())
            return np.array([by_name[str(owner)] for owner in self.owners])
        return None if values is None else np.array(values)
