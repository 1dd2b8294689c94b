"""A layered wall with a stud. The error is the root mean square, in kelvin, against finite volumes on 768²."""

import math
import time
from functools import partial
from typing import Any

import fipy
import numpy
import scipy.sparse
import scipy.sparse.linalg

from .case import Array, Case, Entry, Solution, centres, convolt, kept

CELLS, SIDE, DAY, ROOM = 256, 0.32, 86400.0, 20.0
END = 3 * DAY

# The heat transfer coefficients of the outer and the inner face.
TRANSFER = (25.0, 8.0)


def outside(t: float) -> float:
    return -2 + 6 * math.sin(math.tau * t / DAY)


def materials(x: Array, y: Array) -> tuple[Array, Array]:
    """The conductivity and the heat capacity."""
    layers = [x < 0.2, (x < 0.3) & (abs(y - 0.16) < 0.03), x < 0.3]
    return numpy.select(layers, [0.8, 0.13, 0.035], 0.5), numpy.select(layers, [1.5e6, 8e5, 4e4], 1.2e6)


def exchanges(x: Array, conductivity: Array, width: float) -> list[Array]:
    """Per volume, how strongly each cell is tied to the air outside and to the room."""
    layers = (x < width, x > SIDE - width)
    return [layer / (1 / h + width / 2 / conductivity) / width for layer, h in zip(layers, TRANSFER)]


@kept
def reference() -> Array:
    cells, steps = 3 * CELLS, 600
    width, dt = SIDE / cells, END / steps
    x, y = (own.ravel() for own in numpy.meshgrid(*[centres(cells, SIDE)] * 2, indexing="ij"))
    conductivity, capacity = materials(x, y)
    outer, inner = exchanges(x, conductivity, width)
    step, same = scipy.sparse.diags([-1.0, 1.0], [0, 1], (cells - 1, cells)), scipy.sparse.identity(cells)
    slopes = scipy.sparse.vstack([scipy.sparse.kron(step, same), scipy.sparse.kron(same, step)]).tocsr()
    loss = slopes.T @ scipy.sparse.diags(2 / (abs(slopes) @ (1 / conductivity)) / width**2) @ slopes
    # The backward formula of second order, after one step of Euler's.
    first, later = (
        scipy.sparse.linalg.factorized((loss + scipy.sparse.diags(outer + inner + share * capacity / dt)).tocsc())
        for share in (1.0, 1.5)
    )
    before = numpy.full(cells**2, 10.0)
    u = first(capacity / dt * before + outer * outside(dt) + inner * ROOM)
    for number in range(2, steps + 1):
        before, u = u, later(capacity / dt * (2 * u - before / 2) + outer * outside(number * dt) + inner * ROOM)
    return numpy.asarray(u.reshape(cells, cells)[1::3, 1::3])


def error(solution: Solution) -> float:
    u = solution.values
    at_centres = u if len(u) == CELLS else (u[1:, 1:] + u[1:, :-1] + u[:-1, 1:] + u[:-1, :-1]) / 4
    return float(numpy.sqrt(((at_centres - reference()) ** 2).mean()))


def with_fipy(steps: int, implicitness: float, solver: Any) -> Solution:
    width, dt = SIDE / CELLS, END / steps
    mesh = fipy.Grid2D(dx=width, dy=width, nx=CELLS, ny=CELLS)
    x, y = mesh.cellCenters.value
    conductivity, capacity = materials(x, y)
    k, c, outer, inner = (
        fipy.CellVariable(mesh, value=own) for own in (conductivity, capacity, *exchanges(x, conductivity, width))
    )
    u, air, share = fipy.CellVariable(mesh, value=10.0), fipy.Variable(0.0), fipy.Variable(1.0)
    implicit = fipy.DiffusionTerm(share * k.harmonicFaceValue) - fipy.ImplicitSourceTerm(share * (outer + inner))
    explicit = (k.harmonicFaceValue * u.faceGrad).divergence - (outer + inner) * u
    equation = fipy.TransientTerm(c) == implicit + (1 - share) * explicit + outer * air + inner * ROOM
    started = time.perf_counter()
    for step in range(steps):
        # Crank-Nicolson needs a start that damps the jump at the walls.
        share.value = 1.0 if step < 2 else implicitness
        air.value = share.value * outside((step + 1) * dt) + (1 - share.value) * outside(step * dt)
        equation.solve(u, dt=dt, solver=solver)
    seconds = time.perf_counter() - started
    return Solution(centres(CELLS, SIDE), centres(CELLS, SIDE), u.value.reshape(CELLS, CELLS).T, seconds)


def fipy_entry(steps: int, implicitness: float, solver: str) -> Entry:
    run = partial(with_fipy, steps, implicitness, getattr(fipy, f"Linear{solver}Solver")())
    return Entry("FiPy", f"{'Euler' if implicitness == 1 else 'Crank-Nicolson'}, {steps} steps, {solver}", run)


CASE = Case(
    "layered wall",
    2e-2,
    error,
    [
        convolt("wall", "time.tolerance=7e-3"),
        convolt("wall", "time.dt=day/12", "method.integrator=implicit"),
        convolt("wall"),
        fipy_entry(45, 0.5, "LU"),
        fipy_entry(45, 1.0, "LU"),
    ],
)
