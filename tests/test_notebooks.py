"""The example notebooks, and showing results, in a real Jupyter kernel."""

import os
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpec
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("examples/*.ipynb"))
# What each notebook's prose claims, as a last cell.
CLAIMS = {
    "custom_density": "assert result.report.converged",
    "own_proposal": """
for run, mean in [(result, 3), (wrong, 2), (tuned, 3)]:
    assert run.report.converged
    assert abs(run.draws["x"].mean() - mean) < 4 * run.report.mcse_mean["x"]
""",
    "hierarchical_model": """
assert result.report.converged and rival.report.converged
scores = az.compare({"hierarchical": result.trace, "pooled": rival.trace})
assert scores["elpd_diff"].abs().max() < 1
""",
    "failed_run": """
assert improper.report.problems[0].kind == "improper" and proper.report.converged
assert "rhat" in [problem.kind for problem in timid.report.problems] and mended.report.converged
""",
}


class ThisPython(AsyncKernelManager):
    """The test's own interpreter, whatever kernels are installed."""

    @property
    def kernel_spec(self):
        return KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])


def execute(notebook, folder):
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment.update(PYTHONPATH=str(ROOT), IPYTHONDIR=str(folder))
    NotebookClient(notebook, kernel_manager_class=ThisPython, timeout=300).execute(cwd=folder, env=environment)
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def shown(cell, kind):
    return [output.data[kind] for output in cell.outputs if kind in output.get("data", {})]


def printed(cell, stream):
    return "".join(output.text for output in cell.outputs if output.get("name") == stream)


def test_notebooks_are_stored_without_outputs():
    assert {path.stem for path in NOTEBOOKS} == CLAIMS.keys()
    for path in NOTEBOOKS:
        assert not any(cell.get("outputs") for cell in nbformat.read(path, 4).cells), path.name


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path, tmp_path):
    notebook = nbformat.read(path, 4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.stem]))
    cells = execute(notebook, tmp_path)
    for cell in cells:
        assert len(shown(cell, "image/png")) == (".plot" in cell.source), cell.source
    warned = sum("ConvergenceWarning" in printed(cell, "stderr") for cell in cells)
    assert warned == (2 if path.stem == "failed_run" else 0)


def test_each_figure_shows_once_under_one_progress_bar(tmp_path):
    figures = {
        "import mcmckit as mk; result = mk.sample(mk.targets.TwoWells(), seed=1, progress=True); result": 0,
        "result.plot()": 1,
        "figure = result.plot_density()": 1,
        "result.plot_corner(); result.plot_density()": 2,
        "import matplotlib.pyplot as plt; result.plot_density(axes=plt.subplots()[1])": 1,
        "pass": 0,
    }
    cells = execute(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in figures]), tmp_path)
    assert [len(shown(cell, "image/png")) for cell in cells] == list(figures.values())
    assert "<strong>Converged." in shown(cells[0], "text/html")[-1]
    assert "evaluations" not in printed(cells[0], "stderr")
    if not shown(cells[0], "application/vnd.jupyter.widget-view+json"):
        bar = printed(cells[0], "stdout")
        assert bar.count("\n") == 1
        assert bar.split("\r")[-1].startswith("100%") and "done" in bar.split("\r")[-1]
