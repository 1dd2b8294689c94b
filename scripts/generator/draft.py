"""A problem while it is being drawn, with the small parts that many ingredients use: numbers, shapes and schedules."""

import math
import random
from collections.abc import Sequence

import numpy

from .formula import (
    ONE,
    Formula,
    T,
    X,
    absolute,
    bell,
    call,
    cell_mean,
    cos,
    interpolant,
    lift,
    mod,
    sin,
    smaller,
    tanh,
    unknown,
)
from .problem import Field, Problem


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


class Draft:
    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        in_si_units = self.chance(0.65)
        self.problem = Problem(
            seed,
            cells=self.random.choice([20, 30, 32, 40, 40, 50, 50, 60, 64, 80, 100, 100]),
            length=rounded(self.decades(-4, 3), 1) if in_si_units else self.random.choice([1.0, 1.0, 2.0, 10.0]),
            end=rounded(self.decades(-3, 8) if in_si_units else self.decades(0, 2), 2),
        )

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def between(self, lower: float, upper: float) -> float:
        return self.random.uniform(lower, upper)

    def decades(self, lower: float, upper: float) -> float:
        return rounded(10 ** self.between(lower, upper))

    def pick(self, **weights: float) -> str:
        return self.random.choices(list(weights), list(weights.values()))[0]

    def note(self, ingredient: str) -> None:
        self.problem.ingredients.add(ingredient.replace("_", " "))

    def name(self, stem: str) -> str:
        taken = self.problem.constants.keys() | self.problem.definitions.keys()
        return next(name for number in range(1, 256) if (name := f"{stem}{number}") not in taken)

    def constant(self, stem: str, value: float) -> Formula:
        name, number = self.name(stem), lift(rounded(value))
        self.problem.constants[name] = number.text
        return number.called(name)

    def rate(self, lower: float, upper: float, unit: float = 1.0) -> Formula:
        """A constant whose product with the length of the run lies between these powers of ten."""
        return self.constant("k", unit * self.decades(lower, upper) / self.problem.end)

    def define(self, stem: str, formula: Formula) -> Formula:
        name = self.name(stem)
        self.problem.definitions[name] = f'"{formula.text}"'
        return formula.called(name)

    def table(self, stem: str, argument: Formula, arguments: Sequence[float], values: Sequence[float]) -> Formula:
        name = self.name(stem)
        file = f"{self.problem.seed}-{name}.csv"
        rows = numpy.array([[rounded(a, 8), rounded(b, 8)] for a, b in zip(arguments, values, strict=True)])
        self.problem.tables[file] = f"{argument.text},{stem}\n" + "".join(f"{a:.8g},{b:.8g}\n" for a, b in rows)
        self.problem.definitions[name] = f'{{ table = "{file}" }}'
        return call(name, interpolant(rows[:, 0].copy(), rows[:, 1].copy()), argument)

    def field(self, name: str, size: float, offset: float = 0.0) -> Field:
        new = Field(unknown(name, len(self.problem.fields)), lift(offset), size, offset)
        self.problem.fields.append(new)
        return new

    def place(self) -> float:
        """A position that is neither on a point nor on a face."""
        cells = self.problem.cells
        index = self.random.randrange(cells // 5, cells - cells // 5)
        within = self.between(0.1, 0.4) + self.random.choice([0, 0.5])
        return rounded((index + within) * self.problem.length / cells, 4)

    def width(self) -> float:
        """A width that the grid resolves."""
        return rounded(self.between(2, 4) * self.problem.length / self.problem.cells, 2)

    def shape(self, smooth: bool = False, in_rate: bool = False) -> Formula:
        """A function of position between 0 and 1. A step that is `in_rate` counts by the share of each cell that it covers."""
        length, jumps = self.problem.length, 0 if smooth else 1
        kind = self.pick(wave=2, bump=2, front=0 if self.problem.periodic else 1, step=jumps, box=jumps)
        if kind == "wave":
            return 0.5 + 0.5 * cos(rounded(math.pi * (2 if self.problem.periodic else 1) / length, 6) * X)
        if kind == "bump":
            return bell(X - self.place(), self.width())
        if kind == "front":
            return 0.5 - 0.5 * tanh((X - self.place()) / self.width())
        self.note("step in x")
        step = X < self.place() if kind == "step" else absolute(X - self.place()) < rounded(1.017 * self.width(), 4)
        return cell_mean(step, length if self.problem.periodic else None) if in_rate else step

    def schedule(self) -> tuple[Formula, float]:
        """A function of time between 0 and 1, and roughly its mean."""
        problem, end = self.problem, self.problem.end
        if problem.steady:
            return ONE, 1
        kind = self.pick(constant=2, time_switch=2, burst=1, duty_cycle=1, pulse=2, time_table=2, sine=2, ramp=1)
        if kind == "constant":
            return ONE, 1
        self.note(kind)
        when = rounded(end * self.between(0.15, 0.9))
        if kind == "time_switch":
            problem.switches.append(when)
            return (T < when if self.chance(0.5) else lift(when) < T), 0.5
        if kind == "ramp":
            problem.switches.append(when)
            return smaller(T / when, 1), 0.7
        if kind == "burst":
            half = rounded(end * self.decades(-5, -1.5), 2)
            problem.switches += [when - half, when + half]
            return absolute(T - when) < half, 2 * half / end
        if kind == "pulse":
            width = rounded(end * self.decades(-5, -1.5), 2)
            problem.windows.append((when - 6 * width, when + 6 * width, width / 2))
            return bell(T - when, width), 1.8 * width / end
        if kind == "duty_cycle":
            period = rounded(end / self.between(1.3, 3.8))
            on = rounded(period * self.decades(-2, -0.2))
            problem.switches += [cycle * period + lag for cycle in range(5) for lag in (0, on)]
            return mod(T, period) < on, on / period
        if kind == "sine":
            frequency = rounded(2 * math.pi * self.between(0.7, 5) / end)
            problem.windows.append((0, end, 1 / frequency))
            return 0.5 + 0.5 * sin(frequency * T), 0.5
        inner = {rounded(end * self.between(0.02, 0.98)) for _ in range(self.random.randint(2, 6))}
        # A time that is listed twice makes a jump.
        times = sorted([0, *(inner | {when}), *([when] if self.chance(0.4) else []), end])
        problem.switches += times
        return self.table("load", T, times, [round(self.between(0, 1), 2) for _ in times]), 0.5
