#!/usr/bin/env python3
"""Judges Convolt's steps in time on ordinary problems, drawn from a grammar and solved apart with SciPy.

    pip install numpy scipy
    python3 scripts/sweep_problems.py --binary target/release/convolt --seeds 1000:2000 --cache target/references
    python3 scripts/sweep_problems.py --seeds 17 --write /tmp/problems

The sweep passes if no run fails or times out, none is off in time by over 2% of a field's range at the end, and the
error falls with the tolerance. Problems that magnify their errors or blow up are counted apart. In scripts/generator, verdict.py
says how the error in time is found, and reference.py gives the floors of the range.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from generator.grammar import draw
from generator.reference import obtain
from generator.sweep import describe, report, store
from generator.verdict import FAULTS, Result, judge


def seeds(text: str) -> list[int]:
    found: list[int] = []
    for part in text.split(","):
        first, colon, beyond = part.partition(":")
        found += range(int(first), int(beyond) if colon else int(first) + 1)
    if not found:
        raise argparse.ArgumentTypeError("the range is empty")
    return found


def examine(options: argparse.Namespace, seed: int) -> Result | None:
    problem = draw(seed)
    reference = obtain(problem, options.cache)
    return judge(options.binary, problem, reference, options.seconds) if options.binary else None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--binary", type=Path, help="judge this build")
    action.add_argument("--prepare", action="store_true", help="only compute the references, into the cache")
    action.add_argument("--write", type=Path, metavar="DIR", help="only write the problem files and their tables")
    action.add_argument("--store", type=Path, metavar="DIR", help="write the problems and references for the tests")
    parser.add_argument("--seeds", type=seeds, required=True, help="such as 0:60,75; a range excludes its end")
    parser.add_argument("--cache", type=Path, metavar="DIR", help="where references are kept")
    parser.add_argument("--jobs", type=int, default=1, help="processes (default 1)")
    parser.add_argument("--seconds", type=int, default=10, help="processor time for a default run (default 10)")
    parser.add_argument("--verbose", action="store_true", help="print every seed, and not only the faults")
    options = parser.parse_args()
    if options.prepare and not options.cache:
        parser.error("--prepare needs --cache")
    if options.binary:
        options.binary = options.binary.resolve()
        if not options.binary.is_file():
            parser.error(f"there is no file {options.binary}")

    if options.write:
        for seed in options.seeds:
            print(draw(seed).write(options.write))
        return 0
    if options.store:
        refused = False
        for problem in map(draw, options.seeds):
            if reason := store(problem, obtain(problem, options.cache), options.store):
                print(f"Seed {problem.seed} is not stored, since {reason}.")
                refused = True
        return int(refused)

    results = []
    with ExitStack() as stack:
        each = stack.enter_context(ProcessPoolExecutor(options.jobs)).map if options.jobs > 1 else map
        for result in each(partial(examine, options), options.seeds):
            if result:
                results.append(result)
                if options.verbose or result.verdict in FAULTS:
                    print(describe(result), flush=True)
    return int(not options.prepare and not report(results))


if __name__ == "__main__":
    sys.exit(main())
