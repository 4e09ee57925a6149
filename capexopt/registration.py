"""Makes `SolverFactory("capexopt")` known to Pyomo, without importing Pyomo before the user does."""

import sys
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from typing import Any

_PYOMO = "pyomo.opt"


def _solver(**keywords: Any) -> Any:
    return import_module("capexopt.solving.pyomo_solver").CapexoptSolver(**keywords)


def _register(module: Any) -> None:
    module.SolverFactory.register("capexopt", doc="IPOPT on a model from capexopt.build")(_solver)


class _OnImport(MetaPathFinder):
    """Pyomo has no entry points for solvers, so this waits for its import and then steps aside."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != _PYOMO:
            return None
        sys.meta_path.remove(self)
        spec: Any = find_spec(name)
        load = spec.loader.exec_module

        def load_and_register(module: Any) -> None:
            load(module)
            _register(module)

        spec.loader.exec_module = load_and_register
        return spec


def register_solver() -> None:
    if _PYOMO in sys.modules:
        _register(sys.modules[_PYOMO])
    else:
        sys.meta_path.insert(0, _OnImport())
