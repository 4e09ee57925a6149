"""The project as a whole: its layers, and its installed forms."""

import ast
import os
import shutil
import subprocess
import sys

import pytest
from markets import ROOT

LAYERS = [
    "tables",
    "scenario",
    "equations",
    "mesh",
    "model",
    "ipopt",
    "checks",
    "methods",
    "result",
    "solving",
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
