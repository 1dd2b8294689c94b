"""Draws a problem from a seed: one or two subjects, whose fields take a random mixture of ingredients."""

from . import ingredients
from .draft import Draft, rounded
from .formula import Formula, lift
from .problem import Field, Problem, Wall


def extras(draft: Draft, field: Field, share: float = 1.0) -> None:
    if draft.chance(0.55 * share):
        ingredients.source(draft, field)
    if draft.chance(0.4 * share):
        ingredients.sink(draft, field)
    if draft.chance(0.2 * share):
        ingredients.switch(draft, field)
    elif not draft.problem.steady and draft.chance(0.12 * share):
        ingredients.relax(draft, field)


def amount(draft: Draft) -> float:
    return 1.0 if draft.chance(0.4) else rounded(draft.decades(-9, 6), 1)


def drive(draft: Draft, field: Field) -> None:
    """A field that nothing else would change gets a source."""
    if not field.terms and all(wall.data.text == "0" for wall in field.walls):
        ingredients.source(draft, field)


def solute(draft: Draft) -> None:
    field = draft.field("u", amount(draft))
    ingredients.start(draft, field)
    ingredients.transport(draft, field, drift=0.4)
    extras(draft, field, 1.3)
    drive(draft, field)


def heat(draft: Draft, share: float = 1.0) -> Field:
    field = draft.field("T", rounded(draft.decades(0.5, 3), 2), draft.random.choice([20, 273.15, 293.15, 300]))
    draft.note("offset")
    density, specific = draft.random.choice([(1000, 4200), (2700, 900), (7800, 500), (1800, 1200)])
    field.inertia = density * specific
    melts = draft.chance(0.5 * share)
    if melts:
        ingredients.latent_heat(draft, field, density, specific)
    ingredients.start(draft, field)
    ingredients.transport(draft, field, closed=3, drift=0)
    extras(draft, field, share * (0.6 if melts else 1))
    drive(draft, field)
    return field


def reaction(draft: Draft, species: list[Field], index: int, temperature: Field | None) -> None:
    """Makes the species with this index, or a random one. No reaction raises the total, so all stay bounded."""
    product = species[index] if index else draft.random.choice(species)
    others = species[:index] if index else [one for one in species if one is not product]
    first = draft.random.choice(others)
    # A catalyst that fed on a wall's endless supply would grow exponentially there, in a layer that no grid resolves.
    second = draft.random.choice(others if first.held() else species)
    kind = draft.pick(first_order=3, second_order=4, reversible=2, enzyme=2)
    draft.note(kind)
    used = [first]
    slowest, fastest = (-2, 10) if draft.chance(0.6) else (-0.5, 1.5)
    if kind == "second_order":
        rate = draft.rate(slowest, fastest, 1 / first.size) * first.u * second.u
        if second is product:
            # The product of an autocatalytic step can grow from any trace of itself.
            draft.note("autocatalysis")
            product.smallest = 1e-10
            product.initial += rounded(product.size * draft.decades(-6, -2))
        elif first.held() or draft.chance(0.8):
            used.append(second)
    elif kind == "enzyme":
        rate = draft.rate(-0.5, 2, first.size) * ingredients.saturating(draft, first)
    else:
        exponent = draft.between(slowest, fastest)
        rate = draft.rate(exponent, exponent) * first.u
        if kind == "reversible":
            rate -= draft.rate(exponent - 2, exponent + 2) * product.u
    if temperature and draft.chance(0.6):
        rate *= ingredients.warmth(draft, temperature)
    rate = draft.define("R", rate)
    for one in used:
        one.terms.append(-rate)
    product.terms.append(rate)
    # A cycle of reactions, or a wall's endless supply, would release heat without end.
    if temperature and index == 1 and kind != "reversible" and not first.held():
        draft.note("heat of reaction")
        release = temperature.inertia * temperature.size * draft.between(0.1, 0.6) / first.size
        temperature.terms.append(draft.constant("H", release) * rate)


def network(draft: Draft, temperature: Field | None = None) -> None:
    size = amount(draft)
    species = [draft.field(name, size) for name in "abcd"[: draft.random.choice([2, 2, 3, 3, 3, 4])]]
    for index, one in enumerate(species):
        one.smallest = 1e-6
        ingredients.start(draft, one, zero=0.6 if index else 0)
        if index and draft.chance(0.15):
            ingredients.fix_in_place(draft, one)
        else:
            ingredients.transport(draft, one, closed=60 if index else 15, drift=0.08)
    further = 0 if temperature else draft.random.randint(0, 2)
    for index in [*range(1, len(species)), *[0] * further]:
        reaction(draft, species, index, temperature)
    if draft.chance(0.35):
        ingredients.source(draft, species[0])
    if draft.chance(0.25):
        ingredients.sink(draft, draft.random.choice(species))


