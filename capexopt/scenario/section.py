"""The base of every table in a scenario: immutable, strict about keys, and reporting all faults at once."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, ClassVar

from pydantic import (
    BaseModel,
    ConfigDict,
    PlainValidator,
    SerializationInfo,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_serializer,
)
from pydantic import model_validator as validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from capexopt.errors import suggest
from capexopt.readable import encodable
from capexopt.scenario.builtin import as_builtin_scalar
from capexopt.scenario.values import YearTable, choose

Fault = tuple[str, str]
"""A key, and a sentence that reads on from it."""

Rule = Callable[[Any], Iterable[Fault]]
"""A condition between keys. It is skipped if it reads a key that is itself at fault."""

MISSING = "is missing. Add it; docs/scenarios.md lists every key."


def invalid(faults: Iterable[Fault]) -> ValidationError:
    details = [
        InitErrorDetails(
            type=PydanticCustomError("scenario", "{text}", {"text": encodable(text)}),
            loc=(encodable(key),),
            input=None,
        )
        for key, text in faults
    ]
    return ValidationError.from_exception_data("scenario", details)


def faults_in(error: ValidationError) -> Iterator[Fault]:
    for detail in error.errors():
        key = ".".join(str(part) for part in detail["loc"] if part != "")
        if detail["type"] == "missing":
            yield key, MISSING
        else:
            yield from ((key, line) for line in detail["msg"].removeprefix("Value error, ").split("\n"))


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, defer_build=True)
    rules: ClassVar[tuple[Rule, ...]] = ()
    refused: ClassVar[Mapping[str, str]] = {}  # inherited keys that have no meaning here, and why

    @validator(mode="wrap")
    @classmethod
    def _validate(cls, raw: Any, handler: Any, info: ValidationInfo) -> Any:
        if isinstance(raw, cls):
            return raw
        if not isinstance(raw, Mapping):
            raise cls._refuse([("", f"is {repr(raw)[:40]}. Write it as a table of keys and values.")], raw)
        given, faults = {}, []
        for spelling, value in raw.items():
            key = str(spelling).strip().casefold()
            if key not in cls.model_fields:
                faults.append((str(spelling), f"is not a known key. {suggest(key, cls._open_keys())}"))
            elif key in given:
                faults.append((key, "is given twice. Remove one."))
            elif value is not None and key in cls.refused:
                faults.append((key, cls.refused[key]))
            elif value is not None:
                given[key] = as_builtin_scalar(value)
        out_of_form = dict(cls._out_of_form(given))
        given = {key: value for key, value in given.items() if key not in out_of_form}
        try:
            section = handler(given)
        except ValidationError as error:
            faults += faults_in(error)
            section = cls._sound_part(given, info)
        faults += out_of_form.items()
        for rule in cls.rules:
            with suppress(AttributeError):
                faults += rule(section)
        if faults:
            raise cls._refuse(faults, raw)
        section._complete(info.context or {})
        return section

    @classmethod
    def _open_keys(cls) -> list[str]:
        return [key for key in cls.model_fields if key not in cls.refused]

    @classmethod
    def _out_of_form(cls, given: Mapping[str, Any]) -> Iterable[Fault]:
        """Keys that the other keys call for or rule out, judged before any is validated."""
        return ()

    @classmethod
    def _sound_part(cls, given: dict[str, Any], info: ValidationInfo) -> SimpleNamespace:
        """The keys that are valid on their own, so that rules between them can still be reported."""
        sound = {}
        for key, field in cls.model_fields.items():
            if key in given:
                adapter: TypeAdapter[Any] = TypeAdapter(field.rebuild_annotation())
                with suppress(ValidationError):
                    sound[key] = adapter.validate_python(given[key], context=info.context)
            elif not field.is_required():
                sound[key] = field.default
        return SimpleNamespace(**sound)

    @classmethod
    def _refuse(cls, faults: list[Fault], raw: Any) -> Exception:
        return invalid(faults)

    def _complete(self, context: Mapping[str, Any]) -> None:
        """Derive what follows from the keys, once they are all valid."""

    @model_serializer
    def _dumped(self, info: SerializationInfo) -> dict[str, Any]:
        """For `model_dump`. Pydantic's own would keep only the keys that all kinds of a table share."""
        keys = self._given() if info.exclude_unset else self._open_keys()
        values = {key: _as_table(getattr(self, key)) for key in keys}
        return {key: value for key, value in values.items() if value is not None or not info.exclude_none}

    def _given(self) -> dict[str, Any]:
        """The keys that were given, with their validated values."""
        keys = [key for key in type(self).model_fields if key in self.model_fields_set or key == "kind"]
        return {key: getattr(self, key) for key in keys}


def _as_table(value: Any) -> Any:
    """A dict for values by name, year or owner. A DataFrame has items too, and stays as it is."""
    is_table = isinstance(value, Mapping | YearTable | tuple) and hasattr(value, "items")
    return dict(value.items()) if is_table else value


def kinds_of(*classes: type[Section]) -> dict[str, type[Section]]:
    return {cls.model_fields["kind"].default: cls for cls in classes}


def by_kind(kinds: Mapping[str, type[Section]]) -> PlainValidator:
    """Validator for a table whose `kind` key says which other keys it has."""

    def read(raw: Any, info: ValidationInfo) -> Any:
        if isinstance(raw, tuple(kinds.values())):
            return raw
        if not isinstance(raw, Mapping):
            raise ValueError(f"is {repr(raw)[:40]}. Write it as a table with a kind: {', '.join(kinds)}.")
        key = next((key for key in raw if str(key).strip().casefold() == "kind"), None)
        if key is None:
            raise invalid([("kind", f"is missing. Use one of: {', '.join(kinds)}.")])
        try:
            kind = choose(raw[key], kinds)
        except ValueError as fault:
            raise invalid([("kind", str(fault))]) from None
        return kinds[kind].model_validate({**raw, key: kind}, context=info.context)

    return PlainValidator(read)
