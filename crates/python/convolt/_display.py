"""A result in a few lines, for a prompt or a notebook."""

from __future__ import annotations

import math
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._result import Result

_STOPS = {
    "steady": ", a steady state",
    "steps": ", stopped by the limit on steps",
    "wall_time": ", stopped by the wall-time limit",
    "signal": ", interrupted",
    "failure": ", where the run failed",
}


def _statistics(result: Result, name: str) -> str:
    known = result.summary["fields"].get(name)
    if known is None:
        return f"an array of shape {result[name].shape}"
    # JSON has no NaN.
    numbers = {key: value for key, value in known.items() if key != "wall_flux"}
    return ", ".join(f"{key} {math.nan if value is None else value:.6g}" for key, value in numbers.items())


def _rows(result: Result) -> list[tuple[str, str]]:
    summary, times, axes = result.summary, result.times, result._description.axes
    steps = "" if summary["steps"] is None else f" after {summary['steps']} steps"
    seconds = f" in {summary['wall_seconds']:.3g} s" if "wall_seconds" in summary else ""
    tolerance = "" if summary["tolerance"] is None else f", tolerance {summary['tolerance']:g}"
    spans = [f"{own.name} from {own.ends[0]:g} to {own.ends[1]:g}{' (periodic)' * own.is_periodic}" for own in axes]
    on_disk = "" if result.directory is None else ", in the format npy"
    missing = f"none; output.every or output.times asks for them{on_disk}"
    series = f"{len(times)}, from t = {times[0]:g} to {times[-1]:g}" if len(times) else missing
    rows = [
        ("time", f"{result.time:.6g}{steps}{seconds}{_STOPS.get(summary.get('stopped_by', ''), '')}"),
        ("grid", f"{' x '.join(map(str, result.grid_shape))} points, {', '.join(spans)}"),
        ("scheme", summary["scheme"] + tolerance),
        ("snapshots", series),
        *((name, _statistics(result, name)) for name in result),
    ]
    if result._description.shape != result.grid_shape:
        rows.insert(2, ("block", f"[{', '.join(f'{own.start}:{own.stop}' for own in result.block)}]"))
    if result.directory is not None:
        rows.append(("output", str(result.directory)))
    return rows + [("warning", message) for message in summary["warnings"]]


def text(result: Result) -> str:
    """As plain text."""
    return "\n".join(["convolt.Result", *(f"  {label:<10} {words}" for label, words in _rows(result))])


def html(result: Result) -> str:
    """As a table."""
    left = 'style="text-align: left"'
    rows = (
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(words)}</td></tr>" for label, words in _rows(result)
    )
    return f"<table><caption {left}>convolt.Result</caption>{''.join(rows)}</table>"
