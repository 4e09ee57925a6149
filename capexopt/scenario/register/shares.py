"""Who holds how much of each plant, where the owner's cell says so: "A [60%]; B [40%]"."""

import re
from dataclasses import dataclass
from fractions import Fraction

from capexopt.scenario.register.entries import Entry
from capexopt.scenario.register.report import Report, rows_in_words
from capexopt.tables.cells import has_letters, listing

Shares = list[tuple[str, float]]

ROUNDING = 0.0101  # three shares of 33% make a whole
NUMBER = r"\d{1,3}(?:[.,]\d+)?"
_PERCENT = re.compile(
    rf"[(\[（]\s*[~≈]?({NUMBER})\s*[%％]\s*[)\]）]|(?<![\w.])({NUMBER})\s*(?:[%％]|percent\b)"
)
_BARE = re.compile(rf"[(\[]\s*({NUMBER}|\d\d?/[1-9]\d?)\s*[)\]]()")  # (60), (0.6) or (1/3)
_BETWEEN = re.compile(
    r"^(?:[\s,;/|+&、，；]|(?:and|und|et|y)\s)+|(?:[\s,;/|+&:=–、，；：-]|\s(?:and|und|et|y)\b)+$"
)


@dataclass(slots=True)
class Holding:
    """One owner's part of one row. The owner is blank where none is known."""

    entry: Entry
    owner: str
    megawatts: float


def _name(piece: str) -> str:
    return _BETWEEN.sub("", piece).strip()


def _completed(named: Shares, unshared: list[str]) -> Shares:
    """Shares that add up to one. What is missing goes to the owners that have no share, or to nobody."""
    total = sum(share for _, share in named)
    if total > 1 + ROUNDING:
        raise ValueError(f"has shares that add up to {100 * total:g}%")
    if total >= 1 - ROUNDING:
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
        names = [name for part in piece.split(";") if (name := _name(part))]
        if not names or names[0 if leads else -1].count("(") != names[0 if leads else -1].count(")"):
            raise ValueError("has a share that belongs to no one name")
        named.append((names.pop(0 if leads else -1), share))
        unshared += names
    if not leads and _name(pieces[-1]) and not re.fullmatch(r"[\s.*]*(?:[(\[].*[)\]])?", pieces[-1]):
        unshared += [name for part in pieces[-1].split(";") if (name := _name(part))]
    return _completed(named, unshared)


def _splits(plants: list[Entry], owners: list[str], report: Report) -> dict[str, Shares]:
    """The shares in each owner's cell that has some."""
    cells = [cell for cell in dict.fromkeys(owners) if re.search(r"[%％(\[]|percent", cell)]
    among_shares = any(len(_PERCENT.findall(cell)) > 1 for cell in cells)
    splits, faults = {}, {}
    for cell in cells:
        try:
            if shares := split_owners(cell, among_shares):
                splits[cell] = shares
        except ValueError as fault:
            faults[cell] = fault
    faulty = [(plant, cell) for plant, cell in zip(plants, owners, strict=True) if cell in faults]
    for plant, cell in faulty[:10]:
        remedy = 'Write it like "A [60%]; B [40%]", or set shares = false to keep each cell as one name.'
        report.problem(
            "owner_column", f"has {listing([cell])} in row {plant.row}, which {faults[cell]}. {remedy}"
        )
    return splits


def _note_splits(plants: list[Entry], owners: list[str], splits: dict[str, Shares], report: Report) -> None:
    def rows(cells: set[str]) -> list[int]:
        return [plant.row for plant, cell in zip(plants, owners, strict=True) if cell in cells]

    if splits:
        split = rows_in_words(rows(set(splits)), "by the shares in the owner's cell")
        report.inferences.append(f"Split {split}. Set shares = false to keep each cell as one name.")
    if short := rows({cell for cell, shares in splits.items() if not shares[-1][0]}):
        report.inferences.append(
            f"The rest has no owner in {rows_in_words(short, 'whose shares are under 100%')}."
        )
    partly = {
        cell
        for cell, shares in splits.items()
        if shares[-1][0] and len(shares) > len(_PERCENT.findall(cell)) > 0
    }
    if partly:
        where = rows_in_words(rows(partly), "where some have none")
        report.inferences.append(f"Owners without a share divide the rest equally in {where}.")
    if joint := rows({cell for cell in set(owners) if ";" in cell and cell not in splits}):
        where = rows_in_words(joint, "that may list several, with no shares")
        report.inferences.append(
            f'The owner is taken as one name in {where}. To split it, write "A [60%]; B [40%]".'
        )


def holdings_by_cell(plants: list[Entry], owners: list[str], split: bool, report: Report) -> list[Holding]:
    """Each owner's part of each plant, in the order of the rows. Unless `split`, a cell is one name."""
    splits = {}
    if split:
        splits = _splits(plants, owners, report)
        _note_splits(plants, owners, splits, report)
    return [
        Holding(plant, name, share * plant.megawatts)
        for plant, owner in zip(plants, owners, strict=True)
        for name, share in splits.get(owner) or [(owner, 1.0)]
    ]
