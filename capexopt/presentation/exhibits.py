"""The small tables that the terminal, the report and the workbook show of a result."""

from collections.abc import Callable, Iterator, Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from capexopt.equations.market import SAME_TIME
from capexopt.readable import Formatted, as_typed, encodable, places_beside, places_by_kind
from capexopt.result.data import ONE_OFF, ResultData
from capexopt.scenario.display_units import DisplayUnits, standard_unit
from capexopt.scenario.listing import Row, input_rows
from capexopt.scenario.scenario import Scenario, named_policies

Labels = Mapping[str, tuple[str, str]]
"""By key or column: what people call it, and its standard unit."""

OUTCOMES = {
    "stop_time": ("Building stops after", "years"),
    "entry_stop_time": ("A newcomer would stop after", "years"),
    "initial_capacity_mw": ("Initial capacity", "MW"),
    "peak_capacity_mw": ("Peak capacity", "MW"),
    "final_capacity_mw": ("Final capacity", "MW"),
    "steady_state_mw": ("Steady state", "MW"),
    "built_mw": ("Capacity built", "MW"),
    "energy_mwh": ("Energy generated", "MWh"),
    "emissions_t": ("Emissions", "t"),
}
ACCOUNTS = {
    "discounted_energy_mwh": ("Energy, discounted", "MWh"),
    "revenue": ("Revenue", "money"),
    "operating_cost": ("Operating cost", "money"),
    "investment": ("Investment", "money"),
    "public_spending": ("Public spending", "money"),
    "public_receipts": ("Public receipts", "money"),
    "supply_carbon_receipts": ("Receipts for supply steps' carbon", "money"),
    "profit": ("Producers' profit", "money"),
    "installer_rent": ("Installers' rent", "money"),
    "consumer_surplus_change": ("Consumers' gain over no policy", "money"),
    "value_after_horizon": ("Plants' value after the horizon", "money"),
    "support_owed": ("Support owed after the horizon", "money"),
    "payments_after_horizon": ("Other payments after the horizon", "money"),
}
YEARLY = {
    "capacity_mw": ("Capacity", "MW"),
    "ordered_mw": ("Ordered", "MW"),
    "added_mw": ("Added", "MW"),
    "closed_mw": ("Closed", "MW"),
    "energy_mwh": ("Energy", "MWh"),
    "price_per_mwh": ("Price", "money/MWh"),
    "investment": ("Investment", "money"),
    "public_spending": ("Public spending", "money"),
    "public_receipts": ("Public receipts", "money"),
}
_YEARLY_DIGITS = 4  # one fewer than elsewhere, as the table is wide
_DATE_PLACES = 2  # a hundredth of a year is under four days


def units_for(*results: ResultData) -> DisplayUnits:
    """The units of a report on these results."""
    summaries = [result.summary for result in results]
    named = [summary["currency"] for summary in summaries if summary["currency"] != "money"]
    return DisplayUnits(
        currency=named[0] if named else "money",
        largest_capacity=max(summary["peak_capacity_mw"] for summary in summaries),
        largest_sum=max(abs(summary[key]) for summary in summaries for key in ("revenue", "investment")),
    )


def summary_table(result: ResultData, labels: Labels = OUTCOMES | ACCOUNTS) -> pd.DataFrame:
    """In MW, MWh and money. A quantity that the result lacks has no row."""
    rows = _summary_rows(without_open_ends(result.summary, result.scenario), labels)
    return pd.DataFrame(rows, columns=["quantity", "value", "unit"])


