#!/usr/bin/env python3
"""Computes the references for the implicit integrator's tests.

    pip install numpy scipy
    python3 scripts/make_stiff_references.py

The problems in tests/data/stiff test the error in time alone. So they are discretized in space as Convolt does it, and
integrated by SciPy's Radau method at a far tighter tolerance. The shipped problems are solved by other methods in space
too. Each reference is a file in tests/data/references, with a row per point in C order and a column per field.
"""

from collections.abc import Callable
from typing import Any

import numpy
from make_references import FOLDER, Array, save
from scipy import integrate, sparse


def save_fields(name: str, fields: Array) -> None:
    numpy.savetxt(FOLDER / f"{name}.txt", fields.reshape(len(fields), -1).T, fmt="%.9g")


def radau(rate: Callable[[float, Array], Array], start: Array, end: float, pattern: Any, floor: float = 1e-11) -> Array:
    """`pattern` has an entry wherever the Jacobian may."""

    def flat_rate(time: float, state: Array) -> Array:
        return rate(time, state.reshape(start.shape)).ravel()

    solved = integrate.solve_ivp(
        flat_rate, (0, end), start.ravel(), "Radau", [end], rtol=1e-9, atol=floor, jac_sparsity=pattern
    )
    assert solved.success, solved.message
    return numpy.asarray(solved.y[:, -1].reshape(start.shape), dtype=numpy.float64)


def neighbours(points: int, fields: int = 1) -> Any:
    return sparse.kron(numpy.ones((fields, fields)), sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (points, points)))


def diffusion(u: Array, on_faces: Array | float, spacing: float, outward: tuple[Any, Any] = (0, 0)) -> Array:
    """div(k grad u) along the first axis, with half a cell at each wall and this flux out through the two."""
    flux = -on_faces * numpy.diff(u, axis=0) / spacing
    change = numpy.empty_like(u)
    change[1:-1] = -numpy.diff(flux, axis=0) / spacing
    change[0], change[-1] = -2 * (flux[0] + outward[0]) / spacing, 2 * (flux[-1] - outward[1]) / spacing
    return change


def line(cells: int, lower: float = 0.0, upper: float = 1.0) -> tuple[Array, Array, float]:
    """The points, the faces between them, and their distance."""
    points = numpy.linspace(lower, upper, cells + 1, dtype=numpy.float64)
    return points, (points[1:] + points[:-1]) / 2, (upper - lower) / cells


def layers() -> None:
    x, faces, spacing = line(200)

    def rate(_: float, u: Array) -> Array:
        change = diffusion(u, numpy.where(faces < 0.5, 1, 0.001), spacing, (0, 0.001 * 2 * (u[-1] - 20)))
        change[0] = 0
        return change

    save_fields("layers", radau(rate, numpy.where(x == 0, 100.0, 20.0), 100, neighbours(len(x)))[None])


def reaction() -> None:
    x, _, spacing = line(200)

    def rate(time: float, u: Array) -> Array:
        return diffusion(u, 1.0, spacing) + 1e6 * (1 + numpy.sin(2 * time + 3 * x) / 2 - u)

    save_fields("reaction", radau(rate, numpy.zeros_like(x), 1, neighbours(len(x)))[None])


def robertson() -> None:
    x, _, spacing = line(50)

    def rate(_: float, state: Array) -> Array:
        a, b, c = state
        first, second = 0.04 * a - 1e4 * b * c, 3e7 * b**2
        spread = [diffusion(species, k, spacing) for species, k in zip(state, [2e-6, 1e-3, 1e-6], strict=True)]
        change: Array = numpy.array(spread) + numpy.array([-first, first - second, second])
        return change

    start = numpy.array([1 - numpy.cos(numpy.pi * x) / 2, 0 * x, 0 * x])
    save_fields("robertson", radau(rate, start, 1e5, neighbours(len(x), 3), floor=1e-15))


def porous() -> None:
    x, _, spacing = line(400, -6, 6)
    start = numpy.maximum(0, 1 - x**2 / 12)
    save_fields("porous", radau(lambda _, u: diffusion(u**2, 1.0, spacing), start, 2, neighbours(len(x)))[None])


