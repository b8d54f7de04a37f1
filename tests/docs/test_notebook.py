from pathlib import Path

import pytest

nbformat = pytest.importorskip("nbformat")
nbclient = pytest.importorskip("nbclient")

NOTEBOOK = Path(__file__).parents[2] / "examples" / "lab_notebook.ipynb"


def test_the_notebook_stores_no_output():
    code = [cell for cell in nbformat.read(NOTEBOOK, 4).cells if cell.cell_type == "code"]
    assert code
    assert not any(cell.outputs or cell.execution_count for cell in code)


def test_the_notebook_runs_without_real_data_and_finds_what_was_planted(tmp_path, monkeypatch):
    monkeypatch.setenv("BRAINGGM_DATA", str(tmp_path / "empty"))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)  # The kernel then shows figures inline.
    notebook = nbformat.read(NOTEBOOK, 4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [kind for output in outputs for kind in output.get("data", {})]
    printed = "".join(output.get("text", "") for output in outputs)
    assert (
        "all but 03, 08" in printed and "5 gained" in printed.rpartition("Yes: the change test")[2]
    )
    assert shown.count("image/png") == 7
    assert shown.count("text/html") == 8
    assert (tmp_path / "demo" / "notebook" / "report.html").is_file()
