"""exponax, a Fourier solver with exponential integrators. It is a peer, and the reference for periodic problems."""

import time
from collections.abc import Callable
from typing import Any

import exponax
import jax
import numpy

from .case import Array, Solution

jax.config.update("jax_enable_x64", True)

Initial = Callable[[Array, Array], Array]


def run_exponax(stepper: Any, initial: Initial, steps: int) -> Solution:
    """Steps on the unit square, and stays among the Fourier modes from the first step to the last."""
    x = numpy.arange(stepper.num_points, dtype=numpy.float64) / stepper.num_points
    start = jax.numpy.asarray(initial(x[:, None], x[None, :])[None])
    repeated = exponax.RepeatedStepper(stepper, steps)
    solve = jax.jit(lambda u: repeated.step(u)).lower(start).compile()
    started = time.perf_counter()
    values = numpy.asarray(solve(start))[0]
    return Solution(x, x, values, time.perf_counter() - started)


def periodic_error(solution: Solution, reference: Array) -> float:
    """The largest difference from the Fourier series through the points of a reference."""
    waves = numpy.fft.fftfreq(len(reference), 1 / len(reference))
    along_x, along_y = (numpy.exp(2j * numpy.pi * numpy.outer(own, waves)) for own in (solution.x, solution.y))
    expected = (along_x @ numpy.fft.fft2(reference, norm="forward") @ along_y.T).real
    return float(abs(solution.values - expected).max())
