"""The commands beside `run`."""

from __future__ import annotations

from json import loads
from typing import TYPE_CHECKING, Any, Literal

from . import _native
from ._calls import entry_point, listen
from ._flags import GraphOptions, PathLike, Steps, check_keywords, flags
from ._problem import Memory, Problem, expanded

if TYPE_CHECKING:
    from typing_extensions import Unpack


def examples() -> list[str]:
    """The names of the built-in problems."""
    return _native.example_names()


@entry_point
def example(name: str) -> dict[str, Any]:
    """A built-in problem as a dict, to solve or to change. `examples` lists them.

    Raises:
        InputError: There is none of this name.
    """
    return dict(loads(_native.example(str(name))))


@entry_point
def graph(
    problem: Problem,
    *,
    rank: int = 0,
    format: Literal["dot", "json", "svg", "operations"] = "dot",
    all_tasks: bool = False,
    of: Literal["step", "guarded-step", "derived", "wall-flux"] = "step",
    **options: Unpack[GraphOptions],
) -> str:
    """One step's task graph, as `convolt graph` prints it. No MPI is needed, for any rank of any layout.

    Args:
        problem: A dict, or the path of a problem file.
        rank: Whose graph to give, in the grid of `ranks`.
        format: "svg" needs Graphviz. "operations" lists the step's operations on whole arrays in place of its tasks.
        all_tasks: Show every task, instead of one box for those that do the same to different tiles.
        of: In place of a plain step, one with all safeguards, or the work for the derived quantities or the wall fluxes.
        **options: `set`, `threads`, `ranks`, `schedule`, `latency`, `no_overlap`, `tile` and `isa`, as for `solve`.

    Raises:
        InputError: The problem or an argument is wrong.
    """
    check_keywords(options, list(GraphOptions.__annotations__))
    memory = Memory(problem, options.get("set"))
    words = flags({"rank": rank, "format": format, "all_tasks": all_tasks, "of": of, **options})
    return _native.graph(words + memory.words, memory, listen)


@entry_point
def report(trace: PathLike, *, steps: Steps | None = None, svg: PathLike | None = None, json: bool = False) -> Any:
    """Summarize a trace as `convolt report` does: time by task kind, idle time, hidden and exposed communication.

    Args:
        trace: A file that `trace=` or `--trace` has written.
        steps: Look only at these steps, such as `range(10, 21)` or `(10, 20)`.
        svg: Also draw a timeline into this file.
        json: Give a dict in place of the text.

    Raises:
        InputError: The file is no trace, or an argument is wrong.
    """
    words = flags({"steps": steps, "svg": svg, "json": json})
    text = _native.report([*words, "--", expanded("trace", trace)], listen)
    return loads(text) if json else text
