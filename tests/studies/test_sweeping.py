import hashlib
import json
import os
import subprocess
import sys
import threading
import time
from argparse import Namespace
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import pytest
from markets import LINEAR, ROOT, paper, policy
from scipy.interpolate import PchipInterpolator

import capexopt
from capexopt import ScenarioError
from capexopt.progress import OutOfTime
from capexopt.solving import horizon
from capexopt.studies import sweeping
from capexopt.studies.fingerprints import fingerprint_of_values

RATES = {"discount_rate": np.linspace(0.02, 0.15, 8).tolist()}


@pytest.fixture(scope="module")
def one_by_one():
    return [capexopt.solve(paper(discount_rate=rate)).summary["profit"] for rate in RATES["discount_rate"]]


def test_a_grid_with_units_and_policy_amounts():
    scenario = paper(policies=[policy("install-subsidy", name="grant", amount=0)])
    grid = {"horizon": [10, 20], "policies.grant.amount": ["0 USD/kW", "300 USD/kW"]}
    runs, paths = capexopt.sweep(scenario, grid, trajectories=True)
    assert runs["horizon"].tolist() == [10, 10, 20, 20]
    assert runs["final_capacity_mw"].iloc[2:].tolist() == pytest.approx([38639.63, 47543.32], rel=1e-5)
    assert (runs["check.equation residual"] <= 1e-6).all()
    assert paths.groupby("run")["capacity_mw"].last().tolist() == pytest.approx(
        runs["final_capacity_mw"].tolist()
    )


def test_a_small_fleet_shares_its_model_between_runs_and_gets_each_ones_own_answer():
    scenario = paper(LINEAR, 6, fleet={"kind": "list", "capacities": [1e3, 4e3, 9e3]})
    table = [
        {"discount_rate": 0.1},
        {"discount_rate": 0.05, "fleet.capacities": [2e3, 3e3, 12e3]},
        {"technology.crowding": 0.6, "fleet.capacities": [2e3, 2e3, 12e3]},
    ]
    alone = [capexopt.solve(scenario.replace(change)).summary["profit"] for change in table]
    assert capexopt.sweep(scenario, table, workers=1)["profit"].tolist() == pytest.approx(alone, rel=1e-5)


def test_a_failed_run_is_a_row_and_the_rest_go_on():
    table = pd.DataFrame({"policies.0.limit": [1e4, -1, 8e4], "horizon": [None, None, 5]})
    runs = capexopt.sweep(paper(policies=[policy("capacity-cap", limit=1)]), table)
    assert runs["status"].tolist() == ["infeasible", "bad input", "solved"]
    assert "Raise capacity-cap" in runs["reason"][0]


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        ({"discount": [0.1]}, "Did you mean discount_rate"),
        ({"horizon": 5}, "needs a list"),
        ({"horizon": []}, "0 runs"),
        ({"horizon": range(1, 10**6), "discount_rate": range(10**6)}, "Give from 1 to"),
    ],
)
def test_a_faulty_sweep_is_refused_at_once(runs, message):
    with pytest.raises(ScenarioError, match=message):
        capexopt.sweep(paper(), runs)


@pytest.mark.parametrize("how", ["here", "processes", "threads"])
def test_results_agree_whatever_the_executor(how, one_by_one):
    with ThreadPoolExecutor(2) as threads:
        options = {"here": {"workers": 1}, "processes": {"workers": 2}, "threads": {"executor": threads}}
        assert capexopt.sweep(paper(), RATES, **options[how])["profit"].tolist() == pytest.approx(
            one_by_one, rel=1e-5
        )


def test_a_dask_sweep_survives_a_killed_worker(tmp_path, one_by_one):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client:
        victim, done_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill_midway():
            for _ in range(12_000):
                if done := len(list(tmp_path.glob("runs/*.json"))):
                    os.kill(victim, 9)
                    return done_at_kill.append(done)
                time.sleep(0.01)

        (killer := threading.Thread(target=kill_midway)).start()
        runs = capexopt.sweep(paper(), RATES, executor=client.get_executor(), out=tmp_path)
        killer.join()
    assert 0 < done_at_kill[0] < 8
    assert runs["profit"].tolist() == pytest.approx(one_by_one, rel=1e-5)


