"""Dicts, arrays and keyword arguments on their way in."""

import json
import re
import tomllib
from datetime import timedelta
from fractions import Fraction
from pathlib import Path

import convolt
import numpy as np
import pytest
import xarray
from support import MODE, ROOT, X, assert_cooled, command, plate, traced_steps

ROUGH = np.random.default_rng(1).integers(0, 100, size=(6, 5, 4))


def still(initial=0, rate=0, **sections):
    """A periodic box of the shape of ROUGH, in which nothing happens but for `rate`."""
    field = {"u": {"initial": initial, "rate": rate}}
    return {"grid": {"cells": ROUGH.shape, "upper": 1}, "field": field, "time": {"end": 1}, **sections}


def test_a_dict_with_arrays_meets_the_exact_solution_at_every_snapshot():
    problem = plate(MODE, define={"k": np.full(MODE.shape, 0.05)}, output={"every": 0.25}, method={"stencil": 4})
    problem["field"]["u"]["rate"] = "div(k*grad(u))"
    result = convolt.solve(problem)
    assert list(result.times) == [0, 0.25, 0.5, 0.75, 1]
    assert result.snapshots["u"].shape == (5, 25, 17)
    for time, snapshot in zip(result.times, result.snapshots["u"], strict=True):
        assert_cooled(snapshot, time)
    assert_cooled(result["u"], 1)
    np.testing.assert_allclose(result.coordinates["x"], X[:, 0])
    assert (result.time, result.summary["stopped_by"], result.summary["scheme"]) == (1, "end", "controlled")
    assert not list(Path().iterdir())


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore::convolt.ConvoltWarning")
def test_every_example_is_the_same_as_a_path_and_as_a_dict(path):
    problem = tomllib.loads(path.read_text())
    assert path.stem in convolt.examples() and convolt.example(path.stem) == problem
    by_path, by_dict = (convolt.solve(own, steps=1) for own in (path, problem))
    assert list(by_path) == list(by_dict)
    assert all(np.array_equal(by_path[name], by_dict[name]) for name in by_path)


def test_the_result_and_the_summary_are_the_commands():
    path = ROOT / "configs/heated-plate.toml"
    printed = json.loads(command("run", path, "--steps=12", "--out=out", "--json").stdout)
    result = convolt.solve(path, steps=12)
    assert list(result.summary) == list(printed)
    assert (result.summary["fields"], result.summary["stopped_by"]) == (printed["fields"], "steps")
    assert all(np.array_equal(values, np.load(f"out/{name}.npy")) for name, values in result.items())


def unaligned():
    return np.frombuffer(b"\0" + ROUGH.astype(float).tobytes(), float, offset=1).reshape(ROUGH.shape)


def mapped():
    np.save("mapped.npy", ROUGH)
    return np.load("mapped.npy", mmap_mode="r")


