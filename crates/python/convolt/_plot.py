"""Pictures and films of a result, with matplotlib."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ._arrays import Array
from ._description import Axis, Description
from ._errors import InputError
from ._progress import in_notebook

try:
    from matplotlib import pyplot
    from matplotlib.animation import FuncAnimation
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "plots need matplotlib; install it with `pip install matplotlib`", name=error.name
    ) from error

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.contour import QuadContourSet

    from ._result import Result

# The frames of one field. They are read again on each call, since they may not fit in memory.
_Frames: TypeAlias = Callable[[], Iterator[Array]]

_MAX_MAP_POINTS = 640
# A box that is longer than this many times its width is drawn out of shape, or it would be a mere line.
_MAX_ASPECT = 2.5
# A field has both signs if each reaches this share of its largest magnitude.
_SIGN_SHARE = 0.05
_PANELS_PER_ROW = 3
_PANEL_INCHES = (4.8, 3.8)


class _Film(FuncAnimation):
    """An animation that plays in a notebook with no setting changed."""

    def _repr_html_(self) -> str:
        return self.to_jshtml()


def _shown(description: Description) -> tuple[slice | int, ...]:
    """The part of an array that its picture shows."""
    shape = description.shape
    if len(shape) == 1:
        return (slice(None),)
    thinned = (slice(None, None, math.ceil(extent / _MAX_MAP_POINTS)) for extent in shape[:2])
    return (*thinned, *(extent // 2 for extent in shape[2:]))


def _edges(axis: Axis, points: Array) -> Array:
    """Where the cells around some of an axis's points meet."""
    if len(points) == 1:
        return np.array(axis.ends)
    middles = (points[:-1] + points[1:]) / 2
    edges = np.concatenate([[2 * points[0] - middles[0]], middles, [2 * points[-1] - middles[-1]]])
    return edges if axis.is_periodic else edges.clip(*axis.ends)


def _in_plane(system: str, first: Array, second: Array) -> tuple[Array, Array]:
    """The true place of each pair of coordinates."""
    along, across = np.meshgrid(first, second, indexing="ij")
    if system == "polar":
        return along * np.cos(across), along * np.sin(across)
    if system == "spherical":
        return along * np.sin(across), along * np.cos(across)
    return along, across


def _span(frames: _Frames) -> tuple[float, float]:
    """The least and the largest finite value."""
    finite = (frame[np.isfinite(frame)] for frame in frames())
    extremes = [float(end) for own in finite if own.size for end in (own.min(), own.max())]
    return min(extremes, default=0.0), max(extremes, default=0.0)


class _Line:
    """The picture of a field in 1-D, which can be shown at another time."""

    def __init__(self, ax: Axes, description: Description, name: str, frames: _Frames, style: dict[str, Any]) -> None:
        (axis,), scale = description.axes, description.quantities[name].scale
        self._ax = ax
        # Until it is shown, the line spans the values of all frames, and so sets the limits of the axes.
        (self._line,) = ax.plot(axis.points, np.linspace(*_span(frames), len(axis.points)), **{"label": name, **style})
        ax.set(xlabel=axis.name, ylabel=name, **({} if scale is None else {"ylim": scale}))

    def show(self, values: Array, time: float) -> None:
        """Draw another frame."""
        self._ax.set_title(f"t = {time:.4g}")
        self._line.set_ydata(values)


