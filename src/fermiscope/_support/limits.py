"""Limits on size. Work past one is refused before any memory is taken."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fermiscope._support.errors import FermiscopeError

MAX_MODES = 1024
MAX_SHOTS = 10**12

_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")
_ALWAYS_FITS = 2**26


def memory_budget() -> int:
    """The bytes that one piece of work may take.

    That is three quarters of the least of these: the machine's memory, the limit of a container
    or batch job, and what `ulimit -v` or `ulimit -d` leaves to this process.
    """
    import psutil

    return min([psutil.virtual_memory().total, *_group_limits(), *_process_limits()]) * 3 // 4


def _group_limits() -> Iterator[int]:
    """Those of our control group and its parents, in both versions of Linux's interface."""
    try:
        entries = [line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, place in entries:
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        group = Path(place.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                yield int((_CONTROL_GROUPS / controllers / folder / name).read_text())


def _process_limits() -> Iterator[int]:
    import psutil

    try:
        import resource
    except ImportError:  # Windows
        return
    for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield max(0, limit - getattr(psutil.Process().memory_info(), field, 0))


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    if n_bytes > _ALWAYS_FITS and n_bytes > (budget := memory_budget()):
        raise FermiscopeError(
            f"{what} needs {format_bytes(n_bytes)} of memory, and this machine can give "
            f"{format_bytes(budget)}. {remedy}"
        )


def format_bytes(n_bytes: float) -> str:
    if n_bytes >= 10**21:
        return f"about 10^{len(str(int(n_bytes))) - 1} bytes"
    for unit in ("B", "kB", "MB", "GB", "TB", "PB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:.3g} EB"
