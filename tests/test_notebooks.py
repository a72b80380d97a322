"""The notebooks run without a warning, and are stored with their output and plots.

To renew that output: RENEW_NOTEBOOKS=1 ./run pytest -m '' tests/test_notebooks.py
"""

import os
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
COLD_CACHE_NOTICE = "Compiling for the first use of these settings. Later runs skip this.\n"


def kinds_of_output(notebook):
    """For each cell, whether it prints, shows a value and draws."""
    return [
        {kind for out in cell.outputs for kind in out.get("data", [out.get("name")])}
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]


@pytest.mark.parametrize(
    "path",
    [NOTEBOOKS[0], *(pytest.param(path, marks=pytest.mark.slow) for path in NOTEBOOKS[1:])],
    ids=lambda path: path.stem,
)
def test_notebook(path, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    resources = {"metadata": {"path": tmp_path}}
    NotebookClient(notebook, timeout=900, record_timing=False, resources=resources).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [out for out in cell.outputs if out.get("text") != COLD_CACHE_NOTICE]
    if os.environ.get("RENEW_NOTEBOOKS"):
        nbformat.write(notebook, path)
    found = kinds_of_output(notebook)
    assert not any("stderr" in kinds for kinds in found)
    assert any("image/png" in kinds for kinds in found)
    assert found == kinds_of_output(nbformat.read(path, 4))
