"""A seismic shot in two layers, on any grid. The error is relative, in the 2-norm, against leapfrog on a 1 m grid."""

import functools
import math
from functools import partial
from typing import Any

import devito
import numpy
import scipy.interpolate

from .case import CORES, Array, Case, Entry, Solution, convolt, kept
from .stepping import devito_operator, run_devito

WIDTH, DEPTH, INTERFACE, END = 1600, 1000, -450, 0.6


@functools.cache
def operator(cells: tuple[int, int], order: int, steps: int, threads: int, precision: type) -> tuple[Any, Any]:
    shape = (cells[0] + 1, cells[1] + 1)
    grid = devito.Grid(shape=shape, extent=(WIDTH, DEPTH), origin=(0, -DEPTH), dtype=precision)
    u = devito.TimeFunction(name="u", grid=grid, space_order=order, time_order=2)
    (x, y), t, dt = grid.dimensions, grid.stepping_dim, grid.time_dim.spacing
    square, shot = (devito.Function(name=name, grid=grid) for name in ("square", "shot"))
    ricker = devito.Function(name="ricker", dimensions=(grid.time_dim,), shape=(steps,), dtype=precision)
    across, up = numpy.linspace(0, WIDTH, shape[0])[:, None], numpy.linspace(-DEPTH, 0, shape[1])
    # Averaging 1/c² over each point's cell keeps second order at the interface.
    share_above = numpy.clip((up - INTERFACE) * cells[1] / DEPTH + 0.5, 0, 1)
    square.data[:] = 1 / (share_above / 1500**2 + (1 - share_above) / 2500**2)
    shot.data[:] = 1e5 * numpy.exp(-((across - 800) ** 2 + (up + 150) ** 2) / 12**2)
    phase = (math.pi * (12 * numpy.arange(steps) * END / steps - 1.2)) ** 2
    ricker.data[:] = (1 - 2 * phase) * numpy.exp(-phase)
    equations = [devito.Eq(u.forward, 2 * u - u.backward + dt**2 * (square * u.laplace + ricker * shot))]
    # Odd images hold the walls at zero.
    for depth in range(1, order // 2 + 1):
        for wall, outward in ((0, -depth), (cells[0], depth)):
            equations.append(devito.Eq(u[t + 1, wall + outward, y], -u[t + 1, wall - outward, y]))
    for depth in range(1, order // 2 + 1):
        for wall, outward in ((0, -depth), (cells[1], depth)):
            equations.append(devito.Eq(u[t + 1, x, wall + outward], -u[t + 1, x, wall - outward]))
    return devito_operator(equations, grid, threads), u


def cells_of(down: int) -> tuple[int, int]:
    return down * WIDTH // DEPTH, down


def with_devito(down: int, order: int, steps: int, threads: int, precision: type = numpy.float32) -> Solution:
    return run_devito(*operator(cells_of(down), order, steps, threads, precision), steps, END / steps)


def devito_entry(down: int, order: int, steps: int, threads: int) -> Entry:
    settings = f"{list(cells_of(down))} cells, order {order}, {steps} steps, float32, {threads} of the cores"
    return Entry("Devito", settings, partial(with_devito, down, order, steps, threads))


@kept
def reference() -> Array:
    return with_devito(DEPTH, 8, 8000, CORES, numpy.float64).values


def error(solution: Solution) -> float:
    spline = scipy.interpolate.RectBivariateSpline(numpy.arange(WIDTH + 1), numpy.arange(-DEPTH, 1), reference())
    expected = spline(solution.x, solution.y)
    return float(numpy.linalg.norm(solution.values - expected) / numpy.linalg.norm(expected))


CASE = Case(
    "acoustic layers",
    1e-2,
    error,
    [
        convolt("acoustic", f"grid.cells={list(cells_of(140))}", "time.cfl=1.1"),
        convolt("acoustic"),
        devito_entry(130, 4, 600, 1),
        devito_entry(130, 4, 600, CORES),
        devito_entry(110, 6, 750, 1),
    ],
)
