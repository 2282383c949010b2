"""Files that commands write on request. They may replace an earlier output, and nothing else."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from fermiscope._cli._console import note
from fermiscope._support.errors import FermiscopeError

PICTURES = (".png", ".svg", ".pdf")


def require_format(path: Path | None, *suffixes: str, source: Path | None = None) -> None:
    """As `require_writable`, where the suffix chooses what is written."""
    require_writable(path, *suffixes, source=source)
    if path is not None and path.suffix.lower() not in suffixes:
        raise FermiscopeError(f"{path}: choose a name that ends in one of {', '.join(suffixes)}.")


def require_writable(path: Path | None, *suffixes: str, source: Path | None = None) -> None:
    """Call this before the long work. An existing file must end in one of `suffixes`."""
    if path is None:
        return
    from fermiscope._formats._files import writing

    with writing(path):
        place = path.resolve()
        if place.is_dir():
            raise FermiscopeError(f"{path}: is a folder. Name a file, such as result{suffixes[0]}.")
        if source is not None and place.exists() and source.exists() and place.samefile(source):
            raise FermiscopeError(f"{path}: is the input itself. Choose another name.")
        is_batch = place.parent.name == "shots" and (place.parents[1] / "manifest.json").exists()
        is_own = place.name in ("manifest.json", "plan.npz", "hamiltonian.npz")
        if is_batch or (is_own and (place.parent / "manifest.json").exists()):
            raise FermiscopeError(f"{path}: belongs to an experiment. Choose another name.")
        if place.exists() and place.suffix.lower() not in suffixes:
            raise FermiscopeError(
                f"{path}: exists, and would be overwritten. Choose a name ending in {suffixes[0]}."
            )
        if not next(parent for parent in place.parents if parent.exists()).is_dir():
            raise FermiscopeError(f"{path}: lies under a file, not a folder. Check the path.")


def write_output(path: Path, content: str | Callable[[BinaryIO], object]) -> None:
    from fermiscope._formats._files import write_atomically, writing

    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        write_atomically(
            path, lambda file: file.write(content.encode(errors="replace")), replace=True
        )
    else:
        write_atomically(path, content, replace=True)
    note(f"Wrote {path}")
