"""Formulas that have both a text for the problem file and a NumPy function for the reference.

The functions accept complex fields and branch on the real part, so that a complex step gives their derivatives exactly.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy
from numpy.typing import NDArray

Array = NDArray[numpy.float64]
# A function of the time and of the list of fields.
Function = Callable[[float, Any], Any]

COMPARISON, SUM, PRODUCT, POWER, ATOM = range(5)


@dataclass(frozen=True)
class Formula:
    text: str
    # Takes the positions and their spacing.
    on: Callable[[Any, float], Function]
    # Whether it depends on time or on a field. All other parts are evaluated once.
    varies: bool = False
    binding: int = ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    def called(self, text: str, binding: int = ATOM) -> Formula:
        return Formula(text, self.on, self.varies, binding)

    def __add__(self, other: Formula | float) -> Formula:
        return lift(other) if self.text == "0" else infix(self, " + ", other, operator.add, SUM)

    def __radd__(self, other: float) -> Formula:
        return self if other == 0 else lift(other) + self

    def __sub__(self, other: Formula | float) -> Formula:
        return self if other == 0 else infix(self, " - ", other, operator.sub, SUM)

    def __rsub__(self, other: float) -> Formula:
        return lift(other) - self

    def __mul__(self, other: Formula | float) -> Formula:
        return self if other == ONE else infix(self, "*", other, operator.mul, PRODUCT)

    def __rmul__(self, other: float) -> Formula:
        return self if other == 1 else lift(other) * self

    def __truediv__(self, other: Formula | float) -> Formula:
        return self if other == 1 else infix(self, "/", other, operator.truediv, PRODUCT)

    def __pow__(self, power: int) -> Formula:
        return apply(f"{self.within(ATOM)}^{power}", lambda base: base**power, [self], POWER)

    def __neg__(self) -> Formula:
        return apply(f"-{self.within(PRODUCT)}", operator.neg, [self], SUM)

    def __lt__(self, other: Formula | float) -> Formula:
        """For position and time only. A comparison of a field is `below`."""
        return infix(self, " < ", other, lambda left, right: 1.0 * (left < right), COMPARISON)


def lift(value: Formula | float) -> Formula:
    if isinstance(value, Formula):
        return value
    text = f"{value:.6g}"
    # The reference must see the number that the file holds.
    written = float(text)
    return Formula(text, lambda x, dx: lambda t, u: written, binding=SUM if value < 0 else ATOM)


ONE = lift(1)
X = Formula("x", lambda x, dx: lambda t, u: x)
DX = Formula("dx", lambda x, dx: lambda t, u: dx)
T = Formula("t", lambda x, dx: lambda t, u: t, varies=True)


def unknown(name: str, index: int) -> Formula:
    return Formula(name, lambda x, dx: lambda t, u: u[index], varies=True)


def apply(text: str, function: Callable[..., Any], arguments: Sequence[Formula], binding: int = ATOM) -> Formula:
    varies = any(argument.varies for argument in arguments)

    def on(x: Any, dx: float) -> Function:
        parts = [argument.on(x, dx) for argument in arguments]
        if not varies:
            value = function(*(part(0, None) for part in parts))
            return lambda t, u: value
        if len(parts) == 2:
            left, right = parts
            return lambda t, u: function(left(t, u), right(t, u))
        return lambda t, u: function(*[part(t, u) for part in parts])

    return Formula(text, on, varies, binding)


def infix(left: Formula, sign: str, other: Formula | float, function: Callable[..., Any], binding: int) -> Formula:
    right = lift(other)
    text = left.within(binding) + sign + right.within(binding if sign in ("*", " + ") else binding + 1)
    return apply(text.replace("+ -", "- "), function, [left, right], binding)


def call(name: str, function: Callable[..., Any], *arguments: Formula | float) -> Formula:
    lifted = [lift(argument) for argument in arguments]
    return apply(f"{name}({', '.join(argument.text for argument in lifted)})", function, lifted)


def exp(argument: Formula) -> Formula:
    return call("exp", numpy.exp, argument)


def sin(argument: Formula) -> Formula:
    return call("sin", numpy.sin, argument)


def cos(argument: Formula) -> Formula:
    return call("cos", numpy.cos, argument)


def tanh(argument: Formula) -> Formula:
    return call("tanh", numpy.tanh, argument)


def mod(argument: Formula, period: float) -> Formula:
    return call("mod", operator.mod, argument, period)


def absolute(argument: Formula) -> Formula:
    return call("abs", lambda value: value * numpy.copysign(1, value.real), argument)


def larger(left: Formula | float, right: Formula | float) -> Formula:
    return call("max", lambda a, b: numpy.where(a.real > b.real, a, b), left, right)


def smaller(left: Formula | float, right: Formula | float) -> Formula:
    return call("min", lambda a, b: numpy.where(a.real < b.real, a, b), left, right)


def choose(condition: Formula, yes: Formula | float, no: Formula | float) -> Formula:
    return call("if", lambda share, a, b: share * a + (1 - share) * b, condition, yes, no)


def bell(argument: Formula, width: float) -> Formula:
    return exp(-((argument / width) ** 2))


def below(field: Formula, level: float, width: float) -> Formula:
    """A field may slide along this switch, so the reference rounds it over a very small width."""
    return (0.5 - 0.5 * tanh((field - level) / width)).called((field < level).text, COMPARISON)


def saturation(field: Formula, half: Formula, power: int) -> Formula:
    """Monod's or Hill's term. The reference continues it as an odd function, so it has no pole to step across."""
    if power == 1:
        return (field / (half + absolute(field))).called((field / (half + field)).text, PRODUCT)
    size = absolute(field)
    odd = field * size ** (power - 1) / (half**power + size**power)
    return odd.called((field**power / (half**power + field**power)).text, PRODUCT)


def point(place: float) -> Formula:
    """A Dirac delta, at least a cell away from the walls."""
    return (larger(0, 1 - absolute(X - place) / DX) / DX).called(f"point({lift(place).text})")


def cell_mean(step: Formula, period: float | None) -> Formula:
    """The same text for a function of position, with its mean over each cell as its value."""

    def on(x: Any, dx: float) -> Function:
        spots = x + dx * ((numpy.arange(4096) + 0.5) / 4096 - 0.5)[:, None]
        mean = numpy.mean(step.on(spots % period if period else spots, dx)(0, None), axis=0)
        return lambda _time, _fields: mean

    return Formula(step.text, on, binding=step.binding)


def interpolant(arguments: Array, values: Array) -> Callable[[Any], Any]:
    """Linear between the rows and constant beyond them. Two rows with one argument make a jump."""
    widths = numpy.diff(arguments)
    slopes = numpy.concatenate([[0], numpy.diff(values) / numpy.where(widths > 0, widths, numpy.inf), [0]])

    def function(at: Any) -> Any:
        value = numpy.interp(at.real, arguments, values)
        if numpy.iscomplexobj(at):
            return value + 1j * at.imag * slopes[numpy.searchsorted(arguments, at.real)]
        return value

    return function
