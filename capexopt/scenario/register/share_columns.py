"""Shares in a column of their own, beside each owner and the whole plant's capacity."""

import re
from itertools import groupby

from capexopt.scenario.register.capacities import other_columns
from capexopt.scenario.register.entries import Columns, Entry
from capexopt.scenario.register.power import units_in
from capexopt.scenario.register.report import MOST_BAD_ROWS, Report, rows_in_words
from capexopt.scenario.register.shares import NUMBER, ROUNDING, Holding, Shares, wholes
from capexopt.tables import Table
from capexopt.tables.cells import listing
from capexopt.tables.decimals import Decimals, decide_decimals
from capexopt.tables.numbers import Reading, read_number

_SHARE_HEADING = re.compile(
    r"\bshares?\b|stake|owned|ownership|equity|interest|anteil|beteiligung|participa|udział|andel"
    r"|aandeel|доля|持股|股比|holdings?\b|\bheld\b",
    re.IGNORECASE,
)
_PERCENT_HEADING = re.compile(
    r"\W*(?:owner'?s?\W*)?(?:%|per ?cent(?:age)?|pct|prozent)(?:\W|of|plant|owner)*", re.IGNORECASE
)


def _value(reading: Reading | None, decimals: Decimals) -> float | None:
    if reading is None:
        return None
    if reading.is_ambiguous:  # 33,333 has no thousands mark, as no share is so large
        return min(reading.point or 0, reading.comma or 0)
    return decimals.value(reading)


def _column_shares(plants: list[Entry], column: int, table: Table) -> tuple[list[float | None], list[Entry]]:
    """Each row's share as a fraction, None where it is blank, and the rows that hold no share."""
    readings = [read_number(plant.written(column)) for plant in plants]
    numbered = [(plant.row, each) for plant, each in zip(plants, readings, strict=True) if each]
    decimals = decide_decimals(numbered, table.names[column], table, other_columns(plants, table, column))
    values = [_value(reading, decimals) for reading in readings]
    bare = [value or 0 for value, each in zip(values, readings, strict=True) if each and not each.unit]
    whole = 100 if any(1 < value <= 100 for value in bare) else 1
    shares: list[float | None] = []
    faulty = []
    for plant, reading, value in zip(plants, readings, values, strict=True):
        share = None if reading is None or value is None else value / (100 if reading.unit else whole)
        if reading and (share is None or reading.unit not in ("", "%") or not 0 <= share <= 1):
            faulty.append(plant)
        shares.append(share)
    return shares, faulty


def _shared_plants(stakes: list[tuple[Entry, float]]) -> list[list[tuple[Entry, float]]]:
    """The sets of rows that have one capacity and shares that make a whole."""
    by_size = sorted(stakes, key=lambda stake: stake[0].megawatts)
    return [
        run for _, alike in groupby(by_size, key=lambda stake: stake[0].megawatts) for run in wholes(alike)
    ]


def _is_named_for_shares(name: str) -> bool:
    if "market" in name.casefold() or units_in(name):
        return False
    words = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", name)
    return bool(_SHARE_HEADING.search(words) or _PERCENT_HEADING.fullmatch(words))


