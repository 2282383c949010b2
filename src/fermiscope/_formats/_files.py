"""Writing files that are whole or absent, whenever the writer dies, and reading arrays back."""

from __future__ import annotations

import contextlib
import errno
import functools
import io
import math
import os
import struct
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


def make_folder(path: Path) -> None:
    try:
        with writing(path):
            path.mkdir(exist_ok=True)
    except FileExistsError:
        raise FermiscopeError(f"{path}: is a file where a folder must be. Move it away.") from None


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
    path: Path, names: Collection[str] | None = None, *, without: str = ""
) -> dict[str, Array]:
    """Those of `names`, or else all but `without`. The archive's own checksums are verified."""
    try:
        with zipfile.ZipFile(path) as archive:
            listed = [n.removesuffix(".npy") for n in archive.namelist() if n != f"{without}.npy"]
            arrays = {}
            for name in listed if names is None else names:
                with archive.open(f"{name}.npy") as file:
                    arrays[name] = read_npy(file, archive.getinfo(f"{name}.npy").file_size, path)
            return arrays
    except FermiscopeError:
        raise
    except (OSError, EOFError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise DamagedFileError(f"{path}: cannot be read ({error}).") from error


def read_small_npz(path: Path, most_bytes: int) -> dict[str, Array] | None:
    """All arrays, ten times faster, if the file is small, whole and as `np.savez` writes it.

    Otherwise None, and `read_npz` will read it or say what is wrong.
    """
    arrays, place = {}, 0
    try:
        with open(path, "rb", buffering=0) as file:
            if os.fstat(file.fileno()).st_size > most_bytes:
                return None
            content = file.readall()
        while content.startswith(b"PK\3\4", place):
            crc, n_name, n_extra = struct.unpack_from("<I8xHH", content, place + 14)
            name = content[place + 30 : place + 30 + n_name].decode().removesuffix(".npy")
            start = place + 30 + n_name + n_extra
            body = start + 10 + int.from_bytes(content[start + 8 : start + 10], "little")
            shape, dtype, n_bytes = _small_header(content[start:body])
            place = body + n_bytes
            if zlib.crc32(content[start:place]) != crc:
                return None
            arrays[name] = np.ndarray(shape, dtype, content[body:place])
        ending = struct.unpack_from("<4s6xH", content, len(content) - 22)
    except Exception:  # A damaged header can fail in NumPy's parser in many ways.
        return None
    return arrays if ending == (b"PK\5\6", len(arrays)) else None


@functools.lru_cache(maxsize=4096)
def _small_header(header: bytes) -> tuple[tuple[int, ...], np.dtype, int]:
    file = io.BytesIO(header)
    is_first = np.lib.format.read_magic(file) == (1, 0)
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
    if not is_first or is_fortran or dtype.hasobject:
        raise ValueError("not a plain array")
    return shape, dtype, math.prod(shape) * dtype.itemsize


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
