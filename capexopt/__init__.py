"""How much solar or wind will competing producers build, when, and what does a policy change?

The model is the mean field game of Hubert, Lolas and Sircar. The names in `__all__` are the whole public
interface; they are imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from capexopt.errors import CapexoptError, InfeasibleError, ScenarioError, SolveError
from capexopt.registration import register_solver
from capexopt.version import __version__ as __version__

if TYPE_CHECKING:
    from capexopt.calibration.calibrating import calibrate
    from capexopt.presentation.result import Result, load_result
    from capexopt.scenario.files import load
    from capexopt.scenario.scenario import Scenario
    from capexopt.solving.open_model import build, result_of
    from capexopt.solving.run import solve
    from capexopt.studies.comparison import compare
    from capexopt.studies.crowding import estimate_crowding
    from capexopt.studies.policy_design import design
    from capexopt.studies.sweeping import sweep

__all__ = [
    "CapexoptError",
    "InfeasibleError",
    "Result",
    "Scenario",
    "ScenarioError",
    "SolveError",
    "build",
    "calibrate",
    "compare",
    "design",
    "estimate_crowding",
    "load",
    "load_result",
    "result_of",
    "solve",
    "sweep",
]

_HOMES = {
    "Result": "presentation.result",
    "Scenario": "scenario.scenario",
    "build": "solving.open_model",
    "calibrate": "calibration.calibrating",
    "compare": "studies.comparison",
    "design": "studies.policy_design",
    "estimate_crowding": "studies.crowding",
    "load": "scenario.files",
    "load_result": "presentation.result",
    "result_of": "solving.open_model",
    "solve": "solving.run",
    "sweep": "studies.sweeping",
}

register_solver()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'capexopt' has no attribute {name!r}")
    return getattr(import_module(f"capexopt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
