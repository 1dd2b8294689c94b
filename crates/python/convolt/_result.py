"""What a run has computed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ._arrays import Array
from ._description import Description, OnGrid
from ._errors import UnknownNameError, suggestion
from ._series import Series

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from xarray import Dataset

_T = TypeVar("_T")


class Named(dict[str, _T]):
    """A dict that knows what may have been meant."""

    def __missing__(self, name: str) -> _T:
        fix = suggestion(name, self) if self else "the run has left none"
        raise UnknownNameError(f"there is nothing called `{name}` here; {fix}")


def columns(text: str) -> Named[Array]:
    """The columns of a run's CSV file, by their names."""
    # A run that is going on, or was killed, may not have finished its last line.
    lines = text.split("\n")[:-1]
    names = lines[0].split(",") if lines else []
    rows = np.loadtxt(lines[1:], delimiter=",", ndmin=2) if lines[1:] else np.empty((0, len(names)))
    return Named(zip(names, rows.T, strict=True))


class Result(OnGrid, Mapping[str, Array]):
    """The fields where a run stopped, by name, with its snapshots and its summary.

    `result["u"]` is an array of float64, indexed `[i, j, k]` along the axes. Derived quantities follow the fields.
    Under MPI, each rank has its own `block` of every array.

    Attributes:
        time: The time of those fields.
        times: The times of the snapshots, which `output.every` or `output.times` asks for.
        snapshots: For each field, an array with the time as its first axis, or a `Series` if they are on the disk.
        summary: What `convolt run --json` prints. After `load`, the part of that which the directory holds.
        history: The columns of `history.csv`: the step, the time, and each field's range, integral, errors and
            wall fluxes.
        probes: The columns of `probes.csv`: the time, and each field at each of `output.probes`.
        directory: The output directory, if there is one.
    """

    __module__ = "convolt"
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(
        self,
        description: Description,
        fields: Mapping[str, Array],
        snapshots: tuple[Sequence[float], Mapping[str, Array | Series]],
        summary: dict[str, Any],
        logs: Sequence[dict[str, Array]],
        directory: Path | None,
    ) -> None:
        self._description, self._fields = description, Named(fields)
        self.time: float = summary["time"]
        self.times: Array = np.array(snapshots[0], dtype=np.float64)
        self.snapshots: dict[str, Array | Series] = Named(snapshots[1])
        self.summary: dict[str, Any] = summary
        self.history: dict[str, Array] = logs[0]
        self.probes: dict[str, Array] = logs[1]
        self.directory: Path | None = directory

    def __getitem__(self, name: str) -> Array:
        """A field or a derived quantity, at `time`."""
        return self._fields[name]

    def __iter__(self) -> Iterator[str]:
        """The names of the fields, and then of the derived quantities."""
        return iter(self._fields)

    def __len__(self) -> int:
        """The number of those names."""
        return len(self._fields)

    def plot(
        self, *names: str, time: float | None = None, ax: Axes | Sequence[Axes] | None = None, **style: Any
    ) -> Any:
        """Draw fields with matplotlib: a line in 1-D, a map in the grid's true shape in 2-D, the middle slice in 3-D.

        Args:
            *names: Which to draw. By default all, side by side.
            time: Draw the state nearest to this time, of the snapshots and the last one.
            ax: The axes to draw on, one for each name. By default, those of a new figure.
            **style: For matplotlib's `plot` or `pcolormesh`, such as `cmap`, `vmin` or `color`.

        Returns:
            The axes, or a list of them if there are several fields.
        """
        from ._plot import plot

        return plot(self, names or tuple(self), time, ax, style)

    def animate(self, *names: str, fps: float = 10, most_frames: int = 200, **style: Any) -> FuncAnimation:
        """Make a film of the snapshots with matplotlib. A notebook plays it, and `.save("u.gif")` writes it.

        Args:
            *names: Which fields to show. By default all, side by side.
            fps: Frames per second.
            most_frames: A longer series is thinned out to this many.
            **style: As for `plot`. By default, one scale spans all frames.
        """
        from ._plot import animate

        return animate(self, names or tuple(self), fps, most_frames, style)

    def to_xarray(self, *, snapshots: bool = True) -> Dataset:
        """The fields as an xarray Dataset, with the axes' names and `time` as its coordinates.

        Args:
            snapshots: Whether to take the snapshots, if there are any, or the last state. Those on the disk are read
                only when they are used.
        """
        from ._xarray import dataset

        return dataset(self, snapshots and len(self.times) > 0)

    def __repr__(self) -> str:
        """The run in a few lines."""
        from ._display import text

        return text(self)

    def _repr_html_(self) -> str:
        from ._display import html

        return html(self)
