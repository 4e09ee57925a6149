"""Who holds how much of each plant, where the owner's cell says so: "A [60%]; B [40%]"."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

from capexopt.scenario.register.entries import Entry
from capexopt.scenario.register.report import MOST_BAD_ROWS, Report, rows_in_words
from capexopt.tables.cells import has_letters, listing

Shares = list[tuple[str, float]]

ROUNDING = 0.0101  # three shares of 33% make a whole
NUMBER = r"\d{1,3}(?:[.,]\d+)?"
_PERCENT = re.compile(
    rf"[(\[（]\s*[~≈]?({NUMBER})\s*[%％]\s*[)\]）]|(?<![\w.])({NUMBER})\s*(?:[%％]|percent\b)"
)
_BARE = re.compile(rf"[(\[]\s*({NUMBER}|\d\d?/[1-9]\d?)\s*[)\]]()")  # (60), (0.6) or (1/3)
_UNKNOWN_SHARE = re.compile(r"[(\[](?:unknown|\?+|n/a) ?%[)\]]", re.IGNORECASE)
_BETWEEN = re.compile(
    r"^(?:[\s,;/|+&、，；]|(?:and|und|et|y)\s)+|(?:[\s,;/|+&:=–、，；：-]|\s(?:and|und|et|y)\b)+$"
)


@dataclass(slots=True)
class Holding:
    """One owner's part of one row. The owner is blank where none is known."""

    entry: Entry
    owner: str
    megawatts: float
    producer: str = ""  # its label in the fleet, once the owners are added up


def _name(piece: str) -> str:
    return _BETWEEN.sub("", piece).strip()


def _names(piece: str) -> list[str]:
    return list(filter(None, map(_name, piece.split(";"))))


def _completed(named: Shares, unshared: list[str]) -> Shares:
    """Shares that add up to one. What is missing goes to the owners that have no share, or to nobody."""
    total = sum(share for _, share in named)
    if total > 1 + ROUNDING:
        raise ValueError(f"has shares that add up to {100 * total:g}%")
    if total >= (1 - ROUNDING if len(named) > 1 else 1):
        return [(name, share / total) for name, share in named]
    return named + [(name, (1 - total) / len(unshared or [""])) for name in unshared or [""]]


def _bare_shares(found: list[re.Match[str]]) -> list[float] | None:
    """Numbers in brackets are shares only if they make a whole, since "Wind Farm (2)" is a name."""
    numbers = [float(Fraction(each[1].replace(",", "."))) for each in found]
    for whole in (1, 100):
        if len(numbers) > 1 and abs(sum(numbers) / whole - 1) <= ROUNDING:
            return [number / whole for number in numbers]
    return None


def split_owners(cell: str, among_shares: bool) -> Shares | None:
    """The owners in a cell and their shares, or None if it is one name.

    "100% Solar Ltd" is a name, unless it is `among_shares`. The ValueError reads on from "which".
    """
    cell, unknown = _UNKNOWN_SHARE.subn(";", cell)
    if not _PERCENT.search(cell) and (unknown or (among_shares and ";" in cell)):
        return _completed([], _names(cell))
    if found := list(_PERCENT.finditer(cell)):
        shares: list[float] | None = [float((each[1] or each[2]).replace(",", ".")) / 100 for each in found]
    else:
        found = list(_BARE.finditer(cell))
        shares = _bare_shares(found)
    if shares is None:
        return None
    edges = [0, *(edge for each in found for edge in each.span()), len(cell)]
    pieces = [cell[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)]
    leads = not _name(pieces[0])  # as in "60% A, 40% B"
    if len(found) == 1 and not found[0][1]:
        inside_name = not leads and _name(pieces[1]) and not re.match(r"\s*[;,/|]", pieces[1])
        if inside_name or (leads and not among_shares and ";" not in cell) or not has_letters(cell):
            return None
    named, unshared = [], []
    for piece, share in zip(pieces[1:] if leads else pieces, shares, strict=False):
        names = _names(piece)
        name = names.pop(0 if leads else -1) if names else ""
        if not name or name.count("(") != name.count(")"):
            raise ValueError("has a share that belongs to no one name")
        named.append((name, share))
        unshared += names
    if not leads and _name(pieces[-1]) and not re.fullmatch(r"[\s.*]*(?:[(\[].*[)\]])?", pieces[-1]):
        unshared += _names(pieces[-1])
    return _completed(named, unshared)


def _splits(plants: list[Entry], owners: list[str], report: Report) -> dict[str, Shares]:
    """The shares in each owner's cell that has some."""
    cells = [cell for cell in dict.fromkeys(owners) if re.search(r"[%％(\[;]|percent", cell)]
    among_shares = any(len(_PERCENT.findall(cell)) > 1 for cell in cells)
    splits, faults = {}, {}
    for cell in cells:
        try:
            if shares := split_owners(cell, among_shares):
                splits[cell] = shares
        except ValueError as fault:
            faults[cell] = fault
    faulty = [
        (plant, cell) for plant, cell in zip(plants, owners, strict=True) if cell in faults and plant.selected
    ]
    for plant, cell in faulty[:MOST_BAD_ROWS]:
        remedy = 'Write it like "A [60%]; B [40%]", or set shares = false to keep each cell as one name.'
        report.problem(
            "owner_column", f"has {listing([cell])} in row {plant.row}, which {faults[cell]}. {remedy}"
        )
    return splits


