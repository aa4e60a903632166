"""Writes ``figures/README.md``: every figure, table and verdict, from the result folders."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from . import paths, storage, tables
from .parameters import read_notebook, title
from .report import output_title

_INTRODUCTION = """\
# Gallery

`make` writes this page. Figures and tables are numbered as in the papers, and those named `extra-`
are ours. Every verdict is computed:

- **reproduced**: the claim holds within the tolerance.
- **corrected**: it does not hold as printed, and a stated correction does.
- **approximate**: it holds only within the wider tolerance marked "roughly".
- **not supported**: none of these.
"""
_VERDICTS = ("reproduced", "corrected", "approximate", "not supported")


def gallery(figures: Path) -> str:
    """The page for the papers that have results in ``figures``."""
    claims = {
        name: pd.read_csv(figures / name / "claims.csv", dtype=str)
        for name in paths.papers()
        if (figures / name).exists()
    }
    summary = [["paper", *_VERDICTS]]
    for name, table in claims.items():
        counts = Counter(table["verdict"])
        summary.append([name, *(str(counts[verdict]) for verdict in _VERDICTS)])
    sections = (block for name in claims for block in _section(figures / name, claims[name]))
    blocks = [_INTRODUCTION, tables.to_markdown(summary), *sections]
    return "\n\n".join(block.strip() for block in blocks) + "\n"


def _section(folder: Path, claims: pd.DataFrame) -> Iterator[str]:
    paper, record = folder.name, storage.read_record(folder)
    yield f"## {title(read_notebook(paths.papers()[paper]))}"
    yield (
        f"Made by [{paper}](../notebooks/{paper}.ipynb) with seed {record['seed']} and "
        f"[these parameters]({paper}/{storage.RECORD})."
    )
    yield tables.to_markdown(tables.cell_texts(claims))
    for name, caption in record["captions"].items():
        links = " · ".join(
            f"[{label}]({paper}/{name}.{suffix})"
            for suffix, label in {"pdf": "PDF", "csv": "CSV", "tex": "LaTeX"}.items()
            if f"{name}.{suffix}" in record["files"]
        )
        yield f"### {output_title(name)}"
        yield f"{caption} ({links})"
        if f"{name}.png" in record["files"]:
            yield f"![{output_title(name)} of {paper}]({paper}/{name}.png)"
        else:
            yield (folder / f"{name}.md").read_text(encoding="utf-8")
