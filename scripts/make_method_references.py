#!/usr/bin/env python3
"""Computes the tables that the convolution scheme is tested against.

    pip install mpmath numpy
    python3 scripts/make_method_references.py

It follows docs/method.md by other means than Convolt's: the weights by numerical integration with 60 digits, and the
convolutions by Fourier transform on a periodic grid.
"""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import mpmath
import numpy
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
ROOT = Path(__file__).resolve().parent.parent
FIRST_DERIVATIVE_LIMITS = [2.0, 1.0, 1.243]
SECOND_DERIVATIVE_LIMITS = [2.0, 1.0, 0.8375]

NUS = ["1e-6", "1e-3", "0.01", "0.034", "0.1", "0.5", "1", "2", "3", "7", "20", "100", "1e4", "1e6"]

# By order, each stage's weight and time in Shu-Osher form.
STAGES = [[(1.0, 0.0)], [(1.0, 0.0), (0.5, 1.0)], [(1.0, 0.0), (0.25, 1.0), (2 / 3, 0.5)]]

mpmath.mp.dps = 60


@functools.cache
def weights(nu: str | float, first: int, count: int) -> list[Any]:
    """ν ∫ e^(νs) ℓ_j(s) ds over the cell from -1 to 0, for the Lagrange polynomials on `count` nodes from `first`."""
    rate, nodes = mpmath.mpf(nu), range(first, first + count)
    # A narrow kernel has all of its weight near 0.
    pieces = sorted({-1, 0, *(-(4**power) / rate for power in range(5) if 4**power < rate)})

    def integral(own: int) -> Any:
        others = [node for node in nodes if node != own]
        return mpmath.quad(
            lambda s: rate * mpmath.exp(rate * s) * mpmath.fprod((s - node) / (own - node) for node in others), pieces
        )

    return [integral(own) for own in nodes]


def ideal_weights(nu: str | float) -> list[Any]:
    linear = weights(nu, -3, 6)
    upwind, downwind = linear[0] / weights(nu, -3, 4)[0], linear[5] / weights(nu, -1, 4)[3]
    return [upwind, 1 - upwind - downwind, downwind]


def weights_table() -> str:
    stencils = [("w", -3, 6), ("c0", -3, 4), ("c1", -2, 4), ("c2", -1, 4)]
    names = [f"{name}[{first + node}]" for name, first, count in stencils for node in range(count)]
    rows = [["nu", *names, "d0", "d1", "d2"]]
    for nu in NUS:
        values = [value for _, first, count in stencils for value in weights(nu, first, count)]
        rows.append([nu, *(mpmath.nstr(value, 18) for value in values + ideal_weights(nu))])
    return "".join(",".join(row) + "\n" for row in rows)


def recurrence_symbol(nu: float, cells: int) -> Array:
    """What I[i] = q I[i-1] + J[i] does to each mode of J."""
    symbol: Array = 1 / (1 - numpy.exp(-nu - 2j * numpy.pi * numpy.fft.fftfreq(cells)))
    return symbol


def rightward_symbol(nu: float, cells: int) -> Array:
    """The symbol of D_R. Its conjugate is that of D_L, and its real part that of D_0."""
    shift = numpy.exp(2j * numpy.pi * numpy.fft.fftfreq(cells))
    cell = sum(float(weight) * shift ** (node - 3) for node, weight in enumerate(weights(nu, -3, 6)))
    symbol: Array = 1 - cell * recurrence_symbol(nu, cells)
    return symbol


def apply(symbol: Array, values: Array, axis: int = -1) -> Array:
    lines = numpy.moveaxis(values, axis, -1)
    return numpy.moveaxis(numpy.fft.ifft(symbol * numpy.fft.fft(lines)).real, -1, axis)


def runge_kutta(rate: Callable[[Array, float], Array], start: Array, time: float, step: float, order: int) -> Array:
    state = start
    for weight, share in STAGES[order - 1]:
        state = (1 - weight) * start + weight * (state + step * rate(state, time + share * step))
    return state


