"""Convolt solves time-dependent PDEs in one to three dimensions, to a tolerance.

>>> import convolt
>>> result = convolt.solve({
...     "grid": {"cells": [64, 64], "upper": 1},
...     "field": {"u": {"initial": "sin(2*pi*x)", "rate": "0.01*laplace(u) + u - u^3"}},
...     "time": {"end": 1},
... })
>>> result["u"].shape
(64, 64)

`solve` runs a problem to its end, a `Solver` steps it under your control, and `load` opens the results of a batch run.
`examples` lists problems to start from, and `example` gives one.
"""

from . import _native
from ._commands import example, examples, graph, report
from ._errors import ConvoltWarning, InputError, RunError
from ._flags import RunOptions
from ._load import load
from ._problem import Problem
from ._result import Result
from ._series import Series
from ._solver import Solver, solve

__version__: str = _native.VERSION

has_mpi: bool = _native.HAS_MPI
"""Whether this build takes an mpi4py communicator."""

__all__ = [
    "ConvoltWarning",
    "InputError",
    "Problem",
    "Result",
    "RunError",
    "RunOptions",
    "Series",
    "Solver",
    "example",
    "examples",
    "graph",
    "has_mpi",
    "load",
    "report",
    "solve",
]
