"""The project as a whole: its layers, and its installed forms."""

import ast
import graphlib
import os
import shutil
import subprocess
import sys

import pytest
from markets import ROOT

LAYERS = [
    "tables",
    "scenario",
    "dispatch",
    "equations",
    "mesh",
    "model",
    "ipopt",
    "checks",
    "methods",
    "result",
    "presentation",
    "solving",
    "calibration",
    "studies",
    "cli",
]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_only_back_along_the_flow_of_data(layer):
    forbidden = set(LAYERS[LAYERS.index(layer) + 1 :]) | (
        {"mesh", "model", "ipopt"} if layer == "checks" else set()
    )
    files = [*(ROOT / "capexopt" / layer).rglob("*.py"), *(ROOT / "capexopt").glob(f"{layer}.py")]
    imports = [
        node
        for file in files
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom)
    ]
    used = {node.module.split(".")[1] for node in imports if node.module.startswith("capexopt.")}
    assert used
    assert not used & forbidden


def test_no_modules_import_each_other_in_a_circle():
    """Imports count wherever they stand: in a function, or only for the type checker."""
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in (ROOT / "capexopt").rglob("*.py")
    }

    def imported_by(file):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{file} has a relative import, which this test cannot follow"
                submodules = (f"{node.module}.{alias.name}" for alias in node.names)
                yield from (name if name in files else node.module for name in submodules)

    graph = {module: set(imported_by(file)) & set(files) for module, file in files.items()}
    assert "capexopt.presentation.plots" in graph["capexopt.presentation.result"]
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(files)  # a circle raises, by name


def test_a_solve_imports_nothing_that_draws_or_writes_reports():
    script = (
        "import sys, capexopt; repr(capexopt.solve(capexopt.load('models/solar.toml')));"
        "print({'matplotlib', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).strip() == "set()"


@pytest.mark.parametrize("form", ["wheel", "git"])
def test_an_installed_copy_runs_the_example_from_anywhere(form, tmp_path):
    pip = [sys.executable, "-m", "pip", "-q", "--disable-pip-version-check"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    if form == "wheel":
        subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, ROOT], check=True)
        (source,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists() and shutil.which("git"):
        source = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is no git checkout")
    subprocess.run([*pip, "install", *offline, "--target", tmp_path / "site", source], check=True)

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=environment, text=True)

    assert run("-c", "import capexopt; print(capexopt.__file__)").startswith(str(tmp_path))
    (tmp_path / "s.toml").write_text(run("-m", "capexopt", "example"))
    assert "11.830" in run("-m", "capexopt", "solve", "s.toml", "--out", "out")
