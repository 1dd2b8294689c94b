"""What any field may be given: initial data, transport, walls, sources, sinks and switches.

Sources are bounded and never negative, and sinks vanish at the field's offset. So every mixture has a bounded solution,
and a concentration stays positive.
"""

import math
from random import Random

import numpy

from .draft import Draft, rounded
from .formula import ONE, Formula, T, X, absolute, bell, below, choose, exp, larger, lift, point, saturation, sin
from .problem import Capacity, Field, Wall

# The reference rounds a switch over this fraction of its field's size.
SWITCH_WIDTH = 2e-5


def level(draft: Draft, field: Field, lower: float, upper: float) -> float:
    return rounded(field.offset + rounded(field.size * draft.between(lower, upper)), 6)


def start(draft: Draft, field: Field, zero: float = 0.25) -> None:
    if draft.chance(zero):
        draft.note("start at zero" if field.offset == 0 else "uniform start")
    elif draft.chance(0.3):
        field.initial = lift(level(draft, field, 0.5, 1))
    else:
        base = field.offset if draft.chance(0.5) else level(draft, field, 0.05, 0.5)
        field.initial = base + rounded(field.size * draft.between(0.5, 1)) * draft.shape()


def diffuse(draft: Draft, field: Field, spread: float, simple: bool = False) -> float:
    """`spread` is the run's length in units of the time that diffusion needs. Returns the typical conductivity."""
    problem = draft.problem
    typical = rounded(spread * field.inertia * problem.length**2 / problem.end)
    field.conductivity = draft.constant("D", typical)
    kind = "constant" if simple else draft.pick(constant=6, layers=3, nonlinear_diffusion=1, conductivity_table=1)
    if kind == "constant":
        field.plain = draft.chance(0.5)
        return typical
    draft.note(kind)
    if kind == "layers":
        first, second = sorted([draft.place(), draft.place()])
        other = lift(rounded(typical * draft.decades(-2, 2)))
        beyond = choose(X < second, other, field.conductivity) if first < second and draft.chance(0.5) else other
        layers = choose(X < first, field.conductivity, beyond)
        field.conductivity = draft.define("K", with_foil(draft, layers, typical, second))
    elif kind == "nonlinear_diffusion":
        field.nonlinearity = 1 + draft.decades(-0.5, 1) * ((field.u - field.offset) / field.size) ** 2
    else:
        levels = [field.offset + field.size * share for share in (-1, 0.2, 0.5, 0.8, 10)]
        field.nonlinearity = draft.table("factor", field.u, levels, [draft.decades(-0.5, 0.5) for _ in levels])
    return typical


def with_foil(draft: Draft, layers: Formula, typical: float, place: float) -> Formula:
    """Half of the time, adds a foil that lies between two points, and resists as much as 1 to 100 cells do.

    It draws from a stream of its own, so that the rest of a seed's problem does not depend on it.
    """
    random, cell = Random(place), draft.problem.length / draft.problem.cells
    if random.random() < 0.5:
        return layers
    draft.note("thin foil")
    share = random.uniform(0.05, 0.15)
    conductivity = lift(rounded(typical * share / 10 ** random.uniform(0, 2)))
    return choose(absolute(X - place) < rounded(share * cell / 2), conductivity, layers)


def carry(draft: Draft, field: Field, conductivity: float) -> None:
    """Adds a drift along x that is slow enough for the grid to resolve the layers at the walls."""
    problem = draft.problem
    draft.note("drift")
    fastest = min(conductivity * problem.cells / problem.length, 30 * problem.length / problem.end)
    field.drift = draft.constant("v", fastest * draft.between(0.2, 1))
    if draft.chance(0.3):
        field.drift *= draft.schedule()[0]


def wall(draft: Draft, field: Field, conductivity: float, kind: str) -> Wall:
    problem = draft.problem
    if kind == "closed":
        return Wall("flux", lift(0))
    draft.note(f"{kind} wall")
    if kind == "insulated":
        return Wall("neumann", lift(0))
    if kind == "outflow":
        return Wall("outflow", lift(0))
    if kind in ("dirichlet", "robin"):
        outside = lift(field.offset if draft.chance(0.3) else level(draft, field, 0, 1))
        if draft.chance(0.5):
            outside = field.offset + lift(rounded(field.size * draft.between(0.5, 1))) * draft.schedule()[0]
        if kind == "dirichlet":
            return Wall("dirichlet", outside)
    # This transfer coefficient changes the field by about its size during the run.
    transfer = min(field.inertia * problem.length / problem.end, 10 * conductivity / problem.length)
    if kind == "robin":
        loss = draft.constant("h", transfer * draft.decades(-0.5, 2)) * (field.u - outside)
    elif kind == "radiating":
        emission = draft.constant("e", transfer * draft.decades(-0.5, 1) / (field.offset + field.size) ** 3)
        loss = emission * (field.u**4 - lift(field.offset) ** 4)
    else:
        schedule, mean = draft.schedule()
        loss = -(draft.constant("q", transfer * field.size * draft.between(0.2, 1) / max(mean, 1e-2)) * schedule)
    if field.capacity or (field.plain and not field.drift and draft.chance(0.5)):
        return Wall("neumann", -loss / conductivity)
    return Wall("flux", loss / field.inertia)


