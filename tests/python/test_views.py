"""Pictures, films and xarray."""

import convolt
import numpy as np
import pytest
from matplotlib import colors, pyplot
from PIL import Image
from support import assert_cooled, cooled, plate, script


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    pyplot.close("all")


def at_rest(grid, walls=(), **fields):
    boundary = {axis: {"neumann": 0} for axis in walls}
    field = {name: {"initial": formula, "boundary": boundary} for name, formula in fields.items()}
    return convolt.solve({"grid": grid, "field": field, "time": {"end": 1}, "output": {"every": 1}})


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    pixels, (column, row) = np.asarray(ax.figure.canvas.buffer_rgba()), ax.transData.transform((x, y))
    return pixels[len(pixels) - int(row), int(column)] / 255


def assert_shows(ax, place, value):
    mesh = ax.collections[0]
    np.testing.assert_allclose(colour_at(ax, *place), mesh.cmap(mesh.norm(value)), atol=0.05)


def test_a_map_has_x_across_and_y_up():
    ax = at_rest({"cells": [60, 40], "upper": [2, 1]}, "xy", u="x + 4*y").plot()
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title(), ax.get_xlim()) == ("x", "y", "u at t = 1", (0, 2))
    assert_shows(ax, (1.5, 0.2), 2.3)
    assert_shows(ax, (0.2, 0.9), 3.8)


def test_curved_grids_have_their_true_shape():
    ring = {"cells": [40, 120], "lower": [1, 0], "upper": [2, "2*pi"], "coordinates": "polar"}
    ax = at_rest(ring, "r", u="r*cos(phi)").plot()
    assert_shows(ax, (-1.2, 0.9), -1.2)
    assert list(colour_at(ax, 0, 0)) == [1, 1, 1, 1]
    shell = {"cells": [40, 90], "lower": [1, 0.1], "upper": [2, 3], "coordinates": "spherical"}
    assert_shows(at_rest(shell, ["r", "theta"], u="r*cos(theta)").plot(), (0.9, 1.2), 1.2)


def test_a_box_shows_its_middle_slice():
    ax = at_rest({"cells": [20, 20, 4], "upper": [1, 1, 8]}, u="x*z").plot()
    assert ax.get_title().endswith("z = 4")
    assert_shows(ax, (0.5, 0.3), 2)


def test_lines_go_side_by_side_or_on_the_callers_axes():
    result = at_rest({"cells": [10], "upper": 1}, a="x", b="-2*x")
    assert [ax.get_ylabel() for ax in result.plot()] == ["a", "b"]
    ax = pyplot.subplot()
    ax.clear()
    assert result.plot(ax=ax, linestyle=":") is ax
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], np.outer([1, -2], np.arange(10) / 10))


def test_a_plot_takes_a_time_a_style_and_the_problems_contours():
    result = convolt.solve(plate(output={"every": 0.25, "contours": [0.5]}))
    ax = result.plot("u", time=0.3, cmap="magma", norm=colors.PowerNorm(2))
    mesh, contours = ax.collections
    assert_cooled(mesh.get_array(), 0.25)
    assert (ax.get_title(), mesh.cmap.name, list(contours.levels)) == ("u at t = 0.25", "magma", [0.5])
    assert mesh.norm.vmax == pytest.approx(cooled(0.25).max(), abs=1e-3)
    with pytest.raises(ValueError, match="did you mean `u`"):
        result.plot("uu")


def test_a_film_has_a_frame_per_snapshot_on_one_scale():
    convolt.solve(plate(output={"every": 0.5}), out="out")
    film = convolt.load("out").animate()
    film.save("u.gif", writer="pillow", dpi=40)
    mesh = pyplot.gcf().axes[0].collections[0]
    assert_cooled(mesh.get_array(), 1)
    with Image.open("u.gif") as saved:
        assert (saved.n_frames, mesh.get_clim()) == (3, (0, 1))


def test_a_film_of_a_line_spans_all_frames():
    problem = {"grid": {"cells": [8], "upper": 1}, "field": {"u": {"initial": 0, "rate": 5}}, "time": {"end": 1}}
    with pytest.raises(ValueError, match="a film needs snapshots"):
        convolt.solve(problem).animate()
    html = convolt.solve(problem, set="output.every=0.1").animate(most_frames=3)._repr_html_()
    low, high = pyplot.gca().get_ylim()
    assert html.count("data:image/png") == 3 and low <= 0 and high >= 5


@pytest.mark.parametrize("is_loaded", [False, True])
def test_xarray_names_the_axes_and_the_time(is_loaded):
    result = convolt.solve(plate(output={"every": 0.25}), out="out")
    result = convolt.load("out") if is_loaded else result
    series, last = result.to_xarray(), result.to_xarray(snapshots=False)
    assert (series.u.dims, last.u.dims, last.time) == (("time", "x", "y"), ("x", "y"), 1)
    np.testing.assert_allclose(series.u.sel(x=1, y=0.5), [cooled(time).max() for time in series.time.values], atol=1e-3)
    assert_cooled(series.u.isel(time=[3, 1])[1], 0.25)
    assert_cooled(last.u, 1)


def test_numpy_is_all_that_solving_needs():
    printed = script("""
        import importlib.metadata, sys
        sys.modules.update(dict.fromkeys(["matplotlib", "xarray", "mpi4py", "IPython", "typing_extensions"]))
        result = convolt.solve(plate(), out="out")
        assert_cooled(convolt.load("out")["u"], 1)
        print(*(own for own in importlib.metadata.requires("convolt") if "extra" not in own))
        for view in (result.plot, result.to_xarray):
            try:
                view()
            except ImportError as error:
                print(error)
    """)
    requirements, plot, xarray = printed.splitlines()
    assert requirements.startswith("numpy") and " " not in requirements
    assert "pip install matplotlib" in plot and "pip install xarray" in xarray
