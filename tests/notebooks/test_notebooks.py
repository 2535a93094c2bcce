"""The notebooks run at reduced size, and their stored output is fit to publish."""

import re
import shutil
from pathlib import Path

import distributed
import nbformat
import pytest
from nbclient import NotebookClient

import kfjax

FOLDER = Path(__file__).parents[2] / "notebooks"
NAMES = sorted(path.name for path in FOLDER.glob("*.ipynb"))
BATCH = "3-batch.ipynb"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def assert_clean_output(notebook):
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
    shown = " ".join(str(o.get("text") or o.get("data", {}).get("text/html")) for o in outputs)
    assert not re.search(r"Verdict[^<]*failed|>failed<|Unexpected \w+Error", shown)
    kinds = {kind for output in outputs for kind in output.get("data", ())}
    assert kinds == {"text/plain", "text/html", "image/png"}
    for cell in code_cells(notebook):
        if re.search(r"plot_\w+\(", cell.source):
            assert any("image/png" in output.get("data", ()) for output in cell.outputs)


@pytest.fixture(scope="module")
def workplace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notebooks")
    shutil.copy(FOLDER / "small.toml", folder)
    return folder


@pytest.fixture
def execute(workplace, monkeypatch):
    monkeypatch.setenv("KFJAX_NOTEBOOK_SIZE", "small")
    monkeypatch.delenv("KFJAX_NOTEBOOK_SCHEDULER", raising=False)

    def run(name):
        notebook = nbformat.read(FOLDER / name, as_version=4)
        resources = {"metadata": {"path": str(workplace)}}
        return NotebookClient(notebook, timeout=600, resources=resources).execute()

    return run


@pytest.mark.parametrize("name", [name for name in NAMES if name != BATCH])
@pytest.mark.slow
def test_notebook_runs(name, execute, workplace, request):
    clone = workplace / "kfiber_modeling_manipulation"
    if "paper" in name and not clone.exists():
        clone.symlink_to(request.getfixturevalue("reference_data") / "paper")
    notebook = execute(name)
    assert_clean_output(notebook)
    if name.startswith("1-"):  # it shows one fiber's answer
        assert re.search(r"Verdict: (ok|unreliable)\..*<td>\d+ to \d+</td>", str(notebook))


@pytest.mark.slow
def test_batch_notebook_uses_a_cluster_where_there_is_one(execute, workplace, monkeypatch):
    with distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=1,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as cluster:
        monkeypatch.setenv("KFJAX_NOTEBOOK_SCHEDULER", cluster.scheduler_address)
        assert_clean_output(execute(BATCH))
        assert cluster.scheduler.n_tasks >= 6
    assert kfjax.load(workplace / "batch").fits["rmse_um"].lt(0.1).tolist() == [True] * 6


@pytest.mark.parametrize("name", NAMES)
def test_stored_notebook_is_small_and_was_run_in_order(name):
    text = (FOLDER / name).read_text(encoding="utf-8")
    notebook = nbformat.reads(text, as_version=4)
    assert len(text.encode()) < 1_000_000
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1))
    assert_clean_output(notebook)
    without_pictures = re.sub(r'"image/png": ".*"', "", text)
    assert not re.search(r"/(tmp|home|root|work|Users)/|site-packages", without_pictures)
    for link in re.findall(r"\]\((\.\./[^)#]+)", without_pictures):
        assert (FOLDER / link).exists(), link
