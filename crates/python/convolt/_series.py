"""Snapshots that stay on the disk until they are asked for."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike, NDArray

from ._arrays import Array, check_room
from ._errors import InputError


def map_array(path: Path, shape: tuple[int, ...]) -> Array:
    """A `.npy` file of a run, of which nothing but the header has been read yet. Writing to it changes no file."""
    try:
        array: Array = np.load(path, mmap_mode="c")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path} cannot be read: {error}; restore it, or run the problem again") from None
    if array.shape != shape:
        raise InputError(f"{path} has the shape {array.shape}, but the grid has {shape}; it is from another run")
    return np.asarray(array)


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_ino


class Series(NDArrayOperatorsMixin):
    """The snapshots of one field in an output directory, indexed as an array whose first axis is the time.

    Only what is asked for is read: `series[-1]` reads one file, and `series[:, 10, 20]` one value of each.
    Arithmetic, an array's methods and `numpy.asarray(series)` read them all, if they fit in memory.

    Attributes:
        shape: The number of snapshots, and then the shape of one.
        ndim: The length of `shape`.
        size: The product of `shape`.
        dtype: Always float64.
    """

    __module__ = "convolt"

    def __init__(self, stem: Path, count: int, grid_shape: tuple[int, ...], block: tuple[slice, ...]) -> None:
        self._paths = [Path(f"{stem}_{number:05}.npy") for number in range(count)]
        # A later run in the directory must not pass for this one. Overwriting replaces the first snapshot first.
        self._stamp = _stamp(self._paths[0]) if count else None
        self._grid_shape, self._block = grid_shape, block
        self.shape: tuple[int, ...] = (count, *(own.stop - own.start for own in block))
        self.ndim: int = len(self.shape)
        self.size: int = math.prod(self.shape)
        self.dtype: np.dtype[np.float64] = np.dtype(np.float64)

    def __len__(self) -> int:
        """The number of snapshots."""
        return len(self._paths)

    def __iter__(self) -> Iterator[Array]:
        """Read one snapshot after another."""
        return (self[number] for number in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        """Read a part, as NumPy would index it."""
        parts = index if isinstance(index, tuple) else (index,)
        is_plain = [isinstance(own, int | np.integer | slice) and not isinstance(own, bool) for own in parts]
        if len(parts) > 1 and parts[0] is Ellipsis and all(is_plain[1:]):
            return self[(slice(None),) * (self.ndim + 1 - len(parts)) + parts[1:]]
        if len(parts) == 1 and np.ndim(parts[0]) == 1:
            return self._stack(np.arange(len(self))[parts[0]], ())
        if not parts or not is_plain[0] or (isinstance(parts[0], slice) and not all(is_plain)):
            return np.asarray(self)[index]
        if isinstance(parts[0], slice):
            return self._stack(np.arange(len(self))[parts[0]], parts[1:])
        return self._map(range(len(self))[parts[0]])[np.newaxis][(0, *parts[1:])].copy()

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        """Read all snapshots."""
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        """Compute with all snapshots."""
        if any(isinstance(own, Series) for own in options.get("out", ())):
            return NotImplemented
        return getattr(ufunc, method)(
            *(np.asarray(own) if isinstance(own, Series) else own for own in inputs), **options
        )

    def __getattr__(self, name: str) -> Any:
        """Any other attribute of an array, such as `max` or `T`, which reads all snapshots."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"a Series has no attribute {name!r}")
        return getattr(self[:], name)

    def __repr__(self) -> str:
        """Its shape and its place."""
        return f"<convolt.Series of shape {self.shape}{f', from {self._paths[0]} on' if self._paths else ''}>"

    def _map(self, number: int) -> Array:
        array = map_array(self._paths[number], self._grid_shape)[self._block]
        if _stamp(self._paths[0]) != self._stamp:
            raise InputError(f"another run has replaced the snapshots in {self._paths[0].parent}; load it again")
        return array

    def _stack(self, numbers: NDArray[np.intp], within: tuple[Any, ...]) -> Array:
        shape = (len(numbers), *np.broadcast_to(0.0, self.shape[1:])[within].shape)
        check_room(math.prod(shape), "take one at a time, or a part of each")
        stacked = np.empty(shape)
        for place, number in enumerate(numbers):
            stacked[place] = self._map(number)[within]
        return stacked
