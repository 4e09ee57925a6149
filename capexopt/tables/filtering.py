"""Which cells match a value of `where`."""

import re
from decimal import Decimal
from typing import Any

from capexopt.tables.cells import fold

_TRUTH = {True: ("true", "yes", "y", 1), False: ("false", "no", "n", 0)}


def filter_key(cell: Any) -> str | Decimal:
    """What a filter compares, so that 2016, "2016" and "2016.0" are one value."""
    name = fold(cell).replace("’", "'").removesuffix(".")
    return Decimal(name.replace(",", ".")) if re.fullmatch(r"-?\d+(\.\d+|,\d\d?)?", name) else name


def keys_of(value: Any) -> set[str | Decimal]:
    """The keys of the cells that a filter's value matches. A spreadsheet may save 2016 as "2,016"."""
    keys = {filter_key(each) for each in (_TRUTH[value] if isinstance(value, bool) else [value])}
    whole = [int(key) for key in keys if isinstance(key, Decimal) and key == int(key)]
    return keys | {filter_key(f"{each:,}") for each in whole}
