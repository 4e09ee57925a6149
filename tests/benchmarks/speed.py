"""Time capexopt beside its peers, at equal accuracy, in one run.

Usage: python tests/benchmarks/speed.py [--out FILE.csv] [--cases FOLDER [--commit COMMIT]] [ROW ...]

Each side gets the loosest of its settings that reaches the row's accuracy; capexopt is also timed at its
defaults. Times are CPU seconds, but for the rows on two cores, and the best of a few repeats.
capexopt's include building the model and all checks.
With --cases, the row `commit` times that folder's fleet-*.toml and noise-*.toml beside an earlier commit.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))
import commits
import peers
from markets import FIVE, LINEAR, ROOT, capacity, noisy, paper, solved

import capexopt
from capexopt.methods import collocation
from capexopt.methods.paper import finite_differences
from capexopt.solving.run import run
from capexopt.solving.settings import Settings
from capexopt.solving.stages import prepare, working

TIMES = [1, 2.5, 5, 10]
TOLERANCES = (3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6)
RATES = np.linspace(0.05, 0.15, 200)
NOISE_REFERENCE = [35749, 36115, 36229, 27124]  # from an independent solver on a 3,200 × 3,200 grid
PEER_CAP = 60


def timed(work, repeats=1, clock=time.process_time):
    seconds = []
    for _ in range(repeats):
        start = clock()
        answer = work()
        seconds.append(clock() - start)
    return min(seconds), answer


def error(got, reference):
    return float(np.abs(np.asarray(got) / reference - 1).max())


def row(work, ours, theirs, goal, note=""):
    """A row whose `goal` is None is a plain figure."""
    ratio = ours / theirs
    return {
        "work": work,
        "capexopt": ours,
        "beside": theirs,
        "ratio": ratio,
        "goal": goal,
        "met": None if goal is None else ratio <= goal,
        "note": note,
    }


def ours_beside(work, scenario, reaches, theirs, goal, note, **settings):
    """Rows for the loosest tolerance whose result `reaches` the accuracy, and for the default."""
    loosest = next(t for t in TOLERANCES if reaches(capexopt.solve(scenario, tolerance=t, **settings)))
    for tolerance in (loosest, None):
        ours, result = timed(partial(capexopt.solve, scenario, tolerance=tolerance, **settings), 3)
        assert reaches(result)
        setting = f"tolerance {tolerance:g}" if tolerance else "default tolerance"
        yield row(f"{work}, {setting}", ours, theirs, goal, note)


def near(reference, allowed):
    return lambda result: error(capacity(result, *TIMES), reference) < allowed


def is_accurate(capacities, stop):
    exact = solved(paper(), method="shooting", tolerance=1e-8)
    return error(capacities, capacity(exact, *TIMES)) < 1e-5 and abs(stop - exact.summary["stop_time"]) < 1e-4


def bvp_tolerance():
    return next(
        t for t in TOLERANCES if is_accurate((found := peers.bvp(0.1, t)).capacity(TIMES), found.stop)
    )


def one_solve():
    def reaches(result):
        return is_accurate(capacity(result, *TIMES), result.summary["stop_time"])

    tolerance, scenario = bvp_tolerance(), paper()
    theirs, note = timed(lambda: peers.bvp(0.1, tolerance), 7)[0], f"solve_bvp at tol={tolerance:g}"
    yield from ours_beside("one competitive solve", scenario, reaches, theirs, None, note)


def sweep():
    tolerance = bvp_tolerance()

    def by_scipy():
        found, stops = None, []
        for rate in RATES:
            stops.append((found := peers.bvp(rate, tolerance, found)).stop)
        return stops

    ours, runs = timed(lambda: capexopt.sweep(paper(), {"discount_rate": RATES}, workers=1))
    theirs, stops = timed(by_scipy)
    gap = np.abs(runs["stop_time"] - stops).max()
    yield row(
        "each point of a 200-point sweep",
        ours / 200,
        theirs / 200,
        None,
        f"solve_bvp from the last point; stop times within {gap:.0e}",
    )


def fleets():
    for name, sizes in (("five producers", FIVE["capacities"]), ("20 cohorts", np.geomspace(200, 5000, 20))):
        scenario = paper(LINEAR, 10, fleet={"kind": "list", "capacities": sizes})
        exact = capacity(capexopt.solve(scenario, method="shooting", tolerance=1e-6), *TIMES)
        for elements in (8, 16, 24, 32, 48, 64, 96):
            theirs, total = timed(partial(peers.mpcc, sizes, elements), 2)
            if (missed := error(total(TIMES), exact)) < 1e-4:
                break
        note = f"CasADi on {elements} elements, error {missed:.0e} at four of its mesh points"
        yield from ours_beside(name, scenario, near(exact, 1e-4), theirs, 1, note)


def noise():
    request, reached, spent = prepare(noisy(), Settings("finite-differences"))[1], "never converged", 0.0
    for size in (1, 2, 3, 4, 6, 8):
        missed, start = np.inf, time.process_time()
        with suppress(capexopt.SolveError), working(PEER_CAP):
            missed = error(
                finite_differences.solve(request, steps=80 * size, points=60 * size).capacity(TIMES),
                NOISE_REFERENCE,
            )
            reached = f"reached {missed:.1%} on {80 * size} × {60 * size} points"
        if (spent := time.process_time() - start) >= PEER_CAP or missed < 5e-3:
            break
    note = f"finite differences {reached}" + (
        "" if missed < 5e-3 else f", then hit the cap of {PEER_CAP} s: the ratio is an upper bound"
    )
    for method, goal in (("hjb-fp", 1 / 20), ("iteration", 1 / 200)):
        reaches, theirs = near(NOISE_REFERENCE, 5e-3), min(spent, PEER_CAP)
        yield from ours_beside(f"noise by {method}", noisy(), reaches, theirs, goal, note, method=method)


def split_into(mesh, elements):
    """The mesh with its longest elements halved, until it has so many."""
    edges = mesh.edges
    while len(edges) <= elements:
        longest = np.diff(edges).argmax()
        edges = np.insert(edges, longest + 1, edges[longest : longest + 2].mean())
    return replace(mesh, edges=edges)


def cost_at_size(what, size, mesh):
    """Seconds in a warm process, and peak megabytes above what loading the libraries takes."""
    sizes = np.random.default_rng(0).lognormal(0, 1.5, size)
    fleet = {"kind": "list", "capacities": sizes * 3e4 / sizes.sum()}

    def first_mesh(request, usual=collocation.first_mesh):
        """The rough solve that measures the horizon's effect keeps its own mesh."""
        return usual(request) if request.market.continues else split_into(mesh, size)

    def work():
        if what == "owners":
            return capexopt.solve(paper(horizon=10, fleet=fleet)).producers
        with mock.patch.object(collocation, "first_mesh", first_mesh):
            return capexopt.solve(paper())

    prepare(paper(), Settings())
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    work()
    megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    return timed(work)[0], megabytes


