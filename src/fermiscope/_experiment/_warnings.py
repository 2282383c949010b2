"""Warnings about an arm or a whole experiment. Those about one batch are among its notes."""

from __future__ import annotations

import json
from pathlib import Path

from fermiscope._formats._files import make_folder, write_atomically
from fermiscope._support.checksums import checksum


def keep_warning(folder: Path, message: str, arm: str | None) -> None:
    record = {"arm": arm, "message": message}
    path, text = folder / "warnings" / f"{checksum(record)[:32]}.json", json.dumps(record).encode()
    make_folder(path.parent)
    write_atomically(path, lambda file: file.write(text), replace=True)


def kept_warnings(folder: Path) -> list[tuple[str | None, str]]:
    """(arm or None for all, message). A damaged warning is no reason to withhold the shots."""
    found = []
    for path in sorted(folder.glob("warnings/[!.]*.json")):
        try:
            record = json.loads(path.read_bytes())
            if checksum(record)[:32] != path.stem:
                raise ValueError("it does not match its checksum")
            found.append((record["arm"], record["message"]))
        except (OSError, KeyError, TypeError, ValueError, RecursionError) as error:
            found.append((None, f"{path}: this warning about the shots is damaged ({error})."))
    return found
