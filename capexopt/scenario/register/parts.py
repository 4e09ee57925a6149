"""Find the rows that are parts of another row, as a plant's units are, so that nothing counts twice.

A sum is not enough, since 30 = 10 + 20 happens by chance. So the rows are first grouped by how they look,
one column at a time, and a grouping is believed only if most of its groups add up. Sums alone are believed
only if nearly the whole register is made of them.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

from capexopt.scenario.register.entries import Columns, Entry
from capexopt.scenario.register.groups import Group, groups_by_sum
from capexopt.scenario.register.report import Report, rows_in_words
from capexopt.tables import Table
from capexopt.tables.cells import has_letters, listing, text

SIDES = ("below", "above")
_MOST_ADD_UP = 0.6  # chance gives well under half, even where sizes are round and alike
_SOME_ADD_UP = 0.3  # this share is worth a note
_SURE_GROUPS = 3  # this many that add up are no accident, however long the register
_SURE_COVER = 0.1  # and fewer are none if they cover this much of it
_SURE_COVER_BY_BLANKS = 0.3  # or this much, if blanks are all that marks the parts
_SURE_COVER_BY_SUMS, _NOTED_COVER_BY_SUMS = 0.8, 0.5  # the same, if nothing marks them
_NARROW = 8  # columns
_IDENTIFIES = re.compile(r"\b(?:unit|blo[ck]+|generator|code|kod|id|eic|no|nr|number|plant|station)\b", re.I)
_WINDOWS, _WINDOW_ROWS = 8, 250  # the stretches of a long register on which groupings are tried
_UNIT_WORD = re.compile(
    r"[-–•·↳]\s*\w|(?:(?:generat\w+ )?(?:unit|generator|turbine|block|blok|bloque|groupe?|grupo|gruppo|"
    r"tranche|einheit|maschine|unidad|unité|блок|энергоблок)|of which|thereof|davon|dont|w tym"
    r"|в т\.? ?ч)(?![^\W\d])|.*(?:号机|號機|号機)",
    re.IGNORECASE,
)

IsPart = Callable[[str, str], bool]
"""Whether a row looks like a part of a plant, from the plant's cell and its own in one column."""


def _extends_name(plant: str, part: str) -> bool:
    """As "Ash 1" and "1.1" do, but not "Ashford" or "11"."""
    if not plant or len(part) <= len(plant) or not part.startswith(plant):
        return False
    following = part[len(plant)]
    return not following.islower() and not (plant[-1].isdigit() and following.isdigit())


def _fills_blank(plant: str, part: str) -> bool:
    return not plant and bool(part)


def _named_as_unit(plant: str, part: str) -> bool:
    return bool(_UNIT_WORD.match(part)) and not _UNIT_WORD.match(plant)


def _leaves_blank(plant: str, part: str) -> bool:
    """The weakest sign, as a blank that means "the same as above" looks alike."""
    return bool(plant) and not part


@dataclass(frozen=True)
class _Grouping:
    side: str
    column: int
    sign: IsPart

    def groups(self, entries: list[Entry], cells: list[str]) -> list[Group]:
        step = 1 if self.side == "below" else -1
        groups: list[Group] = []
        plant, plant_cell, group = None, "", None
        for entry, cell in zip(entries[::step], cells[::step], strict=True):
            if plant is None or not self.sign(plant_cell, cell):
                plant, plant_cell, group = entry, cell, None
                continue
            if group is None:
                groups.append(group := Group(plant))
            group.parts.append(entry)
        return [group for group in groups if group.plant.megawatts and group.total]


