"""The one module that talks to IPOPT, by three routes.

The executable gets the model from Pyomo as an NL file. Pyomo's wheel cannot evaluate a model for an IPOPT in
the same process, so cyipopt and CasADi's IPOPT get it through `symbolic`.
"""

import logging
import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from scipy import sparse

from capexopt import progress
from capexopt.errors import ScenarioError, suggest
from capexopt.ipopt.symbolic import Symbolic
from capexopt.model.values import read, write

_OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "nlp_scaling_method": "none",
    "acceptable_iter": 0,
    "bound_relax_factor": 0.0,
}
_SQUARE: dict[str, Any] = {  # with no objective of its own, IPOPT is Newton's method with a line search
    "constr_mult_init_max": 0.0,
    "dual_inf_tol": 1e20,
    "tol": 1e10,
    "max_soc": 0,
    # Give up early on a bad start. IPOPT's remedies can take minutes here, and a better start is cheap.
    "watchdog_shortened_iter_trigger": 0,
    "max_resto_iter": 0,
    "residual_ratio_max": 1e-7,
    "residual_ratio_singular": 1e30,
    "max_hessian_perturbation": 1e-3,
    "min_refinement_steps": 0,
}
_IN_PROCESS: dict[str, Any] = {"sb": "yes", "option_file_name": "", "mumps_pivot_order": 0}


@dataclass(frozen=True)
class Outcome:
    values: np.ndarray
    code: int  # IPOPT's status: 0 is success
    message: str
    multipliers: np.ndarray


class Program:
    """A Pyomo NLP made ready for IPOPT. `parameters` are fixed variables that may change between solves."""

    def __init__(self, model: Any, parameters: Sequence[Any]) -> None:
        self.model, self.parameters = model, list(parameters)
        self.square = next(model.component_data_objects(pyo.Objective, active=True), None) is None
        if self.square:
            # Given as many variables as equations, IPOPT ends by factorising once more, for multipliers that
            # mean nothing here. On a large model that takes minutes, which one idle variable saves.
            model.idle = idle = pyo.Block()
            idle.variable = pyo.Var(initialize=0.0)
            idle.objective = pyo.Objective(expr=idle.variable**2)
        progress.tick()
        self.nlp = Symbolic(model, parameters)
        self.variables, self.constraints = self.nlp.variables, self.nlp.constraints
        progress.tick()

    @cached_property
    def jacobian(self) -> Any:
        return self.nlp.jacobian()

    @cached_property
    def _evaluators(self) -> tuple["_Buffered", "_Buffered", np.ndarray, np.ndarray]:
        g, jacobian = (_Buffered.of(self.nlp, part) for part in (self.nlp.g, self.jacobian))
        starts, rows = self.jacobian.sparsity().get_ccs()
        return g, jacobian, np.array(rows), np.array(starts)

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, Any]:
        """The constraints of a model with no objective, and their Jacobian in all but the idle variable."""
        g, jacobian, rows, starts = self._evaluators
        everything, p = np.append(x, 0), read(self.parameters)
        shape = len(self.constraints), len(x)
        matrix = sparse.csc_matrix((jacobian(everything, p), rows, starts[:-1]), shape)
        return g(everything, p).copy(), matrix

    def _options(self, tolerance: float, iterations: int) -> dict[str, Any]:
        kind = _SQUARE if self.square else {"tol": tolerance, "mu_strategy": "adaptive"}
        return _OPTIONS | kind | {"constr_viol_tol": tolerance, "max_iter": iterations}

    def solve(self, start: np.ndarray, tolerance: float, iterations: int) -> Outcome:
        """Solve from `start`, which is ordered like `variables`."""
        raise NotImplementedError


class _InProcess(Program):
    def __init__(self, model: Any, parameters: Sequence[Any]) -> None:
        super().__init__(model, parameters)
        self.hessian = self.nlp.hessian(self.square)

    def _options(self, tolerance: float, iterations: int) -> dict[str, Any]:
        return super()._options(tolerance, iterations) | _IN_PROCESS


class _Buffered:
    """A CasADi function that reads and writes numpy arrays in place."""

    def __init__(self, function: Any) -> None:
        self.buffer, self.evaluate = function.buffer()
        self.output = np.zeros(function.nnz_out(0))
        self.buffer.set_res(0, self.output.data)

    @classmethod
    def of(cls, nlp: Symbolic, expression: Any) -> "_Buffered":
        return cls(casadi.Function("part", [nlp.x, nlp.p], [expression]))

    def __call__(self, *arguments: np.ndarray) -> np.ndarray:
        for place, argument in enumerate(arguments):
            self.buffer.set_arg(place, argument.data)
        self.evaluate()
        return self.output


class _Callbacks:
    """The methods that cyipopt calls, under the names it asks for."""

    def __init__(self, program: _InProcess) -> None:
        nlp = program.nlp
        gradient = casadi.densify(casadi.gradient(nlp.f, nlp.x))
        self.f, self.grad = _Buffered.of(nlp, nlp.f), _Buffered.of(nlp, gradient)
        self.g, self.jac, rows, starts = program._evaluators
        self.hess = _Buffered(program.hessian)
        self.jacobian_places = rows, np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self.hessian_places = tuple(map(np.array, program.hessian.sparsity_out(0).get_triplet()))[::-1]
        self.p = np.empty(0)

    def objective(self, x: np.ndarray) -> float:
        return float(self.f(x, self.p)[0])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.grad(x, self.p)

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self.g(x, self.p)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.jac(x, self.p)

    def jacobianstructure(self) -> tuple[np.ndarray, ...]:
        return self.jacobian_places

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        return self.hess(x, self.p, np.array([factor]), multipliers)

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        return self.hessian_places

    def intermediate(self, *_: float) -> bool:
        progress.tick()
        return True


