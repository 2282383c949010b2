"""One writer at a time. The system frees the lock of a process that dies, so none goes stale."""

from __future__ import annotations

import contextlib
import errno
import os
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from fermiscope._formats._files import writing
from fermiscope._support.errors import warn

LOCK_FILE = ".lock"
_held = threading.local()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait for other processes and threads. A thread that holds the lock may take it again."""
    ours, key = vars(_held), f"{os.getpid()} {folder.absolute()}"
    if key in ours:
        yield
        return
    with writing(folder):
        descriptor = os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            _set_lock(descriptor, True)
        except OSError as error:
            warn(
                f"{folder}: this file system has no locks ({error.strerror}). Let only one "
                "process at a time add shots."
            )
        ours[key] = True
        yield
    finally:
        ours.pop(key, None)
        with contextlib.suppress(OSError):
            _set_lock(descriptor, False)
        os.close(descriptor)


if sys.platform == "win32":
    import msvcrt

    def _set_lock(descriptor: int, is_taken: bool) -> None:
        while True:
            try:
                return msvcrt.locking(
                    descriptor, msvcrt.LK_NBLCK if is_taken else msvcrt.LK_UNLCK, 1
                )
            except OSError as error:
                if not is_taken or error.errno != errno.EACCES:
                    raise
                time.sleep(0.02)

else:
    import fcntl

    def _set_lock(descriptor: int, is_taken: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX if is_taken else fcntl.LOCK_UN)
