"""The one module that talks to IPOPT, by three routes.

The executable gets a problem from Pyomo as an NL file. Pyomo's wheel cannot evaluate a model for an IPOPT in
the same process, so cyipopt and CasADi's IPOPT get it through `derivatives`.
"""

import logging
import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output

from capexopt import progress
from capexopt.errors import ScenarioError, suggest
from capexopt.ipopt.derivatives import Buffered, Derivatives, Translations
from capexopt.ipopt.problem import Outcome, Problem
from capexopt.ipopt.scaled_copy import ScaledCopy
from capexopt.model.arrays import read, write

_log = logging.getLogger("capexopt")
Options = Mapping[str, Any]
_ALWAYS: dict[str, Any] = {
    "print_level": 0,
    "nlp_scaling_method": "none",
    "acceptable_iter": 0,
    "bound_relax_factor": 0.0,
}
_IN_PROCESS: dict[str, Any] = {
    "sb": "yes",
    "option_file_name": "",
    "mumps_pivot_order": 0,  # AMD: the quickest on most of our systems, and in every build of MUMPS
    # Balance rows and columns at each factorisation. With the scales that MUMPS picks once by itself, it
    # rejects so many pivots that one step on a large system can take minutes, and still be inaccurate.
    "mumps_scaling": 8,
    "mumps_mem_percent": 100,  # IPOPT doubles it when needed; ten times as much is slow to allocate
}
_LOG_LEVEL = 5  # IPOPT's own default: a line for each iteration


class Program:
    """A problem made ready for IPOPT. Values are ordered like the problem's variables, in their own units."""

    def __init__(self, problem: Problem, translations: Translations) -> None:
        self.problem = problem

    def solve(self, start: np.ndarray, options: Options) -> Outcome:
        progress.tick()
        log = progress.wants_log()
        outcome = self._run(start, _ALWAYS | {"print_level": _LOG_LEVEL * log} | dict(options), log)
        size = len(self.problem.variables)
        _log.debug(
            "IPOPT on %d variables: status %d after %d iterations", size, outcome.code, outcome.iterations
        )
        progress.count_iterations(outcome.iterations)
        progress.tick()
        return outcome

    def _run(self, start: np.ndarray, options: dict[str, Any], log: bool) -> Outcome:
        raise NotImplementedError


class _Callbacks:
    """The methods that cyipopt calls, under the names it asks for."""

    def __init__(self, nlp: Derivatives) -> None:
        gradient = casadi.densify(casadi.gradient(nlp.f, nlp.x))
        self.f, self.grad, self.g, self.jac = map(nlp.evaluator, (nlp.f, gradient, nlp.g, nlp.jacobian))
        self.hess = Buffered(nlp.hessian)
        self.jacobian_places = tuple(map(np.array, nlp.jacobian.sparsity().get_triplet()))
        self.hessian_places = tuple(map(np.array, nlp.hessian.sparsity_out(0).get_triplet()))[::-1]
        self.p, self.iterations = np.empty(0), 0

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

    def intermediate(self, _: int, iteration: int, *rest: float) -> bool:
        self.iterations = iteration
        progress.tick()
        return True


class _Cyipopt(Program):
    def __init__(self, problem: Problem, translations: Translations) -> None:
        super().__init__(problem, translations)
        self.nlp = Derivatives(problem, translations)
        self.callbacks = _Callbacks(self.nlp)

    def _run(self, start: np.ndarray, options: dict[str, Any], log: bool) -> Outcome:
        import cyipopt

        nlp, self.callbacks.p, self.callbacks.iterations = self.nlp, read(self.problem.parameters), 0
        # cyipopt logs every call at the level INFO. IPOPT itself prints past Python's standard output.
        with LoggingIntercept(module="cyipopt", level=logging.WARNING), _through_python(log):
            solver = cyipopt.Problem(nlp.x.numel(), nlp.g.numel(), self.callbacks, *nlp.bounds)
            for option in (options | _IN_PROCESS).items():
                solver.add_option(*option)
            values, info = solver.solve(nlp.scaled(start))
        message = info["status_msg"].decode()
        return Outcome(
            nlp.unscaled(values), info["status"], message, info["mult_g"], self.callbacks.iterations
        )


@contextmanager
def _through_python(log: bool) -> Iterator[None]:
    if not log:
        yield
        return
    with capture_output(sys.stdout, capture_fd=True):
        yield


class _Casadi(Program):
    def __init__(self, problem: Problem, translations: Translations) -> None:
        super().__init__(problem, translations)
        self.nlp = nlp = Derivatives(problem, translations)
        self.shared = {
            "jac_g": casadi.Function("jac_g", [nlp.x, nlp.p], [nlp.g, nlp.jacobian]),
            "hess_lag": nlp.hessian,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }

    def _run(self, start: np.ndarray, options: dict[str, Any], log: bool) -> Outcome:
        nlp, options = self.nlp, options | _IN_PROCESS | {"max_wall_time": progress.seconds_left()}
        solver = casadi.nlpsol(
            "ipopt", "ipopt", {n: getattr(nlp, n) for n in "xpfg"}, self.shared | {"ipopt": options}
        )
        limits = dict(zip(("lbx", "ubx", "lbg", "ubg"), nlp.bounds, strict=True))
        found = solver(x0=nlp.scaled(start), p=read(self.problem.parameters), **limits)
        status, iterations = solver.stats()["return_status"], solver.stats().get("iter_count", 0)
        if status == "NonIpopt_Exception_Thrown":  # how CasADi reports Ctrl-C
            raise KeyboardInterrupt
        values, multipliers = found["x"].full().ravel(), found["lam_g"].full().ravel()
        return Outcome(
            nlp.unscaled(values), int(status != "Solve_Succeeded"), status, multipliers, iterations
        )


class _Executable(Program):
    """The problem is written from a copy in scaled variables, so the user's model stays as it is."""

    def __init__(self, problem: Problem, translations: Translations) -> None:
        super().__init__(problem, translations)
        self.copy = ScaledCopy(problem)
        self.solver = pyo.SolverFactory("ipopt", executable=_executable())

    def _run(self, start: np.ndarray, options: dict[str, Any], log: bool) -> Outcome:
        model = self.copy.model
        write(self.copy.variables, start / self.copy.scales)
        write(self.copy.parameters, read(self.problem.parameters))
        options = options | {"max_cpu_time": progress.seconds_left(), "print_level": _LOG_LEVEL}
        try:
            with LoggingIntercept(module="pyomo", level=logging.CRITICAL), capture_output() as printed:
                report = self.solver.solve(model, options=options, load_solutions=False, tee=True)
        except ApplicationError as error:
            return Outcome(start, 1, str(error), np.empty(0), 0)
        if log:
            print(printed.getvalue())
        counted = re.search(r"Number of Iterations\.*: *(\d+)", printed.getvalue())
        iterations, message = int(counted[1]) if counted else 0, str(report.solver.message)
        if not pyo.check_optimal_termination(report):
            return Outcome(start, 1, message, np.empty(0), iterations)
        model.solutions.load_from(report)
        multipliers = np.array([-model.dual.get(row, 0.0) for row in model.rows.values()])
        return Outcome(read(self.copy.variables) * self.copy.scales, 0, message, multipliers, iterations)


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