def without_open_ends(summary: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """A market that continues gives the horizon as the stop time of building that does not stop by then."""
    last = scenario.horizon - SAME_TIME if scenario.after_horizon == "continue" else np.inf
    return summary | {
        key: None for key in ("stop_time", "entry_stop_time") if (summary.get(key) or 0) >= last
    }


def _summary_rows(summary: dict[str, Any], labels: Labels) -> Iterator[tuple[str, float, str]]:
    for key, (label, standard) in labels.items():
        unit = standard.replace("money", summary["currency"])
        if summary.get(key) is not None:
            yield label, summary[key], unit
        for policy, amount in summary.get(f"{key}_by_policy", {}).items():
            if amount:
                yield f"{label}: {encodable(policy)}", amount, unit


def in_display_units(table: pd.DataFrame, units: DisplayUnits) -> pd.DataFrame:
    """A table that has a `unit` column, converted. The numbers of one unit share their decimal places."""
    numeric = list(table.select_dtypes(float))
    conversions = [units.of(standard_unit(unit)) for unit in table["unit"]]
    names = np.array([name for _, name in conversions])
    values = table[numeric].div([size for size, _ in conversions], axis=0)
    places = places_by_kind(values.abs().max(axis=1), names)
    shown = table.assign(unit=names)
    for column in numeric:
        shown[column] = pd.Series(list(map(Formatted, values[column], places)), table.index, object)
    return shown


def shown_summary(
    result: ResultData, units: DisplayUnits, labels: Labels = OUTCOMES | ACCOUNTS
) -> pd.DataFrame:
    return in_display_units(summary_table(result, labels), units)


def shown_yearly(result: ResultData, units: DisplayUnits) -> pd.DataFrame:
    """The undiscounted columns, without public money that is all zero or orders that repeat `added_mw`."""
    yearly = result.yearly
    silent = [name for name in ("public_spending", "public_receipts") if not np.any(yearly.get(name, 0))]
    if np.array_equal(yearly["ordered_mw"], yearly["added_mw"]):
        silent.append("ordered_mw")
    columns: dict[str, list[Any]] = {"Year": list(yearly.index)}
    if "technology" in yearly:
        columns["Technology"] = list(yearly["technology"])
    for name, (label, standard) in YEARLY.items():
        if name in silent:
            continue
        size, unit = units.of(standard)
        alike = [other for other in YEARLY if other in yearly and YEARLY[other][1] == standard]
        largest = yearly[alike].abs().max() / size
        places = places_beside(largest[name], largest.max(), _YEARLY_DIGITS)
        columns[f"{label}\n({unit})"] = [Formatted(value / size, places) for value in yearly[name]]
    return pd.DataFrame(columns, dtype=object)


def as_year(year: float) -> str:
    """A date in a report: 2035, or 2035.25."""
    return str(as_typed(round(year, _DATE_PLACES), grouped=False))


def as_decimal(year: float) -> str:
    """A date in the terminal: 2035.00, or 2035.25."""
    return f"{year:.{_DATE_PLACES}f}"


def shown_prices(result: ResultData, units: DisplayUnits) -> pd.DataFrame:
    return in_display_units(price_table(result, as_year), units)


def price_table(result: ResultData, date: Callable[[float], str] = as_decimal) -> pd.DataFrame:
    """Each constraint's highest price, and when it binds."""
    rows = []
    origin = result.scenario.start_year or 0
    for (policy, unit), prices in result.policy_prices.groupby(["policy", "unit"], sort=False):
        dates, binding = [date(origin + time) for time in prices["time"]], prices["price"].to_numpy() > 0
        dates = list(compress(dates, binding)) if falls_due_once(result, prices) else _spans(dates, binding)
        rows.append((policy, prices["price"].max(), unit, ", ".join(dates) or "never"))
    return pd.DataFrame(rows, columns=["policy", "highest price", "unit", "binds"])


def falls_due_once(result: ResultData, prices: pd.DataFrame) -> bool:
    """Whether a constraint's prices are one-off. A running price has a row at nearly all of the times."""
    times, own = result._arrays["times"], prices["time"]
    spanned = len(times[(own.min() < times) & (times < own.max())])
    return len(own) == 1 or len(own) < spanned / 2 or prices["policy"].iloc[0].endswith(ONE_OFF)


def _spans(dates: list[str], binding: np.ndarray) -> list[str]:
    """The first and last date of each stretch in which `binding` holds."""
    changes = np.flatnonzero(np.diff(np.pad(binding, 1)))
    ends = [(dates[first], dates[after - 1]) for first, after in changes.reshape(-1, 2)]
    return [first if first == last else f"{first} to {last}" for first, last in ends]


def input_table(scenario: Scenario, units: DisplayUnits) -> pd.DataFrame:
    rows = input_rows(scenario, list(named_policies(scenario)), units)
    texts = [[encodable(cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
    return pd.DataFrame(texts, columns=Row._fields, dtype=object)


def shown_checks(result: ResultData) -> pd.DataFrame:
    """The checks, whose numbers span many powers of ten and so are shown with exponents."""
    checks = result.checks.reset_index()
    for column in ("value", "tolerance"):
        checks[column] = pd.Series([Formatted(value) for value in checks[column]], dtype=object)
    return checks