def test_a_killed_sweep_resumes_without_solving_again(tmp_path, monkeypatch):
    solar = ROOT / "models" / "solar.toml"
    command = [
        sys.executable,
        "-m",
        "capexopt",
        "sweep",
        solar,
        "--vary",
        "horizon=11:20:10",
        "--out",
        tmp_path,
        "--workers",
        "1",
    ]
    with subprocess.Popen(command) as process:
        while process.poll() is None and len(list(tmp_path.glob("runs/*.json"))) < 3:
            time.sleep(0.01)
        process.kill()
    finished = len(list(tmp_path.glob("runs/*.json")))
    assert 3 <= finished < 10

    calls, real = [], sweeping.run
    monkeypatch.setattr(sweeping, "run", lambda *args, **options: calls.append(1) or real(*args, **options))
    runs = capexopt.sweep(capexopt.load(solar), {"horizon": np.arange(11.0, 21)}, out=tmp_path, workers=1)
    assert len(calls) == 10 - finished
    assert (runs["horizon"] - runs["stop_time"]).tolist() == pytest.approx([8.17] * 10, abs=0.01)
    assert pd.read_csv(tmp_path / "trajectories.csv")["run"].nunique() == 10


def test_a_folder_of_another_sweep_is_refused(tmp_path):
    capexopt.sweep(paper(), {"horizon": [2]}, out=tmp_path)
    for scenario, runs, options in (
        (paper(), [3], {}),
        (paper(discount_rate=0), [2], {}),
        (paper(), [2], {"method": "shooting"}),
    ):
        with pytest.raises(ScenarioError, match="holds a different sweep"):
            capexopt.sweep(scenario, {"horizon": runs}, out=tmp_path, **options)


GRANT, LEVELS = 1e5, {"first": 1e5}


class Settings:
    bonus = 1e4


@dataclass(slots=True)
class Rule:
    func: object
    level: float = 1e4


RULE = Rule(PchipInterpolator([0, 9], [0, 1e4]))


def reading_globals(block, market, *, share=1.0):
    fixed = Settings.bonus + RULE.level + float(RULE.func(1))
    market.pay(lambda t: share * GRANT + LEVELS["first"] + fixed, on="installation")


def test_a_sweep_does_not_resume_once_a_value_that_its_block_reads_has_changed(tmp_path, monkeypatch):
    options = {"out": tmp_path, "blocks": [reading_globals], "tolerance": 1e-3}
    again = partial(capexopt.sweep, paper(), {"horizon": [2]}, **options)
    profit = again()["profit"].item()
    for change, *arguments in (
        (monkeypatch.setitem, globals(), "GRANT", 0.5),
        (monkeypatch.setitem, LEVELS, "first", 0.5),
        (monkeypatch.setitem, reading_globals.__kwdefaults__, "share", 0.5),
        (monkeypatch.setattr, Settings, "bonus", 0.5),
        (monkeypatch.setattr, RULE, "level", 0.5),
        (monkeypatch.setattr, RULE, "func", PchipInterpolator([0, 9], [0, 2e4])),
    ):
        change(*arguments)
        with pytest.raises(ScenarioError, match="a value that they read"):
            again()
        monkeypatch.undo()
        assert again()["profit"].item() == pytest.approx(profit)


def heir_of(level):
    return type("Heir", (type("Base", (), {"level": level}),), {})


@pytest.mark.parametrize(
    "holding",
    [
        range,
        Fraction,
        heir_of,
        lambda n: date(2030, 1, n),
        lambda n: deque([n]),
        lambda n: {"a": n}.values(),
        lambda n: {"a": n}.get,
        lambda n: pd.Index([n]),
        lambda n: np.poly1d([n, 1]),
        lambda n: np.vectorize(lambda t: n),
    ],
)
def test_a_change_is_seen_however_a_value_is_held(holding):
    first, same, other = (fingerprint_of_values(holding(n)) for n in (2, 2, 3))
    assert first == same != other


def test_a_sweep_resumes_after_its_block_has_filled_a_cache(tmp_path, monkeypatch):
    cache = {}

    def caching(block, market):
        market.pay(lambda t: cache.setdefault("grant", 1e5), on="installation")

    again = partial(capexopt.sweep, paper(), {"horizon": [2]}, out=tmp_path, blocks=[caching], workers=1)
    profit = again()["profit"].item()
    monkeypatch.setattr(sweeping, "run", None)  # nothing is solved again
    assert again()["profit"].item() == profit
    cache.clear()  # as in a new process
    assert again()["profit"].item() == profit
    cache["grant"] = 2e5
    with pytest.raises(ScenarioError, match="a value that they read"):
        again()


