#!/usr/bin/env python3
"""Compares Convolt with Devito on the paper's advection and diffusion problems.

    pip install -r scripts/requirements-devito.txt
    cargo build --release
    python3 scripts/compare_devito.py --threads 2

Both run in float64 on the same cores, and only their time steps are timed. Devito uses sixth-order
central differences with OpenMP: leapfrog for advection and forward Euler for diffusion, each near its
stability limit. To reach a given error, both are free to take shorter steps on a coarser grid.
"""

import argparse
import json
import math
import os
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parent.parent
END_TIMES = {"advection": math.tau, "diffusion": 1.0}
HALO = 3

# Each grid has twice the points of the one before.
GRIDS = [round(8 * math.sqrt(2) ** power) for power in range(19)]


@dataclass(frozen=True)
class Result:
    """One run."""

    setting: str
    cells: int
    steps: int
    seconds: float
    error: float

    def __str__(self) -> str:
        return f"{self.seconds:.2g} s, error {self.error:.1e} ({self.cells}², {self.steps} steps{self.setting})"

    @property
    def dof_per_second(self) -> float:
        return self.cells**2 * self.steps / self.seconds


def run_convolt(
    problem: str, threads: int, cells: int, steps: int | None = None, order: int = 1, steps_per_cell: int = 1
) -> Result:
    command = [str(ROOT / "target/release/convolt"), "run", str(ROOT / f"configs/{problem}.toml"), "--json"]
    for override in (f"grid.cells=[{cells},{cells}]", f"time.order={order}", f"time.dt=dx/{steps_per_cell}"):
        command += ["--set", override]
    command += ["--threads", str(threads)] + (["--steps", str(steps)] if steps else [])
    summary = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    seconds = summary["steps"] * summary["step_seconds"]
    setting = f", order {order}, dt = dx/{steps_per_cell}"
    return Result(setting, cells, summary["steps"], seconds, summary["fields"]["u"]["error_linf"])


def exact_solution(problem: str, cells: int, time: float) -> NDArray[numpy.float64]:
    points = numpy.arange(cells) * math.tau / cells
    if problem == "advection":
        bump: NDArray[numpy.float64] = numpy.outer(1 - numpy.cos(points - time), 1 - numpy.cos(points - time)) / 4
        return bump
    return math.exp(-time) * numpy.add.outer(numpy.sin(points), numpy.sin(points))


def run_devito(problem: str, cells: int, steps: int | None = None, shortening: int = 1) -> Result:
    # Devito reads its settings from the environment when it is first imported.
    import devito

    spacing = math.tau / cells
    is_leapfrog = problem == "advection"
    all_steps = math.ceil(shortening * END_TIMES[problem] / (0.3 * spacing if is_leapfrog else 0.16 * spacing**2))
    step, steps = END_TIMES[problem] / all_steps, steps or all_steps

    grid = devito.Grid(shape=(cells, cells), extent=(math.tau - spacing,) * 2, dtype=numpy.float64)
    u = devito.TimeFunction(name="u", grid=grid, space_order=2 * HALO, time_order=2 if is_leapfrog else 1)
    (x, y), t = grid.dimensions, grid.stepping_dim
    equations = []
    for ghost in (*range(-HALO, 0), *range(cells, cells + HALO)):
        equations.append(devito.Eq(u[t, ghost, y], u[t, ghost % cells, y]))
        equations.append(devito.Eq(u[t, x, ghost], u[t, x, ghost % cells]))
    update = u.backward - 2 * step * (u.dxc + u.dyc) if is_leapfrog else u + step * u.laplace
    operator = devito.Operator([*equations, devito.Eq(u.forward, update)])

    u.data[0] = exact_solution(problem, cells, 0)
    u.data[1] = exact_solution(problem, cells, step)
    timings = operator.apply(time_m=int(is_leapfrog), time_M=steps - 1)
    error = abs(u.data[steps % len(u.data)] - exact_solution(problem, cells, steps * step)).max()
    return Result("", cells, steps, sum(section.time for section in timings.values()), float(error))


def fastest(run: Callable[[], Result]) -> Result:
    return min((run() for _ in range(3)), key=lambda result: result.seconds)


def time_to_error(methods: list[Callable[[int], Result]], error: float) -> Result | None:
    """The fastest of the methods, each on the coarsest grid that is accurate enough."""
    best: Result | None = None
    for method in methods:
        for cells in GRIDS:
            result = method(cells)
            if result.error <= error:
                result = fastest(partial(method, cells))
                best = result if best is None or result.seconds < best.seconds else best
            if result.error <= error or result.seconds > (best.seconds if best else 30):
                break
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--threads", type=int, default=os.cpu_count(), help="for both solvers")
    parser.add_argument("--rate-cells", type=int, default=4096, help="the grid for the update rate")
    parser.add_argument("--cells", type=int, default=512, help="the grid for the time to solution")
    parser.add_argument("--error", type=float, default=1e-4, help="the largest error to reach")
    arguments = parser.parse_args()
    os.environ.update(DEVITO_LANGUAGE="openmp", DEVITO_LOGGING="ERROR", OMP_NUM_THREADS=str(arguments.threads))

    print("| problem | measure | Convolt | Devito |\n|---|---|---|---|")
    for problem in END_TIMES:
        ours, theirs = partial(run_convolt, problem, arguments.threads), partial(run_devito, problem)
        rates = [fastest(partial(run, arguments.rate_cells, 100)).dof_per_second for run in (ours, theirs)]
        print(f"| {problem} | DOF/s at {arguments.rate_cells}² | {rates[0]:.2e} | {rates[1]:.2e} |")
        print(f"| {problem} | the same grid | {ours(arguments.cells)} | {theirs(arguments.cells)} |")
        settings: list[Callable[[int], Result]] = [
            partial(ours, order=order, steps_per_cell=count) for order in (3, 2, 1) for count in (16, 4, 1)
        ]
        their_settings: list[Callable[[int], Result]] = [
            partial(theirs, shortening=factor) for factor in (1024, 256, 64, 16, 4, 1)
        ]
        times = [time_to_error(methods, arguments.error) for methods in (settings, their_settings)]
        print(f"| {problem} | an error of {arguments.error:.0e} | {times[0]} | {times[1]} |", flush=True)


if __name__ == "__main__":
    main()
