"""Result folders: the record of a run, and replacing a folder's results all at once."""

import json
import platform
import re
import shutil
import tempfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from .paths import FIGURES

RECORD = "run.json"
FORMAT = 1
_PACKAGES = ("syncqlib", "numpy", "scipy", "numba", "pandas", "matplotlib")


def run_record(
    paper: str, parameters: Mapping[str, Any], captions: Mapping[str, str], files: list[str]
) -> bytes:
    """The contents of ``run.json``. It holds no time or path, so equal runs give equal files."""
    python = ".".join(platform.python_version_tuple()[:2])
    record = {
        "format": FORMAT,
        "paper": paper,
        "seed": parameters.get("seed"),
        "parameters": parameters,
        "versions": {"python": python} | {name: version(name) for name in _PACKAGES},
        "captions": captions,
        "files": sorted(files),
    }
    text = json.dumps(record, indent=1, ensure_ascii=False, default=jsonable)
    return f"{text}\n".encode()


def jsonable(value: Any) -> Any:
    """What stands in the record for a value that JSON lacks."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)


def output_title(name: str) -> str:
    """``fig3.1`` is "Figure 3.1", ``table1`` is "Table 1", and any other name is itself."""
    return re.sub(r"^table(?=\d)", "Table ", re.sub(r"^fig(?=\d)", "Figure ", name))


def read_record(folder: Path) -> dict[str, Any]:
    """The record of the run whose results are in ``folder``."""
    return json.loads((folder / RECORD).read_text(encoding="utf-8"))


def _earlier_results(folder: Path) -> set[str]:
    """The files that a new run may replace. Refuses a folder that no run has made."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return set()
    try:
        return {RECORD, *read_record(folder)["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        raise ValueError(
            f"{folder} exists and has no readable {RECORD}, so it is not the result of a run; "
            "move it or choose another output folder"
        ) from None


def check_destination(folder: Path) -> None:
    """Refuse a folder that a run must not or cannot write to."""
    if FIGURES in folder.resolve().parents:
        raise ValueError(f"only make writes {FIGURES.name}/; choose another output folder")
    _earlier_results(folder)
    folder.parent.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder.parent).close()


def replace_results(folder: Path, files: Mapping[str, bytes]) -> None:
    """Swap ``files`` in for an earlier run's, all or none. Files that the user added stay."""
    folder, earlier = folder.resolve(), _earlier_results(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=f".{folder.name}-") as scratch:
        new, old = Path(scratch, "new"), Path(scratch, "old")
        shutil.copytree(
            folder, new, symlinks=True, ignore=lambda at, _: earlier if Path(at) == folder else ()
        )
        for name, content in files.items():
            (new / name).write_bytes(content)
        try:
            folder.rename(old)
            new.rename(folder)
        finally:
            if not folder.exists():
                old.rename(folder)
