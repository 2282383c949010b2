"""Running an experiment point by point, and keeping what is done."""

from __future__ import annotations

import contextlib
import hashlib
import importlib
import json
from pathlib import Path
from types import ModuleType
from typing import Any

import fermiscope as fs
from fermiscope._formats._files import write_atomically, writing
from fermiscope._reproduce._rows import Point, Row, Rows
from fermiscope._support.progress import listening, progress


def experiment(name: str) -> ModuleType:
    return importlib.import_module(f"fermiscope._reproduce._{name.replace('-', '_')}")


def measured(points: list[Point], folder: Path, label: str) -> tuple[Rows, int]:
    """(a row for each point, how many of them were in `folder` already)."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / _file_name(point) for point in points]
    rows = {path: row for path in paths if (row := _saved(path)) is not None}
    missing = {path: point for path, point in zip(paths, points, strict=True) if path not in rows}
    # One bar for the whole, and none for the thousands of small jobs inside.
    with progress(label, len(missing)) as advance, listening(_unheard):
        for path, point in missing.items():
            rows[path] = _save(path, point.keywords | point())
            advance(1)
    return [rows[path] for path in dict.fromkeys(paths)], len(rows) - len(missing)


def _file_name(point: Point) -> str:
    source = point.func.__module__.rpartition("._")[2]
    call = json.dumps([fs.__version__, point.func.__name__, point.keywords], sort_keys=True)
    return f"{source}-{hashlib.sha256(call.encode()).hexdigest()[:16]}.json"


def _digest(row: Any) -> str:
    return hashlib.sha256(json.dumps(row).encode()).hexdigest()


def _save(path: Path, row: Row) -> Row:
    """Returns the row as it would be read back, so that a resumed run equals a whole one."""
    plain = json.loads(json.dumps(row, default=lambda value: value.tolist()))
    text = json.dumps({"row": plain, "sha256": _digest(plain)})
    write_atomically(path, lambda file: file.write(text.encode()), replace=True)
    return plain


def _saved(path: Path) -> Row | None:
    """None if the file is missing or damaged. The point is then measured again."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        saved = json.loads(path.read_bytes())
        if saved["sha256"] == _digest(saved["row"]):
            return saved["row"]
    return None


def _unheard(label: str, total: float) -> Any:
    return contextlib.nullcontext(lambda amount: None)
