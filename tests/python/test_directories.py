"""Writing an output directory from Python, and opening one."""

import json
import pickle
import shutil
from pathlib import Path

import convolt
import numpy as np
import pytest
from support import MODE, ROOT, assert_cooled, blow_up, command, cooled, plate, traced_steps


def with_data(**sections):
    problem = plate(MODE, define={"k": np.full((24, 16), 0.05), "q": {"table": [[0, 0], [9, 0]]}}, **sections)
    problem["field"]["u"]["rate"] = "div(k*grad(u)) + q(t)"
    return {**problem, "method": {"stencil": 4}}


def contents(directory):
    return {path.name: path.read_bytes() for path in Path(directory).iterdir()}


def test_the_command_repeats_a_run_whose_arrays_were_in_memory():
    result = convolt.solve(with_data(), out="first")
    Path("first").rename("moved")
    assert command("run", "moved/resolved.toml", "--out", "second").returncode == 0
    assert np.array_equal(np.load("second/u.npy"), result["u"])
    assert_cooled(result["u"], 1)


def test_earlier_results_are_kept_unless_the_caller_says_otherwise():
    first = convolt.solve(with_data(output={"every": 0.5}), out="out")
    before = contents("out")
    with pytest.raises(ValueError, match="add resume=True to continue them, overwrite=True to replace them"):
        convolt.solve(with_data(), out="out")
    assert contents("out") == before
    convolt.solve(with_data(), set={"field.u.initial": 2 * MODE}, out="out", overwrite=True)
    assert np.array_equal(np.load("out/field.u.initial.npy"), 2 * MODE)
    assert_cooled(first.snapshots["u"][1], 0.5)


def test_a_resumed_run_has_all_snapshots_and_refuses_another_array():
    problem = with_data(output={"every": 0.25, "probes": [1, 0.5]})
    whole = convolt.solve(problem)
    with pytest.warns(convolt.ConvoltWarning, match="wall-time limit .* with resume=True"):
        assert convolt.solve(problem, wall_time=0, out="out").summary["stopped_by"] == "wall_time"
    with pytest.raises(ValueError, match="the contents of define.k differ"):
        convolt.solve(problem, set={"define.k": np.full((24, 16), 0.06)}, out="out", resume=True)
    resumed = convolt.solve(problem, out="out", resume=True)
    assert np.array_equal(resumed.snapshots["u"], whole.snapshots["u"])
    assert np.array_equal(resumed.probes["time"], whole.probes["time"])


def test_a_checkpoint_holds_a_field_that_was_written_after_the_last_step():
    with convolt.Solver(plate(), out="out") as solver:
        solver.advance_to(0.5)
        solver.result()
        solver["u"] *= 3
    assert_cooled(convolt.solve(plate(), out="out", resume=True)["u"], 1, 3)


def test_a_solver_that_reaches_its_end_has_saved_without_being_closed():
    solver = convolt.Solver(plate(), out="out", trace="run.pftrace")
    solver.advance_to()
    assert_cooled(np.load("out/u.npy"), 1)
    assert traced_steps("run.pftrace") == solver.steps


def test_an_open_solver_keeps_others_out_of_its_directory():
    with convolt.Solver(plate(), out="out"), pytest.raises(ValueError, match=r"close\(\) it if it is a Solver"):
        convolt.Solver(plate(), out="out", overwrite=True)
    assert_cooled(convolt.solve(plate(), out="out", overwrite=True)["u"], 1)


def test_paths_start_at_home_or_where_the_solver_was_made(monkeypatch):
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    Path("elsewhere").mkdir()
    solvers = [convolt.Solver(plate(), out="~/out"), convolt.Solver(plate(output={"directory": "out"}))]
    monkeypatch.chdir("elsewhere")
    for solver, directory in zip(solvers, ["~/out", "../out"], strict=True):
        solver.advance_to()
        assert_cooled(convolt.load(directory)["u"], 1)
    assert not list(Path().iterdir())


