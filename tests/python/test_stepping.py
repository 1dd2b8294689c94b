"""A solver under the caller's control, and how runs fail and warn."""

import re
import warnings

import convolt
import numpy as np
import pytest
from support import MODE, ROOT, X, assert_cooled, blow_up, plate

LINE = np.arange(128) / 128


def ring(field, **time):
    return {"grid": {"cells": [128], "upper": 1}, "field": {"u": field}, "time": {"end": 1, **time}}


def test_it_lands_on_each_time_and_keeps_the_snapshots_between():
    solver = convolt.Solver(plate(output={"every": 0.25}))
    solver.advance_to(0.3)
    early = solver.result()
    assert (solver.time, solver.finished, early.summary["stopped_by"]) == (0.3, False, "target")
    solver.advance_to()
    late = solver.result()
    assert (list(early.times), list(late.times), solver.finished) == ([0, 0.25], [0, 0.25, 0.5, 0.75, 1], True)
    assert_cooled(early["u"], 0.3)
    for result in (early, late):
        for time, snapshot in zip(result.times, result.snapshots["u"], strict=True):
            assert_cooled(snapshot, time)


def test_single_steps_give_the_bits_of_a_whole_solve():
    solver, times = convolt.Solver(plate()), []
    while not solver.finished:
        solver.step()
        times.append(solver.time)
    whole = convolt.solve(plate())
    assert len(set(times)) == solver.steps == whole.summary["steps"] > 3
    assert np.array_equal(solver["u"], whole["u"])
    with pytest.raises(ValueError, match="has ended"):
        solver.step()


@pytest.mark.parametrize("time", [{}, {"dt": 1e-3, "order": 3}], ids=["controlled", "convolution"])
def test_a_written_field_is_what_the_next_steps_start_from(time):
    solver = convolt.Solver(ring({"initial": "sin(2*pi*x)", "diffusion": "0.01*u"}, **time))
    solver.advance_to(0.5)
    solver["u"] += np.cos(4 * np.pi * LINE)
    solver.advance_to(1)
    decay = 0.04 * np.pi**2
    exact = np.sin(2 * np.pi * LINE) * np.exp(-decay) + np.cos(4 * np.pi * LINE) * np.exp(-2 * decay)
    np.testing.assert_allclose(solver["u"], exact, atol=5e-4)
    assert solver.result().summary["scheme"] == ("convolution" if time else "controlled")


def test_the_tolerance_goes_by_the_range_of_a_written_field():
    solver, decay = convolt.Solver(ring({"initial": "1e9*(1 + x)", "rate": "-10*u"})), np.exp(-1)
    solver.advance_to(0.9)
    solver["u"] = 1 + LINE
    solver.advance_to()
    np.testing.assert_allclose(solver["u"], (1 + LINE) * decay, rtol=5e-4)


def test_a_shock_written_into_a_calm_run_travels_at_its_own_speed():
    solver = convolt.Solver(ring({"initial": 1e-3, "flux": "u^2/2"}))
    solver.advance_to(0.98)
    solver["u"] = np.where((LINE > 0.1) & (LINE < 0.5), 20, 0)
    solver.advance_to(1)
    u = solver["u"]
    assert abs(LINE[np.flatnonzero(u > 10)[-1]] - 0.7) < 0.015
    assert -0.1 < u.min() and u.max() < 20.1


def test_walls_are_imposed_on_a_written_field():
    solver = convolt.Solver(plate())
    solver["u"] = 5
    u = solver["u"]
    assert (u[1:-1, 1:-1] == 5).all() and u.sum() == 5 * 23 * 15


def test_a_waves_rate_is_read_and_written():
    solver = convolt.Solver(ring({"initial": 0, "wave_speed": 1}))
    assert list(solver) == ["u", "u_t"]
    solver["u_t"] = 2 * np.pi * np.sin(2 * np.pi * LINE)
    solver.advance_to(0.5)
    np.testing.assert_allclose(solver["u_t"], -2 * np.pi * np.sin(2 * np.pi * LINE), atol=1e-2)