def population(draft: Draft) -> None:
    size = amount(draft)
    prey = draft.field("n", size)
    prey.smallest = 1e-9
    kind = draft.pick(seasonal=5, invasion=1, predation=2, culture=2)
    draft.note(kind)
    seed = size * (draft.decades(-8, -1) if kind in ("invasion", "culture") else draft.between(0.2, 0.8))
    prey.initial = rounded(seed) * (draft.decades(-2, 0) + draft.shape(smooth=draft.chance(0.8)))
    conductivity = ingredients.diffuse(draft, prey, draft.decades(-2.5, -0.5))
    if not draft.problem.periodic:
        prey.walls = [Wall("flux", lift(0)), Wall("dirichlet" if draft.chance(0.15) else "flux", lift(0))]
    if "layers" not in draft.problem.ingredients and draft.chance(0.15):
        ingredients.carry(draft, prey, conductivity)
    growth: Formula
    if kind == "seasonal":
        growth = ingredients.season(draft, prey)
        if draft.chance(0.5):
            growth -= draft.rate(-0.5, 1, 1 / size) * prey.u
    elif kind == "culture":
        food = draft.field("s", amount(draft))
        ingredients.start(draft, food, zero=0)
        supply = ingredients.diffuse(draft, food, draft.decades(-2.3, 2))
        food.walls = [
            ingredients.wall(draft, food, supply, draft.pick(closed=3, robin=1, influx=1)) for _ in prey.walls
        ]
        uptake = draft.define("mu", draft.rate(1, 1.7) * ingredients.saturating(draft, food))
        food.terms.append(-(uptake * prey.u * draft.constant("need", food.size / size)))
        growth = uptake - draft.rate(-1, 0.7)
    else:
        growth = draft.rate(0.8, 1.6) * (1 - prey.u / size)
    prey.terms.append(growth * prey.u)
    if kind == "predation":
        hunter = draft.field("p", size)
        hunter.smallest = 1e-9
        hunter.initial = rounded(size * draft.between(0.05, 0.5)) * (0.3 + draft.shape(smooth=True))
        ingredients.diffuse(draft, hunter, draft.decades(-2.5, -0.5), simple=True)
        hunter.walls = [Wall("flux", lift(0))] * len(prey.walls)
        appetite = draft.between(1.1, 1.7)
        half = draft.constant("half", size * draft.decades(-0.8, 0))
        eaten = draft.define("eaten", draft.rate(appetite, appetite) * hunter.u * prey.u / (half + prey.u))
        prey.terms.append(-eaten)
        hunter.terms += [eaten, -(draft.rate(appetite - 0.8, appetite - 0.4) * hunter.u)]
    elif draft.chance(0.15):
        prey.terms.append(-(draft.rate(0, 0.8) * draft.schedule()[0] * draft.shape(in_rate=True) * prey.u))


def hot_start(draft: Draft) -> None:
    """A pulse that is decades above the rest of the data fades through the walls."""
    field = draft.field("u", amount(draft))
    field.initial = rounded(field.size * draft.decades(2, 6)) * draft.shape()
    conductivity = ingredients.diffuse(draft, field, draft.decades(0.4, 1.5), simple=True)
    field.walls = [ingredients.wall(draft, field, conductivity, "dirichlet") for _ in "lu"]
    ingredients.source(draft, field)


def ratchet(draft: Draft) -> None:
    """A switch around the whole rate, as in an option that may be exercised early."""
    field = draft.field("u", amount(draft))
    field.only_rises = True
    field.initial = field.size * draft.shape(smooth=True)
    ingredients.diffuse(draft, field, draft.decades(-2.3, -0.5), simple=True)
    field.plain = True
    field.walls = [Wall("dirichlet", field.initial) if draft.chance(0.5) else Wall("neumann", lift(0)) for _ in "lu"]
    if draft.chance(0.5):
        field.terms.append(-(draft.rate(-1.5, 0) * field.u))
    if draft.chance(0.3):
        ingredients.source(draft, field)


def draw(seed: int) -> Problem:
    draft = Draft(seed)
    problem = draft.problem
    subject = draft.pick(solute=22, heat=24, network=24, reactor=6, population=17, hot_start=4, ratchet=3)
    draft.note(subject)
    if subject in ("solute", "heat") and draft.chance(0.12):
        problem.steady = True
        draft.note("steady")
    elif subject not in ("hot_start", "ratchet") and draft.chance(0.1):
        problem.periodic = True
        draft.note("periodic")
    if draft.chance(0.06):
        # An even number of rows is periodic, and an odd number has insulated walls.
        problem.rows = draft.random.choice([4, 5])
        draft.note("two dimensions")
    if subject == "reactor":
        network(draft, heat(draft, share=0.3))
    elif subject == "heat":
        heat(draft)
    elif subject == "network":
        network(draft)
    else:
        {"solute": solute, "population": population, "hot_start": hot_start, "ratchet": ratchet}[subject](draft)
    return problem
