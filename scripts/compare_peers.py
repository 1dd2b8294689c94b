#!/usr/bin/env python3
"""Times Convolt and other solvers to the same error, and prints a table.

    apt-get install gfortran                             # for Clawpack
    pip install -r scripts/requirements-peers.txt
    cargo build --release
    python3 scripts/compare_peers.py --plot docs/images/peers.png

The solvers take turns, and a ratio is the median over the rounds. Only steps are timed, and no compiler. The first
run also computes the references, and keeps them under target/peers. CONVOLT names another build to time.
"""

import argparse
import importlib
import os
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import matplotlib.pyplot
from peers.case import CORES, Case, Entry

PROBLEMS = ["plate", "wall", "separation", "quadrants", "acoustic", "smooth"]

#: The idle threads of BLAS and OpenMP spin for a while, and would take a core from the next solver.
SETTLING_SECONDS = 0.3


@dataclass
class Timing:
    """An entry's error, and its seconds in each round."""

    entry: Entry
    error: float = 0.0
    seconds: list[float] = field(default_factory=list)


def measure(case: Case, entries: list[Entry], rounds: int) -> list[Timing]:
    timings = [Timing(entry) for entry in entries]
    for timing in timings * rounds:
        time.sleep(SETTLING_SECONDS)
        entry, solution = timing.entry, timing.entry.run()
        timing.error = case.error(solution)
        timing.seconds.append(solution.seconds)
        print(f"{entry.solver}, {entry.settings}: {timing.seconds[-1]:.3g} s, {timing.error:.2e}", file=sys.stderr)
    return timings


def row(case: Case, timing: Timing, ours: Timing) -> str:
    ratios = [theirs / own for theirs, own in zip(timing.seconds, ours.seconds)]
    ratio = "" if timing is ours else f"{statistics.median(ratios):.3g} ({min(ratios):.3g} to {max(ratios):.3g})"
    error = f"{timing.error:.1e}" + ("" if timing.error <= case.target else ", too large")
    problem = f"{case.title}, to {case.target:g}" if timing is ours else ""
    seconds = f"{statistics.median(timing.seconds):.3g}"
    return f"| {problem} | {timing.entry.solver} | {timing.entry.settings} | {error} | {seconds} | {ratio} |"


def plot(results: list[tuple[Case, list[Timing]]], path: Path) -> None:
    figure, axes = matplotlib.pyplot.subplots(figsize=(8, 0.7 + 0.6 * len(results)), layout="constrained")
    for height, (_, timings) in enumerate(results):
        times = [statistics.median(timing.seconds) for timing in timings]
        axes.plot([min(times), max(times)], [height] * 2, color="0.8", zorder=0)
        for place, (timing, seconds) in enumerate(zip(timings, times)):
            colour = "0.35" if place else "tab:red"
            axes.plot(seconds, height, "o", color=colour)
            # A peer that is close to Convolt has its name on the side away from it.
            is_close = place < 2 and 0.5 < times[1] / times[0] < 2
            align = ("left" if seconds == max(times[:2]) else "right") if is_close else "center"
            offset = (0, -13 if place == 2 else 6)
            axes.annotate(timing.entry.solver, (seconds, height), offset, textcoords="offset points", ha=align)
    axes.set_yticks(range(len(results)), [case.title for case, _ in results])
    axes.set(xscale="log", xlabel=f"seconds to the same error, on {CORES} cores", ylim=(len(results) - 0.5, -0.6))
    axes.margins(x=0.16)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--all", action="store_true", help="also time the settings that turned out worse")
    parser.add_argument("--plot", type=lambda path: Path(path).resolve(), help="a picture to write")
    arguments = parser.parse_args()

    print("| problem | solver | settings | error | seconds | over Convolt's |\n|---|---|---|---|---|---|")
    results = []
    # PyClaw leaves a log wherever it is imported.
    with tempfile.TemporaryDirectory() as directory:
        os.chdir(directory)
        for name in arguments.problems:
            case: Case = importlib.import_module(f"peers.{name}").CASE
            best = {entry.solver: entry for entry in reversed(case.entries)}
            entries = [entry for entry in case.entries if arguments.all or best[entry.solver] is entry]
            timings = measure(case, entries, arguments.rounds)
            print("\n".join(row(case, timing, timings[0]) for timing in timings), flush=True)
            results.append((case, timings))
    if arguments.plot:
        plot(results, arguments.plot)
    if not arguments.all and not all(timing.error <= case.target for case, timings in results for timing in timings):
        sys.exit("a solver missed the error, so its time does not count; choose other settings with --all")


if __name__ == "__main__":
    main()
