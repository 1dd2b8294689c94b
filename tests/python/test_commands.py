"""Graphs, traces, and the command that the wheel installs."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import convolt
import pytest
from support import MODE, ROOT, command, plate, run

ADVECTION = ROOT / "configs/advection.toml"


def test_a_graph_is_the_commands():
    printed = command("graph", ADVECTION, "--ranks=2x2", "--rank=3", "--schedule=staged", "--all-tasks").stdout
    assert convolt.graph(ADVECTION, ranks=(2, 2), rank=3, schedule="staged", all_tasks=True) == printed
    assert "boundary.send" in printed


def test_the_wall_fluxes_have_a_graph_of_their_own():
    problem = convolt.example("layered-wall")
    assert "output" in convolt.graph(problem, of="wall-flux") and "output" not in convolt.graph(problem)


def test_a_dict_with_arrays_has_a_graph_in_every_format():
    problem = plate(MODE, define={"k": 1 + MODE})
    problem["field"]["u"]["rate"] = "div(k*grad(u))"
    assert "halo" in json.dumps(json.loads(convolt.graph(problem, ranks="2x1", format="json"))["tasks"])
    assert "<svg" in convolt.graph(problem, format="svg")
    with pytest.raises(ValueError, match="no keyword argument `out`"):
        convolt.graph(problem, out="out")


def test_a_trace_from_python_is_reported_as_the_command_reports_it():
    convolt.solve(ADVECTION, steps=5, trace="run.pftrace")
    assert convolt.report("run.pftrace", steps=(2, 4)) == command("report", "run.pftrace", "--steps=2..4").stdout
    assert convolt.report("run.pftrace", svg="run.svg", json=True)["ranks"][0]["steps"] == 5
    assert "<svg" in Path("run.svg").read_text()
    with pytest.raises(ValueError, match="run.svg"):
        convolt.report("run.svg")
    with pytest.raises(ValueError, match="`steps` names no traced step"):
        convolt.report("run.pftrace", steps=9)
    with pytest.raises(ValueError, match="give `svg` another name"):
        convolt.report("run.pftrace", svg="run.pftrace")
    with pytest.raises(ValueError, match="give `trace` another name, or add overwrite=True"):
        convolt.solve(ADVECTION, steps=1, trace="run.svg")


def test_an_unknown_example_suggests_one():
    with pytest.raises(ValueError, match="did you mean `advection`"):
        convolt.example("advecton")


def test_the_command_has_the_binarys_exit_status():
    ended = run(sys.executable, "-m", "convolt", "run", "missing.toml")
    assert (ended.returncode, ended.stderr.count("\n")) == (2, 1)
    assert "--resume needs the directory of the run; give it with --out" in command("run", ADVECTION, "--resume").stderr
    assert command("--version").stdout == f"convolt {convolt.__version__}\n"


def test_ctrl_c_stops_the_command_with_a_checkpoint():
    words = [sys.executable, "-m", "convolt", "run", ADVECTION, "--set=time.end=1e5", "--set=output.every=1e4"]
    with subprocess.Popen([*words, "--out=out", "--json"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            while process.poll() is None and not Path("out/history.csv").exists():
                time.sleep(0.01)
            process.send_signal(signal.SIGINT)
            printed, complaints = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, json.loads(printed)["stopped_by"]) == (0, "signal")
    assert b"Traceback" not in complaints and list(Path("out").glob("*.ckpt"))