def scaling():
    mesh = run(paper(), Settings())[1].solution.mesh
    for what, small in (("mesh", 90), ("owners", 10_000)):
        # A process that is forked or spawned from this one would inherit its peak memory.
        with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as fresh:
            one, ten = fresh.map(cost_at_size, [what] * 2, [small, 10 * small], [mesh] * 2)
        yield row(f"10× the {what}: time", ten[0], one[0], 15, f"{10 * small:,} against {small:,}")
        yield row(f"10× the {what}: memory", ten[1], one[1], 12, "MB above the loaded libraries")


def cores():
    five = paper(LINEAR, 10, fleet=FIVE)
    for name, scenario, rates in (("competitive", paper(), RATES), ("five-producer", five, RATES[::5])):
        one, two = (
            timed(
                partial(capexopt.sweep, scenario, {"discount_rate": rates}, workers=workers),
                2,
                time.perf_counter,
            )[0]
            for workers in (1, 2)
        )
        note = f"{len(rates)} points, with the time to start the workers"
        yield row(f"a {name} sweep on two cores", two, one, 1 / 1.7, note)


def beside_commit(folder, commit):
    """Both trees solve each file in turn, so that a change in the machine's load falls on both."""
    cases = {kind: sorted(folder.glob(f"{kind}-*.toml")) for kind in ("fleet", "noise")}
    if not any(cases.values()):
        raise SystemExit(f"{folder} holds no fleet-*.toml and no noise-*.toml")
    with commits.tree_of(commit) as tree, commits.solver_in(tree) as then, commits.solver_in(ROOT) as now:
        for kind, goal in (("fleet", 1 / 3), ("noise", 1 / 2)):
            if not cases[kind]:
                continue
            answers = [(now(file), then(file)) for file in cases[kind]]
            ours, theirs = (sum(pair[side][0] for pair in answers) for side in (0, 1))
            gap = max(error(new[1], old[1]) for new, old in answers)
            note = f"commit {commit}; capacity within {gap:.0e}"
            yield row(f"the {len(answers)} {kind}-* cases together", ours, theirs, goal, note)


ROWS = {each.__name__: each for each in (one_solve, sweep, fleets, noise, scaling, cores)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", help=", ".join([*ROWS, "commit"]) + " (default: all)")
    parser.add_argument("--out", type=Path)
    parser.add_argument("--cases", type=Path, help="a folder of scenario files, for the row commit")
    parser.add_argument("--commit", default="11d8bff")
    args = parser.parse_args()
    known = ROWS | ({"commit": partial(beside_commit, args.cases, args.commit)} if args.cases else {})
    if unknown := set(args.rows) - set(known):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(ROWS)}, or commit with --cases")
    capexopt.solve(paper())
    found = []
    with threadpool_limits(1):
        for name in args.rows or known:
            seconds, rows = timed(lambda name=name: list(known[name]()), clock=time.perf_counter)
            print(f"{name} took {seconds:.0f} s", file=sys.stderr)
            found += rows
    table = pd.DataFrame(found)
    print(table.to_string(index=False, float_format="{:.3g}".format))
    if args.out:
        table.to_csv(args.out, index=False, float_format="%.3g")


if __name__ == "__main__":
    main()