def test_load_opens_a_batch_run_and_changes_nothing():
    path = ROOT / "configs/battery-particle.toml"
    printed = json.loads(command("run", path, "--out=out", "--json", "--set=output.every=300").stdout)
    before, loaded = contents("out"), convolt.load("out")
    name = next(iter(loaded))
    assert all(loaded.summary[key] == printed[key] for key in loaded.summary)
    assert np.array_equal(loaded.coordinates["r"], np.load("out/grid.r.npy"))
    assert np.array_equal(loaded[name], np.load(f"out/{name}.npy"))
    assert list(loaded.times) == list(np.arange(0, printed["time"] + 1, 300))
    assert contents("out") == before


def test_load_reads_only_the_snapshots_that_are_asked_for():
    convolt.solve(plate(output={"every": 0.25}), out="out")
    Path("out/u_00001.npy").write_bytes(b"damaged")
    for name in ("u_00000", "u_00003", "grid.x", "grid.y"):
        Path(f"out/{name}.npy").unlink()
    loaded = convolt.load("out")
    assert loaded.snapshots["u"].shape == (5, 25, 17) and "5, from t = 0 to 1" in repr(loaded)
    assert_cooled(loaded.snapshots["u"][2], 0.5)
    assert_cooled(loaded.to_xarray().u.sel(time=0.5), 0.5)
    for number in (1, 3):
        with pytest.raises(ValueError, match=f"u_0000{number}.npy cannot be read"):
            loaded.snapshots["u"][number]


def test_a_series_is_indexed_as_an_array_is():
    array = convolt.solve(plate(output={"every": 0.25}), out="out").snapshots["u"]
    series = pickle.loads(pickle.dumps(convolt.load("out"))).snapshots["u"]
    assert isinstance(series, convolt.Series) and isinstance(array, np.ndarray)
    s, mask = np.s_, np.array([True, False, True, False, False])
    indices = [-1, s[1:], s[::-2, 3], s[:, 3, 4], s[2, 3, 4], s[..., 2], [3, 0], mask, s[1, :, [2, 5]], s[5:], s[...]]
    for index in [*indices, s[:, [1, 2], [3, 4]], s[None, 1], s[0, MODE > 0.5], array > 0.5]:
        assert np.array_equal(series[index], array[index]), index
    assert np.array_equal(list(series), array) and np.array_equal(2 * series - series, array)
    assert np.max(series) == series.max() == array.max()
    with pytest.raises(IndexError):
        series[5]


def test_a_series_does_not_pass_off_a_later_runs_snapshots():
    convolt.solve(plate(output={"every": 0.5}), out="out")
    loaded = convolt.load("out")
    convolt.solve(plate(2 * MODE, output={"every": 0.5}), out="out", overwrite=True)
    assert_cooled(loaded["u"], 1)
    with pytest.raises(ValueError, match="another run has replaced"):
        loaded.snapshots["u"][1]


def test_load_knows_the_time_of_a_stop_between_snapshots():
    stopped = convolt.solve(plate(output={"every": 0.9}), steps=4, out="out")
    loaded = convolt.load("out")
    assert (loaded.time, loaded.summary["steps"]) == (stopped.time, 4)
    assert 0 < loaded.time < 0.9


def test_load_is_not_misled_by_a_field_that_stands_still():
    problem = {**blow_up(output={"checkpoint_steps": 1}), "time": {"end": 1, "dt": 0.1}}
    problem["field"] = {"wall": {"initial": 1}, "u": {"initial": 0, "rate": 1}}
    convolt.solve(problem, steps=2, out="out")
    with convolt.Solver(problem, out="out", resume=True) as solver:
        solver.step()
        loaded = convolt.load("out")
    assert [loaded.time, loaded["u"][0]] == pytest.approx([0.2, 0.2])


