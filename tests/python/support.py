"""Problems with known solutions, and ways to start other processes."""

import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path

import convolt
import numpy as np

ROOT = Path(__file__).parents[2]
TIME_OUT = 100

# Lets Open MPI start more ranks than cores, as root too, and keeps it off the network.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "^tcp,ofi,openib,uct,usnic",
}

X, Y = np.meshgrid(np.linspace(0, 2, 25), np.linspace(0, 1, 17), indexing="ij")
MODE = np.sin(np.pi * X / 2) * np.sin(np.pi * Y)
DIFFUSIVITY = 0.05


def plate(initial="sin(pi*x/2)*sin(pi*y)", **sections):
    """A plate with cold edges, which is not square, so that a transposed array shows."""
    walls = {"x": {"dirichlet": 0}, "y": {"dirichlet": 0}}
    field = {"initial": initial, "rate": f"{DIFFUSIVITY}*laplace(u)", "boundary": walls}
    return {"grid": {"cells": [24, 16], "upper": [2, 1]}, "field": {"u": field}, "time": {"end": 1}, **sections}


def cooled(time):
    """The exact solution of `plate`."""
    return MODE * np.exp(-DIFFUSIVITY * 1.25 * np.pi**2 * time)


def assert_cooled(values, time, factor=1.0):
    np.testing.assert_allclose(values, factor * cooled(time), rtol=0, atol=1e-3 * abs(factor))


def blow_up(**sections):
    """u = 1/(1 - t)."""
    field = {"u": {"initial": 1, "rate": "u^2"}}
    return {"grid": {"cells": [8], "upper": 1}, "field": field, "time": {"end": 2}, **sections}


def endless():
    """A wave that goes round for longer than any test lasts. Its solution is sin(2π(x - t))."""
    field = {"u": {"initial": "sin(2*pi*x)", "rate": "-u_x"}}
    return {"grid": {"cells": [512], "upper": 1}, "field": field, "time": {"end": 1e5, "max_dt": 1e-5}}


def traced_steps(path):
    """The accepted steps in a trace."""
    first = convolt.report(path, json=True)["ranks"][0]
    return first["steps"] - first["steps_rejected"]


def run(*words, ranks=1):
    """Run a program to its end, under `mpirun` if there are several ranks."""
    launcher = [os.environ.get("MPIRUN", "mpirun"), "-n", str(ranks)] if ranks > 1 else []
    environment = {**os.environ, **OPEN_MPI, "PYTHONPATH": str(Path(__file__).parent)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*launcher, *map(str, words)], env=environment, text=True, **pipes) as process:
        try:
            output = process.communicate(timeout=TIME_OUT)
        finally:
            # Unlike a kill, this lets mpirun end its ranks.
            process.terminate()
    return subprocess.CompletedProcess(words, process.returncode, *output)


def command(*words, ranks=1):
    """Run the `convolt` that the wheel has installed."""
    return run(Path(sys.executable).with_name("convolt"), *words, ranks=ranks)


def script(text, ranks=1):
    """Run Python code in an interpreter of its own, which must end in good order. Returns what it printed."""
    Path("script.py").write_text("import convolt\nimport numpy as np\nfrom support import *\n" + textwrap.dedent(text))
    ended = run(sys.executable, *(["-m", "mpi4py"] if ranks > 1 else []), "script.py", ranks=ranks)
    assert (ended.returncode, ended.stderr) == (0, ""), ended.stdout + ended.stderr
    return ended.stdout


def interrupt_when(is_due, before=lambda: None, number=signal.SIGINT):
    """Press Ctrl-C from another thread, which can run only if the GIL is free."""

    def watch():
        while not is_due():
            time.sleep(0.005)
        try:
            before()
        finally:
            os.kill(os.getpid(), number)

    threading.Thread(target=watch, daemon=True).start()
