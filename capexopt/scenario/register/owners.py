"""Add up the holdings of each owner."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from capexopt import limits
from capexopt.scenario.register.report import Report
from capexopt.scenario.register.shares import Holding
from capexopt.tables.cells import counted, fold, listing

# Matched against a whole name without its case, spaces and brackets.
_PLACEHOLDER = re.compile(
    r"[\W_]*|#?n[/.]a\.?|n[/.][dv]\.?|k\.a\.?|s[/.][di]\.?|b[/.]d\.?|н/д|null|nan|nil|x{3,}|t\.?b\.?[acd]\.?"
    r"|#(?:ref!|value!|name\?)|(?:owners?|operators?)?(?:unknown|unspecified|undisclosed|unidentified|unnamed"
    r"|unassigned|unavailable|confidential|withheld|missing|various|multiple|several|others?|misc\.?"
    r"|miscellaneous|blank|private|individuals?)(?:owners?|operators?|individuals?|persons?)?"
    r"|not(?:available|applicable|known|specified|disclosed|reported|found|stated|given|listed|provided)"
    r"|no(?:data|owner|information|info|name)|tobe(?:confirmed|determined|announced)|naturalpersons?"
    r"|unbekannt|keineangaben?|sonstige|diverse|natürlicheperson(?:en)?|privatperson|inconnue?|nonrenseignée?"
    r"|noncommuniquée?|divers|autres|desconocid[oa]|sindatos?|sininformación|nodisponible|otros|varios"
    r"|desconhecido|nãoinformado|nãoidentificado|sconosciuto|onbekend|ukendt|ukjent|okänd|nieznany|brak(?:danych)?"
    r"|неизвест(?:но|ен)|нетданных|прочие|未知|不明|不详|其他|无|その他|미상"
)
_MAY_BE_PLACEHOLDERS = {"na", "none", "0"}  # and may as well be names


def is_placeholder(name: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch(fold(name).strip("()[]<>*")))


def clear_placeholders(holdings: list[Holding], no_owner: Sequence[str] | None, report: Report) -> None:
    """Blank the owners that stand for "not known": those in `no_owner`, or else the usual ones."""
    names = dict.fromkeys(holding.owner for holding in holdings if holding.owner)
    if no_owner is not None:
        given = set(map(fold, no_owner))
        found = [name for name in names if fold(name) in given]
        if absent := [name for name in no_owner if fold(name) not in {"", *map(fold, found)}]:
            report.inferences.append(f"no_owner names {listing(absent)}, which no row that is kept has.")
    else:
        found = list(filter(is_placeholder, names))
        if found:
            report.inferences.append(
                f"Read as no owner: {listing(found)}. Set no_owner to the names that mean none, or to []."
            )
        if kept := [name for name in names if name.casefold() in _MAY_BE_PLACEHOLDERS]:
            report.inferences.append(
                f"Read as an owner's name: {listing(kept)}. If it means none, set no_owner."
            )
    placeholders = set(found)
    for holding in holdings:
        if holding.owner in placeholders:
            holding.owner = ""


def _note_spellings(names: set[str], report: Report) -> None:
    spellings = Counter(map(fold, names))
    if len(spellings) < len(names):
        alike = sorted((n for n in names if spellings[fold(n)] > 1), key=lambda n: (fold(n), n))
        report.notes.append(
            f"Owners that differ only in case or spacing are kept apart: {listing(alike, 4)}."
        )
    if damaged := sorted(name for name in names if "\ufffd" in name):
        report.notes.append(f"Unreadable characters may split an owner in two: {listing(damaged, 4)}.")


def _note_largest(fleet: dict[str, float], holdings: list[Holding], report: Report) -> None:
    """A placeholder that is not on our list shows as one name with most of the fleet."""
    largest = max(fleet, key=lambda name: fleet[name])
    total = sum(fleet.values())
    rows = sum(holding.owner == largest for holding in holdings)
    if rows and fleet[largest] > total / 2:
        report.inferences.append(
            f"{largest!r} holds {fleet[largest] / total:.0%} of the capacity, in {counted(rows, 'row')}. "
            "If that name stands for many owners or for none, set no_owner."
        )


def add_up(holdings: list[Holding], has_owners: bool, report: Report) -> dict[str, float]:
    """MW by producer. A row with no owner is a producer of its own."""
    names = {holding.owner for holding in holdings} - {""}
    unowned = list(dict.fromkeys(holding.entry.row for holding in holdings if not holding.owner))
    if len(names) + len(unowned) > limits.PRODUCERS:
        remedy = "Group the rows with owner_column, or keep fewer with where."
        report.problem("file", f"has more than {limits.PRODUCERS:,} producers. {remedy}")
        return {}
    fleet: dict[str, float] = {}
    for holding in holdings:
        label = holding.owner or f"row {holding.entry.row}"
        while not holding.owner and label in names:
            label += "'"
        holding.producer = label
        fleet[label] = fleet.get(label, 0.0) + holding.megawatts
    if has_owners:
        report.rows("Counted", unowned, "with no owner, as one producer a row")
    _note_spellings(names, report)
    if sum(fleet.values()) == math.inf:
        report.problem("capacity_column", "has capacities too large to add up. Check their unit.")
    elif fleet:
        _note_largest(fleet, holdings, report)
    elif not report.problems:
        report.problem("capacity_column", "has no plant with a capacity. Check the column and any filters.")
    return fleet
