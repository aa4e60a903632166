import io
import math
import re
import zlib

import numpy as np
import pandas as pd
import pytest
from fontTools.ttLib import TTFont

import syncqlib as sq
from syncqlib.compendium import (
    at_least,
    at_most,
    close,
    not_rejected,
    plot_estimates,
    subplots,
    tables,
)
from syncqlib.compendium.plotted_data import plotted_data
from syncqlib.compendium.rendering import render


@pytest.mark.parametrize(
    ("check", "verdict"),
    [
        (close(1, 1.01, 0.02), "reproduced"),
        (close(100, 101, 0.02, relative=True), "reproduced"),
        (close([1, 2], [1, 2.1], 0.02), "not supported"),
        (close([1, 2], [1, 2.1], 0.02, roughly=0.2), "approximate"),
        (close(1, 2, 0.02, correction=2), "corrected"),
        (close(1, 2, 0.02, correction=3), "not supported"),
        (at_most(1, [0, 1.1], 0.2), "reproduced"),
        (at_most(1, [0, 1.1]), "not supported"),
        (at_least(1, 0.9, roughly=0.2), "approximate"),
        (not_rejected([0.5, 0.01], controls=1e-9), "reproduced"),
        (not_rejected([0.5, 1e-7], controls=1e-9), "not supported"),
        (not_rejected(0.5, controls=0.2), "not supported"),
    ],
)
def test_verdicts_follow_from_the_numbers(check, verdict):
    assert check.verdict == verdict


def test_a_verdict_shows_its_worst_entry_and_refuses_nan():
    assert close([1, 2, 3], [1, 2.5, 3.1], 0.2)[:2] == ("2", "2.5")
    with pytest.raises(ValueError, match="NaN"):
        close(1, math.nan, 1)


def test_every_kind_of_mark_is_saved_as_data():
    figure, (left, right) = subplots(1, 2)
    left.plot([1, 2], [3, 4], label="line")
    left.axhline(7, label="level")
    left.fill_between([1, 2], [0, 1], [2, 3], label="band")
    plot_estimates(right, [1], [sq.Estimate(5, 4, 7, 1)], label="points")
    right.bar([1], [8], label="bars")
    right.scatter([2], [9], label="dots")
    data = plotted_data(figure).set_index("series")
    assert data.loc["line", "y"].tolist() == [3, 4]
    assert np.isnan(data.loc["level", "x"]).all()
    assert data.loc["band", "high"].tolist() == [2, 3]
    assert data.loc["points", ["panel", "y", "low", "high"]].tolist() == [2, 5, 4, 7]
    assert data.loc[["bars", "dots"], "y"].tolist() == [8, 9]


def test_text_stays_text_in_every_table_form():
    table = pd.DataFrame({"name": ["=A1|<i>$_%"], "λ": [sq.Estimate(-1.5, -2.0, -1.0, 0.2)]})
    texts = tables.cell_texts(table)
    assert tables.to_csv(table) == "name,λ,λ low,λ high\n'=A1|<i>$_%,-1.5,-2,-1\n"
    assert r"| =A1\|&lt;i&gt;\$\_% | -1.50 ± 0.50 |" in tables.to_markdown(texts)
    assert "<i>" not in tables.to_html(texts)
    assert tables.to_latex(texts).isascii()
    assert r"\$\_\%" in tables.to_latex(texts)


def test_a_sweep_is_saved_as_data_with_no_intervals_and_with_a_gap():
    figure, ax = subplots()
    table = {"x": [1, 2, 3], "exact": [4, 5, 6]}
    table["run"] = [sq.Estimate(5, 4, 7, 1), math.nan, sq.Estimate(6, 3, 8, 1)]
    with pytest.warns(UserWarning, match="no finite value"):
        sq.plot(table, x="x", y=["exact", "run"], ax=ax)
    data = plotted_data(figure).set_index("series")
    assert data.loc["exact", "y"].tolist() == [4, 5, 6]
    assert data.loc["exact", "low"].isna().all()
    expected = [[1, 5, 4, 7], [2, math.nan, math.nan, math.nan], [3, 6, 3, 8]]
    np.testing.assert_array_equal(data.loc["run", ["x", "y", "low", "high"]], expected)


def test_a_pdf_embeds_the_outlines_of_its_text():
    figure, ax = subplots()
    ax.set_title(r"load $\rho$")
    pdf = render(figure)[1]
    streams = [zlib.decompress(s) for s in re.findall(rb"(?s)stream\n(x.*?)\nendstream", pdf)]
    fonts = [TTFont(io.BytesIO(s)) for s in streams if s.startswith(b"\0\1\0\0")]
    assert len(fonts) == pdf.count(b"/FontFile2") == 2  # upright and oblique
    for font in fonts:
        assert {"head", "hhea", "loca", "maxp", "cvt ", "prep", "glyf", "hmtx"} <= set(font.keys())
        assert 1 < font["maxp"].numGlyphs < 30
