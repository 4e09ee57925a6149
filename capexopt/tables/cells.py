"""What one cell says as text, and how names are matched and listed."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime
from difflib import get_close_matches
from itertools import islice
from typing import Any

_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
_ESCAPED_CONTROL = re.compile("_x00([01][0-9A-Fa-f])_")  # Excel stores a carriage return as _x000D_
_HEADING = re.compile(r"(.+?)\s*[(\[（](.*)[)\]）]", re.DOTALL)
_DITTO = {
    '"',
    "''",
    "“",
    "”",
    "„",
    "〃",
    '-"-',
    "-//-",
    "do.",
    "-do-",
    "ditto",
    "dito",
    "dto.",
    "idem",
    "同上",
}
_NAMES_COMPARED = 5000  # difflib takes about a second over this many


class Percent(float):
    """A number that its spreadsheet shows as a percentage: Percent(0.05) is shown as 5%."""

    @property
    def points(self) -> float:
        return float(f"{100 * self:.15g}")


class WithUnit(float):
    """A number that its spreadsheet shows with a unit, which the cell itself does not hold."""

    unit: str


def text(cell: Any) -> str:
    """A cell as a spreadsheet shows it, without outer spaces."""
    if isinstance(cell, str):
        if "_x00" in cell:
            cell = _ESCAPED_CONTROL.sub(lambda found: chr(int(found[1], 16)), cell)
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip().strip(_INVISIBLE)
        return cell.strip()
    if cell is None:
        return ""
    if isinstance(cell, Percent):
        return f"{cell.points:.15g}%"
    if isinstance(cell, float):
        return str(cell).removesuffix(".0")
    if isinstance(cell, datetime):
        return str(cell).removesuffix(" 00:00:00")
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    return str(cell)


def fold(cell: Any) -> str:
    """A name without its letter case, spaces and underscores."""
    return "".join(unicodedata.normalize("NFKC", text(cell)).casefold().replace("_", "").split())


def has_letters(cell: str) -> bool:
    return any(map(str.isalpha, cell))


def is_ditto(cell: str) -> bool:
    """Whether the text is a mark for "as above"."""
    return len(cell) < 6 and cell.casefold() in _DITTO


def split_heading(heading: str) -> tuple[str, str | None]:
    """A heading's name, and what follows it in brackets."""
    found = _HEADING.fullmatch(heading.strip())
    return (found[1], found[2].strip() or None) if found else (heading.strip(), None)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listing(values: Iterable[Any], most: int = 10) -> str:
    """The first few values, quoted, for a message."""
    shown = [repr(v[:60] if isinstance(v, str) else v) for v in islice(values, most + 1)]
    return ", ".join(shown[:most]) + (" and more" if len(shown) > most else "")


def nearest(name: str, known: Sequence[str], most: int = 10) -> str:
    """The known names, those most like `name` first."""
    names = {fold(each)[:100]: each for each in known[:_NAMES_COMPARED] if each}
    part = fold(name)[:100]
    close = get_close_matches(part, names, n=most + 1, cutoff=0)
    ranked = dict.fromkeys([*(each for each in names if part in each), *close])
    return listing((names[each] for each in ranked), most)
