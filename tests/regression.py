"""The checks that nbval lacks: plotted data within tolerance, and notebooks that are complete."""

import filecmp

import jupytext
import nbformat
import numpy as np
import pandas as pd

from syncqlib.compendium.storage import read_record

RELATIVE_TOLERANCE = 1e-6
ABSOLUTE_TOLERANCE = 1e-12


def data_differences(fresh, committed):
    """How the results in one folder differ from those in another. Pictures are not compared."""
    new, old = read_record(fresh), read_record(committed)
    problems = [
        f"{key} differ" for key in ("parameters", "captions", "files") if new[key] != old[key]
    ]
    for name in new["files"]:
        if not (committed / name).exists():
            problems.append(f"{name} is not committed")
        elif name.endswith(".csv"):
            problems += [f"{name}: {p}" for p in _table_differences(fresh / name, committed / name)]
        elif name.endswith((".md", ".tex")) and not filecmp.cmp(fresh / name, committed / name):
            problems.append(f"{name} differs")
    return problems


def _table_differences(fresh, committed):
    new, old = (pd.read_csv(path, dtype=str, keep_default_na=False) for path in (fresh, committed))
    if new.shape != old.shape or list(new) != list(old):
        return ["the rows or the columns differ"]
    problems = []
    for column in new:
        numbers = (pd.to_numeric(table[column], errors="coerce") for table in (new, old))
        near = np.isclose(*numbers, rtol=RELATIVE_TOLERANCE, atol=ABSOLUTE_TOLERANCE)
        for row in np.flatnonzero(~near & (new[column] != old[column]))[:1]:
            problems.append(f"{column} in row {row} is {new[column][row]}, was {old[column][row]}")
    return problems


def notebook_problems(source):
    """What is wrong with the executed notebook that belongs to a ``.py`` source."""
    executed = nbformat.read(source.with_suffix(".ipynb"), as_version=4)

    def contents(notebook):
        return [(c.cell_type, c.source, c.metadata.get("tags", [])) for c in notebook.cells]

    code = [cell for cell in executed.cells if cell.cell_type == "code"]
    outputs = [output for cell in code for output in cell.outputs]
    found = {
        "differs from its .py": contents(executed) != contents(jupytext.read(source)),
        "has been stripped": not outputs or any(cell.execution_count is None for cell in code),
        "shows a warning": any(output.get("name") == "stderr" for output in outputs),
    }
    return [problem for problem, present in found.items() if present]
