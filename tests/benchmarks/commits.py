"""Solves scenario files with the capexopt of one source tree, in a warm process of its own.

As a script it reads a file's name from each line of its input, and answers with a line of JSON.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[2]


@contextmanager
def tree_of(commit):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    with TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


@contextmanager
def solver_in(tree):
    """A function from a scenario file to the CPU seconds of its solve, and capacity at five times."""
    environment = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, __file__], env=environment, **pipes) as process:

        def solve(file):
            print(Path(file).resolve(), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise SystemExit(f"the capexopt in {tree} did not solve {file}")
            return json.loads(answer)

        solve(ROOT / "models" / "solar.toml")
        yield solve


def main():
    import capexopt

    assert Path(capexopt.__file__).is_relative_to(os.environ["PYTHONPATH"]), "another capexopt comes first"
    for line in sys.stdin:
        start = time.process_time()
        result = capexopt.solve(capexopt.load(line.strip()))
        seconds, times = time.process_time() - start, [result.scenario.horizon * k / 5 for k in range(1, 6)]
        print(json.dumps([seconds, result.at(times)["capacity_mw"].tolist()]), flush=True)


if __name__ == "__main__":
    main()
