"""The kinds of price that a scenario can have."""

from typing import Any

from pydantic import PlainValidator, ValidationInfo

from capexopt.scenario.hourly_price import HourlyPrice
from capexopt.scenario.prices import CustomPrice, InversePrice, LinearPrice, Price, TablePrice
from capexopt.scenario.section import by_kind, kinds_of

PRICES = kinds_of(LinearPrice, InversePrice, TablePrice, CustomPrice, HourlyPrice)
_by_kind: Any = by_kind(PRICES)


def _read(raw: Any, info: ValidationInfo) -> Price:
    return _by_kind.func({"kind": "custom", "function": raw} if callable(raw) else raw, info)


any_price = PlainValidator(_read)
