"""The fleet whose producers are read from a register of plants."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, PrivateAttr

from capexopt.errors import ScenarioError
from capexopt.scenario.closures import Closures
from capexopt.scenario.file_keys import Filter, read_filter, read_names, read_source, read_switch
from capexopt.scenario.fleets import Fleet, Individuals
from capexopt.scenario.section import Fault, invalid
from capexopt.scenario.values import YearTable, choose, text
from capexopt.tables import options


def _shares_agree(fleet: Any) -> Iterator[Fault]:
    if fleet.share_column is not None and fleet.shares is False:
        yield "shares", "is false, but share_column names a column of shares. Remove one."


class TableFleet(Individuals):
    """A register of plants, read once when the scenario is made."""

    kind: str = "table"
    file: Annotated[Any, PlainValidator(read_source)]
    capacity_column: Annotated[str, text]
    owner_column: Annotated[str | None, text] = None
    year_column: Annotated[str | None, text] = None
    cost_factor_column: Annotated[str | None, text] = None
    discount_rate_column: Annotated[str | None, text] = None
    unit: Annotated[str | None, text] = None
    sheet: Annotated[str | None, text] = None
    where: Annotated[Filter, PlainValidator(read_filter)] = ()
    share_column: Annotated[str | None, text] = None
    shares: Annotated[bool | None, PlainValidator(read_switch)] = None
    parts: Annotated[str | None, PlainValidator(lambda raw: choose(raw, ("below", "above", "none")))] = None
    no_owner: Annotated[tuple[str, ...] | None, PlainValidator(read_names)] = None
    member: Annotated[str | None, text] = None
    encoding: Annotated[str | None, PlainValidator(options.read_encoding)] = None
    separator: Annotated[str | None, PlainValidator(options.read_separator)] = None
    decimal: Annotated[str | None, PlainValidator(options.read_decimal)] = None
    header: Annotated[tuple[int, ...] | None, PlainValidator(options.read_header)] = None
    fill_down: Annotated[tuple[str, ...] | None, PlainValidator(read_names)] = None
    rules = (*Fleet.rules, _shares_agree)
    _register: Any = PrivateAttr(None)

    def _complete(self, context: Mapping[str, Any]) -> None:
        from capexopt.scenario.register import Register, read_register

        if saved := context.get("register"):
            self._register = Register(**{key: tuple(column) for key, column in saved.items()})
            return
        for earlier in context.get("fleets_read", ()):
            if self._reads_like(earlier, context):
                self._register = earlier._register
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

    def _reads_like(self, other: Fleet, context: Mapping[str, Any]) -> bool:
        """Whether an earlier fleet has read the same file in the same way."""
        if not isinstance(other, TableFleet):
            return False
        keys = type(self).model_fields.keys() - {"file", *Fleet.model_fields}
        if any(getattr(self, key) != getattr(other, key) for key in keys):
            return False
        if isinstance(self.file, Path) and isinstance(other.file, Path):
            return self.file == Path(context.get("folder", ""), other.file).absolute()
        return hasattr(self.file, "equals") and self.file.equals(other.file)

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
