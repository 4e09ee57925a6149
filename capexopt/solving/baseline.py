"""The same market without policies, against which the accounts measure what consumers gain."""

from typing import NamedTuple

from scipy.interpolate import PPoly

from capexopt.errors import SolveError
from capexopt.methods.catalogue import Method
from capexopt.progress import CUT_SHORT, OutOfTime
from capexopt.scenario.scenario import Scenario
from capexopt.solving.settings import Settings
from capexopt.solving.stages import solved

_LEFT_OUT = "Consumers' gain over no policy is left out; every other figure stands."


class Baseline(NamedTuple):
    scenario: Scenario
    capacity: PPoly | None
    note: str | None = None  # why there is no capacity


def baseline_of(method: Method, scenario: Scenario, settings: Settings, earlier: Baseline | None) -> Baseline:
    """The answer with the policies has passed its checks by now, so a failure here must not lose it."""
    plain = scenario.replace({"policies": [], "name": "baseline"})
    if earlier is not None and earlier.scenario == plain and CUT_SHORT not in (earlier.note or ""):
        return earlier
    # The iteration solves the same grid equations as hjb-fp, and only its capacity is needed.
    name = "iteration" if method.name == "hjb-fp" else method.name
    alike = Settings(name, settings.solver, tolerance=settings.tolerance)
    try:
        return Baseline(plain, solved(plain, alike).capacity)
    except OutOfTime:
        cause = f"The {CUT_SHORT} the solve without policies. Raise time_limit (--time-limit)."
    except SolveError as error:
        cause = "The solve without policies failed: " + " ".join(str(error).split())
    return Baseline(plain, None, f"{_LEFT_OUT} {cause}")