class _Map:
    """The same in 2-D, and for a slice in 3-D."""

    def __init__(self, ax: Axes, description: Description, name: str, frames: _Frames, style: dict[str, Any]) -> None:
        (levels, scale), axes, system = description.quantities[name], description.axes, description.system
        points = [axis.points[part] for axis, part in zip(axes, _shown(description), strict=True)]
        self._ax, self._name, self._levels = ax, name, sorted(set(levels))
        self._places = _in_plane(system, *points[:2])
        self._slice = f", {axes[2].name} = {points[2]:.4g}" if len(axes) == 3 else ""
        self._contours: QuadContourSet | None = None

        low, high = scale or _span(frames)
        size = max(-low, high)
        has_both_signs = min(-low, high) >= _SIGN_SHARE * size > 0
        limits = (-size, size) if has_both_signs and scale is None else (low, high)
        defaults: dict[str, Any] = {"cmap": "RdBu_r" if has_both_signs else "viridis", "rasterized": True}
        defaults.update({} if "norm" in style else {"vmin": limits[0], "vmax": limits[1]})
        corners = _in_plane(system, *map(_edges, axes, points[:2]))
        self._mesh = ax.pcolormesh(*corners, next(frames()), **{**defaults, **style})
        ax.figure.colorbar(self._mesh, ax=ax)

        is_curved = system in ("polar", "spherical")
        labels = ("x", "y" if system == "polar" else "z") if is_curved else (axes[0].name, axes[1].name)
        shorter, longer = sorted(float(np.ptp(own)) for own in corners)
        aspect = "equal" if is_curved or longer <= _MAX_ASPECT * shorter else "auto"
        ax.set(xlabel=labels[0], ylabel=labels[1], aspect=aspect)

    def show(self, values: Array, time: float) -> None:
        """Draw another frame."""
        self._ax.set_title(f"{self._name} at t = {time:.4g}{self._slice}")
        self._mesh.set_array(values)
        if self._contours is not None:
            self._contours.remove()
        if self._levels and min(values.shape) > 1:
            self._contours = self._ax.contour(*self._places, values, self._levels, colors="k", linewidths=1)


def _panel(ax: Axes, description: Description, name: str, frames: _Frames, style: dict[str, Any]) -> _Line | _Map:
    return (_Line if len(description.axes) == 1 else _Map)(ax, description, name, frames, style)


def _new_axes(count: int) -> list[Axes]:
    if count == 0:
        raise InputError("the run has saved no field, so there is nothing to draw; resume it")
    columns = 2 if count == 4 else min(count, _PANELS_PER_ROW)
    rows = math.ceil(count / columns)
    figure = pyplot.figure(figsize=(columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1]), layout="compressed")
    return [figure.add_subplot(rows, columns, 1 + place) for place in range(count)]


def plot(
    result: Result, names: Sequence[str], time: float | None, ax: Axes | Sequence[Axes] | None, style: dict[str, Any]
) -> Any:
    """See `Result.plot`."""
    shown, times = _shown(result._description), np.append(result.time, result.times)
    if time is not None and not math.isfinite(time):
        raise InputError(f"time: is {time}; give one from {times.min():g} to {times.max():g}")
    nearest = 0 if time is None else int(np.nanargmin(abs(times - time)))
    frames = [result.snapshots[name][(nearest - 1, *shown)] if nearest else result[name][shown] for name in names]
    axes = _new_axes(len(names)) if ax is None else list(np.ravel(np.array(ax, dtype=object)))
    # Lines can share their axes.
    if len(axes) == 1 == len(shown):
        axes *= len(names)
    if len(axes) != len(names):
        raise InputError(f"ax: has {len(axes)} axes for the fields {', '.join(names)}; name the fields to draw")
    for own, name, frame in zip(axes, names, frames, strict=True):
        _panel(own, result._description, name, [frame].__iter__, style).show(frame, times[nearest])
    return axes[0] if len(set(axes)) == 1 else axes


def animate(result: Result, names: Sequence[str], fps: float, most_frames: int, style: dict[str, Any]) -> FuncAnimation:
    """See `Result.animate`."""
    count, shown = len(result.times), _shown(result._description)
    if count == 0:
        raise InputError(
            'a film needs snapshots; give the time between them, as in "output": {"every": 0.1}, or list times '
            'within the run, as in "output": {"times": [1, 10, 100]}'
        )
    if not (fps > 0 and most_frames >= 1):
        raise InputError("fps and most_frames must be above 0")
    numbers = np.linspace(0, count - 1, min(count, int(most_frames))).round().astype(int).tolist()
    series = [result.snapshots[name] for name in names]

    def frames(name: str) -> Iterator[Array]:
        return (result.snapshots[name][(number, *shown)] for number in numbers)

    panels = [
        _panel(ax, result._description, name, partial(frames, name), style)
        for ax, name in zip(_new_axes(len(names)), names, strict=True)
    ]

    def show(number: int) -> list[Any]:
        for panel, own in zip(panels, series, strict=True):
            panel.show(own[(number, *shown)], result.times[number])
        return []

    # Laying each frame out again would be slow, and make the picture tremble.
    figure = pyplot.gcf()
    show(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    film = _Film(figure, show, numbers, interval=1000 / fps)
    # A notebook would show the figure too, as a still.
    if in_notebook() and "inline" in pyplot.get_backend():
        pyplot.close(figure)
    return film