def find_share_column(plants: list[Entry], table: Table, columns: Columns, report: Report) -> int | None:
    """A column of shares that the keys do not name, if the rows show that capacities are whole plants'."""
    for column, name in enumerate(table.names):
        if not _is_named_for_shares(name) or column in (columns.capacity, columns.owner):
            continue
        has_lists = any(listed_shares(plant, plant.owner, column) for plant in plants)
        shares, faulty = _column_shares(plants, column, table)
        stakes = [(plant, share) for plant, share in zip(plants, shares, strict=True) if share and share < 1]
        if not has_lists and (len(faulty) > len(plants) / 2 or not stakes):
            continue
        shared = _shared_plants(stakes)
        is_usual = sum(map(len, shared)) >= len(stakes) / 2
        # Two halves have equal capacities too, so only unequal shares tell.
        if has_lists or (is_usual and any(len({share for _, share in run}) > 1 for run in shared)):
            report.inferences.append(
                f"Each capacity is multiplied by its share in {name!r}, as it seems to be the whole plant's. "
                "Set shares = false if the capacities are already the owners' parts."
            )
            return column
        remedy = f'Set share_column = "{name}" if capacities are whole plants, or else shares = false.'
        if is_usual:
            rows = listing([plant.row for plant, _ in shared[0]])
            report.problem("share_column", f"has one capacity and equal shares in row {rows}. {remedy}")
        else:
            report.inferences.append(f"The column {name!r} is not applied to the capacities. {remedy}")
    return None


def listed_shares(plant: Entry, owner: str, column: int) -> Shares | None:
    """Owners "A; B" beside the shares "60; 40"."""
    for mark in ";/|\n,":
        names, numbers = owner.split(mark), plant.cell(column).split(mark)
        if mark == "," and ", " in owner and re.fullmatch(rf"{NUMBER} ?%?", plant.cell(column)):
            continue  # "Iberdrola, S.A." has 33,67%
        if len(names) == len(numbers) > 1 and all(re.fullmatch(rf"\s*{NUMBER}\s*%?\s*", n) for n in numbers):
            values = [float(number.strip(" %\r").replace(",", ".")) for number in numbers]
            whole = 1 if sum(values) <= 1 + ROUNDING else 100
            if abs(sum(values) / whole - 1) <= ROUNDING:
                return [
                    (name.strip(), value / sum(values)) for name, value in zip(names, values, strict=True)
                ]
    return None


def _require_one_scale(plants: list[Entry], shares: list[float | None], column: int, report: Report) -> None:
    """Among percentages, 0.6 and 0.4 of one plant must be fractions, unless it has a larger owner too."""
    stakes = [(plant, share) for plant, share in zip(plants, shares, strict=True) if share and share < 1]
    with_larger = {plant.megawatts for plant, share in stakes if share >= 0.01}
    tiny = [
        (plant, 100 * share)
        for plant, share in stakes
        if plant.megawatts not in with_larger and "%" not in plant.cell(column)
    ]
    if shared := [run for run in _shared_plants(tiny) if any(plant.selected for plant, _ in run)]:
        rows = listing(plant.row for plant, _ in shared[0])
        report.problem("share_column", f"has fractions in row {rows}, and percentages too. Write all alike.")


def holdings_by_column(
    plants: list[Entry], owners: list[str], column: int, table: Table, report: Report
) -> list[Holding]:
    holdings, single = [], []
    for plant, owner in zip(plants, owners, strict=True):
        if listed := listed_shares(plant, owner, column):
            holdings += [Holding(plant, name, share * plant.megawatts) for name, share in listed]
        else:
            single.append(Holding(plant, owner, plant.megawatts))
    if split := sorted({holding.entry.row for holding in holdings if holding.entry.selected}):
        report.inferences.append(f"Split {rows_in_words(split, 'by a list of owners and one of shares')}.")
    shares, faulty = _column_shares([holding.entry for holding in single], column, table)
    for plant in [each for each in faulty if each.selected][:MOST_BAD_ROWS]:
        cell = listing([plant.cell(column)])
        report.problem("share_column", f"has {cell} in row {plant.row}. Write a share from 0% to 100% there.")
    _require_one_scale([holding.entry for holding in single], shares, column, report)
    for holding, share in zip(single, shares, strict=True):
        holding.megawatts *= 1.0 if share is None else share
    if blank := [
        h.entry.row for h, share in zip(single, shares, strict=True) if share is None and h.entry.selected
    ]:
        report.inferences.append(f"Counted whole {rows_in_words(blank, 'with no share')}.")
    return sorted(holdings + single, key=lambda holding: holding.entry.row)
