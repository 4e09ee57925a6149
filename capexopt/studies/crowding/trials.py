"""Solve the market at few values of β: a fixed scan, and then where the estimate and its interval lie."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from capexopt.errors import SolveError
from capexopt.presentation.result import Result
from capexopt.progress import OutOfTime
from capexopt.studies.crowding.evidence import Evidence
from capexopt.studies.crowding.profile import Modelled, Profile, profile_of

PREMIUMS = (0.001, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 100)
"""The scan, as premiums at the history's build rate. The scenario's own crowding plays no part."""

_FEWEST_SOLVED = 6  # of the scan; wider gaps could hide the best fit
_MOST_TRIALS = 25
_FINEST = 0.002  # in log β; trials closer than this would differ mostly by the solver's error
_NEAR_ESTIMATE = 0.025  # of the interval's width: how near a trial must be to stand for the best fit
_NEAR_END = 0.15  # of that width, and in log β: how near an end a trial must be for interpolation to hold
_RECORDING = 0.01  # of the mean year's additions: no history is taken to be more exact
_SLOW_BUILDING = 0.01  # of the first fleet a year; it scales the scan for a history that has less


@dataclass(frozen=True)
class Trial:
    """A checked equilibrium, in MW for each year of the evidence."""

    crowding: float
    built: np.ndarray
    closed: np.ndarray
    capacity: float  # the most that stands in those years
    result: Result

    @classmethod
    def of(cls, crowding: float, result: Result, evidence: Evidence) -> "Trial":
        yearly = result.yearly
        if evidence.plant.name:
            yearly = yearly[yearly["technology"] == evidence.plant.name]
        yearly = yearly.loc[evidence.years]
        built = yearly["ordered_mw" if evidence.measure == "ordered" else "added_mw"].clip(lower=0)
        return cls(
            crowding, built.to_numpy(), yearly["closed_mw"].to_numpy(), yearly["capacity_mw"].max(), result
        )


class Search:
    """`solve` gives the trial at a β, and `tolerance` is its relative error in capacity."""

    def __init__(self, evidence: Evidence, solve: Callable[[float], Trial], tolerance: float) -> None:
        self.evidence = evidence
        self.solve = solve
        self.tolerance = tolerance
        self.trials: dict[float, Trial] = {}  # by log β
        self.failures: dict[float, str] = {}  # by β

    def compared(self, trial: Trial) -> np.ndarray:
        """What the history would show if the trial were right."""
        return trial.built - trial.closed if self.evidence.measure == "capacity" else trial.built

    def nearest(self, log_crowding: float) -> Trial:
        return self.trials[min(self.trials, key=lambda tried: abs(tried - log_crowding))]

    @property
    def resolution(self) -> float:
        """The MW in a year below which a difference means nothing."""
        observed = self.evidence.observed
        closest = min(
            self.trials.values(), key=lambda trial: np.square(self.compared(trial) - observed).sum()
        )
        return max(_RECORDING * scan_rate(self.evidence), self.tolerance * closest.capacity)

    def run(self, level: float) -> Profile:
        self._scan()
        while True:
            tried = sorted(self.trials)
            trials = [self.trials[each] for each in tried]
            built, compared = [trial.built for trial in trials], list(map(self.compared, trials))
            modelled = Modelled(np.array(tried), np.array(built), np.array(compared))
            profile = profile_of(
                modelled, self.evidence.years, self.evidence.observed, level, self.resolution
            )
            wanted = _unconfirmed(profile, modelled.log_crowding)
            if wanted is None:
                return profile
            if len(tried) >= _MOST_TRIALS:
                raise SolveError(
                    f"the estimate still moves after {len(tried)} solves. Give a smaller tolerance."
                )
            self._try(wanted)

    def _scan(self) -> None:
        for premium in reversed(PREMIUMS):  # from the easiest solve, each of which starts the next
            crowding = premium * self.evidence.first_cost / scan_rate(self.evidence)
            try:
                self._try(float(np.log(crowding)))
            except OutOfTime:
                raise
            except SolveError as error:
                self.failures[crowding] = str(error)
                if len(PREMIUMS) - len(self.failures) < _FEWEST_SOLVED:
                    raise

    def _try(self, log_crowding: float) -> None:
        crowding = float(np.exp(log_crowding))
        try:
            self.trials[log_crowding] = self.solve(crowding)
        except SolveError as error:
            raise type(error)(f"with crowding = {crowding:.5g}: {error}") from error


def scan_rate(evidence: Evidence) -> float:
    """Roughly the history's build rate in MW a year, and never zero."""
    technology, fleet = evidence.plant.technology, evidence.plant.fleet.total
    rate = float(evidence.observed.mean())
    if evidence.measure == "capacity":
        rate = max(rate, 0) + fleet * (technology.decay + 1 / (technology.lifetime or np.inf))
    return max(rate, _SLOW_BUILDING * fleet) or 1.0


def _unconfirmed(profile: Profile, tried: np.ndarray) -> float | None:
    """The estimate or an end of its interval, if it rests on interpolation with no trial nearby."""
    ends = profile.interval
    width = min(ends[1], tried[-1]) - max(ends[0], tried[0])
    allowed = [(profile.best, _NEAR_ESTIMATE * width)]
    allowed += [(end, _NEAR_END * min(width, 1)) for end in ends if np.isfinite(end)]
    for point, distance in allowed:
        if np.abs(tried - point).min() > max(distance, _FINEST):
            return point
    return None
