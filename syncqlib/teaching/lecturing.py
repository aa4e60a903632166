"""Pictures that a class can steer."""

import importlib.util
import inspect
import io
from collections.abc import Callable
from typing import Any

from ..base.progress import is_watched, notebook_kernel


def sliders(draw: Callable[..., Any], **ranges: tuple[float, float, float]) -> None:
    """Show the figure that ``draw`` returns, with a slider for each ``name=(low, high, step)``.

    The sliders start at ``draw``'s defaults. The picture is still without ipywidgets, and in a
    notebook that a program runs, such as papermill or nbval.
    """
    from IPython.display import Image, display

    def show(**values: float) -> None:
        picture = io.BytesIO()
        draw(**values).savefig(picture, format="png", dpi=110, metadata={"Software": None})
        display(Image(picture.getvalue()))

    if not (notebook_kernel() and is_watched() and importlib.util.find_spec("ipywidgets")):
        return show()
    import ipywidgets

    controls = {}
    for name, (low, high, step) in ranges.items():
        kind = ipywidgets.IntSlider if isinstance(step, int) else ipywidgets.FloatSlider
        controls[name] = kind(
            inspect.signature(draw).parameters[name].default,
            min=low,
            max=high,
            step=step,
            description=name.replace("_", " "),
            style={"description_width": "8em"},
            layout={"width": "40em"},
        )
    display(ipywidgets.VBox([*controls.values(), ipywidgets.interactive_output(show, controls)]))
