import json

import nbclient
import nbformat
import pytest

from support import ROOT


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_runs_and_is_saved_with_its_figures(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    saved = json.dumps(notebook).count('"image/png"')
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    assert json.dumps(notebook).count('"image/png"') == saved > 0
