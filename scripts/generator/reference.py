"""References from SciPy's Radau method, the checks that they have converged, and their cache."""

import json
import os
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy
from scipy import integrate, sparse
from scipy.linalg import lapack

from .formula import Array
from .problem import Problem
from .volumes import System

# Raise this after a change to the method, so that no cache answers for the old one.
VERSION = 3
REFINEMENT = 4
# The data are perturbed by as much as one step may be wrong at the default tolerance.
PERTURBATION = 1e-4
# Two solutions on one grid that differ by less than this fraction of the scale have converged in time.
AGREEMENT = 2e-3
MOST_STEPS = 12_000


@dataclass
class Reference:
    """The fields at the end, at the points of the problem's own grid."""

    # What errors are measured against, for each field.
    scales: Array
    # Solved on the problem's own grid, so that it differs from Convolt with `stencil = 2` mainly by the error in time.
    same: Array
    # Solved on a finer grid, unless that took too many steps.
    fine: Array | None
    # The change that the perturbation causes.
    sensitivity: float

    def distance(self, first: Array, second: Array) -> float:
        """The largest difference as a fraction of its field's scale. Either may have a further axis for y."""
        difference = abs(numpy.atleast_3d(first) - numpy.atleast_3d(second)).max(axis=(1, 2))
        return float(numpy.nan_to_num(difference / self.scales, nan=numpy.inf).max())

    def coarseness(self) -> float:
        """The error in space of second-order volumes on the problem's own grid."""
        return numpy.inf if self.fine is None else self.distance(self.same, self.fine)

    def converged(self) -> Array | None:
        """The fine solution, if it would be within 1% even at first order."""
        return self.fine if self.coarseness() / (REFINEMENT - 1) < 0.01 else None


def banded_radau(system: System, start: float, end: float, state: Array, pace: float, **options: Any) -> Any:
    """Counts time from `start`, so that a fast transient after a late switch is not lost in rounding."""
    # At either end, a switch must be seen from within the piece.
    first, last = start + 8 * numpy.spacing(start), end - 8 * numpy.spacing(end)

    def clock(time: float) -> float:
        return float(min(max(start + time, first), last))

    def rate(time: float, state: Array) -> Any:
        return pace * system.rate(clock(time), state)

    def factor(matrix: Any) -> Any:
        routine = lapack.zgbtrf if matrix.dtype == complex else lapack.dgbtrf
        return routine(matrix, band, band)[:2]

    def substitute(factors: Any, right: Any) -> Any:
        routine = lapack.zgbtrs if factors[0].dtype == complex else lapack.dgbtrs
        return routine(factors[0], band, band, right, factors[1])[0]

    band = system.band
    solver = integrate.Radau(rate, 0, state, end - start, jac=lambda *_: sparse.identity(system.size), **options)
    # Radau has no option for band matrices, and its sparse ones take several times as long.
    solver.jac = lambda time, state, _: pace * system.jacobian(clock(time), state)
    solver.J = solver.jac(0, state, None)
    solver.I = numpy.zeros_like(solver.J)
    solver.I[2 * band] = 1
    solver.lu, solver.solve_lu = factor, substitute
    return solver


def solve(problem: Problem, refinement: int, tolerance: float, perturbation: float = 0) -> tuple[Array, Array] | None:
    """Returns the fields at the end and the range of each over the run, or nothing if Radau gives up.

    The perturbation is relative, and applies to the initial data and to all rates. It also shifts the bounds on the
    step, so that a feature which one solution passed over would show as a difference.
    """
    system = System(problem, refinement)
    ripple = numpy.cos(7 * system.x / problem.length + numpy.arange(len(problem.fields))[:, None] * 2)
    state = system.pack(numpy.array([one.start for one in system.balances]) * (1 + perturbation * ripple))
    floors = system.pack([numpy.full(len(system.x), tolerance * one.size * one.smallest) for one in problem.fields])
    end = problem.end * (1e9 if problem.steady else 1)
    marks = [*problem.switches, *(edge for window in problem.windows for edge in window[:2])]
    fields = numpy.array(system.fields(0, state))
    lowest, highest, steps = fields.min(axis=1), fields.max(axis=1), 0
    for start, stop in pairwise(sorted({0, end, *(mark for mark in marks if 0 < mark < end)})):
        bounds = [step for lower, upper, step in problem.windows if lower < (start + stop) / 2 < upper]
        longest = min([end / 20, *bounds]) * (0.83 if perturbation else 1)
        solver = banded_radau(
            system, start, stop, state, 1 + perturbation, rtol=tolerance, atol=floors, max_step=longest
        )
        while solver.status == "running" and steps < MOST_STEPS:
            # Newton's iteration may overflow in a step that Radau then rejects.
            with numpy.errstate(all="ignore"):
                solver.step()
            steps += 1
            fields = numpy.array(system.fields(start + solver.t, solver.y))
            lowest, highest = numpy.minimum(lowest, fields.min(axis=1)), numpy.maximum(highest, fields.max(axis=1))
        if solver.status != "finished":
            return None
        state = solver.y
    return fields[:, ::refinement], highest - lowest


def scales(problem: Problem, fields: Array, spans: Array) -> Array:
    """Each field's range at the end, but at least the largest of three floors.

    - A field that ends level: a twentieth of its magnitude, or of its range over the run if that is less.
    - A field that has decayed to nothing: a thousandth of its range over the run, or of the size of its data if that is
      less. So a huge initial pulse excuses nothing.
    - A field that never moved: a millionth of the size of its data, or of its magnitude if that is more.
    """
    sizes, magnitudes = numpy.array([field.size for field in problem.fields]), abs(fields).max(axis=1)
    floors = [
        numpy.minimum(magnitudes, spans) / 20,
        1e-3 * numpy.minimum(spans, sizes),
        1e-6 * numpy.maximum(sizes, magnitudes),
    ]
    return numpy.asarray(numpy.max([numpy.ptp(fields, axis=1), *floors], axis=0))


def compute(problem: Problem) -> Reference | None:
    same = solve(problem, 1, 1e-6)
    perturbed = same and solve(problem, 1, 1e-5, PERTURBATION)
    if not same or not perturbed:
        return None
    reference = Reference(scales(problem, *same), same[0], None, 0)
    # One run with other data and a looser tolerance usually shows both convergence and insensitivity.
    reference.sensitivity = reference.distance(same[0], perturbed[0])
    if reference.sensitivity > AGREEMENT:
        tighter, perturbed = solve(problem, 1, 1e-7), solve(problem, 1, 1e-7, PERTURBATION)
        if not tighter or not perturbed or reference.distance(same[0], tighter[0]) > AGREEMENT:
            return None
        reference.same, reference.sensitivity = tighter[0], reference.distance(tighter[0], perturbed[0])
    if fine := solve(problem, REFINEMENT, 1e-5):
        reference.fine = fine[0]
    return reference


def obtain(problem: Problem, cache: Path | None) -> Reference | None:
    """Returns nothing if the reference does not converge in time."""
    path = cache and cache / f"{problem.seed}-{problem.digest()}-{VERSION}.json"
    if path and path.exists():
        saved = json.loads(path.read_text())
        if saved is None:
            return None
        fine = saved["fine"] and numpy.array(saved["fine"])
        return Reference(numpy.array(saved["scales"]), numpy.array(saved["same"]), fine, saved["sensitivity"])
    reference = compute(problem)
    if path:
        # Another sweep may be reading the cache, so a file appears only when it is whole.
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_text(json.dumps(reference and asdict(reference), default=numpy.ndarray.tolist))
        partial.replace(path)
    return reference
