"""Writing files that are whole or absent, whenever the writer dies, and reading arrays back."""

from __future__ import annotations

import contextlib
import errno
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import IO, BinaryIO

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory

Writer = Callable[[BinaryIO], object]


class DamagedFileError(FermiscopeError):
    """A file that is there, but does not hold what it should."""


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusals into our error."""
    try:
        yield
    except FileExistsError:
        raise
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if is_full else "Check the path and its permissions"
        raise FermiscopeError(
            f"{path}: cannot be written ({error.strerror or error}). What was saved before is "
            f"unchanged. {remedy}, then run the same command again."
        ) from error


def temporary_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.tmp")


def write_atomically(path: Path, write: Writer, *, replace: bool = False) -> None:
    """Unless `replace` is set, an existing file is kept and FileExistsError is raised."""
    temporary = temporary_beside(path)
    with writing(path):
        try:
            with temporary.open("xb") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
            if replace:
                temporary.replace(path)
            else:
                _link_new(temporary, path)
        finally:
            with contextlib.suppress(OSError):
                temporary.unlink()
    sync_folder(path.parent)


def _link_new(temporary: Path, path: Path) -> None:
    try:
        os.link(temporary, path)
    except FileExistsError:
        raise
    except OSError:  # This file system has no hard links.
        if path.exists():
            raise FileExistsError(path) from None
        temporary.rename(path)


def sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # Windows cannot open a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def npz_writer(arrays: Mapping[str, Array]) -> Writer:
    return lambda file: np.savez(file, **arrays)  # type: ignore[arg-type]


def read_npz(
    path: Path, names: Collection[str] | None = None, *, prefix: str = ""
) -> dict[str, Array]:
    """Those of `names`, or else all that start with `prefix`. Checksums are verified."""
    try:
        with zipfile.ZipFile(path) as archive:
            listed = [n.removesuffix(".npy") for n in archive.namelist() if n.startswith(prefix)]
            arrays = {}
            for name in listed if names is None else names:
                with archive.open(f"{name}.npy") as file:
                    arrays[name] = read_npy(file, archive.getinfo(f"{name}.npy").file_size, path)
            return arrays
    except FermiscopeError:
        raise
    except (OSError, EOFError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise DamagedFileError(f"{path}: cannot be read ({error}).") from error


def read_npy(file: IO[bytes], size: int, path: Path) -> Array:
    """One array from `size` bytes. A header that claims more than that costs no memory."""
    try:
        is_first = np.lib.format.read_magic(file) == (1, 0)
        header = (
            np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = header(file)
        claimed = math.prod(shape) * dtype.itemsize
        if dtype.hasobject or file.tell() + claimed != size:
            raise ValueError("it is cut short, or holds no plain array")
        require_memory(claimed, f"{path}: its array", "Use a machine with more memory.")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)
    except FermiscopeError:
        raise
    except Exception as error:  # A damaged header can fail in NumPy's parser in many ways.
        raise DamagedFileError(f"{path}: cannot be read ({error}).") from error
