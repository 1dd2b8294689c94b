"""A problem on vertex-centred finite volumes, as a system of ordinary differential equations.

Each unknown is the stored quantity: the field less its offset, or the enthalpy where the capacity varies. So no step
can lose latent heat.
"""

from typing import Any

import numpy

from .formula import Array, Formula, Function, interpolant
from .problem import Field, Problem

# So many that a foil a twentieth of a cell thick gets its width to 0.2%.
SAMPLES = (numpy.arange(8192) + 0.5) / 8192 - 0.5


class Balance:
    """One field. Its initial data and its resistance take their means in the cells where they jump.

    Where the capacity varies, the initial data only do so if the grid `is_refined`.
    """

    def __init__(self, field: Field, index: int, x: Array, dx: float, length: float, is_refined: bool) -> None:
        self.field, self.index, self.dx = field, index, dx
        faces = (x[:-1] if field.walls else x) + dx / 2

        def sampled(formula: Formula, at: Array, averages: bool = True) -> Array:
            spots = at + dx * SAMPLES[:, None]
            spots = spots.clip(0, length) if field.walls else spots % length
            values = formula.on(spots, dx)(0, None) + numpy.zeros_like(spots)
            steps = abs(numpy.diff(values, axis=0))
            jumps = averages & (4 * steps.max(axis=0) > steps.sum(axis=0))
            return numpy.asarray(numpy.where(jumps, values, formula.on(at, dx)(0, None)))

        def bound(formula: Formula | None, at: Any) -> Function | None:
            return formula.on(at, dx) if formula else None

        initial = sampled(field.initial, x, is_refined or not field.capacity)
        self.recover = None
        if capacity := field.capacity:
            self.recover = interpolant(capacity.stored, capacity.levels)
            self.start = numpy.interp(initial, capacity.levels, capacity.stored).mean(axis=0)
        else:
            self.start = (initial - field.offset).mean(axis=0)
        self.conductance = numpy.zeros(len(faces))
        if field.conductivity:
            self.conductance = 1 / (1 / sampled(field.conductivity, faces)).mean(axis=0) / dx
        self.nonlinearity, self.drift = bound(field.nonlinearity, faces), bound(field.drift, faces)
        self.terms = [term.on(x, dx) for term in field.terms]
        self.walls = [
            (end, wall.kind, wall.data.on(x[end], dx), bound(field.conductivity, x[end]))
            for end, wall in zip((0, -1), field.walls, strict=False)
        ]
        self.volumes = numpy.full(len(x), dx)
        if field.walls:
            self.volumes[[0, -1]] /= 2

    def values(self, time: float, stored: Any) -> Any:
        u = self.recover(stored) if self.recover else stored + self.field.offset
        for end, kind, data, _ in self.walls:
            if kind == "dirichlet":
                u[end] = data(time, None)
        return u

    def rate(self, time: float, fields: list[Any]) -> Any:
        field, u = self.field, fields[self.index]
        left, right = (u[:-1], u[1:]) if self.walls else (u, numpy.concatenate([u[1:], u[:1]]))
        inner = self.conductance * (left - right)
        if self.nonlinearity:
            inner *= self.nonlinearity(time, {self.index: (left + right) / 2})
        speed = self.drift(time, None) if self.drift else 0
        if speed:
            inner += speed / 2 * (left + right)
        flux = numpy.zeros(len(u) + 1, u.dtype)
        flux[1 : len(inner) + 1] = inner
        if not self.walls:
            flux[0] = flux[-1]
        for end, kind, data, conductivity in self.walls:
            if kind == "dirichlet" or not conductivity:
                continue
            here, normal = {self.index: u[end]}, 1 if end else -1
            if kind == "flux":
                flux[end] = normal * field.inertia * data(time, here)
            else:
                factor = self.nonlinearity(time, here) if self.nonlinearity else 1
                flux[end] = speed * u[end] - normal * conductivity(time, here) * factor * data(time, here)
        rate = (flux[:-1] - flux[1:]) / self.volumes
        for term in self.terms:
            rate += term(time, fields)
        for end, kind, _, _ in self.walls:
            if kind == "dirichlet":
                rate[end] = 0
        if field.only_rises:
            rate *= rate.real > 0
        return rate / field.inertia


class System:
    """The state lists the fields point by point, which makes the Jacobian banded."""

    def __init__(self, problem: Problem, refinement: int) -> None:
        cells, count = problem.cells * refinement, len(problem.fields)
        points, dx = cells + (not problem.periodic), problem.length / cells
        self.x = dx * numpy.arange(points, dtype=numpy.float64)
        self.balances = [
            Balance(field, index, self.x, dx, problem.length, refinement > 1)
            for index, field in enumerate(problem.fields)
        ]
        rank = numpy.arange(points)
        if problem.periodic:
            # Folding the ring in two puts every neighbour at most two places away.
            rank = numpy.minimum(2 * rank, 2 * (points - rank) - 1)
        self.places = rank * count + numpy.arange(count)[:, None]
        self.size = points * count
        self.band = count * (2 if problem.periodic else 1)

    def pack(self, fields: Any) -> Any:
        state = numpy.empty(self.size, fields[0].dtype)
        state[self.places] = fields
        return state

    def fields(self, time: float, state: Any) -> list[Any]:
        return [one.values(time, stored) for one, stored in zip(self.balances, state[self.places], strict=True)]

    def rate(self, time: float, state: Any) -> Any:
        fields = self.fields(time, state)
        return self.pack([one.rate(time, fields) for one in self.balances])

    def jacobian(self, time: float, state: Array) -> Array:
        """In LAPACK's storage for a band matrix, from a complex step in each set of columns that share no row."""
        band, step = self.band, 1e-60
        width = 2 * band + 1
        matrix = numpy.zeros((3 * band + 1, self.size))
        for first in range(width):
            moved = state.astype(complex)
            moved[first::width] += 1j * step
            change = numpy.zeros(self.size + 2 * band)
            change[band:-band] = self.rate(time, moved).imag / step
            columns = len(moved[first::width])
            matrix[band:, first::width] = change[first : first + columns * width].reshape(columns, width).T
        return matrix
