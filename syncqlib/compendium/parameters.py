"""The parameters that a notebook declares in its cell tagged ``parameters``."""

import ast
import io
import tokenize
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jupytext
from nbformat import NotebookNode

KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


@dataclass(frozen=True)
class Parameter:
    """One line of a parameters cell. ``kind`` is its annotation, such as ``list[float]``."""

    name: str
    kind: str
    default: Any
    meaning: str


def read_notebook(path: Path) -> NotebookNode:
    """A notebook from a percent-format ``.py`` file or an ``.ipynb`` file."""
    try:
        notebook = jupytext.read(path)
    except Exception as error:  # jupytext and nbformat raise many kinds for a damaged file
        raise ValueError(f"{path.name} is not a readable notebook: {error}") from None
    notebook.metadata.setdefault("kernelspec", KERNEL)
    return notebook


def title(notebook: NotebookNode) -> str:
    """The notebook's first heading."""
    texts = (cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    return next((text.splitlines()[0].lstrip("# ") for text in texts if text.startswith("#")), "")


def declared(notebook: NotebookNode) -> dict[str, Parameter]:
    """The parameters by name. A comment beside a parameter, or just above it, is its meaning."""
    cells = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    source = next((cell.source for cell in cells), "")
    try:
        statements = ast.parse(source).body
    except SyntaxError as error:
        raise ValueError(f"line {error.lineno} of the parameters cell: {error.msg}") from None
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments = {t.start[0]: t.string.lstrip("# ") for t in tokens if t.type == tokenize.COMMENT}
    parameters, first_line = {}, 1
    for statement in statements:
        name, annotation, default = _assignment(statement)
        lines = range(first_line, (statement.end_lineno or statement.lineno) + 1)
        meaning = " ".join(comments[line] for line in lines if line in comments)
        parameters[name] = Parameter(name, annotation or _kind_of(default), default, meaning)
        first_line = lines.stop
    return parameters


def _assignment(statement: ast.stmt) -> tuple[str, str, Any]:
    try:
        match statement:
            case ast.AnnAssign(ast.Name(name), annotation, ast.expr() as value):
                return name, ast.unparse(annotation), ast.literal_eval(value)
            case ast.Assign([ast.Name(name)], value):
                return name, "", ast.literal_eval(value)
    except ValueError:
        pass
    raise ValueError(
        f"the parameters cell may only give names plain values; move {ast.unparse(statement)!r} "
        "to the next cell, where it will see the values that a run passes in"
    )


def _kind_of(default: Any) -> str:
    if isinstance(default, list | tuple):
        kinds = {_kind_of(item) for item in default}
        kinds = {"float"} if kinds == {"int", "float"} else kinds
        return f"list[{kinds.pop()}]" if len(kinds) == 1 else "list"
    return "object" if default is None else type(default).__name__
