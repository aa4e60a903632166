import asyncio
import json
import math
from pathlib import Path

import jupytext
import nbformat
import pytest
from jupyter_client import KernelClient
from papermill.translators import translate_parameters

from syncqlib.compendium.runner import Run, run_all


def executed(toy, *injected):
    """The toy as papermill leaves it, with these cells of parameters."""
    notebook = jupytext.read(toy)
    tagged = {"tags": ["injected-parameters"]}
    notebook.cells[2:2] = [nbformat.v4.new_code_cell(text, metadata=tagged) for text in injected]
    nbformat.write(notebook, "toy.ipynb")
    return Path("toy.ipynb").resolve()


def test_the_record_of_a_rerun_names_the_values_that_made_the_results(toy):
    toy.write_text(toy.read_text().replace("import math", "import math\ntimes = [3.0]"))
    (run,) = run_all([Run(executed(toy, "seed = 7\nrate = 0.75"), {"seed": 8})])
    files = run.files_with_notebook()
    used = json.loads(files["run.json"])["parameters"]
    assert (used["seed"], used["rate"], used["times"]) == (8, 0.75, [3.0])
    assert files["table1.csv"].endswith(b",4\n")  # 1 / (1 - 0.75)
    assert run.warnings == ["kept rate from the notebook's injected-parameters cell"]


def test_all_that_papermill_injects_is_read_back(toy):
    values = {"a": [-math.inf, 1e-9], "b": {"c": None, "d": True}, "e": "float('inf') \"λ\"\n"}
    source = executed(toy, "a = 1", translate_parameters("python3", "python", values))
    run = Run(source)
    assert run.earlier == values
    assert [cell.source for cell in run.notebook.cells] == [
        cell.source for cell in jupytext.read(toy).cells
    ]


@pytest.mark.parametrize("code", ["rate = 1 / 4", "import os", "rate +=", "a, b = 1, 2"])
def test_an_injected_cell_that_cannot_be_recorded_is_refused(toy, code):
    with pytest.raises(ValueError, match="only give names plain values"):
        Run(executed(toy, code))


@pytest.mark.parametrize("fault", [False, True])
def test_a_run_closes_its_connection_and_its_event_loop(toy, monkeypatch, fault):
    loops, use = [], asyncio.set_event_loop
    monkeypatch.setattr(asyncio, "set_event_loop", lambda loop: (loops.append(loop), use(loop))[1])
    clients, start = [], KernelClient.start_channels
    monkeypatch.setattr(KernelClient, "start_channels", lambda c: (clients.append(c), start(c))[1])
    (run,) = run_all([Run(toy, {"fault": fault})])
    assert bool(run.error) == fault
    assert [client.context.closed for client in clients] == [True]
    assert {loop.is_closed() for loop in loops if loop} == {True}