def test_times_that_differ_from_the_snapshots_by_rounding_cost_no_step():
    problem = {**ring({"initial": "sin(2*pi*x)", "wave_speed": 1}, dt=0.002, order=2), "output": {"every": 0.02}}
    problem["time"]["end"] = 0.4
    solver, time = convolt.Solver(problem), 0.0
    for _ in range(20):
        time += 0.02
        solver.advance_to(time)
    assert time > 0.4
    assert (solver.steps, solver.finished) == (200, True)
    np.testing.assert_allclose(solver["u"], np.sin(2 * np.pi * LINE) * np.cos(0.8 * np.pi), atol=5e-3)


def test_derived_quantities_are_read_but_not_written():
    solver = convolt.Solver(plate(define={"moment": "x*u"}, output={"derived": ["moment"], "every": 1}))
    np.testing.assert_allclose(solver["moment"], X * MODE, atol=1e-14)
    np.testing.assert_allclose(solver.result().snapshots["moment"][0], X * MODE, atol=1e-14)
    with pytest.raises(ValueError, match="is derived"):
        solver["moment"] = 0


def test_a_steady_run_goes_on_after_its_field_is_disturbed():
    solver = convolt.Solver(ring({"initial": 0.5, "rate": "u - u^3"}, end="steady"))
    solver.advance_to()
    np.testing.assert_allclose(solver["u"], 1, atol=1e-3)
    solver["u"] = -0.5
    assert not solver.finished
    solver.advance_to()
    np.testing.assert_allclose(solver["u"], -1, atol=1e-3)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda solver: solver.advance_to(0.1), "at t = 0.5 already"),
        (lambda solver: solver.advance_to(2), "ends at t = 1.0; raise time.end"),
        (lambda solver: solver.advance_to(np.inf), "ends at t = 1.0"),
        (lambda solver: solver.advance_to(np.nan), "give a number"),
        (lambda solver: solver.advance_to("soon"), "give one number"),
        (lambda solver: solver.step(0.1), "give a whole number"),
        (lambda solver: solver["uu"], "did you mean `u`?"),
        (lambda solver: solver.__setitem__("v", MODE), "nothing called `v`"),
        (lambda solver: solver.__setitem__("u", MODE.T), "has the shape (17, 25), but the field has (25, 17)"),
        (lambda solver: solver.__setitem__("u", MODE[0]), "has the shape (17,)"),
        (lambda solver: solver.__setitem__("u", np.where(X > 1, np.nan, 0)), "holds nan at the index [13, 0]"),
    ],
)
def test_a_mistake_leaves_the_solver_as_it_was(action, words):
    solver = convolt.Solver(plate())
    solver.advance_to(0.5)
    with pytest.raises(ValueError, match=re.escape(words)):
        action(solver)
    solver.advance_to()
    assert_cooled(solver["u"], 1)


def test_changing_a_copy_without_assigning_it_warns():
    solver = convolt.Solver(plate())
    solver["u"][3, 3] = 100
    with pytest.warns(convolt.ConvoltWarning, match="a copy of `u` was changed"):
        solver.advance_to(0.5)
    u = solver["u"]
    u *= 2
    solver["u"] = u
    solver.advance_to()
    assert_cooled(solver["u"], 1, 2)


def test_a_failed_run_is_a_runtime_error_with_what_was_computed():
    with pytest.raises(RuntimeError, match="the step has collapsed") as caught:
        convolt.solve(blow_up(output={"every": 0.25}))
    result = caught.value.result
    np.testing.assert_allclose(result.snapshots["u"][:4, 0], [1, 4 / 3, 2, 4], rtol=2e-3)
    assert result.summary["stopped_by"] == "failure" and "where the run failed" in repr(result)


@pytest.mark.parametrize("time", [{}, {"dt": 0.01}], ids=["controlled", "convolution"])
@pytest.mark.filterwarnings("ignore::convolt.ConvoltWarning")
def test_a_failed_solver_refuses_to_go_on_until_it_has_new_fields(time):
    solver = convolt.Solver(ring({"initial": 1, "source": "u^2"}, end=2, **time))
    for _ in range(2):
        with pytest.raises(convolt.RunError, match="collapsed|not finite"):
            solver.advance_to()
    solver["u"], start = -1, solver.time
    solver.advance_to()
    np.testing.assert_allclose(solver["u"], -1 / (3 - start), rtol=1e-2)


