"""Four shocks in a gas. The error is the mean difference in density from Clawpack's classic solver on 1200²."""

import time
from functools import partial
from typing import Any

import numpy
from clawpack import pyclaw, riemann

from .case import Array, Case, Entry, Solution, centres, convolt, kept

CELLS, END, GAMMA = 400, 0.3, 1.4


def with_pyclaw(solver: Any, cells: int) -> Solution:
    solver.all_bcs = pyclaw.BC.extrap
    solver.max_steps = 100_000
    domain = pyclaw.Domain([0.0, 0.0], [1.0, 1.0], [cells, cells])
    state = pyclaw.Solution(4, domain)
    state.problem_data["gamma"] = GAMMA
    is_left, is_low = (own < 0.5 for own in domain.grid.p_centers)
    shocks_ahead = is_left.astype(int) + is_low
    density = numpy.choose(shocks_ahead, [1.5, 0.532258064516129, 0.137992831541219])
    pressure = numpy.choose(shocks_ahead, [1.5, 0.3, 0.029032258064516])
    u, v = 1.206045378311055 * is_left, 1.206045378311055 * is_low
    state.q[:] = [density, density * u, density * v, pressure / (GAMMA - 1) + density * (u**2 + v**2) / 2]
    solver.setup(state)
    solver.dt = 0.1 / cells
    started = time.perf_counter()
    solver.evolve_to_time(state, END)
    return Solution(centres(cells, 1), centres(cells, 1), state.q[0].copy(), time.perf_counter() - started)


def with_sharpclaw(integrator: str, courant: float, is_weno: bool) -> Solution:
    solver = pyclaw.SharpClawSolver2D(riemann.euler_4wave_2D)
    solver.time_integrator, solver.cfl_desired, solver.cfl_max = integrator, courant, 1.1 * courant
    if not is_weno:
        solver.lim_type, solver.limiters = 1, pyclaw.limiters.tvd.MC
    return with_pyclaw(solver, CELLS)


def with_classic(cells: int) -> Solution:
    solver = pyclaw.ClawSolver2D(riemann.euler_4wave_2D)
    solver.limiters = pyclaw.limiters.tvd.MC
    return with_pyclaw(solver, cells)


@kept
def reference() -> Array:
    return numpy.asarray(with_classic(3 * CELLS).values.reshape(CELLS, 3, CELLS, 3).mean(axis=(1, 3)))


def sharpclaw_entry(integrator: str, courant: float, is_weno: bool) -> Entry:
    settings = f"{'WENO' if is_weno else 'MC limiter'}, {integrator}, CFL {courant}"
    return Entry("SharpClaw", settings, partial(with_sharpclaw, integrator, courant, is_weno))


CASE = Case(
    "four-quadrant gas",
    5e-3,
    lambda solution: float(abs(solution.values - reference()).mean()),
    [
        convolt("quadrants", "time.cfl=1.1", field="rho"),
        convolt("quadrants", field="rho"),
        sharpclaw_entry("SSP33", 0.7, False),
        sharpclaw_entry("SSP104", 2.45, False),
        sharpclaw_entry("SSP104", 2.45, True),
        Entry("Clawpack, classic", "MC limiter", partial(with_classic, CELLS)),
    ],
)
