"""The README's figure of the hourly example, on synthetic data. Run: python models/hourly_figure.py."""

from pathlib import Path

import capexopt

HERE = Path(__file__).parent

if __name__ == "__main__":
    result = capexopt.solve(capexopt.load(HERE / "hourly.toml"))
    result.plot().savefig(HERE.parent / "results" / "hourly.png", dpi=95)
    print(result)