def test_a_run_whose_horizon_effect_ran_out_of_time_is_tried_again(tmp_path, monkeypatch):
    def too_late(*_):
        raise OutOfTime("too late")

    again = partial(capexopt.sweep, paper(), {"horizon": [8]}, out=tmp_path, workers=1)
    monkeypatch.setattr(horizon, "_rough", too_late)
    assert "time limit" in again()["notes"].item()
    monkeypatch.undo()
    assert "time limit" not in again()["notes"].item()


def test_a_sweep_does_not_resume_once_a_swept_file_has_changed(tmp_path):
    register = tmp_path / "fleet.csv"
    register.write_text("owner,mw\nA,2000\nB,3000\n")
    fleet = {"kind": "table", "file": str(register), "capacity_column": "mw", "owner_column": "owner"}
    again = partial(capexopt.sweep, paper(horizon=2), [{"fleet": fleet}], out=tmp_path / "out")
    assert again()["initial_capacity_mw"].item() == again()["initial_capacity_mw"].item() == 5000
    register.write_text("owner,mw\nA,9000\nB,3000\n")
    with pytest.raises(ScenarioError, match="a change in a file"):
        again()


def test_a_run_that_ran_out_of_time_is_tried_again(tmp_path):
    assert (
        capexopt.sweep(paper(), {"horizon": [2]}, out=tmp_path, time_limit=1e-9)["status"].item() == "failed"
    )
    assert capexopt.sweep(paper(), {"horizon": [2]}, out=tmp_path)["status"].item() == "solved"


def test_a_sweep_does_not_resume_once_other_rows_that_it_reads_have_changed(tmp_path):
    register = tmp_path / "fleet.csv"
    register.write_text("state,mw\nTX,2000\nNM,3000\n")
    fleet = {"kind": "table", "file": str(register), "capacity_column": "mw", "where": {"state": "TX"}}
    scenario = paper(horizon=2, fleet=fleet, game="competitive")
    again = partial(capexopt.sweep, scenario, {"fleet.where.state": ["NM"]}, out=tmp_path / "out")
    assert again()["initial_capacity_mw"].item() == 3000
    mark = (path := tmp_path / "out" / "sweep.json").read_text()
    released = {key: value for key, value in json.loads(mark).items() if key != "reread"}
    assert released["files"] == hashlib.sha256(b"[]").hexdigest()
    path.write_text(json.dumps(released))
    assert again()["initial_capacity_mw"].item() == 3000
    path.write_text(mark)
    register.write_text("state,mw\nTX,2000\nNM,9000\n")
    with pytest.raises(ScenarioError, match="a change in a file"):
        again()