def test_a_field_with_no_finite_rate_can_be_replaced():
    solver = convolt.Solver(ring({"initial": 1, "rate": "sqrt(u)"}))
    with pytest.raises(ValueError, match="rate that is not finite"):
        solver["u"] = -1
    with pytest.raises(ValueError, match="rate that is not finite"):
        solver.step()
    solver["u"] = 4
    solver.advance_to()
    np.testing.assert_allclose(solver["u"], 6.25, rtol=1e-3)


def test_warnings_go_through_pythons_own_and_point_at_the_caller(capfd):
    problem = ring({"initial": 1, "source": "-150*u"}, dt=0.01)
    with pytest.warns(convolt.ConvoltWarning) as caught:
        result = convolt.solve(problem)
    assert [str(own.message) for own in caught] == result.summary["warnings"]
    assert "sources are explicit" in repr(result) and caught[0].filename == __file__
    assert capfd.readouterr() == ("", "")
    with warnings.catch_warnings(), pytest.raises(convolt.ConvoltWarning):
        warnings.simplefilter("error")
        convolt.solve(problem)


def test_a_note_on_the_problem_is_a_warning_too():
    with pytest.warns(convolt.ConvoltWarning, match="not div"):
        convolt.Solver(ring({"initial": 1, "diffusion": "(1 + x)*u"}))


def test_probes_and_history_need_no_directory():
    result = convolt.solve(plate(output={"probes": [[1, 0.5]], "history_steps": 2}))
    steps = result.summary["steps"]
    assert len(result.probes["time"]) == steps + 1
    assert list(result.history["step"]) == sorted({*range(0, steps, 2), steps})
    for columns, name in [(result.probes, "u(x=1.0 y=0.5)"), (result.history, "u.max")]:
        np.testing.assert_allclose(columns[name], np.exp(-0.0625 * np.pi**2 * columns["time"]), atol=1e-3)


def test_a_closed_solver_says_so():
    with convolt.Solver(ROOT / "configs/sod.toml") as solver:
        solver.step(2)
    solver.close()
    assert solver.steps == 2 and "after 2 steps" in repr(solver)
    with pytest.raises(RuntimeError, match="is closed"):
        solver.step()


def test_a_progress_bar_is_drawn_when_asked_for(capsys, monkeypatch):
    monkeypatch.setattr("convolt._progress._SECONDS_PER_DRAW", 0)
    convolt.solve(plate())
    assert capsys.readouterr().err == ""
    result = convolt.solve(plate(), progress=True)
    assert f"{'#' * 30} 100%, step {result.summary['steps']}, t = 1," in capsys.readouterr().err.split("\r")[-1]


def test_it_takes_the_listed_snapshots_as_their_times_pass():
    solver = convolt.Solver(plate(time={"end": 4}, output={"times": range(1, 4)}))
    solver.advance_to(0.5)
    assert solver.result().snapshots["u"].shape == (0, 25, 17)
    solver.advance_to(np.nextafter(2, 0))
    assert (solver.time, list(solver.result().times)) == (2, [1, 2])
    solver.advance_to()
    result = solver.result()
    assert (result.time, list(result.times), list(result.history["time"])) == (4, [1, 2, 3], [0, 1, 2, 3, 4])
    for time, snapshot in zip(result.times, result.snapshots["u"], strict=True):
        assert_cooled(snapshot, time)


def test_listed_snapshots_that_cannot_fit_are_refused_by_their_key():
    problem = {**plate(output={"times": np.linspace(0, 1, 10_000)}), "grid": {"cells": [3000, 3000], "upper": 1}}
    with pytest.raises(ValueError, match="output.times: 10000 snapshots need .* list fewer output.times"):
        convolt.Solver(problem)
