#!/usr/bin/env python3
"""Times the Python package beside py-pde's first solve, and beside the command on a large one.

    pip install . py-pde -c scripts/requirements-peers.txt
    cargo build --release
    python3 scripts/compare_python.py

Every run is a new process, timed from outside, so that it includes the interpreter's start, the imports and any
compilation. The two sides take turns, and a ratio is the median over the rounds.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy

ROOT = Path(__file__).resolve().parent.parent

# Both solve u_t = 0.001 Δu + u - u³ on a periodic 64² grid from the same noise, with adaptive steps and their defaults.
NOISE = "import numpy; u0 = numpy.random.default_rng(0).uniform(-0.5, 0.5, (64, 64))"
FIRST_SOLVES = {
    "convolt": f"""{NOISE}
import convolt
field = {{"u": {{"initial": u0, "rate": "0.001*laplace(u) + u - u^3"}}}}
result = convolt.solve({{"grid": {{"cells": [64, 64], "upper": 1}}, "field": field, "time": {{"end": 10}}}})
print(result["u"].std())
""",
    "py-pde": f"""{NOISE}
import pde
state = pde.ScalarField(pde.CartesianGrid([(0, 1), (0, 1)], 64, periodic=True), u0)
print(pde.PDE({{"u": "0.001*laplace(u) + u - u**3"}}).solve(state, t_range=10, tracker=None).data.std())
""",
}

LARGE_PROBLEM = """
grid = {{ cells = [{cells}, {cells}], upper = 1 }}
define.k.file = "k.npy"
field.u = {{ initial.file = "u0.npy", rate = "div(k*grad(u)) + u - u^3" }}
time.end = 10
"""
LARGE_SOLVE = """
import convolt, numpy
field = {{"u": {{"initial": numpy.load("u0.npy"), "rate": "div(k*grad(u)) + u - u^3"}}}}
grid, define = {{"cells": [{cells}, {cells}], "upper": 1}}, {{"k": numpy.load("k.npy")}}
convolt.solve({{"grid": grid, "field": field, "define": define, "time": {{"end": 10}}}})
"""


def compare(title: str, commands: dict[str, list[str]], rounds: int, folder: Path) -> None:
    """Prints the time of each of two commands, and that of the first over that of the second."""
    seconds: dict[str, list[float]] = {name: [] for name in commands}
    printed = {}
    for number in range(rounds):
        for name in sorted(commands, reverse=number % 2 == 1):
            start = time.perf_counter()
            printed[name] = subprocess.run(
                commands[name], cwd=folder, check=True, capture_output=True, text=True
            ).stdout
            seconds[name].append(time.perf_counter() - start)
    print(title)
    for name, own in seconds.items():
        spread = f", standard deviation of u {float(printed[name]):.3f}" if name in FIRST_SOLVES else ""
        print(f"  {name:<14} {statistics.median(own):.3f} s{spread}")
    ratios = [first / second for first, second in zip(*seconds.values(), strict=True)]
    print(f"  {'ratio':<14} {statistics.median(ratios):.3f}, from {min(ratios):.3f} to {max(ratios):.3f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--cells", type=int, default=1536, help="per axis, in the large solves")
    parser.add_argument("--binary", type=Path, default=ROOT / "target/release/convolt")
    arguments = parser.parse_args()
    python, run, cells = [sys.executable, "-c"], [str(arguments.binary.resolve()), "run"], arguments.cells

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        first = {name: [*python, code] for name, code in FIRST_SOLVES.items()}
        compare("the first solve, at 64²", first, min(arguments.rounds, 3), folder)

        x = numpy.arange(cells) / cells
        numpy.save(folder / "u0.npy", numpy.random.default_rng(0).uniform(-0.5, 0.5, (cells, cells)))
        numpy.save(folder / "k.npy", 1e-4 * (2 + numpy.outer(numpy.sin(2 * numpy.pi * x), numpy.cos(2 * numpy.pi * x))))
        (folder / "large.toml").write_text(LARGE_PROBLEM.format(cells=cells))
        large = {"from Python": [*python, LARGE_SOLVE.format(cells=cells)], "the command": [*run, "large.toml"]}
        compare(f"the controlled scheme with two arrays, at {cells}²", large, arguments.rounds, folder)

        path, size = str(ROOT / "configs/advection.toml"), f"grid.cells=[{2 * cells},{2 * cells}]"
        solve = f"import convolt; convolt.solve({path!r}, set={size!r})"
        large = {"from Python": [*python, solve], "the command": [*run, path, "--set", size]}
        compare(f"the paper's advection, at {2 * cells}²", large, arguments.rounds, folder)


if __name__ == "__main__":
    main()