def test_no_output_replaces_an_input_a_users_file_or_a_sweep(tmp_path):
    for name, write in {"producers.csv": pd.DataFrame.to_csv, "a.xlsx": pd.DataFrame.to_excel}.items():
        write(pd.DataFrame({"mw": [2000, 3000]}), tmp_path / name)
        before = (tmp_path / name).read_bytes()
        fleet = {"kind": "table", "file": tmp_path / name, "capacity_column": "mw"}
        result = capexopt.solve(paper(horizon=2, fleet=fleet, game="competitive"))
        with pytest.raises(ScenarioError, match="is an input"):
            result.to_excel(tmp_path / name) if name == "a.xlsx" else result.save(tmp_path)
        for shown in (result, capexopt.compare(result, result)):
            with pytest.raises(ScenarioError, match="is an input"):
                shown.to_html(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
    result.save(tmp_path / "out")
    (tmp_path / "out" / "technologies.csv").write_text("mine")
    result.save(tmp_path / "out")
    assert (tmp_path / "out" / "technologies.csv").read_text() == "mine"
    capexopt.sweep(paper(), {"horizon": [2]}, out=tmp_path / "sweep")
    with pytest.raises(ScenarioError, match="holds a sweep"):
        capexopt.compare({"a": result, "b": result}).save(tmp_path / "sweep")


def test_a_failed_run_is_tried_again_with_another_solver(tmp_path, monkeypatch):
    pytest.importorskip("cyipopt")
    tried = []

    def failing(scenario, settings, *_, **__):
        tried.append(settings.solver)
        raise capexopt.SolveError("lost")

    monkeypatch.setattr(sweeping, "run", failing)
    for solver in ("cyipopt", "cyipopt", "casadi"):
        capexopt.sweep(paper(), {"horizon": [5]}, out=tmp_path, workers=1, solver=solver)
    assert tried == ["cyipopt", "casadi"]


class Line:
    def __init__(self, slope):
        self.slope = slope

    def __call__(self, supply):
        return 500 - self.slope * supply


def test_a_price_that_is_an_object_is_known_by_its_values(tmp_path):
    first, same, other = (paper(Line(slope)) for slope in (0.01, 0.01, 0.02))
    for scenario in (first, same):
        capexopt.sweep(scenario, {"horizon": [2]}, out=tmp_path, workers=1, tolerance=1e-2)
    with pytest.raises(ScenarioError, match="a different sweep"):
        capexopt.sweep(other, {"horizon": [2]}, out=tmp_path, workers=1, tolerance=1e-2)


def test_a_sweep_resumes_once_its_register_says_how_it_was_read(tmp_path):
    (tmp_path / "owners.csv").write_text("owner,mw\nA,100\nB,250\n")
    fleet = {
        "kind": "table",
        "file": tmp_path / "owners.csv",
        "capacity_column": "mw",
        "owner_column": "owner",
    }
    runs, options = {"discount_rate": [0.1]}, {"out": tmp_path / "runs", "workers": 1, "progress": False}
    first = capexopt.sweep(paper(horizon=3, fleet=fleet), runs, **options)
    again = capexopt.sweep(
        paper(horizon=3, fleet=fleet | {"fill_down": [], "shares": False}), runs, **options
    )
    assert again["built_mw"].item() == pytest.approx(first["built_mw"].item())


def test_a_choice_between_two_values_is_seen():
    low, high = {"cap": 5e4}, {"cap": 7e4}
    assert fingerprint_of_values([low, high, low]) != fingerprint_of_values([low, high, high])
    assert fingerprint_of_values(Namespace(**low)) != fingerprint_of_values(Namespace(**high))


def test_a_file_that_changes_meanwhile_stops_the_sweep_and_spoils_no_run(tmp_path, monkeypatch):
    (register := tmp_path / "plants.csv").write_text("MW\n30000\n")
    fleet = {"kind": "table", "file": str(register), "capacity_column": "MW"}
    runs = [{"fleet": fleet, "horizon": horizon} for horizon in (2, 3)]
    sweep = partial(capexopt.sweep, paper(game="competitive"), runs, workers=1, out=tmp_path / "out")

    def edited(scenario, change, context, changed=sweeping.changed):
        if change["horizon"] == 3:
            register.write_text("MW\n600000\n")
        return changed(scenario, change, context)

    monkeypatch.setattr(sweeping, "changed", edited)
    with pytest.raises(ScenarioError, match=r"plants\.csv: changed while"):
        sweep()
    monkeypatch.undo()
    register.write_text("MW\n30000\n")
    assert sweep()["initial_capacity_mw"].tolist() == [30000, 30000]


def test_a_misspelt_method_claims_no_folder(tmp_path):
    with pytest.raises(ScenarioError, match="'colocation' is not known"):
        capexopt.sweep(paper(), {"horizon": [2]}, method="colocation", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_failed_sweep_says_so_after_its_reader_has_left():
    reader, writer = os.pipe()
    os.close(reader)
    command = ["sweep", str(ROOT / "models" / "solar.toml"), "--vary", "discount_rate=-5"]
    done = subprocess.run([sys.executable, "-m", "capexopt", *command], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.returncode == 1
    assert b"run 0:" in done.stderr


def test_a_value_that_cannot_be_looked_into_stops_no_sweep(tmp_path):
    np.savez(tmp_path / "grants.npz", grant=[1e5])
    with np.load(tmp_path / "grants.npz") as archive:
        amount = float(archive["grant"][0])

    def grant(block, market, source=archive):
        market.pay(amount, on="installation")

    runs = capexopt.sweep(paper(game="competitive"), {"horizon": [2]}, blocks=[grant])
    assert runs["status"].tolist() == ["solved"]
