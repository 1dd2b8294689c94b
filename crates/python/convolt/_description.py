"""The grid and the names of a problem, as the native module has read them."""

from __future__ import annotations

from typing import Any, NamedTuple

from ._arrays import Array


class Axis(NamedTuple):
    """One axis of a block of the grid."""

    name: str
    points: Array
    first_index: int
    total_points: int
    ends: tuple[float, float]
    is_periodic: bool


class Style(NamedTuple):
    """What the problem says about the pictures of a field."""

    contours: list[float]
    scale: list[float] | None


class Description(NamedTuple):
    """All that is needed to label the arrays of one block."""

    axes: list[Axis]
    quantities: dict[str, Style]
    fields: list[str]
    waves: list[str]
    system: str
    cells: list[int]
    scheme: str
    tolerance: float | None
    end: float
    problem: str

    @classmethod
    def from_native(cls, members: dict[str, Any]) -> Description:
        """From plain tuples."""
        axes = [Axis(*axis) for axis in members.pop("axes")]
        return cls(axes, {name: Style(*style) for name, *style in members.pop("quantities")}, **members)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of an array over the block."""
        return tuple(len(axis.points) for axis in self.axes)


class OnGrid:
    """What a solver and a result both know of their grid."""

    _description: Description

    @property
    def coordinates(self) -> dict[str, Array]:
        """The coordinates of the points along each axis, by its name. Under MPI, those of this rank's block."""
        return {axis.name: axis.points for axis in self._description.axes}

    @property
    def block(self) -> tuple[slice, ...]:
        """Where this rank's arrays lie in the whole grid. Without MPI, that is all of it."""
        return tuple(slice(axis.first_index, axis.first_index + len(axis.points)) for axis in self._description.axes)

    @property
    def grid_shape(self) -> tuple[int, ...]:
        """The points along each axis of the whole grid: n for n cells, or n + 1 on an axis with ends."""
        return tuple(axis.total_points for axis in self._description.axes)

    @property
    def problem(self) -> str:
        """The problem as TOML, with its overrides and defaults written out."""
        return self._description.problem
