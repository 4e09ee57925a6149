"""The same markets, written directly for other tools. Units are 10 GW and years."""

import casadi
import numpy as np
from scipy.integrate import solve_bvp
from scipy.optimize import brentq

ALPHA, BETA, COST, HOURS, DELTA, UNIT = 1.4e6, 0.2, 15, 3000, np.log(2) / 10, 1e4
WORTH = BETA * UNIT  # u − α in this unit is the build rate


def bvp(rate, tolerance, earlier=None, horizon=20, revenue=6.5e6):
    """The competitive game under the inverse price, by scipy, with exact Jacobians. y = (X, u − α)."""
    wear, income = rate + DELTA, HOURS * revenue / UNIT / WORTH
    outlay = (wear * ALPHA + HOURS * COST) / WORTH

    def change(t, y):
        return np.array([np.maximum(y[1], 0) - DELTA * y[0], wear * y[1] + outlay - income / y[0]])

    def slopes(t, y):
        return np.array(
            [[np.full_like(t, -DELTA), y[1] > 0], [income / y[0] ** 2, np.full_like(t, wear)]], dtype=float
        )

    if earlier is None:
        t = np.union1d(np.linspace(0, horizon, 60), np.geomspace(0.01, 1, 15))
        steady = income / outlay
        guess = np.array(
            [
                steady + (3 - steady) * np.exp(-4 * t),
                np.minimum(0.5, ALPHA / WORTH * (0.6 - t / horizon) / 0.4),
            ]
        )
    else:  # solve_bvp only ever adds points, so half of them are dropped
        t = np.append(earlier.x[:-1:2], horizon) if len(earlier.x) > 300 else earlier.x
        guess = earlier.sol(t)
    found = solve_bvp(
        change,
        lambda a, b: np.array([a[0] - 3, b[1] + ALPHA / WORTH]),
        t,
        guess,
        fun_jac=slopes,
        bc_jac=lambda a, b: (np.diag([1.0, 0]), np.diag([0, 1.0])),
        tol=tolerance,
        max_nodes=20_000,
    )
    last = np.flatnonzero(found.y[1] > 0)[-1]
    found.stop = brentq(lambda t: found.sol(t)[1], found.x[last], found.x[last + 1])
    found.capacity = lambda t: UNIT * found.sol(t)[0]
    return found


def mpcc(sizes, elements, horizon=10, rate=0.1):
    """The mean-field game under the linear price as a Radau MPCC in CasADi, started cold.

    Gives total capacity by time. It is accurate at the elements' ends, such as 1, 2.5, 5 and 10.
    """
    n, nodes = len(sizes), casadi.collocation_points(3, "radau")
    slope = np.array(casadi.collocation_coeff(nodes)[0])
    parts = [
        np.linspace(0, 1, elements // 4 + 1) ** 2,
        np.linspace(1, 2.5, elements // 8 + 1),
        np.linspace(2.5, 5, elements // 2 + 1),
        np.linspace(5, horizon, elements // 8 + 1),
    ]
    edges = np.unique(np.concatenate(parts))
    count = 3 * (len(edges) - 1)
    x, u = casadi.SX.sym("x", n, count + 1), casadi.SX.sym("u", n, count + 1)
    nu, gap = casadi.SX.sym("nu", n, count), casadi.SX.sym("gap", n, count)
    others = casadi.repmat((n - 1) / n * casadi.sum1(x[:, 1:]), n, 1)
    margin = HOURS * (500 - COST - 0.01 * UNIT * (2 * x[:, 1:] + others)) / WORTH
    dx, du = nu - DELTA * x[:, 1:], (rate + DELTA) * (u[:, 1:] + ALPHA / WORTH) - margin
    rows = [x[:, 0] - np.array(sizes) / UNIT, u[:, -1] + ALPHA / WORTH]
    rows.append(gap - 2 * nu - casadi.repmat((n - 1) / n * casadi.sum1(nu), n, 1) + u[:, 1:])
    for e, step in enumerate(np.diff(edges)):
        rows += [
            y[:, 3 * e : 3 * e + 4] @ slope - step * dy[:, 3 * e : 3 * e + 3] for y, dy in ((x, dx), (u, du))
        ]
    options = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0, "mu_strategy": "adaptive"}
    problem = {"x": casadi.veccat(x, u, nu, gap), "f": casadi.dot(nu, gap), "g": casadi.veccat(*rows)}
    solver = casadi.nlpsol("peer", "ipopt", problem, {"ipopt": options, "print_time": False})
    lower = np.repeat([-np.inf, 0], [2 * x.numel(), 2 * nu.numel()])
    found = solver(
        x0=np.repeat([0.5, 0, 0.1], [x.numel(), x.numel(), 2 * nu.numel()]), lbx=lower, lbg=0, ubg=0
    )
    total = UNIT * found["x"].full()[: x.numel()].reshape(-1, n).sum(axis=1)
    return lambda t: np.interp(t, edges, total[::3])
