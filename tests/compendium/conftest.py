import shutil
from pathlib import Path

import pytest


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A small paper's notebook, alone in the working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SYNCQ_OUT")
    return Path(shutil.copy(Path(__file__).with_name("toy.txt"), tmp_path / "toy.py"))
