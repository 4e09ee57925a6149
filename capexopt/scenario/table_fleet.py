"""The fleet whose producers are read from a register of plants."""

from collections.abc import Iterator, Mapping, Set
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, PrivateAttr, ValidationInfo

from capexopt.errors import ScenarioError
from capexopt.scenario.closures import Closures
from capexopt.scenario.fleets import Fleet, Individuals
from capexopt.scenario.section import Fault, invalid
from capexopt.scenario.values import YearTable, choose, text
from capexopt.tables import options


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


def _listed(raw: Any) -> tuple[Any, ...]:
    """One value or several, as Python's own types even if they came from numpy or pandas."""
    if hasattr(raw, "tolist"):
        raw = raw.tolist()
    if isinstance(raw, Set):
        raw = sorted(raw, key=repr)
    values = raw if isinstance(raw, list | tuple | range) else (raw,)
    return tuple(value.item() if isinstance(value, np.generic) else value for value in values)


def _read_names(raw: Any) -> tuple[str, ...]:
    names = _listed(raw)
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f'is {repr(raw)[:40]}. Give a list of names in quotes, like ["A", "B"].')
    return names


def _read_switch(raw: Any) -> bool:
    if not isinstance(raw, bool | np.bool_):
        raise ValueError(f"is {repr(raw)[:40]}. Give true or false.")
    return bool(raw)


def _shares_agree(fleet: Any) -> Iterator[Fault]:
    if fleet.share_column is not None and fleet.shares is False:
        yield "shares", "is false, but share_column names a column of shares. Remove one."


def _read_filter(raw: Any) -> tuple[tuple[str, tuple[Any, ...]], ...]:
    def pairs() -> Iterator[tuple[str, tuple[Any, ...]]]:
        for column, wanted in raw if isinstance(raw, tuple) else raw.items():
            values = _listed(wanted)
            if not values or not all(isinstance(value, str | Real) for value in values):
                raise TypeError
            yield str(column), values

    try:
        return tuple(pairs())
    except (AttributeError, TypeError, ValueError):
        raise ValueError('must give values for columns. Write it like { State = ["TX", "NM"] }.') from None


class TableFleet(Individuals):
    """A register of plants, read once when the scenario is made."""

    kind: str = "table"
    file: Annotated[Any, PlainValidator(_read_source)]
    capacity_column: Annotated[str, text]
    owner_column: Annotated[str | None, text] = None
    year_column: Annotated[str | None, text] = None
    cost_factor_column: Annotated[str | None, text] = None
    discount_rate_column: Annotated[str | None, text] = None
    unit: Annotated[str | None, text] = None
    sheet: Annotated[str | None, text] = None
    where: Annotated[tuple[tuple[str, tuple[Any, ...]], ...], PlainValidator(_read_filter)] = ()
    share_column: Annotated[str | None, text] = None
    shares: Annotated[bool | None, PlainValidator(_read_switch)] = None
    parts: Annotated[str | None, PlainValidator(lambda raw: choose(raw, ("below", "above", "none")))] = None
    no_owner: Annotated[tuple[str, ...] | None, PlainValidator(_read_names)] = None
    member: Annotated[str | None, text] = None
    encoding: Annotated[str | None, PlainValidator(options.read_encoding)] = None
    separator: Annotated[str | None, PlainValidator(options.read_separator)] = None
    decimal: Annotated[str | None, PlainValidator(options.read_decimal)] = None
    header: Annotated[tuple[int, ...] | None, PlainValidator(options.read_header)] = None
    fill_down: Annotated[tuple[str, ...] | None, PlainValidator(_read_names)] = None
    rules = (*Fleet.rules, _shares_agree)
    _register: Any = PrivateAttr(None)

    def _complete(self, context: Mapping[str, Any]) -> None:
        from capexopt.scenario.register import Register, read_register

        if saved := context.get("register"):
            self._register = Register(**{key: tuple(column) for key, column in saved.items()})
            return
        keys = {
            key: value for key, value in self._given().items() if key not in ("file", *Fleet.model_fields)
        }
        try:
            self._register = read_register(self.file, **keys | {"where": dict(self.where)})
        except ScenarioError as error:
            split = (problem.removeprefix("fleet.").partition(" ") for problem in error.problems)
            raise invalid(
                (key.rstrip(":"), rest if not key.endswith(":") else f"has a fault: {rest}")
                for key, _, rest in split
            ) from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TableFleet) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        return self._register, self.remaining, self.pipeline

    @property
    def owners(self) -> tuple[str, ...]:
        return self._register.owners

    @property
    def notes(self) -> tuple[str, ...]:
        return self._register.notes + self._register.inferences

    def sizes(self) -> np.ndarray:
        return np.array(self._register.capacities)

    def own_cost_factors(self) -> np.ndarray | None:
        return np.array(self._register.cost_factors) if self._register.cost_factors else None

    def own_discount_rates(self) -> np.ndarray | None:
        return np.array(self._register.discount_rates) if self._register.discount_rates else None

    @property
    def knows_its_ages(self) -> bool:
        return bool(self._register.first_years) or super().knows_its_ages

    def closing(self, lifetime: float | None, origin: float) -> YearTable | None:
        closures = self._closures(lifetime, origin)
        return closures.remaining() if closures else super().closing(lifetime, origin)

    def closing_notes(self, lifetime: float | None, origin: float) -> tuple[str, ...]:
        closures = self._closures(lifetime, origin)
        return tuple(closures.notes()) if closures else ()

    def _closures(self, lifetime: float | None, origin: float) -> Closures | None:
        register = self._register
        if lifetime is None or not register.first_years:
            return None
        return Closures(register.first_years, register.first_year_capacities, lifetime, origin)
