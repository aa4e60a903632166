"""Proof that the regression checks bite: each kind of drift fails them."""

import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from regression import data_differences, notebook_problems

from syncqlib.compendium import storage
from syncqlib.compendium.committed import without_noise
from syncqlib.compendium.runner import Run, run_all

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def pristine(tmp_path_factory):
    """A project with one toy paper, its baseline and its figures, under the real conftest."""
    root = tmp_path_factory.mktemp("project")
    (root / "notebooks").mkdir()
    shutil.copy(ROOT / "conftest.py", root)
    shutil.copy(ROOT / "tests/regression.py", root)
    source = Path(shutil.copy(Path(__file__).with_name("toy.txt"), root / "notebooks/toy.py"))
    (run,) = run_all([Run(source)])
    nbformat.write(without_noise(run.notebook), source.with_suffix(".ipynb"))
    storage.replace_results(root / "figures/toy", run.files)
    return root


@pytest.fixture
def project(pristine, tmp_path):
    return shutil.copytree(pristine, tmp_path / "project")


def replace(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def failures_under_nbval(project):
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "notebooks"]
    lines = subprocess.run(command, cwd=project, capture_output=True, text=True).stdout.splitlines()
    assert "passed" in lines[-1]
    return [line.split("::")[1].split(" - ")[0] for line in lines if line.startswith("FAILED")]


def test_an_unchanged_project_passes(project):
    assert failures_under_nbval(project) == []
    assert notebook_problems(project / "notebooks/toy.py") == []


def test_a_changed_number_fails(project):
    replace(project / "notebooks/toy.ipynb", "math.inf, 1.0", "math.inf, 1.01")
    assert failures_under_nbval(project) == ["Cell 2", "committed data"]


def test_a_changed_curve_fails_though_nbval_cannot_see_it(project):
    replace(project / "notebooks/toy.ipynb", "Synchronizer(1)", "Synchronizer(1.0001)")
    assert failures_under_nbval(project) == ["committed data"]


def test_a_stripped_notebook_fails(project):
    notebook = nbformat.read(project / "notebooks/toy.ipynb", as_version=4)
    notebook.cells[-1].update(outputs=[], execution_count=None)
    nbformat.write(notebook, project / "notebooks/toy.ipynb")
    assert notebook_problems(project / "notebooks/toy.py") == ["has been stripped"]


def test_a_source_that_differs_from_its_notebook_fails(project):
    replace(project / "notebooks/toy.py", "A toy paper", "A real paper")
    assert notebook_problems(project / "notebooks/toy.py") == ["differs from its .py"]


def test_rounding_noise_passes_and_a_lost_file_does_not(project, pristine):
    folders = pristine / "figures/toy", project / "figures/toy"
    data = pd.read_csv(folders[1] / "fig1.csv")
    data.assign(y=data["y"] * (1 + 1e-9)).to_csv(folders[1] / "fig1.csv", index=False)
    assert data_differences(*folders) == []
    (folders[1] / "fig1.pdf").unlink()
    assert data_differences(*folders) == ["fig1.pdf is not committed"]
