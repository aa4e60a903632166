"""Turns a figure into files whose bytes are the same on every run."""

import io
from typing import Any
from unittest import mock

import matplotlib as mpl
from fontTools import subset
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

PNG_DPI = 150  # the PDF is the one for print
# A PDF picks and places each glyph itself, so it needs none of these tables of a font, and cutting
# them down for it would double a figure's cost. An older matplotlib finds glyphs by character.
_UNREAD_TABLES = {"GDEF", "GPOS", "GSUB", "MATH", "kern"}
if mpl.__version_info__ >= (3, 11):
    _UNREAD_TABLES |= {"cmap", "post", "OS/2"}


def _load_outlines(*arguments: Any, load: Any = subset.load_font, **options: Any) -> Any:
    font = load(*arguments, **options)
    for table in _UNREAD_TABLES & set(font.keys()):
        del font[table]
    return font


def render(figure: Figure) -> tuple[bytes, bytes]:
    """The figure as PNG and as PDF."""
    png, pdf = io.BytesIO(), io.BytesIO()
    # Laid out once, for both files. With an engine, savefig would draw everything twice.
    if engine := figure.get_layout_engine():
        FigureCanvasAgg(figure)
        figure.set_dpi(PNG_DPI)
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(png, format="png", dpi=PNG_DPI, metadata={"Software": None})
    undated = dict.fromkeys(["CreationDate", "Creator", "Producer"])
    with mock.patch.object(subset, "load_font", _load_outlines):
        figure.savefig(pdf, format="pdf", metadata=undated)
    return png.getvalue(), pdf.getvalue()
