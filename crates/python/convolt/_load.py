"""Opening the output directory of a run."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from . import _native
from ._arrays import Array
from ._description import Description
from ._errors import InputError, pass_on_warnings, with_short_traceback
from ._flags import PathLike
from ._result import Result, columns
from ._series import Series, map_array

# A larger state stays in its files, and is read as it is used.
_MOST_READ_BYTES = 1 << 28

# Two arrays are compared at so many stretches of so many values.
_STRETCHES, _STRETCH = 1024, 64

_COUNTS = ("steps", "steps_rejected", "steps_implicit")
_STATISTICS = ("min", "max", "integral", "error_linf", "error_l2", "error_l1")


@with_short_traceback
def load(directory: PathLike) -> Result:
    """Open the results of `convolt run --out directory`, or of `solve(..., out=directory)`.

    No snapshot is read until it is used. The run may be going on, or may have been killed: the fields are the latest
    that it has saved as `.npy`. Nothing in the directory is changed.

    Raises:
        InputError: The directory holds no run, or a file in it is damaged.
    """
    if not isinstance(directory, str | os.PathLike):
        raise InputError(f"the directory is a {type(directory).__name__}; give its path")
    path = Path(directory).absolute()
    files = {own.name for own in path.glob("*.npy")}
    members, times, checkpoints = _native.describe_directory(path, len(files), pass_on_warnings)
    description = Description.from_native(members)
    names, shape = list(description.quantities), description.shape
    is_whole = [all(f"{name}_{number:05}.npy" in files for name in names) for number in range(len(times))]
    # A snapshot that has been deleted is missed only if it is asked for.
    times = times[: 1 + max((number for number, own in enumerate(is_whole) if own), default=-1)]
    logs = [own.read_text("utf-8") if own.is_file() else "" for own in (path / "history.csv", path / "probes.csv")]
    try:
        history = columns(logs[0])
        columns(logs[1])
    except ValueError as error:
        raise InputError(f"history.csv or probes.csv in {path} is damaged ({error}); restore or remove it") from None

    fields: dict[str, Array] = {}
    clock: dict[str, Any] = {"time": math.nan}
    if all(f"{name}.npy" in files for name in names):
        fields = {name: map_array(path / f"{name}.npy", shape) for name in names}
        clock = _clock_of(names[0], fields[names[0]], checkpoints, history) or clock
    if times and not clock["time"] >= times[-1]:
        fields = {name: map_array(path / f"{name}_{len(times) - 1:05}.npy", shape) for name in names}
        clock = {"time": times[-1]}
    if sum(values.nbytes for values in fields.values()) <= _MOST_READ_BYTES:
        fields = {name: values.copy() for name, values in fields.items()}

    whole = tuple(slice(0, extent) for extent in shape)
    snapshots = {name: Series(path / name, len(times), shape, whole) for name in names}
    summary = _summary(description, clock, history)
    # These cast doubt on the result, and the batch job's log may be long gone.
    summary["warnings"] = list(dict.fromkeys(own for *_, saved in checkpoints for _, own in _warnings(saved)))
    pass_on_warnings(None, summary["warnings"])
    return Result(description, fields, (times, snapshots), summary, logs, path)


def _warnings(clock: str) -> list[tuple[str, str]]:
    return list(json.loads(clock).get("warnings", []))


def _clock_of(
    name: str, field: Array, checkpoints: list[tuple[Path, int, str]], history: Mapping[str, Array]
) -> dict[str, Any] | None:
    """When the last state was saved. A run that was resumed and killed has left the state of an earlier stop."""
    starts = np.linspace(0, max(0, field.size - _STRETCH), _STRETCHES).astype(np.intp)
    places = (starts[:, np.newaxis] + np.arange(min(_STRETCH, field.size))).ravel()
    samples = field.reshape(-1)[places]
    for path, start, saved in sorted(checkpoints, key=lambda own: -json.loads(own[2])["steps"]):
        try:
            is_same = np.array_equal(np.memmap(path, "<f8", "r", start, field.size)[places], samples)
        except (OSError, ValueError):
            continue
        if is_same:
            return dict(json.loads(saved))
    # Results are often copied without their checkpoints.
    if f"{name}.max" in history:
        for row in np.flatnonzero((history[f"{name}.min"] == field.min()) & (history[f"{name}.max"] == field.max())):
            if row == len(history["time"]) - 1:
                return {"time": float(history["time"][row])}
    return None


def _summary(description: Description, clock: dict[str, Any], history: Mapping[str, Array]) -> dict[str, Any]:
    rows = np.flatnonzero(history.get("time", np.empty(0)) == clock["time"])
    row = {column: float(values[rows[-1]]) for column, values in history.items()} if len(rows) else {}
    statistics = {
        name: {key: row[f"{name}.{key}"] for key in _STATISTICS if f"{name}.{key}" in row}
        for name in description.quantities
        if row
    }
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
