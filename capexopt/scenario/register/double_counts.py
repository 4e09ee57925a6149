"""A last look at the rows that count, for totals that no label gave away."""

import math
from collections import defaultdict

from capexopt.scenario.register.entries import Entry
from capexopt.scenario.register.report import Report
from capexopt.scenario.register.shares import Holding

_SAME = 1e-3  # a total may be rounded to three digits
_MOST_LEVELS = 4  # of a pivot table. A far smaller total is a count, or in another unit
_FEWEST_OTHERS = 3  # rows; of fewer, one is often as large as the rest


def compare_with_totals(holdings: list[Holding], totals: list[Entry], report: Report) -> None:
    """`totals` are the rows that were left out as such."""
    by_row: dict[int, float] = defaultdict(float)
    for holding in holdings:
        by_row[holding.entry.row] += holding.megawatts
    counted = sum(by_row.values())
    if not 0 < counted < math.inf:
        return
    if grand := _grand_total(totals, by_row):
        _compare(counted, grand, report)
    largest = max(by_row, key=lambda row: by_row[row])
    is_outermost = largest in (min(by_row), max(by_row)) and len(by_row) > _FEWEST_OTHERS
    if is_outermost and math.isclose(2 * by_row[largest], counted, rel_tol=_SAME):
        report.inferences.append(
            f"Row {largest} is counted as a plant, though it is as large as all the others together. "
            "If it is their total, delete it."
        )


def _grand_total(totals: list[Entry], by_row: dict[int, float]) -> Entry | None:
    """A total below all the rows, unless it is only that of the rows since the total before."""
    if not totals or totals[-1].row < max(by_row) or not totals[-1].megawatts:
        return None
    since = totals[-2].row if len(totals) > 1 else 0
    block = sum(megawatts for row, megawatts in by_row.items() if row > since)
    is_subtotal = since and block and block <= totals[-1].megawatts * (1 + _SAME)
    is_largest = totals[-1].megawatts >= max(total.megawatts for total in totals)
    return totals[-1] if is_largest and not is_subtotal else None


def _compare(counted: float, grand: Entry, report: Report) -> None:
    times = counted / grand.megawatts
    both = f"{counted:,.6g} MW in its rows, but a total of {grand.megawatts:,.6g} MW in row {grand.row}"
    if 1 < round(times) <= _MOST_LEVELS and math.isclose(times, round(times), rel_tol=_SAME):
        remedy = "Delete the subtotals, or keep only the plants with where. If it is no total, delete it."
        report.problem("file", f"has {both}, so each plant stands {round(times)} times. {remedy}")
    elif times > 1 + 10 * _SAME:
        report.inferences.append(f"The register has {both}. Check that no row is a subtotal.")