def enclose(draft: Draft, field: Field, conductivity: float, closed: float) -> None:
    """`closed` is the weight of a closed wall, where all other kinds together have about 10."""
    if draft.problem.periodic:
        return
    radiating = 2 if field.offset > 200 else 0
    kinds = [draft.pick(closed=closed, insulated=1, dirichlet=4, robin=3, influx=2, radiating=radiating) for _ in "lu"]
    if field.drift:
        # With no condition on the flux where the flow enters, the field could grow without bound.
        kinds[0] = "dirichlet" if kinds[0] == "insulated" else kinds[0]
        kinds[1] = "outflow" if draft.chance(0.5) else kinds[1]
    if draft.problem.steady:
        kinds[0] = "dirichlet"
    field.walls = [wall(draft, field, conductivity, kind) for kind in kinds]


def transport(draft: Draft, field: Field, closed: float = 4, drift: float = 0.2) -> None:
    spread = draft.decades(-2.3, 0.3) if draft.chance(0.8) else draft.decades(0.3, 5)
    if spread > 100:
        draft.note("long run")
    conductivity = diffuse(draft, field, spread)
    if not draft.problem.steady and "layers" not in draft.problem.ingredients and draft.chance(drift):
        carry(draft, field, conductivity)
    enclose(draft, field, conductivity, closed)


def fix_in_place(draft: Draft, field: Field) -> None:
    draft.note("immobile field")
    if not draft.problem.periodic:
        field.walls = [Wall("neumann", lift(0))] * 2


def source(draft: Draft, field: Field) -> None:
    problem = draft.problem
    strength = field.inertia * field.size * draft.decades(-0.3, 0.5) / problem.end
    kind = draft.pick(source=5, moving_source=0 if problem.steady else 3, point_source=0 if problem.rows else 1)
    draft.note(kind)
    if kind == "moving_source":
        width, crossing = draft.width(), problem.end * draft.decades(-3, -0.3)
        speed, entry = rounded(problem.length / crossing), rounded(problem.end * draft.between(0.1, 0.85))
        margin = 6 * width / speed
        problem.windows.append((entry - margin, entry + problem.length / speed + margin, width / speed / 2))
        spot = bell(X - speed * (T - entry), width)
        field.terms.append(draft.constant("Q", strength * problem.end * speed / width / 2) * spot)
        return
    schedule, mean = draft.schedule()
    if kind == "point_source":
        field.terms.append(draft.constant("Q", strength * problem.length / mean / 4) * schedule * point(draft.place()))
    else:
        field.terms.append(draft.constant("Q", strength / mean) * schedule * draft.shape(in_rate=True))


def saturating(draft: Draft, field: Field) -> Formula:
    power = draft.random.choice([1, 1, 1, 2, 4])
    draft.note("monod" if power == 1 else "hill")
    half = field.size * (draft.decades(-6, 0) if power == 1 else draft.decades(-2, 0))
    field.smallest = min(field.smallest, half / field.size)
    return saturation(field.u, draft.constant("half", half), power)


def sink(draft: Draft, field: Field) -> None:
    if field.offset == 0 and draft.chance(0.6):
        field.terms.append(-(draft.rate(-0.5, 2, field.inertia * field.size) * saturating(draft, field)))
        return
    draft.note("decay")
    factor = draft.shape(in_rate=True) if draft.chance(0.3) else draft.schedule()[0] if draft.chance(0.3) else ONE
    field.terms.append(-(draft.rate(-1, 1.5, field.inertia) * factor * (field.u - field.offset)))