def cube() -> None:
    """It is periodic along z. At this size the classical explicit method is the quicker one."""
    points, faces, spacing = line(16)
    x, y, z = numpy.meshgrid(points, points, points[:-1], indexing="ij", sparse=True)

    def conductivity(x: Array, y: Array, z: Array) -> Array:
        return 0.1 + numpy.exp(-20 * ((x - 0.5) ** 2 + (y - 0.5) ** 2 + (z - 0.5) ** 2))

    def rate(time: float, state: Array) -> Array:
        u = state.reshape(17, 17, 16).copy()
        u[0] = numpy.cos(time + y[0])
        change = diffusion(u, conductivity(faces[:, None, None], y, z), spacing, (0, u[-1] ** 3))
        across = conductivity(x, faces[None, :, None], z).swapaxes(0, 1)
        change += diffusion(u.swapaxes(0, 1), across, spacing).swapaxes(0, 1)
        flux = conductivity(x, y, z + spacing / 2) * (numpy.roll(u, -1, 2) - u) / spacing**2
        change += flux - numpy.roll(flux, 1, 2) + numpy.sin(2 * time) * numpy.sin(2 * numpy.pi * z) * y
        change[0] = -numpy.sin(time + y[0])
        return change.ravel()

    start = (x < 0.3) + 0 * (y + z)
    start[0] = numpy.cos(y[0])
    solved = integrate.solve_ivp(rate, (0, 3), start.ravel(), "RK45", [3], rtol=1e-9, atol=1e-11)
    save_fields("cube", solved.y.T)


def exponential_steps(symbol: Array, rest: Callable[[Any], Any], start: Any, end: float, steps: int) -> Any:
    """Cox and Matthews' method of order 4 for v' = symbol v + rest(v), with its weights from contour integrals."""
    step = end / steps
    z = step * symbol[..., None] + numpy.exp(1j * numpy.pi * (numpy.arange(32) + 0.5) / 32)
    half, first, middle, last = (
        step * weight.mean(axis=-1).real
        for weight in (
            (numpy.exp(z / 2) - 1) / z,
            (-4 - z + numpy.exp(z) * (4 - 3 * z + z**2)) / z**3,
            (2 + z + numpy.exp(z) * (z - 2)) / z**3,
            (-4 - 3 * z - z**2 + numpy.exp(z) * (4 - z)) / z**3,
        )
    )
    decay, v = numpy.exp(step * symbol / 2), start
    for _ in range(steps):
        at_start = rest(v)
        a = decay * v + half * at_start
        at_a = rest(a)
        at_b = rest(decay * v + half * at_a)
        at_end = rest(decay * a + half * (2 * at_b - at_start))
        v = decay**2 * v + first * at_start + 2 * middle * (at_a + at_b) + last * at_end
    return v


