"""An hourly market's outcomes and accounts, technology by technology."""

import pandas as pd

from capexopt.presentation.exhibits import ACCOUNTS, OUTCOMES, in_display_units, without_open_ends
from capexopt.readable import encodable
from capexopt.result.data import ResultData
from capexopt.scenario.display_units import DisplayUnits

CAPTURE = {
    "initial_capture_rate": ("Initial capture rate", "%"),
    "final_capture_rate": ("Final capture rate", "%"),
}
_ALL = OUTCOMES | CAPTURE | ACCOUNTS
_SHOWN = (
    "stop_time", "initial_capacity_mw", "peak_capacity_mw", "final_capacity_mw", "built_mw", "energy_mwh",
    *CAPTURE, "revenue", "operating_cost", "investment", "public_spending", "public_receipts", "profit",
    "value_after_horizon",
)  # fmt: skip
_COMPARED = ("final_capacity_mw", "built_mw", "energy_mwh", "final_capture_rate", "investment", "profit")
STORES = "A store's energy is what it discharges, which the total leaves out. Its revenue is net of charging."


def _values(result: ResultData, keys: tuple[str, ...]) -> pd.DataFrame:
    """A row for each key, and a column for each technology. A store has no capture rate."""
    columns = {}
    for name, summary in result.summary["technologies"].items():
        summary = without_open_ends(summary, result.scenario)
        if not result.scenario.technologies[name].is_store:
            rates = 100 * result.at([0, result.scenario.horizon], name)["capture_rate"]
            summary |= dict(zip(CAPTURE, rates, strict=True))
        columns[encodable(name)] = [summary.get(key) for key in keys]
    return pd.DataFrame(columns, index=list(keys), dtype=float)


def _label(key: str, result: ResultData) -> tuple[str, str]:
    label, standard = _ALL[key]
    return label, standard.replace("money", result.summary["currency"])


def technology_table(result: ResultData) -> pd.DataFrame:
    """A column for each technology, in MW, MWh and money. Rows that are all zero are left out."""
    values = _values(result, _SHOWN)
    values = values[values.fillna(0).any(axis=1)]
    values = values.rename(columns={"quantity": "quantity (technology)", "unit": "unit (technology)"})
    labels = pd.DataFrame([_label(key, result) for key in values.index], columns=["quantity", "unit"])
    return labels.join(values.reset_index(drop=True))


def shown_technologies(result: ResultData, units: DisplayUnits) -> pd.DataFrame:
    return in_display_units(technology_table(result), units)


def technology_rows(result: ResultData) -> pd.DataFrame:
    """What a comparison shows of each technology, in the form of `summary_table`."""
    rows = []
    for key, values in _values(result, _COMPARED).iterrows():
        label, unit = _label(key, result)
        rows += [(f"{label}: {name}", value, unit) for name, value in values.dropna().items()]
    return pd.DataFrame(rows, columns=["quantity", "value", "unit"])


def notes_on_stores(result: ResultData) -> list[str]:
    return [STORES] if any(each.is_store for each in result.scenario.technologies.values()) else []
