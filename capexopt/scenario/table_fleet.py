"""The fleet whose producers are read from a register of plants."""

from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, PrivateAttr, ValidationInfo

from capexopt.errors import ScenarioError
from capexopt.scenario.fleets import Individuals
from capexopt.scenario.section import invalid
from capexopt.scenario.values import text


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


class TableFleet(Individuals):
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
