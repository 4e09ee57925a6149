"""Who owns the capacity at the start."""

from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, PrivateAttr, ValidationInfo

from capexopt import limits
from capexopt.errors import ScenarioError
from capexopt.scenario.section import Section, by_kind, invalid, kinds_of
from capexopt.scenario.values import quantity, text, whole_number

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


class _Individuals(Fleet):
    @property
    def count(self) -> int:
        return len(self.sizes())

    @property
    def total(self) -> float:
        return float(self.sizes().sum())


class ListFleet(_Individuals):
    kind: str = "list"
    capacities: Annotated[tuple[float, ...], PlainValidator(_read_capacities)]

    @property
    def owners(self) -> tuple[int, ...]:
        return tuple(range(len(self.capacities)))

    def sizes(self) -> np.ndarray:
        return np.array(self.capacities)


def _read_source(raw: Any, info: ValidationInfo) -> Any:
    if hasattr(raw, "columns"):
        return raw.copy()
    if not isinstance(raw, str | Path) or "\0" in str(raw):
        raise ValueError(f"is {repr(raw)[:40]}. Give the path of a file or, in Python, a DataFrame.")
    context = info.context or {}
    if context.get("restoring"):
        return Path(raw)
    path = Path(raw.replace("\\", "/") if isinstance(raw, str) else raw)
    return Path(context.get("folder", ""), path).absolute()


def _read_filter(raw: Any) -> tuple[tuple[str, tuple[Any, ...]], ...]:
    def pairs() -> Iterator[tuple[str, tuple[Any, ...]]]:
        for column, wanted in raw if isinstance(raw, tuple) else raw.items():
            values = tuple(wanted) if isinstance(wanted, list | tuple | set) else (wanted,)
            if not values or not all(isinstance(value, str | Real) for value in values):
                raise TypeError
            yield str(column), values

    try:
        return tuple(pairs())
    except (AttributeError, TypeError, ValueError):
        raise ValueError('must give values for columns. Write it like { State = ["TX", "NM"] }.') from None


class TableFleet(_Individuals):
    """A register of plants, read once when the scenario is made."""

    kind: str = "table"
    file: Annotated[Any, PlainValidator(_read_source)]
    capacity_column: Annotated[str, text]
    owner_column: Annotated[str | None, text] = None
    unit: Annotated[str | None, text] = None
    sheet: Annotated[str | None, text] = None
    where: Annotated[tuple[tuple[str, tuple[Any, ...]], ...], PlainValidator(_read_filter)] = ()
    _register: Any = PrivateAttr(None)

    def _complete(self, context: Mapping[str, Any]) -> None:
        from capexopt.scenario.register import Register, read_register

        if saved := context.get("register"):
            self._register = Register(**{key: tuple(column) for key, column in saved.items()})
            return
        try:
            self._register = read_register(
                self.file,
                capacity_column=self.capacity_column,
                owner_column=self.owner_column,
                unit=self.unit,
                sheet=self.sheet,
                where=dict(self.where),
            )
        except ScenarioError as error:
            split = (problem.removeprefix("fleet.").partition(" ") for problem in error.problems)
            raise invalid(
                (key.rstrip(":"), rest if not key.endswith(":") else f"has a fault: {rest}")
                for key, _, rest in split
            ) from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TableFleet) and self._register == other._register

    def __hash__(self) -> int:
        return hash(self._register)

    @property
    def owners(self) -> tuple[str, ...]:
        return self._register.owners

    @property
    def notes(self) -> tuple[str, ...]:
        return self._register.notes

    def sizes(self) -> np.ndarray:
        return np.array(self._register.capacities)


any_fleet = by_kind(kinds_of(IdenticalFleet, ExponentialFleet, ListFleet, TableFleet))
