"""The example notebook, in a real kernel."""

import json
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "examples/morning_and_evening.ipynb"
# Each frame's routes, and the true counts to set them beside.
LAST_CELL = """
import json
pairs = ((morning, mornings), (evening, evenings))
print(json.dumps([
    [
        (row.count, crowd.true_counts()[row.place_1, row.place_2, row.place_3])
        for row in result.to_pandas().itertuples()
    ]
    for result, crowd in pairs
]))
"""


def test_no_output_is_committed():
    cells = nbformat.read(NOTEBOOK, as_version=4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def test_it_runs_from_a_file_to_maps_and_frames(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(LAST_CELL))
    NotebookClient(notebook, timeout=300).execute(cwd=tmp_path)
    *outputs, last = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    assert [each.text for each in outputs if "Warning" in each.get("text", "")] == []
    shown = [each.data["text/html"] for each in outputs if "text/html" in each.get("data", ())]
    assert sum(html.startswith("<iframe sandbox") for html in shown) == 3
    assert any("Recommended: method=" in html for html in shown)
    assert all("<th>place_3</th>" in html for html in shown[-2:])
    for routes in json.loads(last.text):
        assert len(routes) == 6
        assert all(abs(count - true) < 0.15 * true for count, true in routes)
