"""Each sweep owns its workers."""

import importlib
import multiprocessing
import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import loky
import numpy as np
import pytest
from markets import paper

import capexopt
from capexopt.studies.sweep_workers import WarmStart, finishing

CURVE = "def price(capacity):\n    return {} - 0.01 * capacity\n"


def test_workers_see_todays_code_and_folder_and_leave_the_users_pool_alone(tmp_path, monkeypatch):
    users_pool = loky.get_reusable_executor(1, timeout=3600)  # or it retires an idle worker by itself
    users_worker = users_pool.submit(os.getpid).result()
    before = set(multiprocessing.active_children())
    monkeypatch.syspath_prepend(tmp_path)
    register = {"kind": "table", "file": "plants.csv", "capacity_column": "MW"}
    try:
        for intercept, megawatts in ((500, 9000), (1000, 20000)):
            (tmp_path / "edited_curve.py").write_text(CURVE.format(intercept))
            module = importlib.reload(importlib.import_module("edited_curve"))
            (folder := tmp_path / str(intercept)).mkdir()
            (folder / "plants.csv").write_text(f"MW\n{megawatts}\n")
            monkeypatch.chdir(folder)
            scenario = paper({"kind": "custom", "function": module.price}, 2, game="competitive")
            runs = capexopt.sweep(scenario, [{"fleet": register}] * 2, workers=np.int64(2))
            alone = capexopt.solve(scenario.replace({"fleet": register})).summary["profit"]
            assert runs["profit"].tolist() == pytest.approx([alone] * 2, rel=1e-5)
        assert set(multiprocessing.active_children()) <= before
        assert users_pool.submit(os.getpid).result() == users_worker
    finally:
        sys.modules.pop("edited_curve", None)
        users_pool.shutdown()


def test_a_worker_that_dies_loses_only_its_own_run():
    def task(change, start):
        if change["dies"]:
            os._exit(1)
        return {"row": {"status": "solved"}}

    records = dict(finishing(task, {k: {"dies": k == 1} for k in range(6)}, 2, None))
    assert [records[k]["row"]["status"] for k in range(6)] == ["solved", "failed", *["solved"] * 4]


def test_a_warm_start_stays_in_its_sweep_and_its_process():
    def task(change, start):
        record, start.solution = {"from": start.solution}, change
        return record

    for _ in range(2):
        assert dict(finishing(task, {0: "a", 1: "b"}, 1, None)) == {0: {"from": None}, 1: {"from": "a"}}
    assert pickle.loads(pickle.dumps(WarmStart("a"))).solution is None


def test_runs_on_another_process_start_from_their_neighbours_and_fail_alone():
    class Copying(ThreadPoolExecutor):
        def submit(self, work, task, *data):
            return super().submit(work, task, *pickle.loads(pickle.dumps(data)))

    def task(change, start):
        record, start.solution = {"from": start.solution, "inverse": 1 / change}, change
        return record

    with Copying(2) as executor:
        records = dict(finishing(task, {k: k - 1 for k in range(128)}, 1, executor))
    assert "ZeroDivisionError" in records.pop(1)["row"]["reason"]
    assert [records[k]["from"] for k in (0, 2, 3, 4, 5)] == [None, -1, 1, None, 3]
    assert len(records) == 127


def test_a_value_that_workers_would_miss_keeps_the_runs_in_this_process(tmp_path, monkeypatch):
    (tmp_path / "set_curve.py").write_text("INTERCEPT = 500\n" + CURVE.format("INTERCEPT"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "set_curve", module := importlib.import_module("set_curve"))
    module.INTERCEPT = 1000
    scenario = paper({"kind": "custom", "function": module.price}, 2, game="competitive")
    with pytest.warns(UserWarning, match="the runs are solved in this one"):
        runs = capexopt.sweep(scenario, {"horizon": [2, 2]}, workers=2)
    assert runs["profit"].tolist() == pytest.approx(
        [capexopt.solve(scenario).summary["profit"]] * 2, rel=1e-5
    )
