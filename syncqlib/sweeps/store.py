"""The store of a sweep: JSON Lines, with a header and then one line for each finished point."""

import json
import os
from pathlib import Path
from typing import Any

FORMAT = "syncqlib-sweep"
VERSION = 1


def store_file(store: str | os.PathLike[str]) -> Path:
    """The file itself, or ``sweep.jsonl`` if ``store`` is a folder."""
    return Path(store, "sweep.jsonl") if Path(store).is_dir() else Path(store)


def read(path: Path) -> tuple[dict[str, Any], list[dict[str, Any]], int]:
    """The header, the records, and the number of bytes that are whole."""
    data = path.read_bytes()
    lines = data.splitlines(keepends=True)
    header = _parse(lines[0]) if lines else None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(f"store={path} is not the store of a sweep; choose another path")
    if header.get("version") != VERSION:
        raise ValueError(f"store={path} has version {header.get('version')}; upgrade syncqlib")
    records, whole = [], len(data)
    for number, line in enumerate(lines[1:], 2):
        record = _parse(line)
        if isinstance(record, dict) and {"point", "seed", "results", "error"} <= record.keys():
            records.append(record)
        elif number == len(lines) and not line.endswith(b"\n"):  # a write that a kill cut short
            whole -= len(line)
        elif line.strip():
            raise ValueError(
                f"store={path} is damaged at line {number}; delete that line to redo it"
            )
    return header, records, whole


def _parse(line: bytes) -> Any:
    try:
        return json.loads(line)
    except ValueError:
        return None


def resume(path: Path, experiment: dict[str, Any]) -> list[dict[str, Any]]:
    """The records so far, from a store that is created if need be and must be this experiment's."""
    if not path.exists() or not path.stat().st_size:
        path.parent.mkdir(parents=True, exist_ok=True)
        append(path, {"format": FORMAT, "version": VERSION} | experiment)
    header, records, whole = read(path)
    for name, value in experiment.items():
        if header.get(name) != value:
            override = f", or pass experiment={header.get(name)!r} if it computes the same"
            raise ValueError(
                f"store={path} was made by another experiment: its {name} is {header.get(name)!r}, "
                f"not {value!r}; choose another store" + override * (name == "experiment")
            )
    with path.open("r+b") as file:
        file.truncate(whole)
        file.seek(whole - 1)
        if file.read(1) != b"\n":
            file.write(b"\n")
    return records


def append(path: Path, record: dict[str, Any]) -> None:
    """Add a line, and see it onto the disk."""
    with path.open("ab") as file:
        file.write(json.dumps(record, allow_nan=False).encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())
