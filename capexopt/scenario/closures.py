"""When a fleet closes, from the years in which its plants first ran."""

from collections.abc import Iterator, Sequence

import numpy as np

from capexopt.scenario.values import Amount, YearTable

# Plants that have outlived their lifetime close over this many years. All at once would be a false shortage.
_OVERDUE_YEARS = 5
_STRAIGHT = 1e-12  # a smaller bend in the share is rounding, and not worth a knot in the solver's mesh


class Closures:
    """A whole first year stands for any time in that year, and one with a fraction for that moment."""

    def __init__(
        self, first_years: Sequence[float], megawatts: Sequence[float], lifetime: float, origin: float
    ) -> None:
        self.first_years = np.array(first_years)
        self.shares = np.array(megawatts) / sum(megawatts)
        self.lifetime = float(lifetime)
        self.origin = float(origin)
        self.grace = min(_OVERDUE_YEARS, int(lifetime))
        self.overdue = float(self.shares @ (1 - self._within_lifetime(origin)))

    def _within_lifetime(self, year: float) -> np.ndarray:
        years_left = self.first_years + self.lifetime - year
        return np.where(self.first_years % 1 == 0, np.clip(years_left + 1, 0, 1), years_left >= 0)

    def remaining(self) -> YearTable:
        """The share not yet closed: 1 at the start, and straight between whole years."""
        span = max(self.first_years.max() + self.lifetime + 1 - self.origin, self.grace)
        elapsed = np.arange(np.ceil(span) + 1)
        shares = np.array([self.shares @ self._within_lifetime(self.origin + t) for t in elapsed])
        shares += self.overdue * np.maximum(1 - elapsed / self.grace, 0)
        shares[0] = 1
        shares = np.minimum.accumulate(shares)
        bends = np.abs(np.diff(shares, 2, prepend=1, append=0)) > _STRAIGHT
        bends[0] = True
        years = (self.origin + elapsed[bends]).tolist()
        return YearTable(tuple(years), tuple(map(Amount, shares[bends])))

    def notes(self) -> Iterator[str]:
        if self.overdue:
            yield (
                f"{_percent(self.overdue)} of the dated capacity is past its lifetime at the start. The "
                f"register lists it, so it is taken to close evenly by {self.origin + self.grace:g}. "
                "If it has closed, leave it out with fleet.where."
            )
        if later := float(self.shares[self.first_years >= self.origin].sum()):
            yield (
                f"{_percent(later)} of the dated capacity first runs in {self.origin:g} or later. It is "
                "counted from the start, and closes a lifetime after its own first year. If it is not yet "
                "built, leave it out with fleet.where and give it as fleet.pipeline."
            )


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