def cahn_hilliard(points: int, square_width: float, end: float, derivative: Callable[[Array], Array]) -> Array:
    """From the smooth data of separation.toml. `derivative` gives what one does to the amplitude of each wave."""
    x, y = numpy.meshgrid(*[numpy.arange(points) * 2 * numpy.pi / points] * 2, indexing="ij")
    start = 0.1 + 0.1 * numpy.cos(2 * x) * numpy.cos(3 * y) + 0.05 * numpy.sin(x + 1) * numpy.cos(y)
    start += 0.05 * numpy.sin(2 * x + y)
    waves = derivative(2 * numpy.pi * numpy.fft.fftfreq(points, 1 / points).astype(numpy.float64)) ** 2
    laplace = -(waves[:, None] + waves[: points // 2 + 1])

    def cubic(v: Any) -> Any:
        return laplace * numpy.fft.rfft2(numpy.fft.irfft2(v) ** 3)

    symbol = -laplace - square_width * laplace**2
    return numpy.asarray(numpy.fft.irfft2(exponential_steps(symbol, cubic, numpy.fft.rfft2(start), end, 20_000)))


def separation() -> None:
    """With the staggered stencil of order 4, and kept at every other point along each axis."""

    def staggered(wave: Array) -> Array:
        symbol: Array = 128 * (27 * numpy.sin(wave / 256) - numpy.sin(3 * wave / 256)) / 12
        return symbol

    save_fields("separation", cahn_hilliard(128, 0.001, 0.1, staggered)[None, ::2, ::2])


def shipped_cahn_hilliard() -> None:
    places = numpy.arange(16, dtype=numpy.float64) / 16
    save("cahn-hilliard", places, places, cahn_hilliard(192, 0.02**2, 0.01, lambda wave: wave)[::12, ::12])


def kuramoto_sivashinsky() -> None:
    x, waves = numpy.arange(512) * 32 * numpy.pi / 512, numpy.arange(257, dtype=numpy.float64) / 16

    def transport(v: Any) -> Any:
        return -0.5j * waves * numpy.fft.rfft(numpy.fft.irfft(v) ** 2)

    start = numpy.fft.rfft(numpy.cos(x / 16) * (1 + numpy.sin(x / 16)))
    end = exponential_steps(waves**2 - waves**4, transport, start, 60, 12_000)
    save_fields("kuramoto-sivashinsky", numpy.fft.irfft(end)[None])


def layered_wall() -> None:
    """Cells of a quarter of the size, with their values at the centres and an edge on each interface."""
    edges, x, spacing = line(640, 0, 0.32)
    layer = numpy.digitize(x, [0.2, 0.3])
    conductivity, capacity = numpy.array([0.8, 0.035, 0.5])[layer], numpy.array([1.5e6, 4e4, 1.2e6])[layer]
    halves = spacing / 2 / conductivity
    resistances = numpy.append(1 / 25, halves) + numpy.append(halves, 1 / 8)

    def fluxes(time: float, u: Array) -> Array:
        outside = -2 + 6 * numpy.sin(2 * numpy.pi * time / 86400)
        return numpy.asarray(-numpy.diff(u, prepend=outside, append=20) / resistances, dtype=numpy.float64)

    def rate(time: float, u: Array) -> Array:
        return numpy.asarray(-numpy.diff(fluxes(time, u)) / spacing / capacity, dtype=numpy.float64)

    u = radau(rate, numpy.full_like(x, 10), 3 * 86400, neighbours(len(x)))
    flux = fluxes(3 * 86400, u)
    on_edges = numpy.append(u + flux[:-1] * halves, u[-1] - flux[-1] * halves[-1])
    assert len(on_edges) == len(edges)
    save_fields("layered-wall", on_edges[None, ::4])


def heston() -> None:
    """The price by Lewis' integral over the characteristic function, a year before expiry."""
    strike, interest, reversion, mean, volatility, correlation = 100, 0.03, 2, 0.06, 0.3, -0.6

    def price(asset: float, variance: float) -> float:
        def integrand(frequency: float) -> float:
            w = frequency - 0.5j
            b = reversion - 1j * correlation * volatility * w
            d = numpy.sqrt(b**2 + volatility**2 * (w**2 + 1j * w))
            g, decay = (b - d) / (b + d), numpy.exp(-d)
            exponent = reversion * mean * (b - d - 2 * numpy.log((1 - g * decay) / (1 - g)))
            exponent += variance * (b - d) * (1 - decay) / (1 - g * decay)
            phase = 1j * frequency * (numpy.log(asset / strike) + interest)
            return float(numpy.exp(phase + exponent / volatility**2).real / (frequency**2 + 0.25))

        integral = integrate.quad(integrand, 0, 300, limit=500)[0]
        return float(asset - numpy.sqrt(asset * strike * numpy.exp(-interest)) / numpy.pi * integral)

    assets, variances = numpy.arange(60.0, 141.0, 10.0), numpy.array([0, 0.02, 0.04, 0.06, 0.1, 0.2, 0.3])
    save("heston", assets, variances, numpy.array([[price(asset, own) for own in variances] for asset in assets]))


if __name__ == "__main__":
    for make in (layers, reaction, robertson, porous, cube, separation):
        make()
    for make in (shipped_cahn_hilliard, kuramoto_sivashinsky, layered_wall, heston):
        make()