ARRAYS = {
    **{
        name: lambda name=name: ROUGH.astype(name)
        for name in ["f2", "f4", "f8", ">f8", "g", "i1", "u1", ">i2", "i8", "u8", "O"]
    },
    "fortran": lambda: np.asfortranarray(ROUGH, float),
    "reversed": lambda: ROUGH[::-1, :, ::-1].astype(float)[::-1, :, ::-1],
    "strided": lambda: ROUGH.repeat(3, axis=1).astype(float)[:, ::3],
    "record member": lambda: np.rec.fromarrays([ROUGH.astype("u1"), ROUGH.astype(float)]).f1,
    "unaligned": unaligned,
    "mapped": mapped,
    "mask that hides nothing": lambda: np.ma.masked_less(ROUGH, -1),
    "xarray with z first": lambda: xarray.DataArray(ROUGH.T, dims=["z", "y", "x"]),
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_arrays_of_any_type_and_layout_keep_their_values(kind):
    array = ARRAYS[kind]()
    np.testing.assert_allclose(convolt.solve(still(array, "k", define={"k": array}))["u"], 2 * ROUGH, rtol=1e-12)
    solver = convolt.Solver(still())
    solver["u"] = array
    assert np.array_equal(solver["u"], ROUGH)


@pytest.mark.parametrize(
    ("system", "axes"), [("polar", "r phi z"), ("cylindrical", "r z"), ("spherical", "r theta"), ("cartesian", "x y")]
)
def test_an_xarray_is_turned_by_the_axes_of_any_coordinate_system(system, axes):
    names = axes.split()
    data = ROUGH if len(names) == 3 else ROUGH[..., 0]
    field = {"initial": xarray.DataArray(data.T, dims=names[::-1]), "rate": 0}
    field["boundary"] = {name: "outflow" for name in names}
    grid = {"coordinates": system, "cells": np.array(data.shape) - 1, "lower": 1, "upper": 2}
    assert np.array_equal(convolt.Solver({"grid": grid, "field.u": field, "time.end": 1})["u"], data)


def test_a_long_array_is_a_list_under_output_and_a_short_list_is_a_vector_under_define():
    output = {"probes": np.linspace([0, 0, 0], [0.5, 0.5, 0.5], 4), "contours": {"u": np.arange(5)}}
    result = convolt.solve(still(rate="dot(v, v)", define={"v": [1, 2, 3]}, output=output))
    assert [values[-1] for name, values in result.probes.items() if name.startswith("u(")] == pytest.approx([14] * 4)


def test_booleans_lists_and_broadcast_arrays_are_data_too():
    for data in (ROUGH > 50, ROUGH.tolist(), np.broadcast_to(np.arange(4), ROUGH.shape), {"file": ROUGH}):
        expected = ROUGH if isinstance(data, dict) else np.asarray(data)
        assert np.array_equal(convolt.solve(still(data), steps=0)["u"], expected)
        np.testing.assert_allclose(convolt.solve(still(0, "k", define={"k": data}))["u"], expected, rtol=1e-12)


def test_the_solver_keeps_no_hold_on_the_callers_array():
    k = np.ones(ROUGH.shape)
    solver = convolt.Solver(still(k, "k", define={"k": k}))
    k[:] = 7
    solver.advance_to()
    np.testing.assert_allclose(solver["u"], 2)


def test_a_coefficient_per_cell_conducts_in_series():
    walls = {"x_lower": {"dirichlet": 300}, "x_upper": {"dirichlet": 400}}
    k = np.where(np.arange(20) < 5, 0.04, 50)
    field = {"T": {"initial": 300, "rate": "div(k*grad(T))/2e6", "boundary": walls}}
    problem = {"grid": {"cells": 20, "upper": 0.2}, "define": {"k": k}, "field": field, "time": {"end": "steady"}}
    result = convolt.solve(problem)
    resistance = np.append(0, np.cumsum(1 / k))
    np.testing.assert_allclose(result["T"], 300 + 100 * resistance / resistance[-1], atol=0.02)
    assert result.summary["stopped_by"] == "steady"


def test_an_array_is_a_waves_initial_rate():
    x = np.arange(64) / 64
    field = {"u": {"initial": 0, "initial_rate": 2 * np.pi * np.sin(2 * np.pi * x), "wave_speed": 1}}
    result = convolt.solve({"grid": {"cells": [64], "upper": 1}, "field": field, "time": {"end": 0.25}})
    np.testing.assert_allclose(result["u"], np.sin(2 * np.pi * x), atol=1e-3)


def test_an_array_is_a_table():
    rows = np.column_stack([[0, 1e-5, 0.5, 1], [0, 2, 2, 0]])
    result = convolt.solve(still(rate="q(t)", define={"q": {"table": rows}}))
    np.testing.assert_allclose(result["u"], 1.5 - 1e-5, rtol=1e-9)
    with pytest.warns(convolt.ConvoltWarning, match="define.q runs from 0 to 1"):
        convolt.solve(still(rate="q(5*t)", define={"q": {"table": rows.tolist()}}))


def test_numbers_lists_and_keys_may_be_written_as_python_writes_them():
    problem = {
        "constants": {"a": np.float32(0.5), "b": Fraction(1, 4), "c": np.array(2), "huge": 10**20, "α": np.int8(1)},
        "grid": {"cells": np.array([4, 3]), "upper": (1, np.float64(2))},
        "field.u": {"initial": "a + b*c\n + huge/1e20 + α", "boundary.x": {"neumann": 0}, "source": None},
        "time.end": 1,
    }
    result = convolt.solve(problem)
    assert np.array_equal(result["u"], np.full((5, 3), 3.0))


def test_overrides_take_arrays_and_leave_other_keys_alone():
    overrides = {"time": {"end": 0.5}, "field.u.initial": 3 * MODE, "output.every": None}
    result = convolt.solve(plate(time={"end": 1, "tolerance": 1e-6}, output={"every": 0.1}), set=overrides)
    assert_cooled(result["u"], 0.5, 3)
    assert (result.summary["tolerance"], len(result.times)) == (1e-6, 0)
    assert_cooled(convolt.solve(plate(), set=["time.end=0.25"])["u"], 0.25)


def test_a_mistake_has_the_same_message_in_a_dict_and_in_a_file():
    text = '[grid]\ncells = [8]\nupper = 1\n[field.u]\ninitial = 0\nrate = "lapalce(u)"\n[time]\nend = 1\n'
    Path("slip.toml").write_text(text)
    with pytest.raises(ValueError) as by_path:
        convolt.solve("slip.toml")
    with pytest.raises(ValueError) as by_dict:
        convolt.solve(tomllib.loads(text))
    assert f"error: {by_path.value}\n" == command("run", "slip.toml").stderr
    message, excerpt, carets = str(by_dict.value).split("\n")
    assert message == str(by_path.value).split("\n")[0].replace("slip.toml:6", "problem")
    assert excerpt[carets.index("^") : len(carets)] == "lapalce"


def holding_itself():
    problem = still(output={"probes": []})
    problem["output"]["probes"].append(problem["output"]["probes"])
    return problem


MISTAKES = {
    "field.u.initial: the array has the shape (4, 5, 6), but the grid needs (6, 5, 4)": still(ROUGH.T),
    "so transpose it": still(0, "k", define={"k": ROUGH.T}),
    "write `sin` for `np.sin`": still("np.sin(x)"),
    "define.k: the array has the shape (5, 4), but": still(0, "k", define={"k": ROUGH[0]}),
    "define.k: the array holds NaN at the index": still(0, "k", define={"k": np.where(ROUGH > 90, np.nan, 1)}),
    "field.u.initial: is not finite at": still(np.where(ROUGH > 90, np.inf, 1)),
    "the array has the shape (0,)": still([]),
    "the array has the shape (1, 6, 5, 4)": still(ROUGH[None]),
    "the array is complex": still(ROUGH * 1j),
    "has masked entries": still(np.ma.masked_less(ROUGH, 50)),
    "holds the type `<U": still(ROUGH.astype(str)),
    "holds the type `timedelta64": still(ROUGH.astype("m8[s]")),
    "is no array of numbers with rows of equal length": still([[1, 2], [3]]),
    "field.u.initial: is no array of numbers": still([None, 1]),
    "field.u.initial: is a function": still(np.sin),
    "field.u.initial: cannot take this complex": still(1j),
    'field.u.rate: cannot take an array; name it under "define"': still(0, ROUGH),
    'define.v: cannot take an array; name it under "define"': still(define={"v": [ROUGH, ROUGH, ROUGH]}),
    "column_stack": still(define={"q": {"table": ([0, 1, 2], [3, 4, 5])}}),
    "define.q.table: the array holds nan": still(define={"q": {"table": [[np.nan] * 2, [0, 1], [1, 2]]}}),
    "define.q.table: the table is out of order": still(define={"q": {"table": [[0, 1], [2, 2], [1, 0], [3, 0]]}}),
    "did you mean `output`?": still(outputs={"every": 1}),
    "has the key 3": still(define={3: 1}),
    "is nested too deeply": holding_itself(),
    "is not valid Unicode": still("\ud800"),
    "'k\\ud800' is not valid Unicode": still(define={"k\ud800": [1, 2, 3]}),
    "method.table: unknown key": still(method={"table": [[0, 1], [1, 2]]}),
    "field: is missing": {},
    "give a dict, or the path": 42,
    "tomllib.loads": "[grid]\ncells = 3",
    "cannot read missing.toml": "missing.toml",
    "grid.cells: needs at least": {**still(), "grid": {"cells": [100_000] * 3, "upper": 1}},
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_wrong_problem_is_a_value_error_that_says_why(words):
    with pytest.raises(convolt.InputError, match=re.escape(words)) as caught:
        convolt.solve(MISTAKES[words])
    assert isinstance(caught.value, ValueError)


def test_every_flag_of_run_is_a_keyword_argument():
    options = {
        "set": "time.end=0.5",
        "steps": 1e3,
        "wall_time": timedelta(hours=1),
        "out": Path("-out"),
        "resume": False,
        "overwrite": True,
        "json": False,
        "trace": "run.pftrace",
        "trace_steps": range(2, 4),
        "watchdog": "2m",
        "stall_dumps": "stalls",
        "threads": np.int64(1),
        "ranks": (1, 1),
        "schedule": "staged",
        "latency": 1e-6,
        "no_overlap": True,
        "tile": [8, 8],
        "isa": convolt.solve(plate(), steps=0).summary["isa"],
    }
    flags = set(re.findall(r"^ +(?:-\w, )?--([a-z-]+)", command("run", "--help").stdout, re.MULTILINE))
    assert flags - {"help", "mpi"} == {name.replace("_", "-") for name in options}
    result = convolt.solve(plate(), **options)
    assert_cooled(np.load("-out/u.npy"), 0.5)
    assert (result.summary["threads"], result.summary["schedule"]) == (1, "staged")
    assert traced_steps("run.pftrace") == 2


def test_json_prints_the_summary(capsys):
    result = convolt.solve(plate(), json=True)
    assert json.loads(capsys.readouterr().out) == result.summary


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"threads": 0}, "invalid value '0' for 'threads': give a count from 1"),
        ({"thread": 1}, "did you mean `threads`?"),
        ({"steps": -1}, "invalid value '-1' for 'steps'"),
        ({"schedule": "quick"}, "possible values: fused, staged"),
        ({"resume": True}, "resume=True needs the directory of the run; give it with `out`"),
        ({"resume": True, "overwrite": True}, "'resume' cannot be used with 'overwrite'"),
        ({"trace_steps": 3}, "required arguments were not provided: trace"),
        ({"wall_time": "soon"}, "invalid value 'soon' for 'wall_time'"),
        ({"out": "nowhere", "resume": True}, "check `out`, or start without resume=True"),
        ({"set": "time"}, "set time: write KEY=VALUE"),
        ({"overwrite": "no"}, "must be True or False"),
        ({"out": True}, "out: must be a path"),
        ({"set": 3}, "set: give a dict"),
        ({"set": {"time.ned": 1}}, "set: time.ned: unknown key"),
        ({"ranks": (2, 1)}, "2x1"),
        ({"comm": "world"}, "must be an intracommunicator of mpi4py"),
    ],
)
def test_a_wrong_keyword_argument_is_named_as_python_has_it(options, words):
    with pytest.raises(ValueError, match=re.escape(words)) as caught:
        convolt.solve(plate(), **options)
    assert "--" not in str(caught.value)


