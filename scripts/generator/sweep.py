"""The report on many seeds, and the storing of a few for the tests."""

from pathlib import Path

import numpy

from .grammar import draw
from .problem import Problem
from .reference import AGREEMENT, Reference
from .verdict import DEFAULT_TOLERANCE, FAULTS, LIMIT, TOLERANCES, Result, Verdict

# With more seeds than this share left unjudged, a sweep shows too little to pass.
MOST_UNJUDGED = 0.1


def describe(result: Result) -> str:
    parts = [f"{result.seed:6}  {result.verdict.value}"]
    if result.errors:
        parts.append(" ".join(f"{error:.1e}" for error in result.errors.values()))
    if result.steps:
        parts.append(f"{result.steps} steps")
    if result.remark:
        parts.append(result.remark)
    return "; ".join(parts) + f" [{', '.join(sorted(draw(result.seed).ingredients))}]"


def quantiles(values: list[float], style: str) -> str:
    found = numpy.quantile(values, [0.5, 0.9, 0.99, 1], method="higher")
    return "median {}, 90% {}, 99% {}, largest {}".format(*(format(value, style) for value in found))


def report(results: list[Result]) -> bool:
    """Prints the summary, and returns whether the sweep passes."""
    print(f"\n{len(results)} seeds")
    for verdict in Verdict:
        seeds = [result.seed for result in results if result.verdict == verdict]
        listed = seeds and verdict not in (Verdict.RIGHT, Verdict.SPACE)
        print(f"{len(seeds):6}  {verdict.value}" + (f": {','.join(map(str, seeds))}" if listed else ""))

    judged = [result for result in results if result.errors]
    confirmed = [result for result in judged if result.confirmed]
    medians = []
    if confirmed:
        print(
            f"\nThe error in time, for the {len(confirmed)} of {len(judged)} judged seeds with a confirmed careful run"
        )
        for tolerance in TOLERANCES:
            errors = [result.errors[tolerance] for result in confirmed]
            medians.append(float(numpy.median(errors)))
            over = sum(error > LIMIT for error in errors)
            print(f"  at {tolerance:.0e}: {quantiles(errors, '.1e')}; {over} unfinished or over {LIMIT:.0%}")
    # Single runs are lucky or unlucky, so only a large error that a hundredth of the tolerance leaves counts as stuck.
    stuck = [one.seed for one in confirmed if one.errors[TOLERANCES[-1]] > max(one.errors[TOLERANCES[0]], LIMIT / 4)]
    if stuck:
        print(f"  It does not fall with the tolerance for: {','.join(map(str, stuck))}")

    print(f"\nThe largest errors in time, at the tolerances {', '.join(f'{one:.0e}' for one in TOLERANCES)}")
    for result in sorted(judged, key=lambda result: -result.errors[DEFAULT_TOLERANCE])[:10]:
        print(describe(result))
    if finished := [result for result in results if result.steps]:
        print(f"\nSteps: {quantiles([result.steps for result in finished], '.0f')}")
        for result in sorted(finished, key=lambda result: -result.steps)[:5]:
            print(describe(result))

    faults = sum(result.verdict in FAULTS for result in results)
    unjudged = sum(result.verdict in (Verdict.MAGNIFIES, Verdict.BLOWS_UP, Verdict.NO_REFERENCE) for result in results)
    reasons = []
    if faults:
        reasons.append(f"{faults} failed, timed out or are off in time by over {LIMIT:.0%}")
    if stuck or medians != sorted(medians, reverse=True):
        reasons.append("the error does not fall with the tolerance")
    if unjudged > MOST_UNJUDGED * len(results):
        reasons.append(f"{unjudged} could not be judged")
    print(f"\nThe sweep fails: {'; '.join(reasons)}." if reasons else "\nThe sweep passes.")
    return not reasons


def store(problem: Problem, reference: Reference | None, folder: Path) -> str | None:
    """Writes the problem and its reference, or returns why a plain comparison with it would not be a fair test."""
    if problem.rows:
        return "it has two dimensions"
    if not reference or reference.fine is None or reference.coarseness() > 0.005:
        return "its error in space may be over 0.5%"
    if reference.sensitivity > AGREEMENT:
        return "it is sensitive to its data"
    if (reference.scales > 1.1 * numpy.ptp(reference.fine, axis=1)).any():
        return "a field ends level"
    problem.write(folder)
    numpy.savetxt(folder / f"{problem.seed}.txt", reference.fine.T, fmt="%.8g")
    return None
