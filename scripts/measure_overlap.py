#!/usr/bin/env python3
"""Measures how much latency a step hides, with the delay put in from outside by the PMPI layer in delay.c.

    cargo build --release --features mpi
    python3 scripts/measure_overlap.py

Each sample is a job of its own, on two ranks. The variants take turns, and a ratio is the median over the rounds, with
its quartiles. CONVOLT names another build to time.
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Subject:
    """One of the paper's problems under some scheme, and the share of its step to delay each message by."""

    problem: str
    integrator: str | None
    delay: float


SUBJECTS = [
    *(Subject(problem, None, 0.5) for problem in ("advection", "diffusion", "hamilton-jacobi")),
    Subject("advection", "explicit", 0.05),
    Subject("diffusion", "explicit", 0.05),
    Subject("diffusion", "implicit", 0.05),
]


def step_seconds(subject: Subject, cells: int, layer: Path, delay: float, *flags: str) -> float:
    binary = os.environ.get("CONVOLT", ROOT / "target/release/convolt")
    command = ["mpirun", "-n", "2", "env", f"LD_PRELOAD={layer}", f"DELAY_SECONDS={delay}", binary, "bench", "--json"]
    command += [ROOT / f"configs/{subject.problem}.toml", f"--cells={cells}", "--rounds=3", "--sample=150ms", *flags]
    if subject.integrator:
        command += ["--set=time.tolerance=1e-4", f"--set=method.integrator={subject.integrator}"]
    table = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return float(cells**2 / table["rows"][0]["dof_per_second"])


def summary(ratios: list[float]) -> str:
    low, median, high = statistics.quantiles(ratios, method="inclusive")
    return f"{median:.2f} ({low:.2f} to {high:.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=7, choices=range(2, 100), metavar="N")
    parser.add_argument("--cells", type=int, default=4096)
    parser.add_argument("--only", default="", help="a word from the names of the rows to measure")
    arguments = parser.parse_args()

    print("| step | delay, in steps | delayed | delayed, with --no-overlap | no delay, over --no-overlap |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as directory:
        layer = Path(directory, "delay.so")
        subprocess.run(["mpicc", "-O2", "-shared", "-fPIC", "-o", layer, ROOT / "scripts/delay.c"], check=True)
        for subject in SUBJECTS:
            name = f"{subject.problem}, {subject.integrator or 'convolution'}"
            if arguments.only not in name:
                continue
            rounds = []
            for _ in range(arguments.rounds):
                job = (subject, arguments.cells, layer)
                plain = step_seconds(*job, 0)
                delayed = [step_seconds(*job, subject.delay * plain, *flags) for flags in ([], ["--no-overlap"])]
                rounds.append([*(own / plain for own in delayed), plain / step_seconds(*job, 0, "--no-overlap")])
            columns = [summary(list(column)) for column in zip(*rounds)]
            print(f"| {name} | {subject.delay} | {' | '.join(columns)} |", flush=True)


if __name__ == "__main__":
    main()