def _note_splits(owners: dict[int, str], splits: dict[str, Shares], report: Report) -> None:
    def rows(cells: set[str]) -> list[int]:
        return [row for row, cell in owners.items() if cell in cells]

    if shared := rows(set(splits)):
        split = rows_in_words(shared, "by the shares in the owner's cell")
        report.inferences.append(f"Split {split}. Set shares = false to keep each cell as one name.")
    if short := rows({cell for cell, shares in splits.items() if not shares[-1][0]}):
        report.inferences.append(
            f"The rest has no owner in {rows_in_words(short, 'whose shares are under 100%')}."
        )
    partly = {
        cell
        for cell, shares in splits.items()
        if shares[-1][0] and len(shares) > max(1, len(_PERCENT.findall(cell) or _BARE.findall(cell)))
    }
    if partly:
        where = rows_in_words(rows(partly), "where some have none")
        report.inferences.append(f"Owners without a share divide the rest equally in {where}.")
    if joint := rows({cell for cell in owners.values() if ";" in cell and cell not in splits}):
        where = rows_in_words(joint, "that may list several, with no shares")
        report.inferences.append(
            f'The owner is taken as one name in {where}. To split it, write "A [60%]; B [40%]".'
        )


def wholes(stakes: Iterable[tuple[Entry, float]]) -> Iterator[list[tuple[Entry, float]]]:
    """The runs of rows whose shares make a whole, each row with another owner: a plant, a row an owner."""
    run: list[tuple[Entry, float]] = []
    for stake in stakes:
        run.append(stake)
        while sum(share for _, share in run) > 1 + ROUNDING:
            run.pop(0)
        is_whole = sum(share for _, share in run) >= 1 - ROUNDING
        if is_whole and len({entry.owner for entry, _ in run}) == len(run) > 1:
            yield run
            run = []


def _rows_of_one_plant(
    plants: list[Entry], owners: list[str], splits: dict[str, Shares], report: Report
) -> dict[int, Shares]:
    """The shares, by row, where "A (60%)" and "B (40%)" are neighbouring rows, so that no rest is missing."""
    lone = {cell: shares[0] for cell, shares in splits.items() if len(shares) == 2 and not shares[1][0]}
    cells = {plant.row: cell for plant, cell in zip(plants, owners, strict=True) if cell in lone}
    found: dict[int, Shares] = {}
    for run in wholes((plant, lone[cells[plant.row]][1]) for plant in plants if plant.row in cells):
        if run[-1][0].row - run[0][0].row >= len(run):
            continue  # they are not neighbours
        if not any(plant.selected for plant, _ in run):
            continue
        first, first_share = run[0]
        is_gross = all(plant.megawatts == first.megawatts for plant, _ in run)
        is_net = all(
            math.isclose(p.megawatts * first_share, first.megawatts * s, rel_tol=ROUNDING) for p, s in run
        )
        if is_gross and is_net:
            rows = listing([plant.row for plant, _ in run])
            report.problem(
                "owner_column",
                f"has equal shares in row {rows}, whose capacity could be the plant's or each owner's. "
                'List the plant once, as "A [50%]; B [50%]".',
            )
        elif is_gross or is_net:
            found |= {p.row: [(lone[cells[p.row]][0], share if is_gross else 1.0)] for p, share in run}
    if found:
        report.inferences.append(
            f"Read as owners of the same plants {rows_in_words(list(found), 'with one share each')}."
        )
    return found


def holdings_by_cell(plants: list[Entry], owners: list[str], split: bool, report: Report) -> list[Holding]:
    """Each owner's part of each plant, in the order of the rows. Unless `split`, a cell is one name."""
    splits: dict[str, Shares] = {}
    by_row: dict[int, Shares] = {}
    if split:
        splits = _splits(plants, owners, report)
        by_row = _rows_of_one_plant(plants, owners, splits, report) if splits else {}
        cells = {
            plant.row: cell
            for plant, cell in zip(plants, owners, strict=True)
            if plant.selected and plant.row not in by_row
        }
        _note_splits(cells, splits, report)
    return [
        Holding(plant, name, share * plant.megawatts)
        for plant, owner in zip(plants, owners, strict=True)
        for name, share in by_row.get(plant.row) or splits.get(owner) or [(owner, 1.0)]
    ]


def names_in(cell: str) -> list[str]:
    """The owners among whom a cell is split, if it is."""
    try:
        return [name for name, _ in split_owners(cell, among_shares=True) or () if name]
    except ValueError:
        return []
