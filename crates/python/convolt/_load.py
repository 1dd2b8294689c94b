"""Opening the output directory of a run."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from . import _native
from ._arrays import Array
from ._calls import entry_point, listen
from ._description import Description
from ._errors import InputError
from ._flags import PathLike
from ._problem import expanded
from ._result import Result, columns
from ._series import Series, map_array

# A larger state stays in its files, and is read as it is used.
_MAX_READ_BYTES = 1 << 28

# Two arrays are compared at so many stretches of so many values.
_STRETCHES, _STRETCH = 1024, 64

_COUNTS = ("steps", "steps_rejected", "steps_implicit")
_STATISTICS = ("min", "max", "integral", "stored", "error_linf", "error_l2", "error_l1")


class _Checkpoint(NamedTuple):
    path: Path
    fields_start: int
    clock: dict[str, Any]


@entry_point
def load(directory: PathLike) -> Result:
    """Open the results of `convolt run --out directory`, or of `solve(..., out=directory)`.

    No snapshot is read until it is used. The run may be going on, or may have been killed: the fields are the latest
    that it has saved as `.npy`. Nothing in the directory is changed.

    Raises:
        InputError: The directory holds no run, or a file in it is damaged.
    """
    path = Path(expanded("directory", directory)).absolute()
    files = {own.name for own in path.glob("*.npy")}
    numbers = (int(found[1]) for own in files if (found := re.search(r"_(\d{5,7})\.npy$", own)))
    members, times, saved = _native.describe_directory(path, 1 + max(numbers, default=-1), listen)
    description = Description.from_native(members)
    checkpoints = [_Checkpoint(own, start, json.loads(clock)) for own, start, clock in saved]
    names, shape = list(description.quantities), description.shape
    # The last may be half written. One before it that has been deleted is missed only if it is asked for.
    while times and not all(f"{name}_{len(times) - 1:05}.npy" in files for name in names):
        times.pop()
    history, probes = _log(path / "history.csv"), _log(path / "probes.csv")

    fields: dict[str, Array] = {}
    clock: dict[str, Any] = {"time": math.nan}
    if all(f"{name}.npy" in files for name in names):
        fields = {name: map_array(path / f"{name}.npy", shape) for name in names}
        state = [fields[name] for name in description.fields]
        clock = _clock_by_checkpoints(state, checkpoints) or _clock_by_history(fields, history) or clock
    if times and not clock["time"] >= times[-1]:
        fields = {name: map_array(path / f"{name}_{len(times) - 1:05}.npy", shape) for name in names}
        clock = {"time": times[-1]}
    if sum(values.nbytes for values in fields.values()) <= _MAX_READ_BYTES:
        fields = {name: values.copy() for name, values in fields.items()}

    whole = tuple(slice(0, extent) for extent in shape)
    snapshots = {name: Series(path / name, len(times), shape, whole) for name in names}
    summary = _summary(description, clock, history)
    # These cast doubt on the result, and the batch job's log may be long gone.
    summary["warnings"] = list(dict.fromkeys(text for own in checkpoints for _, text in own.clock.get("warnings", [])))
    listen(None, summary["warnings"])
    return Result(description, fields, (times, snapshots), summary, [history, probes], path)


def _log(path: Path) -> dict[str, Array]:
    try:
        return columns(path.read_text("utf-8") if path.exists() else "")
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}; restore or remove it") from None


def _clock_by_checkpoints(arrays: list[Array], checkpoints: list[_Checkpoint]) -> dict[str, Any] | None:
    """When the last state was saved. A run that was resumed and killed has left the state of an earlier stop."""
    size = arrays[0].size
    starts = np.linspace(0, max(0, size - _STRETCH), _STRETCHES).astype(np.intp)
    places = (starts[:, np.newaxis] + np.arange(min(_STRETCH, size))).ravel()
    samples = np.array([array.reshape(-1)[places] for array in arrays])
    for path, start, clock in sorted(checkpoints, key=lambda own: -own.clock["steps"]):
        with suppress(OSError, ValueError):
            if np.array_equal(np.memmap(path, "<f8", "r", start, (len(arrays), size))[:, places], samples):
                return clock
    return None


def _clock_by_history(fields: Mapping[str, Array], history: Mapping[str, Array]) -> dict[str, Any] | None:
    """Results are often copied without their checkpoints."""
    last = {column: values[-1] for column, values in history.items() if len(values)}
    ranges = (
        (last.get(f"{name}.min"), last.get(f"{name}.max")) == (own.min(), own.max()) for name, own in fields.items()
    )
    return {"time": float(last["time"])} if all(ranges) else None


def _summary(description: Description, clock: dict[str, Any], history: Mapping[str, Array]) -> dict[str, Any]:
    rows = np.flatnonzero(history.get("time", np.empty(0)) == clock["time"])
    row = {column: float(values[rows[-1]]) for column, values in history.items()} if len(rows) else {}
    statistics = {name: _statistics(row, name) for name in description.quantities if row}
    return {
        **{count: clock.get(count) for count in _COUNTS},
        **({"steps": int(row["step"])} if row else {}),
        "time": clock["time"],
        "dt": clock.get("last_step", row.get("dt")),
        "cells": description.cells,
        "scheme": description.scheme,
        "tolerance": description.tolerance,
        "fields": statistics,
    }


def _statistics(row: dict[str, float], name: str) -> dict[str, Any]:
    """What a row of the history says of one field, in the form of the summary."""
    prefix = f"{name}.wall_flux."
    fluxes = {column.removeprefix(prefix): value for column, value in row.items() if column.startswith(prefix)}
    numbers = {key: row[f"{name}.{key}"] for key in _STATISTICS if f"{name}.{key}" in row}
    return {**numbers, **({"wall_flux": fluxes} if fluxes else {})}
