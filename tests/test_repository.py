"""What is committed is complete and consistent."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from regression import notebook_problems

from syncqlib.compendium import paths, storage
from syncqlib.compendium.gallery import gallery
from syncqlib.compendium.parameters import declared, read_notebook

ROOT = Path(__file__).parents[1]
SOURCES = [*paths.papers().values(), *sorted(paths.NOTEBOOKS.glob("guides/*.py"))]


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.stem)
def test_each_notebook_is_executed_and_matches_its_source(source):
    assert notebook_problems(source) == [], "run make baseline"
    text = source.with_suffix(".ipynb").read_text(encoding="utf-8")
    assert not re.search(rf"{re.escape(str(ROOT))}/|site-packages|ipykernel_\d", text)


@pytest.mark.parametrize("paper", paths.papers())
def test_each_parameter_is_explained_and_recorded(paper):
    parameters = declared(read_notebook(paths.papers()[paper]))
    assert "seed" in parameters
    assert all(parameter.meaning for parameter in parameters.values())
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    assert storage.read_record(ROOT / "figures" / paper)["parameters"] == defaults


def test_the_gallery_is_current():
    assert (ROOT / "figures/README.md").read_text(encoding="utf-8") == gallery(ROOT / "figures")


def test_the_citation_file_is_valid():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "citation-file-format"]
    assert subprocess.run([*command, ROOT / "CITATION.cff"]).returncode == 0