def switch(draft: Draft, field: Field) -> None:
    threshold, unit = level(draft, field, 0.3, 0.9), field.inertia * field.size
    kind = draft.pick(thermostat=2, overflow=2, obstacle=1, ignition=0 if draft.problem.steady else 1)
    draft.note(kind)
    under = below(field.u, threshold, SWITCH_WIDTH * field.size)
    if kind == "thermostat":
        field.terms.append(draft.rate(0, 1.3, unit) * under)
    elif kind == "ignition":
        field.terms.append(choose(under, 0, draft.rate(-0.5, 0.5, unit)))
    elif kind == "overflow":
        field.terms.append(-(draft.rate(1, 7, field.inertia) * larger(field.u - threshold, 0)))
    else:
        obstacle = field.offset + rounded(0.7 * field.size) * draft.shape(smooth=True)
        field.terms.append(draft.rate(2, 7, field.inertia) * larger(obstacle - field.u, 0))


def relax(draft: Draft, field: Field) -> None:
    """A fast reaction holds the field to a target that moves."""
    problem = draft.problem
    draft.note("stiff relaxation")
    frequency = rounded(draft.between(1, 12) / problem.end)
    problem.windows.append((0, problem.end, 1 / frequency))
    wave = sin(rounded(2 * math.pi / problem.length, 6) * X - frequency * T)
    target = draft.define("target", level(draft, field, 0.6, 2.5) + rounded(0.4 * field.size) * wave)
    power = draft.random.choice([1, 2, 3, 3, 4])
    rate = draft.rate(2, 10, field.inertia / (field.offset + field.size) ** (power - 1))
    field.terms.append(rate * (target - field.u if power == 1 else target**power - field.u**power))


def season(draft: Draft, field: Field) -> Formula:
    """Growth per head under which a population falls by up to ten decades, and then recovers."""
    problem = draft.problem
    fall = draft.between(2, 10)
    field.smallest = 10 ** (-fall - 4)
    draft.note("fall and regrowth")
    if draft.chance(0.6):
        frequency = rounded(2 * math.pi * draft.random.choice([1, 1, 2, 3]) * draft.between(0.97, 1.03) / problem.end)
        problem.windows.append((0, problem.end, 0.5 / frequency))
        return -(draft.constant("r", fall * math.log(10) * frequency / 2) * sin(frequency * T))
    spring = rounded(problem.end * draft.between(0.2, 0.6))
    problem.switches.append(spring)
    death = draft.constant("r", fall * math.log(10) / spring)
    birth = draft.constant("r", fall * math.log(10) * draft.between(0.9, 1.2) / (problem.end - spring))
    return choose(T < spring, -death, birth)


def latent_heat(draft: Draft, field: Field, density: float, specific: float) -> None:
    """Gives the heat capacity a narrow peak, as a condition, a bell or a table."""
    middle, half = level(draft, field, 0.25, 0.6), rounded(field.size * draft.decades(-3.3, -1.3), 2)
    height = rounded(specific * field.size * draft.decades(-0.7, 0.3) / half / 2)
    kind = draft.pick(box=1, bell=1, table=1)
    draft.note(f"capacity {kind}")
    if kind == "bell":
        text = draft.define("cp", specific + height * bell(field.u - middle, half)).text
        levels = middle + half * numpy.linspace(-6, 6, 2401)
        peak = numpy.array([math.erf(z) + 1 for z in (levels - middle) / half]) * half * math.sqrt(math.pi) / 2
    else:
        lower, upper = rounded(middle - half, 8), rounded(middle + half, 8)
        levels, peak = numpy.array([lower, upper]), numpy.array([0, upper - lower])
        if kind == "box":
            text = draft.name("cp")
            formula = f"{specific:g} + if(abs({field.u.text} - {middle:g}) < {half:g}, {height:g}, 0)"
            draft.problem.definitions[text] = f'"{formula}"'
        else:
            rows = [field.offset - field.size, lower, lower, upper, upper, field.offset + 10 * field.size]
            text = draft.table("cp", field.u, rows, [specific + height * on for on in (0, 0, 1, 1, 0, 0)]).text
    far = 1e4 * field.size
    levels, peak = numpy.concatenate([[middle - far], levels, [middle + far]]), numpy.pad(peak, 1, "edge")
    field.capacity = Capacity(f"{density:g}*{text}", levels, levels - field.offset + peak * height / specific)


def warmth(draft: Draft, heat: Field) -> Formula:
    """Arrhenius's factor, which is 1 at the offset and bounded at any temperature."""
    kelvin = heat.u if heat.offset > 200 else heat.u + 273.15
    cold = heat.offset if heat.offset > 200 else heat.offset + 273.15
    activation = draft.constant("E", draft.between(1, 6) / (1 / cold - 1 / (cold + heat.size)))
    return draft.define("arrhenius", exp(activation / cold - activation / kelvin))
