"""A smooth periodic problem, on any grid. The error is the largest difference from a converged Fourier solution."""

import math
from functools import partial

import exponax
import numpy

from .case import Array, Case, Entry, Solution, convolt, kept
from .spectral import periodic_error, run_exponax

END = 4.0


def initial(x: Array, y: Array) -> Array:
    x, y = math.tau * x, math.tau * y
    return numpy.asarray(0.5 * numpy.sin(x) * numpy.cos(y) + 0.3 * numpy.cos(2 * x + y))


def with_exponax(points: int, steps: int) -> Solution:
    # Diffusion keeps the aliased modes small, so it is cheaper to keep them all.
    options = {"diffusivity": 0.002, "order": 4, "dealiasing_fraction": 1.0}
    return run_exponax(exponax.stepper.reaction.AllenCahn(2, 1.0, points, END / steps, **options), initial, steps)


@kept
def reference() -> Array:
    return with_exponax(128, 1000).values


CASE = Case(
    "smooth and periodic",
    1e-5,
    lambda solution: periodic_error(solution, reference()),
    [
        *(
            convolt("smooth", f"grid.cells=[{cells},{cells}]", f"time.tolerance={tolerance}")
            for cells, tolerance in ((144, 2e-5), (128, 5e-6))
        ),
        *(
            Entry("exponax", f"{points}², {steps} steps of ETDRK4", partial(with_exponax, points, steps))
            for points, steps in ((40, 30), (48, 30))
        ),
    ],
)
