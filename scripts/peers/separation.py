"""Cahn-Hilliard. The error is the largest difference from a Fourier solution; the phases are at ±1."""

import math
from functools import partial
from typing import Any

import exponax
import numpy
import pde

from .case import Array, Case, Entry, Solution, convolt, kept
from .spectral import periodic_error, run_exponax
from .stepping import run_pde, sparsity

CELLS, END, WIDTH = 256, 0.01, 0.02

# Forward Euler is stable up to 2 over the largest eigenvalue.
STEPS = math.ceil(END / 2 * ((8 * CELLS**2 * WIDTH) ** 2 + 2 * 8 * CELLS**2))


def initial(x: Array, y: Array) -> Array:
    x, y = math.pi * x, math.pi * y
    ripples = numpy.sin(4 * x + 10 * y) + numpy.cos(10 * x - 2 * y + 1)
    return numpy.asarray(0.1 * numpy.cos(8 * x) * numpy.cos(6 * y) + 0.05 * ripples)


@kept
def reference() -> Array:
    steps = 4000
    stepper = exponax.stepper.reaction.CahnHilliard(2, 1.0, 256, END / steps, diffusivity=1.0, gamma=WIDTH**2, order=4)
    return run_exponax(stepper, initial, steps).values


def with_pde(solver: str, dt: float | None = None, **options: Any) -> Solution:
    grid = pde.CartesianGrid([(0, 1), (0, 1)], CELLS, periodic=True)
    x, y = grid.axes_coords
    start = pde.ScalarField(grid, initial(x[:, None], y[None, :]))
    return run_pde(pde.CahnHilliardPDE(interface_width=WIDTH**2), start, END, solver, dt, **options)


def with_bdf(tolerance: float) -> Solution:
    return with_pde("scipy", method="BDF", rtol=tolerance, atol=tolerance, jac_sparsity=sparsity(CELLS, 2, True))


CASE = Case(
    "Cahn-Hilliard",
    1e-2,
    lambda solution: periodic_error(solution, reference()),
    [
        convolt("separation", "time.tolerance=1e-3"),
        convolt("separation"),
        *(Entry("py-pde", f"SciPy's BDF, tolerance {own}", partial(with_bdf, own)) for own in (3e-3, 1e-3)),
        Entry("py-pde", "Euler", partial(with_pde, "euler", END / STEPS)),
    ],
)
