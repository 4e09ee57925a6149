"""The hours that were read: immutable, and whole without their files."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

_PREFIX = "hours."
_SERIES = "series."


def _read_only(values: Any) -> np.ndarray:
    array = np.asarray(values, dtype="<f8") + 0.0  # a copy, in which −0.0 has the bytes of 0.0
    array.flags.writeable = False
    return array


def minutes_of(times: pd.DatetimeIndex) -> np.ndarray:
    """Since 1970, in UTC if the times have a zone."""
    plain = times if times.tz is None else times.tz_convert(None)
    return plain.to_numpy().astype("M8[m]").astype("<i8")


def times_from(minutes: Any, zone: str | None) -> pd.DatetimeIndex:
    """From minutes since 1970, which are in UTC if there is a zone."""
    times = pd.DatetimeIndex(np.asarray(minutes, np.int64).astype("M8[m]").astype("M8[s]"), name="time")
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


@dataclass(frozen=True, eq=False, repr=False)
class Hours:
    """Series of one length, by scenario key. Two are equal if their values and times are, whatever the notes.

    `times` are the hours' starts. They have no zone if the files' is unknown, and are None if the files have
    no times.
    """

    series: Mapping[str, np.ndarray]
    times: pd.DatetimeIndex | None = None
    notes: tuple[str, ...] = ()
    price_units: tuple[str, ...] = ()  # of any prices, as their files write them

    def __post_init__(self) -> None:
        series = {key: _read_only(values) for key, values in self.series.items()}
        shapes = {values.shape for values in series.values()}
        if self.times is not None:
            shapes.add(self.times.shape)
        if not series or len(shapes) > 1 or len(shapes.pop()) != 1:
            raise ValueError("Hours needs one series or more, each with one value an hour.")
        object.__setattr__(self, "series", MappingProxyType(series))
        object.__setattr__(self, "notes", tuple(self.notes))

    def __len__(self) -> int:
        return len(next(iter(self.series.values())))

    def __repr__(self) -> str:
        return f"<Hours: {len(self):,} of {', '.join(self.series)}; {self.digest[:16]}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Hours) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return Hours.from_arrays, (self.to_arrays(),)

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of the values and times, which is the same on every machine."""
        keys = sorted(self.series)
        digest = hashlib.sha256(json.dumps([keys, len(self), self._zone]).encode())
        for key in keys:
            digest.update(self.series[key].tobytes())
        if (minutes := self._minutes) is not None:
            digest.update(minutes.tobytes())
        return digest.hexdigest()

    @property
    def _zone(self) -> str | None:
        return None if self.times is None or self.times.tz is None else str(self.times.tz)

    @property
    def _minutes(self) -> np.ndarray | None:
        return None if self.times is None else minutes_of(self.times)

    def to_data(self) -> dict[str, Any]:
        """As JSON data."""
        minutes = self._minutes
        return {
            "series": {key: values.tolist() for key, values in self.series.items()},
            "minutes": None if minutes is None else minutes.tolist(),
            "zone": self._zone,
            "notes": list(self.notes),
        }

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Hours":
        times = None if data["minutes"] is None else times_from(data["minutes"], data["zone"])
        return cls(data["series"], times, data["notes"])

    def to_arrays(self) -> dict[str, np.ndarray]:
        """As arrays that numpy saves without pickles, each with a name that starts with `_PREFIX`."""
        header = {"keys": list(self.series), "zone": self._zone, "notes": self.notes}
        arrays = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        arrays |= {f"{_SERIES}{place}": values for place, values in enumerate(self.series.values())}
        if (minutes := self._minutes) is not None:
            arrays["minutes"] = minutes
        return {_PREFIX + name: array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Hours":
        """Arrays with other names are passed over."""
        header = json.loads(arrays[f"{_PREFIX}header"].tobytes())
        series = {key: arrays[f"{_PREFIX}{_SERIES}{place}"] for place, key in enumerate(header["keys"])}
        return cls.from_data(header | {"series": series, "minutes": arrays.get(f"{_PREFIX}minutes")})
