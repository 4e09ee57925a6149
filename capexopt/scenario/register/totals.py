"""Tell totals rows from plants, by their label, their empty cells and their arithmetic.

A label is not enough, since Total is also a company. Nor is a sum, since 10 + 20 = 30 happens by chance.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from statistics import median_high
from typing import NamedTuple

from capexopt.scenario.register.entries import Columns, Entry
from capexopt.tables import Table
from capexopt.tables.cells import has_letters, text

_FOREIGN_WORDS = (
    "razem|ogółem|celkem|toplam|yhteensä|итого?|всего|合计|合計|总计|總計|総計|集計|汇总|小计|小計|합계|총합계"
    "|(?:gesamt|teil)?ergebnis"
)
_TOTAL_WORDS = (
    "(?:sub|gesamt|zwischen)?(?:totals?|sum|summe)|(?:eind)?totaal|total[et]|totaux|suma|somme|(?:ins)?gesamt"
    f"|{_FOREIGN_WORDS}"
)
_MAY_BE_TOTAL = re.compile(f"tota|sum|somme|gesamt|all\\b|{_FOREIGN_WORDS}")
_FILLER = (
    "grand|sub|sous|overall|general|général|geral|complessivo|общий|of|all|installed|capacity|plants|owners|fleet"
    "|[kmg]w\\w*"
)
_ALL = "all (?:plants|owners|producers|operators|companies)"
_ONLY_TOTAL = re.compile(rf"(?:(?:{_FILLER}) )*(?:{_TOTAL_WORDS}|{_ALL})(?: (?:{_FILLER}|total))*")
_GROUP_TOTAL = re.compile(rf".+ (?:{_TOTAL_WORDS})|(?:sub ?total|grand total|(?:total|sum) (?:for|of)) .+")
_STARTS_TOTAL = re.compile(rf"(?:{_TOTAL_WORDS}) .+")
_MEAN = re.compile("mean|average|avg|median|mittelwert|durchschnitt")
_STATISTIC = re.compile(f"{_MEAN.pattern}|m(?:in|ax)(?:imum)?|count")
_MAY_BE_NAMES = ("total", "sum", "suma", "somme", "all")
_PLACEHOLDER = re.compile(r"all\b.*|n/?a|various", re.IGNORECASE)
_LABEL_WITHIN = 6  # filled cells from the start of a row
_EXACT, _ROUNDED = 1e-4, 0.01
_BARE_LIST = 5  # rows; in a shorter list of capacities alone, the last may be their sum by chance


def _words(cell: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", cell[:200].casefold()))


def _label(cells: tuple[str, ...]) -> tuple[str, re.Pattern[str] | None]:
    """The cell that reads most like the label of a total, and in which way."""
    if set(map(str.casefold, cells)) == {"all"}:  # a pivot table's margin. Beside a name, it is a plant's
        return cells[0], _ONLY_TOTAL
    for kind in (_ONLY_TOTAL, _GROUP_TOTAL, _STARTS_TOTAL):
        for cell in cells:
            if kind.fullmatch(_words(cell)):
                return cell, kind
    return "", None


@dataclass
class _Sum:
    value: float = 0.0
    count: int = 0
    largest: float = 0.0

    def add(self, value: float) -> None:
        self.value, self.count, self.largest = self.value + value, self.count + 1, max(self.largest, value)


@dataclass(frozen=True)
class _Clues:
    """What is known of a row that could be a total."""

    label: str
    kind: re.Pattern[str] | None
    owner: str
    worded: bool  # it has text besides the label
    named: bool  # some of that text is its own, as a plant's name is
    sparse: bool  # it leaves blank what plants fill in
    exact: int  # how many rows it is the sum of
    rounded: int  # the same, allowing for rounding
    last: bool
    follows_total: bool
    tops_block: bool  # no row since the last total is larger
    tops_sum: bool  # it is larger than all the rows above together


def _is_total(row: _Clues) -> bool | None:
    """Whether the row is a total, or None if there is no telling."""
    subtotal_of_one = bool(row.exact) and row.follows_total
    if row.kind is None:
        adds_up = row.exact >= 2 or (row.rounded >= 2 and row.last) or subtotal_of_one
        return adds_up and row.sparse and not row.worded and not row.owner
    if row.kind is _STARTS_TOTAL:  # Total Solar
        if row.named:
            return row.sparse and not row.owner and row.exact >= 2
        return row.exact >= 2 or ((row.sparse or not row.worded) and (row.rounded >= 2 or subtotal_of_one))
    no_company = row.kind is _ONLY_TOTAL and row.label.casefold() not in _MAY_BE_NAMES
    if no_company and (row.sparse or row.owner in ("", row.label)):  # Grand total
        return True
    if row.named:
        return row.exact >= (2 if row.sparse or row.owner not in ("", row.label) else 3) or (
            row.sparse and row.last and row.tops_sum
        )
    if row.rounded >= (1 if row.sparse or row.last or row.follows_total or row.kind is _GROUP_TOTAL else 2):
        return True
    if row.worded:
        return False
    if row.sparse:
        return row.tops_block or row.label != row.owner
    return (row.tops_sum or None) if row.last and row.tops_block else False


def _sums_below(entries: list[Entry], labelled: set[int]) -> dict[int, list[_Sum]]:
    """What each labelled row would hold as a heading: the sum down to the next label, or to the end."""
    below, block, rest = {}, _Sum(), _Sum()
    for entry in reversed(entries):
        if entry.row in labelled:
            below[entry.row], block = [block, _Sum(rest.value, rest.count)], _Sum()
        else:
            block.add(entry.megawatts)
            rest.add(entry.megawatts)
    return below


def _addends(value: float, sums: list[_Sum], tolerance: float) -> int:
    return max(
        (s.count for s in sums if value and math.isclose(value, s.value, rel_tol=tolerance)), default=0
    )


class _Candidate(NamedTuple):
    """A row that could be a total."""

    others: tuple[str, ...]  # its cells besides the capacity
    above: frozenset[str]  # those of them that the row above has too


def _candidates(entries: list[Entry], table: Table, columns: Columns) -> dict[int, _Candidate]:
    capacity = columns.capacity
    lead = next((i for i, name in enumerate(table.names) if name and i != capacity), capacity)
    candidates = {}
    for place, entry in enumerate(entries):
        unnamed = not (text(entry.cells[lead]) if columns.owner is None else entry.owner)
        start = f"{entry.owner} {[*islice(filter(None, entry.cells), _LABEL_WITHIN)]}".casefold()
        if unnamed or lead == capacity or _MAY_BE_TOTAL.search(start):
            own = (i for i in range(len(entry.cells)) if i != capacity and (entry.row, i) not in table.copies)
            others = tuple(filter(None, (text(entry.cells[i]) for i in own)))
            above = entries[place - 1].cells if place else ()
            candidates[entry.row] = _Candidate(others, frozenset(others).intersection(map(text, above)))
    return candidates


def statistics_at_end(entries: list[Entry], columns: Columns) -> list[int]:
    """The rows among the last that give a mean, a maximum or the like. Max alone may be an owner."""
    labels = {}
    for entry in reversed(entries):
        label = _words(" ".join(text(cell) for i, cell in enumerate(entry.cells) if i != columns.capacity))
        if not _STATISTIC.fullmatch(label) and not _ONLY_TOTAL.fullmatch(label):
            break
        labels[entry.row] = label
    has_mean = any(map(_MEAN.fullmatch, labels.values()))
    first_total = min(
        (row for row, label in labels.items() if _ONLY_TOTAL.fullmatch(label)), default=math.inf
    )
    return sorted(
        row
        for row, label in labels.items()
        if _STATISTIC.fullmatch(label) and (has_mean or row > first_total)
    )


def find_totals(entries: list[Entry], table: Table, columns: Columns) -> dict[int, bool | None]:
    """By row number: True for a total, False for a plant labelled like one, None if it could be either."""
    sample = [[c for i, c in enumerate(row) if c and i != columns.capacity] for row in table.sample] or [[]]
    usual_cells = median_high(map(len, sample))
    usual_words = median_high(sum(map(has_letters, row)) for row in sample)
    common = {cell for cell, count in Counter(c for row in sample for c in set(row)).items() if count > 1}
    candidates = _candidates(entries, table, columns)
    entries = [entry for entry in entries if entry.reading]
    labels = {entry.row: _label(candidates[entry.row].others) for entry in entries if entry.row in candidates}
    below = _sums_below(entries, {row for row, (_, kind) in labels.items() if kind})
    verdicts: dict[int, bool | None] = {}
    block, above, selected, follows_total = _Sum(), _Sum(), _Sum(), False
    for entry in entries:
        value = entry.megawatts
        if entry.row in candidates:
            others, also_above = candidates[entry.row]
            label, kind = labels[entry.row]
            words = [c for c in others if c != label and has_letters(c) and not _PLACEHOLDER.fullmatch(c)]
            sparse = len(others) < usual_cells or (not words and usual_words > bool(label))
            sums = [block, above, selected]
            if sparse or follows_total or entry is entries[0]:
                sums += below.get(entry.row, [])
            clues = _Clues(
                label=label,
                kind=kind,
                owner=entry.owner,
                worded=bool(words),
                named=any(word not in common and word not in also_above for word in words),
                sparse=sparse or (not usual_cells and entry is entries[-1] and above.count >= _BARE_LIST),
                exact=_addends(value, sums, _EXACT),
                rounded=_addends(value, sums, _ROUNDED if usual_cells else _EXACT),
                last=entry is entries[-1],
                follows_total=follows_total,
                tops_block=block.count > 0 and value >= block.largest,
                tops_sum=value > above.value * (1 - _ROUNDED),
            )
            if (verdict := _is_total(clues)) or kind in (_ONLY_TOTAL, _GROUP_TOTAL):
                verdicts[entry.row] = verdict
            if verdict:
                block, follows_total = _Sum(), True
                continue
        block.add(value)
        above.add(value)
        if entry.selected:
            selected.add(value)
    return verdicts