def test_load_takes_the_latest_state_of_a_run_that_is_going_on():
    problem = plate(output={"every": 0.25, "checkpoint_steps": 1})
    convolt.solve(problem, steps=1, out="out")
    with convolt.Solver(problem, out="out", resume=True) as solver:
        solver.advance_to(0.6)
        loaded = convolt.load("out")
    assert loaded.time == 0.5
    assert_cooled(loaded["u"], 0.5)


def test_load_opens_a_failed_run():
    with pytest.raises(RuntimeError):
        convolt.solve(blow_up(), out="out")
    loaded = convolt.load("out")
    assert loaded.history["u.max"][0] == 1 and "nan" in repr(loaded)
    with pytest.raises(KeyError, match="the run has left none"):
        loaded["u"]


def test_load_needs_neither_checkpoints_nor_inputs():
    convolt.solve(with_data(), out="out")
    for path in [*Path("out").glob("*.ckpt"), *Path("out").glob("define.*"), Path("out/field.u.initial.npy")]:
        path.unlink()
    loaded = convolt.load("out")
    assert loaded.time == 1
    assert loaded.summary["fields"]["u"]["max"] == pytest.approx(cooled(1).max(), abs=1e-3)


def test_load_repeats_a_warning_that_casts_doubt_on_the_result():
    problem = {**blow_up(), "field": {"u": {"initial": 1, "source": "-150*u"}}, "time": {"end": 1, "dt": 0.01}}
    for action in (lambda: convolt.solve(problem, out="out"), lambda: convolt.load("out")):
        with pytest.warns(convolt.ConvoltWarning) as caught:
            action()
        assert any("sources are explicit" in str(own.message) for own in caught)


def test_load_opens_what_the_first_release_wrote():
    released, folder = ROOT / "tests/data/released", Path("out")
    checkpoint = (released / "shock.ckpt").read_bytes()
    end = 24 + int.from_bytes(checkpoint[16:24], "little")
    header, state = json.loads(checkpoint[24:end]), np.frombuffer(checkpoint[end:])
    folder.mkdir()
    shutil.copy(released / "shock.ckpt", folder / f"checkpoint_{header['clock']['steps']:08}.ckpt")
    (folder / "resolved.toml").write_text(header["problem"])
    np.save(folder / "u.npy", state.reshape(np.load(released / "shock.npy").shape))
    loaded = convolt.load(folder)
    assert (loaded.time, loaded.summary["scheme"]) == (header["clock"]["time"], "convolution")
    assert np.array_equal(loaded["u"].ravel(), state)


@pytest.mark.parametrize("directory", ["missing", ".", 3])
def test_load_refuses_what_holds_no_run(directory):
    with pytest.raises(ValueError, match="resolved.toml|give its path"):
        convolt.load(directory)


def test_listed_times_may_be_an_array_and_outlast_a_resume():
    times = np.geomspace(0.01, 1, 5)
    problem = plate(output={"every": 0.5})
    early = convolt.solve(problem, set={"output.times": times[:4], "time.end": 0.5}, out="out")
    assert list(early.times) == list(convolt.load("out").times) == list(times[:4])
    resumed = convolt.solve(problem, set={"output.times": times, "output.every": None}, out="out", resume=True)
    for result in (resumed, convolt.load("out")):
        assert list(result.times) == list(times)
        for time, snapshot in zip(times, result.snapshots["u"], strict=True):
            assert_cooled(snapshot, time)


def test_the_wall_fluxes_are_in_the_summary_and_the_history_of_a_run_and_of_its_directory(tmp_path):
    field = {"initial": "x", "rate": "3*u_xx", "boundary": {"x": {"dirichlet": "x"}}}
    problem = {"grid": {"cells": [8], "upper": 1}, "field": {"u": field}, "time": {"end": 1}}
    for result in [convolt.solve(problem, out=tmp_path / "out"), convolt.load(tmp_path / "out")]:
        assert result.summary["fields"]["u"]["wall_flux"] == pytest.approx({"x_lower": 3, "x_upper": -3})
        assert result.history["u.wall_flux.x_lower"][-1] == pytest.approx(3)
