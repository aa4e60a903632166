"""Rewrites what a checkout commits: ``figures/`` for ``make``, notebooks for ``make baseline``."""

import argparse
import contextlib
import sys
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from . import paths, storage
from .parameters import KERNEL
from .runner import Run, run_all


def _execute(sources: list[Path]) -> list[Run]:
    """Every run, or an exit before anything is written."""
    runs = [Run(source) for source in sources]
    with contextlib.closing(run_all(runs)) as finished:
        for run in finished:
            if problem := run.error or "\n".join(run.warnings):
                sys.exit(f"{run.name}: {problem}\nNothing was written.")
            print(f"{run.name}: done")
    return runs


def write_figures(sources: list[Path]) -> None:
    """Regenerate the papers' result folders and the gallery."""
    from .gallery import gallery  # loads matplotlib, which a baseline can do without

    for run in _execute(sources):
        storage.replace_results(paths.FIGURES / run.name, run.files)
    (paths.FIGURES / "README.md").write_bytes(gallery(paths.FIGURES).encode())


def without_noise(notebook: NotebookNode) -> NotebookNode:
    """The notebook without the timings, versions and random ids that change on every run."""
    notebook.metadata = {"jupytext": {"formats": "ipynb,py:percent"}, "kernelspec": KERNEL}
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = {"tags": tags} if (tags := cell.metadata.get("tags")) else {}
    return notebook


def write_baseline(sources: list[Path]) -> None:
    """Rewrite the executed notebooks that nbval compares with."""
    for run in _execute(sources):
        nbformat.write(without_noise(run.notebook), run.source.with_suffix(".ipynb"))
        run.source.touch()  # JupyterLab will not open a pair whose .ipynb is the newer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["figures", "baseline"])
    parser.add_argument("notebooks", nargs="*", help="papers, or paths of .py sources")
    args = parser.parse_args()
    try:
        chosen = [paths.find_notebook(name) for name in args.notebooks]
    except ValueError as error:
        parser.error(str(error))
    papers = list(paths.papers().values())
    if args.what == "figures":
        write_figures(chosen or papers)
    else:
        write_baseline(chosen or [*papers, *sorted(paths.NOTEBOOKS.glob("guides/*.py"))])


if __name__ == "__main__":
    main()
