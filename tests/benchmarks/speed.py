"""Time capexopt beside its peers, at equal accuracy, in one run.

Usage: python tests/benchmarks/speed.py [--out FILE.csv] [ROW ...]

Each peer gets the loosest of its settings that reaches the accuracy asked of capexopt. Times are the best
of a few repeats. capexopt's include building the model and all checks, unless the row says otherwise.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))
import peers
from markets import FIVE, LINEAR, capacity, noisy, paper

import capexopt
from capexopt.methods import collocation
from capexopt.methods.paper import finite_differences
from capexopt.solving import Settings, prepare, run, working

TIMES = [1, 2.5, 5, 10]
RATES = np.linspace(0.05, 0.15, 200)
NOISE_REFERENCE = [35749, 36115, 36229, 27124]  # a 3,200 × 3,200 grid, extrapolated
PEER_CAP = 60


def timed(work, repeats=1):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), answer


def error(got, reference):
    return float(np.abs(np.asarray(got) / reference - 1).max())


def row(work, ours, theirs, goal, note=""):
    ratio = ours / theirs
    return {
        "work": work,
        "capexopt": ours,
        "beside": theirs,
        "ratio": ratio,
        "goal": goal,
        "met": ratio <= goal,
        "note": note,
    }


def bvp_tolerance():
    exact = capexopt.solve(paper(), method="shooting", tolerance=1e-8)
    for tolerance in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5):
        found = peers.bvp(0.1, tolerance)
        if (
            error(found.capacity(TIMES), capacity(exact, *TIMES)) < 1e-5
            and abs(found.stop - exact.summary["stop_time"]) < 1e-4
        ):
            return tolerance
    raise RuntimeError("solve_bvp reached the accuracy at no tolerance")


def one_solve():
    tolerance, scenario = bvp_tolerance(), paper()
    theirs, note = timed(lambda: peers.bvp(0.1, tolerance), 7)[0], f"solve_bvp at tol={tolerance:g}"
    yield row(
        "one competitive solve",
        timed(lambda: collocation._kept.clear() or capexopt.solve(scenario), 5)[0],
        theirs,
        4,
        note,
    )
    yield row(
        "the same, with a model of its shape already built",
        timed(lambda: capexopt.solve(scenario), 5)[0],
        theirs,
        4,
        note,
    )


def sweep():
    tolerance = bvp_tolerance()

    def by_scipy():
        found, stops = None, []
        for rate in RATES:
            stops.append((found := peers.bvp(rate, tolerance, found)).stop)
        return stops

    collocation._kept.clear()
    ours, runs = timed(lambda: capexopt.sweep(paper(), {"discount_rate": RATES}, workers=1))
    theirs, stops = timed(by_scipy)
    gap = np.abs(runs["stop_time"] - stops).max()
    yield row(
        "each point of a 200-point sweep",
        ours / 200,
        theirs / 200,
        0.5,
        f"solve_bvp from the last point; stop times within {gap:.0e}",
    )


def fleets():
    for name, sizes in (("five producers", FIVE["capacities"]), ("20 cohorts", np.geomspace(200, 5000, 20))):
        scenario = paper(LINEAR, 10, fleet={"kind": "list", "capacities": sizes})
        exact = capacity(capexopt.solve(scenario, method="shooting", tolerance=1e-6), *TIMES)
        ours, result = timed(lambda scenario=scenario: capexopt.solve(scenario, tolerance=1e-4))
        assert error(capacity(result, *TIMES), exact) < 1e-4
        for elements in (16, 24, 32, 48, 64, 96):
            theirs, total = timed(lambda sizes=sizes, elements=elements: peers.mpcc(sizes, elements))
            if (missed := error(total(TIMES), exact)) < 1e-4:
                break
        yield row(
            name,
            ours,
            theirs,
            1,
            f"CasADi on {elements} elements, error {missed:.0e} at four of its mesh points",
        )


def noise():
    request, reached, spent = prepare(noisy(), Settings("finite-differences"))[1], "never converged", 0.0
    for size in (1, 2, 3, 4, 6, 8):
        missed, start = np.inf, time.perf_counter()
        with suppress(capexopt.SolveError), working(PEER_CAP):
            missed = error(
                finite_differences.solve(request, steps=80 * size, points=60 * size).capacity(TIMES),
                NOISE_REFERENCE,
            )
            reached = f"reached {missed:.1%} on {80 * size} × {60 * size} points"
        if (spent := time.perf_counter() - start) >= PEER_CAP or missed < 5e-3:
            break
    note = f"finite differences {reached}" + (
        "" if missed < 5e-3 else f", then hit the cap of {PEER_CAP} s: the ratio is an upper bound"
    )
    for method, goal in (("hjb-fp", 1 / 20), ("iteration", 1 / 200)):
        ours, result = timed(lambda method=method: capexopt.solve(noisy(), method=method), 2)
        assert error(capacity(result, *TIMES), NOISE_REFERENCE) < 5e-3
        yield row(f"noise to 0.5% by {method}", ours, min(spent, PEER_CAP), goal, note)


def cost_at_size(what, size):
    """Seconds, and megabytes above a warm process."""
    mesh = run(paper(), Settings())[1].mesh
    collocation._kept.clear()
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if what == "mesh":
        with mock.patch.object(type(mesh), "first", return_value=mesh.padded(size)):
            seconds = timed(lambda: capexopt.solve(paper()))[0]
    else:
        sizes = np.random.default_rng(0).lognormal(0, 1.5, size)
        fleet = {"kind": "list", "capacities": sizes * 3e4 / sizes.sum()}
        seconds = timed(lambda: capexopt.solve(paper(horizon=10, fleet=fleet)).producers)[0]
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def scaling():
    for what, small in (("mesh", 90), ("owners", 10_000)):
        with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as fresh:
            one, ten = fresh.map(cost_at_size, [what] * 2, [small, 10 * small])
        yield row(f"10× the {what}: time", ten[0], one[0], 15, f"{10 * small:,} against {small:,}")
        yield row(f"10× the {what}: memory", ten[1], one[1], 12, "MB above a warm process")


def cores():
    grid = {"discount_rate": RATES, "horizon": [20]}
    seconds = [
        timed(lambda workers=workers: capexopt.sweep(paper(), grid, workers=workers), 2)[0]
        for workers in (1, 2)
    ]
    yield row(
        "a sweep on two cores",
        seconds[1],
        seconds[0],
        1 / 1.7,
        "200 points, with the workers already started",
    )


ROWS = {each.__name__: each for each in (one_solve, sweep, fleets, noise, scaling, cores)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=", ".join(ROWS))
    parser.add_argument("--out", type=Path)
    args = parser.parse_args()
    capexopt.solve(paper())
    with threadpool_limits(1):
        table = pd.DataFrame([each for name in args.rows for each in ROWS[name]()])
    print(table.to_string(index=False, float_format="{:.3g}".format))
    if args.out:
        table.to_csv(args.out, index=False, float_format="%.3g")


if __name__ == "__main__":
    main()
