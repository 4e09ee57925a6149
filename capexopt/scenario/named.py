"""Tables whose keys are the user's own names, such as `[technologies.NAME]`."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from pydantic import PlainValidator, ValidationError, ValidationInfo

from capexopt.scenario.section import Fault, Section, faults_in, invalid

Entry = TypeVar("Entry")
_TAKEN = ("price", "demand", "time")  # columns that stand beside the plants' in a table of hours
_LONGEST_NAME = 100


class Named(Mapping[str, Entry]):
    """An immutable mapping that keeps its order. Two are equal only if their order is the same."""

    def __init__(self, entries: Mapping[str, Entry] | Iterable[tuple[str, Entry]] = ()) -> None:
        self._entries = dict(entries)

    def __getitem__(self, name: str) -> Entry:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and list(self.items()) == list(other.items())

    def __hash__(self) -> int:
        return hash(tuple(self.items()))

    def __repr__(self) -> str:
        return repr(self._entries)


def _fault_in_name(name: Any, earlier: Iterable[str]) -> str | None:
    if not isinstance(name, str) or not 0 < len(name) <= _LONGEST_NAME or not name.isprintable():
        return f"is no name. Give printable text of 1 to {_LONGEST_NAME} characters."
    if "." in name or name != name.strip():
        return "has a point in its name or a space at one end, which a dotted key cannot reach. Rename it."
    if name.casefold() in _TAKEN:
        return "is the name of a column in the results. Rename it."
    if name.casefold() in map(str.casefold, earlier):
        return "differs from an earlier name only in its letter case. Rename one."
    return None


def by_name(section: type[Section], most: int, example: str) -> PlainValidator:
    """Validator for at most `most` tables of one kind. An entry that is None is left out."""

    def read(raw: Any, info: ValidationInfo) -> Named[Any]:
        if not isinstance(raw, Mapping):
            raise ValueError(f"is {repr(raw)[:40]}. Write a table for each name, like [{example}].")
        given = {name: entry for name, entry in raw.items() if entry is not None}
        if len(given) > most:
            raise ValueError(f"has {len(given):,} entries. Give at most {most}.")
        context = info.context or {}
        entries: dict[str, Any] = {}
        faults: list[Fault] = []
        for name, entry in given.items():
            if fault := _fault_in_name(name, entries):
                faults.append((str(name)[:_LONGEST_NAME] or '""', fault))
                continue
            saved = {"register": context.get("registers", {}).get(name)}
            try:
                entries[str(name)] = section.model_validate(entry, context={**context, **saved})
            except ValidationError as error:
                faults += [(f"{name}.{key}" if key else name, text) for key, text in faults_in(error)]
        if faults:
            raise invalid(faults)
        return Named(entries)

    return PlainValidator(read)
