"""A drawn problem, and its problem file."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from .formula import PRODUCT, Array, Formula


@dataclass
class Wall:
    kind: Literal["dirichlet", "neumann", "flux", "outflow"]
    data: Formula


@dataclass
class Capacity:
    """A heat capacity that depends on its own field."""

    text: str
    # The enthalpy at each level, divided by the field's inertia. It is linear in between.
    levels: Array
    stored: Array


@dataclass
class Field:
    """Obeys capacity * u_t = div(conductivity * grad(u)) - (drift * u)_x + the sum of the terms."""

    u: Formula
    initial: Formula
    # The data lie between the offset and about the offset plus the size.
    size: float
    offset: float = 0.0
    # The capacity away from any peak.
    inertia: float = 1.0
    capacity: Capacity | None = None
    # The conductivity is the product of a part that depends on position and a part that depends on the field.
    conductivity: Formula | None = None
    nonlinearity: Formula | None = None
    # Whether the conductivity is a constant in front of a Laplacian.
    plain: bool = False
    drift: Formula | None = None
    terms: list[Formula] = field(default_factory=list)
    # A field with no walls is periodic.
    walls: list[Wall] = field(default_factory=list)
    # Whether the rate is max(..., 0).
    only_rises: bool = False
    # The reference keeps its relative accuracy down to this fraction of the size.
    smallest: float = 1e-3

    def held(self) -> bool:
        """Whether a wall supplies the field without limit."""
        return any(wall.kind == "dirichlet" for wall in self.walls)

    def rate(self, planar: bool) -> str:
        name, parts = self.u.text, []
        if self.conductivity:
            whole = self.conductivity * self.nonlinearity if self.nonlinearity else self.conductivity
            factor = whole.within(PRODUCT)
            parts.append(f"{factor}*laplace({name})" if self.plain else f"div({factor}*grad({name}))")
        if self.drift:
            parts.append(f"-div([{(self.drift * self.u).text}{', 0' if planar else ''}])")
        text = " + ".join(parts + [term.text for term in self.terms]).replace("+ -", "- ") or "0"
        if self.capacity:
            text = f"({text})/({self.capacity.text})"
        elif self.inertia != 1:
            text = f"({text})/{self.inertia:.6g}"
        return f"max({text}, 0)" if self.only_rises else text


@dataclass
class Problem:
    seed: int
    cells: int
    length: float
    # The end of the run, or the scale of time if the run goes on to a steady state.
    end: float
    steady: bool = False
    periodic: bool = False
    # The cells along y, where the solution is uniform. There are none in one dimension.
    rows: int = 0
    constants: dict[str, str] = field(default_factory=dict)
    definitions: dict[str, str] = field(default_factory=dict)
    tables: dict[str, str] = field(default_factory=dict)
    fields: list[Field] = field(default_factory=list)
    # The times at which a term has a jump or a kink.
    switches: list[float] = field(default_factory=list)
    # From when and until when a term changes quickly, and the longest step that still sees it.
    windows: list[tuple[float, float, float]] = field(default_factory=list)
    ingredients: set[str] = field(default_factory=set)

    def text(self) -> str:
        lines = [f"# Seed {self.seed} of scripts/sweep_problems.py: {', '.join(sorted(self.ingredients))}."]
        if self.constants:
            lines += ["", "[constants]", *(f"{name} = {value}" for name, value in self.constants.items())]
        cells, upper = [self.cells], [self.length]
        if self.rows:
            cells, upper = [*cells, self.rows], [*upper, self.length / 4]
        lines += ["", "[grid]", f"cells = {cells}", f"upper = {upper}"]
        if self.definitions:
            lines += ["", "[define]", *(f"{name} = {value}" for name, value in self.definitions.items())]
        for one in self.fields:
            rate = one.rate(planar=self.rows > 0)
            lines += ["", f"[field.{one.u.text}]", f'initial = "{one.initial.text}"', f'rate = "{rate}"']
            for side, wall in zip(("lower", "upper"), one.walls, strict=False):
                condition = '"outflow"' if wall.kind == "outflow" else f'{{ {wall.kind} = "{wall.data.text}" }}'
                lines.append(f"boundary.x_{side} = {condition}")
            if self.rows % 2:
                lines.append("boundary.y = { neumann = 0 }")
        lines += ["", "[time]", 'end = "steady"' if self.steady else f"end = {self.end:.6g}"]
        return "\n".join(lines) + "\n"

    def digest(self) -> str:
        return hashlib.sha256((self.text() + "".join(self.tables.values())).encode()).hexdigest()[:16]

    def write(self, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        for name, rows in self.tables.items():
            (folder / name).write_text(rows)
        path = folder / f"{self.seed}.toml"
        path.write_text(self.text())
        return path