class _Cyipopt(_InProcess):
    def __init__(self, model: Any, parameters: Sequence[Any]) -> None:
        import cyipopt

        super().__init__(model, parameters)
        self.callbacks = _Callbacks(self)
        self.problem = cyipopt.Problem(
            len(self.variables), len(self.constraints), self.callbacks, *self.nlp.bounds
        )

    def solve(self, start: np.ndarray, tolerance: float, iterations: int) -> Outcome:
        self.callbacks.p = read(self.parameters)
        for option in self._options(tolerance, iterations).items():
            self.problem.add_option(*option)
        values, info = self.problem.solve(start)
        return Outcome(values, info["status"], info["status_msg"].decode(), info["mult_g"])


class _Casadi(_InProcess):
    def __init__(self, model: Any, parameters: Sequence[Any]) -> None:
        super().__init__(model, parameters)
        self.solvers: dict[tuple[float, int], Any] = {}
        self.shared = {
            "jac_g": casadi.Function("jac_g", [self.nlp.x, self.nlp.p], [self.nlp.g, self.jacobian]),
            "hess_lag": self.hessian,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }

    def solve(self, start: np.ndarray, tolerance: float, iterations: int) -> Outcome:
        if (key := (tolerance, iterations)) not in self.solvers:
            nlp = {name: getattr(self.nlp, name) for name in "xpfg"}
            self.solvers[key] = casadi.nlpsol(
                "ipopt", "ipopt", nlp, self.shared | {"ipopt": self._options(*key)}
            )
        limits = dict(zip(("lbx", "ubx", "lbg", "ubg"), self.nlp.bounds, strict=True))
        found = self.solvers[key](x0=start, p=read(self.parameters), **limits)
        status = self.solvers[key].stats()["return_status"]
        if status == "NonIpopt_Exception_Thrown":  # how CasADi reports Ctrl-C
            raise KeyboardInterrupt
        progress.tick()
        code = int(status != "Solve_Succeeded")
        return Outcome(found["x"].full().ravel(), code, status, found["lam_g"].full().ravel())


class _Executable(Program):
    def __init__(self, model: Any, parameters: Sequence[Any]) -> None:
        super().__init__(model, parameters)
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        self.solver = pyo.SolverFactory("ipopt", executable=_executable())

    def solve(self, start: np.ndarray, tolerance: float, iterations: int) -> Outcome:
        write(self.variables, start)
        options = self._options(tolerance, iterations) | {"max_cpu_time": progress.seconds_left()}
        try:
            with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
                report = self.solver.solve(self.model, options=options, load_solutions=False)
        except ApplicationError as error:
            return Outcome(start, 1, str(error), np.empty(0))
        progress.tick()
        if not pyo.check_optimal_termination(report):
            return Outcome(start, 1, str(report.solver.message), np.empty(0))
        self.model.solutions.load_from(report)
        multipliers = np.array([-self.model.dual.get(row, 0.0) for row in self.constraints])
        return Outcome(read(self.variables), 0, str(report.solver.message), multipliers)


def _executable() -> str | None:
    if named := os.environ.get("CAPEXOPT_IPOPT"):
        return shutil.which(named)
    folders = [
        os.environ.get("IDAES_DATA"),
        Path.home() / ".idaes",
        Path(os.environ.get("LOCALAPPDATA", ""), "idaes"),
    ]
    path = os.pathsep.join(
        str(Path(folder, "bin")) for folder in folders if folder and Path(folder).is_absolute()
    )
    return shutil.which("ipopt") or shutil.which("ipopt", path=path)


@cache
def _has_cyipopt() -> bool:
    try:
        import cyipopt  # noqa: F401
    except ImportError:
        return False
    return True


ROUTES: dict[str, type[Program]] = {"cyipopt": _Cyipopt, "casadi": _Casadi, "ipopt": _Executable}


def choose_route(name: str | None) -> str:
    """The route asked for if it is installed, or else the default."""
    if name is None:
        return "cyipopt" if _has_cyipopt() else "casadi"
    if name not in ROUTES:
        raise ScenarioError(f"solver {name!r} is not known. {suggest(str(name), ROUTES)}")
    if name == "cyipopt" and not _has_cyipopt():
        raise ScenarioError(
            "solver cyipopt is not installed. Run `pip install cyipopt-wheels` (the [cyipopt] extra) or "
            "`conda install -c conda-forge cyipopt`, or use casadi, which needs nothing more."
        )
    if name == "ipopt" and _executable() is None:
        raise ScenarioError(
            "solver ipopt needs the ipopt executable, on PATH or named by CAPEXOPT_IPOPT. Run `pip install "
            "idaes-pse && idaes get-extensions` or `conda install -c conda-forge ipopt`."
        )
    return name
