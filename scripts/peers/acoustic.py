"""A seismic shot in two layers, on any grid. The error is relative, in the 2-norm, against leapfrog on a 1 m grid."""

import functools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import devito
import numpy
import scipy.interpolate

from .case import CORES, Array, Case, Entry, Solution, convolt, kept
from .stepping import devito_operator, run_devito

WIDTH, DEPTH, INTERFACE, END = 1600, 1000, -450, 0.6

Cells = tuple[int, int]
#: In space and in time.
Orders = tuple[int, int]


@functools.cache
def operator(cells: Cells, orders: Orders, steps: int, threads: int, precision: type) -> tuple[Any, Any]:
    shape = (cells[0] + 1, cells[1] + 1)
    grid = devito.Grid(shape=shape, extent=(WIDTH, DEPTH), origin=(0, -DEPTH), dtype=precision)
    u = devito.TimeFunction(name="u", grid=grid, space_order=orders[0], time_order=2)
    t, dt = grid.stepping_dim, grid.time_dim.spacing
    square, shot = (devito.Function(name=name, grid=grid) for name in ("square", "shot"))
    ricker = devito.Function(name="ricker", dimensions=(grid.time_dim,), shape=(steps,), dtype=precision)
    across, up = numpy.linspace(0, WIDTH, shape[0])[:, None], numpy.linspace(-DEPTH, 0, shape[1])
    # Averaging 1/c² over each point's cell keeps second order at the interface.
    share_above = numpy.clip((up - INTERFACE) * cells[1] / DEPTH + 0.5, 0, 1)
    square.data[:] = 1 / (share_above / 1500**2 + (1 - share_above) / 2500**2)
    shot.data[:] = 1e5 * numpy.exp(-((across - 800) ** 2 + (up + 150) ** 2) / 12**2)
    times, step = numpy.arange(steps) * END / steps, END / steps
    ricker.data[:] = wavelet(times)
    acceleration = square * u.laplace + ricker * shot
    if orders[1] == 2:
        equations = [devito.Eq(u.forward, 2 * u - u.backward + dt**2 * acceleration)]
    else:
        # Lax and Wendroff's correction adds dt⁴/12 times the fourth derivative in time.
        ahead = devito.Function(name="ahead", grid=grid, space_order=orders[0])
        smoothed = devito.Function(name="smoothed", dimensions=(grid.time_dim,), shape=(steps,), dtype=precision)
        smoothed.data[:] = (wavelet(times - step) + 10 * wavelet(times) + wavelet(times + step)) / 12
        equations = [
            devito.Eq(ahead, u + dt**2 / 12 * acceleration),
            *odd_images(lambda x, y: ahead[x, y], grid, orders[0], implicit_dims=(grid.time_dim,)),
            devito.Eq(u.forward, 2 * u - u.backward + dt**2 * (square * ahead.laplace + smoothed * shot)),
        ]
    equations += odd_images(lambda x, y: u[t + 1, x, y], grid, orders[0])
    return devito_operator(equations, grid, threads), u


def wavelet(times: Array) -> Array:
    phase = (math.pi * (12 * times - 1.2)) ** 2
    return numpy.asarray((1 - 2 * phase) * numpy.exp(-phase))


def odd_images(at: Callable[[Any, Any], Any], grid: Any, order: int, **options: Any) -> list[Any]:
    """These hold the walls at zero."""
    x, y = grid.dimensions
    across, down = (
        [(wall + side * depth, wall - side * depth) for depth in range(1, order // 2 + 1) for wall, side in ends]
        for ends in ([(0, -1), (points - 1, 1)] for points in grid.shape)
    )
    images = [devito.Eq(at(ghost, y), -at(inside, y), **options) for ghost, inside in across]
    return images + [devito.Eq(at(x, ghost), -at(x, inside), **options) for ghost, inside in down]


def with_devito(cells: Cells, orders: Orders, steps: int, threads: int, precision: type = numpy.float32) -> Solution:
    return run_devito(*operator(cells, orders, steps, threads, precision), steps, END / steps)


def devito_entry(cells: Cells, orders: Orders, steps: int, threads: int) -> Entry:
    settings = f"{list(cells)} cells, order {orders[0]} in space, {steps} steps, float32, {threads} of the cores"
    return Entry(
        "Devito" if orders[1] == 2 else "Devito, order 4 in time",
        settings,
        partial(with_devito, cells, orders, steps, threads),
    )


@kept
def reference() -> Array:
    return with_devito((WIDTH, DEPTH), (8, 2), 8000, CORES, numpy.float64).values


def error(solution: Solution) -> float:
    spline = scipy.interpolate.RectBivariateSpline(numpy.arange(WIDTH + 1), numpy.arange(-DEPTH, 1), reference())
    expected = spline(solution.x, solution.y)
    return float(numpy.linalg.norm(solution.values - expected) / numpy.linalg.norm(expected))


CASE = Case(
    "acoustic layers",
    1e-2,
    error,
    [
        convolt("acoustic", "grid.cells=[150,110]", "time.cfl=1.27"),
        convolt("acoustic"),
        devito_entry((192, 110), (4, 2), 560, CORES),
        devito_entry((180, 130), (4, 2), 560, 1),
        devito_entry((160, 90), (6, 2), 660, 1),
        devito_entry((104, 79), (12, 4), 140, 1),
        devito_entry((120, 90), (8, 4), 150, 1),
        devito_entry((132, 110), (6, 4), 160, 1),
    ],
)
