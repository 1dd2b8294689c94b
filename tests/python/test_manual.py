"""The notebook and the code in the docs, run as a reader would run them."""

import re

import convolt
import nbformat
from nbclient import NotebookClient
from support import ROOT, TIME_OUT, script


def python_blocks(name):
    return re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(), re.DOTALL)


def test_the_notebook_runs_and_shows_its_results():
    notebook = nbformat.read(ROOT / "docs/tour.ipynb", 4)
    # However fast the machine is, this lasts long enough for a progress bar.
    endless = 'convolt.solve(problem, set={"time.max_dt": 1e-7}, wall_time=0.5);'
    notebook.cells.append(nbformat.v4.new_code_cell(endless))
    NotebookClient(notebook, timeout=TIME_OUT).execute()

    def shown(words, kind):
        (cell,) = (cell for cell in notebook.cells if cell.cell_type == "code" and words in cell.source)
        return [output.data[kind] for output in cell.outputs if kind in output.get("data", {})]

    assert "<table>" in shown("convolt.solve(problem)", "text/html")[-1]
    assert len(shown("result.plot()", "image/png")) == 1
    assert shown("result.animate", "text/html")[0].count("data:image/png") == 7
    assert shown("result.animate", "image/png") == []
    assert [html[:9] for html in shown(endless, "text/html")] == ["<progress"]
    # The endless run may warn that it crawls, if it gets far enough to tell.
    assert not [own for cell in notebook.cells[:-1] for own in cell.get("outputs", []) if own.get("name") == "stderr"]


def test_the_readmes_example_separates_into_two_phases():
    (example,) = python_blocks("README.md")
    checks = "assert list(result.times) == list(range(11)) and 0.9 < -result['u'].min() <= 1.01\nprint('checked')"
    assert script(f"import matplotlib\nmatplotlib.use('agg')\n{example}{checks}") == "checked\n"


def test_the_manuals_examples_run():
    blocks = python_blocks("docs/python.md")
    alone, on_ranks = ([block for block in blocks if ("mpi4py" in block) == is_mpi] for is_mpi in (False, True))
    assert script("import matplotlib\nmatplotlib.use('agg')\n" + "".join(alone) + "print('ran')").endswith("ran\n")
    assert script(on_ranks[0], ranks=2).count("slice(") == 4


def test_the_packages_own_example_runs():
    assert script("import doctest\nprint(*doctest.testmod(convolt))") == "0 3\n"
    assert all(getattr(convolt, name).__doc__ for name in convolt.__all__)
