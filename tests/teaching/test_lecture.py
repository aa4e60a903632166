import itertools
import runpy
import warnings

import numpy as np
import pytest

from syncqlib import teaching
from syncqlib.compendium import paths
from syncqlib.compendium.kernels import start_kernel


def test_each_picture_is_drawn_and_differs_at_the_ends_of_its_sliders(monkeypatch):
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", ResourceWarning)  # from the garbage of other tests
    pictures = []
    monkeypatch.setattr(teaching, "sliders", lambda draw, **ranges: pictures.append((draw, ranges)))
    runpy.run_path(str(paths.NOTEBOOKS / "lecture/lecture.py"))
    assert len(pictures) == 5
    for draw, ranges in pictures:
        drawn = set()
        for corner in itertools.product(*(ends[:2] for ends in ranges.values())):
            (axes,) = draw(**dict(zip(ranges, corner, strict=True))).axes
            shapes = [line.get_ydata() for line in axes.lines]
            shapes += [patch.get_path().vertices.ravel() for patch in axes.patches]
            data = np.concatenate(shapes)
            assert np.isfinite(data).all()
            drawn.add(data.tobytes())
        assert len(drawn) == 2 ** len(ranges)


def test_there_are_sliders_only_for_a_person_who_has_ipywidgets(tmp_path):
    pytest.importorskip("ipywidgets")
    kernel = start_kernel(tmp_path, {})
    client = kernel.client()
    client.start_channels()

    def has_sliders(before, *, is_watched):
        kinds = set()
        reply = client.execute_interactive(
            "import sys; from matplotlib.figure import Figure\n"
            f"from syncqlib.teaching import sliders; {before}\n"
            "sliders(lambda n=2: Figure(), n=(1, 3, 1))",
            allow_stdin=is_watched,
            output_hook=lambda message: kinds.update(message["content"].get("data", ())),
            timeout=120,
        )
        assert reply["content"]["status"] == "ok"
        assert "image/png" in kinds
        return "application/vnd.jupyter.widget-view+json" in kinds

    try:
        client.wait_for_ready(120)
        assert not has_sliders("", is_watched=False)
        assert has_sliders("", is_watched=True)
        assert not has_sliders("sys.modules['ipywidgets'] = None", is_watched=True)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
