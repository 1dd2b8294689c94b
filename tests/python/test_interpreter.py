"""Signals, threads, forks and memory. What could end or hang an interpreter runs in one of its own."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import convolt
import numpy as np
import pytest
from support import MODE, assert_cooled, endless, interrupt_when, plate, script, traced_steps

# An endless run soon warns that it crawls. As an error, that would end it before the signal comes.
pytestmark = pytest.mark.filterwarnings("ignore:.*held back by time.max_dt:convolt.ConvoltWarning")


def assert_travelled(values, time):
    np.testing.assert_allclose(values, np.sin(2 * np.pi * (np.arange(512) / 512 - time)), atol=1e-4)


def test_ctrl_c_stops_a_solver_between_steps_and_it_goes_on():
    solver = convolt.Solver(endless())
    for _ in range(2):
        steps = solver.steps
        interrupt_when(lambda steps=steps: solver.steps > steps)
        with pytest.raises(KeyboardInterrupt):
            solver.advance_to()
        assert solver.steps > steps
        assert_travelled(solver["u"], solver.time)
    target = solver.time + 0.01
    solver.advance_to(target)
    assert solver.time == target
    assert_travelled(solver["u"], target)


@pytest.mark.filterwarnings("ignore::convolt.ConvoltWarning")
def test_ctrl_c_in_solve_leaves_a_result_and_a_checkpoint():
    interrupt_when(Path("out/u_00001.npy").exists)
    with pytest.raises(KeyboardInterrupt) as caught:
        convolt.solve({**endless(), "output": {"every": 0.125}}, out="out")
    result = caught.value.result
    assert result.summary["stopped_by"] == "signal"
    assert_travelled(result["u"], result.time)
    resumed = convolt.solve({**endless(), "output": {"every": 0.125}}, out="out", resume=True, steps=1)
    assert resumed.summary["steps"] == result.summary["steps"] + 1


def test_a_handler_makes_a_batch_systems_signal_a_checkpoint():
    printed = script("""
        import signal, sys, warnings
        warnings.simplefilter("ignore")
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        history = Path("out/history.csv")
        interrupt_when(lambda: history.exists() and history.read_text().count("\\n") > 3, number=signal.SIGTERM)
        try:
            convolt.solve(endless(), out="out")
        except SystemExit:
            print(len(list(Path("out").glob("*.ckpt"))))
    """)
    assert printed == "1\n"


def test_a_solver_that_another_thread_is_stepping_says_that_it_is_busy():
    solver, refusals = convolt.Solver(endless()), []

    def meddle():
        for action in (solver.step, solver.close, lambda: solver["u"]):
            with pytest.raises(RuntimeError, match="is busy") as caught:
                action()
            refusals.append(caught.value)

    interrupt_when(lambda: solver.steps > 0, meddle)
    with pytest.raises(KeyboardInterrupt):
        solver.advance_to()
    assert len(refusals) == 3
    assert_travelled(solver["u"], solver.time)


def test_solvers_on_two_threads_keep_their_results_warnings_and_traces_apart():
    def work(number):
        problem = plate((number + 1) * MODE, time={"end": 1, "dt": 1 / (50 + number)})
        with convolt.Solver(problem, trace=f"{number}.pftrace", threads=1) as solver:
            # Values this small draw a warning.
            if number % 2:
                solver["u"] *= 1e-140
                solver["u"] *= 1e140
            both.wait()
            solver.advance_to()
            return solver.result()

    both = threading.Barrier(2, timeout=60)
    with warnings.catch_warnings(), ThreadPoolExecutor(2) as pool:
        warnings.simplefilter("ignore")
        results = list(pool.map(work, range(4)))
    for number, result in enumerate(results):
        assert_cooled(result["u"], 1, number + 1)
        assert len(result.summary["warnings"]) == number % 2
        assert traced_steps(f"{number}.pftrace") == 50 + number


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_pool_of_processes_works_after_a_solve(method):
    printed = script(f"""
        import multiprocessing, warnings

        if __name__ == "__main__":
            convolt.solve(plate())
            still_open = convolt.Solver(plate())
            warnings.simplefilter("ignore", DeprecationWarning)
            with multiprocessing.get_context("{method}").Pool(2) as pool:
                for factor, result in enumerate(pool.map(convolt.solve, [plate(MODE), plate(2 * MODE)]), 1):
                    assert_cooled(result["u"], 1, factor)
                for problem in (plate(MODE.T), blow_up()):
                    try:
                        pool.apply(convolt.solve, [problem])
                    except (ValueError, RuntimeError) as error:
                        print(type(error).__name__)
    """)
    assert printed == "InputError\nRunError\n"


def test_a_forked_child_neither_uses_nor_harms_its_parents_solver():
    printed = script("""
        import os, sys, warnings
        warnings.simplefilter("ignore", DeprecationWarning)

        solver = convolt.Solver(plate(), out="out", trace="run.pftrace")
        solver.step(2)
        if os.fork() == 0:
            try:
                solver.step()
            except RuntimeError as error:
                print(error)
            del solver
            sys.exit()
        assert os.wait()[1] == 0
        solver.advance_to()
        assert_cooled(np.load("out/u.npy"), 1)
        assert traced_steps("run.pftrace") == solver.steps
    """)
    assert "only in the process that made it" in printed


def test_no_thread_outlives_a_solve():
    def names():
        return [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]

    with convolt.Solver(plate(), threads=1):
        assert "worker 0\n" in names()
        during = names().count("worker 0\n")
    assert names().count("worker 0\n") < during


def test_a_daemon_threads_solve_ends_before_the_interpreter_does():
    printed = script("""
        import threading, time, warnings
        warnings.simplefilter("ignore")
        problem = {**endless(), "output": {"every": 0.125}}
        threading.Thread(target=convolt.solve, args=[problem], kwargs={"out": "out"}, daemon=True).start()
        while not Path("out/u_00001.npy").exists():
            time.sleep(0.01)
    """)
    assert printed == "" and list(Path("out").glob("*.ckpt"))


def too_many_snapshots(**output):
    return {**plate(output={"every": 2e-6, **output}), "grid": {"cells": [1000, 1000], "upper": 1}}


def test_snapshots_that_cannot_fit_are_refused_before_anything_is_done():
    for problem, options in [(too_many_snapshots(), {}), (too_many_snapshots(formats=["vtk"]), {"out": "out"})]:
        with pytest.raises(ValueError, match=r"output.every: 500001 snapshots need 4008\.0 GB.*`out`"):
            convolt.solve(problem, **options)
    assert not Path("out").exists()


def test_snapshots_that_cannot_fit_stay_in_the_directory():
    series = convolt.solve(too_many_snapshots(), out="out", steps=0).snapshots["u"]
    assert isinstance(series, convolt.Series) and series[0][500, 500] == pytest.approx(np.sin(np.pi / 4))
    with pytest.raises(ValueError, match="take one at a time"):
        series[np.zeros(500_000, int)]


def test_a_limit_on_address_space_refuses_snapshots_too():
    printed = script("""
        import resource
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, -1))
        try:
            convolt.solve({**plate(output={"every": 1e-4}), "grid": {"cells": [160, 160], "upper": 1}})
        except ValueError as error:
            print(error)
    """)
    assert "10001 snapshots need 2.1 GB, which the system will not allocate" in printed


def test_a_steady_run_keeps_as_many_snapshots_as_it_passes():
    result = convolt.solve(plate(time={"end": "steady"}, output={"every": 2}))
    assert list(result.times) == list(np.arange(0, result.time + 1e-9, 2)) and len(result.times) > 3
    assert_cooled(result.snapshots["u"][2], 4)