def test_a_message_quotes_the_users_own_words_even_if_they_look_like_a_flag():
    with pytest.raises(ValueError, match=re.escape("invalid value '--out' for 'schedule'")):
        convolt.solve(plate(), schedule="--out")
    with pytest.raises(ValueError, match="cannot read old --resume run: "):
        convolt.solve("old --resume run")


def test_an_array_chooses_the_stencil_that_its_formula_does():
    def problem(initial):
        field = {"u": {"initial": initial, "rate": "div(u*grad(u))"}}
        return {"grid": {"cells": [64], "upper": 1}, "field": field, "time": {"end": 0.01}}

    smooth = 2 + np.sin(2 * np.pi * np.arange(64) / 64)
    from_formula, from_array = convolt.solve(problem("2 + sin(2*pi*x)")), convolt.solve(problem(smooth))
    assert from_formula.summary["stencil"] == from_array.summary["stencil"] == 4
    assert np.abs(from_array["u"] - from_formula["u"]).max() < 1e-12
    assert convolt.solve(problem(np.maximum(smooth - 2, 0))).summary["stencil"] == 2

    with convolt.Solver(problem(0)) as solver:
        solver["u"] = smooth
        solver.advance_to(0.01)
        assert np.abs(solver["u"] - from_formula["u"]).max() < 1e-12


def test_a_storage_keeps_what_flows_in_and_the_summary_says_what_limited_the_steps():
    walls = {"x_lower": {"flux": -2}, "x_upper": {"flux": 0}}
    field = {"T": {"initial": np.full(33, -1.0), "storage": "T + 5*(T > 0)", "rate": "T_xx", "boundary": walls}}
    problem = {"grid": {"cells": [32], "upper": 1}, "field": field, "time": {"end": 1}, "output": {"times": [0.1, 1]}}
    result = convolt.solve(problem)
    assert result.summary["fields"]["T"]["stored"] == pytest.approx(-1 + 2, abs=1e-12)
    assert list(result.times[-2:]) == [0.1, 1]
    assert sum(limit["share"] for limit in result.summary["step_limits"]) == pytest.approx(1)
