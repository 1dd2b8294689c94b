#!/usr/bin/env python3
"""Checks that two builds agree on the paper's scheme: in every bit, in their graphs and in their rates.

    python3 scripts/compare_builds.py OLD_BINARY NEW_BINARY --rounds 15

Both must have been built with the `mpi` feature. The problems are those that the old build ships. The rates
are measured in turns, so run nothing else meanwhile. `--rounds 0` leaves them out.
"""

import argparse
import itertools
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

WALLS = "field.u.boundary={x_lower={dirichlet='sin(y+t)'}, x_upper='outflow', y={neumann='x*t'}}"

# Beyond the shipped files: every kind of wall under every kind of term.
EXTRA_PROBLEMS = [
    ("advection", ["field.u.flux=['u','u^2/2']", WALLS]),
    ("hamilton-jacobi", ["field.u.diffusion=u/10", "field.u.flux=['u/3','-u/5']", WALLS]),
    ("heated-plate", ["field.u.flux=['u','-u/2']", "field.u.boundary.y={neumann='x*t'}"]),
    ("drum", ["field.u.boundary.x_upper={neumann='sin(t)'}"]),
]


def output(command: list[str]) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=600).stdout


def results(binary: str, ranks: int, arguments: list[str]) -> dict[str, bytes]:
    """The fields and the history after a few steps, and the graph of a step."""
    launcher = ["mpirun", "--oversubscribe", "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        output([*launcher, binary, "run", *arguments, "--steps", "8", "--out", folder])
        found = {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.suffix in (".npy", ".csv")}
    found["graph"] = output([binary, "graph", *arguments, "--ranks", str(ranks), "--all-tasks", "--json"]).encode()
    return found


def count_differences(binaries: list[str], folder: Path) -> int:
    names = [line.split()[0] for line in output([binaries[0], "example"]).splitlines()]
    problems: list[tuple[str, list[str]]] = [(name, []) for name in names]
    runs = differences = 0
    for name, overrides in problems + EXTRA_PROBLEMS:
        text = output([binaries[0], "example", name])
        if "\norder = " not in text:
            continue
        (folder / f"{name}.toml").write_text(text)
        orders = (1, 2) if "wave_speed" in text else (1, 2, 3)
        for order, (schedule, ranks) in itertools.product(orders, [("fused", 1), ("staged", 1), ("fused", 3)]):
            arguments = [str(folder / f"{name}.toml"), "--schedule", schedule]
            for override in [*overrides, f"time.order={order}", "output.formats=[]"]:
                arguments += ["--set", override]
            old, new = (results(binary, ranks, arguments) for binary in binaries)
            runs += 1
            if old != new:
                differences += 1
                print("differs:", ranks, *arguments, [key for key in old if old[key] != new.get(key)])
    print(f"{runs - differences} of {runs} runs agree in every bit and in their graphs")
    return differences


def compare_rates(binaries: list[str], folder: Path, rounds: int) -> None:
    for name, order in itertools.product(["advection", "diffusion", "hamilton-jacobi"], [1, 3]):
        arguments = ["run", str(folder / f"{name}.toml"), "--json", "--steps", str(40 // order**2)]
        arguments += ["--set", "grid.cells=[4096,4096]", "--set", f"time.order={order}"]
        ratios = []
        for _ in range(rounds):
            old, new = (json.loads(output([binary, *arguments]))["dof_per_second"] for binary in binaries)
            ratios.append(new / old)
        low, median, high = statistics.quantiles(ratios)
        print(f"{name}, order {order}: new over old {median:.3f}, quartiles {low:.3f} to {high:.3f}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binaries", nargs=2)
    parser.add_argument("--rounds", type=int, default=15)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        differences = count_differences(arguments.binaries, Path(folder))
        if arguments.rounds > 1:
            compare_rates(arguments.binaries, Path(folder), arguments.rounds)
    return int(differences > 0)


if __name__ == "__main__":
    sys.exit(main())
