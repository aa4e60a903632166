"""Turns an assignment's source into nbgrader notebooks, for the instructor and for students.

A source marks its cells with ``answer="name"``, ``test="name" points=2`` or, for a written answer,
``essay="name" points=4``. The cell for the ID has ``entry="id"``. All others are locked.
"""

from copy import deepcopy
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from ..compendium.parameters import KERNEL, read_notebook
from ..compendium.paths import ASSIGNMENTS

_ROLES = ("answer", "test", "essay", "entry")


def instructor_versions(folder: Path = ASSIGNMENTS) -> dict[str, NotebookNode]:
    """Every assignment in ``folder``, with its solutions and hidden tests."""
    sources = sorted(folder.glob("[!_.]*.py"))
    if not sources:
        raise ValueError(f"{folder} holds no assignment sources (.py)")
    return {source.stem: _with_nbgrader_metadata(source) for source in sources}


def _with_nbgrader_metadata(source: Path) -> NotebookNode:
    notebook = read_notebook(source)
    notebook.metadata = nbformat.from_dict({"kernelspec": KERNEL})
    for number, cell in enumerate(notebook.cells):
        role = next((role for role in _ROLES if role in cell.metadata), "")
        marks = {
            "schema_version": 3,
            "grade_id": f"{source.stem}-{role or 'cell'}-{cell.metadata.get(role, number)}",
            "solution": role in ("answer", "essay"),
            "grade": role in ("test", "essay"),
            "locked": role in ("test", ""),
            "task": False,
        }
        marks |= {"points": cell.metadata["points"]} if marks["grade"] else {}
        cell.id, cell.metadata = marks["grade_id"], nbformat.from_dict({"nbgrader": marks})
    return notebook


def student_version(instructor: NotebookNode) -> NotebookNode:
    """The notebook after nbgrader has removed the solutions and the hidden tests."""
    try:
        from nbgrader import preprocessors as steps
    except ImportError:
        raise ValueError("assignments need nbgrader: install syncqlib's extra [teach]") from None
    notebook, resources = deepcopy(instructor), dict[str, object]()
    for step in (
        steps.LockCells(),
        steps.ClearSolutions(),
        steps.ClearHiddenTests(),
        steps.ComputeChecksums(),
        steps.CheckCellMetadata(),
    ):
        notebook, resources = step.preprocess(notebook, resources)
    return notebook


def build(out: Path, sources: Path = ASSIGNMENTS, *, instructor: bool = False) -> list[Path]:
    """Write every assignment to ``out``. A file that someone has worked in is never replaced."""
    notebooks = {
        out / f"{name}.ipynb": notebook if instructor else student_version(notebook)
        for name, notebook in instructor_versions(sources).items()
    }
    for path, notebook in notebooks.items():
        if path.exists() and read_notebook(path).cells != notebook.cells:
            raise ValueError(f"{path} exists and differs; remove it or choose another folder")
    out.mkdir(parents=True, exist_ok=True)
    for path, notebook in notebooks.items():
        nbformat.write(notebook, path)
    return list(notebooks)
