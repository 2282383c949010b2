"""Opening an HDF5 file, and reading only what it holds itself."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fermiscope._support.checks import Array, finite_array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES, require_memory
from fermiscope._support.optional import require

SIGNATURE = b"\x89HDF\r\n\x1a\n"
MAX_ORBITALS = MAX_MODES // 2
MAX_DATASETS = 10**6


def is_hdf5(path: Path) -> bool:
    """Whether this is a plain file that HDF5 can read in parts, however large it is."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            return stream.read(len(SIGNATURE)) == SIGNATURE
    except (OSError, ValueError):
        return False


@contextmanager
def opened(source: Path | bytes) -> Iterator[Any]:
    """The h5py file. What goes wrong inside is put down to damage."""
    try:
        with (
            io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as stream,
            _h5py().File(stream, "r") as file,
        ):
            yield file
    except FermiscopeError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise FermiscopeError(
            f"The HDF5 data is damaged or cut short ({error}). Copy the file again."
        ) from None


def find(file: Any, key: str) -> Any:
    """The dataset or group, or None. Links into other files are not followed."""
    h5py, found = _h5py(), file
    for name in filter(None, key.split("/")):
        if not isinstance(found, h5py.Group):
            return None
        if not isinstance(found.get(name, getlink=True), h5py.HardLink):
            return None
        found = found[name]
    return (
        None if isinstance(found, h5py.Dataset) and (found.external or found.is_virtual) else found
    )


def is_dataset(found: Any) -> bool:
    return isinstance(found, _h5py().Dataset) and found.shape is not None


def numbers(file: Any, key: str) -> Array:
    dataset = find(file, key)
    if not is_dataset(dataset):
        raise FermiscopeError(f"This HDF5 file holds no {key}. Write it again, or as FCIDUMP.")
    require_memory(48 * math.prod(dataset.shape), key, "Write a smaller active space.")
    return finite_array(key, dataset[()])


def require_orbitals(count: int) -> None:
    if count > MAX_ORBITALS:
        raise FermiscopeError(
            f"There are {count:,} orbitals, and the limit is {MAX_ORBITALS}. Write an active space."
        )


def texts(file: Any) -> dict[str, Any]:
    """The datasets that hold one string, by their paths."""
    h5py, found = _h5py(), {}

    def note(name: str, entry: Any) -> bool | None:
        if is_dataset(entry) and entry.size == 1 and h5py.check_string_dtype(entry.dtype):
            found[name] = entry
        return len(found) > MAX_DATASETS or None

    file.visititems(note)
    return {name: entry for name, entry in found.items() if find(file, name) is not None}


def _h5py() -> Any:
    return require("h5py", purpose="An HDF5 file")
