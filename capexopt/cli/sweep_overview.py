"""The runs of a sweep as the terminal shows them."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from capexopt.presentation.exhibits import without_open_ends
from capexopt.presentation.wording import as_text
from capexopt.readable import as_typed
from capexopt.scenario.scenario import Scenario

_YEAR_KEY = re.compile(r"(year|\.start|\.end)$")
_ENDINGS = {"horizon", "after_horizon"}  # the keys that say whether a stop time is one


def sweep_overview(table: pd.DataFrame, scenario: Scenario, changes: Sequence[dict[str, Any]]) -> str:
    """Years are not grouped by thousands, and building that goes on has no stop time."""
    changed = list(dict.fromkeys(key for change in changes for key in change))
    labels = [name for name in table.columns[: table.columns.get_loc("status")] if name not in changed]
    headings = _headings(list(table), scenario.is_hourly)
    rows = table[changed + labels + list(headings)].astype(object)
    for (run, row), change in zip(table.iterrows(), changes, strict=False):
        if "stop_time" in headings and row["status"] == "solved":
            own = scenario.replace(change) if _ENDINGS & change.keys() else scenario
            rows.at[run, "stop_time"] = without_open_ends(dict(row), own)["stop_time"]
        for key in filter(_YEAR_KEY.search, change):
            if isinstance(row[key], float):
                rows.at[run, key] = as_typed(row[key], grouped=False)
    return as_text(rows.rename(columns=headings).reset_index())


def _headings(columns: list[str], is_hourly: bool) -> dict[str, str]:
    """The columns that are shown, and their headings."""
    wanted = ["status", "stop_time", "peak_capacity_mw", "built_mw", "profit"]
    if is_hourly:
        final = [each for each in columns if re.fullmatch(r"technologies\..*\.final_capacity_mw", each)]
        wanted = ["status", *final, "emissions_t", "profit"]
    return {column: column.removeprefix("technologies.") for column in wanted if column in columns}
