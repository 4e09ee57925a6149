"""A result in words and small tables, for the terminal, the report and the workbook alike."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from capexopt.result.result import Result
from capexopt.scenario.rules import leaves
from capexopt.scenario.scenario import Scenario, named_policies
from capexopt.scenario.values import Amount, YearTable

OUTCOMES = {
    "stop_time": ("Building stops after", "years"),
    "entry_stop_time": ("A newcomer would stop after", "years"),
    "initial_capacity_mw": ("Initial capacity", "MW"),
    "peak_capacity_mw": ("Peak capacity", "MW"),
    "final_capacity_mw": ("Final capacity", "MW"),
    "steady_state_mw": ("Steady state", "MW"),
    "built_mw": ("Capacity built", "MW"),
    "energy_mwh": ("Energy generated", "MWh"),
}
ACCOUNTS = {
    "discounted_energy_mwh": ("Energy, discounted", "MWh"),
    "revenue": ("Revenue", "money"),
    "operating_cost": ("Operating cost", "money"),
    "investment": ("Investment", "money"),
    "public_spending": ("Public spending", "money"),
    "public_receipts": ("Public receipts", "money"),
    "profit": ("Producers' profit", "money"),
    "installer_rent": ("Installers' rent", "money"),
    "consumer_surplus_change": ("Consumers' gain over no policy", "money"),
}


def number(value: Any) -> str:
    """A number to about five digits, with words for millions and more."""
    if value is None or pd.isna(value):
        return ""
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e7, "million")):
        if abs(value) >= size:
            return f"{value / (1e6 if word == 'million' else size):,.2f} {word}"
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value + 0.0:,.5g}"


def cells(table: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """A table's rows as text, and whether each column holds numbers."""
    rows = list(table.itertuples(index=False))
    numeric = [any(isinstance(row[k], float) for row in rows) for k in range(table.shape[1])]
    return [
        [number(cell) if isinstance(cell, float | None) else str(cell) for cell in row] for row in rows
    ], numeric


def as_text(table: pd.DataFrame, header: bool = True) -> str:
    rows, numeric = cells(table)
    rows = [list(map(str, table.columns))] * header + rows
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        )
        for row in rows
    )
    return "\n".join(f"  {line}".rstrip() for line in lines)


def answer(result: Result) -> str:
    """The answer in one sentence."""
    summary, origin = result.summary, result.scenario.start_year
    start, peak, end = (number(summary[f"{when}_capacity_mw"]) for when in ("initial", "peak", "final"))
    if not (spells := summary["building_spells"]):
        return f"Nobody builds, and capacity goes from {start} MW to {end} MW."
    stop = f"{summary['stop_time']:.3f} years" + (f" (in {int(summary['stop_year'])})" if origin else "")
    how = f" in {len(spells)} spells" if len(spells) > 1 else ""
    return (
        f"Producers build {number(summary['built_mw'])} MW{how} and stop at {stop}; "
        f"capacity starts at {start} MW, peaks at {peak} MW and ends at {end} MW."
    )


def provenance(result: Result) -> str:
    summary = result.summary
    players = f" of {summary['producers']:,} producers" if summary["producers"] else ""
    route = f", with IPOPT through {result.solver}" if result.solver else ""
    kind = " (an approximation)" if summary["approximation"] else ""
    return f"{summary['game'].capitalize()} game{players}, solved by {result.method}{kind}{route}."


def spells_in_words(result: Result) -> str:
    origin = result.scenario.start_year or 0
    return ", ".join(f"{origin + a:.2f} to {origin + b:.2f}" for a, b in result.summary["building_spells"])


def summary_table(result: Result, keys: dict[str, tuple[str, str]] | None = None) -> pd.DataFrame:
    summary = result.summary

    def rows() -> Iterator[tuple[str, Any, str]]:
        for key, (label, unit) in (keys or OUTCOMES | ACCOUNTS).items():
            unit = unit.replace("money", summary["currency"])
            if summary[key] is not None:
                yield label, summary[key], unit
            for policy, amount in summary.get(f"{key}_by_policy", {}).items():
                if amount:
                    yield f"{label}: {policy}", amount, unit

    return pd.DataFrame(rows(), columns=["quantity", "value", "unit"])


def price_table(result: Result) -> pd.DataFrame:
    """Each constraint's highest price, and when it binds."""
    rows, origin = [], result.scenario.start_year or 0
    for (policy, unit), prices in result.policy_prices.groupby(["policy", "unit"], sort=False):
        times, binding = origin + prices["time"].to_numpy(), np.pad(prices["price"].to_numpy() > 0, 1)
        bounds = np.flatnonzero(np.diff(binding)).reshape(-1, 2)
        if policy.endswith("(one-off)"):
            bounds = np.column_stack([np.arange(len(times)), np.arange(len(times)) + 1])
        spans = [" to ".join(dict.fromkeys(f"{t:.2f}" for t in times[[a, b - 1]])) for a, b in bounds]
        when = ", ".join(spans) or "never"
        rows.append((policy, prices["price"].max(), unit, when))
    return pd.DataFrame(rows, columns=["policy", "highest price", "unit", "binds"])


def input_table(scenario: Scenario) -> pd.DataFrame:
    rows, names = [], list(named_policies(scenario))
    for key, value in leaves(scenario):
        if key.startswith("policies."):
            _, place, rest = key.split(".", 2)
            key = f"policies.{names[int(place)]}.{rest}"
        entries = (
            [(f"{key}.{year:g}", each) for year, each in value.items()]
            if isinstance(value, YearTable)
            else [(key, value)]
        )
        for label, each in entries:
            unit = each.unit.replace("money", scenario.currency) if isinstance(each, Amount) else ""
            if unit == "year" and key.startswith("policies."):  # a date takes no thousands separator
                each, unit = f"{each:g}", ""
            rows.append((label, _plain(each), "MW" if key == "fleet.capacities" else unit))
    return pd.DataFrame(rows, columns=["key", "value", "unit"])


def _plain(value: Any) -> Any:
    if isinstance(value, tuple) and value and isinstance(value[0], tuple):
        return "; ".join(f"{column} = {' or '.join(map(str, wanted))}" for column, wanted in value)
    if isinstance(value, tuple):
        return (
            ", ".join(map(number, value))
            if len(value) <= 12
            else f"{len(value):,} sizes, in all {number(np.sum(value))}"
        )
    if isinstance(value, float):
        return float(value)
    if isinstance(value, str | int):
        return value
    return "a DataFrame" if isinstance(value, pd.DataFrame) else getattr(value, "name", "a Python function")
