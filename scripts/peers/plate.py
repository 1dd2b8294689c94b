"""A heated plate with walls. The error is the largest difference from the exact series."""

import functools
import math
from functools import partial
from typing import Any

import devito
import numpy
import pde

from .case import CORES, Array, Case, Entry, Solution, convolt
from .stepping import devito_operator, run_devito, run_pde, sparsity

CELLS, END = 256, 1.0

# Forward Euler is stable up to 1/(2/dx² + 2/dy²).
STEPS = math.ceil(END * 2 * CELLS**2 * (1 / 4 + 1))


def profile(x: Array, loss: float) -> Array:
    """w(x) at the end, for w_t = w_xx − loss·w from zero, with w(0) = 1 − exp(−10t) and w(2) = 0."""

    def steady(rate: float) -> Array:
        root = numpy.sqrt(complex(rate))
        return numpy.asarray((numpy.sinh(root * (2 - x)) / numpy.sinh(2 * root)).real if rate else 1 - x / 2)

    k = numpy.arange(1, 20)[:, None] * math.pi / 2
    modes = (k / (k**2 + loss - 10) - k / (k**2 + loss)) * numpy.sin(k * x) * numpy.exp(-(k**2 + loss) * END)
    return numpy.asarray(steady(loss) - math.exp(-10 * END) * steady(loss - 10) + modes.sum(axis=0))


def error(solution: Solution) -> float:
    ripple = numpy.outer(profile(solution.x, math.pi**2), numpy.cos(math.pi * solution.y) / 2)
    return float(abs(solution.values - profile(solution.x, 0)[:, None] - ripple).max())


@functools.cache
def operator(threads: int) -> tuple[Any, Any]:
    grid = devito.Grid(shape=(CELLS + 1, CELLS + 1), extent=(2.0, 1.0), dtype=numpy.float32)
    u = devito.TimeFunction(name="u", grid=grid, space_order=2)
    (x, y), t, dt = grid.dimensions, grid.stepping_dim, grid.time_dim.spacing
    edge = devito.Function(name="edge", grid=grid, dimensions=(y,), shape=(CELLS + 1,))
    edge.data[:] = 1 + numpy.cos(numpy.linspace(0, math.pi, CELLS + 1)) / 2
    equations = [
        devito.Eq(u.forward, u + dt * u.laplace),
        devito.Eq(u[t + 1, 0, y], (1 - devito.exp(-10 * (grid.time_dim + 1) * dt)) * edge),
        devito.Eq(u[t + 1, CELLS, y], 0),
        devito.Eq(u[t + 1, x, -1], u[t + 1, x, 1]),
        devito.Eq(u[t + 1, x, CELLS + 1], u[t + 1, x, CELLS - 1]),
    ]
    return devito_operator(equations, grid, threads), u


def with_devito(threads: int) -> Solution:
    return run_devito(*operator(threads), STEPS, END / STEPS)


def with_pde(solver: str, dt: float | None = None, **options: Any) -> Solution:
    walls = {
        "x-": {"value_expression": "(1 - exp(-10*t))*(1 + cos(pi*y)/2)"},
        "x+": {"value": 0},
        "y": {"derivative": 0},
    }
    start = pde.ScalarField(pde.CartesianGrid([(0, 2), (0, 1)], CELLS))
    return run_pde(pde.DiffusionPDE(bc=walls), start, END, solver, dt, **options)


def with_bdf(tolerance: float) -> Solution:
    return with_pde("scipy", method="BDF", rtol=tolerance, atol=tolerance, jac_sparsity=sparsity(CELLS, 1, False))


CASE = Case(
    "heated plate",
    1e-4,
    error,
    [
        convolt("plate", "time.dt=1/18", "method.integrator=implicit"),
        convolt("plate", "time.tolerance=3e-3"),
        convolt("plate"),
        *(Entry("Devito", f"Euler, float32, {own} of the cores", partial(with_devito, own)) for own in (1, CORES)),
        *(Entry("py-pde", f"SciPy's BDF, tolerance {own}", partial(with_bdf, own)) for own in (1e-3, 3e-4)),
        Entry("py-pde", "Euler", partial(with_pde, "euler", END / STEPS)),
    ],
)
