#!/usr/bin/env python3
"""Computes the reference solutions of the shipped problems that have no exact one.

    pip install numpy
    python3 scripts/make_references.py

Each uses another method than Convolt's, on a finer grid, and shares no code with it. Each writes rows of
x, y and a value to tests/data/references, at places that are points of the grids that the tests use.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import numpy
from numpy.typing import NDArray

Array: TypeAlias = NDArray[numpy.float64]
FOLDER = Path(__file__).resolve().parent.parent / "tests" / "data" / "references"


def save(name: str, xs: Array, ys: Array, values: Array) -> None:
    rows = (f"{x:g},{y:g},{values[i, j]:.6g}\n" for i, x in enumerate(xs) for j, y in enumerate(ys))
    FOLDER.mkdir(parents=True, exist_ok=True)
    (FOLDER / f"{name}.csv").write_text("x,y,value\n" + "".join(rows))


def runge_kutta(rate: Callable[[Array], Array], state: Array, end: float, steps: int) -> Array:
    """The classical method of order 4."""
    step = end / steps
    for _ in range(steps):
        first = rate(state)
        second = rate(state + step / 2 * first)
        third = rate(state + step / 2 * second)
        state = state + step / 6 * (first + 2 * second + 2 * third + rate(state + step * third))
    return state


class Fourier:
    """Spectral derivatives on a periodic square."""

    def __init__(self, points: int, length: float) -> None:
        self.line: Array = numpy.arange(points, dtype=numpy.float64) * length / points
        self.x, self.y = numpy.meshgrid(self.line, self.line, indexing="ij")
        self.waves = 2j * numpy.pi * numpy.fft.rfftfreq(points, length / points)
        self.waves[-1] = 0

    def along_y(self, values: Array) -> Array:
        return numpy.asarray(numpy.fft.irfft(self.waves * numpy.fft.rfft(values)), dtype=numpy.float64)

    def along_x(self, values: Array) -> Array:
        return self.along_y(values.swapaxes(-1, -2)).swapaxes(-1, -2)


def kelvin_helmholtz() -> None:
    """The dye at t = 2."""
    grid = Fourier(192, 1.0)
    jet = (numpy.tanh((grid.y - 0.25) / 0.025) - numpy.tanh((grid.y - 0.75) / 0.025)) / 2
    layers = numpy.exp(-200 * (grid.y - 0.25) ** 2) + numpy.exp(-200 * (grid.y - 0.75) ** 2)
    start = numpy.array([numpy.ones_like(jet), jet - 0.5, 0.02 * numpy.sin(4 * numpy.pi * grid.x) * layers, jet])

    def rate(state: Array) -> Array:
        shares = state / state[0]
        flux_x = state * shares[1] - 4e-4 * grid.along_x(shares)
        flux_y = state * shares[2] - 4e-4 * grid.along_y(shares)
        flux_x[1] += 4 * state[0]
        flux_y[2] += 4 * state[0]
        return -grid.along_x(flux_x) - grid.along_y(flux_y)

    dye = runge_kutta(rate, start, 2.0, 2000)[3]
    save("kelvin-helmholtz", grid.line[:96:12], grid.line[::6], dye[:96:12, ::6])


def keller_segel() -> None:
    """The cells at t = 20. Closed walls are the periodic problem on the mirrored square."""
    grid = Fourier(192, 48.0)
    x, y = 24 - abs(24 - grid.x), 24 - abs(24 - grid.y)
    bumps = 0.3 * numpy.exp(-((x - 9) ** 2 + (y - 11) ** 2) / 3) + 0.2 * numpy.exp(-((x - 16) ** 2 + (y - 14) ** 2) / 2)

    def rate(state: Array) -> Array:
        cells, signal = state
        flux_x, flux_y = grid.along_x(state), grid.along_y(state)
        flux_x[0] -= 5 * cells * flux_x[1]
        flux_y[0] -= 5 * cells * flux_y[1]
        change: Array = grid.along_x(flux_x) + grid.along_y(flux_y) + numpy.array([cells * (1 - cells), cells - signal])
        return change

    cells = runge_kutta(rate, numpy.array([1 + bumps, numpy.ones_like(x)]), 20.0, 4000)[0]
    save("keller-segel", grid.line[:97:6], grid.line[:97:6], cells[:97:6, :97:6])


def dam_break() -> None:
    """The depth at t = 3, before the bore meets a wall: first-order Rusanov fluxes on 20,000 rings."""
    edges = numpy.linspace(0, 30, 20_001)
    radii, width, time = (edges[1:] + edges[:-1]) / 2, edges[1], 0.0
    state = numpy.array([numpy.where(radii < 6.05, 2.5, 1.0), numpy.zeros_like(radii)])
    while time < 3:
        padded = numpy.concatenate([state[:, :1] * [[1], [-1]], state, state[:, -1:]], axis=1)
        depth, discharge = padded
        pressure, speed = 9.81 * depth**2 / 2, abs(discharge / depth) + numpy.sqrt(9.81 * depth)
        flux = numpy.array([discharge, discharge**2 / depth + pressure])
        faces = (flux[:, 1:] + flux[:, :-1] - numpy.maximum(speed[1:], speed[:-1]) * numpy.diff(padded)) / 2
        change = -numpy.diff(edges * faces) / (radii * width)
        change[1] += pressure[1:-1] / radii
        step = min(0.45 * width / speed.max(), 3 - time)
        state, time = state + step * change, time + step
    xs, ys = numpy.arange(0.0, 20.1, 0.8), numpy.arange(0.0, 16.1, 4.0)
    save("dam-break", xs, ys, numpy.interp(numpy.hypot(xs[:, None], ys), radii, state[0]))


def seismic() -> None:
    """The pressure at t = 0.45: second-order leapfrog on cells of 1 m, in ground too large for an echo."""
    xs, ys = numpy.arange(799.0, 2001.0), numpy.arange(-1300.0, 1.0)
    slowness = (
        numpy.where(ys + 0.25 > -450, 1500.0, 2500.0) ** -2 + numpy.where(ys - 0.25 > -450, 1500.0, 2500.0) ** -2
    ) / 2
    place = 1e5 * numpy.exp(-((xs[:, None] - 800) ** 2 + (ys + 150) ** 2) / 12**2)
    steps = 1800
    step, old, now = 0.45 / steps, numpy.zeros_like(place), numpy.zeros_like(place)
    for number in range(steps):
        phase = (numpy.pi * (12 * number * step - 1.2)) ** 2
        change = (1 - 2 * phase) * numpy.exp(-phase) * place[1:-1, 1:-1]
        around = now[2:, 1:-1] + now[:-2, 1:-1] + now[1:-1, 2:] + now[1:-1, :-2]
        change += (around - 4 * now[1:-1, 1:-1]) / slowness[1:-1]
        old[1:-1, 1:-1] = 2 * now[1:-1, 1:-1] - old[1:-1, 1:-1] + step**2 * change
        # The ground is symmetric about the shot.
        old[0] = old[2]
        old, now = now, old
    save("seismic", xs[1:802:100], ys[300::25], now[1:802:100, 300::25])


if __name__ == "__main__":
    for make in (kelvin_helmholtz, keller_segel, dam_break, seismic):
        make()
