from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

NOTEBOOK = Path(__file__).parents[2] / "docs" / "results.ipynb"


def test_the_notebook_is_stored_without_outputs():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


def test_the_notebook_runs_and_draws(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))  # No user's kernel.
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    config = Config({"KernelManager": {"ip": "127.0.0.1"}})
    NotebookClient(notebook, config=config, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    text = "".join(output.get("text", "") for output in outputs)
    assert "300 of 300 cells done" in text
    assert "1200 of 1200 cells done" in text
    assert r"\begin{tabular}" in text
    assert "Warning" not in text
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 6
    assert sorted(path.name for path in tmp_path.glob("*.zarr")) == ["study.zarr", "survey.zarr"]
