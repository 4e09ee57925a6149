"""Figures under IPython's inline backend, which notebooks use, and in a script."""

import json
import os
import subprocess
import sys

from markets import ROOT, paper, solved
from matplotlib import pyplot

# A shell changes the hooks of its process, so it gets one of its own.
SHELL = """
import json, sys
from IPython.core.interactiveshell import InteractiveShell

shown, counts = [], {}
shell = InteractiveShell.instance()
shell.enable_gui = lambda gui: None
shell.display_formatter.active_types = ["text/plain", "image/png"]
shell.display_pub.publish = lambda data, *_, **__: shown.append(data)
shell.displayhook.write_format_data = lambda data, *_: shown.append(data)
shell.run_cell("import capexopt; result = capexopt.solve(capexopt.load('models/solar.toml'))").raise_error()
for cell in sys.argv[1:]:
    shown.clear()
    shell.run_cell(cell, store_history=True).raise_error()
    counts[cell] = sum("image/png" in data for data in shown)
print("\\n" + json.dumps(counts))
"""


def test_a_notebook_draws_each_figure_once(tmp_path):
    expected = {
        "result.plot()": 1,
        "capexopt.compare(result, result).plot()": 1,
        "figure = result.plot()": 1,
        "figure": 1,
        "result.plot();": 1,
        "result.plot(); result.plot()": 2,
        "from matplotlib import pyplot; result.plot(); pyplot.show()": 1,
        "pyplot.plot([1, 2])": 1,
        "result": 0,
    }
    inline = {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "IPYTHONDIR": str(tmp_path)}
    command = [sys.executable, "-c", SHELL, *expected]
    printed = subprocess.check_output(command, cwd=ROOT, env=os.environ | inline, text=True)
    assert json.loads(printed.splitlines()[-1]) == expected


def test_a_script_can_show_the_figure_and_a_report_leaves_none_open(tmp_path):
    solved(paper()).to_html(tmp_path / "report.html")
    assert pyplot.get_fignums() == []
    figure = solved(paper()).plot()
    assert pyplot.get_fignums() == [figure.number]