@dataclass(frozen=True)
class _Evidence:
    grouping: _Grouping
    groups: list[Group]

    @cached_property
    def sums(self) -> list[Group]:
        """The groups that add up. Under another owner's name, only a plant with none can have parts."""
        return [g for g in self.groups if g.adds_up and (g.has_one_owner or not g.plant.owner)]

    @property
    def strength(self) -> tuple[int, bool, float]:
        return self.several + len(self.sums), self.grouping.sign is not _leaves_blank, -len(self.groups)

    @property
    def several(self) -> int:
        """How many of them have several parts. One part that equals its plant says little."""
        return sum(len(group.parts) > 1 for group in self.sums)

    @property
    def is_suggestive(self) -> bool:
        return self.several >= _SOME_ADD_UP * len(self.groups) > 0

    @property
    def is_plausible(self) -> bool:
        sums = self.sums
        if len(sums) < max(1, _MOST_ADD_UP * len(self.groups)):
            return False
        if len(sums) == 1:
            return len(sums[0].parts) > 1 and sums[0].has_one_owner
        return self.several > 0 or len(sums) == len(self.groups)


def _windows(entries: list[Entry]) -> list[list[Entry]]:
    if len(entries) <= _WINDOWS * _WINDOW_ROWS:
        return [entries]
    stride = (len(entries) - _WINDOW_ROWS) // (_WINDOWS - 1)
    return [entries[k * stride : k * stride + _WINDOW_ROWS] for k in range(_WINDOWS)]


def _cells(entries: list[Entry], column: int) -> list[str]:
    """As written, since a blank that `fill_down` fills is still a sign."""
    return [text(entry.cells[column]) for entry in entries]


def _evidence(entries: list[Entry], columns: list[int], sides: tuple[str, ...]) -> Iterator[_Evidence]:
    """Each grouping under which some rows add up, applied to the whole register."""
    windows = _windows(entries)
    for column in columns:
        samples = [(window, _cells(window, column)) for window in windows]
        cells = {cell for _, each in samples for cell in each}
        signs = [_fills_blank, _leaves_blank] * ("" in cells)
        signs += [_named_as_unit] * any(map(_UNIT_WORD.match, cells))
        signs += [_extends_name] * any(has_letters(cell) or "." in cell for cell in cells)
        for grouping in (_Grouping(side, column, sign) for side in sides for sign in signs):
            trial = _Evidence(grouping, [group for sample in samples for group in grouping.groups(*sample)])
            if len(windows) == 1:
                yield trial
            elif trial.sums and (trial.is_plausible or trial.is_suggestive or len(sides) == 1):
                yield _Evidence(grouping, grouping.groups(entries, _cells(entries, column)))


def _is_telling(evidence: _Evidence, table: Table, columns: Columns) -> bool:
    """In a wide register, the gaps of some column or other frame a sum by chance."""
    column = evidence.grouping.column
    if evidence.grouping.sign in (_extends_name, _named_as_unit) or column in (0, columns.owner):
        return True
    if len(table.names) <= _NARROW:
        return evidence.several > 1 or bool(_IDENTIFIES.search(table.names[column].replace("_", " ")))
    return evidence.several >= _SURE_GROUPS


def _doubt(evidence: _Evidence) -> str | None:
    """Why the rows cannot be told to be parts, if they cannot."""
    sums, side = evidence.sums, evidence.grouping.side
    remedy = f'Set parts = "{side}" if they are its units, or parts = "none" if all rows count.'
    group = next((group for group in evidence.groups if not group.adds_up), None)
    if group is not None:
        return (
            f"lists units {side} their plants, but row {group.plant.row} has {group.plant.megawatts:g} MW "
            f"and row {listing([part.row for part in group.parts], 5)} {group.total:g} MW. {remedy}"
        )
    only_blanks = len(sums) == 1 and evidence.grouping.sign is _leaves_blank
    if only_blanks or all(len(group.parts) == 1 for group in sums):
        rows = listing([part.row for part in sums[0].parts], 5)
        return f"has in row {sums[0].plant.row} the same capacity as in row {rows} together. {remedy}"
    return None


def _doubled(group: Group, columns: Columns) -> list[Entry]:
    """The rows of a group that must not count: the parts, unless they say more than their plant does."""
    plant, parts = group.plant, group.parts
    sets_apart = any(part.cell(c) not in ("", plant.cell(c)) for part in parts for c in columns.filters)
    has_own_filter = sets_apart and any(part.selected for part in parts)
    if group.has_one_owner and plant.selected and not has_own_filter:
        return parts
    for part in parts:
        if columns.owner is not None and not part.owner:
            part.fill(columns.owner, plant.cell(columns.owner))
    return [plant]


