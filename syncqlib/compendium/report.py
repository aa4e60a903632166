"""What a notebook calls to show its figures, tables and verdicts, and to save them at the end."""

import base64
import copy
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.display import display
from matplotlib.figure import Figure

from ..base import checks
from . import paths, storage, tables
from .claims import Check
from .parameters import in_force
from .plotted_data import plotted_data
from .provenance import provenance_of
from .rendering import PNG_DPI as PNG_DPI
from .rendering import render
from .storage import output_title as output_title
from .style import use_style

_SCREEN_DPI = 100


def say(text: str) -> None:
    """Show a paragraph of Markdown. Prose that quotes a computed number goes through here."""
    display({"text/markdown": text, "text/plain": text}, raw=True)


def published(name: str) -> pd.DataFrame:
    """The numbers that a paper prints, from ``published/<name>.csv`` beside the notebook."""
    local = Path("published", f"{name}.csv")
    return pd.read_csv(local if local.exists() else paths.NOTEBOOKS / local, comment="#")


def _one_line_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> str:
    return f"{category.__name__}: {message}\n"


class Report:
    """The outputs of one run of the notebook ``paper``, with the parameters that it ran under.

    ``Report(paper, globals())`` takes them from the parameters cell, and refuses one that is out
    of its range. They may also be given by name. Nothing is written before :meth:`finish`, so a run
    that fails leaves no partial results. ``rng`` is a random generator made from ``seed``.
    """

    def __init__(
        self, paper: str, variables: dict[str, Any] | None = None, /, **parameters: Any
    ) -> None:
        if variables is not None:
            parameters = in_force(variables) | parameters
        self.rng = np.random.default_rng(checks.whole("seed", parameters.get("seed", 0), minimum=0))
        self.paper = _file_name(paper)
        self.parameters = {
            name: copy.deepcopy(value) if isinstance(value, list | dict | np.ndarray) else value
            for name, value in parameters.items()
        }
        self._history = provenance_of(shell) if (shell := get_ipython()) else None
        strict = variables is not None
        self._origin = self._history.start(parameters, strict) if self._history else set()
        self._mixed: dict[str, str] = {}  # outputs that other parameters had a part in
        self._files: dict[str, bytes] = {}
        self._captions: dict[str, str] = {}
        self._claims: dict[str, dict[str, str]] = {}
        use_style()
        # Python's own format would put this machine's paths into the notebook.
        warnings.formatwarning = _one_line_warning

    def figure(self, name: str, figure: Figure, caption: str, *, schematic: bool = False) -> None:
        """Show a figure, and keep it as PNG, PDF and, unless it is a schematic, its data as CSV."""
        data = {} if schematic else {"csv": tables.to_csv(plotted_data(figure)).encode()}
        png, pdf = render(figure)
        display(
            {"image/png": base64.b64encode(png).decode(), "text/plain": f"<{name}>"},
            metadata={"image/png": {"width": round(figure.get_figwidth() * _SCREEN_DPI)}},
            raw=True,
        )
        self._keep(name, caption, data | {"png": png, "pdf": pdf})

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        caption: str,
        *,
        formats: tables.Formats = tables.DEFAULT_FORMAT,
    ) -> None:
        """Show a table, and keep it as CSV, Markdown and LaTeX. A named index becomes a column.

        ``formats`` is a format such as ``".3f"`` for the floats, or one for each column.
        """
        table = table.reset_index(drop=not any(table.index.names))
        texts = tables.cell_texts(table, formats)
        forms = {"md": tables.to_markdown(texts), "tex": tables.to_latex(texts)}
        forms["csv"] = tables.to_csv(table)
        self._keep(name, caption, {suffix: text.encode() for suffix, text in forms.items()})
        _show_table(texts)

    def claim(self, id: str, claim: str, check: Check, printed: str | None = None) -> None:
        """Record and show the verdict on one of the paper's claims. ``claim`` is plain text.

        If the number or bound in ``check`` is not itself in the paper, give what is as ``printed``:
        its words, or an equation's number.
        """
        self._verdict(id, claim, check, printed, "paper")

    def finding(self, id: str, claim: str, check: Check) -> None:
        """The same for a statement of our own, which stays out of the paper's tally."""
        self._verdict(id, claim, check, "", "ours")

    def _verdict(self, id: str, claim: str, check: Check, printed: str | None, source: str) -> None:
        against = ""
        power = f"tolerance {check.tolerance}" if check.tolerance[:1].isdigit() else check.tolerance
        if printed is not None:
            against = "" if check.published == "holds" else f"against {check.published}"
            tolerance = "; ".join(
                part for part in (against, check.tolerance) if part not in ("", "0")
            )
            check = check._replace(published=printed, tolerance=tolerance)
        self._claims[id] = {"id": id, "claim": claim} | check._asdict() | {"source": source}
        quoted = f"“{printed}”" if printed else check.published
        parts = (
            quoted and f"published {quoted}",
            f"computed {check.computed} {against}".strip(),
            power,
        )
        evidence = "; ".join(part for part in parts if part not in ("", "tolerance 0"))
        heading = check.verdict.capitalize()
        if source == "ours":
            heading = f"Ours, {check.verdict.replace('reproduced', 'confirmed')}"
        advice = " The run is too short to tell." * (check.verdict == "undecided")
        say(f"> **{heading}:** {tables.markdown_text(f'{claim} ({evidence})')}{advice}")
        self._note_origin(f"claim {id}")

    def _note_origin(self, output: str) -> None:
        self._mixed.pop(output, None)
        used = self._history.current() if self._history else set()
        recorded = dict(self._origin)
        if others := sorted({name for name, text in used - self._origin if name in recorded}):
            self._mixed[output] = ", ".join(others)
            warnings.warn(self._mixture(output), stacklevel=1)

    def _mixture(self, output: str) -> str:
        return (
            f"{output} draws on another value of {self._mixed[output]} than the report records, so "
            "it cannot be saved; set it in the parameters cell only, and run all cells from the top"
        )

    def finish(self) -> None:
        """Show all the verdicts, and save everything to the run folder.

        Refuses if a parameter was changed and only some of the cells were run again.
        """
        if self._mixed:
            raise ValueError(self._mixture(next(iter(self._mixed))))
        columns = ["id", "claim", *Check._fields, "source"]
        claims = pd.DataFrame(self._claims.values(), columns=columns)
        files = self._files | {"claims.csv": tables.to_csv(claims).encode()}
        record = storage.run_record(self.paper, self.parameters, self._captions, list(files))
        self.folder = paths.default_run_folder() / self.paper
        storage.check_destination(self.folder)
        storage.replace_results(self.folder, files | {storage.RECORD: record})
        if self._history:
            self._history.strict = True  # the run is over, so any change is made by hand
        if self._claims:
            _show_table(tables.cell_texts(claims[["id", "claim", "verdict", "source"]]))

    def _keep(self, name: str, caption: str, files: dict[str, bytes]) -> None:
        self._captions[_file_name(name)] = caption
        self._files |= {f"{name}.{suffix}": content for suffix, content in files.items()}
        say(f"**{output_title(name)}.** {caption}")
        self._note_origin(name)


def _file_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", name) or name == "claims":
        raise ValueError(f"{name!r} cannot name an output; use letters, digits, '.' and '-'")
    return name


def _show_table(texts: list[list[str]]) -> None:
    display({"text/html": tables.to_html(texts), "text/plain": tables.to_markdown(texts)}, raw=True)