def paper_error(problem: str, order: int, cells: int, steps_per_cell: int, end: float, speed: float) -> float:
    """The largest error of one of the paper's three problems, on a square of 2π."""
    spacing = 2 * numpy.pi / cells
    x, y = numpy.meshgrid(*2 * [spacing * numpy.arange(cells)], indexing="ij")

    def exact(t: float) -> Array:
        solutions: dict[str, Array] = {
            "advection": (1 - numpy.cos(x - t)) * (1 - numpy.cos(y - t)) / 4,
            "diffusion": numpy.exp(-t) * (numpy.sin(x) + numpy.sin(y)),
            "hamilton-jacobi": t * (numpy.sin(x) + numpy.sin(y)),
        }
        return solutions[problem]

    def rate(step: float, u: Array, t: float) -> Array:
        if problem == "diffusion":
            alpha = numpy.sqrt(min(1, SECOND_DERIVATIVE_LIMITS[order - 1] / 2) / step)
            central = rightward_symbol(alpha * spacing, cells).real
            second = -(alpha**2) * sum(central**power for power in range(1, order + 1))
            return apply(second, u, 0) + apply(second, u, 1)
        alpha = min(1, FIRST_DERIVATIVE_LIMITS[order - 1] / 2) / (speed * step)
        right = rightward_symbol(alpha * spacing, cells)
        first = alpha * (sum(right**power for power in range(1, order + 1)) - (order == 3) * right.real * right**2)
        backward = apply(first, u, 0) + apply(first, u, 1)
        if problem == "advection":
            return -backward
        forward = -apply(first.conj(), u, 0) - apply(first.conj(), u, 1)
        source = numpy.sin(x) + numpy.sin(y) + (1 + t * (numpy.cos(x) + numpy.cos(y))) ** 2 / 2
        total: Array = source - (1 + (backward + forward) / 2) ** 2 / 2 + speed * (forward - backward) / 2
        return total

    u, full = exact(0), spacing / steps_per_cell
    for time in full * numpy.arange(numpy.ceil(end / full - 1e-9)):
        step = min(full, end - time)
        u = runge_kutta(functools.partial(rate, step), u, time, step, order)
    return float(abs(u - exact(end)).max())


def errors_table() -> str:
    problems = [("advection", "dx", "2*pi", "1"), ("diffusion", "dx", "1", ""), ("hamilton-jacobi", "dx/2", "0.5", "2")]
    rows = ["problem,order,cells,dt,end,speed,error_linf\n"]
    for order, cells, (problem, step, end, speed) in itertools.product([1, 2, 3], [32, 64, 128, 256], problems):
        span = 2 * numpy.pi if end == "2*pi" else float(end)
        error = paper_error(problem, order, cells, 1 if step == "dx" else 2, span, float(speed or 0))
        rows.append(f"{problem},{order},{cells},{step},{end},{speed},{error:.9e}\n")
    return "".join(rows)


def filtered_series(v: Array, nu: float) -> Array:
    """t_1 + t_2 + t_3 of a rightward sweep under WENO, for an operand whose scale is 1."""
    absorbed, fluxes, indicators = 1 - numpy.exp(-nu), [], []
    for stencil, slope in enumerate([(1, -4, 3), (1, 0, -1), (3, -4, 1)]):
        points = numpy.array([numpy.roll(v, 2 - stencil - k) for k in range(3)])
        rule = numpy.array([float(weight) for weight in weights(nu, stencil - 3, 4)])
        rule[3 - stencil] -= absorbed
        fluxes.append(-numpy.cumsum(rule)[:3] @ points)
        indicators.append(1e-6 + 13 / 12 * numpy.dot((1, -2, 1), points) ** 2 + numpy.dot(slope, points) ** 2 / 4)
    tau = abs(indicators[0] - indicators[2])
    blend = numpy.array([float(ideal) * (1 + tau / own) for ideal, own in zip(ideal_weights(nu), indicators)])
    flux = (blend * fluxes).sum(axis=0) / blend.sum(axis=0)
    outer = numpy.array(indicators[::2])
    ratio = (1 + (tau / outer.max(axis=0)) ** 2) / (1 + (tau / outer.min(axis=0)) ** 2)
    sigma, right = numpy.minimum(ratio, numpy.roll(ratio, 1)), rightward_symbol(nu, len(v))
    first = v - apply(recurrence_symbol(nu, len(v)), absorbed * v + flux - numpy.roll(flux, 1))
    second = apply(right, sigma * first)
    total: Array = first + second + apply(right - right.real, sigma * second)
    return total


def weno_step_table() -> str:
    spacing, step = 0.1, 0.2
    x = spacing * numpy.arange(30) - 1

    def rate(u: Array, _: float) -> Array:
        rightward, leftward = (u**2 / 2 + u) / 2, (u**2 / 2 - u) / 2
        change: Array = (
            filtered_series(leftward[::-1], spacing / step)[::-1] - filtered_series(rightward, spacing / step)
        ) / step
        return change

    after = runge_kutta(rate, 1.0 * (abs(x + spacing / 2) < 0.5), 0, step, 3)
    title = (
        "# One step of configs/burgers.toml on 30 cells at CFL 2 and speed 1, from a plain NumPy version of the scheme"
    )
    return "".join(f"{line}\n" for line in [title, *after.tolist()])


if __name__ == "__main__":
    (ROOT / "crates/kernels/tests/data/weights.csv").write_text(weights_table())
    (ROOT / "tests/data/errors.csv").write_text(errors_table())
    (ROOT / "tests/data/weno-step.txt").write_text(weno_step_table())
