"""What every problem of the comparison is made of."""

import functools
import json
import os
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parents[2]
CORES = os.cpu_count() or 1

Array = NDArray[numpy.float64]


@dataclass(frozen=True)
class Solution:
    """A field at the end time, with the coordinates of its points, and the time that its steps took."""

    x: Array
    y: Array
    values: Array
    seconds: float


@dataclass(frozen=True)
class Entry:
    """A solver with one choice of its settings."""

    solver: str
    settings: str
    run: Callable[[], Solution]


@dataclass(frozen=True)
class Case:
    """A problem, the error to reach, and the entries. Each solver's first is the fastest that was found to reach it."""

    title: str
    target: float
    error: Callable[[Solution], float]
    entries: list[Entry]


def convolt(problem: str, *overrides: str, field: str = "u") -> Entry:
    """Convolt on a problem file of this folder."""

    def run() -> Solution:
        binary = os.environ.get("CONVOLT", ROOT / "target/release/convolt")
        with tempfile.TemporaryDirectory() as directory:
            command = [binary, "run", Path(__file__).with_name(f"{problem}.toml"), "--json", "--out", directory]
            command += [word for override in overrides for word in ("--set", override)]
            summary = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
            x, y, values = (numpy.load(Path(directory, f"{name}.npy")) for name in ("grid.x", "grid.y", field))
        return Solution(x, y, values, summary["steps"] * summary["step_seconds"])

    return Entry("Convolt", ", ".join(overrides) or "defaults", run)


def kept(compute: Callable[[], Array]) -> Callable[[], Array]:
    """Keeps a reference solution under `target`, since it takes longer than all that is timed."""

    @functools.cache
    def load() -> Array:
        path = ROOT / f"target/peers/{compute.__module__}.npy"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            numpy.save(path, compute())
        return numpy.asarray(numpy.load(path))

    return load


def centres(cells: int, length: float) -> Array:
    return (numpy.arange(cells, dtype=numpy.float64) + 0.5) * length / cells