def _by_looks(entries: list[Entry], table: Table, columns: Columns, parts: str | None) -> _Evidence | None:
    tried = [column for column in range(len(table.names)) if column != columns.capacity]
    found = [each for each in _evidence(entries, tried, (parts,) if parts else SIDES) if each.groups]
    if parts is None:
        found = [each for each in found if _is_telling(each, table, columns)]
        plausible = [each for each in found if each.is_plausible]
        found = plausible or [each for each in found if each.is_suggestive]
    best = max(found, key=lambda each: each.strength, default=None)
    return best if best and (best.sums or len(found) == 1) else None


def _by_sums(entries: list[Entry], parts: str | None, report: Report) -> tuple[str, list[Group]]:
    """The side of the units and their groups, where nothing in their cells marks them."""
    if parts is not None:
        groups = groups_by_sum(entries, parts)
        if not groups:
            remedy = "Remove parts, or keep only the plants' rows with where."
            report.problem("parts", f"has no rows that look like units {parts} their plant. {remedy}")
        return parts, groups
    found = {side: groups_by_sum(entries, side) for side in SIDES}
    side = max(SIDES, key=lambda side: _covered(found[side]))
    groups = found[side]
    several = sum(len(group.parts) > 1 for group in groups)
    if several >= max(2, len(groups) / 2):  # equal neighbours are common in any register
        if _covered(groups) >= _SURE_COVER_BY_SUMS * len(entries):
            return side, groups
        if _covered(groups) >= _NOTED_COVER_BY_SUMS * len(entries):
            _note_sums(groups, side, report)
    return side, []


def without_parts(
    entries: list[Entry], table: Table, columns: Columns, parts: str | None, report: Report
) -> list[Entry]:
    """The entries, with each plant or its parts but not both. `parts` is the key of that name."""
    if parts == "none":
        return entries
    best = _by_looks(entries, table, columns, parts)
    if best is None:
        side, groups = _by_sums(entries, parts, report)
    elif parts is not None or _is_settled(best, entries, columns, report):
        side, groups = best.grouping.side, best.groups
    else:
        return entries
    doubled = [entry for group in groups for entry in _doubled(group, columns)]
    if rows := sorted(entry.row for entry in doubled if entry.selected):
        why = f"that would count a plant twice, as units are listed {side} their plant"
        report.inferences.append(
            f'Left out {rows_in_words(rows, why)}. Set parts = "none" if all rows count.'
        )
    left_out = {entry.row for entry in doubled}
    return [entry for entry in entries if entry.row not in left_out]


def _covered(groups: list[Group]) -> int:
    return sum(1 + len(group.parts) for group in groups)


def _note_sums(groups: list[Group], side: str, report: Report) -> None:
    rows = rows_in_words(sorted(group.plant.row for group in groups), f"that the rows {side} add up to")
    report.inferences.append(f'Counted {rows}. If those are units, set parts = "{side}".')


def _is_settled(best: _Evidence, entries: list[Entry], columns: Columns, report: Report) -> bool:
    """Whether to act on the evidence without being told to. If not, a note or a problem says why."""
    sums = best.sums
    selected = [[entry.selected for entry in (group.plant, *group.parts)] for group in best.groups]
    counts_twice = any(flags[0] and any(flags[1:]) for flags in selected)
    is_weak = best.grouping.sign is _leaves_blank
    cover = _SURE_COVER_BY_BLANKS if is_weak else _SURE_COVER
    is_rare = _covered(sums) < cover * len(entries) and best.several < _SURE_GROUPS
    blank_means_same = is_weak and best.grouping.column in columns.filled_down
    doubt = _doubt(best)
    if is_rare or not best.is_plausible or (doubt and blank_means_same):
        if counts_twice and best.several:
            _note_sums(sums, best.grouping.side, report)
        return False
    if doubt and counts_twice:
        report.problem("parts", doubt)
    return doubt is None
