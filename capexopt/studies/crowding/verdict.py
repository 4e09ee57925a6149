"""Whether a history pins crowding down, and if not, why."""

from typing import NamedTuple

import numpy as np

from capexopt.presentation.wording import listed
from capexopt.scenario.scenario import named_policies
from capexopt.studies.crowding.evidence import Evidence
from capexopt.studies.crowding.profile import Profile
from capexopt.studies.crowding.trials import Search, Trial

_FEWEST_YEARS = 5  # with building: a level, a spread and a correlation cannot be told from fewer
_STEADY = 0.25  # of the mean build rate: in a steady market, both net growth and swings in building are less
_GROSS_MISS = 2  # times the squared error of the history's mean; chance alone rarely gets there


class Verdict(NamedTuple):
    low: float
    high: float
    reason: str | None = None  # why an end is open

    @classmethod
    def anything(cls, reason: str) -> "Verdict":
        return cls(0.0, np.inf, reason)


def verdict_on(search: Search, profile: Profile) -> Verdict:
    evidence, resolution, best = search.evidence, search.resolution, search.nearest(profile.best)
    if reason := _nothing_to_fit(search, profile, best):
        return Verdict.anything(reason)
    estimate = best.crowding
    low, high = (float(end) for end in np.exp(profile.interval))
    low, high = min(low, estimate), max(high, estimate)
    observed = evidence.observed
    missed = np.mean(np.square(observed - search.compared(best))) / max(observed.var(), resolution**2)

    # Under a limit or at rest the model is as flat as the history's mean, which is then no fault of it.
    binding = _binding(search.trials[min(search.trials)], evidence) if low == 0 else []
    if missed < _GROSS_MISS:
        if binding:
            reason = (
                f"With little crowding {listed(binding)} binds, and sets the pace of building in its place."
            )
            return Verdict(low, high, reason)
        if _is_steady(best):
            return Verdict(
                0.0,
                high,
                "The market sat at its steady state and only replaced what wore out. At one constant "
                "build rate, crowding cannot be told from a higher install cost.",
            )
    if missed >= 1:
        return Verdict.anything(
            "The model misses the history: at no crowding that was solved does it beat the history's mean, "
            "so an interval would mean little. Check the prices, costs and support."
        )
    return Verdict(low, high, _flatness(low == 0, high == np.inf))


def _nothing_to_fit(search: Search, profile: Profile, best: Trial) -> str | None:
    evidence, resolution = search.evidence, search.resolution
    if all(trial.built.max() <= resolution for trial in search.trials.values()):
        return (
            "In the model nobody would build in these years, at any crowding. "
            "Check the prices, costs and support."
        )
    if (evidence.observed - search.compared(best) + best.built).max() <= resolution:
        return "Next to nothing was built in these years, so nobody was crowded."
    if profile.active_years < _FEWEST_YEARS:
        return (
            f"There are too few years with building: {profile.active_years}, where it takes {_FEWEST_YEARS}."
        )
    return None


def _binding(trial: Trial, evidence: Evidence) -> list[str]:
    """The constraints on this technology that have a price in the years of the history."""
    scenario, name = evidence.plant.scenario, evidence.plant.name
    prices = trial.result.policy_prices
    during = prices["time"] <= evidence.years[-1] + 1 - evidence.origin
    priced = set(prices["policy"][during & (prices["price"] > 0)])
    return [
        label
        for label, policy in named_policies(scenario).items()
        if label in priced and (not name or name in policy.applies_to(scenario))
    ]


def _is_steady(trial: Trial) -> bool:
    swing = max(np.abs(trial.built - trial.closed).max(), np.ptp(trial.built))
    return bool(swing < _STEADY * trial.built.mean())


def _flatness(toward_zero: bool, toward_infinity: bool) -> str | None:
    if toward_zero and toward_infinity:
        return "The fit is about as good at every crowding that was solved."
    if toward_zero:
        return (
            "The fit is about as good at the least crowding that was solved: prices and costs set the pace."
        )
    if toward_infinity:
        return "The fit is about as good at the highest crowding that was solved."
    return None
