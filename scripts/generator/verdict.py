"""Runs Convolt on one problem, and tells its error in time from its error in space.

The error in time is the distance from a careful run, which has the same grid, a far tighter tolerance and short steps.
That run counts only if a reference confirms it. If the two differ, more care must leave the run as it is, and second-
order stencils or a finer grid must remove the difference. Otherwise the whole distance from the nearer reference is
charged to time. So a feature that Convolt passes over at every tolerance is an error in time.
"""

import json
import resource
import subprocess
import tempfile
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path

import numpy

from .formula import Array
from .problem import Problem
from .reference import REFINEMENT, Reference, solve

LIMIT = 0.02
# A reference confirms a run that is this near, and a problem magnifies errors if the perturbation moves it this far.
NEAR = 0.01
TOLERANCES = (1e-3, 1e-4, 1e-5)
DEFAULT_TOLERANCE = 1e-4
# The runs that check a default one have tighter tolerances and finer grids, and so may take this many times as long.
PATIENCE = 20


class Verdict(Enum):
    RIGHT = "right"
    SPACE = "right in time, on too coarse a grid"
    MAGNIFIES = "magnifies its errors"
    NO_REFERENCE = "no converged reference"
    TIME = "off in time"
    BLOWS_UP = "blows up, as the reference does"
    FAILED = "failed"
    FAILED_IN_SPACE = "failed, also with care, but not with stencil 2"
    TIMED_OUT = "timed out"


FAULTS = (Verdict.TIME, Verdict.FAILED, Verdict.FAILED_IN_SPACE, Verdict.TIMED_OUT)


@dataclass
class Run:
    fields: Array | None = None
    steps: int = 0
    timed_out: bool = False
    message: str = ""


@dataclass
class Result:
    seed: int
    verdict: Verdict
    steps: int
    remark: str = ""
    # The error in time at each tolerance that was tried, which is infinite if the run did not finish.
    errors: dict[float, float] = field(default_factory=dict)
    # Whether those errors are measured from a confirmed careful run, and so hold no error in space.
    confirmed: bool = False


def run(binary: Path, problem: Problem, seconds: int, *settings: str) -> Run:
    """The limit is on processor time, so that a busy machine changes no verdict."""
    with tempfile.TemporaryDirectory() as name:
        out = Path(name) / "out"
        command = [str(binary), "run", str(problem.write(Path(name))), "--json", "--out", str(out), "--threads", "1"]
        try:
            done = subprocess.run(
                command + [word for setting in settings for word in ("--set", setting)],
                capture_output=True,
                text=True,
                check=False,
                timeout=100 * seconds,
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds)),
            )
        except subprocess.TimeoutExpired:
            return Run(timed_out=True)
        if done.returncode:
            # The system kills a process that reaches the limit.
            errors = [line for line in done.stderr.splitlines() if line.startswith("error")]
            message = (errors[0] if errors else " ".join(done.stderr.split()))[:200]
            return Run(timed_out=done.returncode == -9, message=message)
        fields = numpy.array([numpy.load(out / f"{one.u.text}.npy") for one in problem.fields])
        return Run(fields, json.loads(done.stdout)["steps"])


def care(problem: Problem, tolerance: float, steps: int) -> list[str]:
    return [f"time.tolerance={tolerance}", *([] if problem.steady else [f"time.max_dt={problem.end / steps}"])]


class Trial:
    def __init__(self, binary: Path, problem: Problem, reference: Reference, seconds: int) -> None:
        self.binary, self.problem, self.reference, self.seconds = binary, problem, reference, seconds
        self.care = care(problem, 1e-7, 1000)

    def fields(self, *settings: str) -> Array | None:
        return run(self.binary, self.problem, self.seconds, *settings).fields

    def distance(self, fields: Array | None, *targets: Array | None) -> float:
        """The distance from the nearest target that exists."""
        if fields is None:
            return numpy.inf
        return min((self.reference.distance(fields, one) for one in targets if one is not None), default=numpy.inf)

    def right_with_stencil_2(self) -> bool:
        return self.distance(self.fields(*self.care, "method.stencil=2"), self.reference.same) < NEAR

    def right_on_finer_grid(self) -> bool:
        for refinement in (REFINEMENT, REFINEMENT**2):
            cells = [self.problem.cells * refinement, *([self.problem.rows] if self.problem.rows else [])]
            fields, target = self.fields(*self.care, f"grid.cells={cells}"), self.reference.fine
            if fields is None or target is None:
                return False
            if refinement > REFINEMENT and (finest := solve(self.problem, refinement, 1e-5)):
                target = finest[0]
            if self.distance(fields[:, ::refinement], target) < LIMIT:
                return True
        return False

    def confirmed_run(self) -> Array | None:
        careful = self.fields(*self.care)
        if careful is None or self.distance(careful, self.reference.same, self.reference.converged()) < NEAR:
            return careful
        # Passing over a feature is a matter of luck, so a run with other steps would not repeat the result.
        if self.distance(careful, self.fields(*care(self.problem, 1e-8, 2700))) > NEAR:
            return None
        return careful if self.right_with_stencil_2() or self.right_on_finer_grid() else None


def has_blown_up(problem: Problem, reference: Reference) -> bool:
    """Whether a field has left the table of its heat capacity, which spans ten thousand times its data."""
    fields = zip(problem.fields, reference.same, strict=True)
    return any(field.capacity and values.max() >= field.capacity.levels[-1] for field, values in fields)


def judge(binary: Path, problem: Problem, reference: Reference | None, seconds: int) -> Result:
    default = run(binary, problem, seconds)
    if default.timed_out:
        return Result(problem.seed, Verdict.TIMED_OUT, 0)
    trial = reference and Trial(binary, problem, reference, PATIENCE * seconds)
    if default.fields is None and reference and has_blown_up(problem, reference):
        return Result(problem.seed, Verdict.BLOWS_UP, 0, default.message)
    if default.fields is None:
        in_space = trial and trial.fields(*trial.care) is None and trial.right_with_stencil_2()
        remark = default.message if reference else f"the reference fails too; {default.message}"
        return Result(problem.seed, Verdict.FAILED_IN_SPACE if in_space else Verdict.FAILED, 0, remark)
    if not reference or not trial:
        return Result(problem.seed, Verdict.NO_REFERENCE, default.steps)
    if reference.sensitivity > NEAR:
        moved, off = reference.sensitivity, trial.distance(default.fields, reference.same)
        return Result(problem.seed, Verdict.MAGNIFIES, default.steps, f"moved by {moved:.1e}, and off by {off:.1e}")
    careful = trial.confirmed_run()
    targets = [reference.same, reference.converged()] if careful is None else [careful]
    errors = {
        one: trial.distance(
            default.fields if one == DEFAULT_TOLERANCE else trial.fields(f"time.tolerance={one}"), *targets
        )
        for one in TOLERANCES
    }
    whole = trial.distance(default.fields, reference.converged())
    verdict = Verdict.TIME if errors[DEFAULT_TOLERANCE] > LIMIT else Verdict.SPACE if whole > LIMIT else Verdict.RIGHT
    remark = "no careful run is confirmed" if careful is None else ""
    if verdict == Verdict.TIME and careful is None:
        remark += f"; stencil 2 is off by {trial.distance(trial.fields('method.stencil=2'), reference.same):.1e}"
    return Result(problem.seed, verdict, default.steps, remark, errors, careful is not None)
