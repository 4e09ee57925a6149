import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
from markets import ROOT, paper

import capexopt
from capexopt.cli import main, typed

SOLAR = str(ROOT / "models" / "solar.toml")


def test_solve_prints_the_answer_and_the_gap_and_writes_its_files(tmp_path, capsys):
    assert main(["solve", SOLAR, "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "stop at 11.830 years" in printed
    assert "agrees with shooting" in printed
    assert {"trajectory.csv", "summary.json", "checks.csv", "overview.png", "report.html"} < set(
        os.listdir(tmp_path)
    )


def test_a_constraint_that_binds_twice_is_shown_so(capsys):
    assert main(["solve", str(ROOT / "models" / "policies.toml")]) == 0
    assert re.search(r"queue .* 0\.00 to \S+, 7\.\d\d to 10\.00", capsys.readouterr().out)


def test_a_design_printed_as_json_keeps_its_notes(capsys):
    goal = ["--instrument", "install-subsidy=0,800000", "--capacity", "80 GW", "--year", "10"]
    assert main(["design", SOLAR, *goal, "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["public_cost"] > 0
    assert "after_horizon" in printed.err


def test_a_key_that_is_both_set_and_varied_is_noted(capsys):
    keys = ["--set", "horizon=12", "--set", "discount_rate=0.05", "--vary", "horizon=3,4"]
    assert main(["sweep", SOLAR, *keys, "--workers", "1"]) == 0
    assert re.findall(r"--set (\S+) has no effect", capsys.readouterr().out) == ["horizon"]


def test_json_is_all_that_reaches_standard_output(capfd):
    assert (
        main(
            [
                "solve",
                SOLAR,
                "--json",
                "--set",
                "horizon=10",
                "--set",
                "fleet.capacity=30000 MW",
                "--solver",
                "casadi",
            ]
        )
        == 0
    )
    assert json.loads(capfd.readouterr().out)["stop_time"] == pytest.approx(1.8336, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["solve", "none.toml"], 2, "none.toml: cannot be read"),
        (["solve", SOLAR, "--set", "technology.install_cost=900"], 2, "needs its unit"),
        (["solve", SOLAR, "--set", "horizon"], 2, "not KEY=VALUE"),
        (["solve", SOLAR, "--method", "shoting"], 2, "Did you mean shooting?"),
        (["solve", SOLAR, "--out", SOLAR], 2, "not a folder"),
        (["solve", SOLAR, "--time-limit", "1e-9"], 1, "solar.toml: no checked answer"),
        (["solve", SOLAR, "--set", 'policies=[{kind="capacity-cap", limit=5}]'], 1, "Raise capacity-cap"),
        (["sweep", SOLAR, "--vary", "technology.install_cost=800,900 USD/kW"], 2, "unit on every value"),
        (["sweep", SOLAR, "--vary", "technology.install_cost={0=900,10=800}"], 2, "install_cost needs its"),
        (["sweep", SOLAR, "--vary", "fleet.capacity=20,40 GW"], 2, "unit on every value. Add it to 20"),
        (["sweep", SOLAR, "--vary", "horizon=1,-1"], 1, "run 1: horizon is -1"),
        (["sweep", SOLAR, "--vary", "horizon=10..30"], 2, "FIRST:LAST:COUNT"),
        (["solve", SOLAR, "--excel", "x.csv"], 2, ".xlsx"),
        (["compare", SOLAR], 2, "needs two"),
        (["example", "sollar"], 2, "Did you mean solar?"),
    ],
)
def test_exit_status_and_message(arguments, status, message, capsys):
    assert main(arguments) == status
    assert message in capsys.readouterr().err


def test_a_sweep_shows_the_cautions_of_its_runs(tmp_path, capsys):
    vary = "technology.full_load_hours=3000,0.3"
    assert main(["sweep", SOLAR, "--vary", vary, "--out", str(tmp_path)]) == 0
    assert "run 1: full_load_hours is 0.3" in capsys.readouterr().out
    notes = pd.read_csv(tmp_path / "runs.csv")["notes"]
    assert notes.str.contains("full_load_hours is", na=False).tolist() == [False, True]


def test_a_table_of_runs_as_a_european_spreadsheet_saves_it(tmp_path):
    (tmp_path / "in.csv").write_bytes(
        "Discount_Rate;technology.install_cost (USD/kW)\r\n0,1;1400\r\n;\r\n0,05;\r\n".encode("utf-16")
    )
    assert main(["sweep", SOLAR, "--table", str(tmp_path / "in.csv"), "--out", str(tmp_path / "out")]) == 0
    stops = pd.read_csv(tmp_path / "out" / "runs.csv")["stop_time"]
    assert stops[0] == pytest.approx(11.8302, abs=1e-4)
    assert stops[1] == pytest.approx(capexopt.solve(paper(discount_rate=0.05)).summary["stop_time"], abs=1e-4)


def test_ctrl_c_stops_a_solve_quietly_even_if_a_library_swallows_it(caplog):
    def swallowing(block, market):
        with contextlib.suppress(KeyboardInterrupt):
            block.half_built = pyo.Expression(rule=lambda _: signal.raise_signal(signal.SIGINT))

    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach only the main thread")
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            capexopt.solve(paper(), blocks=[swallowing])
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert not caplog.text


def test_paths_are_not_taken_for_a_range():
    assert typed.values("fleet.file", "../a.csv,C:/b.csv") == ["../a.csv", "C:/b.csv"]
    for text in ("10..30", "10:30", "0.1:0.3:x"):
        with pytest.raises(capexopt.ScenarioError, match="FIRST:LAST:COUNT"):
            typed.values("horizon", text)


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "capexopt", "--help"], capture_output=True, text=True
    )
    assert "solve" in run.stdout
    assert not any(name in run.stderr for name in ("pyomo", "numpy", "pydantic"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_long_solve_shows_progress_on_a_terminal_and_stops_cleanly(tmp_path):
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    command = [
        sys.executable,
        "-m",
        "capexopt",
        "solve",
        ROOT / "models" / "noise.toml",
        "--tolerance",
        "1e-3",
        "--out",
        tmp_path,
    ]
    with subprocess.Popen(
        command, stderr=theirs, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        os.close(theirs)
        seen = b""
        while b"points" not in seen:
            seen += os.read(ours, 1000)
        process.send_signal(signal.SIGINT)
        while b"unchanged" not in seen:
            seen += os.read(ours, 1000)
    os.close(ours)
    assert (process.returncode, list(Path(tmp_path).iterdir())) == (130, [])
    assert b"Traceback" not in seen


def test_a_second_goal_of_a_design_is_refused(capsys):
    goals = ["--capacity", "80 GW", "--year", "10", "--capacity", "50 GW", "--year", "5"]
    with pytest.raises(SystemExit, match="2"):
        main(["design", SOLAR, "--instrument", "install-subsidy=0,8e5", *goals])
    assert "--capacity is given twice" in capsys.readouterr().err


def test_a_sweep_shows_years_as_years_and_no_stop_where_building_goes_on(tmp_path, capsys):
    keys = ["--vary", "after_horizon=stop,continue", "--vary", "start_year=2030:2032:2"]
    keys += ["--vary", "price.demand_growth=-1 %", "--set", "horizon=10"]
    assert main(["sweep", SOLAR, *keys, "--workers", "1", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"stop +2030 +-1 % +solved +\d\.\d+ ", printed)
    assert re.search(r"continue +2032 +-1 % +solved +\d+,\d+ ", printed)
    assert ",-1 %," in (tmp_path / "runs.csv").read_text("utf-8")
