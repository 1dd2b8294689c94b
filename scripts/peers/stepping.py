"""Timing the steps of py-pde and of Devito, without their compilers."""

import math
import time
from typing import Any

import devito
import numpy
import pde
import scipy.sparse

from .case import CORES, Solution

devito.configuration["log-level"] = "ERROR"


def run_pde(equation: Any, start: Any, end: float, solver: str, dt: float | None = None, **options: Any) -> Solution:
    stepper = pde.solvers.base.SolverBase.from_name(solver, equation, **options).make_stepper(start, dt)
    stepper(start.copy(), 0.0, dt or end * 1e-9)
    state, started = start.copy(), time.perf_counter()
    stepper(state, 0.0, end)
    seconds = time.perf_counter() - started
    x, y = start.grid.axes_coords
    return Solution(x, y, state.data, seconds)


def sparsity(cells: int, laplacians: int, is_periodic: bool) -> Any:
    """Which points of a square so many nested Laplacians couple. SciPy's implicit methods need it."""
    offsets = [-1, 0, 1, 1 - cells, cells - 1] if is_periodic else [-1, 0, 1]
    line = scipy.sparse.diags([1.0] * len(offsets), offsets, shape=(cells, cells))
    return scipy.sparse.kronsum(line, line).tocsr() ** laplacians


def devito_operator(equations: list[Any], grid: Any, threads: int) -> Any:
    """By default Devito deals rows out to its threads one by one, which on a small grid is slower than one thread."""
    options = {"language": "openmp", "opt": ("advanced", {"blockinner": True, "blockrelax": True})}
    return devito.Operator(equations, subs=grid.spacing_map, **(options if threads > 1 else {"language": "C"}))


def run_devito(operator: Any, field: Any, steps: int, dt: float) -> Solution:
    """Steps a field from zero, with one block of rows for each core if the operator has blocks."""
    grid, names = field.grid, {parameter.name for parameter in operator.parameters}
    tuning = {"nthreads": CORES, "x0_blk0_size": math.ceil(grid.shape[0] / CORES), "y0_blk0_size": grid.shape[1]}
    field.data_with_halo[:] = 0
    timings = operator.apply(time_m=0, time_M=steps - 1, dt=dt, **{key: tuning[key] for key in names & set(tuning)})
    x, y = (numpy.linspace(low, low + size, count) for low, size, count in zip(grid.origin, grid.extent, grid.shape))
    values = numpy.array(field.data[steps % len(field.data)], dtype=numpy.float64)
    return Solution(x, y, values, sum(section.time for section in timings.values()))
